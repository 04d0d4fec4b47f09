"""All the verdicts of a comparison share one significance level, and rest on the right limits."""

import numpy as np
import pytest
from binomial_levels import exact_limits, levels
from pytest import approx
from scipy import stats

from lossq import experiments, model, sim
from lossq.experiments.comparison.metrics import measure
from lossq.experiments.comparison.rulings import rule

STAY = model.Exponential(1)
QUEUE = model.loss_queue(2, STAY, 2, horizon=3, step=1)
TIMES = 4
FEW = 60
"""Too few replications to estimate a correlation, so a band rests on Bonferroni's bound."""
VALUES = np.array([0, 0.25, 0.35, 0.4])


def compared(curves, scenario=QUEUE, **options):
    return experiments.compare(
        scenario, curves=curves, exact=False, replications=FEW, seed=1, jobs=1, **options
    )


def theirs(**noise):
    return {"times": QUEUE.times, "values": VALUES, **noise}


def band_of(**noise):
    """The band of one simulated curve. Each time has half of 5%, over the four times."""
    return compared({"theirs": theirs(**noise)}).results["theirs"].curve("blocking")


EACH = 0.05 / 2 / TIMES


def test_against_an_exact_curve_the_simulation_has_the_whole_level():
    (errors,) = compared({"theirs": theirs()}, confidence=0.9).errors
    assert levels(errors.band, FEW) == approx(0.1 / TIMES)


def test_verdicts_rest_on_the_simultaneous_band_whichever_is_drawn():
    comparison = compared({"theirs": theirs()}, band="pointwise")
    assert levels(comparison.results["simulation"].curve("blocking"), FEW) == approx(0.05)
    assert levels(comparison.errors[0].band, FEW) == approx(0.05 / TIMES)


@pytest.mark.parametrize("noisy", [1, 3])
def test_simulated_curves_share_half_the_level_and_lossq_has_the_other_half(noisy):
    curves = {f"program {k}": theirs(replications=200) for k in range(noisy)}
    comparison = compared(curves | {"formula": theirs()}, confidence=0.9)
    for errors in comparison.errors:
        assert levels(errors.band, FEW) == approx(0.05 / TIMES)
    for label in curves:
        own = comparison.results[label].curve("blocking")
        assert levels(own, 200) == approx(0.05 / noisy / TIMES)


def test_a_simulated_curve_shares_its_level_among_its_classes():
    classes = dict.fromkeys("ab", model.CustomerClass(arrivals=1, service=STAY))
    shared = model.Scenario(pools={"beds": model.Pool(2)}, classes=classes, horizon=3, step=1)
    comparison = compared({"theirs": dict.fromkeys("ab", theirs(replications=200))}, shared)
    assert levels(comparison.results["theirs"].curve("blocking", "b"), 200) == approx(EACH / 2)


def test_only_the_times_that_are_judged_share_the_level():
    (errors,) = compared({"theirs": theirs(replications=200)}, window=(2, 3)).errors
    assert levels(errors.own, 200) == approx(0.05 / 2 / 2)


def test_an_interpolated_curve_shares_its_level_among_the_points_that_it_rests_on():
    times = np.arange(-0.025, 3.05, 0.05)  # Each reported time lies between two of these.
    curve = {"times": times, "values": np.full(len(times), 0.25), "replications": 200}
    (errors,) = compared({"theirs": curve}).errors
    assert levels(errors.own, 200) == approx(0.05 / 2 / (2 * TIMES))


def test_a_standard_error_stands_for_the_binomial_trials_that_have_it():
    # At the start it is 0, which must not pass for certainty.
    band = band_of(standard_error=stats.binom.std(400, VALUES) / 400)
    assert levels(band, 400) == approx(EACH)


def test_a_time_without_events_takes_the_fewest_trials_of_any_other():
    trials = np.array([400, 800, 400, 1200])
    assert levels(band_of(standard_error=stats.binom.std(trials, VALUES) / trials), trials) == (
        approx(EACH)
    )


def test_a_standard_error_from_few_replications_gets_students_quantile():
    band = band_of(standard_error=np.full(TIMES, 1e-4), replications=6)
    reach = (band.upper - band.lower)[1:] / 2
    assert reach == approx(stats.t.isf(EACH / 2, 5) * 1e-4, rel=0.001)


def test_given_limits_are_read_as_95_percent_for_each_time_alone():
    reach = stats.norm.isf(0.025) * 1e-4
    band = band_of(lower=np.maximum(VALUES - reach / 2, 0), upper=VALUES + reach)
    assert (band.upper - VALUES)[1:] == approx(stats.norm.isf(EACH / 2) * 1e-4, rel=0.001)
    assert (VALUES - band.lower)[1:] == approx(stats.norm.isf(EACH / 2) * 1e-4, rel=0.001)


