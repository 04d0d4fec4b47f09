"""The compiled engine: what `processes` states, as one loop over a heap of event keys.

Customers of one class who are in service, or in orbit, are interchangeable, so an event needs
no content beyond its key.
"""

from typing import Any, NamedTuple

import numpy as np

from ..model import limits
from ..model.jit import bare, inlined, record
from ..model.value import Array
from .heap import NEVER, pop, push, replace_top
from .inputs import (
    BATCH,
    CURSOR,
    DELAY,
    INITIAL,
    PURPOSES,
    RETRY,
    ROUTE,
    WORK,
    fill_arrivals,
    initial_work,
    stream,
    ticks,
    uniform,
    varying_stay,
)
from .plan import (
    COMPLETED,
    LOST,
    NONE,
    OBSERVE_SLOT,
    OFFERED,
    OUTSIDE,
    REFUSED,
    RETRYING,
    ROUTED,
    SLOT_BITS,
    STARTED,
    Inputs,
    Layout,
    Plan,
)
from .quantiles import quantile

_BLOCK = 128
_POOL = record("servers busy head queued")
_CLASS = record("orbit used filled", "", ("keys", "i8", PURPOSES), ("drawn", "i8", PURPOSES))
_WAITER = record("kind arrived", "work")
_SIZES = record("events logged overflow")


class State(NamedTuple):
    """Working memory. A replication that outgrows it is run again with more."""

    pools: Array
    classes: Array
    cursors: Array
    arrivals: Array
    sources: Array
    """A heap with each class's next arrival from outside."""
    events: Array
    """A heap of departures, routed arrivals and retries."""
    queues: Array
    log: Array
    sizes: Array


def allocate(plan: Plan, room: int, logging: bool = False) -> State:
    """Memory for `room` customers in each queue and in orbit; `room` is a power of two."""
    pools, classes = len(plan.layout.pools), len(plan.inputs.classes)
    queues = int((plan.layout.pools["waiting"] > 0).sum())
    limits.require("values", room * max(queues, 1), "customers to keep track of at once")
    return State(
        np.zeros(pools, _POOL),
        np.zeros(classes, _CLASS),
        np.zeros(classes, CURSOR),
        np.zeros((classes, _BLOCK), np.int64),
        np.zeros(classes + 2, np.int64),
        np.zeros(int(min(plan.most.sum(), 2 * plan.events)) + room, np.int64),
        np.zeros((queues, room), _WAITER),
        np.zeros((room if logging else 0, 5), np.int64),
        np.zeros(1, _SIZES),
    )


@inlined
def _draw(mine: Any, purpose: int) -> float:
    """The next number of one of a class's streams."""
    mine.drawn[purpose] += 1
    return uniform(mine.keys[purpose], mine.drawn[purpose] - 1)


@inlined
def _schedule(events: Array, sizes: Any, key: int) -> None:
    if sizes.events + 2 < len(events):
        push(events, sizes.events, key)
        sizes.events += 1
    else:
        sizes.overflow = 1


@bare
def _log(log: Array, sizes: Any, c: int, arrived: int, start: int, end: int, outcome: int) -> None:
    if sizes.logged == len(log):
        sizes.overflow = 1
        return
    row = log[sizes.logged]
    row[0], row[1], row[2], row[3], row[4] = c, arrived, start, end, outcome
    sizes.logged += 1


@inlined
def _can_start(kind: Any, needs: Array, pools: Array) -> bool:
    fits = True
    for n in range(kind.need, kind.need_end):
        need = needs[np.uint64(n)]
        pool = pools[np.uint64(need.pool)]
        fits &= (pool.busy + need.amount <= pool.servers) & (pool.queued == 0)
    return fits


@inlined
def _hold(kind: Any, needs: Array, pools: Array, sign: int) -> None:
    for n in range(kind.need, kind.need_end):
        need = needs[np.uint64(n)]
        pools[np.uint64(need.pool)].busy += sign * need.amount


@inlined
def _start(
    inputs: Inputs, layout: Layout, state: State, counts: Array,
    c: int, work: float, arrived: int, now: int,
) -> None:  # fmt: skip
    kind = inputs.classes[np.uint64(c)]
    _hold(kind, layout.needs, state.pools, 1)
    if kind.speed != NONE:
        work = varying_stay(inputs, c, now, work)
    end = now + ticks(work, inputs.scale)
    _schedule(state.events, state.sizes[0], end << SLOT_BITS | 1 + c)
    counts[np.uint64(c), STARTED] += layout.first <= now <= layout.last
    if len(state.log):
        _log(state.log, state.sizes[0], c, arrived, now, end, STARTED)


