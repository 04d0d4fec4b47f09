"""MDR's time stepping: a birth–death chain for each pool, matched to the exact departure rate.

In each piece of time, `mean_load` gives the arrivals and departures for a guess of the share
admitted. They set the chains' birth and death rates, the chains are advanced (`birth_death`), and
the share that they admit is the next guess. docs/background/mdr.md derives the method.

The arguments `mix` and `booked` are None unless there is reservation or there are appointments (see
admission.py). Numba then compiles none of the code that uses them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...._utils.jit import njit, njit_inline, njit_noalloc
from ...._utils.typing import Array
from ..stepping.arrays import NONE, System
from ..stepping.mean_load import (
    BUSY,
    FULL,
    Run,
    admission,
    begin_piece,
    extrapolation,
    finish_piece,
    solve_traffic_equations,
)
from ..stepping.time_grid import Grid
from . import class_mix
from .birth_death import CHAIN, GROUP, Space, advance, apportion, blocking_now, measure
from .class_mix import Mix
from .instants import Instants, set_flows
from .routing_correlation import Correlations, advance_covariances, tilt

MOST_ROUNDS = 1000
"""How often one piece may be taken again, with a better guess of the share admitted."""


class Work(NamedTuple):
    """The state of MDR, beyond the mean loads."""

    chains: Array
    groups: Array
    space: Space
    loads: Array
    """By group: the Kaufman–Roberts load that `apportion` fits, and starts from the next time."""
    sizes: Array
    saved: Array
    """The distributions at the start of the piece, in case it has to be taken again."""
    correlations: Correlations
    instants: Instants


def allocate(
    system: System, populations: Array, correlations: Correlations, instants: Instants
) -> Work:
    """The chains in the state that `populations` starts from."""
    chains, groups = np.zeros(len(system.pools), CHAIN), np.zeros(len(system.groups), GROUP)
    pool, sizes = system.groups["pool"], system.groups["size"]
    lengths = system.pools["max_servers"] + 1
    chains["max_servers"], chains["offset"] = lengths - 1, np.cumsum(lengths) - lengths
    groups["size"], groups["offset"] = sizes, np.cumsum(lengths[pool]) - lengths[pool]
    groups["keep_free"] = system.groups["keep_free"]
    present = np.add.reduceat(populations["mean"][system.members], system.groups["member"])
    busy = np.bincount(pool, present * sizes, len(chains)).astype(np.int64)
    chains["low"] = chains["high"] = chains["mean"] = busy
    pmf = np.zeros(lengths.sum())
    pmf[chains["offset"] + busy] = 1
    counts = np.concatenate([np.arange(lengths[p]) // b for p, b in zip(pool, sizes, strict=True)])
    levels = np.arange(lengths.max(), dtype=float)
    space = Space(pmf, counts.astype(float), np.zeros(len(counts)), levels.copy(), levels)
    groups["share"] = groups["last_share"] = 1
    return Work(
        chains=chains,
        groups=groups,
        space=space,
        loads=np.ones(len(groups)),
        sizes=sizes.copy(),
        saved=pmf.copy(),
        correlations=correlations._replace(pairs=correlations.pairs.copy()),
        instants=instants,
    )


@njit_inline
def matched_hazard(before: float, admitted: float, after: float) -> float:
    """The death rate per customer × the piece's length, ∫δ/m, that gives the exact final mean.

    It is the x with before·e⁻ˣ + admitted·(1 − e⁻ˣ)/x = after, found by Newton's method on the
    logarithm of the mean, from a start that is too low.
    """
    after = max(after, 1e-15 * (before + admitted))
    x = max((before + admitted - after) / (before + admitted / 2), admitted / after - 1, 1e-14)
    for _ in range(50):
        gone = -math.expm1(-x)
        slope = (gone - x * (1 - gone)) / (x * x) if x > 1e-4 else 0.5 - x / 3  # Of −gone/x.
        reached = before * (1 - gone) + admitted * gone / x
        change = math.log(reached / after) * reached / (before * (1 - gone) + admitted * slope)
        x += max(change, 0.0) if reached > 0 else 0.0
        if not change > 1e-6 * x:
            break
    return x


@njit_noalloc
def _set_rates(
    system: System, grid: Grid, populations: Array, work: Work, n: int, check_only: bool
) -> float:
    """Set the chains' birth and death rates from the flows; return their largest relative change.

    With `check_only`, the change is measured but the old rates stay. NaN means failure.
    """
    for k in range(len(populations)):
        populations[k].share = admission(system, work.groups["share"], k, NONE)
    if not solve_traffic_equations(system, grid.arrivals[n], populations):
        return math.nan
    width, factor, moved = grid.widths[n], extrapolation(grid, n), 0.0
    for g in range(len(work.groups)):
        group, births, before, admitted, after = work.groups[g], 0.0, 0.0, 0.0, 0.0
        for member in range(system.groups[g].member, system.groups[g].member_end):
            k = system.members[member]
            population = populations[k]
            births += population.inflow * admission(system, work.groups["share"], k, g)
            before += population.mean
            admitted += population.inflow * population.share
            after += population.survivors + population.kept * population.admitted
        hazard = matched_hazard(before, admitted, after) if before + admitted > 1e-10 else 0.0
        events = births + hazard * max(before, 1.0) + 1e-9
        change = abs(births - group.births) + abs(hazard - group.hazard) * after
        moved = max(moved, change / events)
        if not check_only:
            group.births, group.hazard, group.mean = births, hazard, before
            group.average = (before + admitted - after) / hazard if hazard > 1e-6 else after
            group.birth_rise = relative_rise(births, group.last_births * width, factor)
            group.hazard_rise = relative_rise(hazard, group.last_hazard * width, factor)
    return moved


@njit_inline
def relative_rise(total: float, last: float, factor: float) -> float:
    """How much a rate rises across the piece, over its average; at most 2, so it stays ≥ 0."""
    return min(max(2 * factor * (total - last) / total, -2.0), 2.0) if total > 0 else 0.0


@njit_noalloc
def _set_component_rates(
    system: System, populations: Array, groups: Array, mix: Mix, booked: Array
) -> None:
    """Set each component's births, and the hazard that takes its mean to the exact final one."""
    for c in range(len(mix.components)):
        component = mix.components[c]
        k, admitted, after = component.population, 0.0, booked[len(populations) + c]
        if component.cohort == NONE:
            population = populations[k]
            share = admission(system, groups["share"], k, component.group)
            component.births, admitted = population.inflow * share, population.admitted
            after = population.survivors - booked[k] + population.kept * admitted
        some = component.mean + admitted > 1e-10
        component.hazard = matched_hazard(component.mean, admitted, after) if some else 0.0


