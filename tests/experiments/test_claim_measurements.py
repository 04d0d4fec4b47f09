"""What the audits of the papers measure, on curves whose errors are known."""

import numpy as np
import pytest

from lossq import model
from lossq.experiments import Outcome
from lossq.experiments.papers.alnowibet_perros import checks as survey
from lossq.experiments.papers.izady_worthington_2011 import checks


class Waves:
    """In place of a `Lab`: exact blocking is a daily wave, and the methods distort it."""

    def __init__(self, swing=0.1, delay=0.0, bias=0.0):
        self.distortion = swing, delay, bias

    def solve(self, scenario, method):
        swing, delay, bias = (0.1, 0, 0) if method == "exact" else self.distortion
        blocking = 0.3 + bias + swing * np.sin((scenario.times - delay) * 2 * np.pi / 24)
        busy = blocking * scenario.pools["servers"].servers
        curves = {
            ("blocking", "customers"): model.Curve(blocking),
            ("busy", "servers"): model.Curve(busy),
        }
        return model.Result(scenario, method, curves)


@pytest.mark.parametrize(
    ("check", "lab", "words", "outcome"),
    [
        (checks.mol_peaks, Waves(swing=0.07), "15 of 15 cases, by 0.03 to", Outcome.REPRODUCED),
        (checks.mol_peaks, Waves(swing=0.12), "0 of 15", Outcome.NOT_REPRODUCED),
        (checks.mol_troughs, Waves(swing=0.07), "15 of 15 cases, by 0.03 to", Outcome.REPRODUCED),
        (checks.mol_troughs, Waves(swing=0.12), "0 of 15", Outcome.NOT_REPRODUCED),
        (checks.mol_lag, Waves(delay=1.5), "by 1.5 to 1.5 hours", Outcome.REPRODUCED),
        (checks.mol_lag, Waves(), "0 of 15", Outcome.NOT_REPRODUCED),
        (checks.mean_busy, Waves(bias=-0.049), "4.9% of the servers", Outcome.REPRODUCED),
        (checks.mean_busy, Waves(bias=0.051), "5.1% of the", Outcome.MISSES_OUR_THRESHOLD),
        (checks.single_server, Waves(bias=9e-5), "error 9e-05", Outcome.REPRODUCED),
        (checks.single_server, Waves(bias=1.1e-4), "error 0.0001", Outcome.NOT_REPRODUCED),
    ],
)
def test_a_finding_gives_the_error_that_was_put_in(check, lab, words, outcome):
    finding = check(lab)
    assert words in finding.ours
    assert finding.outcome == outcome


class Loads:
    """In place of a `Lab`, for the survey's nine loads: the lightest, and eight that are alike.

    Blocking has one bump in a cycle. MOL's is too low by some error, and may be late.
    """

    def __init__(self, peak=0.2, error=0.02, lightest_error=0.0, delay=0.0):
        self.peak, self.error, self.lightest_error, self.delay = peak, error, lightest_error, delay

    def solve(self, scenario, method):
        lightest = scenario.classes["customers"].rate(0.0) < 9
        peak, error = (0.05, self.lightest_error) if lightest else (self.peak, self.error)
        height = peak - error if method == "mol" else peak
        delay = {"exact": 0, "mol": self.delay, "psa": -0.2}[method]
        values = height * np.sin(np.pi * (scenario.times / scenario.end - delay)) ** 2
        return model.Result(scenario, method, {("blocking", "customers"): model.Curve(values)})


@pytest.mark.parametrize(
    ("check", "lab", "outcome"),
    [
        (survey.mol_threshold, Loads(error=0.011, lightest_error=0.009), Outcome.REPRODUCED),
        (survey.mol_threshold, Loads(lightest_error=0.011), Outcome.MISSES_OUR_THRESHOLD),
        (survey.mol_threshold, Loads(peak=0.101, error=0.009), Outcome.MISSES_OUR_THRESHOLD),
        (survey.mol_threshold, Loads(peak=0.099, error=0.009), Outcome.REPRODUCED),
        (survey.mol_low, Loads(peak=0.101, lightest_error=-0.01), Outcome.REPRODUCED),
        (survey.mol_low, Loads(peak=0.101, error=-0.001), Outcome.NOT_REPRODUCED),
        (survey.mol_peak_time, Loads(delay=0.04), Outcome.REPRODUCED),
        (survey.mol_peak_time, Loads(delay=0.06), Outcome.MISSES_OUR_THRESHOLD),
        (survey.mol_peak_time, Loads(delay=-0.06), Outcome.MISSES_OUR_THRESHOLD),
    ],
)
def test_the_surveys_claims_on_mol_turn_at_the_thresholds_in_their_rules(check, lab, outcome):
    assert check(lab).outcome == outcome


class Offset:
    """In place of a `Lab`: every method's mean number and blocking are too high by some share."""

    def __init__(self, share):
        self.share = share

    def solve(self, scenario, method):
        factor = 1 if method == "exact" else 1 + self.share
        curve = model.Curve(np.full(len(scenario.times), 0.5 * factor))
        keys = [("blocking", "customers"), ("busy", "servers"), ("waiting", "servers")]
        losses = {"customers": model.Loss(offered=1, lost=0.5 * factor)}
        return model.Result(scenario, method, dict.fromkeys(keys, curve), losses=losses)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(
    ("check", "share"),
    [(survey.fpa_close, 0.05 / 0.5), (survey.ssa_weak, 0.1), (survey.closure_single, 0.05)],
)
def test_the_surveys_claims_of_closeness_turn_at_theirs(check, share, sign):
    assert check(Offset(0.99 * sign * share)).outcome == Outcome.REPRODUCED
    assert check(Offset(1.01 * sign * share)).outcome == Outcome.MISSES_OUR_THRESHOLD
