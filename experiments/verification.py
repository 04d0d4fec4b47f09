"""`verify`: rerun an output folder from its manifest, and compare the data."""

import csv
import importlib
import io
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from itertools import zip_longest
from pathlib import Path

from ..model import InputError, checks
from ..model.errors import located
from . import manifest
from .report import Report

RECIPES = {
    "solve": "single",
    "simulate": "single",
    "compare": "comparison",
    "figures": "gallery",
    "audit": "auditing",
    "calibrate": "calibration",
    "size": "sizing",
    "study": "studies",
    "fit": "fitting",
}
"""For each command, the module whose `rerun(arguments)` makes its report again."""
RELATIVE, ABSOLUTE = 1e-6, 1e-9
_NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")


class Agreement(StrEnum):
    """From best to worst."""

    IDENTICAL = "identical"
    EQUAL = "equal within numerical tolerance"
    DIFFERENT = "different"


@dataclass(frozen=True)
class Verification:
    """For each data file, the agreement and why; for each changed version, the old and new."""

    files: Mapping[str, tuple[Agreement, str]]
    versions: Mapping[str, tuple[str, str]]

    @property
    def agreement(self) -> Agreement:
        """The worst over the files."""
        found = {agreement for agreement, _ in self.files.values()}
        return next((a for a in reversed(Agreement) if a in found), Agreement.IDENTICAL)


def verify(folder: str | Path) -> Verification:
    """Rerun what made `folder`, and compare. Nothing is written.

    Run times and pictures are not compared. A data file that is gone is judged by its checksum,
    and one that no longer matches its checksum is different whatever the rerun gives.
    """
    recorded = manifest.read(folder)
    with located(Path(folder) / manifest.NAME):
        module = RECIPES[checks.choice("command", recorded["command"], RECIPES)]
        recipe = importlib.import_module(f".{module}", __package__).rerun
        try:
            report: Report = recipe(recorded["arguments"])
        except (KeyError, TypeError) as error:
            raise InputError(f"its arguments are damaged: {error}") from None
    data = report.data()
    files = {
        name: _judge(Path(folder) / name, recorded["files"][name], data.get(name))
        for name in recorded["data"]
    }
    then, now = recorded["versions"], manifest.versions()
    changed = {k: (str(then.get(k, "none")), now[k]) for k in now if then.get(k) != now[k]}
    return Verification(files, changed)


def _judge(path: Path, checksum: str, new: str | None) -> tuple[Agreement, str]:
    old = path.read_bytes() if path.is_file() else None
    if old is not None and manifest.checksum(old) != checksum:
        return Agreement.DIFFERENT, "the file was changed after it was written"
    if new is None:
        return Agreement.DIFFERENT, "the rerun makes no such file"
    if manifest.checksum(new) == checksum:
        return Agreement.IDENTICAL, "" if old is not None else "by its checksum; the file is gone"
    if old is None:
        return Agreement.DIFFERENT, "the checksums differ, and the file is gone"
    return _compare(old.decode(errors="replace"), new)


def _compare(old: str, new: str) -> tuple[Agreement, str]:
    largest, csv_limit = 0.0, csv.field_size_limit(max(len(old), len(new), csv.field_size_limit()))
    tables = [list(csv.reader(io.StringIO(text))) for text in (old, new)]
    csv.field_size_limit(csv_limit)
    for number, rows in enumerate(zip_longest(*tables, fillvalue=list[str]()), 1):
        for before, after in (
            zip_longest(*rows, fillvalue="(nothing)") if rows[0] != rows[1] else ()
        ):
            gap = _gap(before, after)
            if math.isinf(gap):
                return Agreement.DIFFERENT, f"row {number} had {before[:60]}, and now {after[:60]}"
            largest = max(largest, gap)
    return Agreement.EQUAL, f"the largest difference is {largest:.1g}"


def _gap(before: str, after: str) -> float:
    """The largest difference between two cells' numbers; inf if it, or their text, matters."""
    old, new = _NUMBER.split(before), _NUMBER.split(after)
    if old[::2] != new[::2]:
        return math.inf
    pairs = [(float(a), float(b)) for a, b in zip(old[1::2], new[1::2], strict=True)]
    if not all(math.isclose(a, b, rel_tol=RELATIVE, abs_tol=ABSOLUTE) for a, b in pairs):
        return math.inf
    return max((abs(a - b) for a, b in pairs), default=0.0)
