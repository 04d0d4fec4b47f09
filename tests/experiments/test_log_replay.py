"""What a replay measures of a log's customers, and how it rounds their times."""

import numpy as np
import pytest
from pytest import approx

from lossq.experiments.fitting.replay import Customers
from lossq.experiments.fitting.time_zones import Clock


@pytest.fixture
def customers():
    """Times are whole numbers, so there are ties, and stays of no length."""
    rng = np.random.default_rng(1)
    arrival = rng.integers(0, 100, 300).astype(float)
    return Customers.of(arrival, arrival + rng.integers(0, 5, 300), rng.integers(1, 3, 300))


def test_the_busy_time_adds_up_each_customers_stay_so_far(customers):
    times = np.array([10, 10.5, 47, 200])
    stayed = np.clip(times[:, None], customers.arrival, customers.departure) - customers.arrival
    assert np.diff(customers.busy_time(times)) == approx(np.diff(stayed @ customers.need))


@pytest.mark.parametrize(("both", "departure"), [(True, 180), (False, 175)])
def test_a_log_rounds_arrivals_down_and_keeps_the_stay_unless_it_rounds_both(both, departure):
    customer = Customers.of(np.array([70.0]), np.array([185.0]), np.ones(1))
    logged = customer.rounded(Clock(), 60, both)
    assert (logged.arrival[0], logged.departure[0]) == (60, departure)
