"""A band on probabilities has exact limits, and its times share the significance level."""

import numpy as np
import pytest
from binomial_levels import exact_limits, levels
from pytest import approx
from scipy import stats

from lossq import model, sim
from lossq.sim.statistics.confidence_bands import (
    Estimate,
    clopper_pearson,
    correlation,
    pointwise_risk,
)

STAY = model.Exponential(1)
TWO_WARDS = model.Scenario(
    pools={"east": model.Pool(2), "west": model.Pool(3)},
    classes={
        "medical": model.CustomerClass(arrivals=2, service=STAY, needs={"east": 1}),
        "surgical": model.CustomerClass(arrivals=3, service=STAY, needs={"west": 1}),
    },
    horizon=4,
    step=1,
)
TIMES, STATES = 5, 3 + 4
FEW = 60
"""Too few replications to estimate a correlation, so a band rests on Bonferroni's bound."""


def by_lossq(**options):
    return sim.simulate(TWO_WARDS, FEW, seed=1, jobs=1, **options)


def by_another_simulator(**options):
    def run(scenario, rng):
        return {"east": rng.integers(0, 3, TIMES), "west": rng.integers(0, 4, TIMES)}

    return sim.replicate(run, TWO_WARDS, FEW, seed=1, jobs=1, **options)


either_simulator = pytest.mark.parametrize("simulate", [by_lossq, by_another_simulator])


@pytest.mark.parametrize("level", [0.05, 1e-4])
def test_the_limits_of_a_proportion_are_clopper_and_pearsons(level):
    events, trials = [81, 0, 1, 28, 29, 81, 1], [263, 20, 29, 29, 29, 263, 1]
    expected = [exact_limits(x, n, level) for x, n in zip(events, trials, strict=True)]
    assert np.transpose(clopper_pearson(events, trials, level)) == approx(np.array(expected), 1e-5)


def test_neither_limit_misses_any_probability_more_often_than_half_the_level():
    events, truths = np.arange(26), np.linspace(0.001, 0.999, 999)[:, None]
    lower, upper = clopper_pearson(events, 25, 0.05)
    chances = stats.binom.pmf(events, 25, truths)
    for missed in (truths < lower, truths > upper):
        assert 0.024 < (chances * missed).sum(axis=1).max() <= 0.025


@either_simulator
@pytest.mark.parametrize("confidence", [0.95, 0.8])
def test_a_pointwise_band_spends_the_whole_level_at_each_time(simulate, confidence):
    result = simulate(band="pointwise", confidence=confidence)
    for key in [("blocking", "medical"), ("full", "west"), ("occupancy", "east")]:
        assert levels(result.curve(*key), FEW) == approx(1 - confidence)


@either_simulator
@pytest.mark.parametrize("measure", ["blocking", "full"])
def test_a_simultaneous_band_shares_the_level_among_all_times_and_names(simulate, measure):
    result = simulate(confidence=0.9)
    each = 0.1 / (2 * TIMES)
    for name in result.names(measure):
        assert levels(result.curve(measure, name), FEW) == approx(each)
    assert result.details["pointwise_risk"][measure] == approx(each)


@either_simulator
def test_the_occupancy_distribution_shares_the_level_among_all_its_cells(simulate):
    result = simulate()
    for pool in TWO_WARDS.pools:
        assert levels(result.curve("occupancy", pool), FEW) == approx(0.05 / (TIMES * STATES))


def test_times_without_an_estimate_or_without_noise_spend_nothing():
    values = np.array([0, 0.5, np.nan, 0.5, 0.5])
    estimate = Estimate(values, 10 * values, np.full(5, 10), certain=1)
    assert pointwise_risk([estimate], 0.06) == approx(0.02)


def test_the_given_start_of_a_weighted_class_spends_nothing():
    pairs = model.CustomerClass(arrivals=1, service=STAY, batch=model.Deterministic(2))
    scenario = model.Scenario(
        pools={"beds": model.Pool(3)}, classes={"pairs": pairs}, horizon=4, step=1
    )
    result = sim.simulate(scenario, FEW, seed=1, jobs=1)
    assert result.details["pointwise_risk"]["blocking"] == approx(0.05 / 4)


def hunters_bound(each, correlations):
    """Σ P(a miss on one side, and none on that side the time before), for normal estimates."""
    z, total = stats.norm.isf(each / 2), 0
    for rho in correlations:
        before = stats.norm(0, np.sqrt(1 - rho**2))
        beyond = np.linspace(z, z + 6, 4001)
        total += 2 * np.trapezoid(stats.norm.pdf(beyond) * before.cdf(z - rho * beyond), beyond)
    return total


