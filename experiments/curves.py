"""Somebody else's numbers, read from a table and set on a scenario's reported times."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from ..analytic.registry import method_names
from ..model import Curve, InputError, Result, Scenario, checks, units
from ..model.errors import located
from ..model.sheets import Sheet, read_sheet
from ..model.value import Array

Points = Mapping[str, tuple[Sequence[float], Sequence[float]]]
"""Times and blocking probabilities, by class."""
_TIMES = ("time", "t", "times", "hour", "hours", "minute", "minutes", "day", "days", "x")
_VALUES = ("blocking", "value", "blocking probability", "probability", "beta", "p", "y")


def read_all(
    paths: Iterable[str | Path], scenario: Scenario, **reading: str | None
) -> dict[str, Points]:
    """The curves of several files, under labels that no method and no other curve has."""
    curves: dict[str, Points] = {}
    taken = {"simulation", *method_names()}
    for path in [paths] if isinstance(paths, str | Path) else paths:
        for label, points in read_curves(path, scenario, **reading).items():
            while label in taken or label in curves:
                label = f"{label} (file)"
            curves[label] = points
    return curves


def read_curves(path: str | Path, scenario: Scenario, **reading: str | None) -> dict[str, Points]:
    """The curves in a CSV file or workbook, by method; a plain table's is the file's name.

    There is a column of times, and one of values for each class, headed by its name. With one
    class, any header will do. lossq's own result format is read too. `reading` may name the
    `sheet`, `encoding` and `decimal` mark.
    """
    sheet, stem = read_sheet(path, **reading), Path(path).stem
    clock = sheet.find(*_TIMES) or sheet.columns[0]
    times = sheet.numbers(clock) * _time_scale(sheet.heading(clock), scenario.time_unit)
    owner, method, kind = sheet.find("name", "class"), sheet.find("method"), sheet.find("measure")
    rows = np.ones(len(sheet), bool)
    if kind:
        rows = np.array([word.lower() == "blocking" for word in sheet.text(kind)])
    methods = np.array(sheet.text(method) if method else [stem] * len(sheet))
    others = [column for column in sheet.columns if column not in (clock, owner, method, kind)]
    if owner:
        names, column = np.array(sheet.text(owner)), _value_column(sheet, others)
        with located(sheet.place):
            found = [
                checks.choice("class", n, scenario.classes)
                for n in dict.fromkeys(names[rows].tolist())
            ]
        parts = {name: (column, rows & (names == name)) for name in found}
    else:
        parts = {name: (column, rows) for name, column in _columns(sheet, others, scenario).items()}
    curves: dict[str, dict[str, tuple[list[float], list[float]]]] = {}
    for name, (column, chosen) in parts.items():
        values = sheet.numbers(column) / (100 if _in_percent(sheet, column) else 1)
        for label in dict.fromkeys(methods[chosen].tolist()):
            own = np.flatnonzero(chosen & (methods == label) & ~np.isnan(values))
            if len(own):
                key = label if label == stem else f"{stem}: {label}"
                curves.setdefault(key, {})[name] = _points(sheet, times, values, own, column)
    if not curves:
        raise sheet.error("holds no blocking probabilities")
    return dict(curves)


def _time_scale(heading: str, time_unit: str) -> float:
    """What to multiply the times by, if their header names a unit."""
    words = "".join(c if c.isalpha() else " " for c in heading.lower()).split()
    for word in reversed(words):
        try:
            return units.SECONDS[units.unit(word)] / units.SECONDS[time_unit]
        except InputError:
            continue
    return 1.0


def _in_percent(sheet: Sheet, column: str) -> bool:
    return "%" in sheet.heading(column) and not any("%" in cell for cell in sheet.text(column))


def _value_column(sheet: Sheet, others: list[str]) -> str:
    if len(others) == 1:
        return others[0]
    if column := sheet.find(*_VALUES):
        return column
    raise sheet.error(
        f"cannot tell which of the columns {', '.join(sheet.columns)} holds the blocking "
        'probabilities; head the times "time" and the values "blocking"'
    )


def _columns(sheet: Sheet, others: list[str], scenario: Scenario) -> dict[str, str]:
    named = {name: column for name in scenario.classes if (column := sheet.find(name)) in others}
    if named:
        return {name: str(column) for name, column in named.items()}
    if len(scenario.classes) > 1:
        raise sheet.error(
            f"no column is headed by a class's name; use any of: {', '.join(scenario.classes)}"
        )
    return dict.fromkeys(scenario.classes, _value_column(sheet, others))


def _points(
    sheet: Sheet, times: Array, values: Array, rows: Array, column: str
) -> tuple[list[float], list[float]]:
    rows = rows[np.argsort(times[rows], kind="stable")]
    for row in rows[np.isnan(times[rows])]:
        raise sheet.error("has a value but no time", row)
    for row in rows[np.abs(values[rows] - 0.5) > 0.51]:
        raise sheet.error(
            f"{values[row]:g} is not a probability; for percentages put % in the header",
            row,
            column,
        )
    repeated = np.diff(times[rows]) == 0
    for row in rows[1:][repeated & (np.diff(values[rows]) != 0)]:
        raise sheet.error(f"gives a second, different value for the time {times[row]:g}", row)
    rows = rows[np.append(True, ~repeated)]
    return times[rows].tolist(), values[rows].tolist()


def as_result(scenario: Scenario, method: str, points: Points, window: Array) -> Result:
    """The curves at the reported times that they share with the scenario.

    Only if they share few are they interpolated, which adds an error that is not their own.
    """
    curves, notes, reported = {}, [], scenario.times
    start, end = reported[window][[0, -1]]
    for name, pair in points.items():
        with located(f"curve {method!r}"):
            checks.choice("class", name, scenario.classes)
            times, values = (np.array(checks.numbers("a curve", part)) for part in pair)
            if len(times) != len(values) or (np.diff(times) <= 0).any():
                raise InputError("give increasing times, and one value for each")
            slack = 1.01 * np.median(np.diff(times)) if len(times) > 1 else 0
            if times[0] > start + slack or times[-1] < end - slack:
                raise InputError(
                    f"covers {times[0]:g} to {times[-1]:g} {scenario.time_unit}s, not {start:g} to "
                    f"{end:g}; check its unit, or restrict the comparison with --window"
                )
        nearest = np.rint(np.interp(reported, times, np.arange(len(times)))).astype(int)
        shared = window & (np.abs(times[nearest] - reported) <= 0.01 * scenario.spacing)
        own = int(((times >= start) & (times <= end)).sum())
        if shared.sum() >= max(min(own, window.sum()) / 2, 1):
            curves["blocking", name] = Curve(np.where(shared, values[nearest], np.nan))
            if shared.sum() < window.sum():
                notes.append(f"Judged at the {shared.sum():,} reported times that it gives.")
        else:
            curves["blocking", name] = Curve(np.interp(reported, times, values, np.nan, np.nan))
            notes.append("Interpolated linearly to the reported times, which adds some error.")
    if missing := [name for name in scenario.classes if name not in points]:
        notes.append(f"It gives nothing for {', '.join(missing)}.")
    return Result(scenario, method, curves, notes=tuple(dict.fromkeys(notes)))
