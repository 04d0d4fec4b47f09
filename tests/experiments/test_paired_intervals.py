"""The intervals of `whatif`, on each design and on the difference between two."""

import numpy as np
import pytest
from binomial_levels import levels
from pytest import approx
from scipy import optimize, stats

from lossq import experiments, model, sim
from lossq.experiments.alternatives.intervals import Ratio, difference

GROUPS = 100
QUANTILES = (np.arange(GROUPS) + 0.5) / GROUPS
SYMMETRIC, SKEWED = stats.norm(10, 2).ppf(QUANTILES), stats.lognorm(0.8).ppf(QUANTILES)
WARD = model.loss_queue(3, model.Exponential(1), 3, horizon=5)


def mean_of(amounts):
    return Ratio(amounts, np.ones(len(amounts)))


def student(terms, confidence=0.95):
    return tuple(stats.ttest_1samp(terms, 0).confidence_interval(confidence))


def halls_upper_limit(terms):
    """The mean at which Hall's (1992) transformation of Student's statistic is at its quantile."""
    n = len(terms)
    skewness = stats.moment(terms, 3) / stats.tstd(terms) ** 3

    def transformed(mean):
        t = stats.ttest_1samp(terms, mean).statistic
        return t + skewness * (t**2 / 3 + 1 / 6) / n**0.5 + skewness**2 * t**3 / 27 / n

    quantile = stats.t.ppf(0.025, n - 1)
    return optimize.brentq(lambda mean: transformed(mean) - quantile, terms.min(), terms.max())


@pytest.mark.parametrize(("wide", "confidence"), [(False, 0.95), (True, 0.975)])
def test_symmetric_groups_have_students_interval(wide, confidence):
    assert mean_of(SYMMETRIC).bounded(wide)[1:] == approx(student(SYMMETRIC, confidence))


def test_a_long_upper_tail_raises_the_upper_limit_alone():
    _, lower, upper = mean_of(SKEWED).bounded()
    assert lower == approx(student(SKEWED)[0])
    assert upper == approx(halls_upper_limit(SKEWED))
    assert upper > student(SKEWED)[1]


def test_a_long_lower_tail_lowers_the_lower_limit_alone():
    _, lower, upper = mean_of(20 - SKEWED).bounded()
    assert lower == approx(20 - halls_upper_limit(SKEWED))
    assert upper == approx(student(20 - SKEWED)[1])


def test_the_correction_mends_the_misses_of_students_interval_on_skewed_groups():
    samples = np.random.default_rng(1).gamma(0.3, 1 / 0.3, (4000, GROUPS))
    allowed = stats.binom.isf(0.001, len(samples), 0.025)
    plain = stats.ttest_1samp(samples, 0, axis=1).confidence_interval().high
    assert (plain < 1).sum() > allowed

    _, lower, upper = np.transpose([mean_of(sample).bounded() for sample in samples])
    assert (upper < 1).sum() <= allowed
    assert (lower > 1).sum() <= allowed


def test_a_ratio_takes_its_spread_from_the_residuals_of_its_groups():
    offered = np.tile([50, 150], GROUPS // 2)
    lost = 0.2 * offered + (SYMMETRIC - 10)
    assert Ratio(lost, offered).bounded()[1:] == approx(np.divide(student(SYMMETRIC + 10), 100))


def test_a_lower_limit_is_never_negative():
    assert mean_of(np.append(np.zeros(GROUPS - 1), 1)).bounded().lower == 0


def test_a_difference_has_the_paired_t_interval():
    baseline = np.random.default_rng(1).uniform(50, 90, GROUPS)
    other = baseline - SYMMETRIC
    expected = stats.ttest_rel(other, baseline).confidence_interval(0.95)
    assert difference(mean_of(baseline), mean_of(other)) == approx((-10, *expected))


def test_a_skewed_difference_is_widened_on_the_side_of_its_long_tail():
    baseline, other = mean_of(SYMMETRIC), mean_of(SYMMETRIC + SKEWED)
    lower, upper = student(SKEWED)[0], halls_upper_limit(SKEWED)
    assert difference(baseline, other)[1:] == approx((lower, upper))
    assert difference(other, baseline)[1:] == approx((-upper, -lower))


@pytest.mark.parametrize(("differing", "paired"), [(0, False), (19, False), (20, True)])
def test_designs_that_differ_in_few_groups_each_spend_half_the_level(differing, paired):
    other = SYMMETRIC + (np.arange(GROUPS) < differing)
    baseline = Ratio(SYMMETRIC, np.ones(GROUPS), limits=(9, 11), wide_limits=(8, 13))
    found = difference(baseline, Ratio(other, np.ones(GROUPS), (9, 11), (7, 14)))
    assert (found[1:] == (7 - 13, 14 - 8)) != paired


def simulated_loss(servers, confidence):
    result = sim.simulate(WARD.with_servers(servers), 200, seed=1, jobs=1, confidence=confidence)
    return result.losses["customers"]


@pytest.fixture(scope="module")
def designs():
    scenarios = {f"{n} beds": WARD.with_servers(n) for n in (9, 3, 10)}
    return experiments.whatif(scenarios, replications=200, seed=1, jobs=1)


def test_each_share_lost_has_the_95_percent_interval_of_a_simulation(designs):
    loss = simulated_loss(3, 0.95)
    expected = (loss.share, loss.lower, loss.upper)
    assert designs.estimates["3 beds", "lost", "customers"] == approx(expected)


def test_a_difference_that_was_seldom_seen_rests_on_two_intervals_at_97_and_a_half(designs):
    nine, ten = simulated_loss(9, 0.975), simulated_loss(10, 0.975)
    expected = (ten.lower - nine.upper, ten.upper - nine.lower)
    assert designs.differences["10 beds", "lost", "customers"][1:] == approx(expected)


def test_each_designs_curves_have_pointwise_95_percent_bands(designs):
    assert levels(designs.results["3 beds"].curve("blocking"), 200) == approx(0.05)


def test_only_a_difference_whose_interval_holds_zero_is_called_unclear(designs):
    fewer, more = designs.report().verdict.splitlines()
    assert "no clear difference" not in fewer
    assert "no clear difference" in more
