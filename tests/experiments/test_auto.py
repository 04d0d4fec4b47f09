"""`auto` is within its tolerance by each route, and says which it took."""

import json
import re

import numpy as np
import pytest

from lossq import analytic, experiments, sim
from lossq import model as m
from lossq.experiments.automatic import formulae


def queue(service, servers=8, **settings):
    rate = m.Sinusoid(servers, servers / 2, 6)
    return m.loss_queue(rate, service, servers, **{"horizon": 4, "step": 0.5, **settings})


def route(result):
    return result.details["route"], result.details["error_kind"]


def test_a_small_chain_is_solved_exactly():
    case = queue(m.Erlang(1, 2))
    found = experiments.auto(case)
    assert route(found) == ("exact", "bound") and found.method == "auto"
    assert (found.blocking() == analytic.solve(case, "exact").blocking()).all()


def test_exponential_service_needs_no_chain_of_phases():
    case = queue(m.Exponential(1), 300)
    found = experiments.auto(case)
    assert route(found) == ("mdr", "bound")
    error = np.abs(found.blocking() - analytic.solve(case, "exact").blocking()).max()
    assert error <= found.details["error"] < 1e-4


def test_an_approximation_is_called_an_estimate_and_meets_the_tolerance():
    case = queue(m.Lognormal(1, 2))
    found = experiments.auto(case)
    assert route(found) == ("mdr2", "estimate") and "estimate" in found.notes[0]
    band = sim.simulate(case, 300_000, seed=5, confidence=0.999).curve("blocking")
    assert np.maximum(band.upper - found.blocking(), found.blocking() - band.lower).max() < 0.007


def test_constant_service_is_simulated_where_the_approximations_agree_and_are_wrong():
    case = m.loss_queue(16, m.Deterministic(1), 8, horizon=3, step=0.25)
    found = experiments.auto(case, 0.01)
    assert route(found) == ("simulation", "confidence band")
    band = found.curve("blocking")
    assert np.maximum(band.upper - band.value, band.value - band.lower).max() <= 0.01
    assert np.abs(analytic.solve(case, "mdr2").blocking() - band.value).max() > 0.02
    assert (experiments.auto(case, 0.01, jobs=1).blocking() == band.value).all()


def test_a_tighter_tolerance_takes_a_dearer_route():
    case = queue(m.Gamma(1, 0.3), 4)
    assert [route(experiments.auto(case, x))[0] for x in (0.05, 0.005)] == ["mdr", "mdr2"]
    with pytest.raises(m.LimitError):  # It would take about 10¹² replications.
        experiments.auto(case, 2e-6)


def test_a_long_simulation_says_how_long_first(capsys, monkeypatch):
    def stop(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(sim, "simulate", stop)
    with pytest.raises(KeyboardInterrupt):
        experiments.auto(queue(m.Deterministic(1), 50), 0.0003, progress=True)
    assert "replications will take roughly" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["busyness", "finite-buffer", "icu", "overflow", "retrials"])
def test_it_covers_systems_of_every_kind(name):
    found = experiments.auto(m.example(name), 0.05)
    assert found.details["error"] <= 0.05 and found.details["within_tolerance"]
    assert not any("use the method auto" in note for note in found.notes)


def test_the_steady_state_of_a_queue_without_a_formula_is_simulated():
    # M/D/1/1: the Pollaczek–Khinchine chain gives 1 − 1/(ρ + exp(−ρ)).
    customers = m.CustomerClass(arrivals=0.8, service=m.Deterministic(1))
    case = m.Scenario(pools={"p": m.Pool(1, waiting=1)}, classes={"c": customers})
    found = experiments.auto(case, steady=True)
    assert found.blocking()[0] == pytest.approx(1 - 1 / (0.8 + np.exp(-0.8)), abs=0.005)


@pytest.mark.parametrize("tolerance", [0, -1, 2, 1e-9, float("nan"), "small"])
def test_a_tolerance_out_of_range_is_refused(tolerance):
    with pytest.raises(m.InputError, match="tolerance"):
        experiments.auto(queue(m.Exponential(1)), tolerance)


