"""The mean number in service in a single queue; `stepping.mean_load` explains the equations."""

from typing import Any

import numpy as np

from ...._utils.jit import njit_inline
from ...._utils.typing import Array
from ....model import Feature, Scenario, features
from ..stepping.mean_load import BLOCKING, DEPARTURES, LOST, MEAN, OFFERED, Run

_COVERED = {
    Feature.PHASE_SERVICE,
    Feature.GENERAL_SERVICE,
    Feature.VARYING_SERVICE,
    Feature.SERVICE_BY_ARRIVAL,
    Feature.SCHEDULE,
    Feature.INITIAL,
    Feature.PERIODIC,
}


def is_single_queue(scenario: Scenario) -> bool:
    """Whether this is one class with Poisson arrivals, in one pool with no waiting room."""
    return len(scenario.classes) == len(scenario.pools) == 1 and features(scenario) <= _COVERED


def plain_arrays(run: Run, first: int, beyond: int, last_cell: int) -> tuple[Any, ...]:
    """The arguments with which both kernels start, for pieces `first` to `beyond` − 1.

    Numba compiles code for plain arrays several times faster than for tuples of them. The three
    arrays of the convolution end at `last_cell`, and are empty for exponential service.
    """
    grid, readings = run.grid, run.readings
    return (
        first,
        beyond,
        grid.widths,
        grid.cells,
        grid.closes,
        grid.reports,
        grid.epochs,
        grid.capacities.ravel(),
        grid.arrivals.ravel(),
        grid.kept.ravel(),
        grid.lingering.ravel(),
        *(part.ravel()[:last_cell] for part in run.memory),
        run.populations,
        readings.populations[:, :, 0],
        readings.pools[:, :, 0],
        readings.extra,
    )


@njit_inline
def begin_piece(
    queue: Any, width: float, previous: float, lasting: float, lingering: float
) -> float:
    """Set `survivors`, and return the factor that extrapolates an average to the piece's end.

    `previous` is the width of the piece before, and `lasting` is the mean number who came before
    this cell and outlast it.
    """
    lasting = max(lasting, 0.0)
    survivors = lasting + (queue.start - lasting) * lingering + queue.added * queue.kept
    queue.survivors = survivors if width > 0 else queue.mean
    return width / (width + previous) if width > 0 and previous > 0 else 0.0


@njit_inline
def finish_piece(
    queue: Any, width: float, extrapolation: float, time: int, readings: Array
) -> None:
    """Admit the `share` of a piece's arrivals, and record any reported `time` (Eqs. 9 and 18)."""
    admitted = queue.inflow * queue.share
    departed = max(queue.mean - queue.survivors + admitted * (1 - queue.kept), 0.0)
    queue.mean = queue.survivors + queue.kept * admitted
    queue.added += admitted
    queue.offered += queue.inflow
    queue.lost += queue.inflow - admitted
    if width > 0:
        rate = departed / width
        queue.end_rate = max(rate + extrapolation * (rate - queue.last_rate), 0.0)
        queue.last_rate = rate
    if time >= 0:
        row = np.uint64(time)
        readings[row, BLOCKING], readings[row, MEAN] = queue.blocking, queue.mean
        readings[row, DEPARTURES] = queue.end_rate
        readings[row, OFFERED], readings[row, LOST] = queue.offered, queue.lost
    queue.last_share = queue.share


@njit_inline
def close_cell(queue: Any, cell: int, kernel: Array, admitted: Array, history: Array) -> None:
    """Add the cell's admissions × the survival kernel to each later cell of the `history`."""
    added = queue.added
    if len(history):
        # Unsigned indices need no test for counting from the end, so the loop is vectorised.
        here = np.uint64(cell)
        admitted[here] = added
        for age in range(np.uint64(1), np.uint64(len(history) - cell)):
            history[here + age] += added * kernel[age]
    queue.start, queue.added = queue.mean, 0.0
