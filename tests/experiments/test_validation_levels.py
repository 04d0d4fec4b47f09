"""Each check of `validate` rejects at its own share of the significance level.

The shares are those of the table in docs/background/validation.md. Each test works out the
p-value of some data with SciPy, and finds the check to turn where its share of α passes that.
"""

import numpy as np
import pandas
import pytest
from binomial_levels import exact_limits, level_of_lower, levels
from pytest import approx
from scipy import optimize, stats

from lossq import experiments, model
from lossq.experiments.validation import indirect_causes
from lossq.experiments.validation.checks import Check
from lossq.sim.external.log_inputs import service_thresholds

STAY = model.Exponential(1)
ONE_SERVER = model.loss_queue(1, STAY, 1, horizon=4, step=1)
TIMES = 5
BLOCKING = (1 - np.exp(-2 * ONE_SERVER.times)) / 2
RUNS = 60
"""Too few replications to estimate a correlation, so a band rests on Bonferroni's bound."""


def two_classes(service=STAY, **traits):
    classes = {
        "calls": model.CustomerClass(arrivals=1, service=service, **traits),
        "others": model.CustomerClass(arrivals=1, service=STAY),
    }
    return model.Scenario(pools={"lines": model.Pool(20)}, classes=classes, horizon=6, step=1)


def logs_of(arrivals, stays, runs, lost=()):
    """Logs that list who is still present at time 6. `lost` has pairs of a run and a time."""
    served = pandas.DataFrame({"replication": runs, "arrival": arrivals, "start": arrivals})
    served["departure"] = np.where(arrivals + stays <= 6, arrivals + stays, np.nan)
    served["outcome"] = np.where(arrivals + stays <= 6, "served", "in service")
    refused = pandas.DataFrame(list(lost), columns=["replication", "arrival"], dtype=float)
    return pandas.concat([served, refused.assign(outcome="lost")]).assign(**{"class": "calls"})


def calls(rate=1.0, mean_stay=1.0, runs=RUNS):
    """The arrivals, stays and runs of a system that never fills."""
    rng = np.random.default_rng(1)
    count = rng.poisson(rate * 6 * runs)
    return rng.uniform(0, 6, count), rng.exponential(mean_stay, count), rng.integers(0, runs, count)


def returning(paths):
    """A model that returns each of these paths of busy servers in turn."""
    rows = iter(np.asarray(paths, int))
    return lambda scenario, rng: next(rows)


def assert_turns_at(critical, validate, aspect, name=None, margin=0.02, accepted="consistent"):
    """The check accepts the data at a level just under `critical`, and rejects just over it."""
    for factor, outcome in [(1 - margin, accepted), (1 + margin, "differs")]:
        checks = validate(confidence=1 - factor * critical).checks
        (check,) = [c for c in checks if c.aspect == aspect and name in (None, c.name)]
        assert check.outcome == outcome


def of_logs(scenario, logs, runs=RUNS, **fixed):
    return lambda **options: experiments.validate(
        scenario, logs=logs, replications=runs, jobs=1, **fixed, **options
    )


def of_paths(paths, scenario=ONE_SERVER, **fixed):
    return lambda **options: experiments.validate(
        scenario, returning(paths), replications=len(paths), jobs=1, **fixed, **options
    )


def paths_with(full):
    """Paths of one server, of which so many are busy at each time."""
    return np.arange(RUNS)[:, None] < np.array(full)


def two_sided(distribution, seen):
    """Bonferroni's p-value for the most extreme of several counts."""
    tails = np.minimum(distribution.cdf(seen), distribution.sf(np.subtract(seen, 1)))
    return 2 * tails.size * tails.min()


@pytest.mark.parametrize("full", [16, 44])
def test_from_busy_servers_two_measures_share_nine_tenths(full):
    counts = [0, 26, 29, full, 30]
    p = two_sided(stats.binom(RUNS, BLOCKING), counts)
    validate = of_paths(paths_with(counts))
    assert_turns_at(p / (0.9 / 2), validate, "blocking probability")


def test_a_simulated_reference_and_the_model_each_have_half_of_that():
    validate = of_paths(paths_with([0, 26, 29, 52, 30]), exact=False)
    reference = validate(confidence=0.9).reference
    assert 1 - reference.details["confidence"] == approx(0.1 * 0.9 / 2 / 2)

    # The bands part where the model's lower limit passes the reference's upper one.
    for alpha in np.geomspace(1e-5, 1e-2, 10):
        found = validate(confidence=1 - alpha)
        edge = found.reference.curve("blocking").upper[3]
        apart = level_of_lower(edge, 52, RUNS) < alpha * 0.9 / 2 / 2 / TIMES
        (check,) = [c for c in found.checks if c.aspect == "blocking probability"]
        assert (check.outcome == "differs") == apart


