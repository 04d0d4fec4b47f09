"""The tests by which `fit` holds a log against Poisson arrivals, and against the fitted model."""

from dataclasses import replace

import numpy as np
import pandas
import pytest
from logbook import dated, fitter, says, simulated
from pytest import approx
from scipy import stats

from lossq.experiments.fitting import check_report, poisson_tests, remarks, validation
from lossq.experiments.fitting.busyness import fit_busyness
from lossq.experiments.fitting.held_out import Evidence
from lossq.experiments.fitting.logs import Group
from lossq.experiments.fitting.model_checks import HourlyOccupancy, Replay
from lossq.experiments.fitting.observations import Demand
from lossq.experiments.fitting.options import DAY
from lossq.experiments.fitting.poisson_tests import Check
from lossq.experiments.fitting.rate_profiles import Profile, Tally


def daily(counts):
    """A tally of whole days, and its constant rate."""
    tally = Tally(DAY * np.arange(len(counts)), np.full(len(counts), float(DAY)), counts)
    return tally, Profile.of(tally, DAY, np.zeros(1))


@pytest.mark.parametrize("deviation", [70, 130])
def test_the_dispersion_of_large_counts_has_fishers_two_sided_p_value(deviation):
    counts = np.random.default_rng(1).normal(10_000, deviation, 60).round()
    fisher = stats.chisquare(counts)
    check = poisson_tests.dispersion(*daily(counts))
    assert check.statistic == approx(fisher.statistic / 59)
    assert check.p == approx(2 * min(fisher.pvalue, 1 - fisher.pvalue), rel=0.01)
    assert check.overdispersed == (deviation > 100)


def test_the_dispersion_of_small_poisson_counts_is_rejected_no_more_often_than_the_level():
    samples = np.random.default_rng(1).poisson(0.5, (1500, 200))
    rejected = sum(poisson_tests.dispersion(*daily(counts)).p < 0.05 for counts in samples)
    assert rejected <= stats.binom.isf(0.001, 1500, 0.05)


def test_the_dispersion_of_small_counts_allows_for_the_kurtosis_of_poisson_ones():
    counts = np.random.default_rng(1).negative_binomial(5, 0.9, 1000)
    variance = (stats.poisson.stats(counts.mean(), moments="k") + 2) / 999
    index = stats.gamma(1 / variance, scale=variance)
    check = poisson_tests.dispersion(*daily(counts))
    assert check.p == approx(2 * index.sf(counts.var(ddof=1) / counts.mean()))


@pytest.mark.parametrize("shape", [0.7, 1, 1.5])
def test_the_gaps_between_arrivals_get_kolmogorov_and_smirnovs_test(shape):
    gaps = np.random.default_rng(1).gamma(shape, 1 / shape, 200)
    expected = stats.kstest(gaps, "expon", method="asymp")
    check = poisson_tests.spacing(np.cumsum(np.append(0, gaps)))
    assert (check.statistic, check.p) == approx((expected.statistic, expected.pvalue))


COUNTS = np.random.default_rng(1).negative_binomial(100, 0.5, 70).astype(float)
"""Ten weeks of days with a mean of 100 arrivals, and twice the variance of Poisson counts."""


def evidence_of_busyness(tests, p=1.0, censored=False):
    tally, profile = daily(COUNTS)
    passed = Check("variance to mean, by interval", 1.0, 1.0, False)
    check = Check("variance to mean, by day", 2.0, p, True)
    demand = Demand(Group("calls", "lines", ""), profile, [passed, check], tally=tally)
    return fit_busyness([demand], None, tests, censored)[1]["calls"]


def test_busyness_needs_a_held_out_likelihood_ratio_of_100_for_each_class_tested():
    # By Markov's inequality, Poisson counts reach a ratio r with a probability of at most 1/r.
    most = np.exp(evidence_of_busyness(1).gain) / 100
    assert evidence_of_busyness(0.99 * most).helps
    assert not evidence_of_busyness(1.01 * most).helps


def test_busyness_needs_only_some_gain_once_poisson_counts_are_rejected_at_1_percent():
    tests = 10**9
    assert evidence_of_busyness(tests, p=0.0099 / tests).helps
    assert not evidence_of_busyness(tests, p=0.0101 / tests).helps


@pytest.mark.parametrize("censored", [False, True])
def test_the_gain_from_busyness_is_that_of_negative_binomial_counts_in_held_out_weeks(censored):
    # Each day's mean is estimated from the other 69, which adds 1/69 to its variance.
    means = ((COUNTS.sum() - COUNTS) / 69)[:, None]
    variances = (means + np.linspace(0, 0.05, 501) * means**2) * (1 + 1 / 69)
    days = stats.nbinom(means**2 / (variances - means), means / variances)
    scores = days.logpmf(COUNTS[:, None])
    if censored:
        scores = np.where(COUNTS[:, None] > means, scores, days.logcdf(means))
    fold, gain = np.arange(70) // 7 % 8, 0
    for number in range(8):
        best = scores[fold != number].sum(axis=0).argmax()
        gain += (scores[fold == number, best] - scores[fold == number, 0]).sum()
    # The two search different grids, each with steps of a few per cent.
    assert evidence_of_busyness(1, censored=censored).gain == approx(gain, rel=0.03)


