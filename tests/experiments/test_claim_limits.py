"""A claim that rests on simulation is decided only if the whole interval is on one side."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from lossq import model
from lossq.experiments import Outcome
from lossq.experiments.papers import loss_networks_lecture
from lossq.experiments.papers.izady_worthington_2011 import checks, simulated_checks

TRUTH = 0.2


@dataclass
class Bench:
    """In place of a `Lab`: blocking is `TRUTH`, within a band, and each method has a set error."""

    errors: dict
    """By method or by class: the error at every time, or a list of those at the last times."""
    reach: float = 0.001

    def _result(self, scenario, method, curve):
        curves = {("blocking", name): curve(name) for name in scenario.classes}
        return model.Result(scenario, method, curves)

    def simulate(self, scenario, replications=0):
        value = np.full(len(scenario.times), TRUTH)
        band = model.Curve(value, value - self.reach, value + self.reach)
        return self._result(scenario, "simulation", lambda name: band)

    def solve(self, scenario, method):
        def curve(name):
            error = self.errors.get(name, self.errors.get(method, 0))
            times = -len(error) if isinstance(error, list) else 0
            value = np.full(len(scenario.times), TRUTH)
            value[times:] += error
            return model.Curve(value)

        return self._result(scenario, method, curve)


NOISE = stats.halfnorm(scale=0.001 / stats.norm.isf(0.025)).mean()
"""The mean error of an estimate whose 95% limits lie 0.001 away."""


@pytest.mark.parametrize("check", [simulated_checks.multi_class, simulated_checks.network])
@pytest.mark.parametrize(
    ("error", "outcome"),
    [
        ([0.0489], Outcome.REPRODUCED),
        ([0.0491], Outcome.NOT_CHECKABLE),
        ([0.0509], Outcome.NOT_CHECKABLE),
        ([0.0511], Outcome.MISSES_OUR_THRESHOLD),
        (0.01 - 2.1 * NOISE, Outcome.REPRODUCED),
        (0.01 - 1.9 * NOISE, Outcome.NOT_CHECKABLE),
        (0.01 + 1.9 * NOISE, Outcome.NOT_CHECKABLE),
        (0.01 + 2.1 * NOISE, Outcome.MISSES_OUR_THRESHOLD),
    ],
)
def test_accuracy_needs_a_largest_error_under_5_points_and_a_mean_under_1(check, error, outcome):
    assert check(Bench({"fpa": error})).outcome == outcome


@pytest.mark.parametrize(
    ("excess", "outcome"),
    [
        (4.1, Outcome.REPRODUCED),
        (3.9, Outcome.NOT_CHECKABLE),
        (-3.9, Outcome.NOT_CHECKABLE),
        (-4.1, Outcome.NOT_REPRODUCED),
    ],
)
def test_station_six_is_the_worst_only_if_its_interval_clears_the_others(excess, outcome):
    bench = Bench({"fpa": 0.005, "station 6": 0.005 + excess * NOISE})
    assert simulated_checks.station_six(bench).outcome == outcome


@pytest.mark.parametrize(
    ("excess", "closer", "decided"),
    [(0.0021, 24, 24), (0.0019, 20, 20), (-0.0019, 0, 20), (-0.0021, 0, 24)],
)
def test_fpa_is_closer_than_mol_only_if_their_intervals_are_apart(excess, closer, decided):
    # Twenty cases are solved exactly, and four are simulated.
    finding = checks.closer_than_mol(Bench({"fpa": 0.02, "mol": 0.02 + excess}))
    assert f"Closer in {closer} of the {decided} cases" in finding.ours


@pytest.mark.parametrize(
    ("bias", "reach", "outcome"),
    [
        (0.009, 0.01, Outcome.REPRODUCED),
        (0.011, 0.01, Outcome.NOT_REPRODUCED),
        (-0.011, 0.01, Outcome.NOT_REPRODUCED),
        (0, 0.022, Outcome.NOT_CHECKABLE),
    ],
)
def test_insensitivity_needs_narrow_intervals_at_the_stated_level_that_hold_erlang_b(
    bias, reach, outcome
):
    class Insensitive:
        def simulate(self, scenario, replications, confidence):
            assert confidence == 0.999
            value = np.array([0, 4 / 19 + bias])  # B(3, 2) = (8/6) / (1 + 2 + 2 + 8/6).
            curve = model.Curve(value, value - reach, value + reach)
            return model.Result(scenario, "simulation", {("blocking", "customers"): curve})

    claims = loss_networks_lecture.SOURCE.claims
    (claim,) = [claim for claim in claims if "any distribution" in claim.statement]
    assert claim.check(Insensitive()).outcome == outcome
