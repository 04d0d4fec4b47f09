"""Choosing a warm-up, so that the user need not guess one."""

import math

import numpy as np
from scipy import special

from ..model import ConvergenceError, Feature, Scenario, features
from ..model.settling import memory, require_stable
from . import batches
from .plan import make_plan

PILOT = range(2**40, 2**40 + 400)
"""Replication numbers that no estimate uses."""
_PHASES = 24
_MOST_EVENTS = 2e6


def choose(scenario: Scenario, seed: int, jobs: int | None) -> float:
    """A whole number of cycles after which an empty start is forgotten.

    W starts as the time in which all but 0.1% of the stays under way end. It doubles until a
    pilot run finds no difference between the state after W and after 2W. The answer is 2W, or
    4W where queues or orbits make for a long memory.
    """
    require_stable(scenario)
    present, cycle = features(scenario), scenario.cycle
    span = memory(scenario, 1e-3)
    span = cycle * math.ceil(span / cycle) if cycle else span
    margin = 4 if present & {Feature.WAITING, Feature.RETRIALS} else 2
    for attempt in range(40):
        if cycle:
            phases = np.arange(_PHASES) * cycle / _PHASES
        else:  # Spread by the golden ratio, so as not to fall in step with regular arrivals.
            phases = np.sort(np.arange(_PHASES) * (math.sqrt(5) - 1) / 2 % 1) * span / 4
        plan = make_plan(scenario, times=np.concatenate([span + phases, 2 * span + phases]))
        if attempt and plan.events > _MOST_EVENTS:
            break
        tally = batches.run(plan, "compiled", seed, PILOT, jobs)
        mean = (tally.values / len(PILOT)).reshape(-1, 2, _PHASES)
        variance = (tally.squares / len(PILOT)).reshape(mean.shape) - mean**2
        change = mean[:, 1] - mean[:, 0]
        error = np.sqrt((np.maximum(variance, 0).sum(axis=1) + 1 / len(PILOT)) / len(PILOT))
        if Feature.RENEWAL in present:  # Regular arrivals leave a ripple that never dies.
            error += mean.std(axis=(1, 2))[:, None] / _PHASES
        drifts = np.abs(change.mean(axis=1)) > -special.ndtri(0.02 / len(mean)) * error.mean(axis=1)
        shifts = np.abs(change) > -special.ndtri(0.002 / change.size) * error
        if not drifts.any() and (Feature.RENEWAL in present or not shifts.any()):
            return margin * span
        span *= 2
    raise ConvergenceError(
        f"the system is still changing after {span:g} {scenario.time_unit}s, so it may be "
        "unstable; if it is only slow to settle, state a warm-up with --warm-up"
    )
