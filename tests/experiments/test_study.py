"""What a study finds, and its report."""

import json
import shlex

import numpy as np
import pandas
import pytest
from typer.testing import CliRunner

from lossq import analytic, experiments, model
from lossq.cli.app import app
from lossq.experiments import studies
from lossq.experiments.studies.results import rank

# One server with unit rates: blocking is (1 − exp(−2t))/2.
ONE = model.loss_queue(1, model.Exponential(1), 1, horizon=4, step=0.5)
STUDY = """
name = "<script>$x_{"
methods = ["fpa", "psa"]
window = [1]
reference = { precision = 0.03, most_arrivals = 8e4 }
[base]
horizon = 12
step = 1
pools.beds.servers = 2
classes."=1+1".arrivals = { kind = "sinusoid", mean = 2, amplitude = 1, period = 6 }
classes."=1+1".service = { kind = "exponential", mean = 1 }
[[cases]]
scv = 1
[[cases]]
scv = 0
load = 0.2
[[cases]]
scv = 0
load = 30
"""


def run(**tables):
    return experiments.study({"base": ONE} | tables, jobs=1)


def truth(scenario):
    rate = scenario.classes["customers"].rate.level
    return rate / (rate + 1) * -np.expm1(-(rate + 1) * scenario.times)


def lossq(*words):
    done = CliRunner().invoke(app, list(words))
    assert done.exit_code == 0, done.output
    return done.stdout


def test_errors_are_those_of_the_closed_form():
    (row,) = run(methods=["psa"], window=[1, 2]).to_frame().to_dict("records")
    assert (row["status"], row["reference"], row["below_noise"]) == ("ok", "exact", False)
    assert row["largest_error"] == pytest.approx(np.exp(-2) / 2, abs=1e-6)
    assert row["mean_error"] == pytest.approx(np.exp([-2, -3, -4]).mean() / 2, abs=1e-6)
    assert row["largest_at"] == 1


def test_the_truth_is_below_the_noise_and_a_planted_error_is_not():
    analytic.register("truth", truth)
    analytic.register("high", lambda scenario: truth(scenario) + 0.05)
    reference = {"kind": "simulation", "precision": 0.02}
    found = run(methods=["high", "truth"], reference=reference, grid={"load": np.arange(1, 21) / 8})
    rows = dict(list(found.to_frame().groupby("method")))
    # Each band misses with chance 0.05 at most, so five or more of twenty do with chance 0.003.
    assert rows["truth"]["below_noise"].sum() >= 16
    assert not rows["high"]["below_noise"].any()
    assert (rows["high"]["largest_upper"] >= 0.05).all() and (rows["high"]["noise"] <= 0.02).all()
    assert rows["high"]["seed"].nunique() == 20
    assert found.ranking()["method"].tolist() == ["truth", "high"]


def test_a_reference_is_exact_only_where_that_is_affordable():
    sets = {"cheap": {}, "dear": {"reference": {"most_work": 1}}, "general": {"grid": {"scv": [0]}}}
    frame = run(methods=["psa"], reference={"precision": 0.05}, sets=sets).to_frame()
    assert frame["reference"].tolist() == ["exact", "simulation", "simulation"]


def test_the_steady_state_is_held_against_erlangs_formula():
    analytic.register("half", lambda scenario: [0.5], steady=True)
    frame = run(methods=["half"], steady=True, grid={"servers": [1, 2]}).to_frame()
    assert frame["largest_error"].tolist() == pytest.approx([0, 0.5 - 0.2])


def test_what_goes_wrong_is_recorded_and_the_study_goes_on():
    analytic.register("brittle", lambda s: truth(s) + 0 / (s.pools["servers"].servers - 1))
    grid = {"servers": [1, 2], "classes.customers.initial": [0, 2], "scv": [1, 0]}
    found = run(methods=["brittle", "efp", "fpa"], grid=grid, reference={"kind": "exact"})
    rows = found.to_frame().set_index(["case", "method"])
    assert len(rows) == 8 * 3
    for case, method, status, note in [
        (1, "brittle", "failed", "ZeroDivisionError"),
        (1, "efp", "not applicable", "--steady"),
        (1, "fpa", "ok", ""),
        (2, "fpa", "no reference", "exact does not cover"),
        (4, "fpa", "invalid case", "initial"),
        (5, "brittle", "ok", ""),
    ]:
        row = rows.loc[case, method]
        assert row["status"] == status and note in row["note"]
        assert np.isnan(row["largest_error"]) == (status != "ok")
    ranking = found.ranking().set_index("method")
    assert ranking.loc["brittle", "failed"] == 2 and ranking.loc["efp", "judged"] == 0
    assert "ZeroDivisionError" in found.report().data()["troubles.csv"]


