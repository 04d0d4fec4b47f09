"""A chart looks the same for everyone, shows in a notebook, and keeps its user's names."""

import dataclasses
import io

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from lossq import analytic, model
from lossq.reports import style
from lossq.reports.result_charts import chart

RESULT = analytic.solve(model.loss_queue(2, model.Exponential(1), 3, horizon=4, step=1), "psa")
DARK = {
    "axes.facecolor": "black",
    "figure.facecolor": "black",
    "savefig.facecolor": "black",
    "text.color": "white",
    "xtick.color": "white",
    "font.family": "serif",
    "lines.marker": "o",
    "savefig.bbox": "tight",
}


def test_the_users_settings_change_no_picture():
    def pictures():
        drawn = chart([RESULT])
        return [*drawn.render("png", "pdf"), drawn.render_narrow(), RESULT.plot()._repr_png_()]

    usual = pictures()
    with matplotlib.rc_context(DARK):
        assert pictures() == usual
        assert matplotlib.rcParams["text.color"] == "white"


def test_a_notebook_is_given_a_picture_without_pyplot():
    picture = Image.open(io.BytesIO(RESULT.plot()._repr_png_())).convert("L")
    assert np.ptp(np.asarray(picture)) > 200


def test_a_name_that_starts_with_an_underscore_is_in_the_legend_and_the_data():
    hidden = dataclasses.replace(RESULT, method="_hidden")
    drawn, axes = chart([RESULT, hidden]), Figure().subplots()
    drawn.draw(axes)
    for legend in (drawn.draw().legends[0], axes.get_legend()):
        assert [text.get_text().strip("\u200b") for text in legend.get_texts()] == [
            "PSA",
            "_hidden",
        ]
    assert set(drawn.to_frame()["series"]) == {"psa", "_hidden"}


@pytest.fixture
def bundled_fonts(monkeypatch):
    """Only the fonts that come with Matplotlib, so that every machine has the same."""
    manager, folder = style.font_manager.fontManager, matplotlib.get_data_path()
    monkeypatch.setattr(manager, "ttflist", [f for f in manager.ttflist if folder in f.fname])
    monkeypatch.setattr(style, "_reported", set())
    style._covering.cache_clear()
    yield
    style._covering.cache_clear()


def test_characters_that_no_font_has_are_warned_of_once(bundled_fonts, caplog):
    for _ in range(2):
        RESULT.plot(label="病房 β")
    (record,) = caplog.records
    assert "no font with 房 病, so the charts show boxes" in record.getMessage()


def test_another_font_supplies_what_the_usual_one_lacks(bundled_fonts, caplog):
    assert RESULT.plot(label="β").fonts == ["DejaVu Sans"]
    usual, other = RESULT.plot(label="\N{MATHEMATICAL ITALIC SMALL X}").fonts
    assert usual == "DejaVu Sans" != other and not caplog.records
