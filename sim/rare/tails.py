"""The servers K that a pool's customers would hold if it were unlimited, and draws given K ≥ k.

K is a sum of independent terms: a Poisson count for each class, then a count of 0 or 1 for each
initial customer, each times its size. `tails[i, k]` is the probability that the terms from i on
add up to at least k. Only positive numbers are added, so even the smallest keeps its digits.
"""

import math

import numpy as np

from ..._utils.jit import njit_noalloc
from ..._utils.typing import Array
from .network import Network

_NEGLIGIBLE = 1e-18
_LOG_UNDERFLOW = -800
"""A probability with a smaller logarithm is 0 as a float."""


@njit_noalloc
def _poisson(count: int, mean: float) -> float:
    return math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))


@njit_noalloc
def _fill_poisson(mean: float, last: int, masses: Array, upper: Array) -> None:
    """The probabilities of each count up to `last`, and of that count or more."""
    for count in range(last + 1):
        masses[count] = _poisson(count, mean)
    if last <= mean:
        total = 1.0
        for count in range(last):
            total -= masses[count]
    else:
        total, term, count = 0.0, masses[last], last
        while term > _NEGLIGIBLE * total:
            total, count = total + term, count + 1
            term *= mean / count
    upper[last] = total
    for count in range(last - 1, -1, -1):
        upper[count] = upper[count + 1] + masses[count]


@njit_noalloc
def fill_tails(
    network: Network, pool: int, least: int, loads: Array, present: Array, table: Array
) -> float:
    """Return P(K ≥ `least`). `table` gets the tails, then the masses and upper tails by class."""
    classes, terms, sizes = len(loads), len(loads) + len(present), network.sizes[pool]
    for k in range(least + 1):
        table[terms, k] = k == 0
    reach = 0  # The later terms never add up to more.
    for i in range(terms - 1, -1, -1):
        tail, later = table[i], table[i + 1]
        if i >= classes:
            size, p = sizes[network.initial[i - classes].kind], present[i - classes]
            for k in range(least + 1):
                tail[k] = p * later[max(k - size, 0)] + (1 - p) * later[k]
            reach += size
        elif sizes[i] == 0 or loads[i] == 0:
            for k in range(least + 1):
                tail[k] = later[k]
        else:
            size, masses, upper = sizes[i], table[terms + 1 + i], table[terms + 1 + classes + i]
            _fill_poisson(loads[i], (least + size - 1) // size, masses, upper)
            for k in range(least if i == 0 else 0, least + 1):
                enough = (k + size - 1) // size
                total = upper[enough]
                for count in range(max((k - reach) // size, 0), enough):
                    total += masses[count] * later[k - count * size]
                tail[k] = total
            reach = least
    return min(table[0, least], 1.0)


@njit_noalloc
def draw_count(
    table: Array, terms: int, i: int, size: int, mean: float, least: int, uniform: float
) -> int:
    """Class i's count by inversion, given that the terms from i on add up to at least `least`."""
    left, enough = uniform * table[i, least], (least + size - 1) // size
    for count in range(enough):
        left -= table[terms + 1 + i, count] * table[i + 1, least - count * size]
        if left < 0:
            return count
    count = enough
    while True:
        mass = _poisson(count, mean)
        left -= mass
        if left < 0 or (count > mean and mass <= _NEGLIGIBLE * table[i, least]):
            return count
        count += 1


def empty_tables(network: Network, pools: int, least: int) -> Array:
    """Working memory for `fill_tails`, for that many pools."""
    return np.zeros((pools, 3 * len(network.classes) + len(network.initial) + 1, least + 1))


def upper_tail(network: Network, pool: int, least: Array, loads: Array, present: Array) -> Array:
    """P(K ≥ `least`) for each row of the arguments."""
    tails, loads = np.zeros(len(least)), np.ascontiguousarray(loads)
    rows = np.flatnonzero(_log_chernoff_bound(network, pool, least, loads) > _LOG_UNDERFLOW)
    table = empty_tables(network, 1, int(least[rows].max(initial=0)))[0]
    for row in rows.tolist():
        tails[row] = fill_tails(network, pool, int(least[row]), loads[row], present[row], table)
    return tails


def _log_chernoff_bound(network: Network, pool: int, least: Array, loads: Array) -> Array:
    """The logarithm of an upper bound on P(K ≥ `least`), which takes no time for a vast pool.

    At worst the initial customers all stay, and the others, a Poisson number N with mean m, are
    all of the largest size. For n ≥ m, P(N ≥ n) ≤ exp(n − m) (m/n)ⁿ.
    """
    sizes = network.sizes[pool]
    mean = np.maximum(loads @ (sizes > 0), 1e-300)
    count = np.maximum((least - sizes[network.initial["kind"]].sum()) / max(sizes.max(), 1), mean)
    return count - mean + count * (np.log(mean) - np.log(count))