def test_from_logs_the_curves_have_half():
    found = of_logs(two_classes(), logs_of(*calls()), exact=False)(confidence=0.9)
    assert 1 - found.reference.details["confidence"] == approx(0.1 * 0.5 / 2 / 2)


@pytest.mark.parametrize(("band", "level"), [("simultaneous", 0.1 / TIMES), ("pointwise", 0.1)])
def test_the_band_that_is_returned_has_the_confidence_that_was_asked_for(band, level):
    found = of_paths(paths_with([0, 26, 29, 30, 30]))(confidence=0.9, band=band)
    assert levels(found.result.curve("blocking"), RUNS) == approx(level)


def arrival_counts(arrivals, rate=1):
    """The counts in 24 intervals and in all, and their Poisson distributions."""
    seen = np.append(np.histogram(arrivals, 24, (0, 6))[0], len(arrivals))
    return stats.poisson(RUNS * rate * np.append(np.full(24, 0.25), 6)), seen


@pytest.mark.parametrize("rate", [0.75, 1.25])
def test_the_classes_share_18_percent_for_their_arrivals(rate):
    arrivals, stays, runs = calls(rate)
    p = two_sided(*arrival_counts(np.append(arrivals, 3.1)))
    validate = of_logs(two_classes(), logs_of(arrivals, stays, runs, lost=[(0, 3.1)]))
    # A quarter of it is kept for the limit on the blocked customers that a log may leave out.
    assert_turns_at(p / (0.18 / 2 * 0.75), validate, "arrivals", "calls")


def test_a_rush_in_one_interval_is_tested_likewise():
    arrivals, stays, runs = calls()
    arrivals[:18] = np.linspace(2.01, 2.24, 18)
    p = two_sided(*arrival_counts(arrivals))
    validate = of_logs(two_classes(), logs_of(arrivals, stays, runs))
    assert_turns_at(p / (0.18 / 2 * 0.75), validate, "arrivals", "calls")


def test_logs_without_the_blocked_may_lack_as_many_as_the_last_quarter_allows():
    arrivals, stays, runs = calls(rate=0.65)

    def surplus(alpha):
        # No run was ever full. The upper limit for that is raised by a tenth, for times between.
        unlogged = 1.1 * exact_limits(0, RUNS, alpha * 0.18 / 2 * 0.25 / 24)[1]
        too_few = stats.poisson(RUNS * 6 * (1 - unlogged)).cdf(len(arrivals))
        return 2 * 25 * too_few - alpha * 0.18 / 2 * 0.75

    critical = optimize.brentq(surplus, 1e-6, 0.9)
    validate = of_logs(two_classes(), logs_of(arrivals, stays, runs))
    assert_turns_at(critical, validate, "arrivals", "calls")


@pytest.mark.parametrize("rate", [0.96, 1.04])
def test_arrivals_that_are_not_poisson_get_students_test_of_their_mean(rate):
    arrivals, stays, runs = calls(rate, runs=1000)
    totals = np.bincount(np.append(runs, 0), minlength=1000)
    p = stats.ttest_1samp(totals, 6).pvalue
    scenario = two_classes(busyness=model.Busyness(0.01, 6))
    validate = of_logs(scenario, logs_of(arrivals, stays, runs, lost=[(0, 3.1)]), runs=1000)
    # The limits allow for skewness, which moves a p-value by about z³/(6√count) of itself.
    assert_turns_at(p / (0.18 / 2), validate, "arrivals", "calls", margin=0.25)


def counts_of_stays(arrivals, stays):
    """Some durations x, how many came x or more before the end, and how many left within x."""
    durations = service_thresholds(STAY, 6)
    in_time = arrivals[:, None] + durations < 6
    asked, ended = in_time.sum(axis=0), (in_time & (stays[:, None] <= durations)).sum(axis=0)
    some = asked > 0
    return durations[some], asked[some], ended[some]


def p_value_of_stays(arrivals, stays):
    durations, asked, ended = counts_of_stays(arrivals, stays)
    return two_sided(stats.binom(asked, stats.expon.cdf(durations)), ended)


