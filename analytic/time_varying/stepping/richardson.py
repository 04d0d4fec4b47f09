"""Step halving with Richardson's extrapolation, which drives the kernels of FPA, MOL and MDR.

The error of a run x(h) is proportional to h², so x(h/2) + (x(h/2) − x(h))/3 is more accurate.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...._utils import limits, validation
from ...._utils.typing import Array
from ....model import ConvergenceError, Curve, LimitError, Result, Scenario, VaryingExponential
from ....model.resolution import Refined, jumps
from ...periodic import RunningLosses
from . import mean_load
from .arrays import System
from .mean_load import BLOCKING, BUSY, DEPARTURES, FULL, LOST, MEAN, OFFERED, Readings, Run
from .one_run import March, run_by_blocks
from .service_bands import bands_of
from .time_grid import first_step, make_grid

TOLERANCE = 1e-4
_MOST_HALVINGS = 18
_PEAK_TOLERANCES = (0, 0, 0, 0, 1e-3, 3e-3, 1e-2, 2e-2)
"""The error that a search for the peak accepts after 0, 1, 2, … halvings, as a share of the peak
blocking probability. It grows because errors fall slowly at a kink."""
_PEAK_WORK = 3e5
"""After those halvings, the search gives up at this many steps × classes."""

Prepare = Callable[[Array, int], tuple[March, Any, Any]]
"""Given the initial state and the number of halvings, a method's `march`, `work` and `setting`."""


class Converged(NamedTuple):
    """The readings, each from the finest run that reached its time."""

    readings: Readings
    corrections: Array
    """[time, OFFERED or LOST, population]: what to add to the running totals at that time, because
    finer runs, which stopped before it, changed the earlier part of the sum."""
    details: dict[str, float]


def converge(
    scenario: Scenario,
    system: System,
    prepare: Prepare,
    extra: int,
    tolerance: float,
    longest_step: float = math.inf,
) -> Converged:
    """Run a method at ever shorter steps, until every reported time is settled.

    The method is given by `prepare`, and writes `extra` columns of its own in `Readings.extra`.

    Errors fall with the square of the step, so each pair of runs is extrapolated. A reported
    time is settled when its estimated error is within `tolerance` (for counts, relative to their
    largest value): the difference between two runs, or half that between two extrapolations,
    which is ample for any order of convergence from 1.6 up. The next run stops just after the last
    unsettled time, so that a fast initial transient does not cost a fine step throughout. The
    first run's step is at most `longest_step`.

    A `Refined` scenario comes from the search for a peak between the reported times. There, the
    share lost in each interval must settle too. Elsewhere its error is only estimated, since the
    curves would change with further runs.

    Raises
    ------
    ConvergenceError
        If the step cannot be made small enough.
    """
    validation.number("tolerance", tolerance, 1e-9, 0.1)
    breaks, count, populations = jumps(scenario), len(scenario.times), len(system.populations)
    step = first_step(scenario, breaks)
    step /= max(math.ceil(step / longest_step), 1)
    limits.require("values", count * (5 * populations + extra), "values to report", "lengthen step")
    seeks_peak = isinstance(scenario, Refined)
    estimates = _Estimates(count, populations, tolerance, seeks_peak)
    for halvings in range(_MOST_HALVINGS):
        # Halving the step alone would leave a burst that is shorter than a cell as it is.
        parts = 2**halvings if seeks_peak else 1
        pieces = scenario.times[count - 1] / step + len(breaks)
        pieces += (count + len(breaks)) * parts if seeks_peak else 0
        try:
            _require_memory(scenario, populations, pieces)
        except LimitError as error:
            if halvings < 2:
                raise
            raise ConvergenceError(f"{_stuck(scenario, estimates.errors, step)}: {error}") from None
        if seeks_peak and halvings >= len(_PEAK_TOLERANCES) and pieces * populations > _PEAK_WORK:
            break

        state = mean_load.initial_state(scenario, populations)
        readings = empty_readings(system, count, extra)
        run = Run(system, *make_grid(scenario, breaks, step, count, parts), state, readings)
        run_by_blocks(run, bands_of(scenario, run, breaks, step), *prepare(state, halvings))
        del run  # Its arrays are freed before the next ones, of twice the size, are made.

        estimates.add(readings, halvings)
        unsettled = np.flatnonzero(estimates.errors > estimates.tolerance)
        if not len(unsettled):
            return estimates.converged(step)
        count, step = min(unsettled[-1] + 4, count), step / 2
    raise ConvergenceError(_stuck(scenario, estimates.errors, step))


