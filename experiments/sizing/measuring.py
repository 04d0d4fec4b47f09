"""A design's peak blocking or share lost, by formula."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..._utils.typing import Array
from ...analytic import peaks, registry
from ...analytic.results import missing
from ...model import InputError, Loss, LossqError, Result, Scenario, UnstableError
from ...sim.simulation import sample
from ..planning import cycles
from .designs import Design, Space
from .targets import counting_overflow, pools_of

_KEPT = 12  # Results, of the designs that were solved last.


@dataclass(frozen=True)
class Settings:
    """The measure and its targets, and how to compute and simulate the measure.

    Attributes
    ----------
    replications
        For every design. If None, as many as each needs, up to what is affordable.
    quick
        Whether to start the search near the answer, shorten a periodic warm-up, and look between
        the reported times only where that can change the answer.
    effort
        What is affordable, as a share of the usual.
    """

    targets: Mapping[str, float]
    measure: str
    method: str
    steady: bool
    replications: int | None
    seed: int
    jobs: int | None
    progress: bool
    quick: bool = False
    rare: bool = False
    effort: float = 1.0


class Level(NamedTuple):
    """The measure for one class, its target, and when its peak falls."""

    value: float
    target: float
    name: str
    time: float = math.nan
    hidden: bool = False
    """Whether the peak falls between the scenario's reported times."""

    @property
    def ratio(self) -> float:
        """The measure over its target."""
        return self.value / self.target

    @property
    def rank(self) -> tuple[float, float, str, float]:
        """What orders the classes, from best served to worst."""
        return self.ratio, self.value, self.name, self.time


