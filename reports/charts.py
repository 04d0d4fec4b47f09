"""Charts that draw themselves and give their numbers."""

import base64
import html
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .chart_data import Box, ChartData, Diagram, GivenAxes, HeatMap, Line, Panel

if TYPE_CHECKING:
    import matplotlib.figure
    import pandas

__all__ = ["Box", "Chart", "Diagram", "GivenAxes", "HeatMap", "Line", "Panel"]


@dataclass(frozen=True, eq=False)
class Chart(ChartData):
    """A figure, with the fields of `ChartData`."""

    def draw(self, ax: GivenAxes = None) -> "matplotlib.figure.Figure":
        """Draw the chart, and return the Matplotlib figure that holds it.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or iterable of them, optional
            Axes to draw on, one for each panel. A single axes takes all the panels, if they show
            the same quantities. What is there already stays, and the figure's layout and title
            are left alone, so there are no strips. By default, a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        Raises
        ------
        InputError
            If `ax` is not Matplotlib axes, or there are too few of them.
        """
        from .plotting import draw, draw_on

        return draw(self) if ax is None else draw_on(self, ax)

    def render(self, *formats: str) -> list[bytes]:
        """The chart as files of the given formats, "png" or "pdf"."""
        from .plotting import render

        return render(self, formats)

    def render_narrow(self) -> bytes:
        """The chart as a PNG file for a phone's screen, with its panels in one column."""
        from .plotting import render_narrow

        return render_narrow(self)

    def to_html(self, png: bytes | None = None) -> str:
        """An image element that holds the picture itself."""
        data = base64.b64encode(png or self.render("png")[0]).decode()
        source = f"data:image/png;base64,{data}"
        return f'<img alt="{html.escape(self.title)}" style="max-width:100%" src="{source}">'

    def to_frame(self) -> "pandas.DataFrame":
        """The numbers of every series: panel, series, x, value, lower, upper."""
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
                    {"panel": panel.title, "series": line.label, "x": x}
                    | {"value": line.y}
                    | {key: np.nan if edge is None else edge for key, edge in band.items()}
                )
        return pandas.concat([pandas.DataFrame(part) for part in parts], ignore_index=True)

    def _repr_html_(self) -> str:
        return self.to_html()
