"""MDR's allowance for routed flows that are not Poisson.

A pool that fills smooths its departures; with very variable service it makes them bursty instead.
Either way, arrivals downstream become correlated with the occupancy there. The linear noise
approximation gives that correlation for each pair of pools, and the downstream chain's birth
rate is tilted to match. docs/background/mdr.md has the equations.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...._utils.jit import njit_inline, njit_noalloc, record_dtype
from ...._utils.typing import Array
from ....model import CustomerClass, Distribution, Scenario, Scheduled
from ..stepping.arrays import System, has_memory

_ROUTE = record_dtype("source from_group to_group pair", "probability stay")
_PAIR = record_dtype("first second", "covariance drive")
_POOL = record_dtype("", "poisson_variance pull")
"""The variance that a pool would have without blocking, and its rate of reversion to the mean."""
_RATES = np.exp(np.arange(-40, 81) / 8)
"""The arguments at which the Laplace transforms are tabulated."""


class Correlations(NamedTuple):
    """The routes from one pool to another, and the state of the pools at their ends."""

    routes: Array
    """`stay` is the mean of the source's `_remembered_service`, or 0 if it has none."""
    transforms: Array
    """[route, 0 to 2, rate]: Laplace transforms of the source's service, at `_RATES` ÷ its mean."""
    pairs: Array
    pools: Array


def _remembered_service(customers: CustomerClass, horizon: float) -> Distribution | None:
    """The service distribution, if its shape decides how one departure changes later ones.

    It does not if it is exponential, nor for those who come by appointment: each of their
    departures is simply one fewer to come.
    """
    if isinstance(customers.arrivals, Scheduled) or not has_memory(customers.service):
        return None
    return customers.typical_stay(horizon)


def route_correlations(system: System, scenario: Scenario) -> Correlations:
    """The routes that join two different pools, with every covariance at zero."""
    services = [_remembered_service(c, scenario.end) for c in scenario.classes.values()]
    populations, routes, pairs = system.populations, [], dict[tuple[int, ...], int]()
    single = populations["link_end"] - populations["link"] == 1
    for target in np.flatnonzero(single):
        sources = system.routes[populations["route"][target] : populations["route_end"][target]]
        for source, _, probability in sources:
            groups = system.links[populations["link"][[source, target]]]
            pools = sorted(system.groups["pool"][groups].tolist())
            if single[source] and pools[0] != pools[1]:
                stay = service.mean if (service := services[source]) else 0
                routes.append(
                    (source, *groups, pairs.setdefault((*pools,), len(pairs)), probability, stay)
                )
    sending = {services[source] for source, *_ in routes}
    known: dict[Any, Array] = {one: _transforms(one) for one in sending if one}
    transforms = np.zeros((len(routes), 3, len(_RATES)))
    for row, (source, *_) in enumerate(routes):
        transforms[row] = known.get(services[source], 0)
    joined = np.array([(*pools, 0, 0) for pools in pairs], _PAIR)
    return Correlations(
        np.array(routes, _ROUTE), transforms, joined, np.zeros(len(system.pools), _POOL)
    )


def _transforms(stay: Distribution) -> Array:
    """Laplace transforms of the service density, and the equilibrium density and survival."""
    edges = np.append(0, np.exp(np.arange(-320, 201) / 20))
    ended = -np.diff(np.append(1, stay.sf(edges[1:] * stay.mean)))
    residual = -np.diff(stay.excess(edges * stay.mean)) / stay.mean
    discount = np.exp(-np.outer((edges[1:] + edges[:-1]) / 2, _RATES))
    density, equilibrium = (np.einsum("i,ij->j", part, discount) for part in (ended, residual))
    return np.array([density, equilibrium, (1 - equilibrium) / _RATES])


