"""Charts as data. `drawing` turns them into pictures."""

import base64
import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .value import Array

if TYPE_CHECKING:
    import matplotlib.figure
    import pandas


@dataclass(frozen=True, eq=False)
class Line:
    """A series, with a band (or error bars, for points) if `lower` and `upper` are given.

    A label keeps its colour and dashes throughout a chart, and a method's name everywhere.
    `like` borrows those of another label; a label that starts with "_" stays out of the legend.
    """

    label: str
    x: Array
    y: Array
    lower: Array | None = None
    upper: Array | None = None
    style: Literal["line", "steps", "points", "bars", "guide"] = "line"
    like: str | None = None


@dataclass(frozen=True, eq=False)
class Panel:
    """Lines on one pair of axes. `ticks` names the positions 0, 1, … along x."""

    title: str
    xlabel: str
    ylabel: str
    lines: Sequence[Line]
    xlog: bool = False
    ylog: bool = False
    ticks: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class HeatMap:
    """`values[row, column]` as colours; NaN is blank, and `marked` cells are hatched."""

    title: str
    xlabel: str
    ylabel: str
    columns: Sequence[str]
    rows: Sequence[str]
    values: Array
    label: str
    limits: tuple[float, float] | None = None
    log: bool = False
    marked: Array | None = None


@dataclass(frozen=True)
class Box:
    """Words at a place in the unit square."""

    text: str
    x: float
    y: float
    framed: bool = True


@dataclass(frozen=True, eq=False)
class Diagram:
    """Boxes, and labelled arrows between them by their positions in the list."""

    title: str
    boxes: Sequence[Box]
    arrows: Sequence[tuple[int, int, str]]


@dataclass(frozen=True, eq=False)
class Chart:
    """A figure. `name` is its path in an output folder, without an ending.

    A `timed` chart draws run times, so a rerun is not expected to match it.
    """

    name: str
    title: str
    panels: Sequence[Panel | HeatMap | Diagram]
    caption: str = ""
    columns: int = 2
    timed: bool = False

    def draw(self) -> "matplotlib.figure.Figure":
        """The chart as a Matplotlib figure."""
        from .drawing import draw

        return draw(self)

    def render(self, *formats: str) -> list[bytes]:
        """The chart as files of the given formats, "png" or "pdf"."""
        from .drawing import render

        return render(self, formats)

    def to_html(self, png: bytes | None = None) -> str:
        """An image element that holds the picture itself."""
        data = base64.b64encode(png or self.render("png")[0]).decode()
        source = f"data:image/png;base64,{data}"
        return f'<img alt="{html.escape(self.title)}" style="max-width:100%" src="{source}">'

    def to_frame(self) -> "pandas.DataFrame":
        """Every number that is drawn: panel, series, x, value, lower, upper."""
        import pandas

        parts: list[dict[str, Any]] = []
        for panel in self.panels:
            if isinstance(panel, HeatMap):
                series = [
                    Line(row, np.array(panel.columns), values)
                    for row, values in zip(panel.rows, panel.values, strict=True)
                ]
            else:
                series = list(panel.lines) if isinstance(panel, Panel) else []
            for line in series:
                named = isinstance(panel, Panel) and panel.ticks
                x = np.array(named)[np.rint(line.x).astype(int)] if named else line.x
                band = {"lower": line.lower, "upper": line.upper}
                parts.append(
                    {"panel": panel.title, "series": line.label.lstrip("_"), "x": x}
                    | {"value": line.y}
                    | {key: np.nan if edge is None else edge for key, edge in band.items()}
                )
        return pandas.concat([pandas.DataFrame(part) for part in parts], ignore_index=True)

    def _repr_html_(self) -> str:
        return self.to_html()