@pytest.mark.parametrize("mean_stay", [0.8, 1.35])
def test_the_classes_share_18_percent_for_their_service_times(mean_stay):
    arrivals, stays, runs = calls(mean_stay=mean_stay)
    p = p_value_of_stays(arrivals, stays)
    validate = of_logs(two_classes(), logs_of(arrivals, stays, runs))
    assert_turns_at(p / (0.18 / 2), validate, "service times", "calls")


@pytest.mark.parametrize("mean_stay", [0.6, 1.6])
def test_rounded_stays_get_the_benefit_of_one_step_on_either_side(mean_stay):
    arrivals, stays, runs = calls(mean_stay=mean_stay)
    arrivals, stays = (np.ceil(10 * times) / 10 for times in (arrivals, stays))
    durations, asked, ended = counts_of_stays(arrivals, stays)
    too_few = stats.binom.cdf(ended, asked, stats.expon.cdf(durations - 0.1))
    too_many = stats.binom.sf(ended - 1, asked, stats.expon.cdf(durations + 0.1))
    p = 2 * len(durations) * min(too_few.min(), too_many.min())
    validate = of_logs(two_classes(), logs_of(arrivals, stays, runs))
    assert_turns_at(p / (0.18 / 2), validate, "service times", "calls")


def test_the_distributions_of_one_class_share_its_level_for_service_times():
    arrivals, stays, runs = calls(mean_stay=1.45)
    early = arrivals < 5.5
    p = p_value_of_stays(arrivals[early], stays[early])
    service = model.ByArrival([0, 5.5], [STAY, model.Exponential(1.45)])
    validate = of_logs(two_classes(service=service), logs_of(arrivals, stays, runs))
    assert_turns_at(p / (0.18 / 2 / 2), validate, "service times", "calls")


def test_the_shares_stay_the_same_once_a_cause_has_been_found_indirectly(monkeypatch):
    smaller = Check("capacity", "lines", "differs", "It seems to be smaller.", "capacity")
    monkeypatch.setattr(indirect_causes, "find", lambda omissions: [smaller])
    arrivals, stays, runs = calls(mean_stay=1.35)
    validate = of_logs(two_classes(), logs_of(arrivals, stays, runs))
    assert_turns_at(p_value_of_stays(arrivals, stays) / 0.09, validate, "service times", "calls")


def test_where_other_faults_may_hide_arrivals_only_too_many_count_and_at_the_same_level():
    arrivals, stays, runs = calls(rate=0.5, mean_stay=3)
    arrivals[:25] = np.linspace(2.01, 2.24, 25)
    too_many = stats.poisson(RUNS * 0.25).sf(np.histogram(arrivals, 24, (0, 6))[0].max() - 1)
    validate = of_logs(two_classes(), logs_of(arrivals, stays, runs))
    critical = 2 * 25 * too_many / (0.18 / 2 * 0.75)
    assert_turns_at(critical, validate, "arrivals", "calls", accepted="not tested")


def test_a_cause_is_offered_only_if_it_is_not_rejected_at_1_in_1000():
    arrivals, stays, runs = calls(rate=1.5)
    offered = set()
    for rush in range(16, 30, 2):
        arrivals[:rush] = np.linspace(2.01, 2.24, rush)
        higher_rate = (len(arrivals) + 1) / (6 * RUNS)
        fits = two_sided(*arrival_counts(np.append(arrivals, 3.1), higher_rate)) >= 0.001
        causes = of_logs(two_classes(), logs_of(arrivals, stays, runs, lost=[(0, 3.1)]))().causes
        assert ("arrival rate" in causes) == fits
        offered.add(fits)
    assert offered == {True, False}


def test_the_blocking_rule_has_4_and_a_half_percent():
    # These logs leave out who is present at time 6, and such a customer may have held the line.
    logs = logs_of(*calls(), lost=[(run, 1.5 + run / 100) for run in range(7)])
    completed = logs[logs["outcome"] != "in service"]
    unlogged_at_time_2 = 2 * (np.exp(-4) - np.exp(-6))
    p = 7 * stats.binom(RUNS, unlogged_at_time_2).sf(6)  # There are seven reported times.
    assert_turns_at(p / 0.045, of_logs(two_classes(), completed), "blocking rule")


