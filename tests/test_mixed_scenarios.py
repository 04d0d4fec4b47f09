"""Random scenarios with mixed features: every command answers or refuses, and none misleads."""

import shlex
from pathlib import Path

import numpy as np
import pandas
import pytest
from folders import undrawn  # noqa: F401
from mixed_scenarios import mixed_scenario
from typer.testing import CliRunner

from lossq import analytic, model, sim
from lossq.cli.app import app
from lossq.experiments.comparison.timing import exact_is_affordable

QUICK = "-n 12 --jobs 1"
LINES = {
    "methods": "methods case.toml",
    "solve": "solve case.toml -m mdr",
    "auto": "solve case.toml -m auto --tolerance 0.1 --jobs 1",
    "simulate": f"simulate case.toml {QUICK} --log run.csv",
    "steady": f"simulate case.toml --steady --duration 20 {QUICK}",
    "rare": f"simulate case.toml --rare {QUICK}",
    "compare": f"compare case.toml --tolerance 0.05 {QUICK}",
    "validate": "validate case.toml --logs runs.csv --no-exact --jobs 1",
    "size": f"size case.toml --target 0.3 --method simulation {QUICK}",
    "whatif": f"whatif case.toml --set servers=8 {QUICK}",
    "study": "study study.toml --jobs 1",
    "fit": "fit run.csv",
}
STUDY = 'base = "case.toml"\nmethods = ["mdr"]\nreference.precision = 0.2\n'
NEAR = 0.02
"""A warning is for errors of over 0.01, and is a rule of thumb; one of twice that must have it."""


@pytest.mark.parametrize("seed", range(10))
def test_every_command_answers_or_refuses(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOSSQ_MAX_STATES", "3000")
    scenario = mixed_scenario(seed)
    model.save(scenario, "case.toml")
    Path("study.toml").write_text(STUDY)
    logs = [sim.event_log(scenario, replication=i).assign(replication=i) for i in range(5)]
    pandas.concat(logs).to_csv("runs.csv", index=False)
    for name, line in LINES.items():
        ended = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert "unexpected" not in ended.stderr, f"{line}\n{ended.stderr}"
        if ended.exit_code:
            assert ended.exit_code == 2 and "error: " in ended.stderr, line
            # These cover every scenario.
            assert name not in ("methods", "auto", "simulate", "whatif"), ended.stderr
        else:
            assert ended.stdout.strip(), line
    for folder in Path("out").iterdir():
        ended = CliRunner().invoke(app, ["verify", str(folder), "--jobs", "1"])
        assert "The data are identical" in ended.stdout, ended.output


SOLVABLE = [seed for seed in range(200) if exact_is_affordable(mixed_scenario(seed), False, 1e7)]


@pytest.mark.parametrize("seed", SOLVABLE)
def test_each_approximation_is_near_the_exact_solution_or_warns(seed):
    scenario = mixed_scenario(seed)
    exact = analytic.solve(scenario, "exact")
    # SPHA is of the peak hour alone, and the closure of a delay queue blocks nobody.
    for method in set(analytic.methods(scenario)) - {"exact", "spha", "closure"}:
        result = analytic.solve(scenario, method)
        errors = [result.blocking(name) - exact.blocking(name) for name in scenario.classes]
        warned = any("out by over 0.01" in note for note in result.notes)
        assert warned or np.nanmax(np.abs(errors)) < NEAR, method
