"""How a corrected result is described, so that `verify` expects it there and nowhere else."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ..._utils import textio
from ...model import Scenario, from_dict
from ...reports import manifest
from .differences import Change

ERROR_TABLES = "verdicts.csv errors.csv sizes.csv timing.csv"
ERROR_CHARTS = "error.csv error-?.csv curves-?.csv"
OF_A_STUDY = "ranking.csv ranking-data.csv troubles.csv errors.csv *heat-map-*.csv cases/*.toml"
OF_A_SIZING = "designs.csv capacity.csv sized.toml"
BY_POINT = ("panel", "series", "x")
BY_METHOD = ("method", "class", "against", "reference")


def text_of(path: Path) -> str:
    """A file's text; empty if it is gone."""
    return textio.decode(path.read_bytes()) if path.is_file() else ""


def is_empty(change: Change) -> bool:
    """Whether it is an empty cell, which comes and goes with its column."""
    return not change.old_row.get(change.column) and not change.new_row.get(change.column)


@dataclass(frozen=True)
class Run:
    """What a manifest says of the run that wrote a folder."""

    folder: Path
    command: str
    arguments: Mapping[str, Any]
    revision: int

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario, for a command that takes one."""
        return from_dict(self.arguments["scenario"])


def comes_or_goes(run: Run, change: Change) -> bool:
    """Whether a row is in one version only, as when a chart shows other methods or classes."""
    return not (change.old_row and change.new_row)


@dataclass(frozen=True)
class Scope:
    """The values that a correction may change.

    Attributes
    ----------
    commands, files
        Separated by spaces; files are glob patterns.
    columns
        Glob patterns of a CSV file's columns, or a TOML file's keys; by default all.
    when, rows
        Conditions on the run, and on a changed cell with its old and new rows.
    key
        The columns that identify a row, where rows may move, appear or vanish.
    """

    commands: str
    files: str
    columns: tuple[str, ...] | None = None
    when: Callable[[Run], bool] | None = None
    rows: Callable[[Run, Change], bool] | None = None
    key: tuple[str, ...] = ()

    @property
    def whole(self) -> bool:
        """Whether anything in the files may change, and they may appear or vanish."""
        return self.columns is None and self.rows is None

    def covers(self, run: Run, change: Change) -> bool:
        """Whether a cell of one of the files is within the scope."""
        named = self.columns is None or manifest.matches(change.column, self.columns)
        return named and (self.rows is None or self.rows(run, change))


@dataclass(frozen=True, eq=False)
class Correction:
    """A corrected result. It applies only to folders of an earlier `revision`.

    `refusal` is some commands and some words of their message, for an input that gave a wrong
    result and is refused.
    """

    revision: int
    reason: str
    scopes: tuple[Scope, ...] = ()
    refusal: tuple[str, str] | None = None

    def scopes_of(self, run: Run, name: str) -> list[Scope]:
        """The scopes that bear on one file of a run's folder."""
        return [
            scope
            for scope in self.scopes
            if self.revision > run.revision
            and run.command in scope.commands.split()
            and manifest.matches(name, scope.files.split())
            and (scope.when is None or scope.when(run))
        ]

    def refuses(self, run: Run, message: str) -> bool:
        """Whether this correction is why a run is refused with this message."""
        commands, words = self.refusal or ("", "")
        return self.revision > run.revision and run.command in commands.split() and words in message
