"""The SimPy model: the readable statement of what a system does.

SimPy's clock holds event keys (see `plan`), so events at one instant come in the stated order.
"""

from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from itertools import count, repeat
from typing import Any

import numpy as np
import simpy

from ..model.value import Array
from . import inputs
from .plan import (
    CHANGE_SLOT,
    COMPLETED,
    COUNTS,
    FOREVER,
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
    Plan,
)

Process = Generator[simpy.Event, Any, None]
_BLOCK = 1024


@dataclass(slots=True)
class Pool:
    """Servers, and a first-come, first-served waiting room."""

    servers: int
    places: int
    busy: int = 0
    queue: deque[tuple["Customers", float, int]] = field(default_factory=deque)

    def can_serve(self, amount: int) -> bool:
        return self.busy + amount <= self.servers and not self.queue

    def can_queue(self) -> bool:
        return len(self.queue) < self.places


class Customers:
    """One class: what it needs, its random inputs, and its counts."""

    def __init__(self, plan: Plan, index: int, pools: list[Pool], seed: int, replication: int):
        self.index, self.plan, self.seed, self.replication = index, plan, seed, replication
        self.record = record = plan.inputs.classes[index]
        needs = plan.layout.needs[record["need"] : record["need_end"]].tolist()
        self.needs = [(pools[pool], amount) for pool, amount in needs]
        self.pool = self.needs[0][0]  # Where it waits; a class that can wait has only one.
        self.routes = plan.inputs.routes[record["route"] : record["route_end"]].tolist()
        self.retry, self.varying = float(record["retry"]), bool(record["speed"] != NONE)
        self.departure_slot = 1 + index
        self.arrival_slot = 1 + len(plan.inputs.classes) + 3 * index

        self.work = [self.draws(inputs.WORK + way, record["service"]) for way in range(3)]
        batches = map(int, self.draws(inputs.BATCH, record["batch"]))
        self.batches = repeat(1) if record["batch"] == NONE else batches
        self.choices, self.coins = self.draws(inputs.ROUTE), self.draws(inputs.RETRY)
        self.delays = self.draws(inputs.DELAY, record["delay"])

        self.orbit, self.counts = 0, [0] * COUNTS
        self.windowed = bool(record["window"] != NONE)
        self.attempts: list[int] = []
        self.refusals: list[int] = []

    def can_start(self) -> bool:
        for pool, amount in self.needs:  # noqa: SIM110 (a generator would be a tenth of the run)
            if not pool.can_serve(amount):
                return False
        return True

    def draws(self, purpose: int, law: int = NONE, size: int = _BLOCK) -> Iterator[float]:
        key = inputs.stream(self.seed, self.replication, self.record["name"], purpose)
        block = np.empty(size)
        for first in count(0, size):
            inputs.fill_draws(self.plan.inputs, self.index, purpose, law, key, first, block)
            yield from block.tolist()

    def arrivals(self) -> Iterator[int]:
        cursors, block = np.zeros(self.index + 1, inputs.CURSOR), np.empty(_BLOCK, np.int64)
        filled = _BLOCK
        while filled == _BLOCK:
            filled = inputs.fill_arrivals(
                self.plan.inputs, self.index, self.seed, self.replication, cursors, block
            )
            yield from block[:filled].tolist()


