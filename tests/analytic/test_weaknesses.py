"""An approximation warns where it is out by over 0.01, and is silent where it is good."""

import numpy as np
import pytest

from lossq import analytic, sim
from lossq import model as m
from lossq.analytic import weaknesses


def queue(service, servers=20, load=1.5, **settings):
    rate = m.Sinusoid(load * servers, load * servers / 2, 12)
    return m.loss_queue(rate, service, servers, horizon=12, step=0.1, **settings)


def one_pool(servers, **keys):
    customers = m.CustomerClass(arrivals=servers, service=m.Exponential(1), **keys)
    return m.Scenario(pools={"p": m.Pool(servers)}, classes={"c": customers}, horizon=12)


RETRIES = one_pool(10, retry=m.Retry(0.9, m.Exponential(0.05)))
ROUTE = m.Scenario(
    pools={"a": m.Pool(2), "b": m.Pool(2)},
    classes={"c": m.CustomerClass(arrivals=2, service=m.Exponential(1), needs={"a": 1, "b": 1})},
    horizon=6,
)
STEP_DOWN = m.Scenario(
    pools={"p": m.Pool(4)},
    classes={
        "two": m.CustomerClass(
            arrivals=1, service=m.Exponential(1), needs={"p": 2}, next={"one": 1}
        ),
        "one": m.CustomerClass(service=m.Exponential(1)),
    },
    horizon=6,
)
PLAIN = queue(m.Exponential(1))


def system(pools, horizon=12, **classes):
    customers = {name: m.CustomerClass(**keys) for name, keys in classes.items()}
    return m.Scenario(pools=pools, classes=customers, horizon=horizon, step=0.5)


def tandem(servers, service):
    first = {"arrivals": 2 * servers, "service": service, "needs": {"a": 1}, "next": {"y": 1}}
    return system({"a": servers, "b": servers}, x=first, y={"service": service, "needs": {"b": 1}})


LONG, SHORT = m.Exponential(40), m.Exponential(0.3)
BY_HOUR = m.loss_queue(6, m.ByArrival([0, 2], [LONG, SHORT]), 14, horizon=8, step=0.5)
IN_TURN = system(
    {"p": 14},
    long={"arrivals": m.Steps([0, 2], [6, 0]), "service": LONG},
    short={"arrivals": m.Steps([0, 2], [0, 6]), "service": SHORT},
)
RESERVED = system(
    {"p": 5},
    horizon=24,
    long={"arrivals": 0.3, "service": LONG, "keep_free": 1},
    short={"arrivals": 6, "service": SHORT},
)
SHRINKING = system(
    {"p": m.Pool(m.Steps([0, 3], [4, 1]))},
    c={"arrivals": m.Steps([0, 3], [3, 0]), "service": m.Exponential(1), "next": {"c": 0.7}},
)
BOOKED = system(
    {"p": 1},
    booked={"arrivals": m.Scheduled([2], 3, attendance=0.7), "service": m.Erlang(3, 3)},
    other={"arrivals": 2, "service": m.Exponential(0.3)},
)
CLUSTERED = m.Empirical([0.97, 0.98, 0.99, 1.0, 1.01, 1.02, 6], [4, 4, 4, 4, 4, 4, 1])
FULL_AT_FIRST = system({"p": 6}, c={"arrivals": 0.5, "service": m.Exponential(1), "initial": 6})


def outcome(case, method):
    result, solvable = analytic.solve(case, method), "exact" in analytic.methods(case)
    exact = analytic.solve(case, "exact") if solvable else sim.simulate(case, 100_000)
    warnings = [note for note in result.notes if "out by over 0.01" in note]
    errors = [result.blocking(name) - exact.blocking(name) for name in case.classes]
    return np.nanmax(np.abs(errors)), warnings


@pytest.mark.parametrize(
    ("case", "method", "instead"),
    [
        *((PLAIN, method, "mdr") for method in ("fpa", "mol", "psa", "lagged-psa", "asa", "pk")),
        (RETRIES, "mdr", "mdr2"),
        (RETRIES, "reduced-load", "mdr2"),
        (ROUTE, "mdr", "simulation"),
        (STEP_DOWN, "mdr", "simulation"),
        (queue(m.Deterministic(1), 8, 2), "mdr", "simulation"),
        (queue(CLUSTERED, 8, 2), "mdr2", "simulation"),
        (tandem(1, m.Erlang(1, 4)), "mdr", "simulation"),
        (tandem(2, m.Erlang(1, 8)), "mdr", "simulation"),
        (BY_HOUR, "mdr", "simulation"),
        (IN_TURN, "mdr", "simulation"),
        (IN_TURN, "mdr2", "simulation"),
        (RESERVED, "mdr", "simulation"),
        (SHRINKING, "mdr", "simulation"),
        (BOOKED, "mdr", "simulation"),
        (FULL_AT_FIRST, "psa", "mdr"),
        (m.loss_queue(m.Steps([0, 11], [1, 12]), m.Exponential(1), 8, horizon=12), "ssa", "mdr"),
    ],
)
def test_a_method_that_fails_warns_in_one_line_and_names_another(case, method, instead):
    error, [warning] = outcome(case, method)
    assert error > 0.01
    assert "\n" not in warning and warning.endswith(f"auto, or {instead}.")


@pytest.mark.parametrize(
    ("case", "method"),
    [
        (PLAIN, "mdr"),
        (queue(m.Erlang(1, 2)), "mdr"),
        (RETRIES, "mdr2"),
        (BY_HOUR.with_servers(1), "mdr"),
        (tandem(10, m.Exponential(1)), "mdr"),
        (queue(m.Erlang(1, 12), 1), "fpa"),
        (queue(m.Exponential(1), load=0.3), "mol"),
    ],
)
def test_a_method_that_holds_does_not_warn(case, method):
    error, warnings = outcome(case, method)
    assert error < 0.01 and not warnings


@pytest.mark.parametrize(
    ("stay", "regular"),
    [
        (CLUSTERED, True),
        (m.Empirical(np.add.outer([1, 3, 9], np.linspace(0, 0.05, 9)).ravel()), True),
        (m.Lognormal(1, 0.1), False),
        (m.Erlang(1, 10), False),
        (m.Hyperexponential(1, 10), False),
        (m.Empirical(np.linspace(0.1, 2, 50)), False),
    ],
)
def test_outliers_do_not_hide_a_cluster_of_service_times(stay, regular):
    assert stay.scv > weaknesses.REGULAR_SCV
    assert weaknesses.has_regular_service(queue(stay)) == regular
