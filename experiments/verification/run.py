"""`verify`: check a folder against its manifest, rerun it, and compare the data."""

import importlib
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any

from ..._utils import validation
from ..._utils.exceptions import located, message_of
from ..._utils.formatting import counted
from ...model import InputError, LossqError
from ...reports import manifest
from ...reports.contents import CHART_ENDINGS, COMMANDS, PAGE, TABLE_ENDINGS
from ...reports.document import Report, Table
from . import differences, page_checks
from .correction_scopes import Correction, Run, Scope
from .corrections import CORRECTIONS

_MOST_SHOWN = 3
_RERUNS = {
    "solve": "result_report",
    "simulate": "result_report",
    "compare": "comparison.run",
    "validate": "validation.run",
    "size": "sizing.run",
    "whatif": "alternatives.run",
    "fit": "fitting.run",
    "study": "studies.run",
    "figures": "papers.figures",
    "audit": "papers.audit",
    "calibrate": "calibration",
}
"""For each command, the module whose ``rerun(arguments)`` makes its report again.

They are imported on demand, so that checking one folder does not load every experiment.
"""


class Agreement(StrEnum):
    """From best to worst."""

    IDENTICAL = "identical"
    EQUAL = "equal within numerical tolerance"
    CORRECTED = "corrected by a later release"
    DIFFERENT = "different"


Finding = tuple[Agreement, str]


@dataclass(frozen=True)
class Verification:
    """What `verify` found.

    Attributes
    ----------
    files
        The agreement, and why, for each data file and for any other file that is at fault.
    versions
        The old and new of each version that changed.
    corrections
        The reasons for the corrections that explain some difference.
    notes
        What could not be checked.
    """

    files: Mapping[str, Finding]
    versions: Mapping[str, tuple[str, str]]
    corrections: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def agreement(self) -> Agreement:
        """The worst over the files."""
        found = {agreement for agreement, _ in self.files.values()}
        return next((a for a in reversed(Agreement) if a in found), Agreement.IDENTICAL)


def verify(
    folder: str | Path,
    *,
    jobs: int | None = None,
    sources: Iterable[str | Path] = (),
    model: Any = None,
    logs: Any = None,
) -> Verification:
    """Check every file of `folder` against its manifest, rerun what made it, and compare.

    Nothing is written. A file that no longer matches its checksum is different whatever the rerun
    gives, and a data file that is gone is judged by its checksum. The page and the typeset tables
    must show the folder's data. Run times and pictures are not made again.

    Parameters
    ----------
    folder
        An output folder of any command, or of `reports.write`.
    jobs
        Workers for the rerun; by default one for each core. The results do not depend on it.
    sources
        For an audit of your own claims, the Python files that define them. They are run; a file
        that only the manifest names never is.
    model, logs
        For a validation, the function or "FILE.py:NAME" to run again, or the event logs to read
        again. Without them, the rerun starts from the sums that the manifest holds.

    Returns
    -------
    Verification
        Its `agreement` is the worst over its `files`: identical, equal within numerical
        tolerance, corrected by a later release, or different.

    Raises
    ------
    InputError
        If the manifest is missing or damaged.

    Examples
    --------
    >>> import tempfile
    >>> from lossq import experiments, model, reports
    >>> ward = model.loss_queue(2, model.Exponential(2), 1)
    >>> sizing = experiments.size(ward, 0.05, steady=True, replications=10, jobs=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = reports.write(sizing.report(), folder)
    ...     print(experiments.verify(folder, jobs=1).agreement)
    identical
    """
    from ...sim.parallel.local import job_count

    job_count(jobs)
    recorded = manifest.read(folder)
    then, now = recorded["versions"], manifest.versions()
    changed = {k: (str(then.get(k, "none")), now[k]) for k in now if then.get(k) != now[k]}
    with located(Path(folder) / manifest.NAME):
        validation.choice("command", recorded["command"], COMMANDS)
        check = _Check(Path(folder), recorded, same_code="lossq source" not in changed)
        check.checksums()
        code: dict[str, Any] = {}
        if sources := [sources] if isinstance(sources, str | Path) else list(sources):
            if recorded["command"] != "audit":
                raise InputError("--source is for the folder of an audit")
            code["sources"] = sources
        if model is not None or logs is not None:
            if recorded["command"] != "validate":
                raise InputError("--model and --logs are for the folder of a validation")
            code |= {"model": model, "logs": logs}
        elif recorded["command"] == "validate":
            check.notes.append(
                "The model's sums were taken from the manifest. To check them too, name the model "
                "or its logs."
            )
        report = check.rerun(jobs, **code)
    if report is not None:
        check.listing(report)
        check.data(report)
        check.presentation(report)
    reasons = tuple(dict.fromkeys(correction.reason for correction in check.applied))
    return Verification(dict(sorted(check.found.items())), changed, reasons, tuple(check.notes))


