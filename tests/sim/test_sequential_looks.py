"""However many looks it takes to reach a precision, together they spend at most the level.

The manual gives their shares: 90%, 5%, 2.5%, and so on.
"""

from types import SimpleNamespace

import numpy as np
import pytest
from binomial_levels import level_of_upper, levels
from pytest import approx
from scipy import stats

from lossq import model, sim
from lossq.sim import warmup
from lossq.sim.rare import allocation
from lossq.sim.rare.estimation import plan_estimates
from lossq.sim.statistics.precision import Target, half_width, run_to_precision

QUEUE = model.loss_queue(2, model.Exponential(1), 2, horizon=3, step=1)
SHARES = [0.9, *(0.05 / 2**k for k in range(11))]
FIRST_PILOT = 10**9
"""Replications with higher numbers than this are pilots."""


def with_blocking(value, lower, upper, **details):
    curve = model.Curve(*(np.array(part, float) for part in (value, lower, upper)))
    return model.Result(QUEUE, "simulation", {("blocking", "customers"): curve}, details=details)


class Script:
    """A simulation whose band is narrow in the pilot run, and then only at one chosen look."""

    def __init__(self, narrow_at):
        self.narrow_at, self.looks = narrow_at, []

    def run(self, numbers, label):
        return list(numbers)  # Like tallies, lists can be added.

    def estimate(self, numbers, band, level):
        if min(numbers) < FIRST_PILOT:
            self.looks.append((len(numbers), level))
        reach = 0.01 if len(self.looks) in (0, self.narrow_at) else 0.2
        return with_blocking([0.5], [0.5 - reach], [0.5 + reach])

    def stop(self, level):
        target = Target(0.02, False, "simultaneous", level)
        return run_to_precision(self.run, self.estimate, target, 1, lambda *_: None)


@pytest.mark.parametrize("look", [1, 2, 3, 12])
def test_the_band_has_the_level_of_the_look_at_which_the_run_stops(look):
    script = Script(narrow_at=look)
    _, level = script.stop(0.1)
    assert [spent for _, spent in script.looks] == approx([0.1 * s for s in SHARES[:look]])
    assert level == approx(0.1 * SHARES[look - 1])


def test_all_the_looks_together_spend_no_more_than_the_level():
    script = Script(narrow_at=None)
    with pytest.raises(model.LossqError, match="precision"):
        script.stop(0.05)
    assert 0.0499 < sum(level for _, level in script.looks) <= 0.05


def test_each_look_adds_new_replications_and_none_of_the_pilots():
    script = Script(narrow_at=4)
    numbers, _ = script.stop(0.05)
    assert numbers == list(range(len(numbers)))
    assert (np.diff([count for count, _ in script.looks]) > 0).all()


@pytest.mark.parametrize(("band", "times"), [("pointwise", 1), ("simultaneous", 4)])
def test_a_band_that_stopped_on_precision_has_the_exact_limits_of_its_look(band, times):
    apart = QUEUE.replace(horizon=30, step=10)  # So that Hunter's bound is Bonferroni's.
    result = sim.simulate(apart, precision=0.05, band=band, confidence=0.9, seed=1, jobs=1)
    curve = result.curve("blocking")
    spent = times * levels(curve, result.details["replications"])
    assert any(spent == approx(0.1 * share, rel=0.01) for share in SHARES)
    assert np.abs([curve.lower, curve.upper] - curve.value).max() <= 0.05


def test_the_precision_is_the_distance_to_the_farther_limit():
    assert half_width(with_blocking([0.1, 0.5], [0.08, 0.43], [0.15, 0.52])) == approx(0.07)
    assert half_width(with_blocking([0.1, 0.5], [0.08, 0.47], [0.15, 0.52])) == approx(0.05)


@pytest.mark.parametrize(("rare", "expected"), [(False, 0.02 / 0.05), (True, 0.02 / 0.01)])
def test_a_relative_precision_is_of_the_value_or_of_a_share_of_the_peak(rare, expected):
    result = with_blocking([0.01, 0.5], [0, 0.45], [0.03, 0.55], rare=rare)
    assert half_width(result, relative=True) == approx(expected)


