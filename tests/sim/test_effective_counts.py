"""Limits on ratios and on mean counts allow for what customers of one replication have in common.

With many events, limits on effective counts must agree with the textbook intervals. They differ
by terms of order 1/√events, for skewness and discreteness, which set the tolerances here.
"""

from dataclasses import replace

import numpy as np
import pytest
from binomial_levels import exact_limits
from pytest import approx
from scipy import stats

from lossq import model, sim
from lossq.sim.statistics.confidence_bands import Estimate, clustered, mean_count, weighted

STAY = model.Exponential(1)


def limits(estimate, level=0.05):
    curve = estimate.curve(level)
    return curve.lower.item(), curve.upper.item()


def half_width(lower, upper):
    return (upper - lower) / 2


def sums_of(events, trials):
    """The two totals, and the squared residuals about their ratio."""
    residuals = events - trials * events.sum() / trials.sum()
    return [
        np.array([total], float) for total in (events.sum(), trials.sum(), residuals @ residuals)
    ]


def delta_method(events, trials, level=0.05):
    """The half-width of Student's interval for a ratio of means."""
    ratio = events.mean() / trials.mean()
    covariance = np.cov(events, trials)
    gradient = np.array([1, -ratio]) / trials.mean()
    error = np.sqrt(gradient @ covariance @ gradient / len(events))
    return stats.t.isf(level / 2, len(events) - 1) * error


def of_counts(counts, most):
    sums, squares = np.array([[counts.sum()], [counts @ counts]], float)
    return mean_count(sums, squares, len(counts), most)


def test_a_ratio_has_the_interval_of_the_delta_method():
    rng = np.random.default_rng(1)
    offered = rng.poisson(30, 5000)
    lost = rng.binomial(offered, rng.beta(1, 3, 5000))
    estimate = clustered(*sums_of(lost, offered), 30, 5000)
    assert half_width(*limits(estimate)) == approx(delta_method(lost, offered), rel=0.02)


@pytest.mark.parametrize("blocked", [0, 4000, 10_000])
def test_customers_who_all_share_one_fate_count_as_one_trial(blocked):
    lost = 7 * (np.arange(10_000) < blocked)
    estimate = clustered(*sums_of(lost, np.full(10_000, 7)), 7, 10_000)
    assert limits(estimate) == approx(exact_limits(blocked, 10_000, 0.05), rel=0.002)


@pytest.mark.parametrize("replications", [5, 10, 40])
def test_few_replications_get_students_quantile_at_the_level_of_a_band(replications):
    offered = np.full(replications, 10**7)
    lost = 5 * 10**6 + 10**4 * np.arange(replications)
    estimate = clustered(*sums_of(lost, offered), 1, replications)
    expected = delta_method(lost, offered, level=2e-4)
    assert half_width(*limits(estimate, 2e-4)) == approx(expected, rel=0.01)


def test_one_replication_says_no_more_than_one_trial():
    assert limits(clustered([0], [1000], 0, 1, 1)) == approx((0, 0.975))


def test_where_nobody_came_the_share_may_be_almost_anything():
    estimate = clustered([0], [0], 0, 1, 100)
    assert np.isnan(estimate.value[0])
    assert (estimate.events[0], estimate.trials[0]) == (0, 1)


@pytest.mark.parametrize("most", [40, np.inf])
def test_a_mean_count_has_students_interval(most):
    counts = np.minimum(np.random.default_rng(1).negative_binomial(3, 0.3, 5000), 40)
    expected = stats.ttest_1samp(counts, 0).confidence_interval(0.95)
    lower, upper = limits(of_counts(counts, most))
    assert half_width(lower, upper) == approx(half_width(*expected), rel=0.02)
    assert (lower + upper) / 2 == approx(counts.mean(), abs=0.03 * half_width(*expected))


def test_a_pool_that_was_always_empty_may_yet_be_full_now_and_then():
    # No more than this share of replications can differ from the rest, each by at most 6.
    unseen = exact_limits(0, 10_000, 0.05)[1]
    assert limits(of_counts(np.zeros(10_000), 6)) == approx((0, 6 * unseen), rel=0.002)
    lower, upper = limits(of_counts(np.full(10_000, 6), 6))
    assert (6 - lower, upper) == approx((6 * unseen, 6), rel=0.002)


def test_a_queue_that_was_never_seen_has_poissons_limit_for_no_events():
    upper = stats.chi2.isf(0.025, 2) / 2 / 10_000
    assert limits(of_counts(np.zeros(10_000), np.inf)) == approx((0, upper), rel=0.002)


