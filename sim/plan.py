"""A scenario laid out as arrays: the run's clock, its random inputs, and what is recorded.

Time is a whole number of ticks, so that three stays of 0.1 end exactly when one of 0.3 does.
Each tick is divided into slots that settle what comes first at one instant: capacity changes;
departures, class by class; arrivals, class by class (from outside, routed, retrying); and last,
observation. An event's *key* is ``tick << SLOT_BITS | slot``.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils import limits, validation
from .._utils.jit import record_dtype
from .._utils.typing import Array
from ..model import Feature, InputError, LimitError, Scenario, features
from ..model.scenario import check_scenario
from . import scope
from .sampling.inputs import NEED, Builder
from .sampling.inputs import Inputs as Inputs
from .sampling.inversion_tables import NONE as NONE
from .statistics.flows import make_weighting
from .statistics.intensity_weights import Weighting
from .statistics.windows import class_windows, counted_classes, window_widths
from .workload import expected_arrivals, overload_retries

SLOT_BITS = 16
CHANGE_SLOT, OBSERVE_SLOT = 0, (1 << SLOT_BITS) - 1
OUTSIDE, ROUTED, RETRYING = range(3)
"""Ways to arrive. With C classes, class c departs in slot 1 + c and arrives in 1 + C + 3c + way."""
PRESENT, OVERFLOWING = 3, 4
"""In place of a way to arrive: the customer is in service at time 0, or was blocked elsewhere."""
FOREVER = 1 << 45
"""More ticks than any run has."""
OFFERED, REFUSED, LOST, STARTED, COMPLETED, REFUSED_EVERYWHERE = range(6)
"""Counts for each class over the reported span. The first two and the last count first attempts,
and the last is kept only for a class that can overflow."""
COUNTS = 6
OVERFLOWED = 6
"""In a log, the outcome of an attempt that was passed to another class."""
_SHORTEN = "shorten the run"

POOL = record_dtype("servers waiting queue waiting_row")
CHANGE = record_dtype("tick pool servers")


class Layout(NamedTuple):
    """The system's structure, and when to look at it."""

    pools: Array
    needs: Array
    changes: Array
    ticks: Array
    """When the state is observed."""
    windows: Array
    """[class's `window`, time, 0 or 1]: attempts count from the first tick, up to the second."""
    weighting: Weighting
    first: int
    last: int
    """Customers are counted from the first tick to the last."""


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that a worker needs. A replication yields a *trace*: `rows` × times."""

    features: frozenset[Feature]
    inputs: Inputs
    layout: Layout
    pools: dict[str, tuple[int, int]]
    """Each pool's servers at time 0, and its waiting places."""
    needs: dict[str, dict[str, int]]
    """The servers that a customer of each class holds, by pool."""
    reserved: dict[str, dict[str, int]]
    """The servers that each class must leave free, by pool."""
    initial: dict[str, int]
    """The customers of each class who are in service at time 0."""
    rows: list[tuple[str, str]]
    """(measure, name): blocking by class, full by pool, busy by pool, then the occasional ones."""
    most: Array
    """The most servers that each pool ever has."""
    events: float
    """Roughly the number of attempts in one replication, if no orbit grows without bound."""
    retries: float
    """Roughly the further attempts from an orbit that does."""
    most_attempts: int
    """A replication is stopped if it makes more."""
    widths: dict[str, float]
    """The classes whose attempts are counted over a window, and the width for each."""
    increments: dict[tuple[str, str], Array]
    """By weighted (measure, class): the most that one service or gap adds to a weight, by time."""

    def too_long(self, tick: int) -> LimitError:
        """The error for a replication that passed `most_attempts` at that tick."""
        return LimitError(
            f"a replication passed the limit of {self.most_attempts:,} arrivals and retries at "
            f"time {tick / self.inputs.scale:.4g} of {self.layout.last / self.inputs.scale:.4g}, "
            f"and was stopped; {_SHORTEN}, or raise the limit by setting "
            + limits.variable("events")
        )

    def slots(self, index: int) -> tuple[int, int]:
        """The slot in which that class departs, and the first of those in which it arrives."""
        return 1 + index, 1 + len(self.needs) + 3 * index

    def capacity_changes(self) -> Iterator[tuple[float, str, int]]:
        """The time, the pool and the new number of servers of each scheduled change."""
        names = list(self.pools)
        for tick, pool, servers in self.layout.changes[:-1].tolist():
            yield tick / self.inputs.scale, names[pool], servers

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.layout.ticks)


