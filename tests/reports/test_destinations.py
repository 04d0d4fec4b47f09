"""lossq replaces only its own unchanged files, and never one that the run reads."""

import itertools
import os
import shutil
from pathlib import Path

import pytest
from folders import TINY, contents, undrawn  # noqa: F401

from lossq import analytic, experiments, model, reports
from lossq.reports import manifest
from lossq.reports.contents import COMMANDS

STUDY = 'base = "tiny.toml"\nmethods = ["psa"]\ngrid.servers = [1, 2]\n'
RATES = "time,rate\n00:00,1\n12:00,3\n"
FIT = "fit table.csv --mean-stay 1 --servers 3"
LINES = {
    "solve": "solve tiny.toml -m psa",
    "simulate": "simulate tiny.toml -n 5 --jobs 1",
    "compare": "compare tiny.toml -m psa -n 5 --jobs 1",
    "size": "size tiny.toml --target 0.1 -n 20 --jobs 1",
    "whatif": "whatif tiny.toml --set servers=9 -n 20 --jobs 1",
    "validate": "validate tiny.toml --logs table.csv",
    "fit": FIT,
    "study": "study study.toml --jobs 1",
    "figures": "figures",
    "audit": "audit",
    "calibrate": "calibrate",
}
QUICK = ["solve", "simulate", "compare", "size", "fit", "study"]
STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(autouse=True)
def inputs(lossq):
    for name, text in {"tiny.toml": TINY, "study.toml": STUDY, "table.csv": RATES}.items():
        Path(name).write_text(text)


def refused(lossq, line, *words):
    before, outcome = contents(), lossq(line, code=2)
    assert all(word in outcome.err for word in words), outcome.err
    assert (contents(), outcome.out) == (before, "")


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("name", ["index.html", "manifest.json"])
def test_every_command_stops_before_the_work(lossq, monkeypatch, command, name):
    def work(*arguments, **options):
        pytest.fail("the work began")

    for function in ("compare", "size", "validate", "fit", "figures", "audit", "calibrate"):
        monkeypatch.setitem(vars(experiments), function, work)
    for function in ("analytic.solve", "sim.simulate", "experiments.studies.run._conduct"):
        monkeypatch.setattr(f"lossq.{function}", work)
    Path(name).write_text("{}")
    refused(lossq, f"{LINES[command]} --out .", name, "--force")


def test_the_chart_of_those_lost_after_overflow_is_foreseen(lossq, monkeypatch):
    Path("overflow.toml").write_text(lossq("example overflow").out, "utf-8")
    Path("lost.csv").write_text("mine")
    monkeypatch.setattr("lossq.sim.simulate", lambda *_, **__: pytest.fail("the work began"))
    refused(lossq, "simulate overflow.toml --out .", "lost.csv", "--force")


@pytest.mark.parametrize("command", QUICK)
def test_reruns_work_among_unrelated_files_and_all_names_are_foreseen(lossq, command):
    for name in ("notes.csv", "results.pdf", "summary.png", "error-log.csv"):
        Path(name).write_text("mine")
    before = contents()
    for _ in range(2):
        lossq(f"{LINES[command]} --out .")
    assert contents().items() >= before.items()
    patterns = COMMANDS[command].patterns
    assert [
        name for name in manifest.read(".")["files"] if not manifest.matches(name, patterns)
    ] == []
    assert "identical" in lossq("verify . --jobs 1").out


def test_an_edited_file_is_replaced_only_by_force(lossq):
    lossq(line := f"{LINES['solve']} --out a")
    written = contents()
    Path("a/summary.md").write_text("my remarks")
    refused(lossq, line, "summary.md", "changed since", "--force")
    lossq(f"{line} --force")
    assert contents() == written


