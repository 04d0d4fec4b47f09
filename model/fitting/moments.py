"""A log's dates and times as instants, and the wall clock that its customers live by."""

import datetime
import math
import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .. import cells, clock, dates, units
from ..errors import InputError
from ..sheets import Sheet
from ..value import Array
from .columns import When, content, given_unit, is_blank, unit_of
from .options import DAY, HOUR, Account, Options

_EXCEL = {"excel": 25_569, "excel-1904": 24_107}  # The serial number of 1 January 1970.
_FIRST, _LAST = -20 * 365 * DAY, 129 * 365 * DAY  # Beyond 1950 to 2098, a date stands for none.


@dataclass(frozen=True, eq=False)
class Clock:
    """Local time: `offsets[i]` is ahead of Greenwich until the instant `changes[i]`.

    A log of plain numbers has their `unit`, and its time 0 counts as midnight on a Monday.
    """

    changes: Array = field(default_factory=lambda: np.zeros(0))
    offsets: Array = field(default_factory=lambda: np.zeros(1))
    unit: str | None = None

    def wall(self, instant: Array | float) -> Array:
        """What the clock shows, in seconds from a Monday's midnight."""
        offset = self.offsets[np.searchsorted(self.changes, instant, "right")]
        return instant + offset - (0 if self.unit else dates.MONDAY)

    def instant(self, wall: Array | float, later: bool = False) -> Array:
        """When the clock shows `wall`: the first time that it does, unless `later`."""
        local = wall + (0 if self.unit else dates.MONDAY)
        ahead = (np.minimum if later else np.maximum)(self.offsets[:-1], self.offsets[1:])
        return local - self.offsets[np.searchsorted(self.changes + ahead, local, "right")]

    def spelt(self, instant: float) -> str:
        """An instant as people read it."""
        if self.unit:
            return f"{self.unit} {instant / units.SECONDS[self.unit]:.6g}"
        return dates.spelt(float(self.wall(instant)) + dates.MONDAY)


def resolution(seconds: Array, coarsest: float = DAY) -> float:
    """The largest divisor of `coarsest` of which all are multiples; 0 if under a millisecond."""
    ticks = np.append(seconds[np.isfinite(seconds)], coarsest) * 1000
    whole = np.rint(ticks)
    if np.abs(ticks - whole).max() > 0.01 or np.abs(whole).max() > 1e18:
        return 0.0
    return float(np.gcd.reduce(whole.astype(np.int64))) / 1000


