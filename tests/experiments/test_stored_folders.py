"""The folders that earlier releases wrote still verify, on any processor."""

import json
import shutil
from pathlib import Path

import pytest
from folders import edit_manifest, forge

from lossq import experiments, model
from lossq.experiments.verification.correction_scopes import Run
from lossq.experiments.verification.corrections import CORRECTIONS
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


ONE = model.Exponential(1)
JUMP = model.Steps([0, 2], [1, 3])
CLUSTERED = model.Empirical([1, 1.01, 1.02, 1.03, 1.04, 1.05, 9])


def system(start="given", **keys):
    customers = model.CustomerClass(**{"arrivals": 1, "service": ONE} | keys)
    return model.Scenario(pools={"p": 3}, classes={"c": customers}, horizon=4, start=start)


@pytest.mark.parametrize(
    ("scenario", "options", "expected"),
    [
        (system(next={"c": 0.5}), {}, []),
        (system(arrivals=JUMP), {}, []),
        (system(next={"c": 0.5}, arrivals=JUMP), {}, ["MDR"]),
        (system(next={"c": 0.5}, arrivals=JUMP), {"method": "exact"}, []),
        (system(next={"c": 0.5}, initial=1), {}, ["MDR"]),
        (system(next={"c": 0.5}, initial=1), {"steady": True}, []),
        (system(next={"c": 0.5}), {"shifts": [0, 2]}, ["MDR"]),
        (system(next={"c": 0.5}, retry=model.Retry(0.5, ONE)), {}, ["MDR"]),
        (system("periodic", next={"c": 0.5}, arrivals=model.Steps([0, 5], [1, 2], 6)), {}, ["MDR"]),
        (system(service=CLUSTERED), {}, ["`auto`"]),
        (system(service=CLUSTERED), {"method": "mdr"}, []),
        (system(service=model.Deterministic(1)), {}, []),
    ],
)
def test_a_sizing_is_excused_only_where_it_could_be_wrong(scenario, options, expected):
    arguments = {"scenario": model.to_dict(scenario), "method": None} | options
    run = Run(Path(), "size", arguments, revision=1)
    whole = [c for c in CORRECTIONS if any(s.whole for s in c.scopes_of(run, "designs.csv"))]
    assert [correction.reason.split()[0] for correction in whole] == expected


@pytest.mark.parametrize("scv", [0.3, 4])
def test_a_fit_is_excused_only_for_the_greatest_busyness(scv):
    model.save(system(busyness=model.Busyness(scv, 2)), "fit/scenario.toml")
    run = Run(Path("fit"), "fit", {}, revision=1)
    whole = [c for c in CORRECTIONS if any(s.whole for s in c.scopes_of(run, "rates.csv"))]
    assert len(whole) == (scv == 4)
