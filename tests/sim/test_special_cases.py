"""The compiled engine's special cases give the sums that its general loop gives."""

import numpy as np
import pytest

from lossq import model as m
from lossq import sim
from lossq.sim import replications
from lossq.sim.compiled import loss_network, single_pool
from lossq.sim.plan import COUNTS, make_plan
from lossq.sim.statistics.tally import Tally, empty_sums

ONE = m.Exponential(1)
# Multiples of a half, so that events often fall on one instant.
REGULAR = [m.Deterministic(0.5), m.Deterministic(1), m.Empirical([0, 0.5, 1, 2.5])]
SMOOTH = [m.Exponential(0.7), m.Exponential(1e-4), m.Lognormal(1, 3), m.Erlang(30, 3)]
RATES = [0, 3, 90, m.Sinusoid(400, 400, 5), m.Steps([0, 3, 3.001], [1, 3e5, 1])]


def random_network(seed, routed):
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    regular = seed % 2
    pools = {name: pick([0, 1, 5, 40, 700]) for name in "pqr"[: pick([1, 2, 3]) if routed else 1]}
    names = "abcd"[: pick([1, 2, 3, 4])]
    classes = {
        name: m.CustomerClass(
            arrivals=m.Renewal(pick([*REGULAR, m.Deterministic(0.01)])) if regular else pick(RATES),
            service=pick(REGULAR if regular else SMOOTH),
            needs={pick(list(pools)): pick([1, 1, 2])},
            next={to: 0.9 / len(names) for to in names if routed and rng.random() < 0.6},
            keep_free=pick([0, 0, 2]),
        )
        for name in names
    }
    return m.Scenario(pools=pools, classes=classes, horizon=10, step=pick([0.05, 0.5, 10]))


def general(plan, seed, count):
    sums, classes = empty_sums(plan), len(plan.needs)
    totals = np.zeros((count, COUNTS * classes + len(plan.rows)), np.int64)
    replications.run_compiled(plan, seed, 0, sums, totals)
    return Tally.of(sums, totals, classes)


def special(plan, seed, count, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(replications, "run_compiled")
        return replications.run_batch(plan, "compiled", seed, 0, count)


@pytest.mark.parametrize("routed", [False, True])
def test_random_loss_systems_give_the_same_sums(routed, monkeypatch):
    weighted = 0
    for seed in range(120):
        scenario = random_network(seed, routed)
        # Regular times have no hazard rates, so only a run without blocking curves is special.
        plan = make_plan(scenario, 2.0 * (seed % 3 == 0), scenario.times if seed % 2 else None)
        assert (loss_network if routed else single_pool).applies(plan), seed
        assert special(plan, seed, 3, monkeypatch).differences(general(plan, seed, 3)) == [], seed
        weighted += bool(plan.increments)
    assert (weighted > 40) == routed


@pytest.mark.parametrize("routes", [{}, {"calls": 0.5}])
def test_blocking_that_is_counted_over_windows_is_left_to_the_general_loop(routes):
    calls = m.CustomerClass(arrivals=m.Renewal(m.Deterministic(0.4)), service=ONE, next=routes)
    scenario = m.Scenario(pools={"p": 2}, classes={"calls": calls}, horizon=4, step=1)
    sim.cross_check(scenario, 20, jobs=1)


def test_the_engines_agree_on_a_network():
    plan = make_plan(m.example("network"))
    assert loss_network.applies(plan)
    sim.cross_check(m.example("network"), 2, jobs=1)


def test_events_too_crowded_for_the_calendar_go_to_the_general_loop(monkeypatch):
    burst = m.Steps([0, 3, 3 + 1e-13], [1, 2e17, 1])  # Thousands arrive within one tick.
    calls = m.CustomerClass(arrivals=burst, service=ONE, next={"calls": 0.5})
    scenario = m.Scenario(pools={"p": 9}, classes={"calls": calls}, horizon=10)
    plan = make_plan(scenario, times=scenario.times)
    assert loss_network.applies(plan)
    with pytest.raises(NameError, match="run_compiled"):
        special(plan, 0, 2, monkeypatch)
    assert replications.run_batch(plan, "compiled", 0, 0, 2).differences(general(plan, 0, 2)) == []


def test_a_network_that_nobody_leaves_stops_at_the_limit(monkeypatch):
    monkeypatch.setenv("LOSSQ_MAX_EVENTS", "20000")
    again = m.CustomerClass(arrivals=1, service=m.Exponential(1e-6), next={"again": 1})
    scenario = m.Scenario(pools={"p": 2}, classes={"again": again}, horizon=10)
    assert loss_network.applies(make_plan(scenario))
    with pytest.raises(m.LimitError, match="was stopped"):
        sim.simulate(scenario, 2, jobs=1)