@dataclass
class _Check:
    """The steps of a verification. What one step finds against a file, no later step undoes."""

    folder: Path
    recorded: Mapping[str, Any]
    same_code: bool
    found: dict[str, Finding] = field(default_factory=dict)
    applied: list[Correction] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.listed: Mapping[str, str] = self.recorded["files"]
        self.command = COMMANDS[self.recorded["command"]]
        revision = manifest.REVISION if self.same_code else self.recorded["revision"]
        self.run = Run(self.folder, self.recorded["command"], self.recorded["arguments"], revision)

    def fail(self, name: str, reason: str) -> None:
        if self.found.get(name, (None,))[0] != Agreement.DIFFERENT:
            self.found[name] = Agreement.DIFFERENT, reason

    def present(self, name: str) -> bool:
        return os.path.lexists(self.folder / name)

    def read(self, name: str) -> str | None:
        """A listed file's text, unless it is gone or already found to be different."""
        sound = name in self.listed and self.found.get(name, (None,))[0] != Agreement.DIFFERENT
        if sound and self.present(name):
            return (self.folder / name).read_bytes().decode(errors="replace")
        return None

    def checksums(self) -> None:
        """Every file against the manifest."""
        within = {n: c for n, c in self.recorded["companions"].items() if manifest.inside(n)}
        for name, checksum in (within | dict(self.listed)).items():
            if self.present(name) and manifest.checksum_of(self.folder / name) != checksum:
                self.fail(name, "the file was changed after it was written")
        if gone := [name for name in self.listed if not self.present(name)]:
            self.notes.append(f"Gone, so known only by checksum: {_some(gone)}.")

    def rerun(self, jobs: int | None, **code: Any) -> Report | None:
        """The report again; None if a correction is that its input is refused.

        `code` is what the caller named to be run. It never comes from the manifest.
        """
        module = importlib.import_module(f"..{_RERUNS[self.recorded['command']]}", __package__)
        try:
            report: Report = module.rerun({**self.recorded["arguments"], "jobs": jobs}, **code)
        except LossqError as error:
            self.applied += [c for c in CORRECTIONS if c.refuses(self.run, message_of(error))]
            if not self.applied:
                raise
            for name in {*self.recorded["data"], PAGE} - set(self.found):
                self.found[name] = Agreement.CORRECTED, "this release gives no such result"
            self.notes.append(
                f"The rerun was refused, so no data were compared: {message_of(error)}"
            )
            return None
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
            raise InputError(f"its arguments are damaged: {message_of(error)}") from None
        return report

    def listing(self, report: Report) -> None:
        """The manifest's lists against the files that the rerun makes."""
        data, made = report.data(), dict.fromkeys(_names(report))
        for name in made:
            if name in self.listed:
                if name in data and name not in self.recorded["data"]:
                    self.fail(name, "the manifest leaves it out of the data")
            elif self._added_later(name):
                if name in data:
                    self.notes.append(f"This release also writes {name}, which was not compared.")
            elif self.present(name):
                self.fail(name, "the manifest leaves it out")
            elif name in data and not self._excused(name, "the rerun makes this file too"):
                self.fail(name, "the rerun makes this file, but the manifest leaves it out")
        for name in self.listed if self.same_code else ():
            if name not in made:
                self.fail(name, "the rerun makes no such file")
        known = {*self.listed, *self.recorded["companions"], *self.found, manifest.NAME}
        if others := [name for name in self._contents() if name not in known]:
            self.notes.append(f"Not in the manifest, so not checked: {_some(others)}.")

    def _contents(self) -> Iterator[str]:
        """The files at the top of the folder and beside listed ones, but for hidden files."""
        for place in sorted({Path(), *(Path(name).parent for name in self.listed)}):
            for path in sorted((self.folder / place).glob("[!.]*")):
                if not path.is_dir():
                    yield (place / path.name).as_posix()

    def _added_later(self, name: str) -> bool:
        known = manifest.matches(name, self.command.patterns)
        added = not known or manifest.matches(name, self.command.added.split())
        return added and not self.same_code

    def _scopes(self, name: str) -> list[tuple[Correction, Scope]]:
        return [(c, scope) for c in CORRECTIONS for scope in c.scopes_of(self.run, name)]

    def _excused(self, name: str, reason: str) -> bool:
        """Record a file as corrected, if a correction covers the whole of it."""
        for correction, scope in self._scopes(name):
            if scope.whole:
                self.applied.append(correction)
                self.found[name] = Agreement.CORRECTED, reason
                return True
        return False

    def data(self, report: Report) -> None:
        """Every data file against the rerun's."""
        data = report.data()
        for name in [name for name in self.recorded["data"] if name not in self.found]:
            old, new = self.read(name), data.get(name)
            if new is not None and manifest.checksum(new) == self.listed[name]:
                how = "" if old is not None else "by its checksum; the file is gone"
                self.found[name] = Agreement.IDENTICAL, how
            elif old is not None and new is not None:
                self.found[name] = self._compare(name, old, new)
            else:
                reason = (
                    "the file is gone, and its checksum is not the rerun's, for which another "
                    "processor's last digits would be enough"
                )
                reason = "the rerun makes no such file" if new is None else reason
                if not self._excused(name, reason):
                    self.fail(name, reason)

    def _compare(self, name: str, old: str, new: str) -> Finding:
        scopes = self._scopes(name)
        key = next((scope.key for _, scope in scopes if scope.key), ())
        recorded = self.recorded
        absolute = differences.absolute_tolerance(recorded["command"], recorded["arguments"], name)
        changes = differences.changes(name, old, new, key, absolute)
        if not changes:
            agreement = Agreement.DIFFERENT if self.same_code else Agreement.EQUAL
            return agreement, "the values are the same, but not the comments or the layout"
        if not (large := [change for change in changes if math.isinf(change.gap)]):
            return Agreement.EQUAL, f"the largest difference is {max(c.gap for c in changes):.1g}"
        used = []
        for change in large:
            if not (covering := [c for c, scope in scopes if scope.covers(self.run, change)]):
                return Agreement.DIFFERENT, str(change)
            used.append(covering[0])
        self.applied += dict.fromkeys(used)
        more = len(large) - _MOST_SHOWN
        rest = [f"and {counted(more, 'more value')}"] if more > 0 else []
        return Agreement.CORRECTED, "; ".join([*map(str, large[:_MOST_SHOWN]), *rest])

    def presentation(self, report: Report) -> None:
        """The page and the typeset tables against the folder's data and the rerun's words."""
        agreements = {agreement for agreement, _ in self.found.values()}
        identical = agreements <= {Agreement.IDENTICAL}  # Else rounded numbers in words may differ.
        tables = dict(self._tables(report))
        for stem, (table, stored) in tables.items():
            for name in (f"{stem}.md", f"{stem}.tex"):
                if (content := self.read(name)) is not None:
                    fault = page_checks.table_fault(name, content, table, stored)
                    if self.same_code and identical and not table.timed:
                        fault = fault or page_checks.caption_fault(name, content, table)
                    if fault:
                        self.fail(name, fault)
        if (content := self.read(PAGE)) is None:
            return
        page = page_checks.Page(content)
        repeatable = not (self.command.timed_verdict and any(e.timed for e in report.exhibits))
        faults = [*page.figure_faults(tables, self.listed)]
        if not self.same_code:
            faults += page.finding_faults(report) if identical and repeatable else ()
            self.notes.append(
                "Other code wrote this folder, so the sentences on its page were checked by "
                "checksum only."
            )
        elif identical:
            faults += page.wording_faults(report, verdict=repeatable)
        if faults:
            self.fail(PAGE, faults[0])

    def _tables(self, report: Report) -> Iterator[tuple[str, tuple[Table, str | None]]]:
        """Each table that the folder shows, with its stored CSV if that is not the rerun's."""
        for table in report.exhibits:
            name = f"{table.name}.csv"
            if isinstance(table, Table) and table.shown and name in self.listed:
                if self.found.get(name, (None,))[0] == Agreement.IDENTICAL:
                    yield table.name, (table, None)
                elif (stored := self.read(name)) is not None:
                    yield table.name, (table, stored)


def _names(report: Report) -> Iterator[str]:
    """The names of the files in a report's folder, but for the manifest."""
    yield from (PAGE, *report.files)
    for exhibit in report.exhibits:
        endings: tuple[str, ...] = CHART_ENDINGS
        if isinstance(exhibit, Table):
            endings = TABLE_ENDINGS if exhibit.shown else ("csv",)
        yield from (f"{exhibit.name}.{ending}" for ending in endings)


def _some(names: list[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")