def test_the_command_says_how_it_answered_and_its_folder_verifies(lossq):
    m.save(m.loss_queue(16, m.Deterministic(1), 8, horizon=3, step=0.25), "q.toml")
    printed = lossq("solve q.toml -m auto -m mol --tolerance 0.02 --seed 3 --out found").out
    assert "auto chose simulation" in printed and "confidence band" in printed
    assert "identical" in lossq("verify found").out
    document = json.loads(lossq("solve q.toml -m auto --tolerance 0.02 --format json").out)
    assert '"error_kind": "confidence band"' in json.dumps(document)
    assert "--method auto" in lossq("solve q.toml --tolerance 0.02", code=2).err


def test_solve_in_python_points_to_auto():
    with pytest.raises(m.InputError, match=r"experiments\.auto"):
        analytic.solve(queue(m.Exponential(1)), "auto")


@pytest.mark.parametrize(
    ("step", "times"), [(0.5, r"\d and [\d.]+ that"), (0.1, r"\d and later that")]
)
def test_times_at_which_next_to_nobody_comes_are_named(step, times):
    stay = m.Exponential(4)
    classes = {
        "first": m.CustomerClass(
            arrivals=2,
            busyness=m.Busyness(0.1, 24),
            service=stay,
            needs={"a": 1},
            overflow={"next": 1},
        ),
        "next": m.CustomerClass(service=stay, needs={"b": 1}),
    }
    case = m.Scenario(pools={"a": 8, "b": 2}, classes=classes, horizon=4, step=step)
    found = experiments.auto(case, 0.1)
    assert not found.details["within_tolerance"]
    assert re.search(f"so few of 'next' arrive at t = .*{times}", found.notes[1])


def test_a_window_average_is_not_passed_off_as_blocking_at_an_instant():
    customers = m.CustomerClass(arrivals=4, service=m.Deterministic(1), next={"c": 0.5})
    found = experiments.auto(
        m.Scenario(pools={"p": 2}, classes={"c": customers}, horizon=2, step=1), 0.05
    )
    assert any("an average over a short window" in note for note in found.notes)
    assert not found.details["within_tolerance"]


def test_an_estimate_does_not_silence_a_known_weakness():
    smooth = m.Lognormal(1, 0.1)
    classes = {
        "x": m.CustomerClass(arrivals=0.05, service=smooth, needs={"a": 1}, next={"y": 1}),
        "y": m.CustomerClass(service=smooth, needs={"b": 1}),
    }
    found = experiments.auto(m.Scenario(pools={"a": 1, "b": 1}, classes=classes, horizon=4), 0.02)
    assert route(found) == ("mdr", "estimate")
    assert found.notes[1].endswith("which the estimate may not allow for; simulate to check.")


def two_pools(service, **keys):
    customers = m.CustomerClass(arrivals=0.6, service=service, **keys)
    other = m.CustomerClass(service=service, needs={"a": 1})
    return m.Scenario(
        pools={"a": 3, "b": 3}, classes={"c": customers, "d": other}, horizon=3, step=1
    )


def test_fixed_routes_go_to_mdr2_and_a_route_to_fewer_servers_is_simulated():
    stay = m.Lognormal(1, 1)
    fixed = experiments.auto(two_pools(stay, needs={"a": 1, "b": 1}), 0.05)
    assert route(fixed) == ("mdr2", "estimate")
    stepping_down = experiments.auto(two_pools(stay, needs={"a": 2}, next={"d": 0.1}), 0.3)
    assert route(stepping_down)[0] == "simulation"


def test_a_slow_exact_solution_is_preferred_to_a_slower_simulation(monkeypatch):
    monkeypatch.setattr(formulae, "QUICK_WORK", 1)
    assert route(experiments.auto(queue(m.Erlang(1, 2)), 1e-4)) == ("exact", "bound")