def test_a_given_limit_after_no_event_is_read_as_the_exact_one():
    upper = VALUES + exact_limits(0, 300, 0.05)[1]
    band = band_of(lower=VALUES, upper=upper)
    assert band.upper[0] == approx(exact_limits(0, 300, EACH)[1])


def test_a_band_is_never_narrower_than_the_limits_that_were_given():
    assert not band_of(lower=np.zeros(TIMES), upper=VALUES).lower.any()


def test_a_function_that_simulates_is_judged_like_a_simulated_curve():
    def simulator(scenario):
        return sim.simulate(scenario, 200, seed=2, jobs=1, band="pointwise")

    (errors,) = compared((), methods=[simulator]).errors
    assert levels(errors.band, FEW) == approx(EACH)
    assert levels(errors.own, 200).max() == approx(EACH)  # Its limits are read cautiously.


def test_a_rare_event_simulation_gives_up_half_its_level_too():
    comparison = compared({"theirs": theirs(replications=200)}, QUEUE.with_servers(12), rare=True)
    each = comparison.results["simulation"].details["pointwise_risk"]["blocking"]
    assert each == approx(0.05 / 2 / 3)  # The start is known.


def result_of(*parts, **details):
    curve = model.Curve(*(np.array(part, float) for part in parts))
    return model.Result(QUEUE, "simulation", {("blocking", "customers"): curve}, details=details)


def errors_of(own, reference, **options):
    return measure(own, reference, "customers", ks=False, **options)


REFERENCE = result_of([0.1, 0.3, 0.5, 0.4], [0.08, 0.26, 0.44, 0.37], [0.13, 0.35, 0.53, 0.45])
FORMULA = result_of([0.1, 0.42, 0.4, 0.38])
SIMULATED = result_of([0.1, 0.42, 0.4, 0.38], [0.09, 0.39, 0.38, 0.3], [0.12, 0.43, 0.43, 0.4])


def test_the_limits_of_an_error_are_the_least_and_the_most_that_the_band_allows():
    # By hand, the least errors are 0, 0.07, 0.04, 0 and the most 0.03, 0.16, 0.13, 0.07.
    errors = errors_of(FORMULA, REFERENCE)
    assert errors.largest == approx((0.12, 0.07, 0.16))
    assert errors.mean == approx((0.24 / 4, 0.11 / 4, 0.39 / 4))
    assert errors.peak_height == approx((-0.08, -0.11, -0.02))
    assert errors.peak_time == approx((-1, -2, -1))  # The true peak is at time 2 or 3.
    assert errors.outside == [(1, 2)]


def test_a_simulated_curves_own_limits_widen_them():
    # By hand, the least errors are 0, 0.04, 0.01, 0 and the most 0.04, 0.17, 0.15, 0.15.
    errors = errors_of(SIMULATED, REFERENCE)
    assert errors.largest == approx((0.12, 0.04, 0.17))
    assert errors.mean == approx((0.24 / 4, 0.05 / 4, 0.51 / 4))
    assert errors.peak_height == approx((-0.08, -0.14, -0.01))
    assert errors.difference.lower == approx([-0.04, 0.04, -0.15, -0.15])
    assert errors.difference.upper == approx([0.04, 0.17, -0.01, 0.03])


@pytest.mark.parametrize(
    "own", [[0.1, 0.42, 0.4, 0.38], [0.01, 0.3, 0.5, 0.4], [0.3, 0.3, 0.5, 0.4]]
)
@pytest.mark.parametrize("floor", [0.1, 0.5])
def test_the_limits_of_a_relative_error_hold_for_every_curve_in_the_band(own, floor):
    band = REFERENCE.curve("blocking")
    axes = np.meshgrid(*np.linspace(band.lower, band.upper, 9).T)
    truths = np.stack(axes, axis=-1).reshape(-1, TIMES)
    units = np.maximum(truths, floor * truths.max(axis=1, keepdims=True))
    largest = (np.abs(own - truths) / units).max(axis=1)
    errors = errors_of(result_of(own), REFERENCE, floor=floor)
    assert errors.largest[1:] == approx((largest.min(), largest.max()))


@pytest.mark.parametrize(
    ("tolerance", "verdict"),
    [(0.069, "outside"), (0.071, "undecided"), (0.159, "undecided"), (0.161, "within")],
)
def test_a_verdict_needs_the_whole_interval_on_one_side_of_the_tolerance(tolerance, verdict):
    errors = errors_of(FORMULA, REFERENCE)
    assert errors.verdict(tolerance) == verdict
    assert rule([errors], REFERENCE, "blocking", tolerance).verdict == verdict


def test_the_noise_is_the_mean_absolute_error_of_a_normal_estimate():
    reach = stats.norm.isf(0.001 / 2) * 0.01
    value = np.full(TIMES, 0.3)
    reference = result_of(value, value - reach, value + reach, pointwise_risk={"blocking": 0.001})
    assert errors_of(FORMULA, reference).noise == approx(stats.halfnorm(scale=0.01).mean())