class RareScript:
    """A runner whose pilot replications are blocked half the time, and its others as it is told."""

    def __init__(self, system, share):
        self.system, self.share = system, share
        self.looks = []

    def events(self, point):
        return 1

    def run(self, wanted, engine, label):
        found = {}
        for point, numbers in wanted.items():
            pilot = numbers.start > FIRST_PILOT
            found[point] = np.full((2, 3), round(len(numbers) * (0.5 if pilot else self.share)))
            if not pilot:
                self.looks.append((numbers, point.spent))
        return found


def rare_looks(share):
    """The one point of a steady state, and its looks on the way to a precision of a tenth."""
    estimates = plan_estimates(QUEUE.with_servers(15), steady=True)
    runner = RareScript(estimates.system, share)
    estimates.run_to_precision(
        runner, "compiled", Target(0.1, True, "simultaneous", 0.05), lambda *_: None
    )
    (point,) = estimates.points()
    return point, runner.looks


def test_rare_blocking_that_is_as_the_pilot_foretold_takes_one_look():
    point, looks = rare_looks(share=0.5)
    value, lower, upper = point.estimate(0.05)
    assert [spent for _, spent in looks] == approx([0.9])
    assert max(upper - value, value - lower) <= 0.1 * value
    # The normal approximation asks for z²(1 − p)/(p × 0.1²), and caution for somewhat more.
    assert 1 < point.replications / (stats.norm.isf(0.045 / 2) / 0.1) ** 2 < 1.5


@pytest.mark.parametrize("precision", [0.01, 0.03, 0.1])
def test_the_first_look_at_rare_blocking_is_hardly_longer_than_it_must_be(precision):
    estimates = plan_estimates(QUEUE.with_servers(15), steady=True)
    (point,) = estimates.points()
    target = Target(precision * point.bound, False, "simultaneous", 0.05)
    estimates.run_to_precision(
        RareScript(estimates.system, 0.5), "compiled", target, lambda *_: None
    )

    def reach(count):
        return stats.beta.isf(0.045 / 2, count / 2 + 1, count / 2) - 0.5

    assert reach(point.replications) <= precision < reach(point.replications / 1.03 - 1)


def test_the_looks_at_rare_blocking_spend_no_more_than_the_level():
    point, looks = rare_looks(share=0.01)
    assert [spent for _, spent in looks] == approx(SHARES[:4])
    assert [n for numbers, _ in looks for n in numbers] == list(range(point.replications))

    upper = point.estimate(0.05)[2] / point.bound_limits[1]
    spent = level_of_upper(upper, point.counts[0, 0], point.replications)
    assert spent == approx(0.05 * SHARES[3])


@pytest.mark.parametrize(
    ("estimate", "relative", "expected"),
    [
        ((0.2, 0.15, 0.22), False, 0.05),
        ((0.2, 0.19, 0.26), True, 0.3),
        ((0, 0, 0.1), True, np.inf),
        ((0, 0, 0), True, 0),
    ],
)
def test_the_precision_of_rare_blocking_is_measured_likewise(estimate, relative, expected):
    assert allocation.half_width(estimate, relative) == approx(expected)


def warm_up_after(change, monkeypatch):
    """The warm-up, if the first pilot run shows the state to change by so many standard errors."""
    changes = iter([change])

    def pilot(plan, engine, seed, numbers, jobs):
        count, means = len(numbers), np.zeros((3, 2, 24))
        means[:, 1] = next(changes, 0) * 10 * np.sqrt(2 / count)  # Each has a deviation of 10.
        means = means.reshape(3, 48)
        return SimpleNamespace(
            replications=count, values=count * means, squares=count * (100 + means**2)
        )

    monkeypatch.setattr(warmup.replications, "run", pilot)
    return warmup.choose(QUEUE, seed=0, jobs=1)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_warm_up_doubles_on_a_drift_that_is_significant_at_4_percent(sign, monkeypatch):
    critical = sign * stats.norm.isf(0.04 / 2 / 3)  # Two sides, and three measures.
    usual = warm_up_after(0, monkeypatch)
    assert warm_up_after(0.99 * critical, monkeypatch) == usual
    assert warm_up_after(1.01 * critical, monkeypatch) == 2 * usual


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_warm_up_doubles_on_one_shift_that_is_significant_at_4_in_1000(sign, monkeypatch):
    shift = np.zeros((3, 24))
    shift[1, 7] = sign * stats.norm.isf(0.004 / 2 / shift.size)
    usual = warm_up_after(0, monkeypatch)
    assert warm_up_after(0.99 * shift, monkeypatch) == usual
    assert warm_up_after(1.01 * shift, monkeypatch) == 2 * usual
