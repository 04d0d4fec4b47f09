"""What the audit of Izady and Worthington (2011) measures, on curves whose errors are known."""

import numpy as np
import pytest

from lossq import model
from lossq.experiments import Outcome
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
