"""The periodic steady state: run a method from empty until it repeats itself."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import partial

import numpy as np

from ..model import ConvergenceError, Curve, LimitError, Loss, Result, Scenario
from ..model.settling import memory, require_stable
from ..model.value import Array

TOLERANCE = 1e-4
_MOST_DOUBLINGS = 9


class RunningLosses(dict[str, Loss]):
    """Losses that also know their totals up to each reported time, a row for each class."""

    def __init__(self, names: Iterable[str], offered: Array, lost: Array) -> None:
        self.totals = dict(zip(names, zip(offered, lost, strict=True), strict=True))
        super().__init__(self.up_to(-1))

    def up_to(self, index: int) -> dict[str, Loss]:
        """The losses up to the reported time with that index."""
        totals = self.totals.items()
        return {k: Loss(float(o[index]), max(float(lost[index]), 0.0)) for k, (o, lost) in totals}


def periodic(scenario: Scenario, run: Callable[[Scenario], Result]) -> Result:
    """The result after a warm-up so long that halving it moves no curve by `TOLERANCE`.

    Counts are measured against their largest value, and probabilities against 1. The method's own
    numerical error is allowed for.
    """
    require_stable(scenario)
    stride, step = _stride(scenario)
    warm_up = stride * math.ceil(memory(scenario, 3e-3) / stride)
    for _ in range(_MOST_DOUBLINGS):
        try:
            long = run(
                scenario.replace(start="given", horizon=2 * warm_up + scenario.end, step=step)
            )
        except LimitError as error:
            raise LimitError(f"on the way to the periodic steady state, {error}") from None
        early, late = (_cut(long, scenario, start) for start in (warm_up, 2 * warm_up))
        change = max(
            np.nan_to_num(np.abs(curve.value - early.curves[key].value)).max()
            / max(np.nan_to_num(curve.value).max(), 1)
            for key, curve in late.curves.items()
            if key[0] != "departures"
        )
        if change <= TOLERANCE + 2 * long.details.get("estimated_error", 0):
            if isinstance(long.losses, RunningLosses):
                before = long.losses.up_to(round(2 * warm_up / step))
            else:
                before = dict(run(long.scenario.replace(horizon=2 * warm_up)).losses)
            losses = {
                name: Loss(
                    loss.offered - before[name].offered, max(loss.lost - before[name].lost, 0)
                )
                for name, loss in long.losses.items()
            }
            note = f"Periodic steady state, after {2 * warm_up:g} {scenario.time_unit}s from empty."
            details = {**late.details, "warm_up": 2 * warm_up, "warm_up_change": float(change)}
            return dataclasses.replace(
                late, losses=losses, notes=(*late.notes, note), details=details
            )
        warm_up *= 2
    raise ConvergenceError(
        f"no periodic steady state after {warm_up:g} {scenario.time_unit}s: the curves still "
        f"move by {change:.1g}. The system may be unstable, or settle very slowly"
    )


def _stride(scenario: Scenario) -> tuple[float, float]:
    """A whole number of cycles, and a step that divides both it and the reporting step."""
    cycle, step = scenario.cycle or scenario.spacing, scenario.spacing
    ratio = Fraction(cycle / step).limit_denominator(1000)
    if abs(ratio * step / cycle - 1) > 1e-12:
        raise ConvergenceError(
            f"for a periodic start, choose a step in simple ratio to the cycle of {cycle:g}"
        )
    return cycle, step / ratio.denominator


def _cut(long: Result, scenario: Scenario, start: float) -> Result:
    """The stretch of `long` that begins at `start`, as a result for `scenario`."""
    position = np.interp(start + scenario.times, long.times, np.arange(len(long.times)))
    rows = np.rint(position).astype(int)
    curves = {key: Curve(curve.value[rows]) for key, curve in long.curves.items()}
    if abs(position[-1] - rows[-1]) > 1e-6:  # A last, shorter interval ends off the grid.
        for curve in curves.values():
            curve.value[-1] = np.nan
    distributions = {pool: partial(_rows, long, pool, rows) for pool in long.distributions}
    return dataclasses.replace(long, scenario=scenario, curves=curves, distributions=distributions)


def _rows(long: Result, pool: str, rows: np.ndarray) -> Curve:
    return Curve(long.occupancy(pool)[rows])
