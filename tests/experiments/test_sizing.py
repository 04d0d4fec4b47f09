import numpy as np
import pytest
from matplotlib.figure import Figure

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


@pytest.mark.parametrize("method", ["exact", "mdr", "simulation"])
def test_a_brief_burst_is_sized_for_and_simulated(method):
    burst = m.Steps([0, 30.11, 30.21], [0.1, 60, 0.1])
    queue = m.loss_queue(burst, m.Exponential(0.2), 1, horizon=100)
    sizing = size(queue, 0.1, method=method, replications=2000)
    answer, fewer = sizing.candidates[:2]
    true = [peak(queue.with_servers(c.design[0]).replace(step=0.01)) for c in (answer, fewer)]
    assert true[0] <= 0.1 < true[1]
    assert answer.simulated.lower <= true[0] <= answer.simulated.upper
    assert answer.simulated.lower > true[0] / 2


def test_a_system_that_is_still_filling_gets_the_long_run_answer_too():
    sizing = size(m.loss_queue(1, m.Exponential(20), 20, horizon=30, time_unit="day"), 0.05)
    assert sizing.servers == {"servers": 22}
    assert sizing.long_run == {"servers": analytic.servers_for(20, 0.05)} == {"servers": 26}
    report = sizing.report()
    assert "not settled" in report.verdict
    assert f"{analytic.erlang_b(22, 20):.1%}" in report.verdict
    assert any("starts empty" in text for text in report.sections[0].paragraphs)


def test_the_long_run_of_a_cycle_is_the_periodic_steady_state():
    queue = m.loss_queue(m.Sinusoid(1, 0.8, 4), m.Exponential(10), 1, horizon=8)
    sizing = size(queue, 0.05, method="mdr")
    count, typical = sizing.long_run["servers"], queue.replace(start="periodic")
    assert count > sizing.servers["servers"]
    assert peak(typical.with_servers(count)) <= 0.05 < peak(typical.with_servers(count - 1))


def test_a_settled_system_is_not_called_unsettled():
    sizing = size(m.loss_queue(5, m.Exponential(1), 1, horizon=30), 0.05)
    assert sizing.long_run == sizing.servers
    assert "not settled" not in " ".join(sizing.notes)


@pytest.mark.parametrize("measure", ["peak", "lost"])
def test_arrivals_at_a_closed_gate_are_left_out_and_the_verdict_says_so(measure):
    pairs = m.CustomerClass(
        arrivals=2, batch=2, service=m.Exponential(0.5), needs={"beds": 1, "gate": 1}
    )
    pools = {"beds": 3, "gate": m.Steps([0, 5], [40, 0], 7)}
    scenario = m.Scenario(pools=pools, classes={"c": pairs}, horizon=7, start="periodic")
    sizing = size(scenario, 0.05, measure=measure, pools="beds")
    assert "'gate' is closed" in sizing.report().verdict
    found = []
    for count in (sizing.servers["beds"], sizing.servers["beds"] - 1):
        result = analytic.solve(scenario.with_servers(beds=count), "exact")
        share = (result.losses["c"].share - 2 / 7) / (5 / 7)
        found.append(share if measure == "lost" else result.blocking()[result.times < 5].max())
    assert found[0] <= 0.05 < found[1]


def test_the_search_reaches_customers_who_need_many_servers():
    wide = m.CustomerClass(arrivals=0.001, service=m.Exponential(1), needs={"lines": 500})
    scenario = m.Scenario(pools={"lines": 1}, classes={"wide": wide}, horizon=5)
    assert size(scenario, 0.05, steady=True, replications=2).servers == {"lines": 500}


def test_a_window_average_does_not_confirm_a_peak():
    regular = m.loss_queue(m.Renewal(m.Deterministic(1)), m.Exponential(2), 1, horizon=20, step=1)
    sizing = size(regular, 0.2, replications=2000)
    assert sizing.candidates[0].averaged
    assert "confirms" not in sizing.report().verdict


def test_a_method_with_holes_is_refused():
    analytic.register("holes", lambda scenario: np.where(scenario.times > 1, np.nan, 0))
    with pytest.raises(m.InputError, match="no blocking probability"):
        size(DAY, 0.05, method="holes")


def test_a_sizing_plots_its_target_on_given_axes_and_escapes_its_name():
    ward = m.loss_queue(2, m.Exponential(2), 1, name="<i>Ward</i>")
    sizing, ax = size(ward, 0.05, steady=True, replications=5), Figure().subplots()
    assert sizing.plot(ax=ax) is ax.figure
    assert any(list(line.get_ydata()) == [0.05, 0.05] for line in ax.lines)
    page = sizing._repr_html_()
    assert "&lt;i&gt;Ward" in page and "<i>" not in page
