"""Every option changes what its command computes, prints or writes, in the way that it says.

Each row runs a line without the option and with it. The options of `fit`, and those that leave the
results as they are, have tables of their own in the files beside this one.
"""

import csv
import io
from functools import cache, partial
from importlib import metadata

import pytest
from folders import undrawn  # noqa: F401
from option_inputs import INPUTS, small_experiments  # noqa: F401
from option_tables import (
    FOR_WORKERS,
    REFUSED,
    Effect,
    all_options,
    changes,
    falls,
    falls_below,
    form,
    goes,
    report_folders,
    rises,
    run_among,
)
from pytest import approx

ERLANG_B = approx(27 / 131, abs=1e-5)
"""Of 3 erlangs on 4 servers. On 5, 6, 7 and 8 it is 0.110, 0.052, 0.022 and 0.008."""
run = cache(partial(run_among, INPUTS))


def rows(run, measure="blocking"):
    """The value and limits of a measure at each time, for the first method in the output."""
    found = run.json["rows"] if form(run) == "json" else csv.DictReader(io.StringIO(run.out))
    found = [row for row in found if row["measure"] == measure]
    found = [row for row in found if row["method"] == found[0]["method"]]
    return [{key: float(row[key] or 0) for key in ("value", "lower", "upper")} for row in found]


def blocking(run):
    return [row["value"] for row in rows(run)]


def first_blocking(run):
    return blocking(run)[0]


def any_blocking(run):
    return max(blocking(run)) > 0


def busy_at_2(run):
    return rows(run, "busy")[1]["value"]


def half_width(run):
    return max(max(r["upper"] - r["value"], r["value"] - r["lower"]) for r in rows(run))


def ruling(key, method="mol"):
    return lambda run: run.json["verdicts"].get(method, {}).get(key)


def judged(run):
    return list(run.json["verdicts"])


def entry(key):
    return lambda run: run.json[key]


def answer_interval(run):
    return run.json["candidates"][0]["simulated"]


def answer_half_width(run):
    found = answer_interval(run)
    return max(found["upper"] - found["value"], found["value"] - found["lower"])


def first_row(key):
    return lambda run: run.json["rows"][0].get(key)


def share_lost_width(run):
    return run.json["rows"][0]["upper"] - run.json["rows"][0]["lower"]


def printed(run):
    return run.out.strip()


def exit_code(run):
    return run.code


def file(name):
    return lambda run: run.written.get(name)


def tables(run):
    return sorted(name for name in run.written if name.endswith(".csv"))


def draws(run):
    """How many replications of the model were run."""
    return len(run.written["draws.txt"].split())


def coverage_lower_limit(run):
    table = csv.DictReader(io.StringIO(run.written["out/calibrate/coverage.csv"].decode()))
    return float(next(table)["at least"])


def simulation_effects(command):
    """The options that `simulate` and `compare` share."""
    ward, roomy = (f"{command} {name}.toml --format json" for name in ("ward", "roomy"))
    periodic, steady = f"{command} periodic.toml --format json -n 40", f"{ward} -n 40 --steady"
    return [
        Effect(ward, "--replications 40", half_width, rises),
        Effect(ward, "--precision 0.02", half_width, falls_below(0.02)),
        Effect(f"{ward} --precision 0.1", "--relative", half_width, falls_below(0.1 * 0.25)),
        Effect(f"{roomy} -n 40", "--rare", any_blocking, goes(False, True)),
        Effect(f"{ward} -n 40", "--seed 1", blocking, changes),
        Effect(f"{roomy} -n 40 --rare", "--seed 1", blocking, changes),
        Effect(f"{ward} -n 40", "--band pointwise", half_width, falls),
        Effect(f"{ward} -n 40", "--confidence 0.99", half_width, rises),
        Effect(f"{ward} -n 40", "--steady", first_blocking, goes(0, approx(0.206, abs=0.01))),
        Effect(steady, "--duration 10", half_width, rises),
        Effect(f"{steady} --duration 10", "--warm-up '1 min'", blocking, changes),
        Effect(periodic, "--warm-up 2", blocking, changes),
    ]


