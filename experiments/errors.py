"""How far a curve is from a reference, with limits that hold whenever the reference's band does."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from scipy import special

from ..model import Curve, LimitError, Result
from ..model.value import Array

_NOISE = 0.75
"""The largest noise along a curve is typically this share of a simultaneous band's half-width."""
_MOST_PROBABILITIES = 2e7


class Verdict(StrEnum):
    """Whether a method's largest error is at most the tolerance."""

    WITHIN = "within"
    OUTSIDE = "outside"
    UNDECIDED = "undecided"


class Bounded(NamedTuple):
    """An estimate and its confidence limits. Against an exact solution all three are equal."""

    value: float
    lower: float
    upper: float


_UNKNOWN = Bounded(math.nan, math.nan, math.nan)


@dataclass(frozen=True, eq=False)
class Errors:
    """One method's curve for one class or pool, against one reference, where both have a value.

    Attributes
    ----------
    noise
        The mean error that the true curve itself would show against the reference.
    largest_relative, mean_relative
        Taken where the reference is at least a tenth of its peak and known to within a quarter.
    peak_height, peak_time
        The method's less the reference's. The time is that of the method's highest point within
        half a period of the reference's peak.
    outside
        The stretches of time in which the curve is outside the band, and their share of the times.
    largest_ks, mean_ks
        Kolmogorov–Smirnov distance between the occupancy distributions of the class's pools.
    """

    method: str
    name: str
    reference: str
    times: Array
    difference: Curve
    largest: Bounded
    largest_at: float
    mean: Bounded
    noise: float
    largest_relative: float
    mean_relative: float
    peak_height: Bounded
    peak_time: Bounded
    outside: list[tuple[float, float]]
    share_outside: float
    largest_ks: float
    mean_ks: float

    def verdict(self, tolerance: float) -> Verdict:
        """Within or outside only if every curve in the band would give that answer."""
        if self.largest.upper <= tolerance:
            return Verdict.WITHIN
        return Verdict.OUTSIDE if self.largest.lower > tolerance else Verdict.UNDECIDED

    def growth_needed(self, tolerance: float) -> float:
        """About how many times as many replications would decide it; NaN if there is no band.

        The true error is guessed as nothing where the curve is inside the band, and elsewhere as
        the observed one less a standard error or so.
        """
        error, lower, upper = self.difference.value, self.difference.lower, self.difference.upper
        if lower is None or upper is None or not len(error):
            return math.nan
        half, size = (upper - lower) / 2, np.abs(error)
        guess = np.where((lower > 0) | (upper < 0), size - half / 4, 0)
        if (beyond := guess > tolerance).any():
            return float(np.min(1.25 * half[beyond] / (guess[beyond] - tolerance)) ** 2)
        room = np.maximum(tolerance - guess, 1e-12)
        certain = (upper == error) | (lower == error)  # All went one way: the width falls as 1/n.
        return float(np.where(certain, 3 * half / room, ((1 + _NOISE) * half / room) ** 2).max())


def measure(
    result: Result,
    reference: Result,
    name: str,
    window: Array | None = None,
    *,
    ks: bool = True,
    kind: str = "blocking",
) -> Errors:
    """The errors in a measure of a class or pool, at the reported times where `window` is true."""
    truth, values = reference.curve(kind, name), result.curve(kind, name).value
    chosen = np.ones(len(values), bool) if window is None else window
    known = chosen & ~np.isnan(values) & ~np.isnan(truth.value)
    times, values, centre = reference.times[known], values[known], truth.value[known]
    banded = truth.lower is not None and truth.upper is not None
    lower, upper = (centre if edge is None else edge[known] for edge in (truth.lower, truth.upper))
    error = np.abs(values - centre)
    least = np.maximum(np.maximum(lower - values, values - upper), 0)
    most = np.maximum(values - lower, upper - values)
    sizeable = (centre >= 0.1 * centre.max(initial=0)) & (upper - lower < centre / 2)
    relative = error[sizeable] / centre[sizeable] if sizeable.any() else np.full(1, np.nan)
    pools = reference.scenario.classes[name].needs if kind in ("blocking", "orbit") else [name]
    distances = _ks(result, reference, pools)[chosen] if ks else np.full(1, np.nan)
    risk = reference.details.get("pointwise_risk", {}).get(kind, 0.05)
    outside = (least > 0) & banded
    edges = (values - upper, values - lower) if banded else ()
    some = bool(known.any())
    periods = [rate.period for rate in reference.scenario.varying.values() if rate.period]
    reach = min(periods, default=math.inf) / 2
    return Errors(
        result.method,
        name,
        reference.method,
        times,
        Curve(values - centre, *edges),
        Bounded(*(float(part.max()) for part in (error, least, most))) if some else _UNKNOWN,
        float(times[np.argmax(error)]) if some else math.nan,
        Bounded(*(float(part.mean()) for part in (error, least, most))) if some else _UNKNOWN,
        _noise(lower, upper, risk) if some else math.nan,
        float(relative.max()),
        float(relative.mean()),
        Bounded(*(float(values.max() - p.max()) for p in (centre, upper, lower)))
        if some
        else _UNKNOWN,
        _peak_time(times, values, Curve(centre, lower, upper), reach) if some else _UNKNOWN,
        stretches(times, outside),
        float(outside.mean()) if some and banded else math.nan,
        float(distances.max()),
        float(distances.mean()),
    )


def _noise(lower: Array, upper: Array, risk: float) -> float:
    standard_error = (upper - lower) / 2 / -special.ndtri(risk / 2)
    return float(math.sqrt(2 / math.pi) * standard_error.mean())


def _peak_time(times: Array, values: Array, truth: Curve, reach: float) -> Bounded:
    assert truth.lower is not None and truth.upper is not None
    if truth.value.max() <= 0 or values.max() <= 0:
        return _UNKNOWN
    peak = times[np.argmax(truth.value)]
    near = np.abs(times - peak) <= reach
    if not near.any():
        return _UNKNOWN
    own = times[near][np.argmax(values[near])]
    possible = times[near & (truth.upper >= truth.lower[near].max())]
    return Bounded(float(own - peak), float(own - possible[-1]), float(own - possible[0]))


def stretches(times: Array, flags: Array) -> list[tuple[float, float]]:
    """The first and last time of each run of true flags."""
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(zip(times[changes[::2]].tolist(), times[changes[1::2] - 1].tolist(), strict=True))


def _ks(result: Result, reference: Result, pools: Collection[str]) -> Array:
    """At each time, the largest distance over the pools; NaN if it cannot be had."""
    scenario, unknown = reference.scenario, np.full(len(reference.times), np.nan)
    if not all(pool in r.distributions for pool in pools for r in (result, reference)):
        return unknown
    if len(unknown) * sum(pool.most + 1 for pool in scenario.pools.values()) > _MOST_PROBABILITIES:
        return unknown
    try:
        return np.max([ks_distance(result, reference, pool) for pool in pools], axis=0)
    except LimitError:
        return unknown


def ks_distance(result: Result, reference: Result, pool: str | None = None) -> Array:
    """Eq. 25 of Izady and Worthington (2011), at each time."""
    return np.abs(np.cumsum(result.occupancy(pool) - reference.occupancy(pool), axis=1)).max(axis=1)