class _Estimates:
    """The best reading so far at each of `count` reported times, and its estimated error."""

    best: Readings
    _coarse: Readings

    def __init__(self, count: int, populations: int, tolerance: float, seeks_peak: bool) -> None:
        self.tolerance, self.seeks_peak = tolerance, seeks_peak
        self.errors = np.full(count, np.inf)
        self.loss_errors = np.zeros((count, populations))
        self.corrections = np.zeros((count, 2, populations))

    def add(self, fine: Readings, halvings: int) -> None:
        """Take in a run with half the last one's step. It may end at an earlier time."""
        if halvings == 0:
            self.best = Readings(*(part.copy() for part in fine))
        else:
            extrapolated = Readings(*map(_extrapolated, fine, self._coarse))
            self._estimate_errors(fine, extrapolated, halvings)
            self._replace_best(extrapolated)
        self._coarse = fine

    def _estimate_errors(self, fine: Readings, extrapolated: Readings, halvings: int) -> None:
        errors, losses = _distance(fine, self._coarse), _lost_gaps(fine, self._coarse)
        if halvings > 1:  # The best readings are then an extrapolation too.
            errors = np.minimum(errors, _distance(extrapolated, self.best) / 2)
            losses = np.fmin(losses, _lost_gaps(extrapolated, self.best) / 2)
        if self.seeks_peak:
            peak = np.nan_to_num(self.best.populations[:, BLOCKING]).max()
            share = _PEAK_TOLERANCES[min(halvings, len(_PEAK_TOLERANCES) - 1)]
            self.tolerance = max(self.tolerance, share * peak)
            errors = np.fmax(errors, (losses / _typical_arrivals(self.best)).max(axis=1))
        self.errors[: len(errors)], self.loss_errors[: len(errors)] = errors, losses

    def _replace_best(self, extrapolated: Readings) -> None:
        """Replace the best readings as far as the latest run went.

        Later times keep their readings. The change in the running totals at the run's last time is
        carried forward to them in `corrections`.
        """
        count, totals = len(extrapolated.populations), slice(OFFERED, LOST + 1)
        gain = extrapolated.populations[-1, totals] - self.best.populations[count - 1, totals]
        # A run that failed has no totals, and must not spoil the later ones.
        self.corrections[count:] += np.nan_to_num(gain - self.corrections[count - 1])
        self.corrections[:count] = 0
        for part, values in zip(self.best, extrapolated, strict=True):
            part[:count] = values

    def converged(self, step: float) -> Converged:
        """The answer, the last run having had this `step`."""
        offered = np.maximum(self.best.populations[-1, OFFERED], 1e-12)
        details = {
            "estimated_error": float(self.errors.max()),
            "smallest_step": float(step),
            "estimated_loss_error": float((self.loss_errors.sum(axis=0) / offered).max()),
        }
        return Converged(self.best, self.corrections, details)


def _require_memory(scenario: Scenario, populations: int, pieces: float) -> None:
    """Raise `LimitError` if the grid, and a row for each population and band, would not fit."""
    further_bands = sum(max(len(c.stays) - 1, 0) for c in scenario.classes.values())
    values = pieces * (populations + further_bands + 1)
    limits.require("values", values, "steps × classes", "shorten the horizon")


def _stuck(scenario: Scenario, errors: Array, step: float) -> str:
    """The message for a failure to converge, which names the time with the largest error."""
    return (
        f"at t = {scenario.times[np.argmax(errors)]:g} the answer still moves by "
        f"{errors.max():.1g} when the step is halved to {2 * step:.2g} {scenario.time_unit}s; "
        "simulate instead, or pass a larger tolerance from Python"
    )


