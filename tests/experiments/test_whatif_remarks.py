"""What `whatif` says of designs that are many, unlike each other, or alike in some respect."""

import json
import shlex
from pathlib import Path

import pytest
from small_systems import IN_A, IN_B, WARD, exhibit, system

from lossq import experiments, model
from lossq.model import InputError


def whatif(scenarios, vary=None, **options):
    return experiments.whatif(scenarios, vary, **{"replications": 20, "jobs": 1} | options)


def test_no_scenarios_are_refused():
    with pytest.raises(InputError, match="scenarios must not be empty"):
        whatif({})


def test_designs_with_different_horizons_are_noted_unless_steady():
    designs = {"long": WARD, "short": WARD.replace(horizon=4)}
    note = "The designs have different horizons, and each is measured over its own."
    assert note in whatif(designs).notes
    assert note not in whatif(designs, steady=True, replications=2).notes


def test_a_class_or_pool_that_the_baseline_lacks_has_no_difference():
    found = whatif({"old": WARD, "new": system({"cots": 2}, y={})})
    assert "A class is compared with the baseline's class of the same name, if any." in found.notes
    assert not found.differences
    assert found.report().verdict.endswith("of y arrivals turned away.")
    assert exhibit(found, "occupancy").frame["capacity"].tolist() == ["3 beds", "2 cots"]


def test_the_verdict_tells_of_three_designs_and_counts_the_rest():
    found = whatif(WARD, {"servers": [1, 2, 4, 5, 6]})
    *told, rest = found.report().verdict.splitlines()
    assert [line.partition(":")[0] for line in told] == ["1 bed", "2 beds", "4 beds"]
    assert rest == "The tables have 2 more."
    assert repr(found) == "<WhatIf of 6 designs, against 'today (3 beds)'>"


def test_of_many_classes_the_verdict_leads_with_the_one_that_changes_most():
    five = system(3, **{name: {"arrivals": 0.5} for name in "pqrst"})
    found = whatif(five, {"classes.t.keep_free": [2]})
    assert "of t arrivals turned away" in found.report().verdict
    assert "The tables have the other classes and pools." in exhibit(found, "over-time").caption


def test_a_pool_that_is_idle_in_both_designs_shows_no_change():
    scenario = system({"a": 3, "b": 2}, x=IN_A, y=IN_B | {"arrivals": 0})
    table = exhibit(whatif(scenario, {"pools.a.servers": [4]}), "occupancy").frame
    assert table[["capacity", "change"]].values.tolist()[-1] == ["2 servers in b", "none"]


def test_a_design_without_arrivals_says_so():
    verdict = whatif(WARD, {"classes.x.arrivals": [0]}).report().verdict
    assert verdict == "x.arrivals = 0: nobody arrives."


def test_a_waiting_room_adds_the_queue_and_the_steady_state_has_no_chart_over_time():
    found = whatif(system(model.Pool(3, 2)), {"servers": [4]}, steady=True, replications=10)
    assert "lower" in exhibit(found, "occupancy").frame["change in queue"][1]
    assert "over-time" not in [one.name for one in found.report().exhibits]


def test_values_that_are_valid_only_together_are_both_in_the_label():
    found = whatif(WARD, {"classes.x.service.kind": ["gamma"], "classes.x.service.scv": [2]})
    design = found.designs["x.service.kind = gamma, x.service.scv = 2"]
    assert design.classes["x"].service == model.Gamma(1, 2)


def test_files_of_one_name_are_labelled_by_their_paths(tmp_path):
    paths = [tmp_path / "old" / "ward.toml", tmp_path / "new" / "ward.toml"]
    model.save(WARD, paths[0])
    model.save(WARD.with_servers(4), paths[1])
    assert list(whatif(paths).designs) == [str(path) for path in paths]


def test_the_command_on_the_page_repeats_a_change_to_a_whole_table(lossq):
    model.save(WARD, "ward.toml")
    found = whatif(Path("ward.toml"), {"classes.x.arrivals": [model.Steps([0, 4], [1, 3], 8)]})
    command = shlex.split(found.report(["ward.toml"]).rerun)[1:]
    again = json.loads(lossq(shlex.join([*command, "--format", "json", "--jobs", "1"])).out)
    assert [row["value"] for row in again["rows"]] == found.to_frame()["value"].tolist()
    assert (again["baseline"], again["replications"]) == ("today", 20)
