"""The compiled engine's short cut for the plain loss queue, which needs no event list.

With all arrivals drawn beforehand, a departure matters only through the first arrival and the
first observation that come at or after it. Both are found in constant time from a guide table,
so a customer costs the same whatever the number of servers.
"""

from typing import NamedTuple

import numpy as np

from ..model.jit import bare, inlined
from ..model.value import Array
from .heap import NEVER
from .inputs import CURSOR, WORK, fill_arrivals, stream, ticks, uniform
from .plan import COMPLETED, LOST, NONE, OFFERED, REFUSED, STARTED, Inputs, Layout, Plan
from .quantiles import quantile

_U = np.uint64


class State(NamedTuple):
    """Working memory. A replication that outgrows it is run again with more."""

    cursors: Array
    arrivals: Array
    ends: Array
    leaving: Array
    """How many depart between each arrival and the one before."""
    guide: Array
    looks: Array
    """The observation ticks, then `NEVER`."""
    look_guide: Array
    look_shift: int
    changes: Array


def applies(plan: Plan) -> bool:
    """Whether this is one class in one fixed pool, with a run short enough to hold at once."""
    inputs, layout = plan.inputs, plan.layout
    kind = inputs.classes[0]
    return bool(
        len(plan.rows) == 3  # One class, one pool; no queue, orbit or window.
        and len(layout.changes) == 1
        and layout.needs[0]["amount"] == 1
        and not (len(inputs.routes) or kind["initial"])
        and kind["speed"] == kind["batch"] == NONE
        and plan.events < 1e6
    )


def allocate(plan: Plan, room: int) -> State:
    """Memory for `room` more arrivals than expected."""
    size, times = int(1.1 * plan.events) + room, len(plan.layout.ticks)
    looks, guide = np.append(plan.layout.ticks, NEVER), np.zeros(8 * times + 4, np.int32)
    return State(
        np.zeros(1, CURSOR),
        np.zeros(size + 1, np.int64),
        np.zeros(size, np.int64),
        np.zeros(size + 1, np.int32),
        np.zeros(4 * size + 4, np.int32),
        looks,
        guide,
        _fill_guide(looks, times, plan.inputs.stop, guide),
        np.zeros(times + 1, np.int64),
    )


@bare
def _fill_guide(values: Array, count: int, stop: int, guide: Array) -> int:
    """Make guide[b] the number of values below b << shift, and return the shift."""
    shift = 0
    while (stop + 1) >> shift > len(guide) - 3:
        shift += 1
    used = ((stop + 1) >> shift) + 2
    guide[:used] = 0
    for i in range(count):
        guide[_U((values[i] >> shift) + 1)] = i + 1
    highest = guide[0]
    for b in range(used):
        highest = max(highest, guide[b])
        guide[b] = highest
    return shift


@inlined
def _first_from(values: Array, guide: Array, shift: int, tick: int) -> np.uint64:
    """The position of the first value that is at least `tick`."""
    position = _U(guide[_U(tick >> shift)])
    position += _U(values[position] < tick)
    while values[position] < tick:
        position += _U(1)
    return position


@bare
def replicate(
    inputs: Inputs, layout: Layout, state: State, seed: int, replication: int,
    trace: Array, counts: Array,
) -> bool:  # fmt: skip
    """Fill `trace` and `counts` with one replication; False means that `state` is too small."""
    cursors, arrivals, ends, leaving, guide, looks, look_guide, look_shift, changes = state
    cursor, kind, servers = cursors[0], inputs.classes[0], layout.pools[0].servers
    cursor.drawn = cursor.piece = cursor.tick = cursor.cycles = 0
    count = fill_arrivals(inputs, np.int64(0), seed, replication, cursors, arrivals)
    if count == len(arrivals):
        return False
    arrivals[count] = NEVER
    shift = _fill_guide(arrivals, count, inputs.stop, guide)
    key, law = stream(seed, replication, kind.name, WORK), kind.service
    for i in range(count):
        work = quantile(inputs.tables, law, uniform(key, i))
        ends[i] = min(arrivals[i] + ticks(work, inputs.scale), inputs.stop + 1)
    leaving[:] = 0
    changes[:] = 0
    busy = offered = started = completed = 0
    for i in range(count):
        now, end = arrivals[i], ends[i]
        busy -= leaving[i]
        admitted = np.int64(busy < servers)
        busy += admitted
        leaving[_first_from(arrivals, guide, shift, end)] += admitted
        changes[_first_from(looks, look_guide, look_shift, now)] += admitted
        changes[_first_from(looks, look_guide, look_shift, end)] -= admitted
        offered += now >= layout.first
        started += admitted & (now >= layout.first)
        completed += admitted & (end >= layout.first) & (end <= layout.last)
    busy = 0
    for k in range(trace.shape[1]):
        busy += changes[k]
        trace[0, k] = trace[1, k] = busy >= servers
        trace[2, k] = busy
    counts[0, OFFERED], counts[0, STARTED], counts[0, COMPLETED] = offered, started, completed
    counts[0, REFUSED] = counts[0, LOST] = offered - started
    return True
