"""From a method's errors to its verdict, with the reasons if it is undecided."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._utils.formatting import listed
from ...model import Result
from ...model.result import MEASURES
from . import windows
from .metrics import Errors, Verdict, spans_in_words
from .replications_needed import growth_needed, own_share

_MOST_REASONS = 4


@dataclass(frozen=True)
class Ruling:
    """A method's verdict over all times and classes.

    Attributes
    ----------
    largest, lower, upper
        The largest error, absolute or relative as was asked, and its confidence limits.
    replications_needed
        If undecided, about how many replications would decide; None if no number would.
    reasons
        What could not be judged, and what more replications would not mend.
    """

    verdict: Verdict | None
    reference: str
    largest: float
    lower: float
    upper: float
    replications_needed: int | None = None
    reasons: tuple[str, ...] = ()


def rule(
    errors: Sequence[Errors],
    reference: Result,
    measure: str,
    tolerance: float | None,
    most_replications: float = math.inf,
) -> Ruling:
    """The ruling on one method, from its errors against `reference` for each class or pool."""
    reasons = [reason for own in errors for reason in unjudged(own, reference)]
    given = {own.name for own in errors}
    if omitted := [repr(name) for name in reference.names(measure) if name not in given]:
        what = measure if measure == "blocking" else MEASURES[measure].lower()
        reasons.insert(0, f"it gives no {what} for {listed(omitted[:12])}")
    complete = not reasons
    judged = [own for own in errors if len(own.times)]
    if not judged:
        verdict = None if tolerance is None else Verdict.UNDECIDED
        why = _brief(reasons or ["nobody can arrive at any time that is judged"])
        return Ruling(verdict, reference.method, math.nan, math.nan, math.nan, reasons=why)
    largest, lower, upper = np.max([own.largest for own in judged], axis=0).tolist()
    if not complete:
        upper = max(upper, judged[0].greatest)

    verdict, needed = None, None
    if tolerance is not None:
        verdict = Verdict.OUTSIDE if lower > tolerance else Verdict.UNDECIDED
        if complete and upper <= tolerance:
            verdict = Verdict.WITHIN
    if tolerance is not None and verdict == Verdict.UNDECIDED:
        reasons += [r for own in judged for r in _too_wide(own, reference, tolerance)]
        reasons += [
            f"the simulation saw no {measure} of {own.name!r}, so a relative error has no bound"
            for own in judged
            if not own.unit.any() and own.largest.upper > tolerance
        ]
        outside, within = np.transpose(
            [growth_needed(own, tolerance, noisy=not _width(own, reference)) for own in judged]
        )
        growth = min(outside.min(), within.max() if complete else math.inf)
        count = reference.details.get("replications", 1) * max(1.5, growth)
        if math.isfinite(count) and count <= most_replications:
            needed = int(float(f"{count:.2g}"))
        elif math.isfinite(count):
            reasons.append(f"it would take about {count:.1g} replications, beyond the event limit")
        elif not reasons:
            reasons.append("its error is too near the tolerance for any number of replications")
    return Ruling(verdict, reference.method, largest, lower, upper, needed, _brief(reasons))


def unjudged(errors: Errors, reference: Result) -> list[str]:
    """The times of one class or pool at which the method or the reference has no value."""
    found = []
    for spans, words in (
        (errors.holes, f"it gives no value for {errors.name!r}"),
        (errors.unseen, f"nobody of {errors.name!r} arrived in the simulation"),
    ):
        if spans:
            found.append(words if reference.steady else f"{words} at {spans_in_words(spans)}")
    return found


def _width(errors: Errors, reference: Result) -> float | None:
    """The window over which the reference averages this curve, if it does."""
    return windows.widths(reference).get(errors.name) if errors.kind == "blocking" else None


def _too_wide(errors: Errors, reference: Result, tolerance: float) -> list[str]:
    """Where the limits of the method's own curve leave no room, whatever the reference."""
    own, name = errors.own, errors.name
    assert own.lower is not None and own.upper is not None
    reach, noisy = (errors.in_units(own_share(errors, noisy)) for noisy in (False, True))
    width = _width(errors, reference)
    if width is None:
        banded = errors.band.lower is not None
        if not reach.any() or (banded and noisy.max() < tolerance):
            return []
        return [
            f"its own noise is up to ±{reach.max():.2g} for {name!r}, so it needs more "
            "replications of its own"
        ]
    lead = f"simulated blocking of {name!r} is an average over {width:.2g} "
    lead += f"{reference.scenario.time_unit}s, and"
    if (unknown := (own.lower == 0) & (own.upper == 1)).any():
        return [
            f"{lead} its own average at {spans_in_words(errors.where(unknown))} is unknown (that "
            f"takes exact values at most {width / windows.POINTS:.2g} apart, across each window)"
        ]
    if (steep := reach >= tolerance).any():
        return [
            f"{lead} its curve moves by more than the tolerance within that time at "
            f"{spans_in_words(errors.where(steep))} (a shorter step helps, except at a jump)"
        ]
    return []


def _brief(reasons: list[str]) -> tuple[str, ...]:
    more = len(reasons) - _MOST_REASONS
    return (*reasons[:_MOST_REASONS], *([f"and {more} more such"] if more > 0 else []))
