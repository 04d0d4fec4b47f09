"""What the figures and the audit conclude where the built-in cases never lead, and own sources."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

from lossq import experiments
from lossq.experiments import Lab, Source
from lossq.experiments.comparison.metrics import Bounded
from lossq.experiments.papers.izady_worthington_2011 import checks, simulated_checks
from lossq.model import InputError


def figures(key):
    report = experiments.figures([key], Lab(replications=2, jobs=1))
    tables = {one.name: one.frame for one in report.exhibits if hasattr(one, "frame")}
    return report.verdict, tables


def test_the_finding_on_the_survey_quotes_the_shortest_step_of_its_table():
    verdict, tables = figures("alnowibet-perros")
    error = tables["alnowibet-perros/table-1"].sort_values("Δt")["Blocking, ours"].iloc[0]
    assert f"FPA's mean error in blocking is still {error:.2g}." in verdict


def test_the_finding_on_retrials_quotes_each_methods_largest_error():
    verdict, tables = figures("grier")
    errors = tables["grier/errors"]
    assert f"In {errors['case'].nunique()} cases of ours" in verdict
    for method, name in (("reduced-load", "reduced load"), ("mol", "MOL"), ("psa", "PSA")):
        largest = errors.loc[errors["method"] == method, "largest error"].max()
        assert f"{largest:.2g} for {name}" in verdict


def test_the_finding_on_finite_buffers_counts_the_misprints():
    verdict, _ = figures("miyazawa-tijms")
    assert "Of the 30 rows of Tables 1 and 2, 28 agree with ours" in verdict
    assert "2 hold a misprint" in verdict


@pytest.mark.parametrize(
    ("sixth_error", "sixth_blocking", "outcome", "words"),
    [
        (0.02, 0.1, "reproduced", "20.0% of mean blocking at station 6, and at most 10.0%"),
        (0.005, 0.1, "not reproduced", "5.0% of mean blocking at station 6, and at most 10.0%"),
        (0.02, 0.0, "not checkable", "At some station no arrival was blocked."),
    ],
)
def test_station_six_is_worst_only_if_its_interval_clears_the_others(
    monkeypatch, sixth_error, sixth_blocking, outcome, words
):
    def blocking(name):
        return np.array([sixth_blocking if name == "station 6" else 0.1])

    def errors(name):
        mean = sixth_error if name == "station 6" else 0.01
        return SimpleNamespace(name=name, mean=Bounded(mean, 0, 1), noise=1e-4)

    stations = list(map(errors, simulated_checks.NETWORK.classes))
    truth = SimpleNamespace(blocking=blocking)
    monkeypatch.setattr(simulated_checks, "simulated", lambda lab, scenario: truth)
    monkeypatch.setattr(simulated_checks, "_errors", lambda lab, truth: stations)
    finding = simulated_checks.station_six(Lab())
    assert finding.outcome == outcome
    assert words in finding.ours


def test_fpa_is_not_said_to_be_closer_than_mol_where_it_is_farther(monkeypatch):
    def errors(lab, scenario, method):
        error = {"fpa": 0.2, "mol": 0.1}[method]
        exactly = Bounded(error, error, error)
        return SimpleNamespace(mean=exactly, largest=exactly)

    monkeypatch.setattr(checks, "_errors", errors)
    finding = checks.closer_than_mol(Lab())
    assert finding.outcome == "not reproduced"
    assert finding.ours.startswith("Closer in 0 of the")


PAPER = """
from lossq.experiments import Claim, Finding, Outcome, Source

def check(lab):
    return Finding("0.5", "Rounding", Outcome.REPRODUCED)

CLAIM = Claim("Half are lost.", "p. 1", "0.5", "Equal.", check)
SOURCE = Source("{key}", "Author (2020).", {claims})
"""


@pytest.mark.parametrize(
    ("papers", "words"),
    [
        ({"a/one.py": ("mine", "[]")}, "one.py: the source 'mine' has no claims"),
        (
            {"a/one.py": ("mine", "[CLAIM]"), "a/two.py": ("mine", "[CLAIM]")},
            "two sources have the key 'mine'",
        ),
        (
            {"a/paper.py": ("mine", "[CLAIM]"), "b/paper.py": ("theirs", "[CLAIM]")},
            "the audit reads two files named paper.py",
        ),
    ],
    ids=["no claims", "one key", "one file name"],
)
def test_sources_that_would_make_no_sound_folder_are_refused(tmp_path, papers, words):
    for name, (key, claims) in papers.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(PAPER.format(key=key, claims=claims))
    with pytest.raises(InputError, match=re.escape(words)):
        experiments.audit([tmp_path / name for name in papers])


def test_the_figures_of_an_own_source_come_with_its_assumptions():
    source = Source("mine", "Author (2020).", [], assumptions=["The system starts empty."])
    report = experiments.figures([source], Lab(jobs=1))
    assert report.verdict == "0 figures and 0 tables regenerated."
    assert "Assumed: The system starts empty." in report.sections[0].paragraphs
