"""Day-to-day variation in demand: a gamma factor on each day's rate, so a negative binomial count.

Only busy days cause blocking, whereas holidays and outages add variance on the quiet side. So the
likelihood may be censored: of a day at or under its expected count, it then uses only that fact.
That resists holidays, but has less power than the full likelihood.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._utils.typing import Array
from .held_out import ALPHA, Evidence, folds
from .observations import Demand
from .rate_profiles import day_of

_CANDIDATES = np.append(0, np.geomspace(1e-4, 4, 240))  # For the factor's SCV.
_LATEST_DAYS = 182  # Are used, or all the planned ones if they are more.
_MATERIAL = 0.2  # The least excess of the daily ratio of variance to mean over 1.


def fit_busyness(
    demands: Sequence[Demand], planned: Array | None, tests: int, censored: bool
) -> tuple[dict[str, float], dict[str, Evidence]]:
    """The SCV of the daily factor for the classes of one pool that need one, and the evidence.

    The model draws each class's factor independently. Classes that are busy on the same days vary
    more in total than that gives, so the shortfall is added to them all.

    Parameters
    ----------
    planned
        The numbers of the days whose level is planned for; None for all.
    tests
        The number of classes in all pools, among which the significance level is shared.
    censored
        Whether quiet days are censored.
    """
    tested = [demand for demand in demands if demand.checks and demand.tally]
    scvs, evidence = {}, {}
    for demand in tested:
        if found := _estimate([demand], planned, tests, censored):
            scvs[demand.group.name], evidence[demand.group.name] = found
    if len(tested) > 1 and (found := _estimate(tested, planned, tests, censored)) and found[0]:
        means = np.array([demand.profile.mean for demand in tested])
        own = np.array([scvs.get(demand.group.name, 0) for demand in tested])
        shortfall = (found[0] * means.sum() ** 2 - own @ means**2) / (means @ means)
        if shortfall > 0:
            for demand, scv in zip(tested, own + shortfall, strict=True):
                scvs[demand.group.name], evidence[demand.group.name] = scv, found[1]
    return {name: float(f"{scv:.3g}") for name, scv in scvs.items() if scv}, evidence


def _estimate(
    demands: Sequence[Demand], planned: Array | None, tests: int, censored: bool
) -> tuple[float, Evidence] | None:
    """The SCV for these classes' total, or 0 if it does not help; None with too few days."""
    days, counts, expected, error = _daily(demands, planned)
    if len(days) < 10 or (split := folds(days)) is None:
        return None
    fold, held_out = split
    # The expected count is an estimate, and its error widens even a Poisson count's distribution.
    scv = np.outer(1 + error, _CANDIDATES) + (error / expected)[:, None]
    scores = _log_likelihood(counts[:, None], expected[:, None], np.maximum(scv, 1e-7), censored)
    total = scores.sum(axis=0)
    by_fold = [scores[fold == number].sum(axis=0) for number in np.unique(fold)]
    gain = float(sum(own[(total - own).argmax()] - own[0] for own in by_fold))
    best = float(_CANDIDATES[total.argmax()])
    # If no day is above its expected count, a censored likelihood rises with the SCV for ever.
    some_busy_day = (counts > expected * (1 + 1e-9)).any()
    material = some_busy_day and best * (expected @ expected) / expected.sum() > _MATERIAL
    # Held-out weeks need only agree with a test that has already rejected Poisson counts.
    rejected = any(c.overdispersed and c.p < ALPHA / tests for d in demands for c in d.checks)
    helps = bool(material and gain > (0 if rejected else math.log(tests / ALPHA)))
    return best * helps, Evidence(held_out, gain, helps)


def _daily(demands: Sequence[Demand], planned: Array | None) -> tuple[Array, Array, Array, Array]:
    """The days, their counts, and what the other days lead one to expect of each.

    The last part is the variance of that expectation, as a share of the count's own.
    """
    parts = [
        (day_of(tally.wall), tally.arrivals, d.profile.expected(tally), d.profile.shares(tally))
        for d in demands
        if (tally := d.tally)
    ]
    day, arrivals, due, shares = map(np.concatenate, zip(*parts, strict=True))
    days, index = np.unique(day, return_inverse=True)
    counts, fitted, own = (np.bincount(index, x) for x in (arrivals, due, due * shares))
    leverage = np.minimum(own / np.maximum(fitted, 1e-9), 0.99)
    expected = (fitted - leverage * counts) / (1 - leverage)
    kept = (expected > 1e-3) & (leverage < 0.55)
    if planned is not None:
        first = min(planned[0], planned[-1] - _LATEST_DAYS)
        kept &= (days >= first) & (days <= planned[-1])
    return days[kept], counts[kept], expected[kept], (leverage / (1 - leverage))[kept]


def _log_likelihood(count: Array, mean: Array, scv: Array, censored: bool) -> Array:
    """Of a negative binomial count that may be censored from below at its mean."""
    shape, odds = 1 / scv, mean * scv
    exact = -special.betaln(shape, count + 1) - np.log(shape + count)
    exact += count * np.log(odds) - (count + shape) * np.log1p(odds)
    if not censored:
        return exact
    at_most = special.betainc(shape, np.floor(mean) + 1, 1 / (1 + odds))
    return np.where(count > mean, exact, np.log(at_most))
