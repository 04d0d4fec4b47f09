"""The folders that earlier releases wrote still verify, on any processor."""

import json
import shutil
from pathlib import Path

import pytest
from folders import edit_manifest, forge

from lossq import experiments, model
from lossq.experiments.verification.run import Agreement
from lossq.reports.contents import COMMANDS

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(autouse=True)
def copied(tmp_path, monkeypatch):
    shutil.copytree(STORED / "revision-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_folder_needs_no_correction(command):
    found = experiments.verify(command, jobs=1)
    assert found.files
    assert found.agreement in (Agreement.IDENTICAL, Agreement.EQUAL), found.files


@pytest.mark.parametrize("path", sorted(STORED.rglob("manifest.json")), ids=lambda p: p.parent.name)
def test_no_stored_folder_rests_on_the_checksum_of_floats(path):
    data = json.loads(path.read_text("utf-8"))["data"]
    assert [name for name in data if not (path.parent / name).exists()] == []


def test_blocking_at_a_jump_is_corrected_for_mdr_alone():
    found = experiments.verify("solve-at-a-jump", jobs=1)
    assert found.agreement == Agreement.CORRECTED
    assert [reason.split()[1] for reason in found.corrections] == ["weighted", "departure"]
    forge("solve-at-a-jump", "results.csv", "0.0,fpa,busy,beds,0.0", "0.0,fpa,busy,beds,0.5")
    assert experiments.verify("solve-at-a-jump", jobs=1).agreement == Agreement.DIFFERENT


def test_a_folder_of_the_present_revision_has_no_excuse():
    edit_manifest("solve-at-a-jump", lambda record: record.update(revision=2))
    assert experiments.verify("solve-at-a-jump", jobs=1).agreement == Agreement.DIFFERENT


def test_a_file_that_is_gone_and_has_another_checksum_is_not_passed():
    forge("solve", "busy.csv", "0.0,0.0", "0.0,1e-17")
    assert experiments.verify("solve", jobs=1).agreement == Agreement.EQUAL
    Path("solve/busy.csv").unlink()
    agreement, reason = experiments.verify("solve", jobs=1).files["busy.csv"]
    assert agreement == Agreement.DIFFERENT and "last digits" in reason


def test_a_changed_value_of_a_scenario_file_is_named_and_a_comment_is_not_data():
    forge("size", "sized.toml", "horizon", "# Reworded.\nhorizon")
    assert experiments.verify("size", jobs=1).files["sized.toml"][0] == Agreement.EQUAL
    forge("size", "sized.toml", "servers = 4", "servers = [4, 5]")
    assert "servers[0] had 4" in experiments.verify("size", jobs=1).files["sized.toml"][1]
    forge("size", "sized.toml", "[4, 5]", "[4, 5")
    assert experiments.verify("size", jobs=1).agreement == Agreement.DIFFERENT


@pytest.mark.parametrize(
    ("given", "words"),
    [({"sources": "claims.py"}, "for the folder of an audit"), ({"logs": "a.csv"}, "validation")],
)
def test_code_or_logs_are_refused_for_a_folder_that_has_none(given, words):
    with pytest.raises(model.InputError, match=words):
        experiments.verify("solve", **given)
