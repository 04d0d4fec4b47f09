"""`verify` finds every change to a folder, and tells a later correction from a difference."""

import json
import re
import shutil
from pathlib import Path

import pandas
import pytest
from folders import TINY, edit_manifest, forge, undrawn  # noqa: F401

from lossq import experiments, reports, sim
from lossq.experiments import result_report
from lossq.experiments.verification.corrections import CORRECTIONS
from lossq.experiments.verification.page_checks import Page, table_fault
from lossq.experiments.verification.run import Agreement
from lossq.reports import manifest, tables
from lossq.reports.document import Report, Section, Table, to_csv

STORED = Path(__file__).parents[1] / "stored"
ERLANG_B = "0.451"  # 3 servers and a load of 4: (64/6) / (1 + 4 + 8 + 64/6).


@pytest.fixture(autouse=True)
def solved(lossq):
    Path("tiny.toml").write_text(TINY)
    lossq("solve tiny.toml --steady --out a")


def as_first_release(folder):
    def change(record):
        del record["revision"]
        record["versions"]["lossq source"] = "earlier"

    edit_manifest(folder, change)


@pytest.fixture(params=["this code", "the first release"])
def either(request):
    if request.param != "this code":
        as_first_release("a")


def different(folder="a"):
    files = experiments.verify(folder, jobs=1).files
    return [name for name, (agreement, _) in files.items() if agreement == Agreement.DIFFERENT]


def drop(folder, name):
    def change(record):
        del record["files"][name]
        record["data"] = [other for other in record["data"] if other != name]

    edit_manifest(folder, change)


@pytest.mark.parametrize("name", ["index.html", "summary.md", "summary.tex", "summary.csv"])
@pytest.mark.parametrize("cover", ["none", "checksum", "dropped"])
def test_a_changed_number_is_found_however_it_is_covered_up(lossq, either, name, cover):
    original = Path("a/manifest.json").read_text()
    forge("a", name, "0.4507" if name.endswith("csv") else ERLANG_B, "0.151")
    if cover == "none":
        Path("a/manifest.json").write_text(original)
    elif cover == "dropped":
        drop("a", name)
    printed = lossq("verify a", code=1).out
    assert f"{name}: different" in printed and "identical" not in printed


@pytest.mark.parametrize("data", [[], ["summary.csv"]])
def test_the_manifest_cannot_leave_out_data(either, data):
    edit_manifest("a", lambda record: record.update(data=data))
    assert "results.csv" in different()


def test_a_deleted_file_is_named_and_fails_if_the_manifest_hides_it(lossq, either):
    for name in ("results.csv", "index.html"):
        Path("a", name).unlink()
    Path("a/mine.txt").write_text("notes")
    printed = lossq("verify a").out
    assert re.search(r"Gone.*index.html, results.csv", printed) and "mine.txt" in printed
    drop("a", "results.csv")
    assert different() == ["results.csv"]


def test_forged_words_and_pictures(lossq):
    lossq("compare tiny.toml -m psa -n 50 --jobs 1 --tolerance 0.01 --out b")
    assert different("b") == []
    for name, old, new, expected in [
        ("index.html", "Outside 0.01", "Within 0.01", "index.html"),
        ("index.html", ">outside<", ">within<", "index.html"),
        ("index.html", "The run starts empty", "The run starts full", "index.html"),
        ("verdicts.md", "outside", "within", "verdicts.md"),
        ("verdicts.tex", "Absolute error", "Relative error", "verdicts.tex"),
        ("run-times.md", "| psa | ", "| psa | 9", "run-times.md"),
        ("curves.png", "curves", "other", "index.html"),
    ]:
        shutil.copytree("b", "c", dirs_exist_ok=True)
        forge("c", name, old, new)
        assert different("c") == [expected]
    as_first_release("b")
    forge("b", "index.html", "Outside 0.01", "Within 0.01")
    assert different("b") == ["index.html"]


def test_a_later_release_may_add_a_file_and_reword_a_page(monkeypatch):
    def rerun(arguments, real=result_report.rerun):
        old = real(arguments)
        sections = [
            *old.sections,
            Section("More", [Table("more", "", pandas.DataFrame([1]))], ["New."]),
        ]
        return Report("Title", "Other words.", sections, "solve", {}, "", files=old.files)

    monkeypatch.setattr(result_report, "rerun", rerun)
    assert different() == ["more.csv"]
    as_first_release("a")
    found = experiments.verify("a")
    assert found.agreement == Agreement.IDENTICAL and "more.csv" in found.notes[0]


