"""A study's charts. Each takes the rows of one set, from `results.worst_classes`."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas

from ..._utils.formatting import shown
from ..._utils.ties import coarse_error
from ...reports.charts import Chart, HeatMap, Line, Panel
from .evaluation import EXACT_NOISE

_MOST_LEVELS, _BINS = 8, 4
_MOST_PANELS = 24
_COLOURS = (1e-3, 1.0)


def heat_maps(
    prefix: str, title: str, worst: pandas.DataFrame, factors: Sequence[str], methods: Sequence[str]
) -> list[Chart]:
    """A chart for each pair of factors, with a panel for each method; the most telling first."""
    levels = {
        name: _levels(worst[name]) for name in factors if worst[name].nunique(dropna=False) > 1
    }
    caption = (
        "The largest error in blocking, averaged over the cases in each cell. A cell is hatched "
        "if the error is below the reference's noise in most of them."
    )
    if len(levels) == 1:
        by_method = worst["method"].astype(pandas.CategoricalDtype(methods[::-1]))
        panel = _heat_map("", worst, next(iter(levels.values())), by_method)
        return [Chart(f"{prefix}heat-map-1", f"{title}error by {panel.xlabel}", [panel], caption)]
    weight = {name: coarse_error(_influence(worst, column)) for name, column in levels.items()}
    pairs = sorted(itertools.combinations(levels, 2), key=lambda p: -weight[p[0]] - weight[p[1]])
    # No more pairs than the cases can fill, and than a reader will look at.
    most = max(min(_MOST_PANELS // len(methods), worst["case"].nunique() // 32), 1 if prefix else 3)
    if len(pairs) > most:
        chosen = "one that matters most is" if most == 1 else f"{most} that matter most are"
        caption += f" Of {len(pairs)} pairs of factors, the {chosen} drawn."
    charts, columns = [], 2 if len(methods) in (2, 4) else 3
    for number, (across, up) in enumerate(pairs[:most], 1):
        axes = levels[across], levels[up]
        panels = [_heat_map(m, worst[worst["method"] == m], *axes) for m in methods]
        heading = f"{title}error by {across} and {up}"
        charts.append(Chart(f"{prefix}heat-map-{number}", heading, panels, caption, columns))
    return charts


def _levels(column: pandas.Series) -> pandas.Series:
    """A factor as ordered text; many numbers are put into ranges that hold equally many cases."""
    values = column.dropna().unique().tolist()
    if not all(type(value) in (int, float) for value in values):
        names = {value: shown(value)[:30] for value in values}
    elif len(values) <= _MOST_LEVELS:
        names = {value: shown(value, 6) for value in sorted(values)}
    else:
        parts = (part.tolist() for part in np.array_split(np.sort(values), _BINS))
        names = {v: f"{shown(p[0], 3)} to {shown(p[-1], 3)}" for p in parts for v in p}
    labels = column.astype(object).map(names).fillna("base")
    order = dict.fromkeys([*names.values(), *labels.unique()])
    return labels.astype(pandas.CategoricalDtype(list(order)))


def _influence(worst: pandas.DataFrame, levels: pandas.Series) -> float:
    """The share of the variance in a method's errors that a factor explains, summed over them."""
    errors, methods = worst["largest_error"], worst["method"]
    means = errors.groupby([methods, levels], observed=True).transform("mean")
    shares = means.groupby(methods).var() / errors.groupby(methods).var().clip(lower=1e-12)
    return round(float(shares.sum()), 6)


def _heat_map(
    title: str, rows: pandas.DataFrame, across: pandas.Series, up: pandas.Series
) -> HeatMap:
    numbers = rows[["largest_error", "below_noise"]].astype(float)
    cells = numbers.groupby([up[rows.index], across[rows.index]], observed=False).mean()
    errors, below = (cells[key].unstack() for key in numbers)
    return HeatMap(
        title=title,
        xlabel=str(across.name),
        ylabel=str(up.name),
        columns=list(errors.columns),
        rows=list(errors.index),
        values=errors.to_numpy(),
        label="Largest error",
        limits=_COLOURS,
        log=True,
        marked=below.to_numpy() > 0.5,
    )


def standings(ranking: pandas.DataFrame) -> Chart:
    """Each method's median and worst error, with a panel for each set."""
    panels = []
    for name, rows in ranking.dropna(subset="rank").groupby("set", sort=False):
        keys = ["median_error", "median_lower", "median_upper", "worst_error"]
        median, lower, upper, worst = rows[keys].clip(lower=EXACT_NOISE).to_numpy().T
        x = np.arange(len(rows))
        lines = [
            Line("median, with 95% limits", x, median, lower, upper, "points"),
            Line("worst case", x, worst, style="points"),
        ]
        title = str(name) if ranking["set"].nunique() > 1 else ""
        methods = list(rows["method"])
        panels.append(Panel(title, "", "Largest error", lines, ylog=True, ticks=methods))
    caption = f"In order of rank. Errors below {EXACT_NOISE:g} are drawn at that level."
    return Chart("errors", "Largest error in blocking, over the cases", panels, caption)


def accuracy_and_time(sets: Mapping[str, pandas.DataFrame], tolerance: float) -> Chart:
    """Each method's median error against its median run time, with a panel for each set."""
    panels = []
    for name, worst in sets.items():
        powers = np.log10(worst.groupby("method")["seconds"].median().clip(lower=1e-6))
        decades = 10 ** np.array([np.floor(powers.min()), np.floor(powers.max()) + 1])
        lines = [Line("tolerance", decades, np.full(2, tolerance), style="guide")]
        for method, rows in worst.groupby("method", sort=False):
            errors = rows["largest_error"].clip(lower=EXACT_NOISE)
            median, low, high = np.quantile(errors, [[0.5], [0.1], [0.9]])
            seconds = np.array([rows["seconds"].median()])
            lines.append(Line(str(method), seconds, median, low, high, "points"))
        title = name if len(sets) > 1 else ""
        panels.append(
            Panel(title, "Seconds per case", "Largest error", lines, xlog=True, ylog=True)
        )
    caption = (
        "Medians over the cases; a bar runs from the 10th to the 90th percentile of the error. "
        "The times are those of whichever workers computed the cases."
    )
    return Chart("accuracy-and-time", "Accuracy against run time", panels, caption, timed=True)
