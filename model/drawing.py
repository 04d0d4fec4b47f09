"""How charts look. Colours are Okabe and Ito's, and no two lines differ by colour alone."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, MultipleLocator, NullFormatter

from .chart import Chart, Diagram, HeatMap, Line, Panel

Look = tuple[str, Any, str]  # colour, dashes, marker
_LOOKS: dict[str, Look] = {
    "simulation": ("#56B4E9", "-", "o"),
    "exact": ("#000000", "-", "s"),
    "fpa": ("#D55E00", (0, (4, 1.2)), "^"),
    "mol": ("#009E73", (0, (1, 1.2)), "v"),
    "mdr": ("#0072B2", (0, (5, 1.2, 1, 1.2)), "D"),
    "psa": ("#CC79A7", (0, (2, 2)), "P"),
}
_SPARE: list[Look] = [
    ("#0072B2", "-", "o"),
    ("#E69F00", (0, (6, 2)), "X"),
    ("#666666", (0, (3, 1, 1, 1, 1, 1)), "*"),
    ("#882255", (0, (1, 2)), "<"),
    ("#009E73", (0, (8, 1.5, 2, 1.5)), ">"),
    ("#D55E00", "-", "h"),
    ("#CC79A7", (0, (1, 0.8)), "d"),
]
_ACRONYMS = {"fpa", "mol", "mdr", "psa", "ssa", "asa", "pk", "efp", "spha"}
_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "font.size": 9,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "text.usetex": False,
}
_PLAIN: dict[str, Any] = {"parse_math": False}  # A "$" in somebody's name is a dollar sign.


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def render(chart: Chart, formats: Sequence[str]) -> list[bytes]:
    """The chart as files, free of dates so that the same chart gives the same bytes."""
    figure, files = draw(chart), []
    with _styled():
        for kind in formats:
            output = io.BytesIO()
            stamps = {"CreationDate": None} if kind == "pdf" else {}
            figure.savefig(output, format=kind, dpi=200, metadata=stamps)
            figure.set_layout_engine("none")  # Laid out once, for all formats.
            files.append(output.getvalue())
    return files


def draw(chart: Chart) -> Figure:
    """The chart as a figure with one legend below its panels."""
    columns = min(chart.columns, len(chart.panels))
    rows = -(-len(chart.panels) // columns)
    height = 0.8 + rows * (3.2 if len(chart.panels) == 1 else 2.4)
    with _styled():
        figure = Figure(figsize=(max(8, 3.2 * columns), height), layout="constrained")
        figure.suptitle(_wrapped(chart.title, 90), x=0.01, ha="left", fontweight="bold", **_PLAIN)
        looks, spare = dict(_LOOKS), _spare_looks(chart)
        legend: dict[str, Any] = {}
        scales: dict[tuple[Any, ...], list[Any]] = {}  # Heat maps on one scale share its bar.
        for index, panel in enumerate(chart.panels):
            axes = figure.add_subplot(rows, columns, index + 1)
            axes.set_title(_wrapped(panel.title, max(100 // columns, 36)), **_PLAIN)
            if isinstance(panel, Diagram):
                _diagram(axes, panel)
                continue
            axes.set_xlabel(panel.xlabel, **_PLAIN)
            axes.set_ylabel(panel.ylabel, **_PLAIN)
            if isinstance(panel, HeatMap):
                scale = (panel.label, panel.limits or index, panel.log)
                scales.setdefault(scale, []).append(_heat_map(axes, panel))
                continue
            for line in panel.lines:
                key = line.like or line.label.lstrip("_")
                if key not in looks and line.style != "guide":
                    looks[key] = next(spare)
                handle = _line(axes, line, looks.get(key, _SPARE[0]))
                if not line.label.startswith("_"):
                    legend.setdefault(_label(line), handle)
            _scales(axes, panel)
        for (quantity, *_), images in scales.items():
            bar = figure.colorbar(images[0], ax=[image.axes for image in images], pad=0.02)
            bar.set_label(quantity, **_PLAIN)
            bar.minorticks_off()
        if legend:
            fit = max(1, min(len(legend), 168 // (6 + max(map(len, legend)))))
            box = figure.legend(
                list(legend.values()), list(legend), loc="outside lower center", ncols=fit,
                handlelength=3,
            )  # fmt: skip
            for label in box.get_texts():
                label.set_parse_math(False)
    return figure


def _spare_looks(chart: Chart) -> Iterator[Look]:
    """Those in a colour that no method of the chart has come first."""
    lines = [line for panel in chart.panels if isinstance(panel, Panel) for line in panel.lines]
    keys = {line.like or line.label.lstrip("_") for line in lines}
    taken = {look[0] for key, look in _LOOKS.items() if key in keys}
    return cycle(sorted(_SPARE, key=lambda look: look[0] in taken))


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(text, width, max_lines=3, placeholder=" …")


def _label(line: Line) -> str:
    if line.label == "simulation" and line.lower is not None and line.style == "line":
        return "simulation and its band"
    return line.label.upper() if line.label in _ACRONYMS else _wrapped(line.label, 60)


def _line(axes: Axes, line: Line, look: Look) -> Any:
    colour, dashes, marker = look
    if line.style == "guide":
        return axes.plot(line.x, line.y, color="#555555", linewidth=0.8, linestyle="--")[0]
    if line.style == "bars":
        width = 0.9 * np.diff(line.x).min() if len(line.x) > 1 else 0.9
        return axes.bar(line.x, line.y, width=width, color=colour, alpha=0.5)
    if line.style == "points":
        spread = None
        if line.lower is not None and line.upper is not None:
            spread = np.maximum([line.y - line.lower, line.upper - line.y], 0)
        size, alpha = (4.5, 1.0) if len(line.x) < 100 else (2.5, 0.5)
        return axes.errorbar(
            line.x, line.y, spread, fmt=marker, color=colour, markersize=size, alpha=alpha,
            elinewidth=1, capsize=2, zorder=3,
        )  # fmt: skip
    steps = line.style == "steps"
    width = {"simulation": 0.5, "exact": 0.8}.get(line.like or line.label, 1.4)
    (curve,) = axes.plot(
        line.x, line.y, color=colour, linestyle=dashes, linewidth=width,
        drawstyle="steps-post" if steps else "default", zorder=2 + width,
    )  # fmt: skip
    if line.lower is None or line.upper is None:
        return curve
    band = axes.fill_between(
        line.x, line.lower, line.upper, color=colour, alpha=0.35, linewidth=0,
        step="post" if steps else None,
    )  # fmt: skip
    return band, curve


def _scales(axes: Axes, panel: Panel) -> None:
    if panel.xlog:
        axes.set_xscale("log")
    if panel.ylog:
        axes.set_yscale("log")
        if 1e-4 < axes.dataLim.ymin < axes.dataLim.ymax < 300 * axes.dataLim.ymin:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter(NullFormatter())
    elif axes.dataLim.ymin >= 0 and axes.dataLim.ymin < 0.3 * axes.dataLim.ymax:
        axes.set_ylim(bottom=-0.01 * axes.dataLim.ymax)
    if panel.ticks:
        _name_ticks(axes, panel.ticks)
    elif all(line.style in ("line", "steps", "guide") for line in panel.lines):
        axes.margins(x=0)
        span = axes.dataLim.width
        if panel.xlabel == "Time (hours)" and 12 <= span <= 240:
            axes.xaxis.set_major_locator(MultipleLocator(next(
                hours for hours in (3, 6, 12, 24) if span / hours <= 10
            )))  # fmt: skip


def _name_ticks(axes: Axes, names: Sequence[str], room: int = 36) -> None:
    slant: Any = {"rotation": 35, "ha": "right"} if sum(map(len, names)) > room else {}
    axes.set_xticks(range(len(names)), names, **slant, **_PLAIN)


def _diagram(axes: Axes, diagram: Diagram) -> None:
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


def _heat_map(axes: Axes, heat: HeatMap) -> Any:
    low, high = heat.limits or (None, None)
    scale = (LogNorm if heat.log else Normalize)(low, high, clip=True)
    values = heat.values if low is None else np.maximum(heat.values, low)  # Zero has no logarithm.
    image = axes.imshow(values, cmap="YlGnBu", norm=scale, origin="lower", aspect="auto")
    axes.grid(False)
    _name_ticks(axes, heat.columns, room=20)
    axes.set_yticks(range(len(heat.rows)), heat.rows, **_PLAIN)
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
