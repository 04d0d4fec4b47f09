"""Choosing a warm-up, so that the user need not guess one."""

import math

import numpy as np
from scipy import special

from ..model import ConvergenceError, Feature, Renewal, Scenario, features
from ..model.distributions.base import Residual
from ..model.stability import SHORT_MEMORY, relaxation_time, require_stable
from . import replications
from .plan import make_plan
from .statistics.tally import Tally

PILOT = range(2**40, 2**40 + 400)
"""Replication numbers that no estimate uses."""
_PHASES = 24
_LONG_RUN, _MOST_EVENTS = 2e4, 2e6


def choose(scenario: Scenario, seed: int, jobs: int | None) -> float:
    """A whole number of cycles after which an empty start is forgotten.

    W starts as the time in which all but 0.1% of the stays and gaps under way end. It doubles
    until a pilot run finds no difference between the state after W and after 2W. The answer is
    2W, or 4W where queues or orbits make for a long memory.

    Raises
    ------
    UnstableError, ConvergenceError
    """
    require_stable(scenario)
    present, cycle = features(scenario), scenario.cycle
    gaps = {c.arrivals.gaps for c in scenario.classes.values() if isinstance(c.arrivals, Renewal)}
    span = max([relaxation_time(scenario, 1e-3), *(float(Residual(gap).isf(1e-3)) for gap in gaps)])
    span = max([span, *(c.busyness.every for c in scenario.classes.values() if c.busyness)])
    span = cycle * math.ceil(span / cycle) if cycle else span
    margin = 2 if present <= SHORT_MEMORY | {Feature.RENEWAL} else 4
    for attempt in range(40):
        if cycle:
            phases = np.arange(_PHASES) * cycle / _PHASES
        else:  # Spread by the golden ratio, so as not to fall in step with regular arrivals.
            phases = np.sort(np.arange(_PHASES) * (math.sqrt(5) - 1) / 2 % 1) * span / 4
        plan = make_plan(scenario, times=np.concatenate([span + phases, 2 * span + phases]))
        if attempt and plan.events > _MOST_EVENTS:
            break
        # Regular arrivals cause an oscillation that never dies. Regular stays cause one that fades
        # slowly in overload, but matters little to the average over a long run.
        averaged = bool(gaps) or (scenario.start != "periodic" and plan.events > _LONG_RUN)
        if _settled(replications.run(plan, "compiled", seed, PILOT, jobs), averaged):
            return margin * span
        span *= 2
    raise ConvergenceError(
        f"the system is still changing after {span:g} {scenario.time_unit}s, so it may be "
        "unstable; if it is only slow to settle, state a warm-up with --warm-up"
    )


def _settled(tally: Tally, averaged: bool) -> bool:
    """Whether two sets of observations agree on average and, unless `averaged`, one by one."""
    count = tally.replications
    mean = (tally.values / count).reshape(-1, 2, _PHASES)
    variance = (tally.squares / count).reshape(mean.shape) - mean**2
    change = mean[:, 1] - mean[:, 0]
    error = np.sqrt((np.maximum(variance, 0).sum(axis=1) + 1 / count) / count)
    oscillation = np.sqrt(mean.var(axis=2).sum(axis=1) / _PHASES) if averaged else 0
    allowed = -special.ndtri(0.02 / len(mean)) * np.hypot(error.mean(axis=1), oscillation)
    drifts = np.abs(change.mean(axis=1)) > allowed
    shifts = np.abs(change) > -special.ndtri(0.002 / change.size) * error
    return not drifts.any() and (averaged or not shifts.any())
