"""Running methods for a comparison: which are affordable, and how long each takes."""

import contextlib
import time

from .. import analytic
from ..analytic import exact, registry
from ..model import LossqError, Result, Scenario

AFFORDABLE = 1e10
"""State updates of an exact solution that nobody asked for: about ten seconds."""
_warm: set[registry.Solver] = set()


def exact_is_affordable(scenario: Scenario, steady: bool, budget: float = AFFORDABLE) -> bool:
    """Whether `exact` applies and would cost no more than `budget`."""
    applies = "exact" in analytic.methods(scenario, steady=steady)
    return applies and exact.work(scenario, steady) <= budget


def timed_solve(scenario: Scenario, method: str, steady: bool = False) -> tuple[Result, float]:
    """The result and its seconds, not counting the loading of compiled code."""
    solver = registry.find(scenario, method, steady=steady)
    if solver not in _warm and not steady and not registry.is_registered(method):
        _warm.add(solver)
        with contextlib.suppress(LossqError):
            brief = scenario.replace(horizon=scenario.end / 1000, step=scenario.end, start="given")
            analytic.solve(brief, method)
    start = time.perf_counter()
    result = analytic.solve(scenario, method, steady=steady)
    seconds = time.perf_counter() - start
    if solver not in _warm and steady and seconds < 10 and not registry.is_registered(method):
        _warm.add(solver)
        return timed_solve(scenario, method, steady)
    return result, seconds
