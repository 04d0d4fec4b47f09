"""The significance level that confidence limits spend, read back from the limits themselves.

By definition, an exact limit is the probability at which the count that was seen lies on the edge
of a binomial tail of α/2. So twice that tail is the level α, however the limit was computed.
"""

import numpy as np
from scipy import stats


def level_of_lower(lower, events, trials):
    """Twice P(X ≥ events) at the lower limit."""
    return 2 * stats.binom.sf(np.rint(events) - 1, trials, lower)


def level_of_upper(upper, events, trials):
    """Twice P(X ≤ events) at the upper limit."""
    return 2 * stats.binom.cdf(np.rint(events), trials, upper)


def levels(curve, trials):
    """The level of each limit of a curve of proportions, except those that must be 0 or 1."""
    events = np.rint(curve.value * trials)
    lower = level_of_lower(curve.lower, events, trials)[events > 0]
    upper = level_of_upper(curve.upper, events, trials)[events < trials]
    return np.concatenate([lower, upper])


def exact_limits(events, trials, level):
    """Clopper and Pearson's limits, which SciPy finds by a search on the binomial tails."""
    return tuple(stats.binomtest(round(events), round(trials)).proportion_ci(1 - level))
