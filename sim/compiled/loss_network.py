"""The compiled engine's special case for loss networks: classes and routes, but no queue or orbit.

With nobody waiting, every event has the same two steps. Some servers are released (none, at an
arrival), and someone asks for service (nobody, if the customer leaves). So one short loop handles
all events, and reads what to do from a table of event types instead of branching. An event's type
is the slot of its key (see `plan`). Type 0 stands for nobody: it asks for more than any pool has.

Only the pools' free servers are observed. All other measures follow from them afterwards.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._utils.jit import njit_inline, njit_noalloc, record_dtype
from ..._utils.typing import Array
from .. import scope
from ..plan import (
    COMPLETED,
    FOREVER,
    LOST,
    NONE,
    OBSERVE_SLOT,
    OFFERED,
    OUTSIDE,
    REFUSED,
    ROUTED,
    SLOT_BITS,
    STARTED,
    Inputs,
    Layout,
    Plan,
)
from ..sampling.arrivals import CURSOR, empty_scratch, fill_poisson_or_renewal, rewind
from ..sampling.streams import ROUTE, WORK, fill_draws, integer, stream, ticks
from ..statistics.intensity_weights import Readings, add_hazard, add_weights, empty_readings
from ..statistics.tally import Sums, accumulate
from .calendar import (
    BLOCK,
    Calendar,
    add_if,
    close_up,
    empty_calendar,
    fill_cells,
    first_period,
    insert,
    negative,
    next_period,
    period_end,
    shorten_period,
)
from .event_list import NEVER

_DRAWS = 128  # The number of random draws in a block, which must be a power of two.
_MOST_CLASSES = 200  # Each has a few blocks of draws, used or not.
_TYPE = record_dtype(
    "kind way pool released room amount events attempts started recent",
    "",
    ("onward", "u2", _DRAWS),
    ("stays", "i8", _DRAWS),
    ("services", "i8", 3 * _DRAWS),
)
"""An event type: the departure of a class (`kind`), or its arrival in one `way`.

- A departure frees `released` servers in `pool`. An arrival takes `amount` if `room` are free.
- `events` counts the events of this type taken from the calendar, and `attempts` its requests for
  service. Modulo `_DRAWS`, they index `onward` and `stays`.
- `onward` has the type of arrival to which each event leads. An arrival leads to its own type.
- `stays` has each attempt's service time, as the key of the departure if it began at time 0.
- `services` has the start, the end and the first observation of the `recent` services, whose
  hazard rates have yet to be added. `started` counts the services before those.
"""
_U = np.uint64


class State(NamedTuple):
    """Working memory."""

    calendar: Calendar
    types: Array
    free: Array
    """Each pool's free servers."""
    cursors: Array
    drawn_to: Array
    """The key of the latest arrival from outside that has been drawn for each class."""
    arrivals: Array
    scratch: Array
    readings: Readings


def applies(plan: Plan) -> bool:
    """Whether this loop can simulate the plan.

    It must cover the plan's features, with no need for windows or for the hazard rates of
    interarrival times, and there must be few enough classes and events.
    """
    return bool(
        plan.features <= scope.LOSS_NETWORK
        and len(plan.needs) <= _MOST_CLASSES
        and not plan.widths
        and (plan.layout.weighting.gaps["row"] == NONE).all()
        and replications_per_call(plan)
    )


def replications_per_call(plan: Plan) -> int:
    """How many replications take a fraction of a second, since Ctrl-C cannot interrupt `run`."""
    hazards = min(plan.most.sum(), plan.events) * plan.shape[1] * bool(plan.increments)
    return int(1e7 / (plan.events + (hazards + np.prod(plan.shape)) / 10))


def allocate(plan: Plan) -> State:
    """Memory for a run. Results do not depend on the size of the calendar, but speed does."""
    classes = len(plan.inputs.classes)
    types = np.zeros(1 + 4 * classes, _TYPE)
    types["room"] = FOREVER
    for c, (pool, amount, room) in enumerate(plan.layout.needs.tolist()):
        departure, arrival = plan.slots(c)
        types[["kind", "pool", "released"]][departure] = c, pool, amount
        for way in (OUTSIDE, ROUTED):
            fields = ["kind", "way", "pool", "room", "amount"]
            types[fields][arrival + way] = c, way, pool, room, amount
            types["onward"][arrival + way] = arrival + way
    waiting = int(min(plan.most.sum(), plan.events)) + _DRAWS * classes
    return State(
        calendar=empty_calendar(max(1 << waiting.bit_length(), 2048)),
        types=types,
        free=np.zeros(len(plan.layout.pools), np.int64),
        cursors=np.zeros(classes, CURSOR),
        drawn_to=np.zeros(classes, np.int64),
        arrivals=np.zeros(_DRAWS, np.int64),
        scratch=empty_scratch(),
        readings=empty_readings(plan.layout.weighting),
    )


