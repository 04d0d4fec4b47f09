"""When blocking is an average over a window rather than weighted, and where the windows lie."""

import numpy as np
import pytest
from pytest import approx

from lossq import model, sim
from lossq.sim.statistics.hazards import tabulate
from lossq.sim.statistics.windows import window_edges


def window_of(scenario, name="second"):
    return sim.simulate(scenario, 2, jobs=1).details["windows"].get(name)


def tandem(stay, rate=1, step=6):
    classes = {
        "first": model.CustomerClass(
            arrivals=rate, service=stay, needs={"a": 1}, next={"second": 1}
        ),
        "second": model.CustomerClass(service=model.Exponential(30), needs={"b": 1}),
    }
    pools = dict.fromkeys("ab", model.Pool(3))
    return model.Scenario(pools=pools, classes=classes, horizon=24, step=step)


@pytest.mark.parametrize(
    ("scenario", "width"),
    [
        (tandem(model.Deterministic(12), step=1), 1),
        (tandem(model.Deterministic(12)), 2),
        (tandem(model.Deterministic(60)), 5),
        (tandem(model.Deterministic(12), model.Sinusoid(1, 0.5, 24)), 0.5),
    ],
)
def test_a_window_is_the_least_of_the_step_a_sixth_of_a_stay_and_a_48th_of_a_period(
    scenario, width
):
    assert window_of(scenario) == approx(width)


@pytest.mark.parametrize(("step", "width"), [(6, 3), (2, 2)])
def test_the_window_of_regular_arrivals_holds_a_whole_gap_if_the_step_allows(step, width):
    regular = model.Renewal(model.Deterministic(3))
    queue = model.loss_queue(regular, model.Exponential(1), 1, horizon=24, step=step)
    assert window_of(queue, "customers") == approx(width)


def test_windows_cross_neither_each_other_nor_a_jump():
    times, jumps = np.array([0, 100, 200, 240, 400]), np.array([90, 410, 1000])
    expected = [[0, 1], [90, 130], [170, 220], [220, 270], [370, 410]]
    assert window_edges(times, 60, jumps).tolist() == expected


@pytest.mark.parametrize(
    ("stay", "usable"),
    [
        (model.Gamma(1, 0.4), True),
        (model.Lognormal(1, 2), True),
        (model.Gamma(1, 1.5), False),  # Its hazard rate is infinite at 0.
        (model.Deterministic(1), False),
    ],
)
def test_weights_take_the_place_of_windows_if_the_hazard_rate_upstream_is_bounded(stay, usable):
    assert (window_of(tandem(stay)) is None) == usable


@pytest.mark.parametrize(("deviation", "usable"), [(0.05, True), (0.02, False)])
def test_a_hazard_rate_over_200_times_the_mean_rate_is_not_used(deviation, usable):
    # A nearly normal law has a hazard rate of about 6/σ at its quantile of 1 − 10⁻⁹.
    assert (tabulate(model.Lognormal(1, deviation**2), 24) is not None) == usable
