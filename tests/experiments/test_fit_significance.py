"""`fit` adds to its model of arrivals and stays only what is significant at the stated level.

Most tests raise the size of an effect until the decision turns, and then have SciPy work out the
p-value of the data at that point. Counts need not be whole for that.
"""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from lossq import model
from lossq.experiments.fitting import exposure, levels, rate_profiles, services
from lossq.experiments.fitting.change_points import Series
from lossq.experiments.fitting.closed_hours import opening_times
from lossq.experiments.fitting.held_out import Evidence
from lossq.experiments.fitting.options import DAY, HOUR, WEEK
from lossq.experiments.fitting.rate_profiles import Profile, Tally, even
from lossq.experiments.fitting.service_times import Candidate, Misfit, ServiceFit


def turning_point(decides, low, high):
    """The size of effect at which the answer turns from no, at `low`, to yes."""
    assert not decides(low)
    assert decides(high)
    return optimize.bisect(lambda size: 1 if decides(size) else -1, low, high, rtol=1e-6)


def tally_of(counts, step):
    counts = np.ravel(counts)
    return Tally(step * np.arange(len(counts)), np.full(len(counts), float(step)), counts)


def g_test(observed, expected=None):
    return stats.power_divergence(observed, expected, lambda_="log-likelihood")


@pytest.mark.parametrize("tests", [1, 4])
def test_an_addition_helps_by_a_one_sided_paired_t_test_at_1_percent(tests):
    without, with_it = np.random.default_rng(1).normal(10, 1, (2, 12))

    def helps(saving):
        return Evidence.of_scores(without, with_it - saving, "weeks", 0, tests).helps

    saving = turning_point(helps, -5, 5)
    p = stats.ttest_rel(without, with_it - saving, alternative="greater").pvalue
    assert p == approx(0.01 / tests, rel=1e-3)


@pytest.mark.parametrize(("material", "helps"), [(0.09, True), (0.11, False)])
def test_a_significant_addition_must_also_save_a_material_share(material, helps):
    without = np.linspace(9, 11, 12)
    evidence = Evidence.of_scores(without, 0.9 * without, "weeks", material, 1)
    assert (evidence.gain, evidence.helps) == (approx(0.1), helps)


def busy_weekends(extra, scatter):
    """Four weeks of daily counts, a row for each week."""
    return 100 + extra * (np.arange(7) >= 5) + scatter * np.array([[1], [-1], [2], [-2]])


@pytest.mark.parametrize("classes", [1, 3])
def test_weekdays_differ_by_a_g_test_at_1_percent_if_counts_are_steady(classes):
    def differ(extra):
        return rate_profiles.weekdays_differ([tally_of(busy_weekends(extra, 0), DAY)] * classes)

    counts = busy_weekends(turning_point(differ, 0, 100), 0)
    assert g_test(counts.sum(axis=0)).pvalue == approx(0.01 / classes, rel=1e-3)


def test_weekdays_differ_by_an_f_test_if_counts_vary_more_than_poisson_ones():
    def differ(extra):
        return rate_profiles.weekdays_differ([tally_of(busy_weekends(extra, 20), DAY)])

    # The quasi-Poisson analysis of deviance, with Pearson's estimate of the dispersion.
    counts = busy_weekends(turning_point(differ, 0, 200), 20)
    dispersion = stats.chisquare(counts, axis=0).statistic.sum() / 21
    ratio = g_test(counts.sum(axis=0)).statistic / 6 / dispersion
    assert stats.f.sf(ratio, 6, 21) == approx(0.01, rel=1e-3)


def test_a_weekday_of_another_shape_needs_a_tenth_of_that_level():
    def week(moved):
        quarters = np.full((7, 4), 100.0)
        quarters[2] += [0, moved, -moved, 0]
        return quarters

    moved = turning_point(
        lambda moved: rate_profiles.weekdays_differ([tally_of(week(moved), DAY / 4)]), 0, 99
    )
    statistic = g_test(week(moved)).statistic.sum()
    assert stats.chi2.sf(statistic, 28 - 4) == approx(0.001, rel=1e-3)


@pytest.mark.parametrize("classes", [1, 3])
def test_weekends_differ_by_a_g_test_at_half_a_percent(classes):
    def differ(extra):
        return rate_profiles.weekends_differ([tally_of(busy_weekends(extra, 0), DAY)] * classes)

    counts = busy_weekends(turning_point(differ, 0, 100), 0)
    parts = [counts[:, :5].sum(), counts[:, 5:].sum()]
    p = g_test(parts, counts.sum() * np.array([5, 2]) / 7).pvalue
    assert p == approx(0.005 / classes, rel=1e-3)