@pytest.fixture(scope="module")
def log_of_two_wards():
    wards = [dated(simulated(days=56, seed=k)).assign(ward=name) for k, name in enumerate("ab")]
    return pandas.concat(wards)


@pytest.fixture(scope="module")
def two_wards(log_of_two_wards, tmp_path_factory):
    return fitter(tmp_path_factory.mktemp("logs"))(log_of_two_wards, pools="ward")


def test_each_addition_shares_its_level_among_the_classes(log_of_two_wards, tmp_path, monkeypatch):
    shared_among = {}

    def watch(owner, name, position):
        function = getattr(owner, name)

        def noting(*arguments):
            shared_among.setdefault(name, set()).add(arguments[position])
            return function(*arguments)

        monkeypatch.setattr(owner, name, noting)

    watch(Evidence, "of_scores", 4)
    watch(validation, "fit_busyness", 2)
    watch(validation, "with_hourly_shape", 2)
    monkeypatch.setattr(validation, "TOLERATED_MISS", 0)  # So that an hourly shape is tried.
    fitter(tmp_path)(log_of_two_wards, pools="ward")
    # Departures by the clock try five grids for each of the two classes.
    assert shared_among == {"of_scores": {2, 2 * 5}, "fit_busyness": {2}, "with_hourly_shape": {2}}


@pytest.mark.parametrize(
    ("p", "material", "warned"),
    [(0.0099 / 5, True, True), (0.0101 / 5, True, False), (1e-9, False, False)],
)
def test_all_the_poisson_tests_of_all_classes_share_1_percent(two_wards, p, material, warned):
    passed = Check("variance to mean, by interval", 1.0, 1.0, False)
    first, second = two_wards.estimate.findings.demands
    demands = [
        replace(first, checks=[passed, passed, passed]),
        replace(second, checks=[passed, Check("variance to mean, by day", 2.0, p, material)]),
    ]
    findings = replace(two_wards.estimate.findings, demands=demands)
    warnings = remarks.warnings(replace(two_wards.estimate, findings=findings))
    assert says(warnings, "overdispersed") == warned


def test_the_pools_share_a_two_sided_1_percent_for_their_checks_against_the_log(two_wards):
    assert len(two_wards.estimate.checks) == 2
    for check in two_wards.estimate.checks.values():
        student = stats.t(len(check.replay.drawn) - 1)
        assert 2 * student.sf(check.replay.critical) == approx(0.01 / 2)
        assert 2 * student.sf(check.occupancy[0].critical) == approx(0.01 / 2)


ROOTS = np.random.default_rng(1).normal(0.3, 0.03, 20)
"""The square roots of the shares lost in twenty logs that were drawn from a model."""


@pytest.mark.parametrize("root", [0.2, 0.4])
def test_a_replay_fails_where_the_log_is_outside_students_prediction_interval(root):
    t = abs(stats.ttest_ind([root], ROOTS).statistic)
    for critical, fails in [(0.99 * t, True), (1.01 * t, False)]:
        log, drawn = np.array([root**2]), ROOTS[:, None] ** 2
        replay = Replay(np.array([5]), log, drawn, (5, 5), 1000, critical)
        assert replay.failures.tolist() == [fails]


@pytest.mark.parametrize(
    ("log", "modelled", "customers", "fails"),
    [
        (0.125, 0.1, 1000, True),
        (0.115, 0.1, 1000, False),  # They are within a fifth of each other.
        (0.125, 0.1, 180, False),  # They are under five customers apart.
        (0.002, 0.006, 10**6, True),
        (0.002, 0.004, 10**6, False),  # Both are under half a percent.
    ],
)
def test_a_significant_difference_in_a_replay_must_also_matter(log, modelled, customers, fails):
    drawn = np.full((20, 1), modelled)
    replay = Replay(np.array([5]), np.array([log]), drawn, (5, 5), customers, 3.0)
    assert replay.failures.tolist() == [fails]


def test_occupancy_fails_if_it_misses_by_more_than_the_models_own_logs_do():
    t = stats.zmap(0.4, ROOTS, ddof=1).item()
    for critical, fails in [(0.99 * t, True), (1.01 * t, False)]:
        occupancy = HourlyOccupancy(DAY, np.zeros(1), np.ones(1), np.array([1.4]), ROOTS, critical)
        assert occupancy.fails == fails


def test_about_95_percent_of_the_models_logs_lie_in_the_range_that_is_shown(two_wards):
    shares = stats.norm(0.3, 0.03).ppf(np.linspace(0.0005, 0.9995, 1000))[:, None] ** 2
    replay = Replay(np.array([5]), np.array([0.09]), shares, (5, 5), 1000, 3.0)
    pool, check = next(iter(two_wards.estimate.checks.items()))
    estimate = replace(two_wards.estimate, checks={pool: replace(check, replay=replay)})
    row = check_report.replays(estimate).frame.iloc[0]
    assert (shares < row["lower"]).mean() == approx(0.025, abs=0.004)
    assert (shares > row["upper"]).mean() == approx(0.025, abs=0.004)