@njit_inline
def _has_components(mix: Mix | None, p: int) -> bool:
    """Whether the mix of customers is followed in pool p."""
    if mix is None:
        return False
    return mix.pools[p].component_end > mix.pools[p].component


@njit
def _step(run: Run, work: Work, n: int, stride: float, mix: Mix | None, booked: Any) -> bool:
    """Advance the chains over piece n, again if the admissions turn out not as predicted."""
    system, grid, _, populations, _ = run
    capacities, space = grid.capacities[grid.epochs[n]], work.space
    for group in work.groups:  # The first guess continues the trend of the last two pieces.
        ahead = group.last_change * extrapolation(grid, n) * 2
        group.share = min(max(group.last_share + ahead, 0.0), 1.0)
    _set_rates(system, grid, populations, work, n, False)
    if len(work.correlations.routes):
        state = (system, work.correlations, populations, work.chains, work.groups)
        tilt(*state)
        advance_covariances(*state, grid.widths[n])
    bounds = [(chain.low, chain.high) for chain in work.chains]
    for p, pool in enumerate(system.pools):
        chain, own = work.chains[p], slice(pool.group, pool.group_end)
        if pool.group_end - pool.group > 1 and not _has_components(mix, p):
            apportion(chain, work.groups[own], space, work.loads[own], work.sizes[own])
        _copy(chain, space.pmf, work.saved)
    for _round in range(MOST_ROUNDS):
        if mix is not None:
            _set_component_rates(system, populations, work.groups, mix, booked)
        for p, pool in enumerate(system.pools):
            chain, groups = work.chains[p], work.groups[pool.group : pool.group_end]
            if mix is not None and _has_components(mix, p):
                class_mix.advance(chain, groups, space, mix, mix.pools[p], capacities[p], stride)
            elif len(groups):
                advance(chain, groups, space, capacities[p], stride)
        for g, group in enumerate(work.groups):
            p = system.groups[g].pool
            blocked = blocking_now(work.chains[p], group, space, capacities[p])
            blocked = group.blocked / group.births if group.births > 0 else blocked
            group.share = 1 - blocked if blocked < 1 - 1e-12 else 0.0
        moved = _set_rates(system, grid, populations, work, n, True)
        if not moved > 1e-5:
            return not math.isnan(moved)
        _set_rates(system, grid, populations, work, n, False)
        for p, chain in enumerate(work.chains):
            space.pmf[chain.offset + chain.low : chain.offset + chain.high + 1] = 0.0
            chain.low, chain.high = bounds[p]
            _copy(chain, work.saved, space.pmf)
    return False


@njit_inline
def _copy(chain: Any, source: Array, target: Array) -> None:
    """Copy a chain's probabilities, over the range of states that carry any."""
    for j in range(chain.offset + chain.low, chain.offset + chain.high + 1):
        target[j] = source[j]


@njit_inline
def _tail(chain: Any, space: Space, level: int) -> float:
    """The probability that `level` or more servers are busy."""
    first = chain.offset + max(level, chain.low)
    return min(space.pmf[first : chain.offset + chain.high + 1].sum(), 1.0)


