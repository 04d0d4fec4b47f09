"""The limits by which simulation judges a design, and the level that its looks spend."""

import numpy as np
import pytest
from binomial_levels import exact_limits
from pytest import approx

from lossq import analytic, experiments, model, sim
from lossq.experiments.planning.runs import Run
from lossq.experiments.sizing.simulating import Simulator
from lossq.sim import simulation

STAY = model.Exponential(1)
WARD = model.loss_queue(3, STAY, 3, horizon=4, step=0.02)
TWO_CLASSES = model.Scenario(
    pools={"beds": model.Pool(3)},
    classes=dict.fromkeys(["medical", "surgical"], model.CustomerClass(arrivals=1.5, service=STAY)),
    horizon=4,
    step=0.02,
)
FEW = 60
"""Too few replications to estimate a correlation, so a band rests on Bonferroni's bound."""


def sized(scenario, target=0.2, **options):
    return experiments.size(scenario, target, method="mdr", seed=1, jobs=1, **options)


@pytest.mark.parametrize("scenario", [WARD, TWO_CLASSES])
def test_a_peaks_lower_limit_is_simultaneous_and_its_upper_limit_pointwise(scenario):
    # Any time and class can show a miss, but all of them must show that the target is met.
    chances = len(scenario.times) * len(scenario.classes)
    for candidate in sized(scenario, replications=FEW).candidates:
        peak, lower, upper = candidate.simulated
        assert lower == approx(exact_limits(peak * FEW, FEW, 0.05 / chances)[0])
        assert upper == approx(exact_limits(peak * FEW, FEW, 0.05)[1])


def test_the_lower_limit_of_a_share_lost_is_shared_among_the_classes():
    sizing = sized(TWO_CLASSES, measure="lost", replications=FEW)

    def losses(confidence):
        result = sim.simulate(sizing.scenario, FEW, seed=1, jobs=1, confidence=confidence)
        return result.losses.values()

    _, lower, upper = sizing.candidates[0].simulated
    assert lower == approx(max(loss.lower for loss in losses(0.975)))
    assert upper == approx(max(loss.upper for loss in losses(0.95)))


def test_a_design_meets_or_misses_only_if_its_whole_interval_does():
    outcomes = set()
    for target in (0.1, 0.2, 0.26, 0.36):
        for candidate in sized(WARD.with_servers(2), target, replications=2000).candidates:
            _, lower, upper = candidate.simulated
            assert (candidate.outcome == "meets it") == (upper <= target)
            assert (candidate.outcome == "misses it") == (lower > target)
            outcomes.add(candidate.outcome)
    assert len(outcomes) == 3


def test_the_three_looks_at_a_design_spend_the_level_between_them(monkeypatch):
    spent, estimate = {}, Run.result

    def noting_the_level(run, band, divisor):
        result = estimate(run, band, divisor)
        if band == "pointwise":
            looks = spent.setdefault(run, {})
            looks[run.count] = result.details["pointwise_risk"]["blocking"]
        return result

    monkeypatch.setattr(Run, "result", noting_the_level)
    # One server is busy at time 2 with probability (1 − e⁻⁴)/2 = 0.491, too close to tell early.
    sized(model.loss_queue(1, STAY, 1, horizon=2, step=0.1), target=0.491)
    longest = max(spent.values(), key=len)
    assert len(longest) == 3
    assert sum(longest.values()) == approx(0.05)


def test_each_look_shares_the_lower_limit_of_a_share_lost_among_the_classes(monkeypatch):
    spent, estimate = {}, Run.result

    def noting_the_level(run, band, divisor):
        result = estimate(run, band, divisor)
        spent.setdefault((run, run.count), []).append(result.details["pointwise_risk"]["blocking"])
        return result

    monkeypatch.setattr(Run, "result", noting_the_level)
    sized(TWO_CLASSES, measure="lost")
    assert {round(max(look) / min(look), 6) for look in spent.values()} == {2}


@pytest.mark.parametrize(
    ("bias", "quoted"), [(1, "formula"), (0.8, "simulation"), (1.2, "simulation")]
)
def test_a_formula_is_quoted_only_if_it_lies_within_the_simulated_limits(bias, quoted):
    def formula(scenario):
        return np.minimum(bias * analytic.solve(scenario, "mdr").blocking(), 1)

    analytic.register("formula", formula)
    # The peaks with 4 and 5 servers are 0.205 and 0.108, so neither bias changes the answer.
    sizing = experiments.size(WARD, 0.15, method="formula", replications=20_000, seed=1, jobs=1)
    assert sizing.servers == {"servers": 5}
    assert sizing.proposed.method == quoted


def test_a_window_average_meets_a_target_only_with_room_for_what_it_smooths_away(monkeypatch):
    answer = sized(WARD, 0.15, replications=2000).candidates[0]
    room = 0.15 - answer.simulated.upper
    for bias, outcome in [(0.99 * room, "meets it"), (1.01 * room, "too close to tell")]:
        monkeypatch.setattr(Simulator, "window_bias", lambda *_, bias=bias: bias)
        assert sized(WARD, 0.15, replications=2000).candidates[0].outcome == outcome


def test_a_precision_bounds_both_limits_of_the_answer():
    value, lower, upper = sized(WARD, precision=0.01).candidates[0].simulated
    assert 0.003 < max(value - lower, upper - value) <= 0.01


def test_the_simulations_of_auto_are_independent_and_spend_the_level_between_them(monkeypatch):
    runs = []

    def precise_the_third_time(scenario, replications, *, confidence, seed, **options):
        runs.append((1 - confidence, seed))
        result = simulation.simulate(scenario, 30, seed=seed, jobs=1)
        curve = result.curve("blocking")
        reach = 0.0501 if len(runs) < 3 else 0.0499
        curve.lower[:], curve.upper[:] = curve.value, curve.value + reach
        return result

    monkeypatch.setattr(sim, "simulate", precise_the_third_time)
    busy_days = model.CustomerClass(arrivals=2, service=STAY, busyness=model.Busyness(0.1, 1))
    scenario = WARD.replace(classes={"customers": busy_days}, step=1)
    assert experiments.auto(scenario, 0.05, seed=7, jobs=1).details["error"] == approx(0.0499)
    spent, seeds = np.transpose(runs)
    assert spent.sum() == approx(0.05)
    assert len({*seeds, 8}) == len(runs) + 1  # The pilot run has the seed 8.
