"""How far a curve is from a reference, with limits that hold whenever the reference's band does."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._utils.formatting import shown
from ..._utils.ties import coarse, coarse_error
from ..._utils.typing import Array
from ...model import Curve, LimitError, Result
from .windows import without_arrivals

_MOST_PROBABILITIES = 2e7
_PROBABILITIES = ("blocking", "full")

Spans = list[tuple[float, float]]
"""The first and last time of each of some stretches of the reported times."""


class Verdict(StrEnum):
    """Whether a method's largest error is at most the tolerance.

    It is `WITHIN` or `OUTSIDE` only if every curve in the reference's simultaneous confidence
    band gives that answer, and otherwise `UNDECIDED`.

    Examples
    --------
    >>> from lossq.experiments import Verdict
    >>> Verdict.WITHIN == "within"
    True
    """

    WITHIN = "within"
    OUTSIDE = "outside"
    UNDECIDED = "undecided"


class Bounded(NamedTuple):
    """An estimate and its confidence limits. Against an exact solution all three are equal."""

    value: float
    lower: float
    upper: float


_UNKNOWN = Bounded(math.nan, math.nan, math.nan)


@dataclass(frozen=True, eq=False, kw_only=True)
class Errors:
    """One method's curve for one class or pool, against one reference, where both have a value.

    Attributes
    ----------
    own, band
        The method's curve and the reference's at `times`. The method's limits equal its values
        unless it is simulated, or is taken over the reference's windows.
    floor, unit
        If there is a `floor`, the errors `largest`, `mean` and `noise` are relative: they are in
        units of the reference, or of that share of its peak where this is more. Otherwise `unit`
        is 1 at all `times`.
    largest
        Its upper limit allows for any error at the `holes` and the `unseen` times.
    holes, unseen, undefined
        The times at which the method has no value; at which the reference has none, although
        customers can arrive; and at which either has none because nobody can arrive.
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
    outside: Spans
    share_outside: float
    largest_ks: float
    mean_ks: float
    kind: str
    own: Curve
    band: Curve
    holes: Spans
    unseen: Spans
    undefined: Spans
    floor: float | None
    unit: Array

    @property
    def is_probability(self) -> bool:
        """Whether the measure is a probability, rather than a mean count."""
        return self.kind in _PROBABILITIES

    @property
    def greatest(self) -> float:
        """The largest error that is possible at all."""
        return _greatest(self.kind, self.floor)

    def in_units(self, differences: Array) -> Array:
        """Differences at `times`, divided by the `unit`."""
        return _ratio(differences, self.unit)

    def verdict(self, tolerance: float) -> Verdict:
        """Within or outside only if every curve in the band would give that answer."""
        if self.largest.upper <= tolerance and not (self.holes or self.unseen):
            return Verdict.WITHIN
        return Verdict.OUTSIDE if self.largest.lower > tolerance else Verdict.UNDECIDED

    def where(self, flags: Array) -> Spans:
        """The stretches of `times` at which `flags` are true."""
        return stretches(self.times, flags)


def measure(
    result: Result,
    reference: Result,
    name: str,
    window: Array | None = None,
    *,
    ks: bool = True,
    kind: str = "blocking",
    floor: float | None = None,
) -> Errors:
    """The errors in a measure of a class or pool, at the reported times where `window` is true.

    With a `floor` they are relative; see `Errors`.
    """
    truth, curve = reference.curve(kind, name), result.curve(kind, name)
    chosen = np.ones(len(curve.value), bool) if window is None else window
    known = chosen & ~np.isnan(curve.value) & ~np.isnan(truth.value)
    undefined = chosen & ~known
    undefined &= without_arrivals(reference, name) if kind == "blocking" else False
    holes = chosen & ~undefined & np.isnan(curve.value)
    unseen = chosen & ~undefined & np.isnan(truth.value)

    times = reference.times[known]
    values, own_lower, own_upper = _with_limits(curve, known)
    centre, lower, upper = _with_limits(truth, known)
    banded = truth.lower is not None and truth.upper is not None
    uncertain = banded or curve.lower is not None
    # A relative error grows as the truth moves away on either side, so its extremes are at the
    # band's edges. The true peak, and so the floor, lies between the peaks of those edges.
    unit = _unit(centre, centre, floor)
    error = _ratio(np.abs(values - centre), unit)
    below = _ratio(lower - own_upper, _unit(lower, upper, floor))
    above = _ratio(own_lower - upper, _unit(upper, upper, floor))
    least = np.maximum(np.maximum(below, above), 0)
    most = np.maximum(
        _ratio(own_upper - lower, _unit(lower, lower, floor)),
        _ratio(upper - own_lower, _unit(upper, lower, floor)),
    )
    largest = mean = peak_height = peak_time = _UNKNOWN
    if some := bool(known.any()):
        largest = Bounded(*(float(part.max()) for part in (error, least, most)))
        mean = Bounded(*(float(part.mean()) for part in (error, least, most)))
        peaks = ((values, centre), (own_lower, upper), (own_upper, lower))
        peak_height = Bounded(*(float(own.max() - other.max()) for own, other in peaks))
        periods = [rate.period for rate in reference.scenario.varying.values() if rate.period]
        reach = min(periods, default=math.inf) / 2
        peak_time = _peak_time(times, values, Curve(centre, lower, upper), reach)
        if (holes | unseen).any():
            largest = largest._replace(upper=_greatest(kind, floor))

    sizeable = (centre >= 0.1 * centre.max(initial=0)) & (upper - lower < centre / 2)
    gaps = np.abs(values - centre)[sizeable]
    relative = gaps / centre[sizeable] if sizeable.any() else np.full(1, np.nan)
    pools = reference.scenario.classes[name].needs if kind in ("blocking", "orbit") else [name]
    distances = _ks(result, reference, pools)[chosen] if ks else np.full(1, np.nan)
    alpha = reference.details.get("pointwise_risk", {}).get(kind, 0.05)
    outside = (least > 0) & uncertain
    edges = (own_lower - upper, own_upper - lower) if uncertain else ()
    return Errors(
        method=result.method,
        name=name,
        reference=reference.method,
        times=times,
        difference=Curve(values - centre, *edges),
        largest=largest,
        largest_at=float(times[np.argmax(coarse_error(error))]) if some else math.nan,
        mean=mean,
        noise=_noise(_ratio(upper - lower, unit), alpha) if some else math.nan,
        largest_relative=float(relative.max()),
        mean_relative=float(relative.mean()),
        peak_height=peak_height,
        peak_time=peak_time,
        outside=stretches(times, outside),
        share_outside=float(outside.mean()) if some and uncertain else math.nan,
        largest_ks=float(distances.max()),
        mean_ks=float(distances.mean()),
        kind=kind,
        own=Curve(values, own_lower, own_upper),
        band=Curve(centre, lower, upper) if banded else Curve(centre),
        holes=stretches(reference.times, holes),
        unseen=stretches(reference.times, unseen),
        undefined=stretches(reference.times, undefined),
        floor=floor,
        unit=unit,
    )