@njit_inline
def _departure_response(transforms: Array, rate: float, refill: float) -> float:
    """How one departure changes later ones, discounted at `rate`; −1 for exponential service.

    The pool is left short of customers, who would have departed, and is refilled at `refill` ×
    the shortfall by new ones, who will. Both rates are per mean service time.
    """
    rate = min(max(rate, _RATES[0]), _RATES[-2])
    place = math.log(rate) * 8 + 40
    low = max(int(place), 0)
    near, far = 1 - (place - low), place - low
    density = near * transforms[0, low] + far * transforms[0, low + 1]
    equilibrium = near * transforms[1, low] + far * transforms[1, low + 1]
    survival = near * transforms[2, low] + far * transforms[2, low + 1]
    response = refill * density * survival / (1 + refill * equilibrium) - equilibrium
    return response * (1 + refill + rate)


@njit_noalloc
def tilt(
    system: System, correlations: Correlations, populations: Array, chains: Array, groups: Array
) -> None:
    """Set each group's `tilt`, the relative slope of its birth rate in the number of busy servers.

    Only ratios of flows matter, so they may be totals over a piece or rates at an instant.
    """
    for pool in correlations.pools:
        pool.poisson_variance = 1e-12
    for g in range(len(groups)):
        group = groups[g]
        correlations.pools[system.groups[g].pool].poisson_variance += group.size**2 * group.mean
        group.tilt = 0.0
    for route in correlations.routes:
        here, there = system.groups[route.from_group].pool, system.groups[route.to_group].pool
        target = groups[route.to_group]
        if target.births > 0:
            flow = _flow(route, populations, groups)
            slope = correlations.pairs[route.pair].covariance / max(chains[there].variance, 1e-6)
            target.tilt += flow / correlations.pools[here].poisson_variance * slope / target.births
    for g in range(len(groups)):  # No birth rate may be negative.
        group, chain = groups[g], chains[system.groups[g].pool]
        room = chain.mean - chain.low if group.tilt > 0 else chain.high - chain.mean
        group.tilt = math.copysign(min(abs(group.tilt), 1 / max(room, 1.0)), group.tilt)


@njit_inline
def _flow(route: Any, populations: Array, groups: Array) -> float:
    """The servers upstream that those on a route release."""
    return route.probability * populations[route.source].departed * groups[route.from_group].size


@njit_noalloc
def advance_covariances(
    system: System,
    correlations: Correlations,
    populations: Array,
    chains: Array,
    groups: Array,
    width: float,
) -> None:
    """After `tilt`, advance each pair of pools' covariance C over a piece: C′ = drive − decay × C.

    `decay` is the sum of the two pools' rates of reversion to the mean (`pull`). `drive` is the
    routed flow × the share of a Poisson variance that blocking removes upstream × the response.
    """
    for pool in correlations.pools:
        pool.pull = 1e-12
    for g in range(len(groups)):
        group, p = groups[g], system.groups[g].pool
        moves = group.births * group.share + group.hazard * group.mean
        correlations.pools[p].pull += group.size**2 * moves / 2 / max(chains[p].variance, 1e-9)
    for r in range(len(correlations.routes)):
        route = correlations.routes[r]
        here, there = system.groups[route.from_group].pool, system.groups[route.to_group].pool
        pair, target = correlations.pairs[route.pair], groups[route.to_group]
        unlimited = correlations.pools[here].poisson_variance
        peakedness = min(max(chains[here].variance / unlimited, 1e-6), 1.0)
        rate = correlations.pools[there].pull / width * route.stay
        response = (
            _departure_response(correlations.transforms[r], rate, 1 / peakedness - 1)
            if route.stay
            else -1.0
        )
        flow = _flow(route, populations, groups)
        pair.drive += flow * target.size * target.share * (1 - peakedness) * response
    for pair in correlations.pairs:
        decay = correlations.pools[pair.first].pull + correlations.pools[pair.second].pull
        pair.covariance -= (pair.drive / decay - pair.covariance) * math.expm1(-decay)
        pair.drive = 0.0
