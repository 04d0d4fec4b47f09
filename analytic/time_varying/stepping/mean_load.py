"""The exact equations for the mean number in service and the departures, a piece of time at a time.

Equation numbers are those of Izady and Worthington (2011). With admission rate γ and survival
function Gᶜ, the mean is m(t) = ∫ γ(u) Gᶜ(t − u) du (Eqs. 9, 27 and 35). For one piece this is

    mean at the end = survivors + kept × admitted,
    departed = mean at the start + admitted − mean at the end        (Eq. 18),

where `survivors` were admitted before the piece, and `kept` is the average of Gᶜ over the ages of
those admitted in it. Departures become other populations' arrivals by Eq. 36.

The convolution is known only at the ends of cells. Within a cell, there are three kinds of
survivor:

    survivors = lasting + (start − lasting) × lingering + added × kept.

Of the `start` customers present when the cell began, `lasting` will outlast it. The rest leave
during it, and the share `lingering` of them has not left yet. Those `added` were admitted in its
earlier pieces. For exponential service `lasting` is taken as 0 and `lingering` as e^(−μx), x being
the time since the cell began, so no convolution is needed.

A kernel calls `begin_piece`, then alternates `solve_traffic_equations` with its own closure, which
sets each population's `share` of arrivals admitted, 1 − β, and then calls `finish_piece`.
"""

from typing import NamedTuple

import numpy as np
import scipy  # It imports `scipy.fft` on first use, and exponential service does not use it.

from ...._utils.jit import njit_inline, record_dtype
from ...._utils.typing import Array
from ....model import Scenario
from .arrays import NONE, System
from .time_grid import Grid, Memory, initial_departure_rate

POPULATION = record_dtype(
    "",
    # The mean number at the start of the piece; the same at the start of the cell; and the
    # admissions since the start of the cell.
    "mean start added "
    # At the end of the piece, the mean will be `survivors` + `kept` × admissions.
    "survivors kept "
    # Mean numbers in this piece, and the `share` of `inflow` that is admitted. `inner` customers
    # move on from another class in the same servers (see `System.routes`), apart from `inflow`.
    "inflow inner admitted departed share inner_share "
    # `last_`: the previous piece's admitted share, departure rate and fraction on inner routes.
    # `blocking` is at the end of this piece. `offered` (arrivals other than retries) and `lost`
    # (blocked customers who do not retry) are totals since time 0.
    "last_share last_rate last_mix blocking offered lost "
    # The departure rate at the end of the piece. A piece of length zero leaves it as it was.
    "end_rate",
)
BLOCKING, MEAN, DEPARTURES, OFFERED, LOST = range(5)
FULL, BUSY = range(2)


class Readings(NamedTuple):
    """What is known at each reported time, which is the first axis."""

    populations: Array
    """[time, BLOCKING … LOST, population]"""
    pools: Array
    """[time, FULL or BUSY, pool]"""
    extra: Array
    """From FPA and MOL, each group's blocking; from MDR, the distributions if asked for."""


class Run(NamedTuple):
    """One pass through time: what a kernel reads, the state that it advances, and its output."""

    system: System
    grid: Grid
    memory: Memory
    populations: Array
    readings: Readings


@njit_inline
def admission(system: System, admits: Array, k: int, without: int) -> float:
    """The probability that all of population k's pools have room: the product of their 1 − β.

    `admits` holds 1 − β for each group, and the pools are taken as independent. The group `without`
    is left out, unless it is NONE.
    """
    probability = 1.0
    for link in range(system.populations[k].link, system.populations[k].link_end):
        if system.links[link] != without:
            probability *= admits[system.links[link]]
    return probability


@njit_inline
def begin_piece(run: Run, n: int) -> None:
    """Set `survivors`: the mean number admitted before piece n who are still there at its end."""
    system, grid, memory, populations, _ = run
    for k in range(len(populations)):
        population, row = populations[k], system.populations[k].memory
        lasting = 0.0 if row == NONE else max(memory.history[row, grid.cells[n]], 0.0)
        population.kept = grid.kept[n, k]
        earlier = lasting + (population.start - lasting) * grid.lingering[n, k]
        survivors = earlier + population.added * population.kept
        population.survivors = survivors if grid.widths[n] else population.mean


