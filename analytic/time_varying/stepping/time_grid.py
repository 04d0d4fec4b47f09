"""The time steps, and the holding-time survival functions averaged over them.

The convolution m(t) = ∫ γ(u) Gᶜ(t − u) du needs steps of equal length h, called *cells*. A reported
time or a jump in a rate may fall inside a cell, and cuts it into *pieces*; the kernels advance
one piece at a time. At time 0 and at every jump there is also a piece of length zero, in which
the number of servers changes.

    cells     |     0     |     1     |     2     |
    pieces    ||    1     |  2  |  3  | 4 ||  6   |
              0                 ↑          ↑
                          reported time   jump (piece 5)
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...._utils.typing import Array
from ....model import ByArrival, CustomerClass, Distribution, Scenario, VaryingExponential
from .arrays import NONE, has_memory, holding_times

_MOMENT, _NEGLIGIBLE_HAZARD = 1e-6, 1e-4
"""In units of the mean service time, and of its reciprocal."""


class Grid(NamedTuple):
    """Arrays with a row for each piece; in two dimensions, a column for each population."""

    widths: Array
    """The piece's length in time."""
    cells: Array
    """The index of the cell in which the piece lies."""
    closes: Array
    """Whether the piece is the last of its cell."""
    reports: Array
    """The index of the reported time at the piece's end, or NONE."""
    epochs: Array
    """The number of jumps so far, which is the row of `capacities` in force."""
    capacities: Array
    """The servers in each pool, with a row for time 0 and one for each jump."""
    arrivals: Array
    """The expected number of external arrivals in the piece."""
    kept: Array
    """Of those admitted since the cell began, the share still there at the piece's end.

    With x the time since the cell began, it is the average of Gᶜ over (0, x). It has nothing
    to do with a class's `keep_free`.
    """
    lingering: Array
    """Of those present when the cell began who leave during it, the share still there at x.

    It is 1 − ∫₀ˣ Gᶜ / ∫₀ʰ Gᶜ, which is exact if they were admitted at a constant rate. For an
    exponential holding time it is e^(−μx), and applies to all those present when the cell began.
    """


class Memory(NamedTuple):
    """The convolution: a row for each population that `has_memory`, and a column for each cell."""

    kernel: Array
    """The share of a cell's admissions still there at the end of the j-th cell after it."""
    admitted: Array
    """The mean number admitted in the cell."""
    history: Array
    """The mean number who were present before the cell began, and still are at its end."""


def first_step(scenario: Scenario, breaks: Array) -> float:
    """The cell length to start from.

    It is short beside the horizon, the mean holding times and the periods of the rates, and it
    divides the reporting step. If that takes few more cells, it also divides the jump times
    (`breaks`) and any deterministic holding time, so that kinks in the curves fall on the grid.
    """
    end, spacing = scenario.end, scenario.spacing
    fixed = {holding for holding in holding_times(scenario) if isinstance(holding, Distribution)}
    fixed |= {stay for customers in scenario.classes.values() for stay in customers.stays}
    scales = [end / 100, *(max(holding.mean / 8, end / 4000) for holding in fixed)]
    scales += [rate.period / 48 for rate in scenario.varying.values() if rate.period]
    least = math.ceil(spacing / max(min(scales), end / 1e6) - 1e-9)  # Cells per reporting step.
    atoms = [holding.mean for holding in fixed if holding.scv == 0]
    kinks = np.append(breaks[:200], atoms) / spacing
    # Of the numbers of cells that can be afforded, take the first that suits, or else the least.
    counts = np.arange(least, 3 * least + (10 if end / spacing < 5000 else 0) + 1)[:200]
    places = np.outer(counts, kinks)
    aligned = (np.abs(places - np.rint(places)) < 1e-7).all(axis=1)
    return spacing / counts[np.argmax(aligned)]


def _snapped(positions: Array) -> Array:
    """Positions in units of cells, with those within rounding of a whole number put on it."""
    nearest = np.rint(positions)
    return np.where(np.abs(positions - nearest) < 1e-6, nearest, np.round(positions, 7))


def capacities_at(scenario: Scenario, times: Array) -> Array:
    """The servers at each time, a column for each pool."""
    servers = np.empty((len(times), len(scenario.pools)), np.int64)
    for p, pool in enumerate(scenario.pools.values()):
        count = pool.servers
        servers[:, p] = count if isinstance(count, int) else count.pieces(scenario.end)(times)
    return servers


def bands_at(service: ByArrival, times: Array) -> Array:
    """The position in `service.values` of the distribution for those who arrive at each time."""
    return service.index(times).astype(np.int64)


