"""A published source as data: its figures, and its claims with the means to check them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum

from .lab import Lab
from .report import Exhibit


class Outcome(StrEnum):
    """The verdict on a claim."""

    REPRODUCED = "reproduced"
    PARTLY = "partly"
    NOT_REPRODUCED = "not reproduced"
    NOT_CHECKABLE = "not checkable"

    @classmethod
    def of(cls, holds: Sequence[bool]) -> "Outcome":
        """Reproduced if every part holds, not reproduced if none does, and otherwise partly."""
        if not len(holds):
            return cls.NOT_CHECKABLE
        return cls.REPRODUCED if all(holds) else cls.PARTLY if any(holds) else cls.NOT_REPRODUCED


@dataclass(frozen=True)
class Finding:
    """What we measured, how uncertain it is, and the outcome that the claim's rule gives."""

    ours: str
    uncertainty: str
    outcome: Outcome


@dataclass(frozen=True)
class Claim:
    """A statement in our words, where the source makes it, what it prints, and how we judge it.

    A `timed` claim is about run times, so its finding changes from run to run.
    """

    statement: str
    where: str
    printed: str
    rule: str
    check: Callable[[Lab], Finding]
    timed: bool = False


@dataclass(frozen=True)
class Source:
    """A paper. `key` names its folder, in which `figures` puts what it returns."""

    key: str
    citation: str
    claims: Sequence[Claim] = ()
    figures: Callable[[Lab], Sequence[Exhibit]] | None = None
    assumptions: Sequence[str] = ()
    misprints: Sequence[str] = ()

    @property
    def short(self) -> str:
        """The citation up to its year."""
        found = re.match(r".*?\(\d{4}\)|[^.(]{12,}", self.citation)
        return found[0].strip() if found else self.key
