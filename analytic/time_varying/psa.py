"""The pointwise stationary approximation (PSA): the steady state under the rates of each time.

    β(t) = B(s(t), λ(t) E[S]),

where B is Erlang's formula and S a service time. Several classes use Kaufman and Roberts'
recursion, and a class that needs several pools the Erlang fixed point.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._utils import limits
from ..._utils.typing import Array
from ...model import ConvergenceError, Curve, Loss, Result, Scenario
from ...model.resolution import jumps
from ..rate_evaluation import service_rate
from ..results import occupancy_curve
from .single_queue import erlang_closure
from .single_queue.mean_load import is_single_queue
from .stepping import stationary_closure
from .stepping.arrays import as_arrays
from .stepping.mean_load import BLOCKING, BUSY, FULL, empty_state
from .stepping.richardson import empty_readings
from .stepping.time_grid import capacities_at, first_step


def psa(scenario: Scenario) -> Result:
    """PSA at the reported times. Losses are integrated by the midpoint rule on a finer grid."""
    breaks, end = jumps(scenario), scenario.end
    step = max(first_step(scenario, breaks) / 2, min(end / 2000, scenario.spacing))
    edges = np.union1d(np.append(np.arange(0, end, step), end), breaks)
    reported, between = _at(scenario, scenario.times), _at(scenario, (edges[1:] + edges[:-1]) / 2)
    offered, losses = between.flows * np.diff(edges)[:, None], {}
    for own, name in zip(offered.T, scenario.classes, strict=True):
        losses[name] = Loss(float(own.sum()), float(np.sum(own * between.curves["blocking", name])))
    return reported.result(scenario, losses, [], {})


def _at(scenario: Scenario, times: Array) -> "SteadyStates":
    classes, end = scenario.classes.values(), scenario.end
    services = [service_rate(c).pieces(end)(times) for c in classes]
    return SteadyStates(scenario, times, [c.rate.pieces(end)(times) for c in classes], services)


class SteadyStates:
    """The steady state at each of `times`, given each class's arrival and service rates there.

    `curves` holds blocking, full and busy, by measure and name, and `flows` each class's arrival
    rate, with routed flows unthinned as in Eq. 12 of Alnowibet and Perros. A time whose rates
    equal those of the time before it is not solved again.
    """

    def __init__(
        self, scenario: Scenario, times: Array, arrivals: Sequence[Array], services: Sequence[Array]
    ) -> None:
        self._scenario, self._system = scenario, as_arrays(scenario)
        system, pools, end = self._system, scenario.pools, scenario.end
        count = len(times) * (5 * len(arrivals) + 2 * len(pools))
        limits.require("values", count, "values", "shorten the horizon or lengthen step")
        inputs = np.array([*arrivals, *services, *capacities_at(scenario, times).T])
        fresh = np.append(True, (inputs[:, 1:] != inputs[:, :-1]).any(axis=0))
        self._rows = np.cumsum(fresh) - 1
        rates, speeds, capacities = (
            np.ascontiguousarray(part.T)
            for part in np.split(inputs[:, fresh], [len(arrivals), 2 * len(arrivals)])
        )
        means, self._servers = 1 / np.maximum(speeds, 1e-9 / end), capacities.astype(np.int64)
        readings, flows = empty_readings(system, len(rates), len(system.groups)), rates.copy()
        if is_single_queue(scenario):
            offered = (rates * means).ravel()
            solved = erlang_closure.pointwise(offered, self._servers.ravel(), readings)
        else:
            populations = empty_state(len(arrivals))
            work = stationary_closure.allocate(system)
            solved = stationary_closure.pointwise(
                system, rates, means, self._servers, populations, work, readings, flows
            )
        if not solved:
            raise ConvergenceError(
                "no steady state was found for the rates of some moment; try fpa"
            )
        self.flows = flows[self._rows]
        self._loads, self._admits = flows * means, 1 - readings.extra
        found = {
            ("blocking", name): np.minimum(readings.populations[:, BLOCKING, k], 1)
            for k, name in enumerate(scenario.classes)
        }
        for p, name in enumerate(pools):
            found["full", name] = np.minimum(readings.pools[:, FULL, p], 1)
            found["busy", name] = np.minimum(readings.pools[:, BUSY, p], self._servers[:, p])
        self.curves = {key: values[self._rows] for key, values in found.items()}

    def occupancy(self, name: str) -> Curve:
        """A pool's distribution at each time, under the loads that other pools let through."""
        system, p = self._system, list(self._scenario.pools).index(name)
        max_servers = self._scenario.pools[name].max_servers
        limits.require(
            "values", len(self._rows) * (max_servers + 1), "probabilities", "lengthen step"
        )
        own = np.flatnonzero(system.groups["pool"] == p)
        loads = np.zeros((len(self._loads), len(own)))
        for k, population in enumerate(system.populations):
            links = system.links[population["link"] : population["link_end"]]
            for column in np.flatnonzero(np.isin(own, links)):
                elsewhere = self._admits[:, links[links != own[column]]]
                loads[:, column] += self._loads[:, k] * elsewhere.prod(axis=1)
        curve = occupancy_curve(max_servers, self._servers[:, p], loads, system.groups["size"][own])
        return Curve(curve.value[self._rows])

    def result(
        self, scenario: Scenario, losses: dict[str, Loss], notes: list[str], details: Any
    ) -> Result:
        """These steady states as the result for `scenario`, whose reported times they are at."""
        curves = {key: Curve(values) for key, values in self.curves.items()}
        distributions = {name: partial(self.occupancy, name) for name in scenario.pools}
        caveats = (*notes, *start_note(scenario))
        return Result(scenario, "", curves, False, distributions, losses, caveats, details)


def start_note(scenario: Scenario) -> tuple[str, ...]:
    """The caveat that a steady-state formula needs if customers are present at time 0."""
    present = any(customers.initial for customers in scenario.classes.values())
    return ("The customers present at time 0 play no part in this method.",) if present else ()