def test_the_classes_share_4_and_a_half_percent_for_the_start():
    # With times rounded to 0.1, whoever came before 0.1 may seem to be present at the start.
    arrivals, stays, runs = calls()
    arrivals, stays = (np.ceil(10 * times) / 10 for times in (arrivals, stays))
    arrivals[:15] = 0
    p = 2 * stats.poisson(RUNS * 0.1).sf(14)
    validate = of_logs(two_classes(), logs_of(arrivals, stays, runs))
    assert_turns_at(p / (0.045 / 2), validate, "start", "calls")


def test_too_few_at_the_start_are_tested_against_those_who_could_outlast_the_run():
    arrivals, stays, runs = calls()
    arrivals[:57], stays[:57], runs[:57] = 0, np.linspace(0.1, 3, 57), np.arange(57)
    logs = logs_of(arrivals, stays, runs)
    p = 2 * stats.poisson(RUNS * np.exp(-6)).sf(2)  # Three of the 60 are missing.
    validate = of_logs(two_classes(initial=1), logs[logs["outcome"] == "served"])
    assert_turns_at(p / (0.045 / 2), validate, "start", "calls")


def test_independence_has_5_percent():
    # The likeliest state at time 4 has a probability of about ½, so 10 runs agree with at most ½⁹.
    validate = of_paths(np.tile([0, 1, 0, 1, 0], (10, 1)))
    critical = (1 - BLOCKING[-1]) ** 9 / 0.05
    assert_turns_at(critical, validate, "independence", accepted="not tested")


def test_runs_that_are_all_the_same_are_found_although_one_pool_stays_idle():
    classes = {
        name: model.CustomerClass(arrivals=1, service=STAY, needs={name: 1}) for name in "ab"
    }
    scenario = ONE_SERVER.replace(pools=dict.fromkeys("ab", model.Pool(1)), classes=classes)

    def causes(path):
        busy = {"a": np.array(path), "b": np.zeros(TIMES, int)}
        return experiments.validate(scenario, lambda *_: busy, replications=30, jobs=1).causes

    assert "replications not independent" in causes([0, 1, 0, 1, 0])
    assert "replications not independent" not in causes([0, 1, 1, 1, 1])  # It is merely stuck.


def test_the_detectable_difference_is_found_nine_times_in_ten():
    paths = np.random.default_rng(1).random((2000, TIMES)) < BLOCKING
    detectable = of_paths(paths)().detectable
    rejected_above = stats.binom.isf(0.05 * 0.9 / 2 / TIMES / 2, 2000, 0.5)
    power = stats.binom.sf(rejected_above, 2000, 0.5 + detectable)
    assert power == approx(0.9, abs=0.01)  # One count more or less moves it by 0.008.


def test_a_simulated_reference_adds_its_own_band_to_the_detectable_difference():
    paths = np.random.default_rng(1).random((2000, TIMES)) < BLOCKING
    found = of_paths(paths, exact=False)()
    reference = found.reference.curve("blocking")
    beyond_its_band = found.detectable - (reference.upper - reference.value).max()
    rejected_above = stats.binom.isf(0.05 * 0.9 / 2 / 2 / TIMES / 2, 2000, 0.5)
    assert stats.binom.sf(rejected_above, 2000, 0.5 + beyond_its_band) == approx(0.9, abs=0.01)


def test_a_precision_is_met_even_with_a_sixteenth_of_the_level():
    def run(scenario, rng):
        return (rng.random(TIMES) < BLOCKING).astype(int)

    found = experiments.validate(ONE_SERVER, run, precision=0.1, confidence=0.9, jobs=1)
    count = found.result.details["replications"]
    lower, upper = exact_limits(count // 2, count, 0.1 / 16 / TIMES)
    assert 0.098 < (upper - lower) / 2 <= 0.1


def test_the_charts_of_arrivals_and_stays_have_exact_95_percent_limits():
    arrivals, stays, runs = calls()
    report = of_logs(two_classes(), logs_of(arrivals, stays, runs))().report()
    panels = {p.title: p for chart in report.exhibits for p in getattr(chart, "panels", ())}

    rates, exposure = panels["Logged arrivals: calls"].lines[1], RUNS * 0.25
    seen = np.histogram(arrivals, 24, (0, 6))[0]
    assert stats.poisson(rates.lower * exposure).sf(seen - 1) == approx(0.025)
    assert stats.poisson(rates.upper * exposure).cdf(seen) == approx(0.025)

    shares = panels["Service times: calls"].lines[1]
    asked = (arrivals[:, None] + shares.x < 6).sum(axis=0)
    assert levels(model.Curve(shares.y, shares.lower, shares.upper), asked) == approx(0.05)