@pytest.mark.parametrize("rho", [0.3, 0.9, 0.99])
def test_correlated_times_spend_the_level_by_hunters_bound(rho):
    correlations = np.array([0, *[rho] * 30, 0, 0, *[rho / 2] * 7])
    ones = np.ones(len(correlations))
    estimate = Estimate(ones / 2, 50 * ones, 100 * ones, correlation=correlations)
    each = pointwise_risk([estimate, estimate], 0.05)
    assert 0.0499 < 2 * hunters_bound(each, correlations) < 0.050001


def sums_of(paths):
    """Each time's sum, sum of squares, and sum of products with the time before."""
    products = (paths[:, 1:] * paths[:, :-1]).sum(axis=0)
    return paths.sum(axis=0), (paths**2).sum(axis=0), np.append(0, products)


def telegraph(rng, replications, times, rho):
    """Paths of a symmetric two-state chain, whose correlation from one time to the next is ρ."""
    flips = rng.random((replications, times)) < (1 - rho) / 2
    flips[:, 0] = rng.random(replications) < 0.5
    return np.cumsum(flips, axis=1) % 2.0


@pytest.mark.parametrize("rho", [0.6, 0.95])
def test_the_correlation_is_seldom_overstated(rho):
    paths = telegraph(np.random.default_rng(1), 200, 2001, rho)
    overstated = correlation(*sums_of(paths), 200)[1:] > rho
    assert overstated.sum() <= stats.binom.isf(0.001, 2000, 0.025)


def test_with_many_replications_the_correlation_is_little_understated():
    paths = 3 * telegraph(np.random.default_rng(1), 40_000, 4, 0.9) + np.arange(4)
    observed = np.diag(np.corrcoef(paths.T), 1)
    error = np.sqrt((1 - 0.9**2) / 40_000)  # The flips are binomial.
    shortfall = observed - correlation(*sums_of(paths), 40_000)[1:]
    assert (shortfall > error).all()
    assert (shortfall < 3 * error).all()


def test_a_correlation_is_not_used_where_few_replications_vary():
    paths = np.zeros((1000, 3))
    paths[:15] = 1
    assert not correlation(*sums_of(paths), 1000).any()


def test_a_correlation_needs_many_replications_to_vary_at_both_its_times():
    paths = np.arange(1000)[:, None] < np.array([30, 19, 30, 30])
    assert (correlation(*sums_of(paths.astype(float)), 1000) > 0).tolist() == [0, 0, 0, 1]


def test_a_negative_correlation_is_taken_as_none():
    paths = telegraph(np.random.default_rng(1), 1000, 3, -0.8)
    assert not correlation(*sums_of(paths), 1000).any()


def test_close_times_gain_on_bonferroni_but_no_more_than_their_true_correlation_allows():
    # One server, busy half the time: the correlation over a step h is exp(−(λ + μ)h).
    queue = model.loss_queue(1, STAY, 1, horizon=1, step=0.02, start="periodic")
    curve = sim.simulate(queue, 4000, seed=1, jobs=1, warm_up=8).curve("blocking")
    each = levels(curve, 4000)
    assert each == approx(each[0])
    assert each[0] > 2 * 0.05 / 51
    assert hunters_bound(each[0], [0, *[np.exp(-2 * 0.02)] * 50]) <= 0.05


def test_another_simulators_close_times_gain_likewise():
    queue = model.loss_queue(1, STAY, 1, horizon=20, step=1)

    def run(scenario, rng):
        return telegraph(rng, 1, 21, 0.96)[0].astype(int)

    curve = sim.replicate(run, queue, 1000, seed=1, jobs=1).curve("blocking")
    each = levels(curve, 1000)[0]
    assert each > 1.5 * 0.05 / 21
    assert hunters_bound(each, [0, *[0.96] * 20]) <= 0.05


@pytest.mark.parametrize(("band", "level"), [("simultaneous", 0.05), ("pointwise", 0.1)])
def test_in_the_steady_state_only_the_names_share_the_level(band, level):
    result = by_lossq(steady=True, warm_up=2, duration=10, band=band, confidence=0.9)
    assert result.details["pointwise_risk"] == approx(
        dict.fromkeys(["blocking", "full", "busy"], level)
    )
