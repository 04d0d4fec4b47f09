"""Lays a chart's panels out on a new figure, or on the caller's axes."""

import dataclasses
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from PIL import Image

from .._utils.exceptions import InputError
from .._utils.formatting import method_name
from .chart_data import ChartData, Diagram, GivenAxes, HeatMap, Line, Panel
from .panel_plotting import (
    PLAIN,
    Palette,
    draw_diagram,
    draw_heat_map,
    draw_lines,
    draw_strip,
    legend_text,
    wrapped,
)
from .style import fonts_for, styled

_NARROW = 4.2  # Inches.
_STRIP = 0.45  # A strip's height, as a share of its panel's.

Entries = dict[str, list[Any]]  # A legend: the artists that go with each of its texts.


class StyledFigure(Figure):
    """A figure that keeps lossq's style whenever it is drawn, and that a notebook can show."""

    fonts: Sequence[str] = ()

    def draw(self, renderer: Any) -> None:
        with styled(self.fonts):
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        """Until pyplot has been used, a notebook shows an ordinary figure only as text."""
        output = io.BytesIO()
        with styled(self.fonts):
            self.savefig(output, format="png")
        return output.getvalue()


def render(chart: ChartData, formats: Sequence[str]) -> list[bytes]:
    """The chart as files, free of dates so that the same chart gives the same bytes."""
    figure, files = draw(chart), []
    with styled(figure.fonts):
        for kind in formats:
            output = io.BytesIO()
            stamps = {"CreationDate": None} if kind == "pdf" else {}
            figure.savefig(output, format=kind, dpi=200, metadata=stamps)
            figure.set_layout_engine("none")  # Laid out once, for all formats.
            files.append(output.getvalue())
    return files


def render_narrow(chart: ChartData) -> bytes:
    """The chart as a PNG file whose text can be read on a screen of 390 pixels."""
    figure = draw(chart, narrow=True)
    canvas, output = FigureCanvasAgg(figure), io.BytesIO()
    figure.set_dpi(170)
    canvas.draw()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    picture = picture.quantize(method=Image.Quantize.FASTOCTREE)  # A third of the size.
    # The palette averages white with the palest greys, which would tint the background.
    picture.putpalette([255 if level > 250 else level for level in picture.getpalette() or ()])
    picture.save(output, "png")
    return output.getvalue()


