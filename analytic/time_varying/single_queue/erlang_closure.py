"""FPA, MOL and PSA for a single queue; `stepping.stationary_closure` explains the scheme."""

import math
from typing import Any

import numpy as np

from ...._utils.jit import njit_noalloc
from ...._utils.typing import Array
from ..stepping.invert_carried_load import GROUP, solve_one_size
from ..stepping.mean_load import BLOCKING, BUSY, FULL, Readings, Run
from .mean_load import begin_piece, close_cell, finish_piece, plain_arrays


def prepare(infinite_server: bool, *_: Any) -> tuple[Any, Array, bool]:
    """The kernel, its working memory and its setting, as `richardson.converge` takes them."""
    return _march, _no_load(), infinite_server


def _no_load() -> Array:
    loads = np.zeros(1, GROUP)
    loads["size"] = loads["admits"] = 1
    return loads


def _march(run: Run, loads: Array, infinite_server: bool, *span: int) -> bool:
    return _advance(*plain_arrays(run, *span), loads, infinite_server)  # type: ignore[call-arg]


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
    blocking: Array,
    loads: Array,
    infinite_server: bool,
) -> bool:
    """Advance through pieces `first` to `beyond` − 1 (Eqs. 9, 21 and 22); False on failure."""
    queue, load = populations[0], loads[0]
    for n in range(first, beyond):
        servers, cell, width, time = capacities[epochs[n]], cells[n], widths[n], reports[n]
        queue.inflow, queue.kept = arrivals[n], kept[n]
        lasting = history[cell] if len(history) else 0.0
        extrapolation = begin_piece(queue, width, widths[n - 1], lasting, lingering[n])

        # The share admitted is `weight` × the last piece's + (1 − `weight`) × (1 − β).
        entering, weight = queue.kept * queue.inflow, extrapolation / (1 + extrapolation)
        if queue.survivors < servers < queue.survivors + entering * weight * queue.last_share:
            weight = 0.0  # The last piece's share would overfill the pool.
        if infinite_server:
            load.held, load.offered = 0.0, queue.survivors + entering
        else:
            load.held = queue.survivors + entering * weight * queue.last_share
            load.offered = entering * (1 - weight)
        if not solve_one_size(servers, load) or math.isnan(load.blocks):
            return False
        if infinite_server:
            queue.lost += queue.inflow * (queue.blocking + load.blocks) / 2
        else:
            queue.share = weight * queue.last_share + (1 - weight) * load.admits
        queue.blocking = load.blocks

        finish_piece(queue, width, extrapolation, time, readings)
        if closes[n]:
            close_cell(queue, cell, kernel, admitted, history)
        if time >= 0:
            pool_readings[time, FULL] = blocking[time, 0] = load.blocks
            pool_readings[time, BUSY] = load.held + load.offered * load.admits
    return True


def pointwise(offered: Array, servers: Array, readings: Readings) -> bool:
    """PSA: fill `readings` from each time's `offered` load and `servers`. False on failure."""
    blocking, admission = np.empty((2, len(offered)))
    solved = _erlang_at_each(offered, servers, _no_load(), blocking, admission)
    readings.populations[:, BLOCKING, 0] = readings.extra[:, 0] = blocking
    readings.pools[:, FULL, 0], readings.pools[:, BUSY, 0] = blocking, offered * admission
    return solved and not np.isnan(blocking).any()


@njit_noalloc
def _erlang_at_each(
    offered: Array, servers: Array, loads: Array, blocking: Array, admission: Array
) -> bool:
    load = loads[0]
    for time in range(len(offered)):
        load.offered = offered[time]
        if not solve_one_size(servers[time], load):
            return False
        blocking[time], admission[time] = load.blocks, load.admits
    return True
