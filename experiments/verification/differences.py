"""The cells in which two versions of a data file differ."""

import csv
import io
import math
import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

RELATIVE, ABSOLUTE = 1e-6, 1e-9
ABSENT = "(nothing)"
_NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")

Row = Mapping[str, str]


@dataclass(frozen=True)
class Change:
    """A cell that differs, with the whole of its old and new rows; one of them may be empty."""

    place: str
    column: str
    old_row: Row
    new_row: Row
    absolute: float = ABSOLUTE
    """A difference that is rounding however small the numbers are."""

    @property
    def old(self) -> str:
        """The stored value."""
        return self.old_row.get(self.column, ABSENT)

    @property
    def new(self) -> str:
        """The rerun's value."""
        return self.new_row.get(self.column, ABSENT)

    @property
    def gap(self) -> float:
        """The largest difference in its numbers; inf if it is beyond rounding, or in text."""
        old, new = _NUMBER.split(self.old), _NUMBER.split(self.new)
        if old[::2] != new[::2]:
            return math.inf
        pairs = [(float(a), float(b)) for a, b in zip(old[1::2], new[1::2], strict=True) if a != b]
        if not all(math.isclose(a, b, rel_tol=RELATIVE, abs_tol=self.absolute) for a, b in pairs):
            return math.inf
        return max((abs(a - b) for a, b in pairs if a != b), default=0.0)

    def __str__(self) -> str:
        return f"{self.place} had {self.old[:60] or ABSENT}, and now {self.new[:60] or ABSENT}"


def absolute_tolerance(command: str, arguments: Mapping[str, Any], name: str) -> float:
    """It is 0 for small probabilities, but not for the errors of a comparison, which may cancel."""
    small = arguments.get("rare") or arguments.get("relative")
    return 0.0 if small and (command != "compare" or name == "results.csv") else ABSOLUTE


def changes(
    name: str, old: str, new: str, key: Sequence[str] = (), absolute: float = ABSOLUTE
) -> list[Change]:
    """Every cell that differs. Rows are paired by their `key` columns, or else by position.

    A TOML file counts as one row, with a column for each value; its comments are not data.
    """
    if name.endswith(".toml"):
        first, second = toml_values(old), toml_values(new)
        return [Change(column, column, first, second) for column in _differing(first, second)]
    before, after = _keyed(rows(old), key), _keyed(rows(new), key)
    found = []
    for label in before | after:
        number = (before.get(label) or after[label])[0]
        first, second = (table.get(label, (0, {}))[1] for table in (before, after))
        found += [
            Change(f"row {number}, column {column!r},", column, first, second, absolute)
            for column in _differing(first, second)
        ]
    return found


def cells(text: str) -> list[list[str]]:
    """The lines of a CSV file, the header first. Text that is no CSV is a single cell."""
    limit = csv.field_size_limit(max(len(text), csv.field_size_limit()))
    try:
        return list(csv.reader(io.StringIO(text)))
    except csv.Error:
        return [[text]]
    finally:
        csv.field_size_limit(limit)


def rows(text: str) -> list[dict[str, str]]:
    """The rows of a CSV file by column. A column without a name of its own is given its number."""
    header, *lines = cells(text) or [[]]
    header += [""] * (max(map(len, lines), default=0) - len(header))
    names = [
        name if name and name not in header[:index] else f"{name} {index + 1}"
        for index, name in enumerate(header)
    ]
    return [dict(zip_longest(names, line, fillvalue=ABSENT)) for line in lines or [[]]]


def _keyed(
    table: list[dict[str, str]], key: Sequence[str]
) -> dict[Any, tuple[int, dict[str, str]]]:
    """Each row with its number in the file, by its key and how often that key has come before."""
    seen, keyed = Counter[Any](), {}
    for number, row in enumerate(table, 2):
        seen[label := tuple(row.get(column) for column in key)] += 1
        keyed[label, seen[label]] = number, row
    return keyed


def _differing(old: Row, new: Row) -> list[str]:
    return [] if old == new else [key for key in {**old, **new} if old.get(key) != new.get(key)]


def toml_values(text: str) -> dict[str, str]:
    """Every value of a TOML file, by its dotted key."""

    def flattened(path: str, value: Any) -> Iterator[tuple[str, str]]:
        if isinstance(value, dict) and value:
            for key, item in value.items():
                yield from flattened(f"{path}.{key}" if path else key, item)
        elif isinstance(value, list) and value:
            for index, item in enumerate(value):
                yield from flattened(f"{path}[{index}]", item)
        else:
            yield path, str(value)

    try:
        return dict(flattened("", tomllib.loads(text)))
    except (tomllib.TOMLDecodeError, RecursionError):
        return {"the text": text}
