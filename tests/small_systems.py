"""Systems small enough to solve and simulate in a moment, for the tests of what lossq says."""

import numpy as np
import pandas
from logbook import dated

from lossq import analytic, model

ONE = model.Exponential(1)
IN_A = {"needs": {"a": 1}}
IN_B = {"needs": {"b": 1}}


def system(pools, start="given", horizon=8, **classes):
    """By default the class x, with Poisson arrivals at rate 2 and stays of an hour on average."""
    pools = pools if isinstance(pools, dict) else {"beds": pools}
    classes = {
        name: model.CustomerClass(**{"arrivals": 2, "service": ONE} | given)
        for name, given in (classes or {"x": {}}).items()
    }
    return model.Scenario(pools=pools, classes=classes, horizon=horizon, step=0.5, start=start)


WARD = system(3)
TWO_CLASSES = system(3, x={}, y={})
ENDLESS = WARD.replace(horizon=None, step=None)
TANDEM = system(
    {"a": 3, "b": 2},
    x=IN_A | {"service": model.Deterministic(2), "next": {"y": 1}},
    y=IN_B | {"arrivals": 0},
)
"""Fixed stays upstream make the simulated blocking of y an average over a window."""


def poisson_log(daily_means, stay=1, seed=0):
    """Poisson arrivals with a mean for each day, and exponential stays of so many hours."""
    rng = np.random.default_rng(seed)
    days = np.repeat(np.arange(len(daily_means)), rng.poisson(daily_means))
    arrivals = np.sort(24 * (days + rng.random(len(days))))
    departures = arrivals + rng.exponential(stay, len(days))
    events = pandas.DataFrame({"arrival": arrivals, "departure": departures, "outcome": "served"})
    return dated(events)


def register(function):
    """Register a function as the method "mine" until the test ends, and return that name."""
    analytic.register("mine", function)
    return "mine"


def exhibit(found, name):
    """The chart or table of that name in an outcome's report."""
    return next(one for one in found.report().exhibits if one.name == name)


def paragraphs(found):
    """All the prose of an outcome's report, apart from its verdict and captions."""
    return " ".join(words for section in found.report().sections for words in section.paragraphs)