def test_a_study_in_which_nothing_applies_still_has_a_report():
    assert "no method could be judged" in run(methods=["efp"]).report().verdict


def test_the_ranking_separates_only_what_the_cases_separate():
    errors = np.random.default_rng(0).uniform(0.01, 0.02, 50)
    methods = {"a": errors, "b": errors + np.resize([1e-3, -1e-3], 50), "far": errors + 0.1}
    rows = pandas.DataFrame(
        {"case": case, "method": method, "status": "ok", "below_noise": False}
        | dict.fromkeys(("largest_error", "largest_lower", "largest_upper"), error)
        for method, values in methods.items()
        for case, error in enumerate(values)
    )
    ranking = rank(rows, 0.015).set_index("method")
    limits = ranking.loc[list(methods), ["rank_lower", "rank_upper"]]
    assert limits.to_numpy().tolist() == [[1, 2], [1, 2], [3, 3]]
    # The order statistics 18 and 33 of 50 hold the median with confidence 0.967.
    low, high = ranking.loc["a", ["median_lower", "median_upper"]]
    assert np.searchsorted(np.sort(errors), [low, high]) == pytest.approx([17.5, 31.5], abs=2)
    assert ranking.loc["a", "within"] == (errors <= 0.015).sum()


def test_a_heat_map_averages_the_cases_in_each_cell():
    def planted(scenario):
        return analytic.solve(scenario, "exact").blocking() + scenario.end * scenario.spacing / 100

    analytic.register("planted", planted)
    found = run(methods=["planted"], grid={"horizon": [2, 4], "step": [0.5, 1], "servers": [1, 2]})
    charts = [exhibit for exhibit in found.report().exhibits if "heat-map" in exhibit.name]
    (panel,) = charts[0].panels
    assert len(charts) == 3
    assert (panel.xlabel, panel.columns, panel.rows) == ("horizon", ["2", "4"], ["0.5", "1"])
    assert panel.values == pytest.approx(np.array([[0.01, 0.02], [0.02, 0.04]]))
    assert not panel.marked.any()


def test_from_a_dry_run_to_a_folder_whose_commands_and_manifest_rerun(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(STUDY)
    command, out = ["study", "s.toml", "--out", "my study", "--jobs", "1"], tmp_path / "my study"
    assert "3 cases, 3 to compute.\nEstimated time: about" in lossq(*command, "--dry-run")
    assert not out.exists()

    assert lossq(*command, "--format", "csv") == (out / "results.csv").read_text()
    assert "<script>" not in (out / "index.html").read_text()
    assert json.loads(lossq(*command, "--dry-run", "--format", "json"))["missing"] == 0
    results = pandas.read_csv(out / "results.csv")
    assert (
        results["note"].str.contains("short of the precision", na=False).tolist()
        == [False] * 4 + [True] * 2
    )

    monkeypatch.setattr("lossq.cli.output.publish", lambda *arguments: None)
    worst = pandas.read_csv(out / "worst-cases.csv").query("method == 'fpa'")
    assert len(worst) == 3
    for error, line in zip(worst["error"], worst["command"], strict=True):
        again = json.loads(lossq(*shlex.split(line)[1:], "--jobs", "1", "--format", "json"))
        assert again["verdicts"]["fpa"]["largest"] == pytest.approx(error, rel=1e-12)
    assert len(json.loads(lossq(*command, "--format", "json"))["rows"]) == 6

    (tmp_path / "s.toml").unlink()
    monkeypatch.setattr(studies.run, "job_count", lambda jobs: 1)
    assert experiments.verify(out).agreement == "identical"
