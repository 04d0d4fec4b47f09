"""MDR for a single queue; `mdr.solver` explains the method."""

from typing import Any

import numpy as np

from ...._utils.jit import njit_inline, njit_noalloc
from ...._utils.typing import Array
from ..mdr.kernel import MOST_ROUNDS, matched_hazard, relative_rise
from ..stepping.mean_load import BUSY, FULL, Run
from .birth_death import CHAIN, LEVEL, PMF, SAVED, advance, blocking_now, normalise, visited
from .mean_load import begin_piece, close_cell, finish_piece, plain_arrays


def prepare(max_servers: int, populations: Array, stride: float) -> tuple[Any, Any, float]:
    """The kernel, its working memory and its setting, as `richardson.converge` takes them."""
    chains, states = np.zeros(1, CHAIN), np.zeros((5, max_servers + 2))
    busy = int(populations["mean"][0])
    chains["max_servers"] = max_servers
    chains["low"] = chains["high"] = chains["mean"] = busy
    states[PMF, busy], states[LEVEL] = 1, np.arange(max_servers + 2)
    return _march, (chains, states), stride


def _march(run: Run, work: tuple[Array, Array], stride: float, *span: int) -> bool:
    return _advance(*plain_arrays(run, *span), *work, stride)  # type: ignore[call-arg]


@njit_inline
def _step(
    queue: Any, chain: Any, states: Array, width: float, extrapolation: float, stride: float
) -> bool:
    """Advance the chain over a piece, again if the admissions turn out not as predicted."""
    low, high, births = chain.low, chain.high, queue.inflow
    for j in visited(chain):
        states[SAVED, j] = states[PMF, j]
    queue.share = min(max(queue.last_share + chain.last_change * extrapolation * 2, 0.0), 1.0)
    chain.births = births
    chain.birth_rise = relative_rise(births, chain.last_births * width, extrapolation)
    for attempt in range(MOST_ROUNDS + 1):
        before, admitted = queue.mean, births * queue.share
        after = queue.survivors + queue.kept * admitted
        hazard = matched_hazard(before, admitted, after) if before + admitted > 1e-10 else 0.0
        if attempt > 0:
            moves = births + hazard * max(before, 1.0) + 1e-9
            if not abs(hazard - chain.hazard) * after / moves > 1e-5:
                chain.last_change = queue.share - queue.last_share
                chain.last_births, chain.last_hazard = births / width, chain.hazard / width
                return True
            for j in visited(chain):
                states[PMF, j] = 0.0
            chain.low, chain.high = low, high
            for j in visited(chain):
                states[PMF, j] = states[SAVED, j]
        chain.hazard = hazard
        chain.hazard_rise = relative_rise(hazard, chain.last_hazard * width, extrapolation)
        advance(chain, states, stride)
        blocked = chain.blocked / births if births > 0 else blocking_now(chain, states)
        queue.share = 1 - blocked if blocked < 1 - 1e-12 else 0.0
    return False


@njit_noalloc
def _advance(
    first: int,
    beyond: int,
    widths: Array,
    cells: Array,
    closes: Array,
    reports: Array,
    epochs: Array,
    capacities: Array,
    arrivals: Array,
    kept: Array,
    lingering: Array,
    kernel: Array,
    admitted: Array,
    history: Array,
    populations: Array,
    readings: Array,
    pool_readings: Array,
    distributions: Array,
    chains: Array,
    states: Array,
    stride: float,
) -> bool:
    """Advance through pieces `first` to `beyond` − 1. Returns False on failure."""
    queue, chain = populations[0], chains[0]
    for n in range(first, beyond):
        chain.servers, cell, width, time = capacities[epochs[n]], cells[n], widths[n], reports[n]
        queue.inflow, queue.kept = arrivals[n], kept[n]
        lasting = history[cell] if len(history) else 0.0
        extrapolation = begin_piece(queue, width, widths[n - 1], lasting, lingering[n])
        if width > 0:
            if not _step(queue, chain, states, width, extrapolation, stride):
                return False
            normalise(chain, states)
        queue.blocking = blocking_now(chain, states)

        finish_piece(queue, width, extrapolation, time, readings)
        if closes[n]:
            close_cell(queue, cell, kernel, admitted, history)
        if time >= 0:
            pool_readings[time, FULL], pool_readings[time, BUSY] = queue.blocking, chain.mean
            if distributions.size:
                for j in visited(chain):
                    distributions[time, j] = states[PMF, j]
    return True
