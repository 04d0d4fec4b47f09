"""How much of the past, and how many replications, each point gets.

Both are fixed by pilot replications, which are then discarded.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy import special

from ..._utils import limits
from ..._utils.typing import Array
from .compiled import POSSIBLY, SIMULATED, SURELY
from .points import Intervals, Point
from .replications import Runner

_FIRST_PILOT = 2**41
_PILOT, _LONGEST_PILOT = 200, 12_800
_FEWEST_EVENTS = 20
"""A point with fewer in the longest pilot run is out of reach."""
_FEWEST, _USUAL = 30, 1000
_MOST_LOOKS = 4


def choose_windows(runner: Runner, replications: Mapping[Point, float]) -> None:
    """Double each window until the past before it adds little to the band.

    With n replications, that is when it could decide at most one of 6√n pilot replications.
    """
    system, points = runner.system, list(replications)
    sizes = {point: math.ceil(6 * math.sqrt(min(n, 1e8))) for point, n in replications.items()}
    for point in points:
        point.window = system.window
    whole = system.longest if system.cycle else math.inf
    while points := [p for p in points if p.window < (whole if system.cycle else _latest(p))]:
        wanted = {point: range(_FIRST_PILOT - sizes[point], _FIRST_PILOT) for point in points}
        counts = runner.run(wanted, "compiled", "Pilot run")
        points = [p for p in points if (counts[p][:, POSSIBLY] - counts[p][:, SURELY]).sum() > 1]
        for point in points:
            point.window = 2 * point.window if 2 * point.window < system.longest else whole


def _latest(point: Point) -> float:
    return float(point.when.edges[-1]) if isinstance(point.when, Intervals) else point.when


def extend(runner: Runner, sizes: Mapping[Point, int], engine: str, label: str) -> None:
    """Bring each point up to that number of replications."""
    wanted = {point: range(point.replications, size) for point, size in sizes.items()}
    for point, counts in runner.run(wanted, engine, label).items():
        point.counts += counts
        point.replications = sizes[point]


def half_width(estimate: tuple[float, float, float], relative: bool) -> float:
    """The farthest that a limit lies from the value, as a share of the value if `relative`."""
    value, lower, upper = estimate
    if not (distance := max(upper - value, value - lower)):
        return 0.0
    return math.inf if not value > 0 and relative else distance / (value if relative else 1)


def run_to_precision(
    runner: Runner,
    alphas: Mapping[Point, float],
    engine: str,
    precision: float,
    relative: bool,
    forecast: Callable[[float, float], None],
) -> None:
    """Stop each point at the first of a fixed series of sizes at which it is precise enough.

    The looks spend 0.9, 0.05, 0.025, … of its significance level, as in plain simulation. A point
    that the pilot run finds out of reach gets the usual number of replications, and one look.
    `forecast` is told the replications and the events that seem to be needed.
    """
    scales = {point: 1 if relative else min(point.bound, 1) for point in alphas}
    choose_windows(runner, {p: max(9 * (s / precision) ** 2, _FEWEST) for p, s in scales.items()})
    sizes: dict[Point, int] = {}
    pilots = {point: np.zeros((2, 3), np.int64) for point in alphas}
    unsettled, done, size = list(alphas), 0, _PILOT
    while unsettled and size <= _LONGEST_PILOT:
        numbers = range(_FIRST_PILOT + done, _FIRST_PILOT + size)
        found = runner.run(dict.fromkeys(unsettled, numbers), "compiled", "Pilot run")
        for point, counts in found.items():
            pilots[point] += counts
        if relative:
            unsettled = [
                p for p in found if pilots[p][: p.series, SIMULATED].min() < _FEWEST_EVENTS
            ]
        else:
            unsettled = []
        for point in found.keys() - set(unsettled):
            alpha = 0.9 * alphas[point]
            if needed := _needed(point, pilots[point], size, alpha, precision, relative):
                sizes[point], point.spent = needed, 0.9
            else:
                fewest = _fewest(point, pilots[point], size, alpha, precision, relative)
                what = f"events, for one estimate at a precision of {precision:g},"
                events = fewest * runner.events(point)
                limits.require("total_events", events, what, "ask for less precision")
        done, size = size, 4 * size
    first = {point: sizes.get(point, _USUAL) for point in alphas}
    forecast(sum(first.values()), sum(runner.events(p) * n for p, n in first.items()))
    extend(runner, first, engine, "Simulating")
    for look in range(1, _MOST_LOOKS):
        sizes = {
            point: 2 * size
            for point, size in sizes.items()
            if not half_width(point.estimate(alphas[point]), relative) <= precision
        }
        for point in sizes:
            point.spent = 0.1 / 2**look
        if sizes:
            extend(runner, sizes, engine, "Not yet precise enough, so simulating more")


def _fewest(
    point: Point, counts: Array, size: int, alpha: float, precision: float, relative: bool
) -> float:
    """About the replications that the precision would need if only chance widened the band."""
    share = counts[0, SIMULATED] / size
    width = precision * share if relative else precision / point.bound
    normal = share * (1 - share) * (special.ndtri(alpha / 2) / max(width, 1e-100)) ** 2
    return max(normal, -math.log(alpha / 2) / max(width, 1e-100))


def _needed(
    point: Point, counts: Array, size: int, alpha: float, precision: float, relative: bool
) -> int | None:
    """The replications that should give the precision; None if no number would."""
    shares = counts / size
    error = 1.5 * np.sqrt((shares[:, [SIMULATED]] * (1 - shares[:, [SIMULATED]]) + 1 / size) / size)
    middle = shares[:, [SIMULATED]]
    shift = -np.minimum(error, middle / 2) if relative else np.clip(0.5 - middle, -error, error)
    cautious = np.clip(shares + shift, 0, 1)

    def enough(n: int) -> bool:
        return half_width(point.limits(cautious * n, n, alpha), relative) <= precision

    low, high = _FEWEST // 2, _FEWEST
    while not enough(high):
        low, high = high, 4 * high
        if high > 1e12:
            return None
    while high > max(1.03 * low + 1, _FEWEST):
        trial = max(math.isqrt(low * high), low + 1)
        low, high = (low, trial) if enough(trial) else (trial, high)
    return max(high, _FEWEST)