def _unit(values: Array, peaked: Array, floor: float | None) -> Array:
    """What errors are divided by: `values`, but at least `floor` times the peak of `peaked`."""
    if floor is None:
        return np.ones_like(values)
    return np.maximum(values, floor * peaked.max(initial=0))


def _ratio(differences: Array, unit: Array) -> Array:
    """No difference is no error, even where the unit is 0; any other is then infinite."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(differences == 0, differences, differences / unit)


def _greatest(kind: str, floor: float | None) -> float:
    return 1.0 if kind in _PROBABILITIES and floor is None else math.inf


def _with_limits(curve: Curve, chosen: Array) -> list[Array]:
    """The values and both limits at the chosen times. An exact curve is its own limits."""
    parts = (curve.value, curve.lower, curve.upper)
    return [(curve.value if part is None else part)[chosen] for part in parts]


def _noise(widths: Array, alpha: float) -> float:
    """The mean absolute error of an unbiased normal estimate: √(2/π) × its standard error."""
    standard_error = widths / 2 / -special.ndtri(alpha / 2)
    return float(math.sqrt(2 / math.pi) * standard_error.mean())


def _peak_time(times: Array, values: Array, truth: Curve, reach: float) -> Bounded:
    """The time of the method's peak less the reference's, which is any that its band allows."""
    assert truth.lower is not None and truth.upper is not None
    if truth.value.max() <= 0 or values.max() <= 0:
        return _UNKNOWN
    peak = times[np.argmax(coarse(truth.value))]
    near = np.abs(times - peak) <= reach
    if not near.any():
        return _UNKNOWN
    own = times[near][np.argmax(coarse(values[near]))]
    possible = times[near & (coarse(truth.upper) >= coarse(truth.lower[near].max()))]
    return Bounded(float(own - peak), float(own - possible[-1]), float(own - possible[0]))


def stretches(times: Array, flags: Array) -> Spans:
    """The first and last time of each run of true flags."""
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(zip(times[changes[::2]].tolist(), times[changes[1::2] - 1].tolist(), strict=True))


def spans_in_words(spans: Spans) -> str:
    """The first few stretches, as in "0, 2–4.5, 7 and 3 more"."""
    words = [shown(a) if a == b else f"{shown(a)}–{shown(b)}" for a, b in spans[:3]]
    return ", ".join(words) + (f" and {len(spans) - 3} more" if len(spans) > 3 else "")


def _ks(result: Result, reference: Result, pools: Collection[str]) -> Array:
    """At each time, the largest distance over the pools; NaN if it cannot be had."""
    scenario, unknown = reference.scenario, np.full(len(reference.times), np.nan)
    if not all(pool in r.distributions for pool in pools for r in (result, reference)):
        return unknown
    states = sum(pool.max_servers + 1 for pool in scenario.pools.values())
    if len(unknown) * states > _MOST_PROBABILITIES:
        return unknown
    try:
        return np.max([ks_distance(result, reference, pool) for pool in pools], axis=0)
    except LimitError:
        return unknown


def ks_distance(result: Result, reference: Result, pool: str | None = None) -> Array:
    """Eq. 25 of Izady and Worthington (2011), at each time."""
    return np.abs(np.cumsum(result.occupancy(pool) - reference.occupancy(pool), axis=1)).max(axis=1)