@njit_inline
def _tail_at_departures(chain: Any, space: Space, level: int) -> float:
    """`_tail` just before a departure, which is likelier in proportion to the busy servers."""
    total = 0.0
    for j in range(max(level, chain.low), chain.high + 1):
        total += j * space.pmf[chain.offset + j]
    return min(total / chain.mean, 1.0) if total > 0 else 0.0


@njit_noalloc
def _set_blocking(
    system: System,
    capacities: Array,
    populations: Array,
    work: Work,
    factor: float,
    mix: Mix | None,
) -> None:
    """Set each population's blocking probability from the chains' present distributions.

    Customers on an inner route keep their servers, so are blocked only while the pool is above its
    capacity, less what they must keep free. The two probabilities are weighted by the fraction of
    the first attempts that is inner, extrapolated to the end of the piece by `factor`.
    """
    for k in range(len(populations)):
        population, outer, inner = populations[k], 0.0, 0.0
        for link in range(system.populations[k].link, system.populations[k].link_end):
            g = system.links[link]
            p = system.groups[g].pool
            chain, servers = work.chains[p], capacities[p]
            outer += (1 - outer) * blocking_now(chain, work.groups[g], work.space, servers)
            crowded = _tail_at_departures(chain, work.space, servers - work.groups[g].keep_free + 1)
            if mix is not None:
                crowded = class_mix.transfers_blocked(mix, mix.pools[p], k, servers, crowded)
            inner += (1 - inner) * crowded
        population.inner_share = 1 - inner
        others, orbit = population.inflow, system.populations[k].orbit
        if orbit != NONE:
            others = max(others - populations[orbit].departed, 0.0)
        attempts = population.inner + others
        fraction = population.inner / attempts if attempts > 0 else population.last_mix
        now = min(max(fraction + factor * (fraction - population.last_mix), 0.0), 1.0)
        population.blocking, population.last_mix = outer + now * (inner - outer), fraction


@njit_noalloc
def _set_rates_at_instant(
    system: System, populations: Array, work: Work, epoch: int, mix: Mix | None
) -> None:
    """Replace the last piece's flows, which `_set_blocking` reads, by the rates from a jump on."""
    set_flows(system, work.instants, populations, epoch)
    for g in range(len(work.groups)):
        group = work.groups[g]
        group.births = group.mean = 0.0
        for k in system.members[system.groups[g].member : system.groups[g].member_end]:
            group.births += populations[k].inflow * admission(system, work.groups["share"], k, g)
            group.mean += populations[k].mean
    tilt(system, work.correlations, populations, work.chains, work.groups)
    if mix is not None:
        for component in mix.components:
            population = populations[component.population]
            component.hazard = population.departed / population.mean if population.mean else 0.0


@njit_inline
def _add_booked(populations: Array, booked: Any, width: float) -> None:
    """Count those who came by appointment among the `survivors` of a piece of some length."""
    for k in range(len(populations) if width > 0 else 0):
        populations[k].survivors += booked[k]


@njit_inline
def _remove_booked(run: Run, booked: Any, n: int) -> None:
    """Keep those who came by appointment out of `mean_load`'s account of all the others."""
    if run.grid.closes[n]:
        for k, population in enumerate(run.populations):
            population.start = max(population.start - booked[k], 0.0)


@njit
def march(
    run: Run,
    work: Work,
    stride: float,
    first: int,
    beyond: int,
    last_cell: int,
    mix: Mix | None = None,
    booked: Any = None,
) -> bool:
    """Advance MDR through pieces `first` to `beyond` − 1. Returns False on failure.

    `booked` has a row for each of those pieces. It holds the mean number who came by appointment
    and are still there at its end: in each population, and then in each component of the `mix`.
    """
    system, grid, _, populations, readings = run
    for n in range(first, beyond):
        capacities, width, time = grid.capacities[grid.epochs[n]], grid.widths[n], grid.reports[n]
        begin_piece(run, n)
        row = None if booked is None else booked[n - first]
        if booked is not None:
            _add_booked(populations, row, width)
        if width == 0:
            if len(system.routes):
                _set_rates_at_instant(system, populations, work, grid.epochs[n], mix)
        elif _step(run, work, n, stride, mix, row):
            for group in work.groups:
                group.last_change, group.last_share = group.share - group.last_share, group.share
                group.last_births, group.last_hazard = group.births / width, group.hazard / width
            for chain in work.chains:
                measure(chain, work.space)
            if mix is not None:
                class_mix.accept(mix)
        else:
            return False
        _set_blocking(system, capacities, populations, work, extrapolation(grid, n), mix)
        if width == 0:  # Nobody comes or goes in no time.
            solve_traffic_equations(system, grid.arrivals[n], populations)
        finish_piece(run, n, last_cell)
        if booked is not None:
            _remove_booked(run, row, n)
        for p in range(len(work.chains) if time != NONE else 0):
            chain = work.chains[p]
            readings.pools[time, FULL, p] = _tail(chain, work.space, capacities[p])
            readings.pools[time, BUSY, p] = chain.mean
            if readings.extra.size:
                _copy(chain, work.space.pmf, readings.extra[time])
    return True
