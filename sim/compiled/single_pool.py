"""The compiled engine's special case for one loss pool without routes, which needs no event list.

With all arrivals drawn beforehand, a departure matters only through the first arrival and the
first observation that come at or after it. So one pass through the arrivals decides who is
admitted, and the number busy at an observation is the servers taken so far less those released.

Both searches use a guide table (Chen and Asau, 1974), which cuts time into equal buckets and holds
the position of the first value in each. They take constant time on average, so a customer costs
the same whatever the number of servers.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.jit import njit_inline, njit_noalloc
from ..._utils.typing import Array
from .. import scope
from ..plan import COMPLETED, LOST, NONE, OFFERED, REFUSED, SLOT_BITS, STARTED, Inputs, Layout, Plan
from ..sampling.arrivals import CURSOR, empty_scratch, fill_poisson_or_renewal, rewind
from ..sampling.streams import WORK, fill_draws, integer, stream, ticks
from ..statistics.tally import Sums, accumulate
from .event_list import NEVER

_MOST_CLASSES = 8  # Each class is merged with all those before it, which is slow for many.
_CLASS_BITS = (1 << SLOT_BITS) - 1
_U = np.uint64


class State(NamedTuple):
    """Working memory. A replication that needs more is run again with more."""

    cursors: Array
    scratch: Array
    arrivals: Array
    """The ticks of all arrivals. The second half holds one class's until they are merged in."""
    guide: Array
    """The guide table for `arrivals`."""
    work: Array
    """The service times of the class that is being drawn."""
    ends: Array
    """The tick at which each service would end, shifted up to make room for its class."""
    next_arrival: Array
    next_observation: Array
    """The positions of the first arrival, and the first observation, at or after each end."""
    leaving: Array
    departed: Array
    """The servers released between each arrival, or each observation, and the one before."""
    taken: Array
    """The servers taken by all those before each arrival."""
    observations: Array
    """The observation ticks, then `NEVER`."""
    observation_guide: Array
    sign: int = 63
    """The shift that spreads a number's sign over all its bits; see `calendar.negative`."""


def applies(plan: Plan) -> bool:
    """Whether this is one loss pool without routes, and a run short enough to hold at once.

    Blocking must need neither weights nor windows.
    """
    return bool(
        plan.features <= scope.SINGLE_POOL
        and len(plan.needs) <= _MOST_CLASSES
        and not (plan.increments or plan.widths)
        and plan.events < 1e6
    )


def allocate(plan: Plan, room: int) -> State:
    """Memory for `room` more arrivals than expected."""
    size, times = int(1.1 * plan.events) + room, len(plan.layout.ticks)
    halves = min(len(plan.needs), 2)
    return State(
        cursors=np.zeros(1, CURSOR),
        scratch=empty_scratch(),
        arrivals=np.zeros(halves * size, np.int64),
        guide=np.zeros(4 * size + 4, np.int32),
        work=np.zeros(size),
        ends=np.zeros(halves * size, np.int64),
        next_arrival=np.zeros(size, np.uint32),
        next_observation=np.zeros(size, np.uint32),
        leaving=np.zeros(size + 1, np.int64),
        departed=np.zeros(times + 1, np.int64),
        taken=np.zeros(size + 1, np.int64),
        observations=np.append(plan.layout.ticks, NEVER),
        observation_guide=np.zeros(8 * times + 4, np.int32),
    )


@njit_noalloc
def _fill_guide(values: Array, count: int, stop: int, guide: Array) -> int:
    """Make guide[b] the number of values below b << shift, and return the shift."""
    shift = 0
    while (stop + 1) >> shift > len(guide) - 3:
        shift += 1
    used = ((stop + 1) >> shift) + 2
    guide[:used] = 0
    for i in range(count):
        guide[_U((values[i] >> shift) + 1)] += 1
    below = 0
    for b in range(used):
        below += guide[b]
        guide[b] = below
    return shift


@njit_inline
def _first_from(values: Array, guide: Array, shift: int, tick: int) -> np.uint64:
    """The position of the first value that is at least `tick`, by guide table and bisection."""
    bucket = _U(tick >> shift)
    position = _U(guide[bucket])
    position += _U(values[position] < tick)
    if values[position] < tick:  # Rare, unless a burst has crowded the bucket.
        beyond = _U(guide[bucket + _U(1)])
        position += _U(1)
        while values[position] < tick:
            middle = (position + beyond) >> _U(1)
            if values[middle] < tick:
                position = middle + _U(1)
            else:
                position, beyond = position + _U(1), middle
    return position