@bare
def _call_waiting(
    inputs: Inputs, layout: Layout, state: State, counts: Array, p: int, now: int
) -> None:
    pool = state.pools[p]
    while pool.queued:
        waiter = state.queues[layout.pools[p].queue, pool.head]
        if pool.busy + layout.needs[inputs.classes[waiter.kind].need].amount > pool.servers:
            break
        pool.head = (pool.head + 1) & (state.queues.shape[1] - 1)
        pool.queued -= 1
        _start(inputs, layout, state, counts, waiter.kind, waiter.work, waiter.arrived, now)


@inlined
def _arrive(
    inputs: Inputs, layout: Layout, state: State, counts: Array, c: int, way: int, now: int
) -> bool:
    """Start service, join the queue, or be refused; return whether refused."""
    kind, mine, sizes = inputs.classes[np.uint64(c)], state.classes[np.uint64(c)], state.sizes[0]
    tail = _draw(mine, WORK + way)
    if _can_start(kind, layout.needs, state.pools):
        work = quantile(inputs.tables, kind.service, tail)
        _start(inputs, layout, state, counts, c, work, now, now)
        return False
    p = layout.needs[kind.need].pool
    pool, room = state.pools[p], state.queues.shape[1]
    if pool.queued < layout.pools[p].waiting:
        waiter = state.queues[layout.pools[p].queue, (pool.head + pool.queued) & (room - 1)]
        waiter.kind, waiter.arrived = c, now
        waiter.work = quantile(inputs.tables, kind.service, tail)
        pool.queued += 1
        sizes.overflow |= pool.queued == room
        return False
    retries = kind.retry > 0 and _draw(mine, RETRY) < kind.retry
    if retries:
        mine.orbit += 1
        end = now + ticks(quantile(inputs.tables, kind.delay, _draw(mine, DELAY)), inputs.scale)
        _schedule(state.events, sizes, end << SLOT_BITS | 1 + len(counts) + 3 * c + RETRYING)
    else:
        counts[c, LOST] += layout.first <= now <= layout.last
    if len(state.log):
        _log(state.log, sizes, c, now, NONE, NONE, REFUSED if retries else LOST)
    return True


@inlined
def _next_source(inputs: Inputs, state: State, c: int, seed: int, replication: int) -> int:
    """The key of class c's next arrival from outside."""
    mine = state.classes[np.uint64(c)]
    if mine.used == _BLOCK:
        mine.used = 0
        mine.filled = fill_arrivals(inputs, c, seed, replication, state.cursors, state.arrivals[c])
    if mine.used == mine.filled:
        return NEVER
    mine.used += 1
    tick = state.arrivals[np.uint64(c), np.uint64(mine.used - 1)]
    return tick << SLOT_BITS | 1 + len(state.classes) + 3 * c + OUTSIDE


@inlined
def _batch_size(inputs: Inputs, state: State, c: int) -> int:
    law = inputs.classes[np.uint64(c)].batch
    return 1 if law == NONE else int(quantile(inputs.tables, law, _draw(state.classes[c], BATCH)))


@inlined
def _observe(inputs: Inputs, layout: Layout, state: State, trace: Array, k: int) -> None:
    classes, pools = len(inputs.classes), len(layout.pools)
    for c in range(classes):
        kind = inputs.classes[c]
        if kind.window == NONE:
            p = layout.needs[kind.need].pool
            can_queue = state.pools[p].queued < layout.pools[p].waiting
            trace[c, k] = not (_can_start(kind, layout.needs, state.pools) | can_queue)
        if kind.orbit_row != NONE:
            trace[kind.orbit_row, k] = state.classes[c].orbit
    for p in range(pools):
        pool, fixed = state.pools[p], layout.pools[p]
        occupied = (pool.busy >= pool.servers) | (pool.queued > 0)
        trace[classes + p, k] = occupied & (pool.queued >= fixed.waiting)
        trace[classes + pools + p, k] = pool.busy
        if fixed.waiting_row != NONE:
            trace[fixed.waiting_row, k] = pool.queued


@bare
def _reset(
    inputs: Inputs, layout: Layout, state: State, counts: Array, seed: int, replication: int
) -> None:
    sizes = state.sizes[0]
    sizes.events = sizes.logged = sizes.overflow = 0
    state.events[:] = NEVER
    state.sources[:] = NEVER
    counts[:] = 0
    for p in range(len(state.pools)):
        pool = state.pools[p]
        pool.servers, pool.busy, pool.head, pool.queued = layout.pools[p].servers, 0, 0, 0
    for c in range(len(state.classes)):
        kind, mine, cursor = inputs.classes[c], state.classes[c], state.cursors[c]
        cursor.drawn = cursor.piece = cursor.tick = cursor.cycles = 0
        mine.orbit, mine.used = 0, _BLOCK
        for purpose in range(PURPOSES):
            mine.keys[purpose] = stream(seed, replication, kind.name, purpose)
            mine.drawn[purpose] = 0
        for n in range(kind.initial):
            work = initial_work(inputs, c, mine.keys[INITIAL], n)
            _start(inputs, layout, state, counts, c, work, np.int64(NONE), np.int64(0))
        push(state.sources, c, _next_source(inputs, state, c, seed, replication))


