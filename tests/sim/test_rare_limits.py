"""The limits of rare blocking are a Poisson tail times exact binomial limits."""

import numpy as np
import pytest
from binomial_levels import exact_limits, level_of_lower, level_of_upper, levels
from pytest import approx
from scipy import stats

from lossq import model, sim
from lossq.sim.plan import NONE
from lossq.sim.rare.compiled import POSSIBLY, SIMULATED, SURELY
from lossq.sim.rare.points import Point
from lossq.sim.simulation import sample
from lossq.sim.statistics.precision import Target

STAY = model.Exponential(1)
QUEUE = model.loss_queue(3, STAY, 15, horizon=1.5, step=0.5)
TAILS = stats.poisson.sf(14, 3 * (1 - np.exp(-QUEUE.times[1:])))
"""The probability that an unlimited pool has 15 or more busy, at each time after the start."""
LOAD_ERROR = 0.01
"""How far a level may seem to move, as the limits also allow for numerical error in the load."""


def given_the_tail(curve):
    """Blocking after the start, given that the unlimited pool has reached the capacity."""
    return model.Curve(*(part[1:] / TAILS for part in (curve.value, curve.lower, curve.upper)))


@pytest.mark.parametrize("measure", ["blocking", "full"])
@pytest.mark.parametrize(("band", "level"), [("pointwise", 0.1), ("simultaneous", 0.1 / 3)])
def test_the_times_after_the_start_share_the_level(measure, band, level):
    result = sim.simulate(QUEUE, 200, rare=True, band=band, confidence=0.9, seed=1, jobs=1)
    assert levels(given_the_tail(result.curve(measure)), 200) == approx(level, rel=LOAD_ERROR)
    assert result.details["pointwise_risk"][measure] == approx(level)


def test_classes_share_the_level_unless_their_blocking_is_the_same_event():
    sizes = {"voice": 1, "text": 1, "video": 2}
    classes = {
        name: model.CustomerClass(arrivals=1, service=STAY, needs={"lines": size})
        for name, size in sizes.items()
    }
    link = model.Scenario(pools={"lines": model.Pool(20)}, classes=classes, horizon=2, step=1)
    result = sim.simulate(link, 30, rare=True, seed=1, jobs=1)
    assert result.details["pointwise_risk"]["blocking"] == approx(0.05 / 4)
    assert result.details["pointwise_risk"]["full"] == approx(0.05 / 2)


def test_the_share_lost_has_the_whole_level_to_itself():
    result = sim.simulate(QUEUE, 200, rare=True, confidence=0.9, seed=1, jobs=1)
    loss = result.losses["customers"]
    # The bound is not given, but the limits must be in an exact ratio to the share of some count.
    ratios = [np.divide(exact_limits(count, 200, 0.1), count / 200) for count in range(140, 201)]
    found = (loss.lower / loss.share, loss.upper / loss.share)
    assert any(found == approx(ratio, rel=1e-3) for ratio in ratios)


def test_stopping_on_precision_keeps_a_tenth_of_the_level_for_later_looks():
    result = sim.simulate(QUEUE, precision=0.1, relative=True, rare=True, steady=True, jobs=1)
    curve, count = result.curve("blocking"), result.details["replications"]
    tail = stats.poisson.sf(14, 3)
    given = model.Curve(curve.value / tail, curve.lower / tail, curve.upper / tail)
    assert levels(given, count) == approx(0.9 * 0.05, rel=LOAD_ERROR)


def test_behind_a_large_pool_that_hardly_ever_fills_the_limits_hold_erlang_b():
    classes = {
        "calls": model.CustomerClass(
            arrivals=3000, service=STAY, needs={"lines": 1}, next={"referred": 0.001}
        ),
        "referred": model.CustomerClass(service=STAY, needs={"experts": 1}),
    }
    pools = {"experts": model.Pool(15), "lines": model.Pool(3400)}
    network = model.Scenario(pools=pools, classes=classes)
    result = sim.simulate(
        network, 60, rare=True, steady=True, warm_up=1, duration=1, confidence=0.999, jobs=1
    )
    loss = result.losses["referred"]
    assert loss.offered == approx(3, rel=1e-3)
    assert loss.lower < stats.poisson.pmf(15, 3) / stats.poisson.cdf(15, 3) < loss.upper


def point_with(blocked, reached=(0, 0, 0), tagged=NONE):
    """A point of 100 replications, with the counts (surely, as simulated, possibly)."""
    counts = np.zeros((2, 3), int)
    counts[:, [SURELY, SIMULATED, POSSIBLY]] = blocked, reached
    return Point(
        name=0,
        needs=((0, 1),),
        tagged=tagged,
        when=1.0,
        bound=2e-9,
        bound_limits=(1e-9, 3e-9),
        replications=100,
        counts=counts,
    )


def test_each_limit_takes_the_worst_of_the_unknown_past_and_of_the_load():
    value, lower, upper = point_with(blocked=(40, 45, 52)).estimate(0.05)
    assert value / 2e-9 == approx(0.45)
    assert level_of_lower(lower / 1e-9, 40, 100) == approx(0.05)
    assert level_of_upper(upper / 3e-9, 52, 100) == approx(0.05)


def test_the_two_series_of_a_routed_class_each_have_half_the_level():
    point = point_with(blocked=(40, 45, 52), reached=(70, 75, 83), tagged=0)
    value, lower, upper = point.estimate(0.05)
    assert value / 2e-9 == approx(45 / 75)
    assert lower / 1e-9 == approx(exact_limits(40, 100, 0.025)[0] / exact_limits(83, 100, 0.025)[1])
    assert upper / 3e-9 == approx(exact_limits(52, 100, 0.025)[1] / exact_limits(70, 100, 0.025)[0])


def test_a_routed_class_that_never_arrived_may_have_any_blocking():
    value, lower, upper = point_with(blocked=(0, 0, 0), tagged=0).estimate(0.05)
    assert np.isnan(value)
    assert (lower, upper) == (0, 1)


def test_a_precision_is_for_the_simultaneous_band():
    finely = QUEUE.replace(step=0.1)
    result = sim.simulate(finely, precision=0.1, relative=True, rare=True, seed=1, jobs=1)
    curve = result.curve("blocking")
    assert (np.abs([curve.lower, curve.upper] - curve.value) <= 0.1 * curve.value).all()
    assert result.details["precision_reached"]


@pytest.mark.parametrize(("factor", "reached"), [(0.99, False), (1.01, True)])
def test_a_precision_is_said_to_be_reached_only_if_that_band_is_so_narrow(factor, reached):
    sampled = sample(QUEUE, 200, rare=True, seed=1, jobs=1)
    curve = sampled.result().curve("blocking")
    reach = np.abs([curve.lower, curve.upper] - curve.value).max()
    sampled.rare.target = Target(factor * reach, False, "simultaneous", 0.05)
    assert sampled.result().details["precision_reached"] == reached
