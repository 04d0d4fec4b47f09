"""A solver that cannot give an answer says why, and what to try; a rough answer has a warning."""

import math
import re
from functools import partial

import numpy as np
import pytest
import scipy.integrate
from expected_errors import refusal

from lossq import analytic
from lossq import model as m
from lossq.analytic import periodic
from lossq.analytic.markov import periodic as periodic_chain
from lossq.analytic.markov import transient
from lossq.analytic.stationary import solvers as stationary
from lossq.analytic.time_varying import fpa_euler, fpa_trapezoid
from lossq.analytic.time_varying.stepping import richardson


def customers(rate, mean=1, **rules):
    return m.CustomerClass(arrivals=rate, service=m.Exponential(mean), **rules)


def system(pools, **classes):
    return m.Scenario(pools=pools, classes=classes, horizon=4, step=1)


QUEUE = system({"beds": 4}, a=customers(3))
OVERLOADED = system({"beds": 4}, a=customers(100))
DAILY = m.loss_queue(
    m.Sinusoid(3, 1, 24), m.Exponential(1), 4, horizon=24, step=2, start="periodic"
)
REGULAR = m.CustomerClass(arrivals=40, service=m.Deterministic(1), needs={"beds": 1})
TANDEM = system(
    {"beds": 4, "cots": 4}, a=REGULAR.replace(next={"b": 1}), b=customers(0, needs={"cots": 1})
)

UNSOLVABLE = [
    (
        "no steady state was found for the rates of some moment; try fpa",
        lambda: analytic.solve(system({"beds": 4}, a=customers(3, next={"a": 1})), "psa"),
    ),
    (
        "choose a step in simple ratio to the cycle of 24",
        lambda: analytic.solve(DAILY.replace(step=math.sqrt(2)), "fpa"),
    ),
    (
        "balance equations … over 1e11 times as fast … bring their time scales closer",
        lambda: analytic.solve(
            system({"beds": m.Pool(2, 2)}, a=customers(1), b=customers(1e-13, 1e13)), steady=True
        ),
    ),
    (
        "closure's equations could not be integrated from t = 0 to 4; use exact",
        lambda: analytic.solve(
            system({"beds": m.Pool(4, math.inf)}, a=customers(1e100, 1e-100)), "closure"
        ),
    ),
]


@pytest.mark.parametrize(("words", "solve"), UNSOLVABLE, ids=[row[0] for row in UNSOLVABLE])
def test_a_system_that_defeats_a_method_is_refused(words, solve):
    with refusal(words, m.ConvergenceError):
        solve()


CUT_SHORT = {
    "fpa-trapezoid did not converge at t = 1; shorten step": (
        (fpa_trapezoid, "_MOST_ITERATIONS", 1),
        partial(analytic.solve, QUEUE, "fpa-trapezoid", step=1),
    ),
    "blocking still moves by … after 2 sweeps … leave out tolerance": (
        (fpa_euler, "_MOST_SWEEPS", 2),
        partial(analytic.solve, QUEUE, "fpa-euler", step=0.1, tolerance=1e-9),
    ),
    "still moves by … when the step is halved … simulate instead": (
        (richardson, "_MOST_HALVINGS", 3),
        partial(analytic.solve, QUEUE, "fpa", tolerance=1e-9),
    ),
    "no periodic steady state after … hours: the curves still move by": (
        (periodic, "_MOST_DOUBLINGS", 1),
        partial(
            analytic.solve,
            system({"beds": 4}, a=REGULAR).replace(start="periodic", step=0.25),
            "mdr",
        ),
    ),
    "no periodic steady state of … was found in 1 passes … may be unstable": (
        (periodic_chain, "_MAX_PASSES", 1),
        partial(analytic.solve, DAILY, "exact"),
    ),
    "mdr still moves by … hours; use efp": (
        (stationary, "_MAX_DOUBLINGS", 1),
        partial(analytic.solve, TANDEM, "mdr", steady=True),
    ),
    "did not reach a tolerance of 1e-09 after t = 0; loosen it": (
        (transient, "_advance", lambda *_: 0.0),
        partial(analytic.solve, QUEUE, "exact", tolerance=1e-9),
    ),
}
"""No small system takes these iterations to their limits, so the limits are lowered."""


@pytest.mark.parametrize("words", CUT_SHORT)
def test_an_iteration_that_does_not_settle_gives_no_answer(monkeypatch, words):
    limit, solve = CUT_SHORT[words]
    monkeypatch.setattr(*limit)
    with refusal(words, m.ConvergenceError):
        solve()


def test_an_orbit_that_cannot_be_integrated_gives_no_answer(monkeypatch):
    def one_step(*arguments, odeint=scipy.integrate.odeint, **options):
        return odeint(*arguments, **options | {"mxstep": 1})

    monkeypatch.setattr(scipy.integrate, "odeint", one_step)
    retrials = system({"beds": 4}, a=customers(3, retry=m.Retry(0.5, m.Exponential(1))))
    with refusal("the orbit's equation failed after t = 0", m.ConvergenceError):
        analytic.solve(retrials, "mol")