@pytest.mark.parametrize(("first", "name"), [("size", "sized.toml"), ("fit", "scenario.toml")])
def test_an_earlier_output_that_is_read_is_not_cleared_away(lossq, first, name):
    lossq(f"{LINES[first]} --out plan")
    text = Path("plan", name).read_bytes()
    refused(lossq, line := f"solve plan/{name} -m psa --out plan", name, "--force")
    lossq(f"{line} --force")
    lossq(line)
    assert Path("plan", name).read_bytes() == text


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
@pytest.mark.parametrize("kind", ["scenario", "curve", "rate table", "log", "base", "base's table"])
def test_not_even_force_replaces_an_input(lossq, kind, link):
    name = {"scenario": "sized.toml", "log": "rates.csv"}.get(kind, "results.csv")
    target, path = Path("out", name), f"link{Path(name).suffix}" if link else f"out/{name}"
    text, line = {
        "scenario": (TINY, f"size {path} --target 0.1"),
        "curve": ("time,blocking\n0,0\n8,0.4\n", f"compare tiny.toml --curve {path}"),
        "rate table": (RATES, "solve tiny.toml"),
        "log": (RATES, FIT.replace("table.csv", path)),
        "base": (TINY, "study study.toml"),
        "base's table": (RATES, "study study.toml"),
    }[kind]
    target.parent.mkdir()
    target.write_text(text)
    if link:
        link(target, path)
    if "table" in kind:
        table = f'arrivals = {{ kind = "table", file = "{path}" }}'
        Path("tiny.toml").write_text(TINY.replace("arrivals = 2", table))
    if kind == "base":
        Path("study.toml").write_text(STUDY.replace("tiny.toml", path))
    refused(lossq, f"{line} --out out --force", name, "which this run reads")


def test_the_event_log(lossq):
    line = f"{LINES['simulate']} --log"
    refused(lossq, f"{line} tiny.toml --force", "tiny.toml", "reads")
    refused(lossq, f"{line} table.csv", "table.csv", "--force")
    refused(lossq, f"{line} a/results.csv --out a --force", "needs the name")
    refused(lossq, f"{line} a --out a --force", "needs the name")
    refused(lossq, f"{line} . --force", "not an ordinary file")
    for rest in ("x.csv", "x.csv", "x.csv --seed 1 --force", "a/x.csv --out a"):
        lossq(f"{line} {rest}")
    lossq(f"{line} a/x.csv --out a --seed 1")
    assert Path("x.csv").read_bytes() == Path("a/x.csv").read_bytes()
    Path("a/x.csv").write_text("edited")
    assert "x.csv: different" in lossq("verify a", code=1).out


def test_a_fitted_scenario_with_a_name_of_its_own(lossq):
    refused(lossq, f"{FIT} --out tiny.toml", "tiny.toml", "--force")
    lossq(f"{FIT} --out ward.toml")
    lossq(f"{FIT} --out ward.toml --name Other")
    assert model.load("ward.toml").name == "Other"
    Path("ward.toml").write_text(TINY)
    refused(lossq, f"{FIT} --out ward.toml", "ward.toml", "changed since")


def test_what_no_file_can_replace(lossq):
    Path("a/summary.csv").mkdir(parents=True)
    refused(lossq, f"{LINES['solve']} --out a --force", "summary.csv", "not an ordinary file")
    Path("b").mkdir()
    Path("b/busy.png").symlink_to("nowhere")
    refused(lossq, f"{LINES['solve']} --out b", "busy.png")
    for name in ("cases", "checkpoints"):
        Path(f"with-{name}").mkdir()
        Path(f"with-{name}", name).write_text("mine")
        refused(lossq, f"{LINES['study']} --out with-{name} --force", name, "is a file")


def test_a_file_that_appears_during_the_work_is_spared(lossq, monkeypatch):
    def solve(*arguments, real=analytic.solve, **options):
        Path("summary.csv").write_text("mine")
        return real(*arguments, **options)

    monkeypatch.setattr(analytic, "solve", solve)
    assert "summary.csv" in lossq(f"{LINES['solve']} --out .", code=2).err
    assert Path("summary.csv").read_text() == "mine"


def test_a_folder_of_the_first_release_is_written_again(lossq):
    shutil.copytree(STORED / "folder-1", "old")
    lossq(f"{LINES['solve']} --out old")


