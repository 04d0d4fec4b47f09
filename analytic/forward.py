"""Integrating forward equations y′ = y · Σ fₘ(t) Qₘ, where capacity decides the matrices.

The method is Ketcheson's Runge–Kutta scheme of ten stages and order four. It averages Euler steps
of a sixth of its own, each of which multiplies by a stochastic matrix while the step is short
enough. So no probability turns negative, and the smallest are as free of noise as the largest.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..model import ConvergenceError, Rate, Scenario, limits
from ..model.jit import bare
from ..model.pieces import NODES, TERMS, fit
from ..model.value import Array

TOLERANCE = 1e-8
"""Of each step's error, summed over the states, as the embedded third-order rule estimates it."""
STRIDE = 5.7
"""The longest step, in mean stays in the state that is left fastest. Positivity holds up to 6."""


@dataclass(frozen=True, eq=False)
class Equations:
    """The equations while capacity stays the same.

    Attributes
    ----------
    terms
        The matrices Qₘ, with a row per state. Columns beyond the states are rates to be totalled.
    observed
        A row for each linear function of the state that is reported.
    drivers
        For each term, a component of y that multiplies it too, or -1.
    settle
        What happens to y when this capacity begins, and what that adds to the totals.
    """

    terms: Sequence[sparse.csr_array]
    observed: sparse.csr_array
    drivers: Sequence[int] = ()
    settle: Callable[[Array], tuple[Array, Array]] | None = None

    @property
    def size(self) -> int:
        """The number of states."""
        return self.terms[0].shape[0]

    @property
    def bank(self) -> int:
        """The slots over which each total is spread, so that adding to it vectorises too."""
        return min(self.size // 16 + 1, 128)

    @cached_property
    def packed(self) -> tuple[Array, Array, Array, Array]:
        """Runs along diagonals (term, source, target, length, offset), values, speeds, drivers."""
        parts = [term.tocoo() for term in self.terms]
        term = np.repeat(np.arange(len(parts)), [part.nnz for part in parts])
        source = np.concatenate([part.row for part in parts]).astype(np.int64)
        target = np.concatenate([part.col for part in parts]).astype(np.int64)
        slots = self.size + (target - self.size) * self.bank + source % self.bank
        target = np.where(target < self.size, target, slots)
        order = np.lexsort((target - source, term))  # Stable, and the sources are in order.
        term, source, target = term[order], source[order], target[order]
        values = np.concatenate([part.data for part in parts])[order]
        begins = source % 512 == 0  # Short runs, taken in order of source, stay in the cache.
        begins[:1] = True
        begins[1:] |= (np.diff(source) != 1) | (np.diff(target) != 1) | (np.diff(term) != 0)
        first = np.flatnonzero(begins)
        lengths = np.diff(first, append=len(source))
        runs = np.column_stack([term[first], source[first], target[first], lengths, first])
        runs = runs[np.argsort(runs[:, 1], kind="stable")]
        offsets = np.cumsum(runs[:, 3]) - runs[:, 3]
        values = values[np.repeat(runs[:, 4] - offsets, runs[:, 3]) + np.arange(len(values))]
        runs[:, 4] = offsets
        speeds = np.array([-matrix.diagonal().min(initial=0.0) for matrix in self.terms])
        drivers = np.array(self.drivers or [-1] * len(parts), np.int64)
        return runs.astype(np.uint32), values.astype(float), speeds, drivers


@bare
def _euler(y: Array, out: Array, scales: Array, runs: Array, values: Array) -> None:
    """out = y + y · Σ scales[m] Qₘ."""
    for i in range(len(y)):
        out[i] = y[i]
    for r in range(len(runs)):
        scale, source, target, offset = scales[runs[r, 0]], runs[r, 1], runs[r, 2], runs[r, 4]
        for j in range(runs[r, 3]):
            out[target + j] += scale * values[offset + j] * y[source + j]


_SIXTHS = (0, 1, 2, 3, 4, 2, 3, 4, 5, 6)  # When each stage falls, in sixths of the step;
_READS = (0, 1, 2, 3, 2, 2, 4, 2, 4, 2)  # the row of the workspace that it starts from,
_WRITES = (1, 2, 3, 2, 3, 4, 2, 4, 2, 4)  # and the one that it fills.


@bare
def _step(
    rows: Array, size: int, scales: Array, drivers: Array, runs: Array, values: Array
) -> float:
    """One step from rows[0] into rows[2]. Returns its distance from a third-order step."""
    y, gap, new, middle, last = rows[0], rows[1], rows[2], rows[3], rows[4]
    for stage in range(10):
        source = rows[_READS[stage]]
        for m in range(len(drivers)):
            if drivers[m] >= 0:
                scales[stage, m] *= source[drivers[m]]
        _euler(source, rows[_WRITES[stage]], scales[stage], runs, values)
        # The third-order rule weighs the slopes of stages 0, 4 and 7 by 1/4, 1/4 and 1/2.
        if stage == 4:
            for i in range(len(y)):
                gap[i] = 1.5 * (gap[i] - new[i]) + 1.14 * middle[i] - 0.54 * y[i]
                new[i] = 0.6 * y[i] + 0.4 * middle[i]
        elif stage == 7:
            for i in range(len(y)):
                gap[i] += 3 * (last[i] - new[i])
    for i in range(len(y)):
        value = 0.04 * y[i] + 0.36 * middle[i] + 0.6 * last[i]
        new[i] = value if value > 1e-200 else 0.0  # Subnormal numbers are very slow.
        gap[i] = abs(gap[i] - 0.6 * last[i])
    error = 0.0
    for i in range(size):
        error += gap[i] if new[i] <= 1 else gap[i] / new[i]
    return error


@bare
def _advance(
    rows: Array,
    size: int,
    spans: Array,
    polynomials: Array,
    reported: Array,
    snapshots: Array,
    scales: Array,
    packed: tuple[Array, Array, Array, Array],
    proposal: float,
    tolerance: float,
) -> float:
    """Carry rows[0] across intervals, copying it at the start of each that is `reported`.

    Returns the step to try next, or 0 if no step was short enough.
    """
    runs, values, speeds, drivers = packed
    y, taken = rows[0], 0
    for k in range(len(spans)):
        if reported[k]:
            for i in range(size):
                snapshots[taken, i] = y[i]
            taken += 1
        left = spans[k]
        while left > 0:
            step = left / max(np.ceil(left / proposal), 1.0)
            speed = 0.0
            for stage in range(10):
                x, outflow = 1 - (left - step * _SIXTHS[stage] / 6) / spans[k], 0.0
                for m in range(len(speeds)):
                    factor = 0.0
                    for power in range(TERMS - 1, -1, -1):
                        factor = factor * x + polynomials[k, m, power]
                    scales[stage, m] = max(factor, 0.0) * step / 6
                    outflow += factor * speeds[m] * (y[drivers[m]] if drivers[m] >= 0 else 1.0)
                speed = max(speed, outflow)
            if step * speed > 5.95:
                proposal = STRIDE / speed
                continue
            error = _step(rows, size, scales, drivers, runs, values) / tolerance
            change = 0.9 / math.sqrt(math.sqrt(error + 1e-30))
            if error <= 1:
                for i in range(len(y)):
                    y[i] = rows[2, i]
                left -= step
                proposal = min(step * change, 4 * proposal) if error > 1e-4 else proposal + step
                proposal = min(proposal, STRIDE / speed)
            elif step > 1e-15 * spans[k]:
                proposal = step * (change if change > 0.1 else 0.1)
            else:
                return 0.0
    return proposal


def breaks(rate: Rate, horizon: float) -> Array:
    """The times in (0, horizon) at which a new polynomial piece of a rate begins."""
    if rate.level is not None:
        return np.zeros(0)
    pieces = rate.pieces(horizon)
    times = pieces.edges[1:]
    if pieces.periodic:
        cycles = horizon // times[-1] + 1
        limits.require("values", TERMS * cycles * len(times), "coefficients of a rate")
        times = np.add.outer(np.arange(cycles) * times[-1], times).ravel()
    return times[times < horizon]


def grid(scenario: Scenario, rates: Sequence[Rate]) -> Array:
    """The reported times, and all others at which one of `rates` or a capacity breaks."""
    times, capacities = scenario.times, [pool.capacity for pool in scenario.pools.values()]
    extra = np.concatenate([breaks(rate, scenario.end) for rate in (*rates, *capacities)])
    after = np.searchsorted(times, extra)
    apart = np.minimum(times[after] - extra, extra - times[after - 1]) > 1e-13 * extra
    return np.union1d(times, extra[apart])


def integrate(
    scenario: Scenario,
    rates: Sequence[Rate],
    equations_for: Callable[[tuple[int, ...]], Equations],
    start: Array,
    tolerance: float = TOLERANCE,
) -> Iterator[tuple[Array, Array]]:
    """Yield, a stretch at a time, what is observed at the reported times and the totals so far.

    `rates` are the factors fₘ, and `equations_for` takes the servers of each pool.
    """
    nodes, end = grid(scenario, rates), scenario.end
    spans, reported = np.diff(nodes, append=end), np.isin(nodes, scenario.times)
    servers = np.column_stack([pool.capacity(nodes) for pool in scenario.pools.values()])
    changes = np.flatnonzero(np.diff(servers, axis=0).any(axis=1)) + 1
    equations_for = lru_cache(maxsize=2 + 2_000_000 // len(start))(equations_for)
    size, chunk, proposal = len(start), min(2**18 // len(start) + 1, 2**14), end
    y, totals, scales = start, np.zeros(1), np.empty((10, len(rates)))
    for first, last in pairwise([0, *changes, len(nodes)]):
        equations = equations_for(tuple(int(count) for count in servers[first]))
        if equations.settle:
            y, added = equations.settle(y)
            totals = totals + added
        rows = np.zeros((5, size + (equations.terms[0].shape[1] - size) * equations.bank))
        rows[0, :size], y = y, rows[0, :size]
        for begin in range(first, last, chunk):
            part = slice(begin, min(begin + chunk, last))
            inside = nodes[part, None] + np.outer(spans[part], NODES)
            polynomials = fit(np.stack([rate.pieces(end)(inside) for rate in rates], axis=1))
            snapshots = np.empty((reported[part].sum(), size))
            intervals = (spans[part], np.ascontiguousarray(polynomials), reported[part])
            proposal = _advance(
                rows, size, *intervals, snapshots, scales, equations.packed, proposal, tolerance
            )
            if not proposal:
                raise ConvergenceError(
                    f"the forward equations did not reach a tolerance of {tolerance:g} after "
                    f"t = {nodes[begin]:g}; loosen it"
                )
            totals = totals + rows[0, size:].reshape(-1, equations.bank).sum(axis=1)
            rows[0, size:] = 0
            yield equations.observed @ snapshots.T, totals
