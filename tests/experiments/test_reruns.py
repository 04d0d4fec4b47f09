"""Folders that are made again from their manifests, and manifests that cannot be."""

from pathlib import Path

import pytest
from folders import edit_manifest
from outside_model import logs
from small_systems import WARD

from lossq import experiments, model
from lossq.experiments.sizing.run import rerun


@pytest.fixture(autouse=True)
def ward(lossq):
    model.save(WARD, "ward.toml")


@pytest.mark.parametrize(
    "command",
    [
        "compare ward.toml --method psa --precision 0.2",
        "figures --source lecture --replications 2",
    ],
)
def test_a_folder_is_made_again_from_its_manifest(lossq, command):
    lossq(f"{command} --jobs 1 --out out")
    assert "identical" in lossq("verify out").out


def test_a_sizing_of_the_first_format_is_searched_by_the_method_of_that_time():
    first = {"scenario": model.to_dict(WARD), "target": 0.1, "measure": "peak", "method": None}
    first |= {"pools": None, "shifts": None, "period": None, "steady": False}
    again = rerun(first | {"replications": 20, "seed": 0, "jobs": 1})
    today = experiments.size(WARD, 0.1, method="exact", replications=20, jobs=1).report()
    assert again.arguments["method"] == "exact"
    assert again.data() == today.data()


def test_damaged_curves_in_a_manifest_are_refused(lossq):
    Path("theirs.csv").write_text("time,blocking\n0,0\n4,0.2\n8,0.2\n")
    lossq("compare ward.toml --curve theirs.csv --replications 20 --jobs 1 --out out")
    edit_manifest("out", lambda manifest: manifest["arguments"]["curves"].update(theirs=[0.2]))
    assert "its curves are damaged" in lossq("verify out", code=2).err


def test_a_validation_of_logs_is_not_rerun_with_a_model(lossq):
    logs(WARD, 5).to_csv("logs.csv", index=False)
    Path("model.py").write_text("def run(scenario, rng):\n    return 0 * scenario.times\n")
    lossq("validate ward.toml --logs logs.csv --confidence 0.999 --jobs 1 --out out")
    refusal = lossq("verify out --model model.py", code=2).err
    assert "this folder was made from event logs, so leave out --model" in refusal
