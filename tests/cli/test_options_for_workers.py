"""The options that leave the results as they are reach the place where the work is done.

Spies stand in for joblib's workers and for the cluster, and run each task in this process.
"""

from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import joblib
import pytest
from option_inputs import INPUTS, small_experiments  # noqa: F401
from option_tables import (
    FOR_WORKERS,
    all_options,
    command_of,
    run_among,
)

from lossq import sim
from lossq.experiments import calibration
from lossq.experiments.calibration.part import Part
from lossq.experiments.studies import run as study_run
from lossq.reports import folder, plotting
from lossq.reports.document import Section
from lossq.sim import replications
from lossq.sim.external.batches import Task
from lossq.sim.parallel import local
from lossq.sim.rare import replications as rare_replications
from lossq.sim.simpy_model import SimpyModel

CORES = 2


class Place(NamedTuple):
    """Where a piece of work was done: on how many workers, and on whose."""

    workers: int | None = 1
    cluster: bool = False
    scheduler: str | None = None


@dataclass
class Spy:
    """The places in which each kind of work was done, and the seeds and engines that it used."""

    now: Place = field(default_factory=Place)
    places: dict[str, list[Place]] = field(default_factory=dict)
    seeds: set[int] = field(default_factory=set)
    simpy_models: int = 0

    def run_all(self, place, calls):
        results, outside = [], self.now
        for call in calls:
            self.now = place
            results.append(call())
            self.now = outside
        return results


@pytest.fixture
def spy(monkeypatch):
    spy = Spy()

    def watch(owner, name, work, seed_of=None):
        function = getattr(owner, name)

        def watched(*arguments):
            spy.places.setdefault(work, []).append(spy.now)
            if seed_of:
                spy.seeds.add(seed_of(*arguments))
            return function(*arguments)

        monkeypatch.setattr(owner, name, watched)

    def parallel(jobs, **_):
        def run(delayed):
            calls = (partial(function, *arguments) for function, arguments, _ in delayed)
            return spy.run_all(Place(jobs), calls)

        return run

    @contextmanager
    def cluster(address=None, jobs=None):
        def run_all(function, tasks):
            return spy.run_all(Place(jobs, True, address), (partial(function, *t) for t in tasks))

        local.connections.append(SimpleNamespace(slots=lambda: CORES, run_all=run_all))
        try:
            yield
        finally:
            local.connections.pop()

    def simpy_model(*arguments, build=SimpyModel.__init__, **options):
        spy.simpy_models += 1
        build(*arguments, **options)

    monkeypatch.setattr(joblib, "Parallel", parallel)
    monkeypatch.setattr(joblib, "effective_n_jobs", lambda jobs: CORES)
    monkeypatch.setattr(sim, "cluster", cluster)
    monkeypatch.setattr(SimpyModel, "__init__", simpy_model)
    monkeypatch.setattr(plotting, "render", lambda chart, kinds: [b"picture"] * len(kinds))
    monkeypatch.setattr(folder, "_PANELS_FOR_WORKERS", 0)
    watch(replications, "run_batch", "replications", lambda plan, engine, seed, *_: seed)
    watch(rare_replications, "run_batch", "rare", lambda label, net, plan, batch, room: batch.seed)
    watch(Task, "batch", "model", lambda task, *_: task.seed)
    watch(study_run, "evaluate", "cases")
    watch(plotting, "render", "charts")
    return spy


def run(line):
    done = run_among(INPUTS, line)
    assert done.code == 0, done.err
    return done


SIMULATE, COMPARE = "simulate ward.toml -n 12", "compare ward.toml -n 12 --method mol"
RARE = "simulate roomy.toml -n 12 --rare"
VALIDATE = "validate ward.toml --model model.py -n 12"
SIZE = "size ward.toml --target 0.1 -n 12"
WHATIF = "whatif ward.toml --set servers=5 -n 12"
AUTO = "solve busy-days.toml --method auto --tolerance 0.1"
FIGURES, RARE_FIGURE = "figures --source first -n 12", "figures --source rare-blocking -n 12"
AUDIT, CALIBRATE = "audit --source first -n 12", "calibrate --experiments 1"
STUDY = "study study.toml"

