"""The offered load behind rare blocking, against the closed forms of infinite-server queues."""

import numpy as np
import pytest
from pytest import approx

from lossq import model
from lossq.sim.rare.offered_load import offered_load

STAY = model.Exponential(1)
WAVE = model.Sinusoid(4, 2, 8)
OMEGA = 2 * np.pi / 8


def periodic_load(t):
    """The periodic solution of m′ = 4 + 2 sin ωt − m."""
    return 4 + 2 * (np.sin(OMEGA * t) - OMEGA * np.cos(OMEGA * t)) / (1 + OMEGA**2)


def queue(rate, stay):
    return model.loss_queue(rate, stay, 50, horizon=8, step=1)


TANDEM = model.Scenario(
    pools=dict.fromkeys("ab", model.Pool(50)),
    classes={
        "first": model.CustomerClass(arrivals=4, service=STAY, needs={"a": 1}, next={"next": 0.5}),
        "next": model.CustomerClass(service=STAY, needs={"b": 1}),
    },
    horizon=8,
    step=1,
)
CASES = {
    "constant rate": (queue(4, STAY), None, lambda t: 4 * (1 - np.exp(-t))),
    "fixed stays": (queue(4, model.Deterministic(2.5)), None, lambda t: 4 * np.minimum(t, 2.5)),
    "periodic": (queue(WAVE, STAY), 8, periodic_load),
    "wave": (queue(WAVE, STAY), None, lambda t: periodic_load(t) - periodic_load(0) * np.exp(-t)),
    "downstream": (TANDEM, None, lambda t: 2 * (1 - (1 + t) * np.exp(-t))),
}


@pytest.mark.parametrize(("scenario", "cycle", "truth"), CASES.values(), ids=CASES)
def test_the_load_is_within_its_stated_error_which_is_small(scenario, cycle, truth):
    load = offered_load(scenario, cycle, scenario.times)
    times = np.append(scenario.times, [0.3141, 2.7182, 7.7777])
    errors = load.error_at(times)[:, -1]
    assert (np.abs(load.at(times)[:, -1] - truth(times)) <= errors + 1e-12).all()
    assert errors.max() < 1e-5 * truth(times).max()


def test_a_smooth_load_needs_only_a_few_thousand_cells():
    # With an error of order h², h = 0.003 gives the five digits that are wanted.
    scenario = queue(WAVE, STAY)
    assert offered_load(scenario, None, scenario.times).width > 0.003 / 4


def test_the_arrivals_downstream_are_the_departures_upstream_that_are_routed():
    load, times = offered_load(TANDEM, None, TANDEM.times), TANDEM.times[1:]
    routed = 2 * (times - 1 + np.exp(-times))
    assert load.arrivals_by(times) == approx(np.column_stack([4 * times, routed]), rel=1e-4)
    assert load.rate_before(times)[:, 1] == approx(2 * (1 - np.exp(-times)), abs=load.width)


def test_the_highest_load_in_an_interval_may_be_inside_it_or_at_either_end():
    scenario, edges = queue(WAVE, STAY), np.array([0, 1.7, 4.1, 6.3, 8])
    within = np.linspace(edges[:-1], edges[1:], 2001)
    load = offered_load(scenario, 8, scenario.times)
    assert load.highest(edges)[:, 0] == approx(
        periodic_load(within).max(axis=0), abs=2 * load.width
    )