@njit_noalloc
def _draw_arrivals(inputs: Inputs, state: State, seed: int, replication: int) -> bool:
    """Add the period's arrivals from outside to the calendar; False means that there is no room."""
    calendar, arrivals, classes = state.calendar, state.arrivals, len(inputs.classes)
    period, c = calendar.period[0], integer(0)
    shorten_period(calendar)
    while c < classes:
        if period.later + _DRAWS + len(calendar.cells) > len(calendar.later):
            return False
        if state.drawn_to[c] >= period_end(calendar):
            c += 1
            continue
        cursor, keys = state.cursors[c], calendar.later[period.later :]
        n = fill_poisson_or_renewal(inputs, c, seed, replication, cursor, state.scratch, arrivals)
        for i in range(n):
            keys[i] = arrivals[i] << SLOT_BITS | 1 + classes + 3 * c + OUTSIDE
        period.later += n
        state.drawn_to[c] = keys[n - 1] if n == _DRAWS else NEVER
        shorten_period(calendar)
    return True


@njit_noalloc
def _draw_routes(inputs: Inputs, state: State, seed: int, replication: int, event: Any) -> None:
    """For a type of departure, draw where the next block of its customers will go."""
    kind, choices, onward = inputs.classes[event.kind], state.scratch[0][:_DRAWS], event.onward
    if event.released and kind.route < kind.route_end:
        key = stream(seed, replication, kind.name, integer(ROUTE))
        fill_draws(inputs.tables, integer(NONE), key, event.events, choices)
        for i in range(len(choices)):
            onward[i] = 0
        for r in range(kind.route_end - 1, kind.route - 1, -1):
            route = inputs.routes[r]
            below, slot = route.below, 1 + len(inputs.classes) + 3 * route.target + ROUTED
            for i in range(len(choices)):
                onward[i] = slot if choices[i] < below else onward[i]


@njit_noalloc
def _draw_stays(inputs: Inputs, state: State, seed: int, replication: int, arrival: Any) -> None:
    """For a type of arrival, draw the service times of the next block of its customers."""
    kind, work, stays = inputs.classes[arrival.kind], state.scratch[0][:_DRAWS], arrival.stays
    key, slot = stream(seed, replication, kind.name, WORK + arrival.way), 1 + arrival.kind
    fill_draws(inputs.tables, kind.service, key, arrival.attempts, work)
    for i in range(len(work)):
        stays[i] = ticks(work[i], inputs.scale) << SLOT_BITS | slot


@njit_noalloc
def _add_hazards(layout: Layout, state: State, arrival: Any) -> None:
    """Add the hazard rates of the recent services to the observations that they span."""
    weighting, services = layout.weighting, arrival.services
    row, table = weighting.services[arrival.kind].row, weighting.services[arrival.kind].table
    for i in range(arrival.recent if row != NONE else 0):
        totals, k = state.readings.totals[_U(row)], services[3 * i + 2]
        start, end = services[3 * i] >> SLOT_BITS, services[3 * i + 1] >> SLOT_BITS
        if table != NONE:
            add_hazard(weighting, table, totals, k, start, end, -0.0)
            continue
        while weighting.times[_U(k)] < end:  # Exponential services are only counted.
            totals[_U(k)] += 1
            k += 1
    arrival.started += arrival.recent
    arrival.recent = 0


@njit_noalloc
def _count(types: Array, counts: Array) -> None:
    """Set `counts` to the totals since time 0, less the values that it already holds.

    So a call at the end of the warm-up and another at the end of the run leave the totals between.
    """
    for c in range(len(counts)):
        offered = started = 0
        for way in (OUTSIDE, ROUTED):
            arrival = types[1 + len(counts) + 3 * c + way]
            offered += arrival.attempts
            started += arrival.started + arrival.recent
        counts[c, OFFERED] = offered - counts[c, OFFERED]
        counts[c, STARTED] = started - counts[c, STARTED]
        counts[c, COMPLETED] = types[1 + c].events - counts[c, COMPLETED]
        counts[c, REFUSED] = counts[c, LOST] = counts[c, OFFERED] - counts[c, STARTED]


@njit_inline
def _handle_events(state: State, cell: Any, end: Any, until: int, k: int) -> tuple[Any, int, int]:
    """Handle the events from `cell` to `end`, up to the key `until`, which is observation k's.

    It stops early if a block of draws has been used up, or if an arrival is put back to wait for
    an event with a lesser key. Returns the next cell, and the types of the event and of the arrival
    whose draws may need renewing. `admitted` is −1 or 0 (see `calendar.negative`), so subtracting
    it counts an admission.
    """
    calendar, cells, types, free = state.calendar, state.calendar.cells, state.types, state.free
    while cell < end and cells[cell] <= until:
        slot = cells[cell] & OBSERVE_SLOT
        event, now = types[_U(slot)], cells[cell] - slot
        cell += _U(1)
        free[_U(event.pool)] += event.released
        onward = integer(event.onward[event.events & (_DRAWS - 1)])
        event.events += 1
        if _U(cells[cell] - 1) < _U(now + onward - 1):  # Another event comes first at this instant.
            insert(calendar, cell, now + onward)
            return cell, slot, integer(0)

        arrival = types[_U(onward)]
        departure = now + arrival.stays[arrival.attempts & (_DRAWS - 1)]
        arrival.attempts += 1
        admitted = negative(calendar, arrival.room - 1 - free[_U(arrival.pool)])
        free[_U(arrival.pool)] -= arrival.amount & admitted
        n, services = _U(3 * arrival.recent), arrival.services
        services[n], services[n + _U(1)], services[n + _U(2)] = now, departure, k
        arrival.recent -= admitted
        add_if(calendar, admitted, departure, cell, end)
        if (event.events & (_DRAWS - 1)) * (arrival.attempts & (_DRAWS - 1)) == 0:
            return cell, slot, onward
    return cell, integer(0), integer(0)


