"""MDR with trunk reservation or scheduled arrivals.

Reservation stops a group's births at a lower occupancy. At an appointment the kernel is stopped,
and the chains jump (`appointment_jump`). `class_mix` has the equations between appointments, and
`cohorts` follows those who were admitted.
"""

from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, cast

import numpy as np
from scipy import special

from ...._utils.typing import Array
from ....model import Scenario, Scheduled
from ...appointments import bookings
from ..stepping.arrays import NONE, System, holding_times
from ..stepping.mean_load import BLOCKING, Run
from . import appointment_jump, class_mix, kernel
from .birth_death import measure
from .cohorts import Cohorts, cohort_count

_MOST_VALUES = 2**20
"""The most values of the survival function that are held at once."""


class Admission:
    """What all the runs for one scenario share.

    Attributes
    ----------
    counts
        Each class's number of cohorts.
    parts
        The pools in which the mix is followed, and their components, for `class_mix.allocate`.
    groups, followed
        Each class's groups, by increasing pool, and which of them are in those pools.
    """

    def __init__(self, scenario: Scenario, system: System) -> None:
        self.scenario, self.system, self.bookings = scenario, system, bookings(scenario)
        self.index = {name: k for k, name in enumerate(scenario.classes)}
        self.counts = [cohort_count(scenario, name) for name in scenario.classes]
        cohorts = []
        for (name, customers), count in zip(scenario.classes.items(), self.counts, strict=True):
            unbooked = name in scenario.routed or customers.retry or customers.initial or not count
            cohorts.append(range(NONE if unbooked else 0, count))
        self.parts = {}
        for p, pool in enumerate(scenario.pools):
            users = [c for c in scenario.classes.values() if pool in c.needs]
            uneven = any(c.reserved[pool] or isinstance(c.arrivals, Scheduled) for c in users)
            if uneven and len({c.needs[pool] for c in users}) == 1:
                self.parts[p] = cohorts
        links = np.split(system.links, system.populations["link_end"][: len(cohorts) - 1])
        self.groups = [system.groups[np.sort(own)] for own in links]
        self.followed = [np.isin(own["pool"], list(self.parts)) for own in self.groups]

    def prepare(self, populations: Array, work: kernel.Work) -> Any:
        """The kernel for one run, as `richardson.converge` takes it."""
        mix = class_mix.allocate(self.system, work.chains, populations["mean"], self.parts)
        return _March(self, mix)


