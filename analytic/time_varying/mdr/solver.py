"""The modified departure rate approximation (MDR).

FPA's equations give the mean number in service m(t), and the departure rate δ(t), for any service
distribution. MDR closes them with a birth–death chain for the number of busy servers j, in which
each customer leaves at the rate μ(t) = δ(t)/m(t):

    p′ⱼ = λ pⱼ₋₁ + (j + 1) μ pⱼ₊₁ − (λ + jμ) pⱼ,        β(t) = pₛ(t),

with no births in state s. For one class with exponential service these are the exact forward
equations. docs/background/mdr.md derives the method and its extensions.
"""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...._utils import limits
from ...._utils.typing import Array
from ....model import Curve, Feature, Result, Scenario, features
from ....model.resolution import jumps
from ....model.stability import external_rates, visits
from ..single_queue import departure_rate
from ..single_queue.mean_load import is_single_queue
from ..stepping.arrays import System, as_arrays
from ..stepping.richardson import TOLERANCE, Converged, as_result, converge
from ..stepping.time_grid import first_step
from . import kernel
from .admission import Admission
from .instants import instants_of
from .routing_correlation import route_correlations


def mdr(scenario: Scenario, tolerance: float | None = None) -> Result:
    """Solve MDR's equations, to within an estimated numerical error of `tolerance`.

    The default `tolerance` is 1e-5 for exponential service in one class, where MDR is exact.
    """
    system = as_arrays(scenario, inner_routes=True)
    if tolerance is None:
        exact = len(system.populations) == 1 and (system.populations["memory"] < 0).all()
        tolerance = 1e-5 if exact else TOLERANCE
    chains = Chains(scenario, system, tolerance)
    result = as_result(scenario, system, chains.run(0), chains.occupancy, departures=True)
    curves = dict(result.curves)
    for name in filter(scenario.by_appointment_only, scenario.classes):
        someone_comes = scenario.booked(name) > 0
        curves["blocking", name] = Curve(np.where(someone_comes, result.blocking(name), np.nan))
    return dataclasses.replace(result, curves=curves)


def _require_affordable(scenario: Scenario, servers: int, admission: Admission | None) -> None:
    """Raise `LimitError` if the chains would take too long.

    A plain chain skips most of a step in which it mixes well; one with components cannot.
    """
    moves = external_rates(scenario).sum() * visits(scenario) * scenario.end
    steps = scenario.end / first_step(scenario, jumps(scenario))
    moves = moves if admission else min(moves, 100 * servers * steps)
    width = min(servers, 20 * math.sqrt(min(servers, moves)))  # The states that carry probability.
    work = 20 * moves * width
    if admission:
        components = len(scenario.classes) + sum(admission.counts)
        work = 80 * (moves + steps) * width * components + 1e6 * len(admission.bookings)
    limits.require("work", work, "state updates", "simulate" if admission else "use fpa")


@dataclass
class Chains:
    """MDR's time stepping, repeated to record the occupancy distributions if they are wanted."""

    scenario: Scenario
    system: System
    tolerance: float

    def run(self, columns: int) -> Converged:
        """The converged readings, with so many `columns` of state probabilities (or none)."""
        scenario, servers = self.scenario, int(self.system.pools["max_servers"].max())
        restricted = features(scenario) & {Feature.RESERVATION, Feature.SCHEDULED}
        admission = Admission(scenario, self.system) if restricted else None
        _require_affordable(scenario, servers, admission)

        correlations = route_correlations(self.system, scenario)
        instants = instants_of(scenario)

        def prepare(populations: Array, halvings: int) -> Any:
            # Runge–Kutta's error then falls fourfold with each halving, as the rest does.
            stride = 6 / 2 ** (min(halvings, 6) / 2)
            if is_single_queue(scenario):
                return departure_rate.prepare(servers, populations, stride)
            work = kernel.allocate(self.system, populations, correlations, instants)
            return admission.prepare(populations, work) if admission else kernel.march, work, stride

        return converge(scenario, self.system, prepare, columns, self.tolerance)

    @cached_property
    def _distributions(self) -> list[Array]:
        ends = np.cumsum(self.system.pools["max_servers"] + 1)
        return np.split(self.run(ends[-1]).readings.extra, ends[:-1], axis=1)

    def occupancy(self, pool: int) -> Curve:
        """The distribution of the number of busy servers in the pool with that index."""
        pmf = self._distributions[pool]
        return Curve(pmf / pmf.sum(axis=1, keepdims=True))