def test_a_pool_without_servers_is_certainly_empty():
    assert limits(of_counts(np.zeros(10), 0)) == (0, 0)


@pytest.mark.parametrize("blocked", [0, 2, 3000])
def test_equal_weights_give_the_binomial_limits(blocked):
    weights = np.full(10_000, 250.0)
    outcomes = weights * (np.arange(10_000) < blocked)
    estimate = weighted(*sums_of(outcomes, weights), np.array([250.0]), 10_000)
    assert limits(estimate) == approx(exact_limits(blocked, 10_000, 0.05), rel=0.002)


def test_unequal_weights_give_the_interval_of_the_delta_method():
    rng = np.random.default_rng(1)
    weights = rng.uniform(0, 8, 10_000)
    outcomes = weights * (rng.random(10_000) < weights / 10)
    estimate = weighted(*sums_of(outcomes, weights), np.array([8.0]), 10_000)
    assert half_width(*limits(estimate)) == approx(delta_method(outcomes, weights), rel=0.02)


@pytest.mark.parametrize("level", [0.05, 1e-3, 1e-5])
@pytest.mark.parametrize("share", [0.1, 0.8])
def test_outcomes_that_never_varied_allow_for_one_that_was_not_seen(share, level):
    # A share `unseen` of the replications could have been wholly blocked, or not at all.
    unseen = exact_limits(0, 10_000, level)[1]
    weights = np.ones(10_000)
    estimate = weighted(*sums_of(share * weights, weights), np.ones(1), 10_000)
    lower, upper = limits(estimate, level)
    assert unseen * share <= share - lower <= 2 * unseen
    assert unseen * (1 - share) <= upper - share <= 2 * unseen


@pytest.fixture(scope="module")
def logged():
    """A simulation, and the customers lost and offered in the logs of the same replications."""
    ward = model.loss_queue(4, STAY, 3, horizon=5, step=5)
    logs = [sim.event_log(ward, seed=1, replication=number) for number in range(200)]
    lost = np.array([(log["outcome"] == "lost").sum() for log in logs])
    result = sim.simulate(ward, 200, seed=1, jobs=1, confidence=1 - 2e-4)
    return result, lost, np.array([len(log) for log in logs])


def test_the_share_lost_has_the_interval_that_the_event_logs_give(logged):
    result, lost, offered = logged
    loss = result.losses["customers"]
    assert loss.share == approx(lost.sum() / offered.sum())
    expected = delta_method(lost, offered, level=2e-4)
    assert half_width(loss.lower, loss.upper) == approx(expected, rel=1 / np.sqrt(lost.sum()))


def test_busy_servers_have_the_variance_of_the_unlimited_pool():
    # Nobody is blocked, so the number busy is Poisson with the offered load as its mean.
    ward = model.loss_queue(5, STAY, 60, horizon=2, step=2)
    busy = sim.simulate(ward, 20_000, seed=1, jobs=1, band="pointwise").curve("busy")
    expected = stats.norm.isf(0.025) * np.sqrt(5 * (1 - np.exp(-2)) / 20_000)
    noise = np.sqrt(1 / 2 / 20_000)  # Of a standard deviation, as a share of itself.
    assert half_width(busy.lower, busy.upper)[-1] == approx(expected, rel=4 * noise)


def test_a_time_average_has_the_asymptotic_variance_of_a_two_state_chain():
    # With one server and λ = μ = 1, T × the variance of the average tends to 2λμ/(λ + μ)³ = 1/4.
    queue = model.loss_queue(1, STAY, 1)
    options = {"steady": True, "warm_up": 5, "duration": 100, "confidence": 0.9}
    busy = sim.simulate(queue, 2000, seed=1, jobs=1, **options).curve("busy")
    expected = stats.norm.isf(0.05) * np.sqrt(1 / 4 / 100 / 2000)
    noise = np.sqrt(1 / 2 / 2000)
    assert half_width(busy.lower, busy.upper)[0] == approx(expected, rel=4 * noise)


def test_no_refusal_in_the_steady_state_counts_one_trial_for_each_warm_up():
    queue = model.loss_queue(20, STAY, 200)
    result = sim.simulate(queue, 1000, seed=1, jobs=1, steady=True, warm_up=2, duration=20)
    expected = exact_limits(0, 1000 * 10, 0.05)[1]
    assert result.curve("blocking").upper[0] == approx(expected, rel=0.02)
    assert result.losses["customers"].upper == approx(expected, rel=0.02)
    assert result.curve("full").upper[0] == approx(expected, rel=0.02)


