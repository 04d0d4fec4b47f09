"""Dates and times in their usual spellings, a whole column at a time.

Cells that differ only in their digits share a pattern. Each pattern is matched once, and the
digits are then read from all its cells together, so a million cells take about a second.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._utils.typing import Array
from . import cell_values, time_labels

MONDAY = 4 * 86_400
"""The first Monday of 1970, in seconds."""
ORDERS = ("day-first", "month-first", "year-first")
_MONTHS = "january february march april may june july august september october november december"
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2}
_ZONES |= {"eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6}
_ZONES |= {"pst": -8, "pdt": -7, "aest": 10, "aedt": 11}

# In a pattern, every digit is 0. The fields a, b and c are the parts of a date like 01/02/03.
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY, _NAME, _YEAR = r"(?P<day>00?)(?:st|nd|rd|th)?", r"(?P<name>[a-z]{3,9})", r"(?P<year>0000|00)"
_TIME = (
    r"(?P<hour>00?)(?:[:.h](?P<minute>00)(?:[:.](?P<second>00)(?:[.,:](?P<part>0+))?)?|(?= ?[ap]))"
    r"(?: ?(?P<half>[ap])\.?m?\.?)?"
)
_PACKED = r"(?P<hour>00)(?P<minute>00)(?P<second>00)?"
_ZONE = (
    rf" ?(?P<zone>{'|'.join(_ZONES)})?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?(?: ?[(\[].*| [a-z]{3,4})??"
)
_DATES = (
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)[.日]?",
    r"(?P<a>00?)(?P<mark>[-/.]) ?(?P<b>00?)(?P=mark) ?(?P<c>0000|00)",
    rf"{_DAY}[-/. ]*{_NAME}[-/., ]*{_YEAR}",
    rf"{_NAME}[-/. ]*{_DAY}[-/., ]+{_YEAR}",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
)
_FORMS = (
    *(rf"{_WEEKDAY}{date}(?:(?:[t_:]|,? (?:at |- )?){_TIME}{_ZONE})?" for date in _DATES),
    *(rf"{date}[t_ ]?{_PACKED}{_ZONE}" for date in (_DATES[0], _DATES[-1])),
    rf"{_WEEKDAY}{_NAME} {_DAY} {_TIME}{_ZONE} (?P<year>0000)",
    rf"(?![0:.h]{{1,5}} ?(?:[ap]m? ?)?-){_TIME}{_ZONE}",  # 08:00-09:00 is a range.
)
_ZEROED = str.maketrans("123456789", "0" * 9)
_FIELDS = ("year", "month", "day", "a", "b", "c", "clock", "offset")


@dataclass(frozen=True, eq=False)
class Stamps:
    """The fields of a column's cells, NaN where a cell has none.

    `a`, `b` and `c` are the parts of a date whose order is ambiguous, `clock` is seconds since
    midnight, and `offset` seconds east of Greenwich.
    """

    year: Array
    month: Array
    day: Array
    a: Array
    b: Array
    c: Array
    clock: Array
    offset: Array
    dotted: bool

    @property
    def dated(self) -> Array:
        """Where a cell has a date, valid or not."""
        return ~np.isnan(self.day) | ~np.isnan(self.a)

    def midnights(self, order: str) -> Array:
        """Seconds from 1970 to the start of each date; NaN if there is no such date."""
        year, month, day = self.year, self.month, self.day
        if (ambiguous := ~np.isnan(self.a)).any():
            a, b, c = self.a, self.b, self.c
            parts = dict(zip(ORDERS, ((c, b, a), (c, a, b), (a, b, c)), strict=True))[order]
            year, month, day = np.where(ambiguous, parts, (year, month, day))
        year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
        months = np.nan_to_num(12 * (year - 1970) + month - 1).astype(int).astype("M8[M]")
        edges = months, months + np.timedelta64(1, "M")
        first, following = (edge.astype("M8[D]").astype(float) for edge in edges)
        valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
        return np.where(valid, 86_400 * (first + day - 1), np.nan)


def parse(column: Sequence[cell_values.Cell] | Array) -> Stamps:
    """Read every cell that is a date, a time or both."""
    import pandas

    written = np.array(
        [c if type(c) is str and c.isascii() else cell_values.tidy(c) for c in column], object
    )
    joined = "\0".join(written).translate(_ZEROED).lower()
    index, patterns = pandas.factorize(np.array(joined.split("\0")[: len(written)], object))
    fields = {name: np.full(len(written), np.nan) for name in _FIELDS}
    groups = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    dotted = True
    for pattern, rows in zip(patterns, groups, strict=False):
        texts = written[rows].tolist()
        if "  " in pattern:
            pattern, texts = " ".join(pattern.split()), [" ".join(text.split()) for text in texts]
        if len(pattern) < 80 and (match := _match(pattern)):
            digits = np.frombuffer("".join(texts).encode("ascii", "replace"), np.uint8)
            for name, values in _read(match, digits.reshape(len(rows), -1)).items():
                fields[name][rows] = values
            dotted &= match.groupdict().get("mark", ".") == "."
    offsets = fields["offset"]
    if len(np.unique(offsets[offsets < 0])) > 2 and not np.any(
        (-offsets - fields["clock"]) % 86_400 > 43_200
    ):
        offsets[:] = np.nan  # They are the ends of ranges, as in 2024-03-04 08:00-09:00.
    return Stamps(**fields, dotted=dotted)


def _match(pattern: str) -> re.Match[str] | None:
    """The match of a pattern with the first of the known date and time formats that fits it."""
    return next(filter(None, (re.fullmatch(form, pattern) for form in _FORMS)), None)


def _read(match: re.Match[str], digits: Array) -> dict[str, Array | float]:
    """The fields of the cells of one pattern, from their characters."""
    found = {name: text for name, text in match.groupdict().items() if text}

    def field(name: str) -> Array:
        value = np.zeros(len(digits))
        for place in range(*match.span(name)) if name in found else ():
            value = 10 * value + (digits[:, place] - ord("0"))
        return value

    fields: dict[str, Array | float] = {name: field(name) for name in _FIELDS if name in found}
    if "name" in found:
        months = enumerate(_MONTHS.split(), 1)
        fields["month"] = next((i for i, month in months if month.startswith(found["name"])), 0)
    hour, minute, second = field("hour"), field("minute"), field("second")
    valid = (minute < 60) & (second <= 60) & (hour <= (12 if "half" in found else 24))
    if "half" in found:
        hour = hour % 12 + 12 * (found["half"] == "p")
    second += field("part") / 10 ** len(found.get("part", ""))
    fields["clock"] = np.where(valid, 3600 * hour + 60 * minute + second, np.nan)
    if "sign" in found:
        size = 3600 * field("zone_hour") + 60 * field("zone_minute")
        fields["offset"] = size if found["sign"] == "+" else -size
    elif "zone" in found:
        fields["offset"] = 3600 * _ZONES[found["zone"]]
    return fields


def spelt(seconds: float) -> str:
    """Seconds from 1970 as "Mon 2024-03-04 08:15"."""
    weekday = time_labels.WEEKDAYS[int((seconds - MONDAY) // 86_400) % 7][:3].title()
    return f"{weekday} " + str(np.datetime64(int(seconds // 60), "m")).replace("T", " ")
