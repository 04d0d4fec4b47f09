"""What a study says of its factors, its references, and the cases that went wrong."""

import shutil
import threading
from concurrent.futures import BrokenExecutor

import numpy as np
import pytest
from small_systems import IN_A, IN_B, TANDEM, WARD, exhibit, paragraphs, register, system

from lossq import experiments, model
from lossq.experiments.studies import evaluation, run
from lossq.model import InputError


def study(base=WARD, out=None, **tables):
    return experiments.study({"base": base, "methods": ["psa"]} | tables, out, jobs=1)


def nobody_blocked(scenario):
    return np.zeros(len(scenario.times))


def test_many_levels_of_a_factor_are_told_and_drawn_as_ranges():
    found = study(grid={"servers": range(1, 13)})
    assert "12 cases, of the system below with servers from 1 to 12." in paragraphs(found)
    (panel,) = exhibit(found, "heat-map-1").panels
    assert panel.columns == ["1 to 3", "4 to 6", "7 to 9", "10 to 12"]
    assert repr(found) == "<Study 'Study': 12 cases>"


def test_distributions_may_be_the_levels_of_a_factor():
    found = study(grid={"classes.x.service": [model.Exponential(1), model.Erlang(1, 2)]})
    (panel,) = exhibit(found, "heat-map-1").panels
    assert panel.columns == ["exponential mean=1.0", "erlang mean=1.0 phases=2"]


def test_a_named_set_draws_the_pair_of_factors_that_matters_most():
    grid = {"servers": [1, 2], "load": [1, 2], "service_time": [1, 2]}
    found = study(sets={"Small wards!": {"grid": grid}, "base": {}})
    caption = exhibit(found, "1-small-wards/heat-map-1").caption
    assert caption.endswith("Of 3 pairs of factors, the one that matters most is drawn.")


def test_a_small_study_draws_three_pairs_of_factors():
    grid = {"servers": [1, 2], "load": [1, 2], "service_time": [1, 2], "scv": [0.5, 1]}
    caption = exhibit(study(grid=grid), "heat-map-3").caption
    assert caption.endswith("Of 6 pairs of factors, the 3 that matter most are drawn.")


def test_a_load_is_reached_by_shortening_the_gaps_of_renewal_arrivals():
    renewal = system(3, x={"arrivals": model.Renewal(model.Erlang(1, 2))})
    (case,) = study(renewal, grid={"load": [2]}).design.cases()
    gaps = case.scenario().classes["x"].arrivals.gaps
    assert (gaps.mean, gaps.scv) == pytest.approx((1 / 6, 0.5))


def test_blocking_that_is_averaged_over_a_window_is_noted():
    found = study(TANDEM, methods=["fpa"], reference={"most_arrivals": 100})
    assert "In 1 case, blocking is averaged over a window around each time" in paragraphs(found)


def test_a_row_has_the_notes_of_its_reference_and_then_its_own():
    """So few customers arrive that at some reported times the simulation sees none."""
    seldom = TANDEM.replace(
        classes={**TANDEM.classes, "x": TANDEM.classes["x"].replace(arrivals=0.1)}
    )
    note = study(seldom, methods=["fpa"], reference={"most_arrivals": 100}).rows["note"][1]
    assert note.startswith("most_arrivals stopped the simulation short of the precision; ")
    assert "; nobody of 'y' arrived in the simulation at" in note


def test_simulation_stands_in_for_an_exact_solution_that_fails(monkeypatch):
    monkeypatch.setenv("LOSSQ_MAX_STATES", "2")
    routes = system({"a": 3, "b": 3}, x={"needs": {"a": 1, "b": 1}}, y=IN_A, z=IN_B)
    row = study(routes, steady=True, methods=["efp"], reference={"precision": 0.1}).rows.iloc[0]
    assert (row["status"], row["reference"]) == ("ok", "simulation")
    assert row["note"].startswith("simulated, as the exact solution failed: ")
    assert "LOSSQ_MAX_STATES" in row["note"]