WARDS = [f"ward {k}" for k in range(13)]
TOO_LARGE = {
    "34,522,712,143,931 or more states": system(  # Each ward has 11.
        dict.fromkeys(WARDS, 10), **{ward: customers(5, needs={ward: 1}) for ward in WARDS}
    ),
    "or more states exceed the limit of 2,000,000; use fewer servers": system(
        {"beds": m.Pool(9000, 2)}, a=customers(5000), b=customers(5000, 2)
    ),
    "or more states exceed … an approximation or simulation": system(
        {"east": 9000, "west": 9000},
        a=customers(9000, needs={"east": 1}),
        b=customers(9000, needs={"west": 1}),
        c=customers(9000, needs={"east": 1, "west": 1}),
    ),
    "1e+150 or more states": m.loss_queue(1e5, m.Erlang(1, 100), 100_000, horizon=4),
}


@pytest.mark.parametrize("words", TOO_LARGE)
def test_a_chain_too_large_to_count_is_refused_by_a_lower_bound(words):
    with refusal(f"{words} … LOSSQ_MAX_STATES", m.LimitError):
        analytic.solve(TOO_LARGE[words], "exact")


def test_a_limit_that_only_the_warm_up_exceeds_is_laid_to_it():
    slow = m.loss_queue(
        m.Sinusoid(3, 1, 24), m.Exponential(1e6), 4, horizon=24, step=1, start="periodic"
    )
    with refusal("on the way to the periodic steady state, … reported times exceed", m.LimitError):
        analytic.solve(slow, "fpa")


def test_a_first_grid_beyond_the_limit_is_not_called_a_failure_to_converge(monkeypatch):
    monkeypatch.setenv("LOSSQ_MAX_VALUES", "100")
    with refusal("exceed the limit of 100; … LOSSQ_MAX_VALUES", m.LimitError):
        analytic.solve(QUEUE.replace(horizon=400, step=100), "fpa")


@pytest.mark.parametrize(("method", "step"), [("fpa-euler", 0.5), ("fpa-trapezoid", 1)])
def test_a_step_so_long_that_the_busy_servers_overshoot_has_a_warning(method, step):
    def warned(scenario):
        return "overshot the servers" in " ".join(analytic.solve(scenario, method, step=step).notes)

    assert warned(OVERLOADED)
    assert not warned(system({"beds": 4}, a=customers(1)))


def test_a_peak_among_too_many_jumps_is_said_to_be_unknown():
    flickering = m.loss_queue(
        m.Steps([0, 1e-3], [3, 0], 2e-3), m.Exponential(1), 4, horizon=400, step=100
    )
    assert "the true peak may be higher" in analytic.solve(flickering, "fpa").notes[0]


def result(scenario, curves=None, **parts):
    blocking = {("blocking", name): m.Curve([0.1]) for name in scenario.classes}
    return m.Result(scenario, "mine", blocking | (curves or {}), steady=True, **parts)


@pytest.fixture
def solve_with():
    """The steady state of two classes, by a method of the user's."""

    def solve_with(function):
        analytic.register("mine", function, steady=True)
        return analytic.solve(
            system({"beds": 4}, a=customers(1), b=customers(0)), "mine", steady=True
        )

    return solve_with


WRONG_ANSWERS = [
    ("with several classes, return a mapping from class names to arrays", lambda s: [0.1]),
    (
        "curves must map (measure, name) to a Curve, but 'busy' does not",
        lambda s: result(s, {"busy": [2]}),
    ),
    (
        "for 'a'; give a Loss with 0 ≤ lost ≤ offered",
        lambda s: result(s, losses={"a": m.Loss(1, 2)}),
    ),
    (
        "blocking of 'a' is outside [0, 1] in the steady state … divide by 100",
        lambda s: {"a": 12, "b": 0},
    ),
]


@pytest.mark.parametrize(("words", "method"), WRONG_ANSWERS, ids=[row[0] for row in WRONG_ANSWERS])
def test_a_wrong_answer_from_a_method_of_the_users_is_refused(solve_with, words, method):
    with refusal(f"method 'mine' … {words}"):
        solve_with(method)


def test_an_infinite_answer_is_a_failure_to_converge(solve_with):
    with refusal("mine gave no finite value for busy of 'beds' in the steady", m.ConvergenceError):
        solve_with(lambda s: result(s, {("busy", "beds"): m.Curve([np.inf])}))


def test_missing_blocking_is_noted_only_for_a_class_that_arrives(solve_with):
    notes = " ".join(solve_with(lambda s: {"a": np.nan, "b": np.nan}).notes)
    assert "'a'" in notes
    assert "'b'" not in notes


def test_of_many_hidden_peaks_four_are_named_and_the_rest_counted():
    burst = m.Steps([0, 8, 9], [0.2, 3, 0.2], 24)
    classes = {name: customers(burst) for name in "abcdef"}
    found = analytic.solve(system({"beds": 6}, **classes).replace(horizon=24, step=24), "psa")
    assert re.search(
        r"blocking of 'd' reaches .* and \d more are higher than shown", found.notes[0]
    )