def failing_at(stop, real):
    """A function that does as `real` does, but finds the disk full at one call."""
    count = itertools.count()

    def function(*arguments):
        if next(count) == stop:
            raise OSError(28, "No space left on device")
        return real(*arguments)

    return function


def test_a_disk_that_fills_at_any_file_leaves_the_earlier_report_whole(lossq, monkeypatch):
    lossq(f"{LINES['solve']} --steady --out a")
    earlier = contents()
    lossq(f"{LINES['solve']} --out b")
    files = len(contents("b"))
    shutil.rmtree("b")
    for stop in range(files + 1):  # The journal is one more.
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", failing_at(stop, os.fsync))
            assert "No space left" in lossq(f"{LINES['solve']} --out a", code=2).err
        assert contents() == earlier


def test_a_write_interrupted_at_any_file_can_be_repeated(lossq, monkeypatch):
    lossq(f"{LINES['solve']} --steady --out expected")
    expected = {path.name: content for path, content in contents("expected").items()}
    for stop in range(len(expected) + 1):
        lossq(f"{LINES['solve']} --out a")
        for line in (LINES["simulate"], f"{LINES['solve']} -m mol"):  # Twice in a row.
            with monkeypatch.context() as patch:
                patch.setattr(Path, "replace", failing_at(stop, Path.replace))
                lossq(f"{line} --out a", code=2)
        assert Path("a/manifest.json").exists() == (stop == 0)
        lossq(f"{LINES['solve']} --steady --out a")
        assert {path.name: content for path, content in contents("a").items()} == expected


@pytest.mark.parametrize("options", ["--out a", "--out a --log run.csv", "--log run.csv"])
def test_a_rerun_removes_the_drafts_that_a_killed_run_left(lossq, monkeypatch, options):
    other = Path(f".{'0' * 32}.part")  # Outside the folder, it may be another run's.
    other.touch()
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", failing_at(0, Path.replace))
        patch.setattr(Path, "unlink", lambda path, missing_ok=False: None)
        lossq(f"{LINES['simulate']} {options}", code=2)
    assert len(list(Path().rglob("*.part"))) > 1
    lossq(f"{LINES['simulate']} {options}")
    assert list(Path().rglob("*.part")) == [other]


def test_python_has_the_same_rule():
    Path("out").mkdir()
    Path("out/results.csv").write_text("mine")
    with pytest.raises(model.InputError, match=r"results\.csv.*force=True"):
        experiments.study("study.toml", "out", jobs=1)
    assert os.listdir("out") == ["results.csv"]
    report = experiments.study("study.toml", "out", jobs=1, force=True).report()
    with pytest.raises(model.InputError, match=r"results\.csv"):
        reports.write(report, "out")
    reports.write(report, "out", force=True)

    Path("out/results.csv").write_text("time,blocking\n0,0\n8,0.4\n")
    tiny, curves = model.load("tiny.toml"), ["out/results.csv"]
    report = experiments.compare(tiny, ["psa"], curves=curves, replications=5, jobs=1).report()
    with pytest.raises(model.InputError, match="which this run reads"):
        reports.write(report, "out", force=True)


def test_a_program_may_read_a_folder_and_write_it_again():
    def sized(scenario, target):
        return experiments.size(scenario, target, replications=20, jobs=1).report()

    for target in (0.2, 0.1):
        reports.write(sized(model.load("tiny.toml"), target), "plan")
        scenario = model.load("plan/sized.toml")
    with pytest.raises(model.InputError, match="which this run reads"):
        reports.write(sized(scenario, 0.01), "plan", force=True)
    changed = experiments.compare(scenario.replace(horizon=4), ["psa"], replications=5, jobs=1)
    reports.write(changed.report(), "plan")
    assert model.load("plan/sized.toml") == scenario
    for name in ("One", "Two"):
        reports.write(experiments.fit("table.csv", mean_stay=1, name=name).report(), "fitted")
        assert model.load("fitted/scenario.toml").name == name