JOBS = {
    SIMULATE: ["replications"],
    f"{SIMULATE} --steady --duration 10": ["replications"],
    RARE: ["replications", "rare"],
    COMPARE: ["replications", "charts"],
    f"{VALIDATE} --no-exact": ["replications", "charts"],
    STUDY: ["cases", "charts"],
    SIZE: ["replications", "charts"],
    f"{SIZE} --steady": ["replications"],
    f"{SIZE} --rare": ["rare"],
    "size ward.toml --target 0.3": ["replications"],
    "size closing.toml --pool beds --target 0.1 --measure lost -n 12": ["replications"],
    WHATIF: ["replications", "charts"],
    f"{WHATIF} --steady": ["replications"],
    FIGURES: ["replications", "charts"],
    RARE_FIGURE: ["rare"],
    AUDIT: ["replications"],
    CALIBRATE: ["replications"],
    f"{SIMULATE} --out here && verify here": ["replications"],
    f"{COMPARE} && verify out/compare": ["replications"],
    f"{VALIDATE} --no-exact && verify out/validate": ["replications"],
    f"{STUDY} && verify out/study": ["cases"],
    f"{SIZE} && verify out/size": ["replications"],
    f"{WHATIF} && verify out/whatif": ["replications"],
    f"{FIGURES} && verify out/figures": ["replications"],
    f"{AUDIT} && verify out/audit": ["replications"],
    f"{CALIBRATE} && verify out/calibrate": ["replications"],
}
"""For each line, the kinds of work that are all shared among the workers."""
LAST_JOBS = {
    AUTO: "replications",
    f"{AUTO} --out here && verify here": "replications",
    VALIDATE: "model",
    f"{VALIDATE} && verify out/validate --model model.py": "model",
}
"""These lines run a few replications on their own first, to see how long one takes."""
ENGINE = {
    SIMULATE: 12,
    f"{SIMULATE} --log events.csv": 12 + 1,
    COMPARE: 12,
    f"{VALIDATE} --no-exact": 1000,
    FIGURES: 12,
    AUDIT: 12,
}
"""How many more replications SimPy runs when it is the engine."""
CLUSTER = {
    SIMULATE: "replications",
    RARE: "rare",
    COMPARE: "replications",
    VALIDATE: "model",
    STUDY: "cases",
    FIGURES: "replications",
}
SEEDED = [line for line in JOBS if command_of(line) not in ("study", "calibrate", "verify")]


@pytest.mark.parametrize("line", JOBS)
def test_the_work_is_shared_among_as_many_workers_as_jobs(spy, line):
    run(line.replace(" &&", " --jobs 3 &&") + " --jobs 3")
    for work in JOBS[line]:
        assert set(spy.places[work]) == {Place(3)}, work


@pytest.mark.parametrize("line", LAST_JOBS)
def test_the_work_after_a_pilot_run_is_shared_among_as_many_workers_as_jobs(spy, line):
    run(f"{line} --jobs 3")
    assert spy.places[LAST_JOBS[line]][-1] == Place(3)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_dry_run_reckons_with_the_jobs(spy, jobs):
    assert run(f"{STUDY} --dry-run --format json --jobs {jobs}").json["workers"] == jobs


@pytest.mark.parametrize("line", ENGINE)
def test_simpy_runs_the_replications_if_it_is_the_engine(spy, line):
    run(f"{line} --jobs 1")
    usual, spy.simpy_models = spy.simpy_models, 0
    run(f"{line} --jobs 1 --engine simpy")
    assert spy.simpy_models - usual == ENGINE[line]


@pytest.mark.parametrize("accuracy", ["-n 12", "--precision 0.9 --relative"])
def test_simpy_runs_rare_replications_too(spy, monkeypatch, accuracy):
    judged = []
    monkeypatch.setattr(rare_replications.simpy_engine, "happens", lambda *_: judged.append(1) or 1)
    run(f"simulate roomy.toml --rare --jobs 1 {accuracy} --engine simpy")
    assert judged


@pytest.mark.parametrize("line", CLUSTER)
def test_the_dask_back_end_gets_the_work_on_a_cluster_of_as_many_workers_as_jobs(spy, line):
    run(f"{line} --backend dask --jobs 3")
    assert spy.places[CLUSTER[line]][-1] == Place(3, cluster=True)


@pytest.mark.parametrize("line", CLUSTER)
def test_the_work_goes_to_the_scheduler_that_is_named(spy, line):
    run(f"{line} --backend dask --scheduler ours --jobs 1")  # No address, so none can be reached.
    assert spy.places[CLUSTER[line]][-1].scheduler == "ours"


@pytest.mark.parametrize("line", SEEDED)
def test_every_replication_and_pilot_run_has_the_seed(spy, line):
    run(f"{line} --jobs 1 --seed 5")
    assert spy.seeds == {5}


def test_auto_takes_its_pilot_runs_seed_from_the_one_given(spy):
    run(f"{AUTO} --jobs 1 --seed 5")
    assert {5, 6} <= spy.seeds <= {5, 6, 7, 9}  # Each further attempt adds two.


def test_every_part_of_the_calibration_gets_the_seed_the_jobs_and_its_share(spy, monkeypatch):
    given = []

    def part(count, seed, jobs, progress):
        given.append((count, seed, jobs))
        return Part(Section("A part"), "It holds.", passed=True)

    for module in ("coverage", "verdicts", "validation", "rare"):
        monkeypatch.setattr(getattr(calibration, module), "run", part)
    run("calibrate --experiments 100 --seed 5 --jobs 3")
    assert given == [(100, 5, 3), (20, 5, 3), (5, 5, 3), (100, 5, 3)]


def test_every_option_for_workers_has_a_row():
    tables = {
        "--jobs": JOBS | LAST_JOBS,
        "--engine": ENGINE,
        "--backend": CLUSTER,
        "--scheduler": CLUSTER,
    }
    rows = {(command_of(line), option) for option, lines in tables.items() for line in lines}
    assert rows == {key for key in all_options() if key[1] in FOR_WORKERS}
