"""The flows at time 0 and at each jump, where a piece has no length over which to count them.

The blocking of a routed class is a share of its first attempts, so it depends on how many come by
each route. As in `exact` and the simulation, the rates at a jump are those that start there, and
the departures include those of customers who have just come by appointment.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._utils.jit import njit_inline
from ...._utils.typing import Array
from ....model import Scenario, Scheduled, VaryingExponential
from ....model.resolution import jumps
from ..stepping.arrays import NONE, System, holding_times


class Instants(NamedTuple):
    """Rates per unit time, by [epoch, population]; see `Grid.epochs`."""

    arrivals: Array
    """From outside, but not by appointment."""
    service_rates: Array
    """Those that vary with time, and NaN for the others."""


def instants_of(scenario: Scenario) -> Instants:
    """The rates from time 0 and from each jump. A system without routes needs none."""
    if not scenario.routed:
        return Instants(np.zeros((0, 0)), np.zeros((0, 0)))
    times = np.append(0, jumps(scenario))
    arrivals = np.zeros((len(times), len(holding_times(scenario))))
    service_rates = np.full_like(arrivals, np.nan)
    for k, customers in enumerate(scenario.classes.values()):
        if not isinstance(customers.arrivals, Scheduled):
            arrivals[:, k] = customers.rate.pieces(scenario.end)(times)
        if isinstance(customers.service, VaryingExponential):
            service_rates[:, k] = customers.service.rate.pieces(scenario.end)(times)
    return Instants(arrivals, service_rates)


@njit_inline
def set_flows(system: System, instants: Instants, populations: Array, epoch: int) -> None:
    """Make each population's `departed`, `inflow` and `inner` its rates as an epoch starts.

    These are the traffic equations of `mean_load`, except that nobody who is admitted at an instant
    also leaves at it.
    """
    for k, population in enumerate(populations):
        rate = instants.service_rates[epoch, k]
        population.departed = population.end_rate if math.isnan(rate) else rate * population.mean
    for k, population in enumerate(populations):
        kind = system.populations[k]
        population.inflow = instants.arrivals[epoch, k]
        population.inner = 0.0
        if kind.orbit != NONE:
            population.inflow += populations[kind.orbit].departed
        for route in system.routes[kind.route : kind.route_end]:
            moving = route.probability * populations[route.source].departed
            if route.inner:
                population.inner += moving
            else:
                population.inflow += moving
            if route.inner and instants.service_rates[epoch, route.source] == 0:
                # Service has stopped. If nobody else comes, blocking is that of an outsider.
                population.last_mix = 0.0
