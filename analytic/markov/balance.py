"""The steady state of a large sparse chain: the solution of π Q = 0."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...model import ConvergenceError, limits
from ...model.jit import bare
from ...model.value import Array
from .cycles import fixed_point
from .states import MEND

_QUICK = 1e9  # Operations in a factorisation that is not worth trying to avoid.
_SWEEPS, _ROUNDS = 4, 300


def steady_state(generator: sparse.csr_array, start: Array) -> tuple[Array, str]:
    """The long-run chances from `start`, and how they were found.

    Chains that are long and thin, as those of queues and orbits are, mix slowly but factorise
    cheaply. Those of networks do the opposite.
    """
    kept, single = _lasting(generator, start)
    rates, chances = generator[kept][:, kept], np.zeros(len(start))
    if single and len(kept) == 1:
        chances[kept] = 1
        return chances, "elimination"
    width = _width(rates)
    if single and elimination_cost(len(kept), width) > _QUICK:
        if (found := _iterate(rates)) is not None:
            chances[kept] = found
            return chances, "iteration"
    fill = len(kept) * min(width, 30 + width / 8)
    limits.require("values", fill, f"numbers in the factors for {len(kept):,} states", MEND)
    chances[kept] = _eliminate(rates, np.ones(len(kept)) if single else start[kept])
    return chances, "elimination"


def elimination_cost(states: float, width: float) -> float:
    """About the operations in factorising a chain that `width` states cut in two."""
    return states * width * min(width, 50 + width / 20)


def _lasting(generator: sparse.csr_array, start: Array) -> tuple[Array, bool]:
    """The closed class that `start` leads to, if there is only one; else all that it reaches."""
    moves = generator > 0
    distances = csgraph.dijkstra(moves, indices=np.flatnonzero(start), min_only=True)
    reached = np.flatnonzero(np.isfinite(distances))
    labels = csgraph.connected_components(moves, connection="strong")[1]
    sources, targets = (labels[ends] for ends in moves.nonzero())
    closed = np.setdiff1d(labels[reached], sources[sources != targets])
    return (np.flatnonzero(labels == closed[0]), True) if len(closed) == 1 else (reached, False)


def _width(rates: sparse.csr_array) -> int:
    """The most states that are equally many moves from the first."""
    steps = csgraph.dijkstra(rates > 0, directed=False, indices=0, unweighted=True)
    return int(np.bincount(steps[np.isfinite(steps)].astype(int)).max())


def _eliminate(rates: sparse.csr_array, chances: Array) -> Array:
    """Inverse iteration: move on by an exponential time far longer than the chain remembers.

    εI − Q is diagonally dominant, so its factors need no pivoting, and substitution in them adds
    only positive numbers. Small chances therefore keep their relative accuracy.
    """
    shift = 1e-11 * (-rates.diagonal().min() or 1.0)
    factors = sparse.linalg.splu(
        sparse.csc_array(shift * sparse.eye_array(len(chances)) - rates.T),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    for _ in range(200):
        before, chances = chances, factors.solve(chances)
        chances /= chances.sum()
        if (np.abs(chances - before) <= 1e-11 * chances + 1e-60).all():
            return chances
    raise ConvergenceError(
        "the balance equations could not be solved, because some parts of the system change "
        "over 1e11 times as fast as others; bring their time scales closer"
    )


def _iterate(rates: sparse.csr_array) -> Array | None:
    """Symmetric Gauss–Seidel sweeps, extrapolated; None if they do not settle."""
    outflow = -rates.diagonal()
    inflow = sparse.csr_array((rates + sparse.diags_array(outflow)).T)
    shares = inflow.data / np.repeat(outflow, np.diff(inflow.indptr))
    ends, sources = inflow.indptr.astype(np.uint32), inflow.indices.astype(np.uint32)

    def advance(chances: Array) -> Array:
        swept = chances / chances.sum()
        for _ in range(_SWEEPS):
            _sweep(swept, ends, sources, shares)
            swept /= swept.sum()
        return swept

    return fixed_point(advance, np.full(len(outflow), 1 / len(outflow)), 1e-11, _ROUNDS)


@bare
def _sweep(chances: Array, ends: Array, sources: Array, shares: Array) -> None:
    """Balance each state's outflow with its inflow, up the list and then down it."""
    size = len(chances)
    for turn in range(2 * size):
        i, total = min(turn, 2 * size - 1 - turn), 0.0
        for entry in range(ends[i], ends[i + 1]):
            total += shares[entry] * chances[sources[entry]]
        chances[i] = min(total, 1e100) if total > 1e-200 else 0.0
