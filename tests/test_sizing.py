import numpy as np
import pytest

from lossq import analytic, experiments
from lossq import model as m

DAY = m.loss_queue(m.Sinusoid(6, 4, 12), m.Erlang(1.5, 2), 1, horizon=24, step=0.1)


def size(scenario, target, **options):
    return experiments.size(scenario, target, **{"replications": 300, "jobs": 1} | options)


def peak(scenario):
    result = analytic.solve(scenario, "exact")
    return max(result.blocking(name).max() for name in scenario.classes)


def test_the_answer_meets_the_target_and_one_fewer_does_not():
    sizing = size(DAY, 0.02, method="mdr")
    count = sizing.servers["servers"]
    assert peak(sizing.scenario) <= 0.02 < peak(DAY.with_servers({"servers": count - 1}))
    assert [c.design for c in sizing.candidates] == [
        (count,),
        (count - 1,),
        (analytic.servers_for(9, 0.02),),
    ]


def test_a_coarse_step_does_not_hide_the_peak():
    assert size(DAY.replace(step=12), 0.02).servers == size(DAY, 0.02).servers


def test_the_share_lost():
    count = size(DAY, 0.02, measure="lost").servers["servers"]
    shares = [
        analytic.solve(DAY.with_servers({"servers": n}), "exact").losses["customers"].share
        for n in (count, count - 1)
    ]
    assert shares[0] <= 0.02 < shares[1]


def test_the_steady_state_is_erlangs():
    sizing = size(m.loss_queue(50, m.Lognormal(2, 3), 1), 0.01, steady=True, replications=5)
    assert sizing.servers == {"servers": 117}


def test_no_shift_can_lose_a_server():
    schedule = size(DAY, 0.05, shifts=[0, 6]).servers["servers"]
    assert schedule.period == 12
    assert peak(DAY.with_servers({"servers": schedule})) <= 0.05
    for cut in np.eye(2):
        fewer = m.Steps(schedule.times, schedule.values - cut, 12)
        assert peak(DAY.with_servers({"servers": fewer})) > 0.05


def test_no_pool_of_a_network_can_lose_a_server():
    classes = {
        "a": m.CustomerClass(arrivals=3, service=m.Exponential(1), needs={"a": 1}, next={"b": 0.5}),
        "b": m.CustomerClass(service=m.Exponential(3), needs={"b": 1}),
    }
    network = m.Scenario(pools={"a": m.Pool(1), "b": m.Pool(1)}, classes=classes, horizon=20)
    sizing = size(network, 0.05)
    assert peak(sizing.scenario) <= 0.05
    for pool, count in sizing.servers.items():
        assert peak(sizing.scenario.with_servers({pool: count - 1})) > 0.05


def test_simulation_overrules_a_poor_method():
    sizing = size(DAY, 0.2, method="ssa", replications=20_000)
    assert "Simulation overruled ssa" in sizing.notes[0]
    assert sizing.servers == size(DAY, 0.2, method="exact").servers


def test_simulation_searches_where_no_method_applies():
    batches = DAY.classes["customers"].replace(batch=2, service=m.Lognormal(1, 1))
    sizing = size(DAY.replace(classes={"customers": batches}), 0.05, measure="lost")
    assert sizing.method == "simulation"
    assert sizing.candidates[0].simulated.value <= 0.05 < sizing.candidates[1].simulated.value


def test_a_closed_shift_stays_closed_and_matters_only_if_anybody_comes():
    closed = DAY.with_servers({"servers": m.Steps([0, 8], [5, 0], 12)})
    with pytest.raises(m.InputError, match="arrives while its pool is closed"):
        size(closed, 0.05)
    daytime = DAY.classes["customers"].replace(arrivals=m.Steps([0, 8], [4, 0], 12))
    assert (
        size(closed.replace(classes={"customers": daytime}), 0.05).servers["servers"].values[1] == 0
    )


def test_a_bottleneck_elsewhere_is_named():
    both = m.CustomerClass(arrivals=3, service=m.Exponential(1), needs={"beds": 1, "nurses": 1})
    scenario = m.Scenario(
        pools={"beds": m.Pool(9), "nurses": m.Pool(2)}, classes={"c": both}, horizon=9
    )
    with pytest.raises(m.InputError, match="also needs 'nurses'"):
        size(scenario, 0.05, pools=["beds"])


def test_an_unlimited_waiting_room_has_no_blocking_to_size_for():
    with pytest.raises(m.InputError, match="turns nobody away"):
        size(m.loss_queue(2, m.Exponential(1), 3, waiting=np.inf, horizon=5), 0.05)
