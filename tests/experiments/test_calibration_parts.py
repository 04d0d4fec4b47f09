"""The parts of `calibrate` that a single experiment leaves out unless they are asked for."""

import numpy as np
import pytest

from lossq import experiments
from lossq.experiments.calibration import coverage, rare, scenarios
from lossq.model import LimitError


def test_each_part_that_is_asked_for_adds_its_finding(monkeypatch):
    """The trials are cut to one of each part, for speed."""
    monkeypatch.setattr(coverage, "COVERAGE", coverage.COVERAGE[:1])
    monkeypatch.setattr(rare, "TRIALS", [trial for trial in rare.TRIALS if trial.precision])
    report = experiments.calibrate(1, scenarios=1, validations=1, rare_experiments=1, jobs=1)
    assert len(report.sections) == 4
    for words in ("The 95% band held", "random scenario", "Validation raised", "For rare blocking"):
        assert words in report.verdict


def test_limits_that_allow_no_exact_solution_stop_the_search_for_a_scenario(monkeypatch):
    monkeypatch.setenv("LOSSQ_MAX_WORK", "0.5")
    with pytest.raises(LimitError, match="no random scenario has a cheap exact solution"):
        scenarios.random_scenario(np.random.default_rng(0))
