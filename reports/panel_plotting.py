"""Drawing one panel. Colours are Okabe and Ito's, and no two lines differ by colour alone."""

import textwrap
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, MaxNLocator, MultipleLocator, NullFormatter

from .._utils.formatting import method_name, shown
from .chart_data import Diagram, HeatMap, Line, Panel

Pen = tuple[str, Any, str]  # colour, dashes, marker
_PENS: dict[str, Pen] = {
    "simulation": ("#2F8FCB", "-", "o"),
    "exact": ("#000000", "-", "s"),
    "fpa": ("#D55E00", (0, (4, 1.2)), "^"),
    "mol": ("#009E73", (0, (1, 1.2)), "v"),
    "mdr": ("#0072B2", (0, (5, 1.2, 1, 1.2)), "D"),
    "reduced-load": ("#882255", (0, (6, 1.5)), "X"),
    "psa": ("#CC79A7", (0, (2, 2)), "P"),
}
_SPARE: list[Pen] = [
    ("#0072B2", "-", "o"),
    ("#E69F00", (0, (6, 2)), "X"),
    ("#666666", (0, (3, 1, 1, 1, 1, 1)), "*"),
    ("#882255", (0, (1, 2)), "<"),
    ("#009E73", (0, (8, 1.5, 2, 1.5)), ">"),
    ("#D55E00", "-", "h"),
    ("#CC79A7", (0, (1, 0.8)), "d"),
]
_BAND = "#56B4E9"  # The simulation's; its line is a darker shade.
PLAIN: dict[str, Any] = {"parse_math": False}  # A "$" in somebody's name is a dollar sign.


class Palette:
    """Gives each label of a chart one colour, dash and marker; colours `in_use` come last."""

    def __init__(self, lines: Iterable[Line], in_use: Iterable[Any] = ()) -> None:
        keys, taken = {_pen_key(line) for line in lines}, list(in_use)
        self._pens = {k: pen for k, pen in _PENS.items() if k in keys and pen[0] not in taken}
        taken += [pen[0] for pen in self._pens.values()]
        if _PENS["simulation"][0] in taken:
            taken.append(_SPARE[0][0])  # The two blues are too alike.
        self._spare = cycle(sorted(_SPARE, key=lambda pen: pen[0] in taken))

    def pen(self, line: Line) -> Pen:
        """The colour, dashes and marker of a line."""
        if _pen_key(line) not in self._pens:
            self._pens[_pen_key(line)] = next(self._spare)
        return self._pens[_pen_key(line)]


def _pen_key(line: Line) -> str:
    return line.like or line.label


def wrapped(text: str, width: int) -> str:
    """Text on at most three lines."""
    return textwrap.fill(text, width, max_lines=3, placeholder=" …")


def legend_text(line: Line) -> str:
    """What the reader is told that a line is."""
    if line.legend:
        return line.legend
    if line.label == "simulation" and line.lower is not None and line.style == "line":
        return "simulation and its band"
    return method_name(line.label)


def draw_lines(axes: Axes, panel: Panel, palette: Palette) -> dict[str, list[Any]]:
    """Draw a panel, and return the artists of each entry in its legend."""
    legend: dict[str, list[Any]] = {}
    for line in panel.lines:
        if line.style == "guide":
            artists: list[Any] = [*axes.plot(line.x, line.y, "--", color="#555555", linewidth=0.8)]
        else:
            artists = _line(axes, line, palette.pen(line), alone=len(panel.lines) == 1)
        if line.in_legend:
            legend.setdefault(wrapped(legend_text(line), 60), artists)
    for words, level in panel.levels.items():
        legend[words] = [axes.axhline(level, color="black", linewidth=2.5, alpha=0.3, zorder=2)]
    _scales(axes, panel)
    if panel.scaled_from is not None:
        _cut_early_peaks(axes, panel.lines, panel.scaled_from)
    return legend