@njit_inline
def solve_traffic_equations(system: System, arrivals: Array, populations: Array) -> bool:
    """Set each population's arrivals, admissions and departures in a piece (Eq. 36).

        inflow = external arrivals + Σ routing probability × departed + retries,
        admitted = inflow × share + inner × inner_share,
        departed = mean at the start − survivors + admitted × (1 − kept).

    Customers on inner routes count in `inner` instead of `inflow`. An orbit's inflow is its class's
    blocked customers × the retry probability. Some customers arrive and depart within the piece, so
    the equations are solved by Gauss–Seidel iteration. Returns False if that does not converge.
    """
    for _ in range(100_000):
        change = total = 0.0
        for k in range(len(populations)):
            population, kind = populations[k], system.populations[k]
            inflow, inner = arrivals[k], 0.0
            for route in system.routes[kind.route : kind.route_end]:
                moving = route.probability * populations[route.source].departed
                inflow += 0.0 if route.inner else moving
                inner += moving if route.inner else 0.0
            if kind.orbit != NONE:
                inflow += populations[kind.orbit].departed
            if kind.owner != NONE:
                owner = populations[kind.owner]
                blocked = owner.inflow + owner.inner - owner.admitted
                inflow = system.populations[kind.owner].retry * blocked
            population.inflow, population.inner = inflow, inner
            population.admitted = inflow * population.share + inner * population.inner_share
            departed = max(
                population.mean
                - population.survivors
                + population.admitted * (1 - population.kept),
                0.0,
            )
            change += abs(departed - population.departed)
            total += departed + population.inflow
            population.departed = departed
        if not system.coupled or change <= 1e-11 * total:
            return True
    return False


@njit_inline
def extrapolation(grid: Grid, n: int) -> float:
    """The factor that extrapolates a piece's average to the end of the piece.

    If a quantity averages a over piece n − 1 and b over piece n, it ends at about
    b + factor × (b − a). The factor is 0 just after a jump, where a says nothing.
    """
    known = grid.widths[n] > 0 and grid.widths[n - 1] > 0
    return grid.widths[n] / (grid.widths[n] + grid.widths[n - 1]) if known else 0.0


@njit_inline
def finish_piece(run: Run, n: int, last: int) -> None:
    """Advance the means and running totals to the end of piece n, and record any reported time.

    At the end of a cell, its admissions are added to the convolution for cells before `last`.
    `convolve_history` adds them to the later ones.
    """
    system, grid, memory, populations, readings = run
    cell, width, time = grid.cells[n], grid.widths[n], grid.reports[n]
    for k in range(len(populations)):
        population, kind = populations[k], system.populations[k]
        population.mean = population.survivors + population.kept * population.admitted
        population.added += population.admitted
        population.offered += population.inflow + population.inner
        if kind.orbit != NONE:
            population.offered -= populations[kind.orbit].departed
        population.lost += (population.inflow + population.inner - population.admitted) * (
            1 - kind.retry
        )
        if width:
            rate = population.departed / width
            rise = extrapolation(grid, n) * (rate - population.last_rate)
            population.end_rate = max(rate + rise, 0.0)
            population.last_rate = rate
        if time != NONE:
            reading = readings.populations[time]
            reading[BLOCKING, k], reading[MEAN, k] = population.blocking, population.mean
            reading[DEPARTURES, k] = population.end_rate
            reading[OFFERED, k], reading[LOST, k] = population.offered, population.lost
        population.last_share = population.share
        if grid.closes[n]:
            if kind.memory != NONE:
                _add_to_history(memory, kind.memory, cell, last, population.added)
            population.start, population.added = population.mean, 0.0


@njit_inline
def _add_to_history(memory: Memory, row: int, cell: int, last: int, admitted: float) -> None:
    """Add a cell's admissions × the survival kernel to each later cell before `last`."""
    memory.admitted[row, cell] = admitted
    ahead, kernel = memory.history[row, cell + 1 : last], memory.kernel[row, 1:]
    for j in range(len(ahead)):
        ahead[j] += admitted * kernel[j]


def convolve_history(memory: Memory, done: int, block: int, spectra: dict[int, Array]) -> None:
    """Add to `memory.history` the survivors of admissions before cell `done`, the end of a block.

    `spectra` keeps the kernel's transforms from one call to the next.

    Each call convolves the last block × 2ᵏ cells into as many cells ahead, by FFT, where 2ᵏ is the
    largest power of two dividing the number of blocks done. Every pair of cells in different blocks
    is then covered once, in O(N log² N) operations for N cells.
    """
    size = block * ((done // block) & -(done // block))
    ahead = memory.history[:, done : done + size]
    if ahead.size:
        if size not in spectra:
            spectra[size] = scipy.fft.rfft(memory.kernel[:, : 2 * size], 2 * size)
        product = scipy.fft.rfft(memory.admitted[:, done - size : done], 2 * size) * spectra[size]
        ahead += scipy.fft.irfft(product)[:, size : size + ahead.shape[1]]


def empty_state(count: int) -> Array:
    """So many populations with nobody in them, and nobody blocked."""
    populations = np.zeros(count, POPULATION)
    populations["share"] = populations["last_share"] = populations["inner_share"] = 1
    return populations


def initial_state(scenario: Scenario, count: int) -> Array:
    """The `count` populations at time 0: the classes, and then the orbits, which start empty."""
    populations = empty_state(count)
    for k, customers in enumerate(scenario.classes.values()):
        if customers.initial:
            populations["mean"][k] = populations["start"][k] = customers.initial
            populations["end_rate"][k] = initial_departure_rate(customers, scenario.end)
    return populations
