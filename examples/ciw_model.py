"""A Ciw model of a ward with one kind of patient and no waiting room.

It needs Ciw 3.2.6 or later: pip install "ciw>=3.2.6"

lossq validate clinic.toml --model ciw_model.py:run
"""

import math
import random
from typing import Any

import ciw
import numpy as np


class PoissonArrivals(ciw.dists.Distribution):
    """The gaps of a Poisson process whose rate changes in steps, by thinning.

    Ciw's own PoissonIntervals does the same, but Ciw 3.2 cannot copy it under Python 3.14.
    """

    def __init__(self, rate: Any, horizon: float) -> None:
        self.rate = rate
        self.horizon = horizon

    def sample(self, t: float = 0.0, ind: Any = None) -> float:
        """The time from t until the next arrival."""
        highest = max(self.rate.values)
        candidate = t + random.expovariate(highest)
        while candidate <= self.horizon and random.random() * highest >= self.rate(candidate):
            candidate += random.expovariate(highest)
        return candidate - t


def network(scenario: Any) -> Any:
    """The ward, for a rate that changes in steps and a log-normal stay."""
    (pool,), (patients,) = scenario.pools.values(), scenario.classes.values()
    stay = patients.service
    # Ciw takes the mean and the deviation of the logarithm, not those of the stay.
    sigma = math.sqrt(math.log(1 + stay.scv))
    return ciw.create_network(
        arrival_distributions=[PoissonArrivals(patients.arrivals, scenario.horizon)],
        service_distributions=[ciw.dists.Lognormal(math.log(stay.mean) - sigma**2 / 2, sigma)],
        number_of_servers=[pool.servers],
        queue_capacities=[0],
    )


def run(scenario: Any, rng: np.random.Generator) -> Any:
    """One replication's records, with those of the patients who are still in a bed."""
    ciw.seed(int(rng.integers(2**63)))  # This seeds the module `random` too.
    simulation = ciw.Simulation(network(scenario))
    simulation.simulate_until_max_time(scenario.horizon)
    return simulation.get_all_records(include_incomplete=True)
