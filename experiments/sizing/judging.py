"""Measuring designs against a sizing target, by formula and by simulation."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ... import analytic
from ...model import InputError, Result, UnstableError, checks
from ...model.wording import shown
from ...sim.simulation import sample
from ..errors import Bounded
from . import searching
from .designs import Design, Space

MOST_RIVALS = 8
_MOST_CORRECTIONS = 12


class Level(NamedTuple):
    """The measure for the class that fares worst, and when its peak falls."""

    value: float
    name: str
    time: float


class Judge:
    """Measures designs, each once."""

    def __init__(
        self, space: Space, target: float, measure: str, method: str, steady: bool,
        replications: int, seed: int, jobs: int | None, progress: bool,
    ) -> None:  # fmt: skip
        self.space, self.target, self.measure, self.method = space, target, measure, method
        self.options: dict[str, Any] = {"steady": steady, "seed": seed, "jobs": jobs}
        self.replications, self.progress = checks.whole("replications", replications, 1), progress
        self.names = [n for n, c in space.scenario.classes.items() if c.needs.keys() & space.pools]
        if not self.names or not space.slots:
            raise InputError(
                f"no class uses {' or '.join(space.pools)}, so there is nothing to size"
            )
        self.computed, self._simulated = cache(self._compute), cache(self._simulate)

    def _levels(self, result: Result, edge: str = "value") -> list[Level]:
        levels = []
        for name in self.names:
            if self.measure == "lost":
                if name not in result.losses:
                    raise InputError(f"{self.method} does not give the share of {name!r} lost")
                share = getattr(result.losses[name], "share" if edge == "value" else edge)
                levels.append(Level(np.nan_to_num(share or 0.0), name, math.nan))
                continue
            curve = result.curve("blocking", name)
            values = np.where(
                np.isnan(curve.value) | ~self._arriving(name), 0, getattr(curve, edge)
            )
            levels.append(Level(float(values.max()), name, float(result.times[values.argmax()])))
        return levels

    def _arriving(self, name: str) -> Any:
        """When the class can arrive: a closed pool turns nobody away while nobody comes."""
        scenario = self.space.scenario
        if self.options["steady"] or name in scenario.routed:
            return np.True_
        return scenario.classes[name].rate.pieces(scenario.end)(scenario.times) > 0

    def _compute(self, design: Design) -> Level:
        if self.method == "simulation":
            return self._simulated(design)[0]
        try:
            scenario = self.space.apply(design)
            return max(
                self._levels(analytic.solve(scenario, self.method, steady=self.options["steady"]))
            )
        except UnstableError:
            return Level(1.0, self.names[0], math.nan)

    def _simulate(self, design: Design) -> tuple[Level, Bounded]:
        """To show that a peak is low, every time must be; so pointwise upper limits are enough."""
        try:
            run = sample(
                self.space.apply(design), self.replications, progress=self.progress, **self.options
            )
        except UnstableError:
            return Level(1.0, self.names[0], math.nan), Bounded(math.nan, math.nan, math.nan)
        each = run.result("pointwise")
        level, upper = max(self._levels(each)), max(self._levels(each, "upper")).value
        joint = run.result("pointwise", len(self.names)) if self.measure == "lost" else run.result()
        return level, Bounded(level.value, max(self._levels(joint, "lower")).value, upper)

    def simulated(self, design: Design) -> Bounded:
        return self._simulated(design)[1]

    def meets(self, design: Design) -> bool:
        return self.computed(design).value <= self.target

    def rivals(self, design: Design) -> dict[int, Design]:
        """The design with a server fewer, for the slots where that comes nearest to the target."""
        slots = [i for i, slot in enumerate(self.space.slots) if design[i] > slot.least]
        if len(slots) > MOST_RIVALS:
            slots.sort(key=lambda slot: self.computed(searching.fewer(design, slot)).value)
        return {slot: searching.fewer(design, slot) for slot in sorted(slots[:MOST_RIVALS])}

    def corrected(self, design: Design) -> Design:
        """Add servers while simulation shows the target missed; remove those it shows spare."""
        if self.method == "exact":
            return design
        for _ in range(_MOST_CORRECTIONS):
            if not self.simulated(design).lower > self.target:
                break
            worst = self.space.scenario.classes[self._simulated(design)[0].name].needs
            used = [i for i, slot in enumerate(self.space.slots) if slot.pool in worst]
            design = min((searching.fewer(design, slot, -1) for slot in used), key=self.computed)
        for _ in range(_MOST_CORRECTIONS):
            rivals = self.rivals(design).values()
            spare = next((d for d in rivals if self.simulated(d).upper <= self.target), None)
            if spare is None:
                break
            design = spare
        return design

    def profiles(self, design: Design) -> list[list[tuple[int, float]]]:
        profiles = []
        for index, slot in enumerate(self.space.slots[:12]):
            stride = max(round(math.sqrt(design[index]) / 4), 1)
            offsets = {-1, 0, 1} | {stride * k for k in (-8, -4, -2, 2, 4)}
            offsets = {-1, 0} if self.method == "simulation" else offsets
            counts = sorted(design[index] + k for k in offsets if design[index] + k >= slot.least)
            varied = (searching.fewer(design, index, design[index] - count) for count in counts)
            profiles.append([(d[index], self.computed(d).value) for d in varied])
        return profiles

    def remarks(self, design: Design) -> list[str]:
        level, unit, remarks = self.computed(design), self.space.scenario.time_unit, []
        if level.value > 0 and not math.isnan(level.time):
            remarks.append(f"The peak is for {level.name!r}, at {shown(level.time)} {unit}s.")
        for slot, count in zip(self.space.slots, design, strict=True):
            if 0 < slot.least == count:
                remarks.append(f"{slot.label} can have no fewer, given who is there or can wait.")
        remarks.append(
            f"Simulated {self.replications:,} times with the same random numbers for every design; "
            "limits are at 95%."
        )
        return remarks

    def unreachable(self, design: Design) -> str:
        level, scenario = self.computed(design), self.space.apply(design)
        needs = scenario.classes[level.name].needs
        when = "" if math.isnan(level.time) else f" at t = {level.time:g}"
        if others := [pool for pool in needs if pool not in self.space.pools]:
            cause = f"it also needs {' and '.join(map(repr, others))}; size that too, with --pool"
        elif any(0 in s.values for pool, s in self.space.schedules.items() if pool in needs):
            cause = (
                "it arrives while its pool is closed; open that shift, or choose new shifts with "
                "--shifts"
            )
        else:
            cause = "its demand grows without bound, or comes in batches that are larger still"
        return (
            f"the target {self.target:g} cannot be reached: even with {max(design):,} servers, "
            f"{level.name!r} has {shown(level.value)}{when}, because {cause}"
        )