def test_a_method_that_gives_no_number_fails_and_leaves_nothing_to_draw():
    found = study(methods=[register(lambda scenario: np.nan * scenario.times)])
    assert found.rows[["status", "note"]].values.tolist() == [
        ["failed", "it gives no number at any time that is judged"]
    ]
    with pytest.raises(InputError, match="nothing to draw, as no method could be judged"):
        found.plot()


def test_a_case_that_ran_out_of_memory_is_tried_again_in_the_next_run(tmp_path):
    def greedy(scenario):
        raise MemoryError("no room")

    method = register(greedy)
    first, second = (study(out=tmp_path, methods=[method]) for _ in range(2))
    assert first.rows["note"].tolist() == ["MemoryError: no room"]
    assert (second.computed, second.reused) == (1, 0)


def test_a_method_that_cannot_be_recognised_again_is_never_reused(tmp_path):
    lock = threading.Lock()  # It cannot be pickled.

    def locking(scenario):
        with lock:
            return nobody_blocked(scenario)

    method = register(locking)
    first, second = (study(out=tmp_path, methods=[method]) for _ in range(2))
    assert first.rows["status"].tolist() == ["ok"]
    assert (second.computed, second.reused) == (1, 0)


def test_a_checkpoint_that_is_deleted_during_the_run_is_made_again(tmp_path):
    def tidying(scenario):
        if scenario.pools["beds"].servers == 2:
            shutil.rmtree(tmp_path / "checkpoints", ignore_errors=True)
        return nobody_blocked(scenario)

    tables = {"methods": [register(tidying)], "grid": {"servers": [1, 2]}}
    found = study(out=tmp_path, **tables)
    assert found.rows["status"].tolist() == ["ok", "ok"]
    assert len(list((tmp_path / "checkpoints").iterdir())) == 2


def test_a_worker_with_other_code_stops_the_study(monkeypatch):
    monkeypatch.setattr(evaluation, "source_digest", lambda: "another release")
    with pytest.raises(InputError, match="a worker has other source code for lossq"):
        study()


def kill_workers(monkeypatch, times):
    """Have the first so many attempts end as they do when the system kills a worker."""
    run_all, deaths = run.run_all, iter(range(times))

    def dying(*arguments):
        if next(deaths, None) is not None:
            raise BrokenExecutor
        return run_all(*arguments)

    monkeypatch.setattr(run, "run_all", dying)


def test_a_case_whose_worker_died_once_is_computed_after_all(monkeypatch):
    kill_workers(monkeypatch, 1)
    found = study(grid={"servers": [1, 2]})
    assert found.deaths == 1
    assert found.rows["status"].tolist() == ["ok", "ok"]


def test_a_study_whose_workers_all_die_gives_up_with_advice(monkeypatch):
    kill_workers(monkeypatch, 1000)
    with pytest.raises(OSError, match=r"the workers keep dying.* again with fewer --jobs"):
        study(grid={"servers": range(1, 13)})


def test_a_dry_run_counts_a_case_that_neither_method_nor_reference_can_solve(lossq, tmp_path):
    """Two erlangs on one server with an unlimited queue have no steady state."""
    model.save(system(model.Pool(1, np.inf)), "queue.toml")
    tables = 'base = "queue.toml"\nsteady = true\nmethods = ["efp"]\nreference.kind = "simulation"'
    (tmp_path / "study.toml").write_text(tables)
    assert "1 case, 1 to compute." in lossq("study study.toml --dry-run").out


def test_a_relative_error_without_any_simulated_blocking_points_to_rare_events():
    reference = {"kind": "simulation", "most_arrivals": 100}
    found = study(WARD.with_servers(30), relative=True, reference=reference)
    assert found.rows["note"][0].endswith("has no bound; set reference.rare = true")
    assert found.report().verdict == "1 case: no method could be judged. Errors are relative."


def test_only_eight_named_levels_are_listed():
    levels = {name: {"servers": count} for count, name in enumerate("ABCDEFGHI", 1)}
    assert "with ward = A, B, C, D, E, F, G, H, …." in paragraphs(study(grid={"ward": levels}))
