"""What the commands say of mistakes in their options, and of work that went wrong."""

from concurrent.futures import BrokenExecutor
from pathlib import Path

import pytest
from folders import undrawn  # noqa: F401
from option_inputs import INPUTS, small_experiments  # noqa: F401

from lossq.experiments.calibration import coverage
from lossq.experiments.studies import run as study_run

STUDY = "study study.toml --jobs 1"


@pytest.fixture(autouse=True)
def files(lossq):
    for name in ("ward.toml", "rush.toml", "study.toml", "log.csv", "model.py"):
        Path(name).write_text(INPUTS[name])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit log.csv --servers many", "--servers takes one whole number, or NAME=NUMBER"),
        ("fit log.csv --servers 2 --servers east=3", "--servers takes one whole number"),
        ("fit log.csv --needs east=1 --needs east=2", "NAME=NUMBER once for each name"),
        ("size ward.toml --target patients=1% --target patients=2%", "'patients' has another"),
        ("simulate ward.toml --relative", "--relative needs a precision"),
    ],
)
def test_options_that_contradict_or_lack_each_other_are_refused(lossq, line, words):
    assert words in lossq(line, code=2).err


def test_methods_says_why_there_is_no_steady_state(lossq):
    assert (
        "none, because classes.patients.arrivals varies with time" in lossq("methods rush.toml").out
    )


def test_one_replication_of_a_model_is_said_to_be_usable(lossq):
    printed = lossq("validate ward.toml --model model.py --only 7").out
    assert printed == "Replication 7 ran, and what it returned can be used.\n"


def test_a_long_table_says_how_many_rows_are_not_printed(lossq):
    calls = '{ arrivals = 0.1, service = { kind = "exponential", mean = 1 } }'
    classes = "".join(f"classes.class{k} = {calls}\n" for k in range(43))
    Path("many.toml").write_text(f"pools.lines.servers = 4\n{classes}")
    assert "… and 3 more rows" in lossq("solve many.toml --steady").out


def test_a_calibration_that_falls_short_exits_with_1(lossq, monkeypatch):
    monkeypatch.setattr(coverage, "REQUIRED", 1.01)
    printed = lossq("calibrate --experiments 1 --jobs 1", code=1).out
    assert "against the 101.0% required" in printed


def test_an_interrupted_study_says_how_to_resume_and_does(lossq, monkeypatch):
    def first_case_only(function, tasks, jobs):
        yield function(*next(tasks))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(study_run, "run_all", first_case_only)
        assert "the same command resumes" in lossq(STUDY, code=130).err
    assert "1 case computed, 1 from checkpoints" in lossq(STUDY).err


def test_a_study_counts_the_checkpoints_that_were_damaged(lossq):
    lossq(STUDY)
    largest = max(Path("out/study/checkpoints").rglob("*.*"), key=lambda path: path.stat().st_size)
    largest.write_text("Overwritten")
    assert "Recomputed 1 damaged checkpoint." in lossq(STUDY).err


def test_a_study_counts_the_workers_that_died(lossq, monkeypatch):
    def dying(*_):
        monkeypatch.setattr(study_run, "run_all", sound)
        raise BrokenExecutor

    sound = study_run.run_all
    monkeypatch.setattr(study_run, "run_all", dying)
    assert "A worker died 1 time; its cases were run again." in lossq(STUDY).err