def draw_strip(axes: Axes, panel: Panel, palette: Palette) -> dict[str, list[Any]]:
    """Draw a panel's `difference`, and return its entry in the legend."""
    line, reference = panel.difference(), method_name(panel.lines[0].label)
    artists: list[Any] = []
    if line.lower is not None and line.upper is not None:
        band = axes.fill_between(line.x, line.lower, line.upper, color=_BAND, alpha=0.5, lw=0)
        artists.append(band)
    axes.axhline(0, color="#555555", linewidth=0.6)
    # Dashes would be lost in the noise of a simulation.
    artists += axes.plot(line.x, line.y, color=palette.pen(line)[0], linewidth=0.6)
    axes.set_ylabel("Difference")
    axes.margins(x=0)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    if panel.scaled_from is not None:
        _cut_early_differences(axes, line, panel.scaled_from)
    words = f"{method_name(line.label)} − {reference}"
    return {words + (", and the band" if len(artists) > 1 else ""): artists}


def _line(axes: Axes, line: Line, pen: Pen, alone: bool) -> list[Any]:
    """Draw one series with its band or error bars, and return its artists."""
    colour, dashes, marker = pen
    spread = None
    if line.lower is not None and line.upper is not None:
        spread = np.maximum([line.y - line.lower, line.upper - line.y], 0)
    if line.style == "bars":
        width = 0.9 * np.diff(line.x).min() if len(line.x) > 1 else 0.9
        whiskers = {"elinewidth": 0.8}
        return [
            axes.bar(line.x, line.y, width, yerr=spread, color=colour, alpha=0.5, error_kw=whiskers)
        ]
    if line.style == "points":
        size, alpha = (4.5, 1.0) if len(line.x) < 100 else (2.5, 0.5)
        dots: dict[str, Any] = {"fmt": marker, "color": colour, "markersize": size, "alpha": alpha}
        return [axes.errorbar(line.x, line.y, spread, elinewidth=1, capsize=2, zorder=3, **dots)]
    steps = line.style == "steps"
    # References are thin, so that the methods which lie on them can be seen.
    width = 1.4 if alone else {"simulation": 0.8, "exact": 0.9}.get(_pen_key(line), 1.4)
    (curve,) = axes.plot(
        line.x,
        line.y,
        color=colour,
        linestyle=dashes,
        linewidth=0.6 * width if line.thin else width,
        drawstyle="steps-post" if steps else "default",
        zorder=2 + width,
    )
    if line.lower is None or line.upper is None:
        return [curve]
    shade, alpha = (_BAND, 0.5) if pen == _PENS["simulation"] else (colour, 0.25)
    step: Any = "post" if steps else None
    band = axes.fill_between(
        line.x, line.lower, line.upper, color=shade, alpha=alpha, linewidth=0, step=step
    )
    return [band, curve]


def _cut_early_peaks(axes: Axes, lines: Sequence[Line], start: float) -> None:
    """Fit the y axis to the values from `start` on, and list the earlier peaks above it."""
    later = max(np.nanmax(line.y[line.x >= start]) for line in lines)
    if max(np.nanmax(line.y) for line in lines) <= 1.5 * later:
        return
    top = 1.5 * later  # The words stand in the space above the later peaks.
    axes.set_ylim(-0.01 * top, top)
    peaks = [
        f"{legend_text(line)}, {shown(np.nanmax(line.y), 2)} "
        f"at t = {shown(line.x[np.nanargmax(line.y)], 2)}"
        for line in lines
        if np.nanmax(line.y) > top
    ]
    words = "\n".join(["Peaks above the scale:", *peaks])
    axes.text(0.12, 0.99, words, transform=axes.transAxes, va="top", size=8, **PLAIN)


def _cut_early_differences(axes: Axes, line: Line, start: float) -> None:
    """Fit a strip's y axis to the values from `start` on, and state the range before that."""
    parts = np.array([part for part in (line.y, line.lower, line.upper) if part is not None])
    later, early = np.nanmax(np.abs(parts[:, line.x >= start])), line.y[line.x < start]
    if np.nanmax(np.abs(early), initial=0) <= 2 * later:
        return
    axes.set_ylim(-1.2 * later, 2 * later)
    low, high = (f"{value:.2g}".replace("-", "−") for value in (np.nanmin(early), np.nanmax(early)))
    words = f"Off the scale before t = {start:g}: {low} to {high}"
    axes.text(0.08, 0.99, words, transform=axes.transAxes, va="top", size=7.5)


