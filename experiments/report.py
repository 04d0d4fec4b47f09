"""What an experiment found, as plain data that `reports` writes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas

from ..model.chart import Chart


@dataclass(frozen=True, eq=False)
class Table:
    """A table. `name` is its path in an output folder, without an ending.

    A `timed` table holds run times, so a rerun is not expected to match it. One that is not
    `shown` is written as CSV only. `digits` are the significant ones shown to people.
    """

    name: str
    title: str
    frame: pandas.DataFrame
    caption: str = ""
    timed: bool = False
    shown: bool = True
    digits: int = 3


Exhibit = Chart | Table


@dataclass(frozen=True, eq=False)
class Section:
    """A heading, paragraphs of plain text, then charts and tables."""

    title: str
    exhibits: Sequence[Exhibit] = ()
    paragraphs: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Report:
    """A page and its data.

    Attributes
    ----------
    verdict
        The finding, in a sentence or two. It comes first, coloured by `tone`.
    command, arguments
        The name of a recipe in `recipes`, and the JSON values from which it makes this report
        again: the scenario, seed, replications and so on, with no reference to other files.
    rerun
        The command line that a person would type.
    files
        Further text files for the folder, by name.
    """

    title: str
    verdict: str
    sections: Sequence[Section]
    command: str
    arguments: Mapping[str, Any]
    rerun: str
    tone: Literal["good", "bad", "neutral"] = "neutral"
    files: Mapping[str, str] = field(default_factory=dict)

    @property
    def exhibits(self) -> list[Exhibit]:
        """Every chart and table, in order."""
        return [exhibit for section in self.sections for exhibit in section.exhibits]
