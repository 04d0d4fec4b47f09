"""`calibrate` gives exact limits on the rates that it counts, and fails where they are too bad.

The experiments are replaced by outcomes that are fixed in advance, except where it says otherwise.
"""

import numpy as np
import pytest
from binomial_levels import exact_limits
from pytest import approx
from scipy import stats

from lossq import analytic, experiments, model, sim
from lossq.experiments.calibration import coverage, rare, validation, verdicts
from lossq.sim.rare.replications import Runner

QUEUE = model.loss_queue(2, model.Exponential(1), 3, horizon=3, step=1)


def first_row(part, table=0):
    return part.section.exhibits[table].frame.iloc[0]


@pytest.mark.parametrize(
    ("blocking", "busy", "passed"), [(936, 950, True), (934, 950, False), (950, 934, False)]
)
def test_a_band_must_hold_in_93_and_a_half_percent(monkeypatch, blocking, busy, passed):
    outcomes = np.ones((1000, 5))
    outcomes[blocking:, 0] = outcomes[busy:, 1] = 0
    monkeypatch.setattr(coverage, "run_trials", lambda trials, *_: [outcomes] * len(trials))
    part = coverage.run(1000, 0, 1, False)
    assert part.passed == passed
    limits = first_row(part)[["at least", "at most"]].tolist()
    assert limits == approx(exact_limits(blocking, 1000, 0.05))


def test_a_real_band_holds_the_truth_and_misses_a_curve_on_either_side():
    trials = [coverage.Trial("", QUEUE, 2000, truth=QUEUE.with_servers(n)) for n in (3, 2, 4)]
    held = [rows[:, :2].sum(axis=0) for rows in coverage.run_trials(trials, 40, 1, 1)]
    assert (held[0] >= stats.binom.ppf(0.001, 40, 0.95)).all()
    assert not np.any(held[1:])


@pytest.mark.parametrize(
    ("band", "lost", "passed"), [(936, 950, True), (934, 950, False), (950, 934, False)]
)
def test_a_band_on_rare_blocking_must_hold_as_often(monkeypatch, band, lost, passed):
    rows = [(k, [k < band, k < lost, 0.1]) for k in range(1000)]
    monkeypatch.setattr(rare, "TRIALS", [rare.Trial("a queue", QUEUE)])
    monkeypatch.setattr(rare, "run_all", lambda *_: [(0, rows)])
    part = rare.run(1000, 0, 1, False)
    assert part.passed == passed
    assert first_row(part)[["at least", "at most"]].tolist() == approx(
        exact_limits(band, 1000, 0.05)
    )


def test_the_band_on_rare_blocking_that_is_calibrated_is_the_one_that_users_get(monkeypatch):
    roomy = QUEUE.with_servers(12)
    monkeypatch.setattr(rare, "TRIALS", [rare.Trial("a queue", roomy)])
    monkeypatch.setattr(rare, "Runner", lambda system, seed, *more: Runner(system, 1, *more))
    band = sim.simulate(roomy, 200, rare=True, seed=1, jobs=1).curve("blocking")
    widths = (band.upper - band.lower)[1:] / 2 / analytic.solve(roomy, "exact").blocking()[1:]
    assert first_row(rare.run(1, 0, 1, False))["relative half-width"] == approx(widths.mean())


@pytest.mark.parametrize("servers", [11, 13])
def test_a_real_band_on_rare_blocking_misses_a_curve_on_either_side(monkeypatch, servers):
    wrong = analytic.solve(QUEUE.with_servers(servers), "exact")
    monkeypatch.setattr(rare, "TRIALS", [rare.Trial("a queue", QUEUE.with_servers(12))])
    monkeypatch.setattr(analytic, "solve", lambda *_, **__: wrong)
    row = first_row(rare.run(3, 0, 1, False))
    assert row[["coverage", "coverage of share lost"]].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("wrong", "caught", "passed"), [(16, 181, True), (17, 200, False), (0, 179, False)]
)
def test_16_wrong_verdicts_in_200_are_allowed_and_nine_faults_in_ten_must_be_caught(
    monkeypatch, wrong, caught, passed
):
    # At a rate of 5%, there are at most 15 with probability 0.956, and at most 16 with 0.976.
    def experiment(seed, number):
        return {
            "scenario": number,
            "verdict on exact": "outside" if number < wrong else "undecided",
            "size of routes left out": 0.1,
            "verdict on routes left out": "outside" if number < caught else "undecided",
        }

    monkeypatch.setattr(verdicts, "experiment", experiment)
    part = verdicts.run(200, 0, 1, False)
    assert part.passed == passed
    assert first_row(part)[["at least", "at most"]].tolist() == approx(
        exact_limits(wrong, 200, 0.05)
    )


@pytest.mark.parametrize(
    ("alarms", "named", "passed"), [(9, 46, True), (10, 50, False), (0, 44, False)]
)
def test_validation_fails_on_false_alarms_that_are_significantly_over_5_percent(
    monkeypatch, alarms, named, passed
):
    # At a rate of 5%, 100 experiments have 9 or more with probability 0.063, and 10 with 0.028.
    def experiment(case, seed, number):
        if case.mistake:
            return case, [True, number < named, True]
        return case, [case == validation.CORRECT[0] and number < alarms, False, False]

    monkeypatch.setattr(validation, "experiment", experiment)
    part = validation.run(50, 0, 1, False)
    assert part.passed == passed

    most = stats.binomtest(alarms, 100, alternative="less").proportion_ci(0.95).high
    least = stats.binomtest(named, 50, alternative="greater").proportion_ci(0.95).low
    pooled = stats.binomtest(alarms, 700, alternative="less").proportion_ci(0.95).high
    assert first_row(part)["rate at most"] == approx(most)
    assert first_row(part, table=1)["share named at least"] == approx(least)
    assert f"a rate of at most {pooled:.1%}" in part.finding


def test_the_verdicts_that_are_calibrated_are_at_95_percent(monkeypatch):
    comparisons = []

    def noting(*arguments, **options):
        comparisons.append(experiments.compare(*arguments, **options))
        return comparisons[-1]

    monkeypatch.setattr(verdicts, "compare", noting)
    verdicts.experiment(seed=0, number=0, replications=100)
    assert comparisons[0].results["simulation"].details["confidence"] == approx(0.95)
