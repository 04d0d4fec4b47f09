"""What a chart or a description leaves out, it says; a damaged manifest is refused."""

import numpy as np
import pytest
from expected_errors import refusal

from lossq import analytic, experiments
from lossq import model as m
from lossq.reports import plotting, result_charts
from lossq.reports.charts import Chart, Line, Panel

ONE = m.Exponential(1)
HOURS = list(range(24))


def ward(servers=4, **rules):
    patients = m.CustomerClass(**{"arrivals": 3, "service": ONE} | rules)
    return m.Scenario(pools={"beds": servers}, classes={"patients": patients}, horizon=24)


DESCRIPTIONS = {
    "48 at 24 times, every day": ward(arrivals=m.Scheduled(HOURS, 2, period=24)),
    "2 at time 1.5": ward(arrivals=m.Scheduled([1.5], 2)),
    "in 24 bands with means from 1 to 24": ward(
        service=m.ByArrival(HOURS, [m.Exponential(1 + hour) for hour in HOURS], period=24)
    ),
    "10 to 33 beds by shift": ward(m.Steps(HOURS, [10 + hour for hour in HOURS], period=24)),
}


@pytest.mark.parametrize("words", DESCRIPTIONS)
def test_a_description_sums_up_what_it_cannot_list(words):
    assert words in str(DESCRIPTIONS[words])


def test_of_many_classes_those_with_the_most_blocking_are_drawn():
    classes = {
        f"needs {count}": m.CustomerClass(arrivals=0.1, service=ONE, needs={"beds": count})
        for count in range(1, 15)
    }
    result = analytic.solve(
        m.Scenario(pools={"beds": 30}, classes=classes, horizon=2, step=1), "psa"
    )
    chart = result_charts.chart([result])
    assert chart.caption == "The 12 of 14 with the highest peaks."
    assert [panel.title for panel in chart.panels] == [f"needs {n}" for n in range(14, 2, -1)]


def test_a_steady_state_has_no_curve_over_time():
    with refusal("a steady-state result has no curve over time to draw"):
        result_charts.panel([analytic.solve(ward(), steady=True)], "blocking")


@pytest.mark.parametrize(
    ("early", "remarks"), [(0.5, ["Off the scale before t = 2: 0 to 0.5"]), (0.01, [])]
)
def test_early_differences_that_would_dwarf_the_rest_are_stated_instead(early, remarks):
    times, truth = np.arange(4.0), np.full(4, 0.2)
    lines = [
        Line("exact", times, truth),
        Line("fpa", times, truth + np.array([0, early, 0.01, 0.01])),
    ]
    panel = Panel("Ward", "Time", "Blocking", lines, strip="fpa", scaled_from=2)
    figure = plotting.draw(Chart("ward", "Ward", [panel]))
    (strip,) = (axes for axes in figure.axes if axes.get_ylabel() == "Difference")
    assert [text.get_text() for text in strip.texts] == remarks


def test_a_manifest_that_was_cut_short_is_refused(tmp_path):
    (tmp_path / "manifest.json").write_text('{"format": 1, "comm')
    with refusal("manifest.json: is not valid JSON"):
        experiments.verify(tmp_path)


def test_a_folder_in_the_place_of_the_manifest_is_refused(tmp_path):
    (tmp_path / "manifest.json").mkdir()
    with refusal("manifest.json: is not an ordinary file"):
        experiments.verify(tmp_path)
