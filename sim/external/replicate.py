"""`replicate`: many runs of a function that simulates one replication."""

import contextlib
import dataclasses
import math
import os
import pickle
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from pathlib import Path

from ..._utils import limits, user_code, validation
from ..._utils.exceptions import message_of
from ...model import InputError, Result, Scenario, features, units
from ...model.scenario import check_scenario
from .. import scope
from ..parallel.local import connections, job_count, run_all
from ..parallel.progress import progress_bar
from ..plan import check_seed
from ..simulation import BANDS
from . import summary
from .batches import Failure, ImportFolder, Model, Task
from .summary import Summary
from .timeline import TICKS

_BATCH_SECONDS = 0.5
_BATCH_VALUES = 10**6
_SECONDS_FOR_WORKERS = 4
_PILOTS = 5


def replicate(
    run: Model,
    scenario: Scenario,
    replications: int = 1000,
    *,
    seed: int = 0,
    jobs: int | None = None,
    band: str = "simultaneous",
    confidence: float = 0.95,
    warm_up: float | str | None = None,
    only: int | None = None,
    progress: bool = False,
) -> Result:
    """Run your own simulation model many times, and estimate its curves with confidence bands.

    Memory does not grow with the replications, and the result does not depend on the workers.
    Inside `cluster`, the work goes to Dask.

    Parameters
    ----------
    run
        ``run(scenario, rng)`` simulates one replication. It returns the busy servers at
        `scenario.times` (an array, a `record`, or a mapping from pool names to either) or an event
        log (a data frame with the columns of `event_log`, or Ciw's records). `rng` is the
        replication's own `numpy.random.Generator`. The global generators of `random` and
        `numpy.random` are seeded for each replication too, and restored afterwards.
    scenario
        The system, which is passed to `run`.
    replications, seed, jobs, band, confidence, progress
        As for `simulate`.
    warm_up
        The time on an event log's clock that is time 0 of the scenario.
    only
        Run just the replication with this number, in this process, and let its exceptions through.

    Returns
    -------
    Result
        Busy servers and their distribution and, where the state shows it, blocking: the
        probability of a state in which the scenario would block the class.

    Raises
    ------
    ReplicationError
        If a replication fails or returns the wrong shape.

    Examples
    --------
    >>> from lossq import model, sim
    >>> def run(scenario, rng):
    ...     return rng.integers(0, 3, len(scenario.times))
    >>> ward = model.loss_queue(1, model.Exponential(1), 2, horizon=3, step=1)
    >>> sim.replicate(run, ward, replications=500, seed=1).busy().round().tolist()
    [1.0, 1.0, 1.0, 1.0]
    """
    validation.choice("band", band, BANDS)
    alpha = 1 - validation.fraction("confidence", confidence)
    with contextlib.chdir(os.curdir):  # The model may move to another folder.
        found = summarise(
            run,
            scenario,
            replications,
            seed=seed,
            jobs=jobs,
            warm_up=warm_up,
            only=only,
            progress=progress,
        )
    result = summary.to_result(scenario, found, band, alpha)
    notes = [*result.notes, *scenario.notes]
    if (
        found.from_logs
        and not found.sums["unfinished rows"][0]
        and found.maxima["latest"][0] <= TICKS
    ):
        notes.append(
            "No log has a customer who is still present at the horizon. If such customers are left "
            "out, the curves are too low towards the end."
        )
    if found.repeats():
        notes.append("Some replications repeat others, so the bands are too narrow.")
    details = {"seed": seed, "confidence": confidence, **result.details}
    return dataclasses.replace(result, notes=tuple(notes), details=details)


def require_covered(scenario: Scenario) -> None:
    """Raise `NotApplicableError` unless another simulator's output can be judged for a scenario."""
    present = features(scenario)
    scope.require_covered(present, scope.OTHER_SIMULATORS, "the checking of other simulators")


def log_origin(scenario: Scenario, warm_up: float | str | None) -> float:
    """The time on a log's clock that is time 0 of the scenario."""
    return validation.number(
        "warm_up", units.duration("warm_up", warm_up or 0, scenario.time_unit), 0
    )


