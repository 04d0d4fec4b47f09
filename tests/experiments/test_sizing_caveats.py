"""The caveats and notes of a sizing, each held against the system that caused it."""

import numpy as np
import pytest
from logbook import says
from small_systems import IN_A, IN_B, ONE, TANDEM, WARD, exhibit, register, system

from lossq import analytic, experiments, model

DAY = model.Steps([0, 4], [1, 4], 8)
FIXED_STAYS = system(3, x={"service": model.Deterministic(1), "initial": 1})
PERSISTENT = system(1, x={"retry": model.Retry(1, ONE)})
"""Nobody gives up, so 2 erlangs have no steady state on fewer than three servers."""


def size(scenario=WARD, target=0.1, **options):
    return experiments.size(scenario, target, **{"replications": 50, "jobs": 1} | options)


@pytest.mark.parametrize(
    ("scenario", "words", "in_verdict"),
    [
        (
            system(3, "periodic", horizon=4, x={"arrivals": model.Sinusoid(2, 1, 8)}),
            "The horizon covers only part of the cycle of 8 hours",
            True,
        ),
        (
            system(3, x={"arrivals": model.Steps([0, 4], [1, 2]), "service": model.Exponential(6)}),
            "Stays are long against the horizon, so the answer depends on the start.",
            False,
        ),
        (
            system(3, x={"arrivals": 0, "initial": 3}),
            "Nobody arrives, so there is no long run to compare with.",
            False,
        ),
    ],
    ids=["part of a cycle", "no cycle", "no arrivals"],
)
def test_a_sizing_without_a_long_run_says_why(scenario, words, in_verdict):
    found = size(scenario)
    assert found.long_run is None
    assert says(found.notes, words)
    assert (words in found.report().verdict) == in_verdict


def test_a_target_that_another_pool_puts_out_of_reach_in_the_long_run_is_a_caveat():
    """About 4 erlangs have built up by the horizon, but 20 will, and b has only 10 servers."""
    slow = {"arrivals": 0.5, "service": model.Exponential(40), "needs": {"a": 1, "b": 1}}
    found = size(system({"a": 3, "b": 10}, x=slow), pools=["a"])
    assert found.long_run is None
    assert says(found.caveats, "The system may not have settled, and no long-run answer was found")
    assert says(found.caveats, "it also needs 'b'")


def test_those_present_at_the_start_set_a_floor_under_the_answer():
    found = size(system(9, x={"arrivals": 0.1, "initial": 6}), 0.9, measure="lost")
    assert found.servers == {"beds": 6}
    assert "beds can have no fewer, given who is there or can wait." in found.notes
    assert repr(found) == "<Sizing of 'Scenario': {'beds': 6}>"


@pytest.mark.parametrize("busyness", [None, model.Busyness(0.5, 4)])
def test_a_search_with_too_few_replications_for_its_target_says_so(busyness):
    found = size(system(3, x={"busyness": busyness}), 0.01, method="simulation", replications=20)
    (caveat,) = (words for words in found.caveats if "too noisy for so small a target" in words)
    assert found.candidates[0].simulated.upper > 2 * 0.01
    assert ("Rare-event simulation does not cover day-to-day" in caveat) == bool(busyness)


def test_a_search_by_simulation_draws_the_designs_that_it_tried():
    found = size(target=0.3, method="simulation", replications=None)
    assert found.servers == {"beds": analytic.servers_for(2, 0.3)}
    line = exhibit(found, "capacity").panels[0].lines[0]
    assert list(zip(line.x, line.y, strict=True)) == sorted(found.profiles[0])


def test_blocking_far_below_the_target_is_drawn_at_a_floor():
    chart = exhibit(size(system(3, x={"arrivals": 0.02}), 0.01), "capacity")
    assert "Values below a thousandth of the target are drawn at that level." in chart.caption
    assert chart.panels[0].lines[0].y.min() == pytest.approx(1e-5)


def test_an_unstable_system_today_is_left_out_of_the_comparison():
    found = size(PERSISTENT, 0.3, steady=True, replications=5)
    assert found.today is None
    assert "today" not in found.report().verdict
    assert "Today's capacity gives no result" in exhibit(found, "today").caption


def test_a_design_without_a_steady_state_misses_any_target():
    answer, one_fewer, _ = size(PERSISTENT, 0.9, steady=True, replications=5).candidates
    assert answer.design == (3,)
    assert (one_fewer.computed, one_fewer.outcome) == (1, "misses it")


def test_appointments_bring_the_smaller_answer_for_the_share_lost():
    clinic = system(3, x={"arrivals": model.Scheduled([1], 6, 4)}, y={"arrivals": 4})
    found, beds = size(clinic), size(clinic, measure="lost").servers["beds"]
    assert beds < found.servers["beds"]
    assert f"(--measure lost), about {beds} beds would do." in found.report().verdict


def test_one_class_may_decide_every_shift():
    mixed = system(3, x={"arrivals": DAY}, y={"arrivals": 0.5, "needs": {"beds": 2}})
    found = size(mixed, 0.2, shifts=[0, 4])
    assert found.deciding == {"beds from 0": "y", "beds from 4": "y"}
    assert "The class that decides is y." in found.report().verdict


