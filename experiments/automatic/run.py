"""`auto`: an exact solution, an approximation or a simulation, whichever is cheapest and enough."""

import dataclasses
import math
import sys
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import sim
from ..._utils import validation
from ..._utils.formatting import counted, listed, time_span
from ...analytic import weaknesses
from ...model import InputError, Result, Scenario
from ...model.scenario import check_scenario
from ...sim.parallel.local import job_count
from ...sim.replications import SECONDS_PER_EVENT, work
from ...sim.simulation import sample
from ...sim.statistics.precision import half_width
from .formulae import EXACT_ERROR, Formula, trusted_formula

TOLERANCE = 0.005
_UPDATES_PER_SECOND = 1e9
_MOST_LISTED = 5
_SIGNIFICANCE = (0.045, 0.004, 0.001)
"""Of the successive simulations, so that the band is a 95% band wherever they stop."""


def auto(
    scenario: Scenario,
    tolerance: float = TOLERANCE,
    *,
    steady: bool = False,
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = False,
) -> Result:
    """Give blocking to within a tolerance, by the cheapest route that can be trusted.

    The routes are, in order: an exact solution that is quick; an approximation whose estimated
    error is within the tolerance; an exact solution that is quicker than simulation; and
    simulation until its simultaneous 95% band is that narrow.

    Parameters
    ----------
    scenario : Scenario
        Any system.
    tolerance : float, optional
        The largest acceptable absolute error in blocking, at any reported time and for any class.
    steady : bool, optional
        Give the steady state instead of curves over time.
    seed, jobs : int, optional
        For a simulation, as in `sim.simulate`. The route does not depend on `jobs`.
    progress : bool, optional
        Say on standard error how long a slow route will take, before it starts.

    Returns
    -------
    Result
        Its first note says how it was found. In `details`, "route" is the method or "simulation",
        "error" is the error in blocking, and "error_kind" says whether that is a "bound", a
        "confidence band" or an "estimate". If the tolerance was out of reach, a warning says
        where, and "within_tolerance" is false.

    Raises
    ------
    InputError, LimitError, UnstableError

    Examples
    --------
    >>> from lossq import experiments, model
    >>> queue = model.loss_queue(5, model.Exponential(1), 10)
    >>> result = experiments.auto(queue, steady=True)
    >>> print(result.details["route"], result.details["error_kind"], result.blocking().round(4))
    exact bound [0.0184]
    """
    if (tolerance := validation.fraction("tolerance", tolerance)) < EXACT_ERROR:
        raise InputError(
            f"no method is good to a tolerance below {EXACT_ERROR:g}; for blocking that small, "
            "ask for a relative precision from lossq simulate with --rare"
        )
    if steady:
        check_scenario(scenario).require_constant()
    else:
        check_scenario(scenario).require_horizon()
    simulation = _Simulation(scenario, tolerance, steady, seed, jobs, progress)

    def announce(updates: float) -> None:
        _say("The exact solution", updates / _UPDATES_PER_SECOND, progress)

    found = trusted_formula(
        scenario,
        tolerance,
        steady=steady,
        announce=announce,
        affordable=lambda: simulation.seconds(simulation.first_count) * _UPDATES_PER_SECOND,
    )
    return _labelled(found or simulation.run(), tolerance)


def _say(what: str, seconds: float, shown: bool) -> None:
    if shown and seconds > 2:
        print(f"{what} will take roughly {time_span(seconds)}.", file=sys.stderr, flush=True)