def test_any_text_in_a_table_reads_back():
    words = [
        "a|b \\",
        "x & y_1 ≤ 2²",
        "--flag −3 – 4 - -5",
        "=1+1",
        "<b>λ</b>",
        "",
        "two\nlines",
        "007",
    ]
    frame = pandas.DataFrame({"words": words, "ρ": [-1e-9, 1234.5, None, 0.5] * 2, "n": 12345})
    table = Table("odd", "Odd", frame.assign(yes=True))
    page = Page(reports.to_html(Report("", "", [Section("", [table])], "solve", {}, "")))
    for stored in (None, to_csv(table)):
        assert table_fault("odd.md", tables.to_markdown(table), table, stored) == ""
        assert table_fault("odd.tex", tables.to_latex(table), table, stored) == ""
        assert list(page.figure_faults({"odd": (table, stored)}, {})) == []


@pytest.mark.parametrize("command", ["solve", "study"])
def test_no_damage_to_a_manifest_gives_a_traceback(lossq, command):
    if command == "study":
        Path("study.toml").write_text('base = "tiny.toml"\nmethods = ["psa"]')
        lossq("study study.toml --jobs 1 --out a")
    whole = json.loads(Path("a/manifest.json").read_text())
    for value in ("abc", [[1]], -1.5):
        damaged = [whole | {key: value} for key in ("command", "files", "data", "revision")]
        for key in whole["arguments"].keys() - {"steady"}:
            damaged.append(whole | {"arguments": whole["arguments"] | {key: value}})
        for record in [value, *damaged, whole | {"files": dict.fromkeys(whole["files"], value)}]:
            Path("a/manifest.json").write_text(json.dumps(record))
            assert "manifest.json" in lossq("verify a --jobs 1", code=2).err


def test_jobs_reach_the_rerun(lossq, monkeypatch):
    lossq("simulate tiny.toml -n 5 --jobs 1 --out a")
    asked = []

    def simulate(*arguments, jobs, real=sim.simulate, **options):
        asked.append(jobs)
        return real(*arguments, jobs=1, **options)

    monkeypatch.setattr(sim, "simulate", simulate)
    assert "identical" in lossq("verify a --jobs 3").out and asked == [3]
    assert "jobs" in lossq("verify a --jobs 0", code=2).err


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("routed", "had outside, and now"),
        ("losses", "'lost', had 1.2320195704376573, and now 1.23"),
    ],
)
def test_a_corrected_folder_passes_and_says_why(lossq, name, words):
    shutil.copytree(STORED / f"folder-1-{name}", "old")
    printed = lossq("verify old --jobs 1").out
    assert words in printed and "Correction: " in printed and "identical" not in printed


def test_a_correction_excuses_nothing_else():
    def edited(folder):
        Path(folder, "summary.csv").write_text(Path(folder, "summary.csv").read_text() + "\n")

    # With no corrections at all, the departure rates at the jumps differ too.
    summary, both = ["summary.csv"], ["results.csv", "summary.csv"]
    for change, expected in (
        (edited, summary),
        (lambda folder: forge(folder, "summary.csv", "0.18176", "0.28176"), summary),  # The peak.
        (lambda folder: edit_manifest(folder, lambda m: m.update(revision=1)), summary),
        (
            lambda folder: edit_manifest(folder, lambda m: m.update(revision=manifest.REVISION)),
            both,
        ),
        (
            lambda folder: edit_manifest(folder, lambda m: m.update(versions=manifest.versions())),
            both,
        ),
    ):
        change(shutil.copytree(STORED / "folder-1-losses", "old", dirs_exist_ok=True))
        assert different("old") == expected
    shutil.copytree(STORED / "folder-1-routed", "routed")
    forge("routed", "results.csv", "0.0,simulation,busy,p,0.0", "0.0,simulation,busy,p,1.0")
    assert different("routed") == ["results.csv"]


def test_an_input_that_is_refused_since_a_correction(lossq, monkeypatch):
    def refuse(arguments):
        raise manifest.InputError("day and month seem to be swapped")

    Path("table.csv").write_text("time,rate\n00:00,1\n12:00,3\n")
    lossq("fit table.csv --mean-stay 1 --out f")
    monkeypatch.setattr("lossq.experiments.fitting.run.rerun", refuse)
    lossq("verify f", code=2)
    as_first_release("f")
    assert "no data were compared" in lossq("verify f").out
    Path("f/rates.csv").write_text("edited")
    assert different("f") == ["rates.csv"]


def test_the_manual_lists_the_same_corrections():
    page = (Path(__file__).parents[2] / "docs/how-to/upgrading.md").read_text("utf-8")
    listed = [
        (int(revision), reason)
        for revision, part in re.findall(r"(?ms)^## Revision (\d+)$(.*?)(?=^## |\Z)", page)
        for reason in re.findall(r"(?m)^\| (.*?) \|", part)[1:]
    ]
    assert sorted(listed, key=lambda row: row[0]) == [
        (correction.revision, correction.reason) for correction in CORRECTIONS
    ]
    assert max(revision for revision, _ in listed) == manifest.REVISION
