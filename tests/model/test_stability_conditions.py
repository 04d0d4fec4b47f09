"""A queue with unlimited waiting has a steady state only if its load is below its capacity.

The load is the arrival rate × the mean batch × the servers needed × the mean service time.
"""

import math

import pytest
from pytest import approx

from lossq import model
from lossq.model.stability import external_rates, require_stable

STAY = model.Exponential(2)
QUEUE = model.Pool(6, waiting=math.inf)
FOR_EVER = model.Retry(probability=1, delay=model.Exponential(1))


def one_class(rate, pool=QUEUE, **traits):
    customers = model.CustomerClass(arrivals=rate, service=STAY, **traits)
    return model.Scenario(pools={"desks": pool}, classes={"callers": customers})


def in_batches_of_three(rate):
    return one_class(rate, batch=model.Deterministic(3))


def in_batches_of_one_to_four(rate):
    return one_class(rate, batch=model.Empirical([1, 1, 4, 4]))


def by_renewal_in_pairs(rate):
    return one_class(model.Renewal(model.Erlang(1 / rate, 2)), batch=model.Deterministic(2))


def at_a_varying_rate(rate):
    return one_class(model.Sinusoid(rate, rate / 2, 24))


def with_a_quarter_fed_back(rate):
    return one_class(rate, next={"callers": 0.25})


def retrying_for_ever(rate):
    return one_class(rate, model.Pool(6), retry=FOR_EVER)


def needing_four_of_ten_servers(rate):
    return one_class(rate, model.Pool(10), retry=FOR_EVER, needs={"desks": 4})


def keeping_two_servers_free(rate):
    return one_class(rate, model.Pool(6), retry=FOR_EVER, keep_free=2)


def overflowing_in_pairs(rate):
    """Two beds serve at most one customer in unit time, and half of the rest go on to queue."""
    first = model.CustomerClass(
        arrivals=rate,
        service=STAY,
        batch=model.Deterministic(2),
        needs={"beds": 1},
        overflow={"second": 0.5},
    )
    second = model.CustomerClass(service=STAY, needs={"desks": 1})
    pools = {"beds": model.Pool(2), "desks": QUEUE}
    return model.Scenario(pools=pools, classes={"first": first, "second": second})


@pytest.mark.parametrize(
    ("system", "critical"),
    [
        (one_class, 3),
        (in_batches_of_three, 1),
        (in_batches_of_one_to_four, 3 / 2.5),
        (by_renewal_in_pairs, 1.5),
        (at_a_varying_rate, 3),
        (with_a_quarter_fed_back, 3 * 0.75),
        (retrying_for_ever, 3),
        (needing_four_of_ten_servers, 1),
        (keeping_two_servers_free, 2),
        (overflowing_in_pairs, 3.5),
    ],
)
def test_a_system_is_unstable_from_the_rate_that_saturates_its_servers(system, critical):
    require_stable(system(0.99 * critical))
    with pytest.raises(model.UnstableError):
        require_stable(system(critical))


def test_the_rate_from_outside_counts_customers_and_not_batches():
    assert external_rates(in_batches_of_one_to_four(2)) == approx([5])