def test_regular_arrivals_seen_at_the_same_times_in_every_replication_keep_their_coverage():
    clockwork = model.loss_queue(model.Renewal(model.Deterministic(1)), model.Deterministic(0.3), 1)
    options = {"jobs": 1, "steady": True, "warm_up": 1, "duration": 1000}
    held = 0
    for seed in range(20):
        busy = sim.simulate(clockwork, 100, seed=seed, **options).curve("busy")
        held += busy.lower[0] <= 0.3 <= busy.upper[0]
    assert held >= stats.binom.ppf(0.001, 20, 0.95)


def test_a_routed_class_never_seen_blocked_allows_for_one_more_customer_upstream_than_was_seen():
    classes = {
        "first": model.CustomerClass(arrivals=2, service=STAY, needs={"a": 1}, next={"second": 1}),
        "second": model.CustomerClass(service=STAY, needs={"b": 1}),
    }
    pools = dict.fromkeys("ab", model.Pool(40))
    tandem = model.Scenario(pools=pools, classes=classes, horizon=2, step=2)
    result = sim.simulate(tandem, 5000, seed=1, jobs=1, band="pointwise")
    # A replication's weight is its number upstream, and one trial is the heaviest conceivable.
    heaviest = np.flatnonzero(result.occupancy("a")[-1]).max() + 1
    trials = 5000 * result.busy("a")[-1] / heaviest
    upper = result.curve("blocking", "second").upper[-1]
    assert upper == approx(exact_limits(0, trials, 0.05)[1], rel=0.005)


def test_the_allowance_for_skewness_is_that_of_a_large_poisson_count():
    count = 1e8
    beyond_normal = stats.gamma.isf(0.025, count + 1) - stats.norm.isf(0.025, count, count**0.5)
    plain = Estimate(np.array([0.25]), np.array([2500.0]), np.array([10_000.0]))
    (lower, upper), skewed = limits(plain), limits(replace(plain, skew=np.array([0.001])))
    assert skewed[1] - upper == approx(0.75 * 0.001 * beyond_normal, rel=1e-3)
    assert lower - skewed[0] == approx(0.25 * 0.001 * beyond_normal, rel=1e-3)


def test_another_simulators_busy_servers_have_students_interval():
    counts = np.random.default_rng(1).binomial(40, np.linspace(0.1, 0.5, 2000))
    paths = iter(np.column_stack([counts, counts]))
    ward = model.loss_queue(1, STAY, 40, horizon=1, step=1)
    result = sim.replicate(lambda *_: next(paths), ward, 2000, jobs=1, band="pointwise")
    expected = stats.ttest_1samp(counts, 0).confidence_interval(0.95)
    busy = result.curve("busy")
    assert half_width(busy.lower, busy.upper) == approx(half_width(*expected), rel=0.01)


def test_a_pool_that_stayed_empty_may_be_full_for_a_whole_warm_up_now_and_then():
    queue = model.loss_queue(1e-9, STAY, 6)
    result = sim.simulate(queue, 1000, seed=1, jobs=1, steady=True, warm_up=2, duration=20)
    unseen = exact_limits(0, 1000 * 10, 0.05)[1]
    assert result.curve("busy").upper[0] == approx(6 * unseen, rel=0.02)


def test_with_no_loss_over_a_horizon_each_replication_counts_as_one_trial():
    ward = model.loss_queue(20, STAY, 200, horizon=10, step=10)
    loss = sim.simulate(ward, 2000, seed=1, jobs=1).losses["customers"]
    assert loss.offered == approx(200, abs=4 * np.sqrt(200 / 2000))
    assert (loss.lower, loss.upper) == approx((0, exact_limits(0, 2000, 0.05)[1]), rel=0.02)


def test_a_time_without_events_may_cluster_twice_as_much_as_the_worst_other_time():
    # At the other times, one replication in a hundred has a queue of 1, or of 5.
    counts = np.outer(np.arange(10_000) < 100, [0, 1, 5]).astype(float)
    curve = mean_count(counts.sum(axis=0), (counts**2).sum(axis=0), 10_000, 1000).curve(0.05)
    assert curve.upper[0] == approx(2 * 5 * exact_limits(0, 10_000, 0.05)[1], rel=0.02)


def test_the_allowance_for_an_unseen_outcome_keeps_limits_between_0_and_1():
    estimate = Estimate(np.array([0.5]), np.array([50.0]), np.array([100.0]), skew=np.ones(1))
    assert limits(estimate) == (0, 1)
