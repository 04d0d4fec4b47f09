"""`figures` and `audit`, with few replications."""

import dataclasses

import numpy as np
import pytest

from lossq import experiments, sim
from lossq.experiments import Claim, Finding, Lab, Outcome, Source
from lossq.experiments.sources import izady_cases, izady_checks
from lossq.sim import processes


@pytest.fixture(scope="module")
def lab():
    return Lab(replications=3, jobs=1)


@pytest.fixture(scope="module")
def figures(lab):
    return {
        exhibit.name: exhibit
        for exhibit in experiments.figures(["izady-worthington"], lab).exhibits
    }


def test_all_nine_figures_are_made_and_every_case_is_cross_checked(figures, lab):
    assert {f"figure-{n}" for n in range(1, 10)} <= set(figures)
    assert lab.shared == [3] * 16
    assert figures["figure-1"].render("pdf")[0].startswith(b"%PDF")


@pytest.mark.parametrize(
    ("number", "panels", "curves"),
    [
        (2, 2, {"exact"}),
        (3, 4, {"exact", "mol"}),
        (4, 4, {"exact", "mol"}),
        (5, 4, {"mol"}),
        (8, 2, set()),
        (9, 6, set()),
    ],
)
def test_every_blocking_panel_has_the_band_with_fpa_over_it(figures, number, panels, curves):
    chart = figures[f"figure-{number}"]
    assert len(chart.panels) == panels
    for panel in chart.panels:
        assert {line.label for line in panel.lines} == {"simulation", "fpa"} | curves
        assert panel.lines[0].upper is not None


def test_the_error_table_has_every_case(figures):
    frame = figures["errors"].frame
    assert (len(frame), (frame["servers"] > 1).sum()) == (48, 24)


def test_a_difference_between_the_engines_stops_the_run(monkeypatch):
    start = processes.Customers.start
    monkeypatch.setattr(
        processes.Customers, "start", lambda self, _, *times: start(self, 1, *times)
    )
    lab = Lab(replications=1, jobs=1)
    with pytest.raises(sim.EngineMismatchError), lab.cross_checking():
        lab.simulate(izady_cases.queue("Erlang-2", 50), 10)


def test_verdicts_are_computed(figures, lab):
    assert izady_checks.single_server(lab).outcome == Outcome.REPRODUCED
    assert izady_checks.ks_worst(lab).outcome == Outcome.REPRODUCED
    residual = izady_checks.residual_size(lab)
    assert residual.outcome == Outcome.NOT_REPRODUCED
    assert "0.004, 0.013, 0.029, 0.043" in residual.ours


def test_too_few_replications_decide_nothing(lab):
    assert izady_checks.network(lab).outcome == Outcome.NOT_CHECKABLE
    assert izady_checks.station_six(lab).outcome == Outcome.NOT_CHECKABLE


def test_another_papers_claims_are_data_and_a_function(lab):
    def check(lab):
        peak = np.max(lab.solve(izady_cases.queue("exponential", 100), "fpa").blocking())
        return Finding(f"{peak:.2f}", "", Outcome.of([peak < 0.1]))

    claim = Claim("Blocking stays low.", "Page 1", "0.1", "The peak is under 0.1.", check)
    source = Source("mine", "An example (2026).", [claim, dataclasses.replace(claim, timed=True)])
    report = experiments.audit([source], lab)
    assert "2 not reproduced" in report.verdict
    assert list(report.data()) == ["mine.csv"]
