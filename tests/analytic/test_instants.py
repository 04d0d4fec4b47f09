"""At a jump or an appointment, every method reports what holds from then on, as `exact` does."""

import numpy as np
import pytest
from mixed_scenarios import mixed_scenario

from lossq import analytic
from lossq import model as m
from lossq.analytic.registry import solve_at_reported_times

TWO = m.Exponential(2)
STOPS = m.Steps([0, 3], [4, 0])


def one_pool(servers, **classes):
    customers = {name: m.CustomerClass(**keys) for name, keys in classes.items()}
    return m.Scenario(pools={"p": m.Pool(servers)}, classes=customers, horizon=6, step=1)


def feedback(servers=2, **keys):
    return one_pool(servers, c={"arrivals": 4, "service": TWO, "next": {"c": 0.3}} | keys)


def booked_then_routed(service, arrivals):
    booked = {"arrivals": m.Scheduled([1, 3], 3), "service": service, "next": {"after": 0.4}}
    return one_pool(3, booked=booked, after={"arrivals": arrivals, "service": TWO})


@pytest.mark.parametrize(
    "scenario",
    [
        feedback(arrivals=STOPS),
        feedback(arrivals=m.Steps([0, 2, 4], [4, 0, 5])),
        feedback(arrivals=m.Steps([0, 6], [4, 0])),
        feedback(arrivals=m.Steps([0, 1], [4, 0], period=2)).replace(start="periodic"),
        feedback(service=m.VaryingExponential(m.Steps([0, 2, 4], [0.5, 9, 0])), arrivals=STOPS),
        feedback(initial=2),
        booked_then_routed(TWO, 1),
        booked_then_routed(TWO, 0),
    ],
)
def test_mdr_is_exact_for_a_route_within_one_exponential_pool(scenario):
    """The busy servers are then a birth–death process, so only a convention could differ."""
    mdr, exact = (analytic.solve(scenario, method) for method in ("mdr", "exact"))
    for key in (key for key in mdr.curves if key[0] in ("blocking", "departures")):
        assert mdr.curves[key].value == pytest.approx(
            exact.curves[key].value, abs=1e-3, rel=1e-3, nan_ok=True
        ), key


def test_a_full_pool_blocks_the_outsiders_share_of_the_first_attempts():
    """At time 0, four come from outside, and 0.3 × 2 servers ÷ a stay of 2 keep their servers."""
    for service in (TWO, m.Lognormal(2, 1)):
        blocking = analytic.solve(feedback(initial=2, service=service), "mdr").blocking()
        assert blocking[0] == pytest.approx(4 / 4.3)


def test_those_of_known_age_move_on_at_their_hazard_rate():
    """Two phases of rate 1 have the hazard rate a / (1 + a) at age a."""
    scenario = feedback(initial=2, ages=[1, 3], service=m.Erlang(2, 2))
    result = analytic.solve(scenario, "mdr")
    assert result.curve("departures").value[0] == pytest.approx(1 / 2 + 3 / 4, rel=1e-5)
    assert result.blocking()[0] == pytest.approx(4 / (4 + 0.3 * 1.25), rel=1e-5)


def test_nobody_moves_on_from_an_erlang_service_that_has_just_begun():
    scenario = booked_then_routed(m.Erlang(2, 2), 0)
    assert analytic.solve(scenario, "exact").blocking("after")[1] == pytest.approx(1)
    assert analytic.solve(scenario, "mdr").blocking("after")[1] == pytest.approx(1)


def test_retries_are_not_first_attempts():
    """Once nobody comes from outside, every first attempt is by someone who keeps a server."""
    scenario = feedback(arrivals=STOPS, retry=m.Retry(0.8, TWO))
    assert analytic.solve(scenario, "mdr").blocking()[3:] == pytest.approx(0, abs=1e-9)


def test_a_departure_from_an_overfull_pool_is_the_likelier():
    scenario = feedback(m.Steps([0, 3], [4, 2]), arrivals=m.Steps([0, 3], [1.5, 0]))
    exact = analytic.solve(scenario, "exact").blocking()[3]
    assert exact > 0.5
    assert analytic.solve(scenario, "mdr").blocking()[3] == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("method", ["fpa", "mdr", "mdr2"])
@pytest.mark.parametrize("classes", [1, 2])
@pytest.mark.parametrize(
    "service", [m.Erlang(0.5, 2), m.VaryingExponential(m.Steps([0, 2, 4], [0.5, 9, 1]))]
)
def test_the_departure_rate_is_that_of_the_instant(method, classes, service):
    """With ample servers each method's mean load is exact."""
    keys = {"arrivals": m.Steps([0, 1, 2, 3], [0, 2, 0, 1]), "service": service, "initial": 2}
    others = {"other": {"arrivals": 0.1, "service": TWO}} if classes == 2 else {}
    scenario = one_pool(16, c=keys, **others)
    found, exact = (analytic.solve(scenario, k).curve("departures", "c") for k in (method, "exact"))
    assert found.value == pytest.approx(exact.value, rel=4e-3, abs=4e-3)


@pytest.mark.parametrize("seed", range(60))
def test_blocking_at_a_jump_is_blocking_just_after_it(seed):
    """This needs no reference: with the jumps a moment earlier, no method may change its answer."""
    scenario, earlier = mixed_scenario(seed), mixed_scenario(seed, early=1e-4)
    same_times = np.searchsorted(earlier.times, scenario.times - 1e-9)
    # SPHA gives one value for all times, and the others here are slow.
    for method in set(analytic.methods(scenario)) - {"spha", "exact", "fpa-trapezoid"}:
        at, after = (solve_at_reported_times(case, method) for case in (scenario, earlier))
        for name, customers in scenario.classes.items():
            if not isinstance(customers.arrivals, m.Scheduled):
                expected = after.blocking(name)[same_times]
                assert at.blocking(name) == pytest.approx(expected, abs=3e-3, nan_ok=True), method
