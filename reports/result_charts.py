"""Charts of results."""

from collections.abc import Sequence

import numpy as np

from .._utils.exceptions import InputError
from .._utils.formatting import method_name
from .._utils.ties import coarse
from .._utils.typing import Array
from ..model.result import MEASURES, Result
from .charts import Chart, Line, Panel


def percentile(distribution: Array, level: float) -> Array:
    """For each row of probabilities of 0, 1, …, the least count with `level`% at or below it."""
    below = np.cumsum(distribution, axis=1)
    return np.where(np.isnan(below[:, -1]), np.nan, (below < level / 100).sum(axis=1))


def panel(
    results: Sequence[Result],
    measure: str,
    name: str | None = None,
    title: str = "",
    *,
    strip: str | None = None,
) -> Panel:
    """One curve from each result, over time, with the band of any that has one.

    `strip` names a method whose difference from the first result is drawn underneath.
    """
    if any(result.steady for result in results):
        raise InputError("a steady-state result has no curve over time to draw")
    curves = [(result, result.curve(measure, name)) for result in results]
    time = f"Time ({results[0].scenario.time_unit}s)"
    if measure == "occupancy":
        return Panel(title, time, "Busy servers", [_occupancy_line(r, c.value) for r, c in curves])
    lines = [Line(r.method, r.times, c.value, c.lower, c.upper) for r, c in curves]
    return Panel(title, time, MEASURES[measure], lines, strip=strip)


def _occupancy_line(result: Result, distribution: Array) -> Line:
    """The mean number of busy servers, with a band from the 10th to the 90th percentile."""
    lower, upper = percentile(distribution, 10), percentile(distribution, 90)
    words = f"{method_name(result.method)}: mean, and 10th to 90th percentile"
    return Line(result.method, result.times, _mean(distribution), lower, upper, legend=words)


def _mean(distribution: Array) -> Array:
    """The mean of each row's distribution on 0, 1, 2, …."""
    return distribution @ np.arange(distribution.shape[1])


def _bars(results: Sequence[Result], measure: str, names: Sequence[str]) -> list[Line]:
    """The steady-state values of each result at 0, 1, …, with their confidence limits."""
    lines = []
    for result in results:
        curves = [result.curve(measure, name) for name in names]
        value, lower, upper = (
            None if parts[0] is None else np.ravel(parts)
            for parts in zip(*((c.value, c.lower, c.upper) for c in curves), strict=True)
        )
        assert value is not None
        lines.append(Line(result.method, np.arange(len(value)), value, lower, upper, "bars"))
    return lines


def chart(
    results: Sequence[Result], measure: str = "blocking", name: str | None = None, most: int = 12
) -> Chart:
    """One class or pool, or all of them; of more than `most`, the ones with the highest peaks."""
    first = results[0]
    names = first.names(measure) if name is None else [name]
    first.curve(measure, names[0] if names else None)  # Says what is wrong with either argument.

    def peak(name: str) -> float:
        values = first.curve(measure, name).value
        return coarse(np.nan_to_num(_mean(values) if measure == "occupancy" else values)).max()

    caption = ""
    if len(names) > most:
        caption = f"The {most} of {len(names)} with the highest peaks."
        names = sorted(names, key=peak, reverse=True)[:most]
    results_of = {name: [r for r in results if name in r.names(measure)] for name in names}
    if not first.steady:
        panels = [panel(results_of[name], measure, name, name) for name in names]
    elif measure == "occupancy":
        panels = [
            Panel(name, "Busy servers", "Probability", _bars(results_of[name], measure, [name]))
            for name in names
        ]
    else:
        bars = _bars(results, measure, names)
        panels = [Panel("", "", MEASURES[measure], bars, ticks=names, verbatim=True)]
    subject = MEASURES.get(measure, measure).lower() + " in the steady state" * first.steady
    return Chart(measure, f"{first.scenario.name}: {subject}", panels, caption)
