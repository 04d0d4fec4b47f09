"""Running a study: find what is missing, compute it, and gather the rows."""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils import origins
from ..._utils.exceptions import located, message_of
from ..._utils.formatting import counted
from ..._utils.provenance import source_digest
from ...model import InputError, to_dict
from ...reports.destination import Destination, claim, require_folder
from ...reports.document import Report
from ...sim.parallel.local import job_count, run_all
from ...sim.parallel.progress import progress_bar
from ..display import Displayed
from . import checkpoints, design
from .checkpoints import Checkpoints
from .design import Case, Design, Source
from .evaluation import FAILED, INVALID, Task, evaluate, likely_seconds
from .report import report
from .results import StudyResults, tidy

_TRIES_ALONE = 2
_MOST_FATAL = 10  # After so many cases in a row kill their workers, the machine is suspected.
_SAMPLES, _SAMPLING_SECONDS = 40, 8.0


@dataclass(frozen=True, eq=False, repr=False)
class Study(StudyResults, Displayed):
    """The errors of every method in every case, as `study` found them.

    Attributes
    ----------
    design
        The study's cases, methods and reference.
    rows
        A row for each case, method and class; see `to_frame`.
    computed, reused
        How many cases this run computed, and how many it took from checkpoints.
    damaged, deaths
        How many checkpoints it found damaged, and how often it lost a worker.

    Examples
    --------
    >>> from lossq import experiments, model
    >>> ward = model.loss_queue(model.Sinusoid(2, 1, 24), model.Exponential(2), 6, horizon=24)
    >>> design = {"base": ward, "grid": {"servers": [4, 8]}, "methods": ["psa", "mdr"]}
    >>> found = experiments.study(design, jobs=1)
    >>> found.computed, len(found.to_frame())
    (2, 4)
    """

    def report(self, file: str = "STUDY", out: str | None = None) -> Report:
        """The page and its data, for `reports.write`.

        Parameters
        ----------
        file, out
            The study file and the output folder, for the command lines that the page shows.

        Returns
        -------
        Report
        """
        return report(self, file, out)

    def __repr__(self) -> str:
        return f"<Study {self.design.name!r}: {counted(self.rows['case'].nunique(), 'case')}>"


def study(
    source: Source,
    out: str | Path | None = None,
    *,
    jobs: int | None = None,
    progress: bool = False,
    force: bool = False,
    relative: bool = False,
    rare: bool = False,
) -> Study:
    """Compare every method with the reference in every case of a study.

    Parameters
    ----------
    source
        A study file, or its tables, in which a base may be a `Scenario`.
    out
        The folder for checkpoints; cases that are there already are not computed again. Write
        the report with ``reports.write(found.report(), out)``.
    jobs
        Workers; by default one for each core. The results do not depend on it.
    progress
        Show a progress bar.
    force
        Go on although the report would replace files in `out` that lossq did not write, or that
        were changed since. Give `reports.write` the same. It never replaces the study's inputs.
    relative, rare
        As if the study had ``relative = true``, or ``reference.rare = true``.

    Returns
    -------
    Study
        The errors in each case, and the ranking of the methods.

    Raises
    ------
    InputError, LimitError
        Before any work is done. What goes wrong in a case is recorded in its rows.

    Examples
    --------
    >>> from lossq import experiments, model
    >>> ward = model.loss_queue(model.Sinusoid(2, 1, 24), model.Exponential(2), 6, horizon=24)
    >>> design = {"base": ward, "grid": {"servers": [4, 8]}, "methods": ["psa", "mdr"]}
    >>> experiments.study(design, jobs=1).ranking()["method"].tolist()
    ['mdr', 'psa']
    """
    return claimed_study(
        source, out, jobs=jobs, progress=progress, force=force, relative=relative, rare=rare
    )[0]


def claimed_study(
    source: Source,
    out: str | Path | None,
    *,
    jobs: int | None,
    progress: bool,
    force: bool,
    **switches: bool,
) -> tuple[Study, Destination]:
    """`study`, and the destination that was claimed for its report before the work."""
    with origins.recording() as read:
        listing = _CaseList(design.read(source, None, **switches), source)
    origins.remember(listing.design.tables, read)
    destination = claim("study", out, force=force, reads=read)
    if out is not None:
        require_folder(Path(out) / checkpoints.FOLDER)
    return _conduct(listing, out, jobs, progress), destination


def rerun(arguments: Mapping[str, Any]) -> Report:
    """The report again, from its manifest, with no checkpoint read or written."""
    plan = design.read(dict(arguments["study"]), arguments["rates"])
    return _conduct(
        _CaseList(plan, plan.tables), None, arguments.get("jobs"), progress=True
    ).report()


@dataclass(frozen=True)
class Forecast:
    """The cases of a study, and the seconds that those `missing` would take on `workers`."""

    cases: int
    invalid: int
    missing: int
    sampled: int
    workers: int
    seconds: float


def forecast(
    source: Source, out: str | Path | None = None, *, jobs: int | None = None, **switches: bool
) -> Forecast:
    """Count the cases, and estimate the time from a random sample of them. Nothing is written."""
    listing, seconds = _CaseList(design.read(source, None, **switches), source), list[float]()
    missing, deadline = list(listing.missing(Checkpoints(out)).items()), np.inf
    for index in np.random.default_rng(0).permutation(len(missing))[:_SAMPLES]:
        seconds.append(likely_seconds(listing.task(*missing[index])))
        deadline = min(deadline, time.monotonic() + _SAMPLING_SECONDS)
        if time.monotonic() > deadline:
            break
    workers = min(job_count(jobs), len(missing) or 1)
    total = float(np.mean(seconds or 0)) * len(missing) / workers
    cases, invalid = len(listing.keys), len(listing.invalid)
    return Forecast(cases, invalid, len(missing), len(seconds), workers, total)