@njit_noalloc
def _replicate(
    inputs: Inputs,
    layout: Layout,
    state: State,
    seed: int,
    replication: int,
    free_seen: Array,
    counts: Array,
    most_events: int,
) -> bool:
    """Simulate to the last observation, and write the free servers to `free_seen`[pool, time].

    Returns False if it gave up, because the events were too many or too crowded for the calendar.
    """
    calendar, cells, types = state.calendar, state.calendar.cells, state.types
    last, total, k = (layout.last + 1) << SLOT_BITS, 0, integer(0)
    until = layout.ticks[0] << SLOT_BITS | OBSERVE_SLOT
    first_period(calendar, last)
    while _draw_arrivals(inputs, state, seed, replication):
        fill_cells(calendar)
        before = total
        for block_end in range(BLOCK, len(cells), BLOCK):
            end = _U(block_end)
            cell = close_up(cells, end)
            total += integer(end - cell)
            if total > most_events or calendar.period[0].moves > 30 * total + 1_000_000:
                return False
            while cell < end:
                if cells[cell] > until:
                    for p in range(len(free_seen)):
                        free_seen[p, _U(k)] = state.free[p]
                    k += 1
                    if k == 1 and layout.first:  # The warm-up ends at the first observation.
                        _count(types, counts)
                    if k == len(layout.ticks):
                        _count(types, counts)
                        return True
                    until = layout.ticks[_U(k)] << SLOT_BITS | OBSERVE_SLOT
                cell, slot, onward = _handle_events(state, cell, end, until, k)
                if slot and types[slot].events & (_DRAWS - 1) == 0:
                    _draw_routes(inputs, state, seed, replication, types[slot])
                if onward and types[onward].attempts & (_DRAWS - 1) == 0:
                    _add_hazards(layout, state, types[onward])
                    _draw_stays(inputs, state, seed, replication, types[onward])
        next_period(calendar, total - before, last)
    return False


@njit_noalloc
def _fill_trace(layout: Layout, vacancies: Array, trace: Array) -> None:
    """Compute the trace and the vacancies from the free servers, which the `busy` rows hold."""
    classes, pools, needs = len(layout.needs), len(layout.pools), layout.needs
    for i, path in enumerate(layout.weighting.paths):
        need = needs[layout.weighting.steps[path.asked]]
        free, room, vacant = trace[classes + pools + need.pool], need.room, vacancies[i, 1]
        if path.upstream != NONE:
            room -= needs[path.upstream].amount
        for k in range(len(free)):
            vacant[k] = free[k] >= room  # To single arrivals, one vacancy is as good as many.
    for c in range(classes):
        free, room, blocked = trace[classes + pools + needs[c].pool], needs[c].room, trace[c]
        for k in range(len(free)):
            blocked[k] = free[k] < room
    for p in range(pools):
        row, servers, full = trace[classes + pools + p], layout.pools[p].servers, trace[classes + p]
        for k in range(len(row)):
            full[k], row[k] = row[k] == 0, servers - row[k]


@njit_noalloc
def run(
    inputs: Inputs,
    layout: Layout,
    state: State,
    seed: int,
    first: int,
    trace: Array,
    counts: Array,
    sums: Sums,
    totals: Array,
    most_events: int,
) -> int:
    """Simulate a replication for each row of `totals`, add it to `sums`, and return how many.

    It returns early at a replication that is too long or too crowded for the calendar.
    """
    free_seen = trace[len(trace) - len(state.free) :]
    for r in range(len(totals)):
        for event in state.types:
            event.events = event.attempts = event.started = event.recent = 0
            _draw_routes(inputs, state, seed, first + r, event)
            if event.amount:
                _draw_stays(inputs, state, seed, first + r, event)
        for p in range(len(state.free)):
            state.free[p] = layout.pools[p].servers
        for c in range(len(counts)):
            rewind(state.cursors[c])
            state.drawn_to[c] = 0
        counts[:] = 0
        state.readings.totals[:] = 0
        if not _replicate(inputs, layout, state, seed, first + r, free_seen, counts, most_events):
            return r
        for event in state.types:
            _add_hazards(layout, state, event)
        _fill_trace(layout, state.readings.vacancies, trace)
        add_weights(layout.weighting, state.readings, sums.weights, sums.heaviest)
        accumulate(sums, trace, counts, totals[r])
    return len(totals)