def _divided(places: Array, parts: int) -> Array:
    """Add points that cut each gap shorter than `parts` cells into `parts` equal pieces.

    `places` are times measured in cells. A gap of negligible length is not cut.
    """
    places = np.unique(places)
    gaps = np.diff(places)
    short = (gaps < parts) & (gaps > 1e-5 * parts)
    cuts = places[:-1][short, None] + np.outer(gaps[short], np.arange(1, parts) / parts)
    return np.append(places, _snapped(cuts))


def make_grid(
    scenario: Scenario, breaks: Array, step: float, count: int, parts: int = 1
) -> tuple[Grid, Memory]:
    """The pieces up to the `count`-th reported time, for cells of length `step`.

    Between one reported time or jump and the next there are at least `parts` pieces, unless the
    two all but coincide.
    """
    # Until the end of this function, times are measured in cells.
    places = _snapped(np.append(scenario.times[:count], breaks) / step)
    reported, jumps = places[:count], np.append(0, places[count:])
    jumps = jumps[jumps <= reported[-1]]
    breaks = np.append(0, breaks)[: len(jumps)]
    places = _divided(places[places <= reported[-1]], parts) if parts > 1 else places
    # Cells are cut at the places inside them, and end at the whole numbers, or `nodes`.
    inside = np.unique(places[(places != np.floor(places)) & (places <= reported[-1])])
    nodes = np.arange(1.0, math.floor(reported[-1]) + 1)
    # Time 0 and each jump are listed twice, which makes the pieces of length zero.
    edges = np.sort(np.concatenate([[0], jumps, inside, nodes]), kind="stable")
    ends, widths, cells = edges[1:], edges[1:] - edges[:-1], edges[:-1].astype(np.int64)
    elapsed = ends - cells  # How much of its cell has passed at the end of each piece.

    reports, epochs = np.full(len(ends), NONE), np.cumsum(widths == 0) - 1
    reports[np.searchsorted(ends, reported, side="right") - 1] = np.arange(count)
    capacities = capacities_at(scenario, breaks)

    held, classes = holding_times(scenario), list(scenario.classes.values())
    arrivals, kept, lingering = (np.zeros((len(ends), len(held))) for _ in range(3))
    for k, customers in enumerate(classes):
        if (level := customers.rate.level) is not None:
            arrivals[:, k] = level * step * widths
        else:
            arrivals[:, k] = customers.rate.areas(edges * step, scenario.end)
    memory, kernels = _memory(scenario, step, int(cells[-1]) + 1)
    for k, holding in enumerate(held):
        if isinstance(holding, ByArrival):
            bands = bands_at(holding, breaks)[epochs]
            kept[:, k], lingering[:, k] = _survival_by_band(holding, bands, step, cells, elapsed)
        elif holding in kernels and not len(inside):  # Every piece with any length is a whole cell.
            kept[:, k] = kernels[holding][0]
        else:
            kept[:, k], lingering[:, k] = _survival_within_cell(
                holding, scenario.end, step, cells, elapsed
            )
    grid = Grid(
        widths * step, cells, elapsed == 1, reports, epochs, capacities, arrivals, kept, lingering
    )
    return grid, memory


def _survival_within_cell(
    holding: Distribution | VaryingExponential,
    horizon: float,
    step: float,
    cells: Array,
    elapsed: Array,
) -> tuple[Array, Array]:
    """`Grid.kept` and `Grid.lingering`, in forms that are exact for a constant admission rate."""
    if isinstance(holding, VaryingExponential):
        area = holding.rate.pieces(horizon).integral
        lapse = np.maximum(area((cells + elapsed) * step) - area(cells * step), 1e-300)
        return -np.expm1(-lapse) / lapse, np.exp(-lapse)
    return _survival_of(holding, step, elapsed, convolved=has_memory(holding))


def _survival_by_band(
    service: ByArrival, bands: Array, step: float, cells: Array, elapsed: Array
) -> tuple[Array, Array]:
    """`Grid.kept` and `Grid.lingering` when service depends on the time of arrival.

    Each piece takes the distribution of its band (see `service_bands`). In a cell where the band
    changes, the departures of earlier customers are spread evenly over the cell.
    """
    kept, lingering = np.empty(len(elapsed)), np.empty(len(elapsed))
    for band in np.unique(bands):
        own = bands == band
        kept[own], lingering[own] = _survival_of(service.values[band], step, elapsed[own], True)
    shared = np.isin(cells, cells[1:][(np.diff(bands) != 0) & (np.diff(cells) == 0)])
    return kept, np.where(shared, 1 - elapsed, lingering)


def _survival_of(
    holding: Distribution, step: float, elapsed: Array, convolved: bool
) -> tuple[Array, Array]:
    """`Grid.kept` and `Grid.lingering` for one distribution, exponential unless `convolved`."""
    partial = np.flatnonzero(elapsed < 1)
    spans = np.append(np.maximum(elapsed[partial], 1e-12), 1) * step
    if not convolved:
        kept, lingering = (
            -np.expm1(-spans / holding.mean) * holding.mean / spans,
            np.exp(-spans / holding.mean),
        )
    else:
        kept = _mean_survival(holding, np.zeros(1), spans)
        lingering = np.maximum(1 - kept * spans / (kept[-1] * step), 0)
    index = np.full(len(elapsed), len(partial))
    index[partial] = np.arange(len(partial))
    return kept[index], lingering[index]


