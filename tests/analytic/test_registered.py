"""What a registered method returns is checked; natural calls work or say how to mend them."""

import dataclasses

import numpy as np
import pytest

from lossq import analytic, experiments
from lossq import model as m

QUEUE = m.loss_queue(3, m.Exponential(1), 3, horizon=10, step=1)
BURST = m.loss_queue(m.Steps([0, 8, 9], [2, 12, 2], 24), m.Exponential(1), 6, horizon=24, step=24)


@pytest.fixture
def solve():

    def solve(function, scenario=QUEUE):
        analytic.register("mine", function)
        return analytic.solve(scenario, "mine")

    return solve


def inside_a_result(values):
    curves = {("blocking", "customers"): m.Curve(values)}
    return lambda scenario: dataclasses.replace(analytic.solve(scenario), curves=curves)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda s: np.where(s.times > 7, 30, 0.1), r"outside \[0, 1\] at t = 8 to 10"),
        (lambda s: np.where(s.times == 2, -0.01, 0.1), r"outside \[0, 1\] at t = 2 "),
        (inside_a_result(np.full(11, 1.2)), r"outside \[0, 1\]"),
        (inside_a_result(np.zeros(5)), "returned 5 values"),
        (lambda s: np.zeros((11, 1)), r"shape \(11, 1\)"),
        (lambda s: s.times * 0j, "real numbers"),
        (lambda s: None, "returned None"),
        (lambda s: "high", "real numbers"),
        (lambda s: {}, "no curves"),
        (lambda s: analytic.solve(s.replace(horizon=20, step=2)), "other times"),
    ],
)
def test_what_is_not_a_probability_at_each_time_is_refused(solve, function, message):
    with pytest.raises(m.InputError, match=message):
        solve(function)


def test_rounding_is_forgiven(solve):
    assert solve(lambda s: 0 * s.times + 1 + 1e-12).blocking().max() == 1


def test_holes_are_named_and_no_share_lost_is_made_up(solve):
    result = solve(lambda s: np.where(s.times >= 5, np.nan, 0.1))
    assert "t = 5 to 10" in result.notes[0]
    assert not result.losses


def test_nan_while_nobody_arrives_is_no_hole(solve):
    mornings = m.loss_queue(m.Steps([0, 5], [3, 0]), m.Exponential(9), 3, horizon=10, step=1)
    result = solve(lambda s: np.where(s.times >= 5, np.nan, 0.1), mornings)
    assert result.losses["customers"].share == pytest.approx(0.1)
    assert "NaN" not in " ".join(result.notes)


def test_a_registered_method_is_asked_again_between_coarse_times(solve):
    result = solve(lambda s: analytic.solve(s, "exact").blocking(), BURST)
    exact = analytic.solve(BURST.replace(step=0.01), "exact")
    assert result.losses["customers"].share == pytest.approx(exact.losses["customers"].share, 1e-3)
    assert result.details["hidden_peaks"][0]["peak"] == pytest.approx(exact.blocking().max())


def test_a_method_that_knows_one_grid_is_said_to_be_from_the_reported_times(solve):
    notes = " ".join(solve(lambda s: [0.0, 0.1], BURST).notes)
    assert "true peak may be higher" in notes
    assert "2 reported times" in notes


def test_servers_can_be_given_bare_or_by_keyword():
    wanted = QUEUE.with_servers({"servers": 26})
    assert QUEUE.with_servers(26) == QUEUE.with_servers(np.int64(26)) == wanted
    two = m.Scenario(
        pools={"a": 1, "b": 2},
        classes={"c": m.CustomerClass(service=m.Exponential(1), needs={"a": 1})},
    )
    assert two.with_servers(b=5).pools == {"a": m.Pool(1), "b": m.Pool(5)}
    with pytest.raises(m.InputError, match="say which"):
        two.with_servers(26)


@pytest.mark.parametrize(
    ("call", "mend"),
    [
        (lambda: analytic.solve("ward.toml"), "model.load"),
        (lambda: experiments.size("ward.toml", 0.05), "model.load"),
        (lambda: analytic.solve(QUEUE, "simulation"), "sim.simulate"),
        (lambda: analytic.solve(QUEUE, np.zeros_like), "register"),
        (lambda: analytic.solve(QUEUE, horizon=5), "scenario.replace"),
        (lambda: analytic.register(np.zeros_like, "mine"), "a name and then a function"),
        (lambda: QUEUE.replace(servers=5), "with_servers"),
    ],
)
def test_a_near_miss_is_told_the_right_call(call, mend):
    with pytest.raises(m.InputError, match=mend):
        call()