def _scales(axes: Axes, panel: Panel) -> None:
    """Set the scales, limits and ticks of both axes."""
    if panel.xlog:
        axes.set_xscale("log")
    if panel.ylog:
        axes.set_yscale("log")
        if 1e-4 < axes.dataLim.ymin < axes.dataLim.ymax < 300 * axes.dataLim.ymin:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter(NullFormatter())
    elif axes.dataLim.ymin >= 0 and axes.dataLim.ymin < 0.3 * axes.dataLim.ymax:
        # Start at zero, without fixing the limits against what may be drawn here later.
        axes.update_datalim([(0, 0)], updatex=False)
        for curve in axes.lines:
            curve.sticky_edges.y.append(-0.01 * axes.dataLim.ymax)
    if panel.percent:
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        axes.minorticks_off()
    if panel.ticks:
        _name_ticks(axes, [name if panel.verbatim else method_name(name) for name in panel.ticks])
        if len(panel.ticks) < 3:
            axes.set_xlim(-1, len(panel.ticks))
    elif panel.whole_x or all(x.style == "bars" and x.x.dtype.kind == "i" for x in panel.lines):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    elif all(line.style in ("line", "steps", "guide") for line in panel.lines):
        axes.margins(x=0)
        span = axes.dataLim.width
        if panel.xlabel == "Time (hours)" and 12 <= span <= 240:
            gap = next(hours for hours in (3, 6, 12, 24) if span / hours <= 10)
            axes.xaxis.set_major_locator(MultipleLocator(gap))


def _name_ticks(axes: Axes, names: Sequence[str], room: int = 36) -> None:
    slant: Any = {"rotation": 35, "ha": "right"} if sum(map(len, names)) > room else {}
    axes.set_xticks(range(len(names)), names, **slant, **PLAIN)


def draw_diagram(axes: Axes, diagram: Diagram) -> None:
    """Draw boxes and arrows."""
    axes.set_axis_off()
    texts = []
    for box in diagram.boxes:
        colours = {"fc": "#E1F0F9", "ec": "#0072B2"} if box.framed else {"fc": "w", "ec": "w"}
        frame = {"boxstyle": "round,pad=0.7", **colours}
        texts.append(axes.text(box.x, box.y, box.text, ha="center", va="center", bbox=frame))
    for first, second, label in diagram.arrows:
        tail, head = ((diagram.boxes[i].x, diagram.boxes[i].y) for i in (first, second))
        ends = {"patchA": texts[first].get_bbox_patch(), "patchB": texts[second].get_bbox_patch()}
        axes.annotate(
            "", head, tail, arrowprops={"arrowstyle": "-|>", "color": "k", **ends}, zorder=4
        )
        axes.text(
            (tail[0] + head[0]) / 2 - 0.03, (tail[1] + head[1]) / 2, label, ha="right", va="center"
        )


def draw_heat_map(axes: Axes, heat: HeatMap) -> Any:
    """Draw a heat map, and return its image, for a colour bar."""
    low, high = heat.limits or (None, None)
    scale = (LogNorm if heat.log else Normalize)(low, high, clip=True)
    values = heat.values if low is None else np.maximum(heat.values, low)  # Zero has no logarithm.
    image = axes.imshow(values, cmap="YlGnBu", norm=scale, origin="lower", aspect="auto")
    axes.grid(False)
    _name_ticks(axes, heat.columns, room=20)
    rows = [method_name(row) if heat.ylabel == "method" else row for row in heat.rows]
    axes.set_yticks(range(len(rows)), rows, **PLAIN)
    for row, column in np.argwhere(~np.isnan(values)).tolist():
        fill = image.to_rgba(values[row, column])
        ink = "white" if sum(fill[:3]) < 1.5 else "black"
        if heat.marked is not None and heat.marked[row, column]:
            hatched: Any = {"fill": False, "hatch": "///", "linewidth": 0, "alpha": 0.35}
            axes.add_artist(Rectangle((column - 0.5, row - 0.5), 1, 1, color=ink, **hatched))
        if len(heat.columns) <= 6 and len(heat.rows) <= 10:
            value = heat.values[row, column]
            words = f"{value:.3f}".removeprefix("0") if abs(value) < 1 else f"{value:.3g}"
            axes.text(
                column, row, words, color=ink, size=7, ha="center", va="center", in_layout=False
            )
    return image