def make_plan(scenario: Scenario, warm_up: float = 0.0, times: Array | None = None) -> Plan:
    """The plan for observing `scenario` at its own times, or at `times`, after `warm_up`."""
    present = features(scenario)
    scope.require_covered(present, scope.SIMULATED, "simulation")
    if 1 + 4 * len(scenario.classes) > OBSERVE_SLOT:
        raise LimitError(f"the engines simulate at most {OBSERVE_SLOT // 4:,} classes")
    widths = window_widths(scenario) if times is None else {}
    weighted = list(widths) if times is None else None
    times = warm_up + (scenario.times if times is None else times)
    # The clock, and so the sample path, is the same whichever of these windows are used.
    end = float(times[-1] + max(widths.values(), default=0) / 2)
    scale = 604_800 * 10.0 ** math.floor(math.log10((FOREVER - 2) / 604_800 / end))
    events = expected_arrivals(scenario, end, scenario.horizon or end)
    limits.require("events", events, "arrivals in one replication", _SHORTEN)
    retries = overload_retries(scenario, end, scenario.horizon or end)
    mend = f"customers who always retry overload a pool, so the orbit keeps growing; {_SHORTEN}"
    limits.require("events", retries, "retries expected in one replication", mend)
    weighting, increments = make_weighting(scenario, weighted, times, scale, events)
    counted = counted_classes(scenario, widths, increments)

    pools, classes = scenario.pools, scenario.classes
    rows = [("blocking", name) for name in classes]
    rows += [(measure, name) for measure in ("full", "busy") for name in pools]
    rows += [("waiting", name) for name, pool in pools.items() if pool.waiting]
    rows += [("orbit", name) for name, c in classes.items() if c.retry]
    rows += [("lost", name) for name in classes if name in scenario.overflowing]
    rows += [("attempts", name) for name in counted]
    limits.require("values", len(rows) * len(times), "values to record", "lengthen step")

    numbers = {key: row for row, key in enumerate(rows)}
    recording = {
        name: {f"{m}_row": numbers.get((m, name), NONE) for m in ("attempts", "orbit", "lost")}
        for name in classes
    }
    ticks, changes = np.rint(times * scale).astype(np.int64), _changes(scenario, end, scale)
    edges = np.zeros((len(counted), len(ticks), 2), np.int64)
    for index, (name, width) in enumerate(counted.items()):
        recording[name]["window"] = index
        edges[index] = class_windows(scenario, name, width, ticks, changes["tick"], scale, end)
    builder = Builder(scenario, end, scale, ticks)
    inputs = builder.inputs(recording)
    layout = Layout(
        pools=_pools(scenario, numbers),
        needs=np.array(builder.needs, NEED),
        changes=changes,
        ticks=ticks,
        windows=edges,
        weighting=weighting,
        first=int(ticks[0]) + 1 if warm_up else 0,
        last=int(ticks[-1]),
    )
    return Plan(
        features=present,
        inputs=inputs,
        layout=layout,
        pools=dict(zip(pools, layout.pools[["servers", "waiting"]].tolist(), strict=True)),
        needs={name: dict(customers.needs) for name, customers in classes.items()},
        reserved={name: customers.reserved for name, customers in classes.items()},
        initial={name: customers.initial for name, customers in classes.items()},
        rows=rows,
        most=np.array([pool.max_servers for pool in pools.values()]),
        events=events,
        retries=retries,
        most_attempts=int(min(limits.limit("events"), 2**62)),
        widths={name: width for name, width in counted.items() if width},
        increments=increments,
    )


def plan_one_replication(
    scenario: Scenario, seed: int, replication: int, purpose: str
) -> tuple[Plan, int, int]:
    """The plan, and the checked seed and number, of a replication that is followed in detail."""
    if check_scenario(scenario).start == "periodic":
        raise InputError(f'{purpose} starts from a given state; remove start = "periodic"')
    plan = make_plan(scenario, times=np.array([0, scenario.end]))
    seed, replication = check_seed(seed), validation.whole("replication", replication)
    validation.number("replication", replication, 0, 2**62)
    return plan, seed, replication


def check_seed(seed: int) -> int:
    """The seed, if it is a whole number below 2**63."""
    if validation.whole("seed", seed) >= 2**63:
        raise InputError(f"seed must be below 2**63, not {seed}")
    return int(seed)


def _changes(scenario: Scenario, end: float, scale: float) -> Array:
    changes = []
    for index, pool in enumerate(scenario.pools.values()):
        if pool.capacity.level is None:
            times = pool.capacity.pieces(end).jumps(end)
            ticks = np.rint(times * scale)
            changes += [(t, index, n) for t, n in zip(ticks, pool.capacity(times), strict=True)]
    return np.array([*sorted(changes), (FOREVER, 0, 0)], CHANGE)


def _pools(scenario: Scenario, rows: dict[tuple[str, str], int]) -> Array:
    records, queues = [], 0
    for name, pool in scenario.pools.items():
        row = rows.get(("waiting", name), NONE)
        queue = queues if pool.waiting else NONE
        records.append((pool.capacity(0.0), min(pool.waiting, FOREVER), queue, row))
        queues += pool.waiting > 0
    return np.array(records, POOL)