@dataclass
class _Simulation:
    """Simulation to a tolerance, which ends even if some times see almost no arrivals."""

    scenario: Scenario
    tolerance: float
    steady: bool
    seed: int
    jobs: int | None
    progress: bool

    @cached_property
    def _pilot(self) -> tuple[float, float]:
        """The events in a replication, and the replications that the tolerance seems to need."""
        size = 30 if self.steady else 200
        while True:
            pilot = sample(self.scenario, size, seed=self.seed + 1, steady=self.steady, jobs=1)
            events, count = work(pilot.setup.plan), self._needed(pilot.result(), size)
            if self.steady or count <= 50 * size or size >= 5000 or size * events > 2e7:
                return events, count
            size *= 5

    def _needed(self, result: Result, size: int) -> float:
        return 1.1 * size * (half_width(result) / self.tolerance) ** 2

    @property
    def _most(self) -> int:
        """Twenty times what a probability of one half needs, at four standard errors."""
        return math.ceil(20 * (2 / self.tolerance) ** 2)

    @property
    def first_count(self) -> int:
        return int(np.clip(self._pilot[1], 30, self._most // 4))

    def seconds(self, count: int) -> float:
        """Roughly, on one core."""
        return count * self._pilot[0] * SECONDS_PER_EVENT["compiled"]

    def run(self) -> Formula:
        count = self.first_count
        for number, significance in enumerate(_SIGNIFICANCE):
            what = f"Simulating {counted(count, 'replication')}"
            _say(what, self.seconds(count) / job_count(self.jobs), self.progress)
            result = sim.simulate(
                self.scenario,
                count,
                seed=self.seed + 2 * number,  # The count of each depends only on other seeds.
                confidence=1 - significance,
                steady=self.steady,
                jobs=self.jobs,
                progress=self.progress,
            )
            if half_width(result) <= self.tolerance or count >= self._most:
                break
            count = min(math.ceil(1.6 * self._needed(result, count)), self._most)
        used = counted(result.details["replications"], "replication")
        reason = f"at 95% for all times at once, from {used} with seed {self.seed}"
        result = dataclasses.replace(result, details={**result.details, "seed": self.seed})
        return Formula(result, half_width(result), "confidence band", reason)


def _labelled(found: Formula, tolerance: float) -> Result:
    """The result under the name "auto", with notes on its route and its error."""
    result, shortfalls = found.result, _shortfalls(found.result, tolerance)
    kind = {"estimate": "an estimate"}.get(found.kind, f"a {found.kind}")
    route = (
        f"auto chose {result.method}. Its error in blocking is {found.error:.2g}, which is "
        f"{kind}: {found.reason}."
    )
    notes = []
    for note in result.notes:
        weakness, advice, _ = note.partition(f"; {weaknesses.ADVICE}")
        if not advice:
            notes.append(note)
        elif found.kind == "estimate":  # A rule of thumb does not overrule a known weakness.
            notes.append(f"{weakness}, which the estimate may not allow for; simulate to check.")
    details = {
        "route": result.method,
        "error": found.error,
        "error_kind": found.kind,
        "tolerance": tolerance,
        "within_tolerance": not shortfalls,
    }
    return dataclasses.replace(
        result,
        method="auto",
        notes=(route, *shortfalls, *notes),
        details={**result.details, **details},
    )


def _shortfalls(result: Result, tolerance: float) -> list[str]:
    """A warning for each class whose simulated blocking is not known to the tolerance."""
    warnings = []
    for name in result.names("blocking") if result.method == "simulation" else ():
        curve = result.curve("blocking", name)
        assert curve.lower is not None and curve.upper is not None
        wide = np.maximum(curve.value - curve.lower, curve.upper - curve.value) > tolerance
        if wide.any():
            times = [f"{time:g}" for time in result.times[wide][:_MOST_LISTED]]
            if wide.sum() > _MOST_LISTED:
                times.append("later")
            when = "" if result.steady else f" at t = {listed(times)}"
            warnings.append(
                f"Warning: so few of {name!r} arrive{when} that their blocking is not known to "
                f"{tolerance:g}; see the band."
            )
        if name in result.details.get("windows", ()):
            warnings.append(
                f"Warning: the band of {name!r} is for an average over a short window, so where "
                f"its blocking changes abruptly the error may exceed {tolerance:g}."
            )
    return warnings
