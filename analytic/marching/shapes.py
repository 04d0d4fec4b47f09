"""The stationary step of FPA: the Erlang or Kaufman–Roberts shape that carries a given load.

A group's carried load is `held` + `offered` × (1 − β), and its offered load ρ is that over
1 − β (Eqs. 21, 31 and 39 of Izady and Worthington, 2011). The paper iterates these with Eqs. 22
and 33, which slows to a crawl under overload; Newton's method finds the same point in a few steps.
With nothing held, ρ is simply `offered`, which is the step that MOL and PSA take.
"""

import math
from typing import Any

import numpy as np

from ...model.jit import bare, compiled, inlined, record
from ...model.value import Array
from ..erlang import fill_occupancy

GROUP = record("size", "held offered load admits blocks")
_LARGEST = 1e180


@inlined
def _erlang(servers: int, load: float) -> tuple[float, float, float, float]:
    """B, 1 − B, and the mean and variance of the number of idle servers."""
    inverse, term, odds, first, second, idle = 1 / load, 1.0, 0.0, 0.0, 0.0, 0.0
    while idle < servers and term > 1e-17 * odds:
        term *= (servers - idle) * inverse
        idle += 1
        odds += term
        first += idle * term
        second += idle * idle * term
        if odds > 1e200:
            return 0.0, 1.0, servers - load, load
    blocking = 1 / (1 + odds)
    mean = first * blocking
    return blocking, odds * blocking, mean, max(second * blocking - mean * mean, 0.0)


@bare
def fit_one(servers: int, group: Any) -> bool:
    """Solve a pool with one group, starting from its last `load`. False on failure."""
    room = servers // group.size
    if group.held >= room * (1 - 1e-13):
        group.admits, group.blocks = 0.0, 1.0
        return True
    low, high = max(group.held + group.offered, 1e-100), math.inf
    load = max(group.load, low) if group.held > 0 else low
    for _ in range(200):
        blocks, admits, idle, variance = _erlang(room, load)
        if blocks < 0.5:
            excess = (load - group.offered) * admits - group.held
        else:  # The same, but without cancellation when nearly every server is busy.
            excess = (room - group.held) - idle - group.offered * admits
        change = -excess / (max(variance, 1e-16 * min(load, 1)) + group.offered * blocks * idle)
        if group.held == 0 or abs(change) * max(idle, 1) < 1e-4 or high < low * (1 + 1e-13):
            change = 0.0 if group.held == 0 or high < low * (1 + 1e-13) else change
            shift = blocks * idle * change
            group.load, group.admits, group.blocks = (
                load * (1 + change),
                admits - shift,
                blocks + shift,
            )
            return True
        low, high = (load, high) if excess < 0 else (low, load)
        load *= math.exp(min(max(change, -3.0), 3.0))
        if load >= high or load <= low:
            load = (
                low
                if blocks < 1e-3 and load <= low and high > low * 1.001
                else math.sqrt(low * high)
            )
    return False


@bare
def _residuals(
    servers: int, groups: Array, loads: Array, sizes: Array, below: Array, out: Array
) -> float:
    """Set each group's blocking under `loads`, and log ρ − log(held/(1 − β) + offered).

    `below` becomes the distribution function. Returns the sum of the squared residuals.
    """
    fill_occupancy(servers, loads, sizes, below)
    for g in range(len(groups)):
        groups[g].blocks = min(below[max(servers - sizes[g] + 1, 0) : servers + 1].sum(), 1.0)
    for j in range(servers):
        below[j + 1] += below[j]
    total = 0.0
    for g in range(len(groups)):
        group = groups[g]
        group.admits = min(below[servers - sizes[g]], 1.0) if sizes[g] <= servers else 0.0
        wanted = min(group.held / max(group.admits, 1e-250) + group.offered, _LARGEST)
        out[g] = math.log(loads[g] / max(wanted, 1e-100)) if sizes[g] <= servers else 0.0
        total += out[g] ** 2
    return total


@compiled
def fit_several(servers: int, groups: Array, below: Array) -> float:
    """Solve a pool with several groups; return the chance that it is full, or NaN on failure."""
    count, used = len(groups), 0.0
    sizes, (loads, trial, residuals, admits) = np.empty(count, np.int64), np.empty((4, count))
    for g in range(count):
        sizes[g], used = groups[g].size, used + groups[g].size * groups[g].held
        least = max(groups[g].held + groups[g].offered, 1e-100)
        loads[g] = max(groups[g].load, least) if groups[g].held > 0 else least
    if used >= servers * (1 - 1e-11):
        for g in range(count):
            groups[g].admits, groups[g].blocks = 0.0, 1.0
        return 1.0
    misfit = _residuals(servers, groups, loads, sizes, below, residuals)
    for attempt in range(400):
        if misfit < 1e-19:
            break
        for g in range(count):
            admits[g] = groups[g].admits
        change = _newton(servers, groups, loads, below, residuals)
        reach = min(1.0, 2 * sizes[-1] / np.abs(change).max())
        for _ in range(12):
            for g in range(count):
                trial[g] = min(max(loads[g] * math.exp(reach * change[g]), 1e-100), _LARGEST)
            found = _residuals(servers, groups, trial, sizes, below, residuals)
            if found <= misfit * (1 + 1e-9):
                break
            reach /= 3
        loads[:], misfit, moved = trial, found, 0.0
        for g in range(count):
            moved = max(moved, abs(groups[g].admits - admits[g]))
        # After a fall in capacity no shape may carry the load: blocking then stops moving.
        if moved < 1e-11 and attempt >= 20:
            break
    else:
        return math.nan
    for g in range(count):
        groups[g].load = loads[g] if misfit < 1e-12 else 0.0
    return groups[0].blocks if sizes[0] == 1 else max(1 - below[servers - 1], 0.0)


@compiled
def _newton(servers: int, groups: Array, loads: Array, below: Array, residuals: Array) -> Array:
    """The change in log ρ that would remove the residuals, by elimination with pivoting."""
    count = len(groups)
    rows = np.zeros((count, count + 1))
    for g in range(count):
        group = groups[g]
        rows[g, g], rows[g, count] = 1 + 1e-12, -residuals[g]
        if group.held > 0 and group.admits > 1e-250:
            weight = group.held / (group.held + group.offered * group.admits)
            for h in range(count):
                left = servers - group.size - groups[h].size
                both = below[left] / group.admits if left >= 0 else 0.0
                rows[g, h] += weight * loads[h] * (both - groups[h].admits)
    for g in range(count):
        pivot = g + np.argmax(np.abs(rows[g:, g]))
        for column in range(count + 1):
            rows[g, column], rows[pivot, column] = rows[pivot, column], rows[g, column]
        for h in range(count):
            factor = 0.0 if h == g else rows[h, g] / rows[g, g]
            for column in range(count + 1):
                rows[h, column] -= factor * rows[g, column]
    return np.array([rows[g, count] / rows[g, g] for g in range(count)])