@njit_noalloc
def _draw_customers(inputs: Inputs, state: State, seed: int, replication: int) -> int:
    """Fill `arrivals` and `ends` in order of arrival; return how many, or NONE if too many."""
    cursor, half, total = state.cursors[0], len(state.work), integer(0)
    for c in range(len(inputs.classes)):
        kind, place = inputs.classes[c], half if c else 0
        arrivals, ends = state.arrivals[place : place + half], state.ends[place : place + half]
        rewind(cursor)
        n = fill_poisson_or_renewal(inputs, c, seed, replication, cursor, state.scratch, arrivals)
        if total + n >= half:
            return NONE
        key = stream(seed, replication, kind.name, integer(WORK))
        fill_draws(inputs.tables, kind.service, key, integer(0), state.work[:n])
        for i in range(n):
            end = min(arrivals[i] + ticks(state.work[i], inputs.scale), inputs.stop + 1)
            ends[i] = end << SLOT_BITS | c
        if c:
            _merge(state.arrivals, state.ends, total, half, n)
        total += n
    return total


@njit_inline
def _merge(arrivals: Array, ends: Array, earlier: int, place: int, added: int) -> None:
    """Merge the `added` customers from `place` on into the `earlier` ones, in order of arrival.

    The merge runs backwards, in place. In a tie, the `earlier` customer comes first.
    """
    i, j = earlier - 1, place + added - 1
    while j >= place:
        old = integer((i >= 0) & (arrivals[_U(max(i, 0))] > arrivals[_U(j)]))
        source, target = _U(j + (i - j) * old), _U(i + 1 + j - place)
        arrivals[target], ends[target] = arrivals[source], ends[source]
        i, j = i - old, j - 1 + old


@njit_inline
def _admit(layout: Layout, state: State, count: int) -> None:
    """Admit or block each customer in order of arrival, and fill `taken` and `departed`.

    A customer is admitted if busy + room ≤ servers. The shift by `sign` turns that test into a
    mask, so that `amount` is the servers taken: the customer's need, or 0.
    """
    leaving, departed, servers = state.leaving, state.departed, layout.pools[0].servers
    leaving[: count + 1] = 0
    departed[:] = 0
    busy = total = 0
    for i in range(count):
        need = layout.needs[_U(state.ends[i] & _CLASS_BITS)]
        busy -= leaving[i]
        amount = need.amount & (busy + need.room - servers - 1) >> state.sign
        busy += amount
        total += amount
        state.taken[i + 1] = total
        leaving[state.next_arrival[i]] += amount
        departed[state.next_observation[i]] += amount


@njit_inline
def _count(layout: Layout, state: State, count: int, counts: Array) -> None:
    """Count each class's arrivals, admissions, losses and completions over the reported span."""
    first, last = layout.first, layout.last
    for c in range(len(counts)):
        offered = started = completed = 0
        for i in range(count):
            arrival, end = state.arrivals[i], state.ends[i] >> SLOT_BITS
            own, admitted = state.ends[i] & _CLASS_BITS == c, state.taken[i + 1] > state.taken[i]
            came = own & (first <= arrival) & (arrival <= last)
            offered += came
            started += came & admitted
            completed += own & admitted & (first <= end) & (end <= last)
        counts[c, OFFERED], counts[c, STARTED], counts[c, COMPLETED] = offered, started, completed
        counts[c, REFUSED] = counts[c, LOST] = offered - started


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
) -> int:
    """Simulate a replication for each row of `totals`, add it to `sums`, and return how many.

    It returns early at a replication for which `state` is too small.
    """
    arrivals, guide, classes = state.arrivals, state.guide, len(counts)
    observations, observation_guide = state.observations, state.observation_guide
    observation_shift = _fill_guide(observations, trace.shape[1], inputs.stop, observation_guide)
    for r in range(len(totals)):
        count = _draw_customers(inputs, state, seed, first + r)
        if count == NONE:
            return r
        arrivals[count] = NEVER
        shift = _fill_guide(arrivals, count, inputs.stop, guide)
        for i in range(count):
            end = state.ends[i] >> SLOT_BITS
            state.next_arrival[i] = _first_from(arrivals, guide, shift, end)
            state.next_observation[i] = _first_from(
                observations, observation_guide, observation_shift, end
            )
        _admit(layout, state, count)
        _count(layout, state, count, counts)

        busy, released, servers = trace[classes + 1], 0, layout.pools[0].servers
        for k in range(len(busy)):
            released += state.departed[k]
            came = _first_from(arrivals, guide, shift, observations[k] + 1)
            busy[k] = state.taken[came] - released
        for c in range(classes + 1):  # The pool is full when it would block a need for one server.
            blocked, room = trace[c], layout.needs[c].room if c < classes else 1
            for k in range(len(busy)):
                blocked[k] = busy[k] + room > servers
        accumulate(sums, trace, counts, totals[r])
    return len(totals)