def test_of_many_shifts_only_eight_are_simulated_with_a_server_fewer():
    rising = system(3, horizon=9, x={"arrivals": model.Steps([0, 4], [2, 4])})
    found = size(rising, 0.2, shifts=range(9), method="psa", replications=10)
    assert len(found.labels) == 9
    assert sum(one.label.startswith("one fewer") for one in found.candidates) == 8


def test_batches_far_larger_than_the_offered_load_are_still_provided_for():
    """To lose at most a fifth of a batch of 150 takes 120 servers, although the load is 1.5."""
    coaches = system({"a": 3, "b": 3}, x=IN_A | {"arrivals": 0.01, "batch": 150}, y=IN_B)
    found = size(coaches, 0.2, measure="lost", method="simulation", replications=100)
    assert found.servers["a"] >= 120


@pytest.mark.parametrize("measure", ["peak", "lost"])
def test_simulation_removes_the_servers_that_a_formula_adds(measure):
    def too_high(scenario):
        return np.full(len(scenario.times), 2 / (2 + scenario.pools["beds"].servers))

    found = size(target=0.3, measure=measure, method=register(too_high), replications=2000)
    assert found.servers == {"beds": analytic.servers_for(2, 0.3)}
    assert "Simulation overruled mine, which gave 5." in found.notes


def test_a_formula_too_far_off_to_correct_is_contradicted():
    found = size(system(3, x={"arrivals": 30}), method=register(lambda s: 0 * s.times))
    assert analytic.erlang_b(found.servers["beds"], 30) > 0.1
    assert "Simulation contradicts that: do not rely on it." in found.report().verdict
    assert found.report().tone == "bad"


def test_a_method_that_knows_one_grid_only_is_warned_to_hide_its_peak():
    grids = []

    def on_one_grid(scenario):
        grids.append(scenario.times)
        hump = np.exp(-(((grids[0] - 4.01) / scenario.spacing) ** 2))
        return hump / (1 + scenario.pools["beds"].servers)

    found = size(method=register(on_one_grid))
    assert says(found.notes, "Warning: mine could not be repeated between times")


def test_a_birth_death_process_too_large_for_its_chain_is_sized_by_mdr(monkeypatch):
    ward = system(3, x={"arrivals": DAY})
    exact = size(ward, method="exact")
    monkeypatch.setenv("LOSSQ_MAX_STATES", "2")
    found = size(ward)
    assert "The method auto chose MDR. It is exact for this system." in found.notes
    assert found.candidates[0].computed == pytest.approx(exact.candidates[0].computed, abs=1e-4)


@pytest.mark.parametrize(
    ("tolerance", "method", "words"),
    [
        (None, "mdr", "within 0.005 here, and simulation to that precision takes longer, so MDR"),
        (0.001, "simulation", "within 0.001 here, so simulation decides."),
    ],
)
def test_without_a_trusted_formula_simulation_decides_on_request(tolerance, method, words):
    found = size(FIXED_STAYS, 0.3, tolerance=tolerance)
    assert found.method == method
    assert says(found.notes, f"No formula is known to be {words}")


def test_a_large_pool_with_fixed_stays_has_no_trusted_formula():
    large = system(3, x={"arrivals": 200, "service": model.Deterministic(1)})
    assert says(size(large, 0.2, replications=10).notes, "No formula is known to be within 0.005")


def test_window_averages_do_not_confirm_a_peak():
    found = size(TANDEM, 0.2)
    assert "its window averages cannot confirm a peak" in found.report().verdict
    assert says(found.notes, "Simulated blocking of 'y' is an average over up to")
    assert found.report().tone == "neutral"


def test_a_pool_that_is_closed_throughout_is_sized_as_one_without_a_schedule():
    closed = system(model.Steps([0, 4], [0, 0], 8))
    assert size(closed).servers == {"beds": analytic.servers_for(2, 0.1)}


def test_a_pool_downstream_of_fixed_stays_is_sized_despite_the_window_averages():
    """With unlimited room upstream, y is an Erlang loss system that starts two hours late."""
    found = size(TANDEM.with_servers({"a": 30}), {"y": 0.3}, pools=["b"], replications=20_000)
    assert found.servers == {"b": analytic.servers_for(2, 0.3)}
    assert found.candidates[0].averaged
    assert found.candidates[0].outcome == "meets it"


def test_the_long_run_of_several_pools_may_need_more_servers_in_each():
    slow = {"arrivals": 0.5, "service": model.Exponential(16)}
    found = size(system({"a": 3, "b": 3}, x=IN_A | slow, y=IN_B | slow))
    assert found.long_run == dict.fromkeys("ab", analytic.servers_for(8, 0.1))
    assert says(found.caveats, "size for that with --steady")


def test_a_steady_state_without_a_trusted_formula_says_so():
    retrials = system(3, x={"service": model.Lognormal(1, 2), "retry": model.Retry(0.5, ONE)})
    found = size(retrials, steady=True, replications=5)
    assert says(found.notes, "No formula is known to be within 0.005 here")


def test_part_of_a_cycle_has_the_same_peak_as_the_whole_if_it_holds_the_peak():
    wave = {"arrivals": model.Sinusoid(2, 1, 8), "service": model.Lognormal(1, 0.5)}
    part, whole = (size(system(3, "periodic", horizon, x=wave)) for horizon in (4, 8))
    assert part.candidates[0].computed == pytest.approx(whole.candidates[0].computed, abs=0.005)