class _March:
    """`kernel.march`, stopping for each appointment."""

    def __init__(self, admission: Admission, mix: class_mix.Mix) -> None:
        self.admission, self.mix, self.scenario = admission, mix, admission.scenario
        held, owners = holding_times(self.scenario), admission.system.populations["owner"]
        capacity = len(admission.bookings)
        self.cohorts: dict[int, Cohorts] = {}  # By population.
        for k, owner in enumerate(owners.tolist()):
            if count := admission.counts[k] if owner == NONE else min(admission.counts[owner], 1):
                self.cohorts[k] = Cohorts(held[k], count, capacity, self.scenario.end)
        booked = mix.components["cohort"] != NONE
        self.rows = {  # By population, its cohorts' components in one pool after another.
            k: np.flatnonzero(booked & (mix.components["population"] == k)).reshape(-1, one.count)
            for k, one in self.cohorts.items()
        }
        self.run: Run

    def __call__(
        self, run: Run, work: kernel.Work, stride: float, first: int, beyond: int, last_cell: int
    ) -> bool:
        if first == 0:  # The grid spreads each appointment's customers until the next one.
            self.run = run
            run.grid.arrivals[:, list(self.cohorts)] = 0
        pieces = self._appointment_pieces
        longest = _MOST_VALUES // (len(pieces) + len(self.mix.components) + 1) + 1
        cuts = range(first, beyond, longest)
        own = pieces[np.searchsorted(pieces, first) : np.searchsorted(pieces, beyond)]
        for start, stop in pairwise(sorted({*cuts, *own.tolist(), beyond})):
            time = run.grid.reports[start]
            arrivals = {
                self.admission.index[name]: self._admit(work, start, name, count)
                for name, count in self.admission.bookings.get(time, {}).items()
            }
            booked = self._present(start, stop)
            if not kernel.march(run, work, stride, start, stop, last_cell, self.mix, booked):
                return False
            for k, blocking in arrivals.items():
                run.readings.populations[time, BLOCKING, k] = blocking
        return True

    @cached_property
    def _appointment_pieces(self) -> Array:
        """The pieces, of length zero, in which the appointments are kept."""
        return np.flatnonzero(np.isin(self.run.grid.reports, list(self.admission.bookings)))

    @cached_property
    def _ends(self) -> Array:
        """The time at which each piece ends, with no rounding error if that is a reported time."""
        grid = self.run.grid
        places, reported = np.cumsum(grid.widths > 0), grid.reports != NONE
        times = np.append(0, np.cumsum(grid.widths[grid.widths > 0]))
        times[places[reported]] = self.scenario.times[grid.reports[reported]]
        return times[places]

    def _present(self, first: int, beyond: int) -> Array:
        """The `booked` argument of `kernel.march`, for these pieces."""
        populations = len(self.run.populations)
        booked = np.zeros((beyond - first, populations + len(self.mix.components)))
        for k, cohorts in self.cohorts.items():
            present = cohorts.present(self._ends[first:beyond])
            booked[:, k] = present.sum(axis=1)
            booked[:, populations + self.rows[k]] = present[:, None]
        return booked

    def _admit(self, work: kernel.Work, n: int, name: str, count: int) -> float:
        """Let `count` booked customers of a class come in piece n; return the share blocked."""
        (system, grid, _, populations, _), mix = self.run, self.mix
        k, time = self.admission.index[name], self._ends[n]
        groups, cohorts, rows = self.admission.groups[k], self.cohorts[k], self.rows[k]
        cohort, heir = cohorts.make_room()
        if heir != cohort:
            mix.present[rows[:, heir]] += mix.present[rows[:, cohort]]
            mix.present[rows[:, cohort]] = 0
        joined = np.full(len(groups), NONE)
        joined[self.admission.followed[k]] = rows[:, cohort]

        attendance = cast(Scheduled, self.scenario.classes[name].arrivals).attendance
        offered, most = count * attendance, min(count, mix.present.shape[1])
        coming, servers = _attending(count, attendance, most), grid.capacities[grid.epochs[n]]
        blocked, admitted, pairs = appointment_jump.admit(
            groups, servers, coming, work.chains, work.space.pmf, mix.pools, mix.present, joined
        )
        if most < count:  # More may come than could ever fit.
            blocked += max(offered - coming.sum(), 0)
        for p in groups["pool"]:
            measure(work.chains[p], work.space)

        # A binomial number of N trials has E[A(A − 1)] = E[A]²·(1 − 1/N), and keeps N as it thins.
        inverse_trials = min(max(1 - pairs / (admitted**2 + 1e-200), 1 / count), 1)
        cohorts.add(time, count, admitted, inverse_trials, cohort)
        mix.components["most"][rows], mix.components["inverse_trials"][rows] = cohorts.shapes()
        mix.components["mean"] = mix.present.sum(axis=1)

        population, kind = populations[k], system.populations[k]
        population["mean"] += admitted
        population["end_rate"] += admitted * cohorts.first_hazard(time)
        population["offered"] += offered
        population["lost"] += blocked * (1 - kind["retry"])
        if (orbit := kind["orbit"]) != NONE:
            populations[orbit]["mean"] += blocked * kind["retry"]
            self.cohorts[orbit].add(time, count, blocked * kind["retry"], 0, 0)
        return blocked / offered if offered else 0.0


@lru_cache(maxsize=256)
def _attending(count: int, attendance: float, most: int) -> Array:
    """The probability that at least 1, 2, …, `most` come, of `count` who are booked."""
    numbers = np.arange(1, most + 1)
    return special.betainc(numbers, count - numbers + 1.0, attendance)
