"""Running replications in batches through joblib, on either engine."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..model import LossqError, limits
from . import engine, plain, state
from .plan import COUNTS, Plan
from .tally import Tally, accumulate, empty_sums
from .workers import job_count, run_all

ENGINES = ("compiled", "simpy")
_SECONDS_PER_EVENT = {"compiled": 4e-8, "simpy": 3e-6}  # Rough; they only size the batches.


class EngineMismatchError(LossqError):
    """The two engines disagree, which is a defect in lossq."""


def run_batch(plan: Plan, name: str, seed: int, first: int, count: int) -> Tally:
    """The tally of `count` replications from number `first` on, in this process."""
    classes, sums = len(plan.inputs.classes), empty_sums(plan)
    totals = np.zeros((count, COUNTS * classes + len(plan.rows)), np.int64)
    if name == "simpy":
        from .processes import System

        for i in range(count):
            accumulate(sums, *System(plan, seed, first + i).run(), totals[i])
        return Tally.of(sums, totals, classes)
    allocate: Any = plain.allocate if plain.applies(plan) else state.allocate
    run: Any = plain.run if plain.applies(plan) else engine.run
    trace, counts = np.zeros(plan.shape, np.int64), np.zeros((classes, COUNTS), np.int64)
    done, room = 0, 256
    while done < count:
        memory = allocate(plan, room)
        done += run(
            plan.inputs, plan.layout, memory, seed, first + done, trace, counts, sums, totals[done:]
        )
        room *= 4
    return Tally.of(sums, totals, classes)


def work(plan: Plan) -> float:
    """Roughly what a replication costs, in arrivals. Observing and setting up count too."""
    return plan.events + plan.shape[0] * plan.shape[1] / 6 + 20


def run(
    plan: Plan,
    name: str,
    seed: int,
    replications: range,
    jobs: int | None = None,
    advance: Callable[[int], None] | None = None,
) -> Tally:
    """The tally of the given replications; `advance` hears of each batch that ends."""
    events = work(plan) * (replications.stop - replications.start)
    limits.require("total_events", events, "events in all", "ask for fewer replications")
    seconds, threads = _SECONDS_PER_EVENT[name] * events, name == "compiled"
    if jobs is None and seconds < (0.02 if threads else 4):
        jobs = 1  # Less work than starting the workers.
    workers = job_count(jobs)
    # Batches are short, so that no worker is long idle at the end, but far longer than adding up
    # their tallies takes; there is an equal number for each worker, and each is small in memory.
    cells = min(plan.shape[1] * (3 * plan.shape[0] + plan.most.sum()), limits.limit("values"))
    length = max(0.06 if threads and seconds < 60 else 0.5, 2e-7 * cells)
    rounds = max(math.ceil(seconds / length / workers), 1)
    size = math.ceil(len(replications) / (rounds * workers))
    size = min(size, max(200_000 // (len(plan.rows) + COUNTS * len(plan.inputs.classes)), 1))

    def tasks() -> Iterator[tuple[Any, ...]]:
        for first in replications[::size]:
            yield plan, name, seed, first, min(size, replications.stop - first)

    total: Tally | None = None
    for tally in run_all(run_batch, tasks(), workers, threads=threads):
        if advance:
            advance(tally.replications)
        total = tally if total is None else total.__iadd__(tally)
    assert total is not None
    return total