def draw(chart: ChartData, narrow: bool = False) -> StyledFigure:
    """The chart as a figure with one legend below its panels; if `narrow`, in one column."""
    columns = 1 if narrow else min(chart.columns, len(chart.panels))
    rows = -(-len(chart.panels) // columns)
    strips = {i: p for i, p in enumerate(chart.panels) if isinstance(p, Panel) and p.strip}
    heights = [1, _STRIP] if strips else [1]
    height = 0.8 + rows * ((3.2 if len(chart.panels) == 1 else 2.4) + 0.7 * bool(strips))
    width, letters = (_NARROW, 42) if narrow else (max(8, 3.2 * columns), 90)
    with styled(fonts := fonts_for(chart)):
        figure = StyledFigure(figsize=(width, height + 0.5 * narrow), layout="constrained")
        figure.fonts = fonts
        title = wrapped(chart.title, letters)
        figure.suptitle(title, x=0.01, ha="left", fontweight="bold", **PLAIN)
        grid = figure.add_gridspec(rows * len(heights), columns, height_ratios=heights * rows)
        places = [(i // columns * len(heights), i % columns) for i in range(len(chart.panels))]
        axes = [figure.add_subplot(grid[place]) for place in places]
        palette = Palette(_lines(chart.panels))
        legends = _draw_panels(
            chart.panels, axes, palette, 46 if narrow else max(100 // columns, 36)
        )
        for index, panel in strips.items():
            above, (row, column) = axes[index], places[index]
            below = figure.add_subplot(grid[row + 1, column], sharex=above)
            legends.append(draw_strip(below, panel, palette))
            below.set_xlabel(panel.xlabel, **PLAIN)
            above.set_xlabel("")
            above.tick_params(labelbottom=False)
        if strips:
            figure.align_ylabels()
        if legend := {text: artists for one in legends for text, artists in one.items()}:
            _legend_below(figure, legend)
    return figure


def draw_on(chart: ChartData, given: GivenAxes) -> Figure:
    """The chart on the caller's axes and in the caller's style, with a legend on each."""
    axes = list(np.ravel(np.array(given, dtype=object)))
    if not axes or not all(isinstance(one, Axes) for one in axes):
        raise InputError(
            f"ax must be Matplotlib axes, or a list or array of them, not {type(given).__name__}"
        )
    panels = chart.panels
    if len(axes) == 1 < len(panels) and (together := _on_one_panel(chart)):
        panels = [together]
    if len(axes) < len(panels):
        raise InputError(
            f"this chart has {len(panels)} panels, so ax must hold {len(panels)} axes, "
            f"not {len(axes)}"
        )
    axes = axes[: len(panels)]
    in_use = [line.get_color() for one in axes for line in one.lines]
    in_use += [to_hex(bar.get_facecolor()).upper() for one in axes for bar in one.patches]
    legends = _draw_panels(panels, axes, Palette(_lines(panels), in_use), title_width=60)
    for one, legend in zip(axes, legends, strict=True):
        for text, artists in legend.items():  # So that the caller's own legend() finds them too.
            artists[-1].set_label(_listable(text))
        if one.get_legend_handles_labels()[0]:
            _keep_plain(one.legend())
    return axes[0].figure.figure  # The whole figure, even from a subfigure.


def _on_one_panel(chart: ChartData) -> Panel | None:
    """All the panels' lines, named after their panels; None if they show different quantities."""
    panels = [panel for panel in chart.panels if isinstance(panel, Panel)]
    scales = {(p.xlabel, p.ylabel, p.xlog, p.ylog, tuple(p.ticks)) for p in panels}
    if len(panels) < len(chart.panels) or len(scales) > 1:
        return None
    lines = []
    for panel in panels:
        for line in panel.lines:
            if line.style != "guide" and line.in_legend:
                words = f"{panel.heading or panel.title}: {legend_text(line)}"
                line = dataclasses.replace(line, label=words, legend=words, like=None)
            lines.append(line)
    return dataclasses.replace(panels[0], title=chart.title, heading="", lines=lines)


def _draw_panels(
    panels: Sequence[Panel | HeatMap | Diagram],
    places: Sequence[Axes],
    palette: Palette,
    title_width: int,
) -> list[Entries]:
    """Draw each panel on its axes, and return each one's legend."""
    legends: list[Entries] = []
    scales: dict[tuple[Any, ...], list[Any]] = {}  # Heat maps on one scale share its bar.
    for index, (panel, axes) in enumerate(zip(panels, places, strict=True)):
        title, legend = panel.title, {}
        if isinstance(panel, Diagram):
            draw_diagram(axes, panel)
        else:
            axes.set_xlabel(panel.xlabel, **PLAIN)
            axes.set_ylabel(panel.ylabel, **PLAIN)
            if isinstance(panel, HeatMap):
                title, scale = method_name(title), (panel.label, panel.limits or index, panel.log)
                scales.setdefault(scale, []).append(draw_heat_map(axes, panel))
            else:
                title, legend = panel.heading or title, draw_lines(axes, panel, palette)
        if not axes.get_title():
            axes.set_title(wrapped(title, title_width), **PLAIN)
        legends.append(legend)
    for (quantity, *_), images in scales.items():
        bar = images[0].figure.colorbar(images[0], ax=[image.axes for image in images], pad=0.02)
        bar.set_label(quantity, **PLAIN)
        bar.minorticks_off()
    return legends


def _lines(panels: Sequence[Panel | HeatMap | Diagram]) -> list[Line]:
    return [line for panel in panels if isinstance(panel, Panel) for line in panel.lines]


def _legend_below(figure: Figure, legend: Entries) -> None:
    """In the fewest rows that fit across the figure."""
    handles: list[Any] = [tuple(artists) for artists in legend.values()]
    texts = [_listable(text) for text in legend]
    for columns in sorted({-(-len(legend) // rows) for rows in range(1, len(legend) + 1)})[::-1]:
        box = figure.legend(
            handles, texts, loc="outside lower center", ncols=columns, handlelength=3
        )
        _keep_plain(box)
        if columns == 1 or box.get_window_extent().width <= 0.98 * figure.bbox.width:
            return
        box.remove()


def _listable(text: str) -> str:
    """Matplotlib leaves a label that starts with "_" out of a legend; a zero-width space helps."""
    return "\u200b" + text if text.startswith("_") else text


def _keep_plain(legend: Legend) -> None:
    for text in legend.get_texts():
        text.set_parse_math(False)