class Moments:
    """Reads columns of moments alike. The first of `whens` is the arrivals, which set the clock.

    Attributes
    ----------
    instants
        For each of `whens`, seconds: NaN where unreadable, and inf where there is none.
    """

    def __init__(
        self, table: Sheet, whens: Sequence[When], options: Options, account: Account
    ) -> None:
        self._table, self._options, self._notes = table, options, account.notes
        self._kinds = {c: content(table, c) for when in whens for c in when}
        self._stamps = {
            column: dates.parse(table.raw(column))
            for column, kind in self._kinds.items()
            if kind != "number" or self._is_mixed(column)
        }
        self._system, self._order = self._number_system(whens[0][0]), self._date_order()
        if self._system == "elapsed":
            options.refuse("times that are plain numbers", "zone")
            self.clock = Clock(unit=self._elapsed_unit(whens[0][0]))
            self.instants = [self._elapsed(when) for when in whens]
            return
        if len(whens[0]) == 1 and self._kinds[whens[0][0]] == "clock":
            account.warnings.append(
                "The arrivals have no dates, so they were taken as one day's. If they are "
                "several days', the rate is too high: add a column of dates."
            )
        first = self._local(whens[0])
        readings = [first, *(self._local(when, first[0]) for when in whens[1:])]
        self.clock = self._wall_clock(readings)
        self.instants = []
        for local, offset in readings:
            instant = self.clock.instant(local - dates.MONDAY)
            if self.instants:  # In the hour that comes twice, nobody leaves before they came.
                second = self.clock.instant(local - dates.MONDAY, later=True)
                instant = np.where(instant < self.instants[0], second, instant)
            self.instants.append(np.where(np.isnan(offset), instant, local - offset))

    def option(self, name: str) -> float | None:
        """The instant that --since or --until gives."""
        if (given := getattr(self._options, name)) is None:
            return None
        if self.clock.unit:
            value = cells.seconds(str(given), self.clock.unit)
        else:
            stamp = dates.parse([str(given)])
            local = stamp.midnights("year-first") + stamp.clock + 0 * stamp.year
            instant = self.clock.instant(local - dates.MONDAY)
            value = np.where(np.isnan(stamp.offset), instant, local - stamp.offset)[0]
        if math.isnan(value):
            like = "a number, like the log's times" if self.clock.unit else "like 2024-03-04 08:00"
            raise InputError(f"--{name} must be {like}, not {given!r}")
        return float(value)

    def _is_mixed(self, column: str) -> bool:
        """Whether some cells among a column's numbers are something else."""
        unread = np.isnan(self._table.numbers(column, strict=False))
        return bool((self._table.raw(column)[unread] != "").any())

    def _number_system(self, column: str) -> str:
        """What a plain number means where a moment should be."""
        if (given := self._options.dates) not in (None, *dates.ORDERS):
            return str(given)
        if self._kinds[column] != "number":
            return "excel"
        low, high = np.nanquantile(self._table.numbers(column, strict=False), [0.02, 0.98])
        if 30_000 < low <= high < 60_000 and unit_of(self._table, column) in (None, "day"):
            system, words = "excel", "Excel's dates, from 1900"
        elif any(3e8 * scale < low <= high < 4e9 * scale for scale in (1, 1000)):
            system, words = "unix", "Unix time, in UTC"
        else:
            return "elapsed"
        self._notes.append(f"The numbers in {column!r} were read as {words} (--dates).")
        return system

    def _elapsed_unit(self, column: str) -> str:
        if unit := unit_of(self._table, column) or given_unit(self._options):
            return unit
        self._notes.append(
            f"The times in {column!r} have no unit, and were assumed to be in "
            f"{self._options.scenario_unit}s (--unit)."
        )
        return self._options.scenario_unit

    def _elapsed(self, when: When) -> Array:
        total = np.zeros(len(self._table))
        for column in when:
            unit = unit_of(self._table, column) or str(self.clock.unit)
            total += self._table.numbers(column, strict=False) * units.SECONDS[unit]
        return self._blanked(when[0], np.where(np.abs(total) < 1e15, total, np.nan))

    def _blanked(self, column: str, values: Array) -> Array:
        unread = np.flatnonzero(np.isnan(values))
        raw = self._table.raw(column)[unread]
        blank = {cell for cell in set(raw) if is_blank(cell)}
        values[unread[[cell in blank for cell in raw]]] = np.inf
        return values

    def _date_order(self) -> str:
        """The order of day, month and year in dates such as 04/03/2024."""
        open_ = {c: s for c, s in self._stamps.items() if not np.isnan(s.a).all()}
        for column, stamps in open_.items():
            self._require_unconverted(column, stamps)
        if not open_ or self._options.dates in dates.ORDERS:
            return self._options.dates if open_ and self._options.dates else dates.ORDERS[0]
        day, month, year = (
            np.concatenate([s.midnights(order)[~np.isnan(s.a)] for s in open_.values()])
            for order in dates.ORDERS
        )
        column, stamps = next(iter(open_.items()))
        row = int(np.argmax(~np.isnan(stamps.a) & (stamps.a != stamps.b)))
        cell = self._table.raw(column)[row]
        only_day, only_month = (
            np.sum(np.isnan(b) > np.isnan(a)) for a, b in ((day, month), (month, day))
        )
        if 10 * min(only_day, only_month) > max(only_day, only_month):
            raise self._table.error(
                f"{only_day:,} dates can only be day first and {only_month:,} only month first; "
                "write them all one way, such as 2024-03-04"
            )
        order, days = ("month-first", month) if only_month > only_day else ("day-first", day)
        short = not (stamps.c >= 100).any() and np.isnan(year).sum() <= np.isnan(days).sum()
        if short and (np.isnan(days).any() or 5 * _extent(year) < _extent(days)):
            raise self._table.error(
                f"{cell!r} may start or end with its year; say which with --dates year-first or "
                f"--dates {order}", row, column,
            )  # fmt: skip
        dotted = all(s.dotted for s in open_.values())
        if only_day == only_month and not dotted and not np.array_equal(day, month, True):
            raise self._table.error(
                f"{cell!r} may have the day or the month first, and no date in the file tells; "
                "say which with --dates day-first or --dates month-first", row, column,
            )  # fmt: skip
        self._notes.append(f"Dates such as {cell!r} were read as {order} (--dates).")
        return order

    def _require_unconverted(self, column: str, stamps: dates.Stamps) -> None:
        """Refuse the mark of a spreadsheet that swapped day and month wherever it could."""
        text, fixed = np.fmax(stamps.a, stamps.b), stamps.day[~np.isnan(stamps.day)]
        if len(fixed) >= 10 and fixed.max() <= 12 < np.nanmin(text):
            raise self._table.error(
                "days up to the 12th are dates and later ones are text, so a spreadsheet has "
                "probably swapped day and month; import the original again with the column as text",
                column=column,
            )

    def _local(self, when: When, arrival: Array | None = None) -> tuple[Array, Array]:
        """Seconds from 1970 as written, and the offset that each cell states."""
        table, column = self._table, when[0]
        local, offset = np.full((2, len(table)), np.nan)
        if stamps := self._stamps.get(column):
            local, offset = stamps.midnights(self._order) + stamps.clock, stamps.offset.copy()
            if arrival is not None or self._kinds[column] == "clock":
                local = np.where(stamps.dated, local, self._next(stamps.clock, arrival, column))
        rows = np.flatnonzero(np.isnan(local))
        if self._kinds[column] == "number":
            numbers = table.numbers(column, strict=False)[rows]
        else:
            numbers = np.array([cells.number(cell) for cell in table.raw(column)[rows]])
        if self._system == "unix":
            numbers = np.where(numbers > 1e11, numbers / 1000, numbers)
            offset[rows] = np.where(np.isnan(numbers), offset[rows], 0)
        else:
            numbers = np.rint((numbers - _EXCEL[self._system]) * DAY)
        local[rows] = np.where((numbers > 0) & (numbers < _LAST), numbers, local[rows])
        local[(local < _FIRST) | (local > _LAST)] = np.inf
        local = self._blanked(column, local)
        if len(when) > 1:
            time, stated = self._time_of_day(when[1])
            with np.errstate(invalid="ignore"):
                local = np.where(np.isinf(local), local, local - local % DAY + time)
            offset = np.where(np.isnan(stated), offset, stated)
        return local, offset

    def _next(self, time: Array, arrival: Array | None, column: str) -> Array:
        """The first moment from the arrival on at which the clock shows `time`."""
        if arrival is None:
            return dates.MONDAY + time
        with np.errstate(invalid="ignore"):
            local = arrival - arrival % DAY + time
        if self._kinds[column] == "clock" and (overnight := np.sum(local < arrival)):
            self._notes.append(
                f"{column!r} has no dates; {overnight:,} times before their arrival's were taken "
                "as the next day's."
            )
        return local + DAY * (local < arrival)

    def _time_of_day(self, column: str) -> tuple[Array, Array]:
        table = self._table
        if self._kinds[column] != "number":
            stamps = self._stamps[column]
            time, unread = stamps.clock.copy(), np.flatnonzero(np.isnan(stamps.clock))
            raw = table.raw(column)[unread]
            starts = {cell: (clock.hours(cell) or [math.nan])[0] for cell in set(raw)}
            time[unread] = [60 * starts[cell] for cell in raw]
            return time, stamps.offset
        values = table.numbers(column, strict=False)
        most, whole = np.nanmax(values), not np.nansum(values % 1)
        if most <= 24 and re.search("hour|hr", cells.tidy(column)):
            time = (values - (np.nanmin(values) == 1 and most == 24)) * HOUR
            if np.nanmin(values) == 1 and most == 24:
                self._notes.append(f"Hour 1 in {column!r} was taken as the one from midnight.")
        elif most <= 1:
            time = np.rint(values * DAY)
        elif whole and 100 <= most <= 2400 and np.nanmax(values % 100) < 60:
            time = values // 100 * HOUR + values % 100 * 60
        else:
            raise table.error(
                "the numbers are not clear as times; write them like 08:15", None, column
            )
        return time, np.full(len(table), np.nan)

    def _wall_clock(self, readings: list[tuple[Array, Array]]) -> Clock:
        local, offset = (np.concatenate(part) for part in zip(*readings, strict=True))
        local, offset = local[np.isfinite(local)], offset[np.isfinite(local)]
        if self._options.zone and len(local):
            return _zone_clock(self._options.zone, local.min(), local.max())
        if np.isnan(offset).all():
            months = np.unique(local // DAY).astype("M8[D]").astype("M8[M]").astype(int) % 12 + 1
            if len(months) > 7 and np.isin(months, (3, 4, 10, 11)).any() and (local % DAY).any():
                self._notes.append("The times have no zone, so clock changes are ignored (--zone).")
            return Clock()
        if np.isnan(offset).any() and np.nanmin(offset) < np.nanmax(offset):
            raise self._table.error(
                "some times have a zone offset and some none; name the local zone, as in "
                "--zone Europe/London"
            )
        stated = np.isfinite(readings[0][0] + readings[0][1])
        if stated.any():
            local, offset = readings[0][0][stated], readings[0][1][stated]
        order = np.argsort(local - offset)[: np.sum(~np.isnan(offset))]
        instants, offset = (local - offset)[order], offset[order]
        moves = np.flatnonzero(np.diff(offset)) + 1
        if len(moves) and np.diff(instants[moves], prepend=-np.inf).min() > 20 * DAY:
            before, after = instants[moves - 1], instants[moves]
            night = after - (after + offset[moves - 1] - 2 * HOUR) % DAY  # Clocks change about 2.
            changes = np.where(night > before, night, np.maximum(after // HOUR * HOUR, before + 1))
            return Clock(changes, offset[np.append(0, moves)])
        values, counts = np.unique(offset, return_counts=True)
        usual = values[counts.argmax()]
        if len(moves) or not usual:
            self._notes.append(f"Times of day are those of UTC{usual / HOUR:+g} (--zone).")
        return Clock(offsets=np.array([usual]))


def _extent(days: Array) -> float:
    return float(np.nanmax(days) - np.nanmin(days)) if not np.isnan(days).all() else math.inf


def _zone_clock(name: str, first: float, last: float) -> Clock:
    try:
        zone = zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown --zone {name!r}; give one such as Europe/London") from None
    epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)

    def offsets(instants: Array) -> Array:
        moments = (epoch + datetime.timedelta(seconds=t) for t in instants.tolist())
        return np.array(
            [(t.astimezone(zone).utcoffset() or t - t).total_seconds() for t in moments]
        )

    days = np.arange(first // DAY - 2, last // DAY + 400) * DAY
    daily = offsets(days)
    moves = np.flatnonzero(np.diff(daily))
    quarters = (days[move] + np.arange(97) * 900 for move in moves)
    changes = [t[np.argmax(np.diff(offsets(t)) != 0) + 1] for t in quarters]
    return Clock(np.array(changes, float), daily[np.append(0, moves + 1)])
