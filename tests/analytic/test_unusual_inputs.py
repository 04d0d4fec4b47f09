"""Inputs that take a solver down a path of its own, against closed forms and other methods."""

import itertools
import math

import numpy as np
import pytest
from expected_errors import refusal
from scipy.sparse import linalg

from lossq import analytic
from lossq import model as m
from lossq.analytic.stationary import erlang_fixed_point

ONE = m.Exponential(1)


def test_a_periodic_start_reports_a_horizon_that_falls_between_two_steps():
    queue = m.loss_queue(m.Sinusoid(3, 1, 24), ONE, 4, horizon=25, step=2, start="periodic")
    hourly = analytic.solve(queue.replace(step=1), "fpa").blocking()
    assert analytic.solve(queue, "fpa").blocking()[-1] == pytest.approx(hourly[1], abs=1e-3)


def test_the_average_stationary_approximation_averages_a_rate_with_no_period():
    queue = m.loss_queue(m.Steps([0, 1.5], [1, 5]), ONE, 4, horizon=4, step=0.25)
    found = analytic.solve(queue, "asa").blocking()[[1, 5, 7, 9]]
    loads = [1, 3, 3, 5]  # The average over the hour that each time falls in.
    assert found == pytest.approx([analytic.erlang_b(4, load) for load in loads])


def test_stays_far_longer_than_the_horizon_leave_every_arrival_in_the_offered_load():
    queue = m.loss_queue(3, m.Lognormal(1e9, 2), 4, horizon=4, step=1)
    expected = [analytic.erlang_b(4, 3 * time) for time in queue.times]
    assert analytic.solve(queue, "mol").blocking() == pytest.approx(expected, abs=1e-4)


def test_mdr2_is_exact_for_one_exponential_class():
    queue = m.loss_queue(3, ONE, 4, horizon=4, step=1)
    exact = analytic.solve(queue, "exact").blocking()
    assert analytic.solve(queue, "mdr2").blocking() == pytest.approx(exact, abs=1e-4)


def test_the_trapezoid_rule_chooses_a_step_of_its_own():
    queue = m.loss_queue(3, ONE, 4, horizon=1, step=0.5)
    fpa = analytic.solve(queue, "fpa").blocking()
    assert analytic.solve(queue, "fpa-trapezoid").blocking() == pytest.approx(fpa, abs=1e-3)


def test_of_fifty_who_are_booked_for_two_servers_forty_eight_are_blocked():
    booked = m.CustomerClass(arrivals=m.Scheduled([1], [50]), service=ONE)
    clinic = m.Scenario(pools={"rooms": 2}, classes={"booked": booked}, horizon=2, step=1)
    assert analytic.solve(clinic, "mdr").blocking()[1] == pytest.approx(48 / 50)


ROUTES = [(1, 1), (1, 2), (2, 1), (2, 2), (1, 3)]
"""The circuits that each route needs on two links: more routes than links."""


def two_links(routes, circuits):
    needs = ({"east": east, "west": west} for east, west in routes)
    calls = (m.CustomerClass(arrivals=1, service=ONE, needs=own) for own in needs)
    classes = {f"route {k}": own for k, own in enumerate(calls)}
    return m.Scenario(pools={"east": circuits, "west": circuits}, classes=classes)


def test_the_product_form_over_many_routes_is_the_sum_over_their_states():
    def constant(room):
        states = itertools.product(range(5), repeat=len(ROUTES))
        fitting = (state for state in states if (np.dot(state, ROUTES) <= room).all())
        return sum(1 / math.prod(map(math.factorial, state)) for state in fitting)

    result = analytic.solve(two_links(ROUTES, 4), steady=True)
    expected = [1 - constant(4 - np.array(route)) / constant(4) for route in ROUTES]
    assert [result.blocking(name)[0] for name in result.names("blocking")] == pytest.approx(
        expected
    )


@pytest.mark.parametrize("routes", [ROUTES, ROUTES[:2]], ids=["by link", "by route"])
def test_a_product_form_beyond_the_limit_on_memory_is_refused(monkeypatch, routes):
    monkeypatch.setenv("LOSSQ_MAX_VALUES", "1000")
    with refusal("numbers in the product form exceed the limit of 1,000", m.LimitError):
        analytic.solve(two_links(routes, 100), steady=True)


def test_the_typical_stay_of_a_class_without_arrivals_weighs_each_band_by_its_length():
    service = m.ByArrival([0, 18], [ONE, m.Deterministic(5)], period=24)
    stay = m.CustomerClass(service=service).typical_stay(24)
    assert stay.mean == pytest.approx(0.75 * 1 + 0.25 * 5)
    assert stay.sf(2) == pytest.approx(0.75 * math.exp(-2) + 0.25)
    assert stay.excess(2) == pytest.approx(0.75 * math.exp(-2) + 0.25 * 3)


def test_the_fixed_point_of_a_large_network_survives_a_breakdown_of_bicgstab(monkeypatch):
    network = two_links(ROUTES, 10)
    direct = analytic.solve(network, "efp", steady=True).blocking("route 0")
    monkeypatch.setattr(erlang_fixed_point, "_MAX_DENSE", 0)
    monkeypatch.setattr(linalg, "bicgstab", lambda system, right, **_: (right * np.nan, -10))
    found = analytic.solve(network, "efp", steady=True).blocking("route 0")
    assert found == pytest.approx(direct)