@pytest.mark.parametrize(("tests", "scatter"), [(1, 0), (5, 0), (1, 15)])
def test_an_hourly_shape_is_added_by_a_g_test_at_1_percent(tests, scatter):
    def weeks(swing):
        week = np.outer([100] * 5 + [60] * 2, 1 + swing * np.sin(np.arange(24) * np.pi / 12))
        return np.vstack([week + scatter, week - scatter])

    def added(swing):
        tally = tally_of(weeks(swing), HOUR)
        by_day = Profile.of(tally, WEEK, even(WEEK, DAY))
        return rate_profiles.with_hourly_shape(by_day, tally, tests) is not None

    counts = weeks(turning_point(added, 0, 0.5))
    dispersion = max(scatter**2 / counts.mean(), 1)
    statistic = g_test(counts.sum(axis=0)).statistic
    assert stats.chi2.sf(statistic / dispersion, 23) == approx(0.01 / tests, rel=1e-3)


def test_a_rate_has_garwoods_limits():
    counts = np.array([0, 1, 7, 300])
    lower, upper = Profile.of(tally_of(counts, DAY / 4), DAY, even(DAY, DAY / 4)).limits()
    assert lower[0] == 0
    assert stats.poisson(lower[1:] * DAY / 4).sf(counts[1:] - 1) == approx(0.025)
    assert stats.poisson(upper * DAY / 4).cdf(counts) == approx(0.025)


@pytest.mark.parametrize("scatter", [0, 6])
def test_earlier_weeks_are_left_out_if_their_day_has_another_shape_at_1_percent(scatter):
    def hours(swing):
        counts = np.full((56, 24), 10.0) + scatter * (-1) ** np.arange(56)[:, None]
        counts[:28] += swing * np.where(np.arange(24) < 12, 1, -1)
        return counts

    series = Series(np.arange(56), np.ones(56), np.ones(56), week=7)
    history = levels.History(series, [0, 28, 56], False, np.array([False, True]), scale=240)

    def left_out(swing):
        return not levels.planned_weights(history, tally_of(hours(swing), HOUR), DAY).all()

    counts = hours(turning_point(left_out, 0, 3))
    table = counts.reshape(2, 28, 8, 3).sum(axis=(1, 3))
    test = stats.chi2_contingency(table, lambda_="log-likelihood")
    dispersion = max(counts.var(axis=0, ddof=1).mean() / counts.mean(), 1)
    assert stats.chi2.sf(test.statistic / dispersion, test.dof) == approx(0.01, rel=1e-3)


def test_a_silence_is_a_gap_if_a_poisson_log_has_one_as_long_once_in_a_thousand():
    def counts(rate):
        hours = np.full(52 * 168, rate)
        hours[1000:1004] = 0
        return hours

    def gap(rate):
        return len(
            exposure.silences(tally_of(counts(rate), HOUR), np.full(52 * 168, HOUR), None)[0]
        )

    due = 4 * turning_point(gap, 1.0, 10.0) * 51 / 52  # Those hours are empty in one week of 52.
    assert 52 * 168 * stats.poisson.pmf(0, due) == approx(0.001, rel=1e-3)


def test_a_silence_in_a_quiet_season_is_judged_at_that_level_by_the_gaps_around_it():
    quiet = stats.expon(scale=4)

    def unusual(length):
        spacings = np.full(500, quiet.median())
        spacings[250] = length
        return not exposure._ordinary(spacings, 250)

    assert 500 * quiet.sf(turning_point(unusual, 1, 500)) == approx(0.001, rel=1e-3)


def test_hours_are_closed_if_they_would_be_empty_by_chance_once_in_8000():
    def closed(rate):
        tally = tally_of(rate * (np.arange(24) >= 6), HOUR)
        return len(opening_times(tally, DAY, even(DAY, HOUR), np.zeros(1)))

    due = turning_point(closed, 0.1, 10) * 18 * 6 / 24
    assert stats.poisson.pmf(0, due) == approx(1 / 8000, rel=0.02)


def test_busy_weeks_that_come_by_chance_are_not_taken_for_changes_of_level():
    rng = np.random.default_rng(1)
    years = rng.poisson(np.repeat(rng.gamma(25, 100 / 25, (200, 52)), 7, axis=1)).astype(float)
    changed = sum(len(series_of(year).segments()[0]) > 2 for year in years)
    assert changed <= stats.binom.isf(0.001, 200, 0.003)  # A trend, a shift or an episode.


def series_of(amounts):
    return Series(np.arange(len(amounts)), amounts, np.ones(len(amounts)), week=7)


