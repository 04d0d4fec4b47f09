"""Where the experiments look, and how much they simulate, when they choose for themselves."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from lossq import experiments, model
from lossq.experiments.automatic import run as automatic
from lossq.experiments.planning.runs import finely
from lossq.experiments.sizing import simulating

STAY = model.Exponential(1)


@pytest.mark.parametrize(
    ("rate", "horizon", "step", "finer"),
    [
        (1, 10, 2, 0.05),
        (1, 10, 0.12, 0.04),
        (1, 10, 0.01, 0.01),
        (model.Sinusoid(1, 0.5, 24), 240, 1, 0.25),
        (model.Sinusoid(1, 0.5, 1), 1000, 1, 0.05),  # But no more than 20,000 in all.
    ],
)
def test_a_step_is_cut_evenly_to_give_200_times_and_96_in_a_period(rate, horizon, step, finer):
    scenario = model.loss_queue(rate, STAY, 1, horizon=horizon, step=step)
    assert finely(scenario).spacing == approx(finer)


def samples_of(module, monkeypatch):
    """The scenario and the replications of each simulation that a module goes on to ask for."""
    asked, sample = [], module.sample

    def noting(scenario, replications, **options):
        asked.append((scenario, replications))
        return sample(scenario, replications, **options)

    monkeypatch.setattr(module, "sample", noting)
    return asked


def test_a_design_whose_peak_the_reported_times_show_is_simulated_once(monkeypatch):
    asked = samples_of(simulating, monkeypatch)
    ward = model.loss_queue(3, STAY, 3, horizon=4)
    experiments.size(ward, 0.2, method="mdr", replications=100, jobs=1)
    over_the_horizon = [
        scenario.pools["servers"].servers for scenario, _ in asked if scenario.end == 4
    ]
    assert len(over_the_horizon) == len(set(over_the_horizon)) > 1


def test_simulation_alone_finds_a_rush_between_the_reported_times():
    # By Erlang B, 4 erlangs lose 0.199 on 5 servers, 0.117 on 6 and 0.063 on 7.
    rush = model.Steps([0, 100.2, 100.8], [0, 80, 0])
    ward = model.loss_queue(rush, model.Exponential(0.05), 1, horizon=200, step=1)
    sizing = experiments.size(ward, 0.16, method="simulation", replications=4000, jobs=1)
    assert sizing.servers == {"servers": 6}


@pytest.mark.parametrize(("needed", "pilots"), [(5000, [200]), (10_000, [200, 1000])])
def test_the_pilot_run_of_auto_is_at_least_a_fiftieth_of_the_run(monkeypatch, needed, pilots):
    asked = samples_of(automatic, monkeypatch)
    # The server is busy about half the time, and four times share the level.
    customers = model.CustomerClass(arrivals=1, service=STAY, busyness=model.Busyness(0.01, 1))
    queue = model.Scenario(
        pools={"desk": model.Pool(1)}, classes={"callers": customers}, horizon=12, step=3
    )
    tolerance = stats.norm.isf(0.05 / 2 / 4) * np.sqrt(0.25 / needed)
    result = experiments.auto(queue, tolerance, jobs=1)
    assert [replications for _, replications in asked] == pilots
    assert 1 < result.details["replications"] / needed < 1.6