def output_effects(line, folder=True, formats=True):
    """--out, --force and --format. Some commands write no folder unless they are asked to."""
    usual = [f"out/{line.split()[0]}"] if folder else []
    effects = [
        Effect(line, "--out there", report_folders, goes(usual, ["there"])),
        Effect(f"{line} --out mine", "--force", report_folders, goes(REFUSED, ["mine"])),
    ]
    for kind in ("csv", "json") if formats else ():
        effects.append(Effect(line, f"--format {kind}", form, goes("summary", kind)))
    return effects


SOLVE = "solve ward.toml --format json"
AUTO = "solve busy-days.toml --format json --method auto --tolerance 0.1"
SIMULATE = "simulate ward.toml -n 40"
COMPARE = "compare ward.toml -n 40 --format json"
MOL = f"{COMPARE} --method mol"
MODEL = "validate ward.toml --format csv --model model.py --jobs 1"
CURVES, VALIDATE = f"{MODEL} -n 20", f"{MODEL} -n 20 --format json"
FAULTY = "validate ward.toml --format json --model model.py:too_many_beds -n 20"
LOGS = "validate ward.toml --format csv --logs"
ONLY = "validate ward.toml --model model.py --jobs 1 --only 2"
STUDY = "study study.toml --jobs 1 --format json"
UNTARGETED = "size ward.toml --format json"
SIZE = f"{UNTARGETED} --target 0.1"
WARDS = "size two-wards.toml --format json --target 0.1 -n 40"
RUSH = "size rush.toml --format json --target 0.1 -n 40 --method mol"
WHATIF = "whatif ward.toml --set servers=5 --format json -n 40"
FIGURES, AUDIT = "figures --jobs 1", "audit --jobs 1"
RARE_FIGURE = f"{FIGURES} --source rare-blocking -n 40"
CALIBRATE = "calibrate --jobs 1 --experiments 1"