def _mean_survival(holding: Distribution, starts: Array, ends: Array) -> Array:
    """The average of P(S > x) over each interval, clipped to its values at the interval's ends.

    The clipping limits the rounding error, which is large when the interval is short beside E[S].
    """
    edges, count = np.append(starts, ends), len(starts)
    excess, survival = holding.excess(edges), holding.sf(edges)
    mean = (excess[:count] - excess[count:]) / (ends - starts)
    return np.minimum(np.maximum(mean, survival[count:]), survival[:count])


def _memory(scenario: Scenario, step: float, cells: int) -> tuple[Memory, dict[Any, Array]]:
    """The convolution's arrays at time 0, and the kernel of each distinct holding time."""
    held, classes = holding_times(scenario), list(scenario.classes.values())
    rows = [(k, s) for k, s in enumerate(held) if has_memory(s)]
    memory = Memory(*(np.zeros((len(rows), cells)) for _ in range(3)))
    fixed = {holding for _, holding in rows if isinstance(holding, Distribution)}
    kernels: dict[Any, Array] = {one: survival_kernel(one, step, cells) for one in fixed}
    for row, (k, holding) in enumerate(rows):
        memory.kernel[row] = kernels.get(holding, 0)  # `service_bands` fills in the others.
        if k < len(classes) and classes[k].initial:
            memory.history[row] = _initial_survivors(classes[k], np.arange(1, cells + 1) * step)
    return memory, kernels


def survival_kernel(holding: Distribution, step: float, cells: int) -> Array:
    """The survival function averaged over each cell, which suits atoms and unbounded densities.

    With h = `step`, entry j is (E[(S − jh)⁺] − E[(S − (j + 1)h)⁺]) / h. The entries are computed in
    batches, and once they are negligible the rest are left at 0.
    """
    kernel, done = np.zeros(cells), 0
    while done < cells:
        edges = np.arange(done, min(2 * done + 8192, done + 2**18, cells) + 1) * step
        if holding.mean > 1e7 * step:
            part = _mean_survival(holding, edges[:-1], edges[1:])
        else:
            part = np.maximum(-np.diff(holding.excess(edges)) / step, 0)
        kernel[done : done + len(part)] = part
        done = done + len(part) if part[-1] > 1e-17 * kernel[0] else cells
    return kernel


def _initial_survivors(customers: CustomerClass, times: Array) -> Array:
    """The expected number of the initial customers who are still in service at each time t.

    One of age a remains with probability Gᶜ(a + t) / Gᶜ(a). If no ages are given, the residual
    service time has the stationary-excess distribution, and the probability is E[(S − t)⁺] / E[S].
    """
    service = customers.service
    assert not isinstance(service, VaryingExponential)  # It has no memory, so no convolution.
    if not customers.ages:
        holding = stay_from(service, 0)
        return customers.initial * np.maximum(holding.excess(times), 0) / holding.mean
    total = np.zeros_like(times)
    for age, count in zip(*np.unique(customers.ages, return_counts=True), strict=True):
        holding = stay_from(service, -age)
        total += count * holding.sf((age + times) * (1 + 1e-13)) / holding.sf(age)
    return total


def initial_departure_rate(customers: CustomerClass, horizon: float) -> float:
    """The rate at which the initial customers leave at time 0."""
    service = customers.service
    if isinstance(service, VaryingExponential):
        return customers.initial * float(service.rate.pieces(horizon)(0.0))
    if not customers.ages:  # The stationary-excess density at 0 is P(S > 0) / E[S].
        stay = stay_from(service, 0)
        return customers.initial * float(stay.sf(0.0)) / stay.mean
    ages, counts = np.unique(customers.ages, return_counts=True)
    rates = [hazard_rate(stay_from(service, -age), age) for age in ages.tolist()]
    return float(counts @ rates)


def stay_from(service: Distribution | ByArrival, time: float) -> Distribution:
    """The service distribution of someone who arrives at that time."""
    return service.at(time) if isinstance(service, ByArrival) else service


def hazard_rate(stay: Distribution, age: float) -> float:
    """The rate at which a service of that age ends, from the share that ends in the next moment.

    A rate that only the moment's length keeps above zero, as for a new Erlang service, is zero.
    """
    moment = _MOMENT * stay.mean
    share = 1 - float(stay.sf(age + moment)) / float(stay.sf(age))
    return share / moment if share > _NEGLIGIBLE_HAZARD * _MOMENT else 0.0