class Meter:
    """Measures the designs of a space by formula, each once.

    If `excused` is given, the measure leaves out customers who are blocked because a pool that is
    not being sized is closed. `excused` is a design so large that it blocks nobody itself, so the
    losses that remain with it are due to those closures.
    """

    def __init__(self, space: Space, settings: Settings, excused: Design | None = None) -> None:
        self.space, self.settings, self.excused = space, settings, excused
        self.names = list(settings.targets)
        self.peaked = settings.measure == "peak" and not settings.steady
        self.everywhere = counting_overflow(space.scenario, space.pools, settings.measure)
        """The classes whose measure is of being refused everywhere."""
        self.unresolved = False
        """Whether some design's peak could not be looked for between the reported times."""
        self._thorough = not settings.quick
        self._levels: dict[Design, Level] = {}
        self.reported = lru_cache(_KEPT)(self._reported)
        self.resolved = lru_cache(_KEPT)(self._resolved)
        self.rough, self.closure_losses = cache(self._rough), cache(self._closure_losses)

    def solve(self, scenario: Scenario) -> Result:
        """The method's result at the scenario's reported times."""
        settings = self.settings
        solve = partial(
            registry.solve_at_reported_times, method=settings.method, steady=settings.steady
        )
        warm_up = None
        if settings.quick and settings.method != "exact" and scenario.start == "periodic":
            warm_up = None if settings.steady else cycles.memory(scenario)
            warm_up = cycles.short_warm_up(scenario, warm_up)
        result = cycles.solve_cycle(scenario, warm_up, solve) if warm_up else solve(scenario)
        return dataclasses.replace(result, distributions={})

    def _closure_losses(self, simulated: bool) -> dict[str, float]:
        """The share of each class that is lost to closed pools alone, if that is excused."""
        if self.excused is None:
            return {}
        scenario, settings = self.space.unlimited_while_open(self.excused), self.settings
        if simulated:
            count, seed = settings.replications, settings.seed
            result = sample(scenario, count, seed=seed, jobs=settings.jobs).result("pointwise")
        else:
            result = self.solve(scenario)
        closed = (name for name in self.names if self.space.closures(name))
        return {name: float(np.nan_to_num(self._loss(result, name).share)) for name in closed}

    def _loss(self, result: Result, name: str) -> Loss:
        if name not in result.losses:
            raise InputError(
                f"{result.method} does not give the share of {name!r} lost; choose another method"
            )
        return result.losses[name]

    def counted(self, scenario: Scenario, name: str) -> Array:
        """The times that count towards a peak: a closed pool turns nobody away if nobody comes."""
        if self.settings.steady:
            return np.ones(1, bool)
        times, end = scenario.times, scenario.end
        if scenario.by_appointment_only(name):
            counted = scenario.booked(name) > 0
        else:
            origins = scenario.origins(name)
            arriving = [scenario.classes[k].rate.pieces(end)(times) > 0 for k in origins]
            counted = np.any(arriving, axis=0) | bool(scenario.routed.intersection(origins))
        for pool in self.space.closures(name) if self.excused else ():
            counted &= scenario.pools[pool].capacity.pieces(end)(times) > 0
        return counted

    def level(self, result: Result, name: str, edge: str = "value") -> Level:
        """A class's measure, or one of its confidence limits (`edge`)."""
        target = self.settings.targets.get(name, math.inf)
        if self.settings.measure == "lost":
            share = getattr(self._loss(result, name), "share" if edge == "value" else edge)
            closed = self.closure_losses(result.method == "simulation").get(name, 0.0)
            share = max(float(np.nan_to_num(share or 0.0)) - closed, 0.0)
            return Level(share / (1 - closed) if closed < 1 else 1.0, target, name)
        if registry.is_registered(result.method) and missing(result, name).any():
            raise InputError(f"cannot size by {result.method}. {' '.join(result.notes)}")
        curve = result.curve("lost" if name in self.everywhere else "blocking", name)
        known = ~np.isnan(curve.value)
        if edge == "upper" and result.details.get("rare"):  # A bound stands in for the others.
            known |= getattr(curve, edge) < 1
        values = np.where(known & self.counted(result.scenario, name), getattr(curve, edge), 0)
        return Level(float(values.max()), target, name, float(result.times[values.argmax()]))

    def worst(self, result: Result) -> Level:
        """The measure of the class that fares worst against its target."""
        return max((self.level(result, name) for name in self.names), key=lambda one: one.rank)

    def pools_of(self, name: str) -> list[str]:
        """The pools on which a class's measure depends directly."""
        return pools_of(self.space.scenario, name, overflow=name in self.everywhere)

    def unstable(self) -> Level:
        """What stands for the measure where there is no steady state."""
        return Level(1.0, self.settings.targets[self.names[0]], self.names[0])

    def _reported(self, design: Design) -> Result:
        return self.solve(self.space.apply(design))

    def _rough(self, design: Design) -> Level:
        """The measure at the reported times alone."""
        try:
            return self.worst(self.reported(design))
        except UnstableError:
            return self.unstable()

    def _resolved(self, design: Design) -> Result:
        """The result with any peak between the reported times, and with accurate losses."""
        method, result = self.settings.method, self.reported(design)
        level, registered = self.rough(design), registry.is_registered(method)
        if not self.peaked:
            doubt = result.details.get("estimated_loss_error", math.inf)
            accurate = self.settings.quick and doubt < level.target / 1000
            if self.settings.steady or method == "exact" or accurate:
                return result
            return peaks.with_peaks(result, self.solve, registered)
        close = level.target * (1 - peaks.MARGIN) < level.value <= level.target
        try:
            if registered:
                finer = peaks.resolved_evenly(result, self.solve)
            else:
                finer = peaks.resolved(
                    result,
                    self.solve,
                    peaks.MARGIN / (10 if close else 1),
                    lambda scenario, name: self.counted(scenario, name) & (name in self.names),
                )
        except LossqError:
            finer = None
        self.unresolved |= finer is None
        return finer or result

    def computed(self, design: Design) -> Level:
        """The measure by the search's method, with any peak between the reported times."""
        if design not in self._levels:
            try:
                level, true = self.rough(design), self.worst(self.resolved(design))
            except UnstableError:
                return self.unstable()
            if self.peaked:
                higher = true.ratio > level.ratio * (1 + peaks.MARGIN) + 1e-9 / true.target
                hidden = higher or (level.value <= level.target and true.value > true.target)
                true = true._replace(hidden=True) if hidden else level
                self._thorough |= higher
            self._levels[design] = true
        return self._levels[design]

    def _is_resolved(self, design: Design) -> bool:
        """Whether to look between the reported times for a design that cannot be the answer."""
        return self._thorough or design in self._levels

    def shown(self, design: Design) -> Level:
        """The measure for a table or a chart."""
        return self.computed(design) if self._is_resolved(design) else self.rough(design)

    def solution(self, design: Design) -> Result:
        """The result from which the `shown` measure comes."""
        finer = self._is_resolved(design) and (not self.peaked or self.computed(design).hidden)
        return self.resolved(design) if finer else self.reported(design)

    def meets(self, design: Design) -> bool:
        """Whether the design meets the targets; only a close case is solved on a finer grid."""
        rough = self.rough(design)
        if rough.value > (rough.target if self.peaked else 2 * rough.target + 1e-3):
            return False
        own_grid = not registry.is_registered(self.settings.method)
        if not self.peaked and own_grid and rough.ratio < 0.5 - 1e-3 / self.strictest:
            return True
        level = self.computed(design)
        return level.value <= level.target

    @property
    def strictest(self) -> float:
        """The lowest of the targets."""
        return min(self.settings.targets.values())
