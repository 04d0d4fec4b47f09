"""A listed correction excuses the runs that it could have changed, and no others."""

from pathlib import Path

import pytest

from lossq import experiments, model, sim
from lossq.experiments.verification.correction_scopes import Run
from lossq.experiments.verification.corrections import CORRECTIONS
from lossq.experiments.verification.differences import Change

ONE = model.Exponential(1)
JUMP = model.Steps([0, 2], [1, 3])
CLUSTERED = model.Empirical([1, 1.01, 1.02, 1.03, 1.04, 1.05, 9])


def system(start="given", **keys):
    customers = model.CustomerClass(**{"arrivals": 1, "service": ONE} | keys)
    return model.Scenario(pools={"p": 3}, classes={"c": customers}, horizon=4, start=start)


@pytest.mark.parametrize(
    ("scenario", "options", "expected"),
    [
        (system(next={"c": 0.5}), {}, []),
        (system(arrivals=JUMP), {}, []),
        (system(next={"c": 0.5}, arrivals=JUMP), {}, ["MDR"]),
        (system(next={"c": 0.5}, arrivals=JUMP), {"method": "exact"}, []),
        (system(next={"c": 0.5}, initial=1), {}, ["MDR"]),
        (system(next={"c": 0.5}, initial=1), {"steady": True}, []),
        (system(next={"c": 0.5}), {"shifts": [0, 2]}, ["MDR"]),
        (system(next={"c": 0.5}, retry=model.Retry(0.5, ONE)), {}, ["MDR"]),
        (system("periodic", next={"c": 0.5}, arrivals=model.Steps([0, 5], [1, 2], 6)), {}, ["MDR"]),
        (system(service=CLUSTERED), {}, ["`auto`"]),
        (system(service=CLUSTERED), {"method": "mdr"}, []),
        (system(service=model.Deterministic(1)), {}, []),
    ],
)
def test_a_sizing_is_excused_only_where_it_could_be_wrong(scenario, options, expected):
    arguments = {"scenario": model.to_dict(scenario), "method": None} | options
    run = Run(Path(), "size", arguments, revision=1)
    assert excusing(run, "designs.csv") == expected


@pytest.mark.parametrize("scv", [0.3, 4])
def test_a_fit_is_excused_only_for_the_greatest_busyness(scv, tmp_path):
    model.save(system(busyness=model.Busyness(scv, 2)), tmp_path / "scenario.toml")
    run = Run(tmp_path, "fit", {}, revision=1)
    assert len(excusing(run, "rates.csv")) == (scv == 4)


def excusing(run, name):
    """The first word of each correction that lets anything in a file differ."""
    whole = [c for c in CORRECTIONS if any(scope.whole for scope in c.scopes_of(run, name))]
    return [correction.reason.split()[0] for correction in whole]


@pytest.mark.parametrize(
    ("scenario", "measure", "expected"),
    [
        (system(), "peak", []),
        (system(), "lost", []),
        (system(batch=2), "peak", ["Simulated"]),
        (system(batch=2), "lost", []),
        (system(arrivals=JUMP), "peak", ["Sizing"]),
        (system(arrivals=JUMP), "lost", ["The"]),
        (system(service=model.Exponential(0.01)), "peak", ["Sizing"]),
    ],
)
def test_the_sizings_of_the_first_release(scenario, measure, expected):
    arguments = {"scenario": model.to_dict(scenario), "method": None, "measure": measure}
    assert excusing(Run(Path(), "size", arguments, revision=0), "designs.csv") == expected


@pytest.mark.parametrize(
    ("factor", "errors", "revision", "expected"),
    [
        ("servers", [0.1, 0.1, 0.2], 0, []),
        ("classes.c.next.c", [0.1], 0, ["Simulated", "MDR"]),
        ("classes.c.next.c", [0.1], 1, ["MDR"]),
        ("servers", [0.1, 0.1 + 1e-16], 1, ["Among"]),
        ("classes.c.next.c", [0.1, 0.1 + 1e-16], 2, []),
    ],
)
def test_the_ranking_of_a_study(factor, errors, revision, expected, tmp_path):
    (tmp_path / "results.csv").write_text("\n".join(["largest_error", *map(repr, errors)]))
    run = Run(tmp_path, "study", {"study": {"grid": {factor: [1]}}}, revision)
    assert excusing(run, "ranking.csv") == expected


@pytest.mark.parametrize(("step", "expected"), [(1, []), (1.5, ["A"])])
def test_a_periodic_comparison_with_an_uneven_last_step(step, expected):
    arguments = {"scenario": model.to_dict(system("periodic").replace(step=step))}
    assert excusing(Run(Path(), "compare", arguments, revision=0), "errors.csv") == expected


@pytest.mark.parametrize(
    ("name", "column", "old", "new", "revision", "covered"),
    [
        ("curves.csv", "series", {"series": "mine"}, {"series": "_mine"}, 1, True),
        ("curves.csv", "series", {"series": "mine"}, {"series": "_other"}, 1, False),
        ("errors.csv", "largest_at", {"largest_at": "3"}, {"largest_at": "2"}, 1, True),
        ("errors.csv", "verdict", {"method": "mine", "verdict": "within"}, {}, 1, False),
        ("errors.csv", "verdict", {"method": "mine", "verdict": "within"}, {}, 0, True),
        ("errors.csv", "verdict", {"method": "fpa", "verdict": "within"}, {}, 0, False),
    ],
)
def test_single_cells_of_a_comparison(name, column, old, new, revision, covered, tmp_path):
    arguments = {"scenario": model.to_dict(system()), "curves": {"mine": {}}}
    run, change = Run(tmp_path, "compare", arguments, revision), Change("", column, old, new)
    scopes = [scope for correction in CORRECTIONS for scope in correction.scopes_of(run, name)]
    assert any(scope.covers(run, change) for scope in scopes) == covered


def test_the_refusals_that_are_corrections_are_known_by_their_real_words(tmp_path):
    rows = (f"{hour},{hour + 1},kind {hour}" for hour in range(201))
    (tmp_path / "log.csv").write_text("\n".join(["arrival,departure,class", *rows]))
    refused = {
        "fit": lambda: experiments.fit(tmp_path / "log.csv"),
        "simulate": lambda: sim.simulate(system(), rare=True, precision=1e-9),
        "size": lambda: experiments.size(system(), 1e-30, method="mdr"),
    }
    for command, call in refused.items():
        with pytest.raises(model.InputError) as error:
            call()
        for revision, expected in ((1, 1), (2, 0)):
            run = Run(tmp_path, command, {}, revision)
            assert sum(c.refuses(run, str(error.value)) for c in CORRECTIONS) == expected
