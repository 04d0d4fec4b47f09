"""Choosing a design that meets a sizing's targets, and checking it by simulation."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from ... import analytic
from ..._utils.formatting import listed, shown
from ..._utils.typing import Array
from ...analytic.time_varying.mdr.birth_death import UPPER_TAIL
from ...model import InputError, Result, UnstableError
from ..comparison.timing import exact_is_affordable
from . import search
from .designs import Design, Space
from .measuring import Level, Settings
from .simulating import MOST_RIVALS, Simulator

_MOST_CORRECTIONS = 12
_MOST_PROFILES = 12
_VANISHING = 1e-12
"""A design with less blocking has outgrown its demand, whatever the target."""


def best_method(space: Space, steady: bool) -> str:
    """The most accurate method that is quick enough to search with."""
    scenario = space.apply(search.square_root_staffing(space.loads(steady), space.least, 3))
    applicable = analytic.methods(scenario, steady=steady)
    if exact_is_affordable(scenario, steady, 1e8 if "mdr" in applicable else 2e9):
        try:
            analytic.registry.solve_at_reported_times(scenario, "exact", steady=steady)
            return "exact"
        except (InputError, UnstableError):
            pass
    return next((m for m in ("mdr", "reduced-load", "app-mean") if m in applicable), "simulation")


class Judge(Simulator):
    """Searches among the designs that it measures, and judges them against the targets."""

    @classmethod
    def of(cls, space: Space, settings: Settings) -> "Judge":
        """A judge that leaves out arrivals at closed pools if no design can make up for them."""
        judge = cls(space, settings)
        if any(space.closures(name) for name in judge.names):
            largest = search.widest(space.loads(settings.steady), space.least)
            if not judge.meets(largest):
                return cls(space, settings, excused=largest)
        return judge

    def with_replications(self, count: int) -> "Judge":
        """A judge like this one, whose simulations have up to so many replications."""
        given = None if self.staged else count
        judge = Judge(self.space, replace(self.settings, replications=given), self.excused)
        judge._most, judge.narrow = count, 0.0
        return judge

    def search(self, start: Design | None = None) -> Design:
        """A design that meets the targets by the search's method, with no server to spare.

        Raises
        ------
        InputError
            Explaining why, if there is none.
        """
        self._require_range()
        space = self.space
        loads, least = space.loads(self.settings.steady), space.least
        ample = np.maximum(loads, space.ample_loads(loads))
        roomy = ample if (ample > search.widest(loads, least)).any() else loads
        most = search.widest(roomy, least)
        if self.simulates and self.staged and not self.simulations:
            self.require_resolution(start or self._first_guess(loads))
        found: Design | None
        if self.settings.quick and len(least) == 1:
            start = start or self._first_guess(loads)
            level: Callable[[Design], Level] = self.computed if self.simulates else self.rough
            count = search.fewest(lambda n: level((n,)).ratio, start[0], least[0], most[0])
            found = None if count is None else (count,)
            if found and not self.simulates:  # Now look between the reported times too.
                found = search.grown(self.meets, found, most)
        elif start:
            found = search.grown(self.meets, start, most)
        else:
            found = search.balanced(self.meets, loads, least)
            if found is None and roomy is ample:
                found = search.balanced(self.meets, ample, least)
        if found is None:
            raise InputError(self._unreachable(most))
        found = search.trimmed(self.meets, found, least)
        if self.simulates and self.complete(found).level.ratio > 1:  # An early look misled.
            return self.search(search.fewer(found, self._slots_for(found)[0], -1))
        return found

    def _require_range(self) -> None:
        """Raise `InputError` if the method would take blocking at the target for none at all."""
        method = self.settings.method
        if method in ("mdr", "mdr2") and not self.settings.steady and self.strictest < UPPER_TAIL:
            raise InputError(
                f"the target {self.strictest:g} is too small for {method}, which leaves out states "
                f"that are less likely than {UPPER_TAIL:g}; choose a larger target"
            )

    def _first_guess(self, loads: Array) -> Design:
        """Erlang B at the peak offered load, which a periodic start puts above the average."""
        design = self.space.erlang(self.strictest, loads)
        periodic = self.space.scenario.start == "periodic"
        return max(design, self.space.erlang(self.strictest)) if periodic else design

    def outcome(self, design: Design) -> str:
        """What simulation shows of a design, allowing for what its window averages leave out."""
        found = self.simulation(design)
        if self.under(found) and self.under(found, self.window_bias(design)):
            return "meets it"
        return "misses it" if self.misses(found) or found.result is None else "too close to tell"

    def rivals(self, design: Design) -> dict[int, Design]:
        """The design with a server fewer, for the slots where that comes nearest to the target."""
        slots = [i for i, slot in enumerate(self.space.slots) if design[i] > slot.least]
        if len(slots) > MOST_RIVALS:
            slots.sort(key=lambda slot: self.shown(search.fewer(design, slot)).ratio)
        return {slot: search.fewer(design, slot) for slot in sorted(slots[:MOST_RIVALS])}

    def _slots_for(self, design: Design) -> list[int]:
        """The slots that serve the class which fares worst in simulation."""
        name, slots = self.simulation(design).level.name, self.space.slots
        pools = self.pools_of(name)
        return [i for i, slot in enumerate(slots) if slot.pool in pools] or [*range(len(slots))]

    def corrected(self, design: Design) -> Design:
        """Add servers while simulation shows a target missed; remove those it shows spare."""
        if self.settings.method == "exact" and not (self.settings.rare and self.peaked):
            self.simulation(design, patient=True)
            return design
        for _ in range(_MOST_CORRECTIONS):
            if not self.misses(self.simulation(design, patient=True)):
                break
            more = (search.fewer(design, slot, -1) for slot in self._slots_for(design))
            design = min(more, key=lambda larger: self.computed(larger).rank)
        for _ in range(_MOST_CORRECTIONS):
            rivals = self.rivals(design).values()
            spare = next((d for d in rivals if self.outcome(d) == "meets it"), None)
            if spare is None:
                break
            design = spare
        return design

    def neighbours(self, design: Design) -> list[list[Design]]:
        """For each slot, the designs near this one that differ from it in that slot alone."""
        found = []
        for index, slot in enumerate(self.space.slots[:_MOST_PROFILES]):
            stride = max(round(math.sqrt(design[index]) / 4), 1)
            offsets = {-1, 0, 1} | {stride * k for k in (-8, -4, -2, 2, 4)}
            if self.settings.quick:
                offsets = {-1, 0} | {stride * k for k in (-4, -2, 2)}
            if self.simulates:  # Only what the search has paid for already.
                tried = set(self.simulations) if self.settings.quick else set()
                near = range(-8 * stride, 4 * stride + 1)
                offsets = {-1, 0} | {k for k in near if search.fewer(design, index, -k) in tried}
            steps = sorted(k for k in offsets if design[index] + k >= slot.least)
            found.append([search.fewer(design, index, -k) for k in steps])
        return found

    def class_profiles(
        self, designs: list[Design], slot: int
    ) -> dict[str, list[tuple[int, float]]]:
        """Each class's measure against one slot's servers; empty unless the targets differ."""
        profiles: dict[str, list[tuple[int, float]]] = {}
        for design in designs if len(set(self.settings.targets.values())) > 1 else ():
            with contextlib.suppress(UnstableError):
                result = self.simulation(design).result if self.simulates else self.solution(design)
                for name in self.names if result else ():
                    value = self.level(cast(Result, result), name).value
                    profiles.setdefault(name, []).append((design[slot], value))
        return profiles

    def exclusion(self) -> str:
        """A sentence on those whom the target does not cover; empty if it covers everybody."""
        if self.excused is None:
            return ""
        shares = {} if self.peaked else self.closure_losses(self.simulates)
        groups = [
            (f"the {100 * shares[name]:.3g}%" if shares else "those")
            + f" of {name!r} who arrive while {' or '.join(map(repr, closed))} is closed"
            for name in self.names
            if (closed := self.space.closures(name))
        ]
        return (
            f"This leaves out {listed(groups)}: they are turned away however large "
            f"{listed(map(repr, self.space.pools))} may be, and with them no size meets the target."
        )

    def remarks(self, design: Design) -> list[str]:
        """Notes on where the peak is, and on what was simulated."""
        level, unit, remarks = self.computed(design), self.space.scenario.time_unit, []
        if level.value > 0 and not math.isnan(level.time):
            remarks.append(f"The peak is for {level.name!r}, at {shown(level.time)} {unit}s.")
        if self.unresolved:
            remarks.append(
                f"Warning: {self.settings.method} could not be repeated between times "
                f"{self.space.scenario.spacing:.3g} {unit}s apart, so its true peak may be higher."
            )
        for slot, count in zip(self.space.slots, design, strict=True):
            if 0 < slot.least == count:
                remarks.append(f"{slot.label} can have no fewer, given who is there or can wait.")
        often = f"{'up to ' * self.staged}{self.replications(design):,} times"
        remarks.append(
            f"Simulated {often} with the same random numbers for every design; limits are at 95%."
        )
        if self.settings.rare:
            remarks.append(
                "The simulation is of rare events, conditional on a high load (--rare)."
                + " It covers each time at which a computed bound is over the target." * self.peaked
            )
        if windows := self.simulation(design).windows:
            remarks.append(
                f"Simulated blocking of {listed(map(repr, windows))} is an average over up to "
                f"{max(windows.values()):.3g} {unit}s, which can be lower than the peak."
            )
        return remarks

    def _unreachable(self, design: Design) -> str:
        level = self.shown(design)
        needs = self.pools_of(level.name)
        when = "" if math.isnan(level.time) else f" at t = {level.time:g}"
        if others := [pool for pool in needs if pool not in self.space.pools]:
            cause = f"it also needs {' and '.join(map(repr, others))}; size that too, with --pool"
        elif any(0 in s.values for pool, s in self.space.schedules.items() if pool in needs):
            cause = (
                "it arrives while its pool is closed; open that shift, or choose new shifts with "
                "--shifts"
            )
        elif level.value < _VANISHING:
            cause = (
                f"the search goes no further than {search.MOST_BETA} standard deviations above "
                "the offered load; choose a larger target"
            )
        elif analytic.registry.is_registered(self.settings.method):
            cause = f"that is what the method {self.settings.method} gives"
        else:
            cause = "its demand grows without bound, or comes in batches that are larger still"
        return (
            f"the target {level.target:g} cannot be reached: even with {max(design):,} servers, "
            f"{level.name!r} has {shown(level.value)}{when}, because {cause}"
        )