EFFECTS = [
    Effect("", "--version", printed, goes(REFUSED, f"lossq {metadata.version('lossq')}")),
    # erlang
    Effect("erlang --servers 2", "--load 1", printed, goes(REFUSED, "blocking 0.2")),
    Effect("erlang --target 0.5", "--servers 1", printed, goes(REFUSED, "load 1")),
    Effect("erlang --load 3", "--target 0.1", printed, goes(REFUSED, "servers 6")),
    # solve
    Effect(SOLVE, "--method psa", first_blocking, goes(0, ERLANG_B)),
    Effect(f"{SOLVE} --method exact", "--steady", first_blocking, goes(0, ERLANG_B)),
    Effect(f"{SOLVE} --method auto", "--steady", first_blocking, goes(0, ERLANG_B)),
    Effect(AUTO, "--tolerance 0.02", half_width, falls_below(0.02)),
    Effect(AUTO, "--seed 1", blocking, changes),
    *output_effects("solve ward.toml", folder=False),
    # simulate
    *simulation_effects("simulate"),
    Effect(SIMULATE, "--log events.csv", tables, goes([], ["events.csv"])),
    Effect(f"{SIMULATE} --out there", "--log events.csv", file("events.csv"), changes),
    Effect(f"{SIMULATE} --log events.csv", "--seed 1", file("events.csv"), changes),
    Effect(f"{SIMULATE} --log log.csv", "--force", tables, goes(REFUSED, ["log.csv"])),
    *output_effects(SIMULATE, folder=False),
    # compare
    *simulation_effects("compare --method mol"),
    Effect(MOL, "--method psa", ruling("largest", "psa"), goes(None, ERLANG_B)),
    Effect(MOL, "--tolerance 0.01", ruling("verdict"), goes(None, "outside")),
    Effect(f"{MOL} --tolerance 0.05", "--relative", ruling("verdict"), goes("within", "outside")),
    Effect(f"{MOL} --tolerance 0.01", "--check", exit_code, goes(0, 1)),
    Effect(MOL, "--window 6:", ruling("largest"), falls_below(0.001)),
    Effect(MOL, "--window :0", ruling("largest"), falls_below(0.001)),
    Effect(MOL, "--measure busy", ruling("largest"), rises),
    Effect(MOL, "--no-exact", ruling("reference"), goes("exact", "simulation")),
    Effect(MOL, "--curve theirs.csv", ruling("largest", "theirs"), goes(None, 0.5)),
    Effect(
        f"{MOL} --curve theirs.xlsx",
        "--sheet second",
        ruling("largest", "theirs"),
        goes(REFUSED, 0.5),
    ),
    Effect(
        f"{MOL} --curve commas.csv",
        "--decimal ,",
        ruling("largest", "commas"),
        goes(REFUSED, approx(0.82, abs=0.01)),
    ),
    Effect(
        f"{COMPARE} --curve cyrillic.csv",
        "--encoding cp1251",
        judged,
        goes(REFUSED, ["cyrillic: Эрланг"]),
    ),
    *output_effects("compare ward.toml -n 40 --method mol"),
    # validate
    Effect(
        VALIDATE, "--model model.py:too_many_beds", entry("verdict"), goes("consistent", "differs")
    ),
    Effect(f"{LOGS} log.csv", "--logs short-log.csv", busy_at_2, goes(1, 0.5)),
    Effect(VALIDATE, "--tolerance 0.9", entry("verdict"), goes("consistent", "within")),
    Effect(FAULTY, "--check", exit_code, goes(0, 1)),
    Effect(VALIDATE, "--no-exact", entry("reference"), goes("exact", "simulation")),
    Effect(VALIDATE, "--only 2", draws, goes(20, 1)),
    Effect(ONLY, "--only 3", file("draws.txt"), changes),
    Effect(VALIDATE, "--replications 25", draws, goes(20, 25)),
    Effect(f"{LOGS} log.csv", "--replications 4", busy_at_2, goes(1, 0.5)),
    Effect(f"{MODEL} --precision 0.5", "--precision 0.2", half_width, falls_below(0.2)),
    Effect(VALIDATE, "--seed 1", file("draws.txt"), changes),
    Effect(ONLY, "--seed 1", file("draws.txt"), changes),
    Effect(CURVES, "--band pointwise", half_width, falls),
    Effect(CURVES, "--confidence 0.99", half_width, rises),
    Effect(VALIDATE, "--confidence 0.99", entry("detectable"), rises),
    Effect(CURVES, "--warm-up 2", lambda run: rows(run, "busy")[0]["value"], rises),
    Effect(f"{LOGS} log.csv", "--warm-up '2 h'", busy_at_2, goes(1, 0)),
    Effect(f"{LOGS} log.xlsx", "--sheet second", busy_at_2, goes(REFUSED, 1)),
    Effect(f"{LOGS} commas-log.csv", "--decimal ,", busy_at_2, goes(REFUSED, 1)),
    Effect(
        "validate russian.toml --format csv --logs cyrillic-log.csv",
        "--encoding cp1251",
        busy_at_2,
        goes(REFUSED, 1),
    ),
    *output_effects("validate ward.toml --logs log.csv"),
    # study
    Effect(STUDY, "--dry-run", report_folders, goes(["out/study"], [])),
    Effect(STUDY, "--relative", first_row("largest_error"), rises),
    Effect(
        "study rare-study.toml --jobs 1 --format json", "--rare", first_row("reference_peak"), rises
    ),
    *(
        Effect(f"{STUDY} && {STUDY} --dry-run", option, entry("missing"), goes(0, 2))
        for option in ("--relative", "--rare", "--out there")
    ),
    Effect("study study.toml --dry-run", "--format json", lambda run: run.out[0], goes("2", "{")),
    *output_effects("study study.toml --jobs 1"),
    # size
    Effect(f"{UNTARGETED} -n 40", "--target 0.01", entry("servers"), goes(REFUSED, {"beds": 8})),
    Effect(WARDS, "--target babies=1%", lambda run: run.json["servers"]["cots"], goes(3, 5)),
    Effect(WARDS, "--class babies", entry("servers"), goes({"beds": 6, "cots": 3}, {"cots": 3})),
    Effect(WARDS, "--pool beds", entry("servers"), goes({"beds": 6, "cots": 3}, {"beds": 6})),
    Effect(f"{SIZE} -n 40", "--measure lost", entry("servers"), goes({"beds": 6}, {"beds": 5})),
    Effect(RUSH, "--shifts 0,4", lambda run: len(run.json["deciding"]), goes(1, 2)),
    Effect(f"{RUSH} --shifts 0,2", "--period 4", entry("servers"), changes),
    Effect(
        f"{SIZE} -n 40 --measure lost",
        "--method psa",
        entry("servers"),
        goes({"beds": 5}, {"beds": 6}),
    ),
    Effect(
        f"{SIZE} -n 40 --measure lost", "--steady", entry("servers"), goes({"beds": 5}, {"beds": 6})
    ),
    Effect(
        "size busy-days.toml --format json --target 0.3 --tolerance 0.1",
        "--tolerance 0.01",
        answer_half_width,
        falls_below(0.01),
    ),
    Effect(SIZE, "--precision 0.003", answer_half_width, falls_below(0.003)),
    Effect(f"{SIZE} --precision 0.03", "--relative", answer_half_width, falls_below(0.003)),
    Effect(f"{UNTARGETED} -n 40 --target 0.002", "--rare", answer_half_width, falls_below(0.01)),
    Effect(f"{SIZE} -n 40", "--replications 400", answer_half_width, falls),
    Effect(f"{SIZE} -n 40", "--seed 1", answer_interval, changes),
    *output_effects("size ward.toml --target 0.1 -n 40"),
    # whatif
    Effect(
        WHATIF,
        "--set servers=6",
        entry("designs"),
        goes(["today (4 beds)", "5 beds"], ["today (4 beds)", "5 beds", "6 beds"]),
    ),
    Effect(
        WHATIF,
        "--steady",
        first_row("value"),
        goes(approx(0.176, abs=0.025), approx(0.206, abs=0.01)),
    ),
    Effect(WHATIF, "--replications 400", share_lost_width, falls),
    Effect(WHATIF, "--seed 1", first_row("value"), changes),
    *output_effects("whatif ward.toml --set servers=5 -n 40"),
    # figures
    Effect(FIGURES, "--source first", lambda run: len(tables(run)), goes(4, 2)),
    Effect(FIGURES, "--replications 7", file("out/figures/busy.csv"), changes),
    Effect(FIGURES, "--seed 1", file("out/figures/busy.csv"), changes),
    Effect(RARE_FIGURE, "--replications 80", file("out/figures/rare-blocking.csv"), changes),
    Effect(RARE_FIGURE, "--seed 1", file("out/figures/rare-blocking.csv"), changes),
    *output_effects(FIGURES, formats=False),
    # audit
    Effect(
        AUDIT,
        "--source second",
        tables,
        goes(["out/audit/first.csv", "out/audit/second.csv"], ["out/audit/second.csv"]),
    ),
    Effect(AUDIT, "--replications 7", file("out/audit/first.csv"), changes),
    Effect(AUDIT, "--seed 1", file("out/audit/first.csv"), changes),
    *output_effects(AUDIT, formats=False),
    # calibrate
    Effect(CALIBRATE, "--experiments 4", coverage_lower_limit, rises),
    Effect(CALIBRATE, "--seed 1", file("out/calibrate/coverage.csv"), changes),
    *output_effects(CALIBRATE, formats=False),
    # verify
    Effect(
        "audit --source paper.py && verify out/audit",
        "--source paper.py",
        exit_code,
        goes(REFUSED, 0),
    ),
    Effect(
        f"{VALIDATE} && verify out/validate",
        "--model model.py:too_many_beds",
        exit_code,
        goes(0, 1),
    ),
    Effect(f"{LOGS} log.csv && verify out/validate", "--logs short-log.csv", exit_code, goes(0, 1)),
]


@pytest.mark.parametrize("effect", EFFECTS, ids=str)
def test_an_option_takes_effect(effect):
    effect.check(run)


def test_every_option_has_a_row():
    elsewhere = {key for key in all_options() if key[0] == "fit" or key[1] in FOR_WORKERS}
    assert {effect.key for effect in EFFECTS} == all_options() - elsewhere