class System:
    """One replication."""

    def __init__(self, plan: Plan, seed: int, replication: int, log: list[Any] | None = None):
        self.plan, self.log, self.env = plan, log, simpy.Environment()
        self.pools = [Pool(*sizes) for sizes in plan.layout.pools[["servers", "waiting"]].tolist()]
        self.classes = [
            Customers(plan, index, self.pools, seed, replication)
            for index in range(len(plan.inputs.classes))
        ]
        self.scale = plan.inputs.scale
        self.first, self.last = plan.layout.first, plan.layout.last
        self.observations: list[list[int]] = []

    def run(self) -> tuple[Array, Array]:
        """Simulate to the end; return the trace, and the counts of each class."""
        for customers in self.classes:
            initial = int(customers.record["initial"])
            remaining = customers.draws(inputs.INITIAL, size=initial)
            for _ in range(initial):
                self.start(customers, next(remaining), arrived=NONE, now=0)
            self.env.process(self.source(customers))
        self.env.process(self.roster())
        self.env.process(self.observer())
        self.env.run(until=(self.plan.inputs.stop + 1) << SLOT_BITS)
        if self.log is not None:
            queued = (waiting for pool in self.pools for waiting in pool.queue)
            self.log += [(c.index, arrived, NONE, NONE, OFFERED) for c, _, arrived in queued]
        return self.trace(), np.array([customers.counts for customers in self.classes])

    def until(self, tick: int, slot: int) -> simpy.Event:
        return simpy.Timeout(self.env, (tick << SLOT_BITS | slot) - self.env.now)

    def ticks(self, duration: float) -> int:
        return max(int(min(duration * self.scale + 0.5, FOREVER)), 1)

    # Processes

    def source(self, customers: Customers) -> Process:
        """Bring in the arrivals from outside."""
        for now in customers.arrivals():
            yield self.until(now, customers.arrival_slot + OUTSIDE)
            for _ in range(next(customers.batches)):
                self.arrive(customers, OUTSIDE, now)

    def service(self, customers: Customers, end: int) -> Process:
        """Hold the servers until `end`, then leave or become another class."""
        yield self.until(end, customers.departure_slot)
        for pool, amount in customers.needs:
            pool.busy -= amount
        customers.counts[COMPLETED] += self.first <= end <= self.last
        if customers.pool.queue:
            self.call_waiting(customers.pool, end)
        choice = next(customers.choices) if customers.routes else 1
        for target, below in customers.routes:
            if choice < below:
                yield self.until(end, self.classes[target].arrival_slot + ROUTED)
                self.arrive(self.classes[target], ROUTED, end)
                break

    def retrial(self, customers: Customers, end: int) -> Process:
        """Stay in orbit until `end`, then try again."""
        customers.orbit += 1
        yield self.until(end, customers.arrival_slot + RETRYING)
        customers.orbit -= 1
        self.arrive(customers, RETRYING, end)

    def roster(self) -> Process:
        """Change capacities on schedule. Nobody in service is evicted."""
        for now, index, servers in self.plan.layout.changes.tolist():
            yield self.until(now, CHANGE_SLOT)
            self.pools[index].servers = servers
            self.call_waiting(self.pools[index], now)

    def observer(self) -> Process:
        """Record the state at each reported time, in the order of the plan's rows."""
        classes, pools = self.classes, self.pools
        rooms, orbits = [p for p in pools if p.places], [c for c in classes if c.retry]
        for now in self.plan.layout.ticks.tolist():
            yield self.until(now, OBSERVE_SLOT)
            state: list[int] = [not (c.can_start() or c.pool.can_queue()) for c in classes]
            state += [not (pool.can_serve(1) or pool.can_queue()) for pool in pools]
            state += [pool.busy for pool in pools]
            if rooms or orbits:
                state += [len(pool.queue) for pool in rooms] + [c.orbit for c in orbits]
            self.observations.append(state)

    # What happens at an instant

    def arrive(self, customers: Customers, way: int, now: int) -> None:
        """Start service, join the queue, or be refused."""
        work, refused = next(customers.work[way]), False
        if customers.can_start():
            self.start(customers, work, now, now)
        elif customers.pool.can_queue():
            customers.pool.queue.append((customers, work, now))
        else:
            refused = True
            self.refuse(customers, now)
        if way != RETRYING:
            if self.first <= now <= self.last:
                customers.counts[OFFERED] += 1
                customers.counts[REFUSED] += refused
            if customers.windowed:
                customers.attempts.append(now)
                if refused:
                    customers.refusals.append(now)

    def start(self, customers: Customers, work: float, arrived: int, now: int) -> None:
        """Take the servers."""
        for pool, amount in customers.needs:
            pool.busy += amount
        if customers.varying:
            work = inputs.varying_stay(self.plan.inputs, customers.index, now, work)
        end = now + self.ticks(work)
        self.env.process(self.service(customers, end))
        customers.counts[STARTED] += self.first <= now <= self.last
        if self.log is not None:
            self.log.append((customers.index, arrived, now, end, STARTED))

    def refuse(self, customers: Customers, now: int) -> None:
        """Go into orbit, or be lost."""
        retries = customers.retry and next(customers.coins) < customers.retry
        if retries:
            self.env.process(self.retrial(customers, now + self.ticks(next(customers.delays))))
        else:
            customers.counts[LOST] += self.first <= now <= self.last
        if self.log is not None:
            self.log.append((customers.index, now, NONE, NONE, REFUSED if retries else LOST))

    def call_waiting(self, pool: Pool, now: int) -> None:
        """Start those at the head of the queue for as long as they fit."""
        while pool.queue and pool.busy + pool.queue[0][0].needs[0][1] <= pool.servers:
            self.start(*pool.queue.popleft(), now)

    def trace(self) -> Array:
        trace = np.zeros(self.plan.shape, np.int64)
        trace[: len(self.observations[0])] = np.array(self.observations).T
        for customers in self.classes:
            if customers.windowed:
                window = self.plan.layout.windows[customers.record["window"]]
                rows = (customers.index, customers.record["attempts_row"])
                for row, ticks in zip(rows, (customers.refusals, customers.attempts), strict=True):
                    trace[row] = np.diff(np.searchsorted(ticks, window))[:, 0]
        return trace