@inlined
def _depart(inputs: Inputs, layout: Layout, state: State, counts: Array, c: int, now: int) -> int:
    """Release the servers; return the class that the customer becomes, or NONE."""
    kind = inputs.classes[np.uint64(c)]
    _hold(kind, layout.needs, state.pools, -1)
    counts[np.uint64(c), COMPLETED] += layout.first <= now <= layout.last
    if len(state.queues):
        _call_waiting(inputs, layout, state, counts, layout.needs[kind.need].pool, now)
    if kind.route == kind.route_end:
        return NONE
    choice, route = _draw(state.classes[np.uint64(c)], ROUTE), kind.route
    for other in range(kind.route, kind.route_end):
        route += choice >= inputs.routes[np.uint64(other)].below
    return inputs.routes[np.uint64(route)].target if route < kind.route_end else NONE


@inlined
def _count_attempts(
    kind: Any, layout: Layout, trace: Array, counts: Array,
    c: int, now: int, k: int, size: int, refused: int,
) -> None:  # fmt: skip
    """Count first attempts that come between observations k − 1 and k."""
    if layout.first <= now <= layout.last:
        counts[np.uint64(c), OFFERED] += size
        counts[np.uint64(c), REFUSED] += refused
    if kind.window != NONE:
        window = layout.windows[np.uint64(kind.window)]
        near = k - ((k > 0) & (now < window[np.uint64(max(k - 1, 0)), 1]))
        if near < len(window) and now >= window[np.uint64(near), 0]:
            trace[np.uint64(c), np.uint64(near)] += refused
            trace[np.uint64(kind.attempts_row), np.uint64(near)] += size


@inlined
def _advance(
    inputs: Inputs, layout: Layout, state: State, seed: int, replication: int,
    trace: Array, counts: Array, k: int, until: int,
) -> None:  # fmt: skip
    """Handle the customers' events whose keys are below `until`."""
    classes, sizes = len(inputs.classes), state.sizes[0]
    while not sizes.overflow:
        key = min(state.events[0], state.sources[0])
        if key >= until:
            return
        now, slot, size = key >> SLOT_BITS, (key & OBSERVE_SLOT) - 1, 1
        c, way = divmod(slot - classes, 3)
        if slot >= classes and way == OUTSIDE:
            replace_top(state.sources, classes, _next_source(inputs, state, c, seed, replication))
            size = _batch_size(inputs, state, c)
        else:
            pop(state.events, sizes.events)
            sizes.events -= 1
        if slot < classes:
            c, way = _depart(inputs, layout, state, counts, slot, now), ROUTED
            if c == NONE:
                continue
            key = now << SLOT_BITS | 1 + classes + 3 * c + ROUTED
            if min(state.events[0], state.sources[0]) < key:  # Others come first at this instant.
                _schedule(state.events, sizes, key)
                continue
        refused = 0
        for _ in range(size):
            refused += _arrive(inputs, layout, state, counts, c, way, now)
        if way == RETRYING:
            state.classes[c].orbit -= 1
        else:
            kind = inputs.classes[np.uint64(c)]
            _count_attempts(kind, layout, trace, counts, c, now, k, size, refused)


@bare
def replicate(
    inputs: Inputs, layout: Layout, state: State, seed: int, replication: int,
    trace: Array, counts: Array,
) -> bool:  # fmt: skip
    """Fill `trace` and `counts` with one replication; False means that `state` is too small."""
    _reset(inputs, layout, state, counts, seed, replication)
    trace[:] = 0
    changed, times = 0, len(layout.ticks)
    for k in range(times + 1):  # After the last observation, its window has yet to close.
        look = (layout.ticks[k] if k < times else inputs.stop) << SLOT_BITS | OBSERVE_SLOT
        while True:
            change = layout.changes[changed]
            until = min(look, change.tick << SLOT_BITS)
            _advance(inputs, layout, state, seed, replication, trace, counts, k, until)
            if until == look:
                break
            state.pools[change.pool].servers = change.servers
            _call_waiting(inputs, layout, state, counts, change.pool, change.tick)
            changed += 1
        if k < times:
            _observe(inputs, layout, state, trace, k)
    return not state.sizes[0].overflow


def log_rows(plan: Plan, state: State) -> Array:
    """The log of the replication just run, followed by those still waiting."""
    rows = state.log[: state.sizes[0]["logged"]].tolist()
    for pool, queue in zip(state.pools, plan.layout.pools["queue"], strict=True):
        for place in range(pool["head"], pool["head"] + pool["queued"]):
            waiter = state.queues[queue, place % state.queues.shape[1]]
            rows.append([waiter["kind"], waiter["arrived"], NONE, NONE, OFFERED])
    return np.array(rows, np.int64)
