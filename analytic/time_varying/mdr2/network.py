"""MDR2 for several pools, which advance side by side and are coupled after each time step.

Each pool obeys the equations of `solver`, with arrivals in Poisson *streams*. The other pools act
on it only by thinning each stream, with a probability that depends on this pool's occupancy.
`fixed_routes` and `overflow` supply the streams and those probabilities.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

from ...._utils.typing import Array
from ....model import CustomerClass, Exponential, Scenario
from ..mdr.solver import Chains
from ..stepping.arrays import NONE, as_arrays
from ..stepping.mean_load import Run
from ..stepping.richardson import Converged, empty_readings
from .driver import advance_pool, allocate_work, halve_steps
from .kernel import Work


class Stream(NamedTuple):
    """Customers who arrive at the rate of one class, and are served as that class or another."""

    origin: int
    serving: int


@dataclass
class NetworkChains(Chains):
    """MDR2's time stepping for a network. Its readings are by stream, in the order of the pools."""

    streams: list[list[Stream]]
    """Each pool's streams."""
    parts: list[Scenario]
    """Each pool alone, with its streams as classes."""
    network: type["Network"]

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        streams: list[list[Stream]],
        network: type["Network"],
        tolerance: float,
    ) -> Self:
        """The chains for those streams. A pool with none is given one in which nobody arrives."""
        streams = [own or [Stream(NONE, NONE)] for own in streams]
        parts = [_alone(scenario, *pool) for pool in zip(scenario.pools, streams, strict=True)]
        return cls(scenario, as_arrays(scenario), tolerance, streams, parts, network)

    def run(self, columns: int) -> Converged:
        scenario = self.scenario
        streams = {name: c for part in self.parts for name, c in part.classes.items()}
        # The pools are coupled once a step, so a step must be short beside every service time.
        longest_step = min(c.typical_stay(scenario.end).mean for c in streams.values()) / 4
        return halve_steps(
            scenario.replace(classes=streams),
            lambda run, stride: self.network(self, run, stride).advance,
            columns,
            self.tolerance,
            longest_step,
        )


def _alone(scenario: Scenario, pool: str, streams: list[Stream]) -> Scenario:
    """One pool, with its streams as classes."""
    classes, needs, own = list(scenario.classes.values()), {pool: 1}, []
    for origin, serving in streams:
        if serving == NONE:
            own.append(CustomerClass(service=Exponential(scenario.end), needs=needs))
        elif origin == serving:
            own.append(classes[serving].replace(needs=needs, overflow={}))
        else:
            arrivals, service = classes[origin].arrivals, classes[serving].service
            own.append(CustomerClass(arrivals=arrivals, service=service, needs=needs))
    named = {f"{k} in {pool}": customers for k, customers in enumerate(own)}
    return scenario.replace(pools={pool: scenario.pools[pool]}, classes=named)


class PoolArrays(NamedTuple):
    """One pool's part of a pass through time."""

    streams: slice
    """Its place among the streams of the network."""
    run: Run
    work: Work
    thinning: Array
    """`Rates.thinning` at the end of the last time step."""
    earlier: Array
    """The same, a step before."""


class Network(ABC):
    """One pass through time for all the pools."""

    def __init__(self, chains: NetworkChains, run: Run, stride: float) -> None:
        self.run, first = run, 0
        self.pools: list[PoolArrays] = []
        for p, part in enumerate(chains.parts):
            streams = slice(first, first + len(part.classes))
            own, first = _part_of(run, part, p, streams), streams.stop
            work = allocate_work(part, own, stride, in_network=True)
            thinning = work.rates.thinning
            self.pools.append(PoolArrays(streams, own, work, thinning.copy(), thinning.copy()))

    @abstractmethod
    def couple(self, servers: Array, width: float) -> None:
        """After a time step of that width, multiply each pool's `thinning`, which holds ones."""

    @abstractmethod
    def report(self, servers: Array, reading: Array) -> None:
        """Amend a reading [measure, stream], which so far sees only the stream's own pool."""

    def advance(self, first: int, beyond: int, last_cell: int) -> bool:
        """Advance through time steps `first` to `beyond` − 1. Returns False on failure."""
        grid = self.run.grid
        for n in range(first, beyond):
            # The thinning in a step is that at its middle, extrapolated from the two steps before.
            width, before = grid.widths[n], grid.widths[n - 1] if n else 0.0
            ahead = min(width / before / 2, 1.0) if before else 0.0
            for _, run, work, thinning, earlier in self.pools:
                (thinning + ahead * (thinning - earlier)).clip(0, 1, out=work.rates.thinning)
                if not advance_pool(run, work, n, n + 1, last_cell):
                    return False
                earlier[:] = thinning
                thinning.fill(1)
            servers = grid.capacities[grid.epochs[n]]
            self.couple(servers, width)
            if grid.reports[n] != NONE:
                self._gather(grid.reports[n])
                self.report(servers, self.run.readings.populations[grid.reports[n]])
        return True

    def _gather(self, time: int) -> None:
        """Copy each pool's readings at a reported time into the network's."""
        readings, column = self.run.readings, 0
        for p, pool in enumerate(self.pools):
            own = pool.run.readings
            readings.populations[time, :, pool.streams] = own.populations[time]
            readings.pools[time, :, p] = own.pools[time, :, 0]
            readings.extra[time, column : column + own.extra.shape[1]] = own.extra[time]
            column += own.extra.shape[1]


def _part_of(run: Run, part: Scenario, p: int, streams: slice) -> Run:
    """The arrays of pool p. Its streams' means and convolutions are shared with `run`."""
    system, grid = as_arrays(part), run.grid
    system.populations["memory"] = run.system.populations["memory"][streams]
    grid = grid._replace(
        capacities=grid.capacities[:, p : p + 1].copy(),
        arrivals=grid.arrivals[:, streams].copy(),
        kept=grid.kept[:, streams].copy(),
        lingering=grid.lingering[:, streams].copy(),
    )
    columns = system.pools["max_servers"][0] + 1 if run.readings.extra.size else 0
    readings = empty_readings(system, len(run.readings.populations), columns)
    return run._replace(
        system=system, grid=grid, populations=run.populations[streams], readings=readings
    )