class _CaseList:
    """The cases of a study: each one's checkpoint key, or why it makes no valid scenario."""

    def __init__(self, plan: Design, source: Source) -> None:
        self.design, self.keys, self.invalid = plan, list[str](), dict[int, str]()
        contexts = {family: checkpoints.context(family.settings) for family in plan.sets}
        for case in plan.cases():
            try:
                self.keys.append(checkpoints.key(contexts[case.family], _tables(case)))
            except InputError as error:
                self.keys.append("")
                self.invalid[case.number] = message_of(error)
        if self.invalid:
            with nullcontext() if isinstance(source, Mapping) else located(source):
                self._refuse_mistakes()

    def _refuse_mistakes(self) -> None:
        """An impossible corner of a grid is recorded, but a level that never works is a mistake."""

        def parts(case: Case) -> set[int]:
            points = zip(case.family.axes, case.points, strict=True)
            return {id(case.family), *(id(point) for axis, point in points if axis.chosen)}

        cases = self.design.cases
        working = {part for c in cases() if c.number not in self.invalid for part in parts(c)}
        for case in cases():
            if parts(case) - working:
                raise InputError(f"{case}: {self.invalid[case.number]}")

    def missing(self, store: Checkpoints) -> dict[str, Case]:
        """The valid cases that have no checkpoint yet, by key."""
        pairs = zip(self.keys, self.design.cases(), strict=True)
        return {key: case for key, case in pairs if key and store.get(key) is None}

    def task(self, key: str, case: Case) -> Task:
        """What a worker needs to compute a case."""
        settings = case.family.settings
        own = checkpoints.registered(settings)
        return Task(key, _tables(case), settings, own, source_digest())

    def rows(self, store: Checkpoints) -> Iterator[tuple[Case, list[dict[str, Any]]]]:
        """Each case with its rows of the table of results."""
        for key, case in zip(self.keys, self.design.cases(), strict=True):
            if not key:
                names = case.family.base["classes"]
                yield case, _blank(case, names, INVALID, self.invalid[case.number])
                continue
            if (rows := store.get(key)) is None:  # It was lost while the study ran.
                store.put(*(done := evaluate(self.task(key, case))))
                rows = done[1]
            yield case, json.loads(rows)


def _tables(case: Case) -> dict[str, Any]:
    """The case's scenario without its name and notes, which determine no result."""
    tables = to_dict(case.scenario()) | {"name": "Case"}
    return {key: value for key, value in tables.items() if key != "notes"}


def _blank(case: Case, names: Any, status: str, note: str) -> list[dict[str, Any]]:
    """The rows of a case that has no result."""
    return [
        {"method": method, "class": name, "status": status, "note": note}
        for method in case.family.settings.methods
        for name in names
    ]


def _conduct(listing: _CaseList, out: str | Path | None, jobs: int | None, progress: bool) -> Study:
    """Compute the missing cases while the folder is locked, and gather all rows."""
    store, workers = Checkpoints(out), job_count(jobs)
    with checkpoints.exclusive(out):
        missing = listing.missing(store)
        computed, reused = len(missing), sum(bool(k) and k not in missing for k in listing.keys)
        with progress_bar("Cases", len(missing), progress) as advance:
            deaths = _compute(listing, missing, store, workers, advance)
        frame = tidy(listing.design, listing.rows(store))
    return Study(listing.design, frame, computed, reused, len(store.damaged), deaths)


def _compute(
    listing: _CaseList,
    missing: dict[str, Case],
    store: Checkpoints,
    workers: int,
    advance: Callable[[int], None],
) -> int:
    """Empty `missing` into the store, and return how often a worker died.

    After a death the cases that were under way are run one at a time, so that one which kills
    any worker (by exhausting its memory, say) is found, recorded as failed, and left behind.
    """
    deaths, fatal, started = 0, 0, list[str]()

    def tasks(cases: list[tuple[str, Case]]) -> Iterator[tuple[Task]]:
        for key, case in cases:
            started.append(key)
            yield (listing.task(key, case),)

    def survived(keys: list[str]) -> bool:
        nonlocal deaths
        started.clear()
        try:
            cases = [(key, missing[key]) for key in keys]
            for key, rows, lasting in run_all(evaluate, tasks(cases), workers):
                store.put(key, rows, lasting)
                del missing[key]
                advance(1)
        except BrokenExecutor:
            deaths += 1
            return False
        return True

    while missing and not survived(list(missing)):
        for key in [key for key in started if key in missing] or list(missing)[:1]:
            if any(survived([key]) for _ in range(_TRIES_ALONE)):
                fatal = 0
                continue
            if (fatal := fatal + 1) == _MOST_FATAL:
                raise OSError(
                    "the workers keep dying, perhaps for want of memory; the cases finished so "
                    "far are kept, so run the study again with fewer --jobs"
                )
            case, note = missing.pop(key), "every worker that ran this case died"
            rows = _blank(case, case.scenario().classes, FAILED, note)
            store.put(key, json.dumps(rows), lasting=False)
            advance(1)
    return deaths