DAYS = 364


def test_a_trend_is_significant_at_about_1_in_1000():
    def amounts(rise):
        return 4 + rise * np.linspace(-0.5, 0.5, DAYS)

    found = amounts(turning_point(lambda rise: series_of(amounts(rise)).segments()[1], 0, 3))
    assert 0.0005 < stats.chi2.sf(g_test(found).statistic, 1) <= 0.001


def test_after_a_shift_a_further_trend_needs_only_5_percent():
    def latest(rise):
        return 4 + rise * np.linspace(-0.5, 0.5, DAYS)

    def in_steps(rise):
        return len(series_of(np.append(np.full(DAYS, 40), latest(rise))).segments()[0]) > 3

    found = latest(turning_point(in_steps, 0, 1.1))
    assert 0.04 < stats.chi2.sf(g_test(found).statistic, 1) <= 0.05


def chance_of_a_run(deviance, starts, stops):
    """How often one of these runs of days stands out by so much, among 10,000 years of noise."""
    rng, lengths, beyond = np.random.default_rng(1), stops - starts, 0
    for _ in range(10):
        noise = rng.standard_normal((DAYS, 1000), np.float32)
        bridge = np.cumsum(np.vstack([np.zeros_like(noise[0]), noise - noise.mean(axis=0)]), axis=0)
        allowed = np.sqrt(deviance * lengths * (1 - lengths / DAYS), dtype=np.float32)
        beyond += (np.abs(bridge[stops] - bridge[starts]) > allowed[:, None]).any(axis=0).sum()
    return beyond / 10_000


@pytest.mark.parametrize("days", [slice(350, 364), slice(175, 189)], ids=["shift", "episode"])
def test_a_change_of_level_is_significant_at_about_1_in_1000_wherever_it_may_fall(days):
    def amounts(rise):
        found = np.full(DAYS, 4.0)
        found[days] += rise
        return found

    found = amounts(turning_point(lambda x: len(series_of(amounts(x)).segments()[0]) > 2, 0, 9))
    parts = [found[days].sum(), found.sum() - found[days].sum()]
    deviance = g_test(parts, found.mean() * np.array([14, DAYS - 14])).statistic
    if days.stop == DAYS:
        starts = np.arange(7, DAYS - 6)
        stops = np.full_like(starts, DAYS)
    else:  # Every fourth day is enough to place an episode.
        starts, stops = 4 * np.array(np.triu_indices(DAYS // 4, 2))
    assert 0.0002 <= chance_of_a_run(deviance, starts, stops) <= 0.003


def test_several_pools_share_the_level_of_a_trend():
    def p_value_at_the_turn(pools):
        def amounts(rise):
            return 4 + rise * np.linspace(-0.5, 0.5, DAYS)

        def trend(rise):
            days = DAY * np.arange(DAYS)
            return levels._history(days, amounts(rise), np.ones(DAYS), 1, "recent", pools).trend

        return stats.chi2.sf(g_test(amounts(turning_point(trend, 0, 3))).statistic, 1)

    assert 0.6 < 5 * p_value_at_the_turn(5) / p_value_at_the_turn(1) <= 1


def test_stays_differ_by_a_rank_sum_test_at_1_percent():
    stays, chosen = np.random.default_rng(1).exponential(1, 2000), np.arange(2000) < 700

    def scaled(factor):
        return np.where(chosen, factor * stays, stays)

    factor = turning_point(lambda x: services._differ(np.zeros(2000), scaled(x), chosen), 1, 2)
    p = stats.ranksums(scaled(factor)[chosen], stays[~chosen]).pvalue
    assert p == approx(0.01, rel=0.01)


def fits_poorly(distribution, distance):
    """Whether the distribution is said to differ from 100 stays whose mean is 1."""
    candidate = Candidate(distribution, 1, 0, Misfit(stay=1, fitted=0, observed=distance))
    fit = ServiceFit(100, 0, [candidate], model.Empirical([0.5, 1.5]))
    return bool(services._differences(fit, distribution, HOUR))


def test_a_family_fits_poorly_by_kolmogorovs_test_at_about_1_percent():
    distance = turning_point(lambda x: fits_poorly(model.Exponential(1), x), 0, 1)
    assert stats.kstwo.sf(distance, 100) == approx(0.01, rel=0.1)


def test_a_family_fits_poorly_if_its_mean_is_two_standard_errors_out():
    mean = turning_point(lambda x: fits_poorly(model.Erlang(x, 4), 0), 1, 2)
    assert mean - 1 == approx(2 * stats.gamma(4, scale=1 / 4).std() / np.sqrt(100), rel=1e-3)
