"""A feature that is added to the model is refused until a method says that it covers it."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lossq

ROOT = Path(__file__).parent.parent
PROGRAM = """
import dataclasses, json
from lossq import analytic, experiments, model, sim
from lossq.experiments.planning import cycles
from lossq.sim.compiled import loss_network, single_pool
from lossq.sim.plan import make_plan
from lossq.analytic.time_varying.single_queue.mean_load import is_single_queue

plain = model.loss_queue(1, model.Exponential(1), 2, horizon=2)
new = plain.replace(name="impatient")

def refusal(function, *arguments, **options):
    try:
        function(*arguments, **options)
    except model.NotApplicableError as error:
        return str(error)

plan = dataclasses.replace(make_plan(plain), features=model.features(new))
print(json.dumps({
    "methods": analytic.methods(new) + analytic.methods(new, steady=True),
    "short cuts": [
        single_pool.applies(plan), loss_network.applies(plan), is_single_queue(new),
        cycles.memory(new) is not None,
    ],
    "refusals": [
        refusal(analytic.solve, new, "exact"),
        refusal(sim.simulate, new),
        refusal(sim.simulate, new, steady=True, engine="simpy"),
        refusal(sim.simulate, new, rare=True),
        refusal(sim.event_log, new),
        refusal(sim.replicate, print, new),
        refusal(experiments.auto, new),
        refusal(experiments.validate, new, logs="runs.csv"),
    ],
}))
"""


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    """What a copy of lossq with one more feature does."""
    folder = tmp_path_factory.mktemp("copy")
    for name in ("_utils", *lossq.__all__):
        shutil.copytree(
            ROOT / name, folder / "lossq" / name, ignore=shutil.ignore_patterns("*.nbc")
        )
    shutil.copy(ROOT / "__init__.py", folder / "lossq")
    path = folder / "lossq/model/features.py"
    source = path.read_text("utf-8").replace("    POOLS = ", '    NEW = "impatience"\n    POOLS = ')
    found = '        Feature.NEW: scenario.name == "impatient",\n        Feature.POOLS: '
    path.write_text(source.replace("        Feature.POOLS: ", found), "utf-8")
    return json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=folder))


def test_no_solver_claims_it(answers):
    assert answers["methods"] == []


def test_no_short_cut_takes_it(answers):
    assert answers["short cuts"] == [False] * 4


def test_every_refusal_names_it(answers):
    for message in answers["refusals"]:
        assert "does not cover impatience" in message
