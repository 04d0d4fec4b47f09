"""Simulating until the confidence band for blocking is as narrow as was asked."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._utils import limits
from ...model import InputError, Result
from .tally import Tally

_FIRST_PILOT = 2**41
"""Pilot replications are numbered from here, so they share no random numbers with the others."""
_MOST_LOOKS = 12
_LONGEST_SEARCH = 3e7
"""The events after which a pilot run for a relative precision gives up on seeing blocking."""


class Target(NamedTuple):
    """The precision that was asked for, and the band and significance level that it applies to."""

    precision: float
    relative: bool
    band: str
    alpha: float


def relative_floor(rare: bool) -> float:
    """The share of a curve's peak below which relative errors are taken against that share.

    Without one, the times at which blocking is next to nothing would decide every verdict.
    """
    return 1e-6 if rare else 0.1


def half_width(result: Result, relative: bool = False) -> float:
    """The farthest that the blocking band lies from the estimate.

    If `relative`, it is a share of the estimate, or of `relative_floor` × the peak if that is more.
    """
    edges, floor = [], relative_floor(bool(result.details.get("rare")))
    for name in result.names("blocking"):
        curve = result.curve("blocking", name)
        value = np.nan_to_num(curve.value)
        unit = np.maximum(value, max(floor * value.max(), 1e-100)) if relative else 1
        bounds = (limit for limit in (curve.lower, curve.upper) if limit is not None)
        edges += [np.abs(limit - curve.value) / unit for limit in bounds]
    return float(np.nan_to_num(np.concatenate(edges)).max())


def run_to_precision(
    run: Callable[[range, str], Tally],
    estimate: Callable[[Tally, str, float], Result],
    target: Target,
    work: float,
    forecast: Callable[[float, float], None],
) -> tuple[Tally, float]:
    """Stop at the first of a fixed series of sample sizes at which the band is narrow enough.

    Pilot replications, which are then discarded, fix the series, so it does not depend on the
    data. The tests at successive sizes spend 0.9, 0.05, 0.025, … of the significance level `alpha`,
    so the band keeps its confidence wherever the run stops.

    `work` is the number of events in a replication, and `forecast` is told how many replications
    and events seem to be needed. Returns the tally, and the significance level for its band.
    """
    precision, relative, band, alpha = target
    spent = 0.9 * alpha
    count = _pilot(run, lambda tally: estimate(tally, band, spent), target, work, forecast)
    tally = run(range(count), "Simulating")
    for look in range(1, _MOST_LOOKS + 1):
        if half_width(estimate(tally, band, spent), relative) <= precision:
            return tally, spent
        more = range(count, count := math.ceil(1.5 * count))
        _require_affordable(count, work, precision)
        tally += run(more, "Not yet precise enough, so simulating more")
        spent = 0.1 * alpha / 2**look
    raise InputError(
        f"a precision of {precision:g} was not reached in {count:,} replications, because some "
        "times see almost no arrivals; ask for a number of replications instead"
    )


def _pilot(
    run: Callable[[range, str], Tally],
    estimate: Callable[[Tally], Result],
    target: Target,
    work: float,
    forecast: Callable[[float, float], None],
) -> int:
    """The replications that should give the precision, from a pilot at least 1/30 as long."""
    size, tally = 100, run(range(_FIRST_PILOT, _FIRST_PILOT + 100), "Pilot run")
    precision, width = target.precision, math.inf
    while True:
        result = estimate(tally)
        if target.relative and (unseen := _never_blocked(result)):
            if size * work > _LONGEST_SEARCH:
                raise InputError(
                    f"no customer of {unseen[0]!r} was blocked in {size:,} replications, so a "
                    "relative precision is out of reach; try --rare, or leave out --relative"
                )
            tally += run(range(_FIRST_PILOT + size, _FIRST_PILOT + 3 * size), "Pilot run")
            size *= 3
            continue
        before, width = width, half_width(result, target.relative)
        count = max(math.ceil(1.05 * size * min(width / precision, 1e100) ** 2), 30)
        # A band narrows like 1/√n, as `count` assumes, but like 1/n while nobody is blocked.
        settled = count <= 30 * size or before < 2 * width < 1 or _often_blocked(result, size)
        likely = count if settled else size * width / precision
        _require_affordable(likely, work, precision)
        forecast(likely, likely * work)
        if count <= 30 * size:
            return count
        tally += run(range(_FIRST_PILOT + size, _FIRST_PILOT + 3 * size), "Pilot run")
        size *= 3


def _never_blocked(result: Result) -> list[str]:
    """The classes for which blocking was not seen, although the band allows it."""
    curves = {name: result.curve("blocking", name) for name in result.names("blocking")}
    return [
        name
        for name, curve in curves.items()
        if not (curve.value > 0).any() and np.any(curve.upper) and np.isfinite(curve.value).any()
    ]


def _often_blocked(result: Result, replications: int) -> bool:
    """Whether each class has a time at which blocking is clearly neither 0 nor 1."""
    blocking = [result.blocking(name) for name in result.names("blocking")]
    return all((replications * np.minimum(p, 1 - p) >= 10).any() for p in blocking)


def _require_affordable(replications: float, work: float, precision: float) -> None:
    what = (
        f"events, in the {replications:.2g} replications that a precision of {precision:g} needs,"
    )
    limits.require("total_events", replications * work, what, "ask for less precision")