def summarise(
    run: Model,
    scenario: Scenario,
    replications: int,
    *,
    seed: int,
    jobs: int | None,
    warm_up: float | str | None = None,
    only: int | None = None,
    progress: bool = False,
) -> Summary:
    """The work of `replicate`."""
    if not callable(run):
        raise InputError(f"the model must be a function run(scenario, rng), not {run!r}")
    check_scenario(scenario).require_horizon()
    require_covered(scenario)
    count, workers = validation.whole("replications", replications, 1), job_count(jobs)
    values = len(scenario.times) * len(scenario.pools)
    limits.require("total_events", count * values, "values in all", "ask for fewer replications")
    task = Task(ImportFolder(run), run, scenario, check_seed(seed), log_origin(scenario, warm_up))
    if only is not None:
        return task.alone(validation.whole("only", only)).finish()

    total = Summary()
    with progress_bar("Running the model", count, progress) as advance:
        # The first few run here, to fail early and to size the batches. The very first may compile.
        seconds = math.inf
        while total.replications < min(_PILOTS, count) and not 1 < seconds < math.inf:
            began = time.perf_counter()
            if isinstance(part := task.batch(total.replications, 1), Failure):
                raise part.error(seed)
            if total.replications:
                seconds = min(seconds, time.perf_counter() - began + 1e-6)
            task.logs = part.from_logs
            total.add(part)
            advance(1)
        if total.replications < count:
            what = f"seconds, for {count:,} replications at the speed of the first few,"
            limits.require("model_seconds", seconds * count, what, "ask for fewer replications")
        if jobs is None and seconds * count < _SECONDS_FOR_WORKERS:
            workers = 1
        size = min(_BATCH_SECONDS / seconds, math.ceil(count / workers), _BATCH_VALUES / values)
        for part in _batches(task, range(total.replications, count, max(int(size), 1)), workers):
            total.add(part)
            advance(part.replications)
    return total.finish()


def _batches(task: Task, firsts: range, workers: int) -> Iterator[Summary]:
    """The summary of each batch, in any order; or the error of the lowest replication to fail."""
    failures: list[Failure] = []
    under_way: dict[int, int] = {}

    def batches() -> Iterator[tuple[Task, int, int]]:
        # After a failure, the batches already sent still finish, and they include all earlier ones.
        for first in firsts:
            if failures:
                return
            under_way[first] = min(firsts.step, firsts.stop - first)
            yield task, first, under_way[first]

    try:
        for first, part in run_all(_numbered_batch, batches(), workers):
            del under_way[first]
            if isinstance(part, Failure):
                failures.append(part)
            else:
                yield part
    except (pickle.PicklingError, BrokenExecutor, TypeError, ImportError) as error:
        if workers == 1 and not connections:
            raise
        died_here = isinstance(error, BrokenExecutor) and not connections
        if died_here and (fatal := _fatal_replication(task, dict(under_way), workers)):
            raise min([fatal, *failures], key=lambda one: one.number).error(task.seed) from error
        cause = message_of(error).partition("\n")[0]
        mend = "make open files, connections and generators inside the function"
        if isinstance(error, ImportError):
            mend = "install what it imports where the workers run"
        raise InputError(
            f"the model could not be run in other processes ({cause}); {mend}, or use --jobs 1"
        ) from error
    if failures:
        raise min(failures, key=lambda failure: failure.number).error(task.seed)


def _numbered_batch(task: Task, first: int, count: int) -> tuple[int, Summary | Failure]:
    return first, task.batch(first, count)


def _fatal_replication(task: Task, batches: dict[int, int], workers: int) -> Failure | None:
    """After a worker's death, run the batches that were under way one by one, to find the cause."""
    with tempfile.TemporaryDirectory() as folder:
        journal = Path(folder, "journal")
        watched = dataclasses.replace(task, journal=journal)
        for batch in sorted(batches.items()):
            try:
                list(run_all(watched.batch, [batch], workers))
            except BrokenExecutor:
                if number := user_code.last_entry(journal).removeprefix("replication "):
                    return Failure(int(number), "ended the process that was running it")
                break
    return None