def empty_readings(system: System, count: int, extra: int) -> Readings:
    """Readings for `count` reported times, with NaN for each population and pool until filled."""
    populations, pools = (count, 5, len(system.populations)), (count, 2, len(system.pools))
    return Readings(np.full(populations, np.nan), np.full(pools, np.nan), np.zeros((count, extra)))


def _extrapolated(fine: Array, coarse: Array) -> Array:
    """Richardson's extrapolation, except where it would take away over half of a value."""
    better = fine + (fine - coarse[: len(fine)]) / 3
    return np.where(better >= fine / 2, better, fine)


def _lost_gaps(first: Readings, second: Readings) -> Array:
    """How much two runs differ in the customers lost in each interval between reported times."""
    totals = first.populations[:, LOST] - second.populations[: len(first.populations), LOST]
    totals[1:] -= totals[:-1].copy()
    return np.abs(totals)


def _typical_arrivals(readings: Readings) -> Array:
    """The size-biased mean, Σa² / Σa, of each population's arrivals a between reported times."""
    arrivals = np.maximum(np.diff(readings.populations[:, OFFERED], axis=0), 0)
    squares, total = np.nansum(arrivals**2, axis=0), np.nansum(arrivals, axis=0)
    return np.maximum(squares / np.maximum(total, 1e-12), 1e-9)


def _distance(first: Readings, second: Readings) -> Array:
    """The largest difference at each of the first's times; inf where either has no reading.

    Probabilities are compared as they are, and mean numbers relative to their largest value, or to
    1 if that is greater. Departure rates and running totals are not compared.
    """
    count = len(first.populations)
    gaps = [first.extra - second.extra[:count]]
    for one, other, probability, amount in (
        (first.populations, second.populations, BLOCKING, MEAN),
        (first.pools, second.pools, FULL, BUSY),
    ):
        scale = np.fmax(np.fmax.reduce(other[:, amount]), 1)
        gaps.append(one[:, probability] - other[:count, probability])
        gaps.append((one[:, amount] - other[:count, amount]) / scale)
    largest = np.abs(np.concatenate([gap.T for gap in gaps])).max(axis=0)
    return np.where(np.isnan(largest), np.inf, largest)


def as_result(
    scenario: Scenario,
    system: System,
    converged: Converged,
    occupancy: Callable[[int], Curve],
    departures: bool,
) -> Result:
    """The readings as named curves. `occupancy` gives the distribution in the pool of an index."""
    distributions = {name: partial(occupancy, p) for p, name in enumerate(scenario.pools)}
    readings, corrections, details = converged
    populations, curves = np.ascontiguousarray(readings.populations.T), {}
    losses = RunningLosses(scenario.classes, populations[:, OFFERED : LOST + 1], corrections.T)
    for k, name in enumerate(scenario.classes):
        curves["blocking", name] = Curve(np.minimum(populations[k, BLOCKING], 1))
        if departures:
            curves["departures", name] = Curve(_departures(scenario, name, populations[k]))
        if (orbit := system.populations["orbit"][k]) >= 0:
            curves["orbit", name] = Curve(populations[orbit, MEAN])
    for p, (name, pool) in enumerate(scenario.pools.items()):
        curves["full", name] = Curve(np.minimum(readings.pools[:, FULL, p], 1))
        curves["busy", name] = Curve(np.minimum(readings.pools[:, BUSY, p], pool.max_servers))
    return Result(scenario, "", curves, False, distributions, losses, details=details)


def _departures(scenario: Scenario, name: str, readings: Array) -> Array:
    """A class's departure rates. Where its service rate jumps, the new rate is the one in force."""
    service, times = scenario.classes[name].service, scenario.times
    if not isinstance(service, VaryingExponential):
        return readings[DEPARTURES]
    rate = service.rate.pieces(scenario.end)
    changes, rounding = rate.jumps(scenario.end), 1e-9 * scenario.spacing
    jumping = changes.searchsorted(times + rounding) > changes.searchsorted(times - rounding)
    return np.where(jumping, rate(times) * readings[MEAN], readings[DEPARTURES])
