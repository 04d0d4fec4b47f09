"""What a chart holds: panels, lines, heat maps and diagrams."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from .._utils.typing import Array

if TYPE_CHECKING:
    import matplotlib.axes

GivenAxes: TypeAlias = "matplotlib.axes.Axes | Iterable[Any] | None"
"""Where to draw: one Matplotlib axes, a list or array of them, or None for a new figure."""


@dataclass(frozen=True, eq=False)
class Line:
    """A series, with a band (or error bars, for points and bars) if `lower` and `upper` are given.

    A label keeps its colour and dashes throughout a chart, and a method's name everywhere.
    `like` borrows those of another label.
    The label names the series in the chart's data; `legend`, if given, names it for the reader.
    A `thin` line is secondary to another of the same colour and dashes.
    """

    label: str
    x: Array
    y: Array
    lower: Array | None = None
    upper: Array | None = None
    style: Literal["line", "steps", "points", "bars", "guide"] = "line"
    like: str | None = None
    legend: str = ""
    thin: bool = False
    in_legend: bool = True


@dataclass(frozen=True, eq=False)
class Panel:
    """Lines on one pair of axes.

    The attributes from `heading` on change the picture only, and never the chart's data.

    Attributes
    ----------
    ticks
        Names for the positions 0, 1, … along x.
    heading
        What the reader sees in place of `title`, which names the panel in the data.
    verbatim
        The ticks are the user's own names, so none is taken for a method and spelled out.
    strip
        The label of a line. Its difference from the first line is drawn in a strip under the
        panel, with the first line's band about zero.
    levels
        Horizontal lines, by their words in the legend. The caption should state the values.
    scaled_from
        The scales fit the values from this x on. Earlier peaks that leave them are given in words.
    percent
        The values are shares, and the y axis shows them as percentages.
    whole_x
        The x axis counts something, so its ticks are whole numbers.
    """

    title: str
    xlabel: str
    ylabel: str
    lines: Sequence[Line]
    xlog: bool = False
    ylog: bool = False
    ticks: Sequence[str] = ()
    heading: str = ""
    verbatim: bool = False
    strip: str | None = None
    levels: Mapping[str, float] = field(default_factory=dict)
    scaled_from: float | None = None
    percent: bool = False
    whole_x: bool = False

    def difference(self) -> Line:
        """The `strip`: a line minus the first, which leaves its band where that line does."""
        first = self.lines[0]
        line = next(line for line in self.lines if line.label == self.strip)
        lower, upper = (
            None if edge is None else edge - first.y for edge in (first.lower, first.upper)
        )
        return Line(line.label, first.x, line.y - first.y, lower, upper, like=line.like)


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
class ChartData:
    """A figure. `name` is its path in an output folder, without an extension.

    A `timed` chart draws run times, so a rerun is not expected to match it.
    """

    name: str
    title: str
    panels: Sequence[Panel | HeatMap | Diagram]
    caption: str = ""
    columns: int = 2
    timed: bool = False
