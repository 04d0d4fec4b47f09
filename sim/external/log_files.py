"""The event logs of many replications, from files, folders or data frames."""

import math
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils import validation
from ..._utils.exceptions import message_of
from ..._utils.formatting import counted, listed
from ..._utils.typing import Array
from ...model import InputError, Scenario
from .log_formats import Numbers, to_log
from .log_tables import LogFile, LogTable, as_table
from .logs import Log

_REPLICATION = (
    "replication",
    "rep",
    "run",
    "trial",
    "replicate",
    "run_number",
    "iteration",
    "seed",
)
_ENDINGS = (".csv", ".tsv", ".xlsx")
_SLOW_BYTES = 4e6
_MOST_NAMED = 5


def log_sources(logs: Any) -> tuple[list[Any], list[str]]:
    """Each file or table of `logs`, and a note on each folder: what was read and what was not.

    A folder stands for the CSV files and workbooks in it.
    """
    single = isinstance(logs, str | Path) or as_table(logs) is not None
    found, notes = [], []
    for source in [logs] if single else validation.sequence("logs", logs):
        if not isinstance(source, str | Path) or not Path(source).is_dir():
            found.append(source)
            continue
        entries = sorted(Path(source).glob("[!.]*"))
        if not (files := [path for path in entries if _is_log(path)]):
            raise InputError(f"{source}: the folder has no CSV file or workbook")
        found += files
        notes.append(f"From the folder {source}, lossq read {counted(len(files), 'file')}")
        if skipped := [path.name for path in entries if not _is_log(path)]:
            notes[-1] += f" and skipped {len(skipped):,}: {listed(skipped, _MOST_NAMED)}"
        notes[-1] += "."
    return found, notes


def _is_log(path: Path) -> bool:
    """Excel keeps a lock file named ~$NAME beside a workbook that is open."""
    return path.suffix.lower() in _ENDINGS and not path.name.startswith("~$") and not path.is_dir()


def read_logs(
    scenario: Scenario,
    logs: Any,
    replications: int | None = None,
    *,
    progress: bool = False,
    **options: str | None,
) -> tuple[Log, list[str]]:
    """The logs in the order of their replications, and what was assumed in reading them.

    A table without a replication column is one replication. `replications` is their number,
    counting those in which nobody came and which have no row. `options` are those of `read_sheet`.
    """
    sources, notes = log_sources(logs)
    parts = []
    files = [Path(source) for source in sources if isinstance(source, str | Path)]
    size = sum(path.stat().st_size for path in files if path.is_file())
    if progress and (size > _SLOW_BYTES or len(files) > 200):
        print(f"Reading {size / 1e6:.0f} MB of logs.", file=sys.stderr, flush=True)
    for source in sources:
        table = _table(source, several=len(sources) > 1, **options)
        parts.append(_numbered(scenario, table, infer=replications is None))
        notes += table.notes
    if not sum(len(part.kind) for part in parts):
        raise InputError("the logs have no customers")
    log = Log.joined(parts)
    if replications is not None:
        absent = validation.whole("replications", replications, 1) - log.replications
        if absent < 0:
            raise InputError(
                f"the logs hold {counted(log.replications, 'replication')}, more than "
                f"--replications {replications}; leave that out"
            )
        if absent and absent > _most_empty(log):
            raise InputError(
                f"{absent:,} of the {replications:,} replications have no row, although the others "
                "have many; leave out --replications"
            )
        log = replace(log, replications=replications)
    return log.rows(np.argsort(log.replication, kind="stable")), list(dict.fromkeys(notes))


def _table(source: Any, several: bool, **options: str | None) -> LogTable:
    """A source's table. Among several files, one without rows is a run in which nobody came."""
    if not isinstance(source, str | Path):
        if (table := as_table(source)) is None:
            raise InputError(f"a log is a file or a data frame, not a {type(source).__name__}")
        return table
    try:
        return LogFile(source, **options)
    except InputError as error:
        if several and any(w in message_of(error) for w in ("has no rows under", "is empty; it")):
            return LogTable({})
        raise


def _numbered(scenario: Scenario, table: LogTable, infer: bool) -> Log:
    """The replications of one table. With `infer`, numbers that are skipped may be empty runs."""
    if (column := table.find(*_REPLICATION)) is None:
        return _checked_log(scenario, table)
    labels, index = table.labels(column)
    blank = np.array([label.lower() in ("", "nan", "na", "none") for label in labels], bool)
    table.reject(blank[index], "the replication is missing; fill it in")
    numeric = all(label.isdecimal() and len(label) < 18 for label in labels)
    names, position = np.unique(list(map(int, labels)) if numeric else labels, return_inverse=True)
    log = _checked_log(scenario, table, (max(len(names), 1), position[index]))
    if not infer or len(names) < 2:
        return log
    count = len(names)
    if numeric and str(column).lower() != "seed":
        lowest = min(names[0], 1) if names[0] < count else names[0]
        if (skipped := int(names[-1] - lowest) + 1 - count) <= _most_empty(log):
            if skipped:
                table.notes.append(
                    f"{skipped:,} of the replications up to number {names[-1]} have no row, and "
                    "are taken to have had no customers."
                )
            return replace(log, replications=count + skipped)
    if _likely_empty(log) > 0.1 * math.sqrt(count):
        raise table.error(
            "the runs have so few customers that some may have no row; give the number of all "
            "the runs with --replications"
        )
    return log


def _checked_log(scenario: Scenario, table: LogTable, numbers: Numbers = None) -> Log:
    """The log, unless more rows lack an arrival time than the scenario has customers at time 0."""
    log = to_log(scenario, table, numbers)
    if scenario.start == "periodic":  # The runs may have begun in any state.
        return log
    names, seen = list(scenario.classes), Counter[tuple[int, int]]()
    for row in np.flatnonzero(np.isneginf(log.arrival)).tolist():
        name, key = names[log.kind[row]], (log.replication[row], log.kind[row])
        seen[key] += 1
        if seen[key] > (initial := scenario.classes[name].initial):
            raise table.error(
                "the arrival time is missing, which is only for those present at the start, and "
                f"the scenario has {initial or 'none'} of {name!r}; fill it in, with 0 if this "
                "customer was present too",
                row,
            )
    return log


def _moments(log: Log) -> Array:
    """How many replications have 0, 1, 2, ... different arrival times."""
    order = np.lexsort((log.arrival, log.replication))
    owner, times = log.replication[order], log.arrival[order]
    new = np.append(True, (owner[1:] != owner[:-1]) | (times[1:] != times[:-1]))[: len(owner)]
    return np.bincount(np.bincount(owner[new], minlength=log.replications), minlength=6)


def _likely_empty(log: Log) -> float:
    """Chao's (1984) estimate of the replications with no arrival, from those with one and two."""
    one, two = _moments(log)[1:3].tolist()
    return one**2 / (2 * two + 2)


def _most_empty(log: Log) -> float:
    """A generous limit on the replications that could have had no arrival."""
    return 20 * _likely_empty(log) + 5 * bool(_moments(log)[1:6].any())
