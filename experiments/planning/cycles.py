"""The periodic steady state after a warm-up that is no longer than the stays require.

`solve` and `simulate` warm up for two whole cycles or more. Where stays are short against the
cycle, that is most of their work. Here a run starts empty, warms up for any whole number of
reporting steps, and is then observed for one horizon; its curves are rotated back into place.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._utils.typing import Array
from ...analytic.periodic import RunningLosses
from ...analytic.results import losses_from
from ...model import Curve, Result, Scenario, features
from ...model.resolution import Refined
from ...model.stability import SHORT_MEMORY, relaxation_time

_LEAST_STAYS = 10


def memory(scenario: Scenario) -> float | None:
    """A time after which a loss system has forgotten an empty start.

    All but 0.01% of the stays under way end within it, or, for a very heavy tail, all but 0.1%
    within half of it. It is None where queues, orbits or renewal arrivals may remember for longer.
    """
    if not features(scenario) <= SHORT_MEMORY:
        return None
    span = scenario.cycle or scenario.horizon or 1.0
    stays = [s for c in scenario.classes.values() for s in c.stays or [c.typical_stay(span)]]
    tail = min(relaxation_time(scenario, 1e-4), 2 * relaxation_time(scenario, 1e-3))
    return max(tail, _LEAST_STAYS * max(stay.mean for stay in stays))


def _is_multiple(length: float, part: float) -> bool:
    return round(length / part) >= 1 and math.isclose(length / part, round(length / part))


def short_warm_up(scenario: Scenario, least: float | None) -> float | None:
    """A warm-up of at least `least` after which curves can be rotated; None if they cannot be."""
    if least is None or scenario.start != "periodic" or (cycle := scenario.cycle) is None:
        return None
    if not (_is_multiple(scenario.end, cycle) and _is_multiple(scenario.end, scenario.spacing)):
        return None
    # Appointments are observed at their own times, which only a whole horizon leaves in place.
    unit = scenario.end if len(scenario.appointments) else scenario.spacing
    return unit * math.ceil(least / unit - 1e-9)


def _elapsed(scenario: Scenario, warm_up: float) -> Array:
    """For each reported time, how long after the warm-up the cycle next reaches it."""
    elapsed = (scenario.times - warm_up) % scenario.end
    return np.where(elapsed < 1e-9 * scenario.end, scenario.end, elapsed)


def _plain(scenario: Scenario, **changes: Any) -> Scenario:
    """The scenario with some changes, and without any extra reported times."""
    given = {field.name: getattr(scenario, field.name) for field in dataclasses.fields(Scenario)}
    return Scenario(**given | changes)


def observed(scenario: Scenario, warm_up: float, horizons: int = 1) -> Scenario:
    """The scenario, reporting when its own reported times first come round after the warm-up.

    It runs on for so many `horizons` in all, which adds to the customers who are counted.
    """
    if horizons > 1:
        long = _plain(scenario, horizon=horizons * scenario.end, step=horizons * scenario.end)
        return Refined.of(long, _elapsed(scenario, warm_up))
    if isinstance(scenario, Refined):
        return Refined.of(_plain(scenario), _elapsed(scenario, warm_up))
    return scenario


def rotated(result: Result, scenario: Scenario, warm_up: float, origin: float = 0.0) -> Result:
    """A result whose time `origin` is the end of the warm-up, as a result for `scenario`."""
    times = result.times
    rows = np.searchsorted((times[1:] + times[:-1]) / 2, origin + _elapsed(scenario, warm_up))
    curves = {
        key: Curve(
            curve.value[rows], *(e if e is None else e[rows] for e in (curve.lower, curve.upper))
        )
        for key, curve in result.curves.items()
    }
    return dataclasses.replace(result, scenario=scenario, curves=curves, distributions={})


def solve_cycle(scenario: Scenario, warm_up: float, solve: Callable[[Scenario], Result]) -> Result:
    """The periodic steady state by a method that runs from empty, after a `short_warm_up`."""
    long = _plain(scenario, start="given", horizon=warm_up + scenario.end, step=scenario.spacing)
    if isinstance(scenario, Refined):
        long = Refined.of(long, warm_up + _elapsed(scenario, warm_up))
    result = solve(long)
    cycle = rotated(result, scenario, warm_up, origin=warm_up)
    if isinstance(result.losses, RunningLosses):
        losses = result.losses.since(int(np.abs(result.times - warm_up).argmin()))
    else:
        losses = losses_from(cycle)
    return dataclasses.replace(cycle, losses=losses)
