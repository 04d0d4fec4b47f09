"""Designs side by side, and the intervals on their differences."""

import io
import json
from pathlib import Path

import numpy as np
import pandas
import pytest

from lossq import analytic, experiments
from lossq import model as m
from lossq.experiments.alternatives.intervals import Ratio, difference
from lossq.experiments.planning import cycles
from lossq.experiments.planning.runs import Run
from lossq.model.resolution import Refined

DAY = m.loss_queue(m.Sinusoid(4, 3, 12), m.Exponential(1), 6, horizon=12)


def whatif(*given, **options):
    return experiments.whatif(*given, **{"replications": 2000, "jobs": 1} | options)


def test_differences_hold_the_exact_ones_and_pairing_narrows_them():
    found = whatif(DAY, {"pools.servers.servers": [6, 7]}, replications=4000)
    assert list(found.designs) == ["today (6 servers)", "7 servers"]
    exact = [analytic.solve(design, "exact") for design in found.designs.values()]
    truths = {
        ("lost", "customers"): [one.losses["customers"].share for one in exact],
        ("busy", "servers"): [np.trapezoid(one.busy(), one.times) / 12 for one in exact],
    }
    for key, (before, after) in truths.items():
        change, level = found.differences["7 servers", *key], found.estimates["7 servers", *key]
        assert abs(change.value - (after - before)) < change.upper - change.lower
        assert abs(level.value - after) < level.upper - level.lower
        assert change.upper - change.lower < 0.6 * (level.upper - level.lower)


@pytest.mark.parametrize("clumps", [0.3, 1, 5])
def test_intervals_cover_when_refusals_are_few_and_come_in_clumps(clumps):
    rng, covered, trials = np.random.default_rng(1), 0, 600
    for _ in range(trials):
        offered = rng.poisson(1000, 100).astype(float)
        counts = rng.poisson(clumps, 100)
        more = counts + rng.negative_binomial(np.maximum(counts, 1), 0.25) * (counts > 0)
        limits = (0.0, (more.sum() + 60) / 1e5 * 2)  # Wide, as the simulator's are with few events.
        found = difference(
            Ratio(0 * offered, offered, (0, 0), (0, 0)), Ratio(more, offered, limits, limits)
        )
        covered += found.lower <= 4 * clumps / 1000 <= found.upper
    assert covered / trials > 0.95 - 3 * np.sqrt(0.95 * 0.05 / trials)


def test_a_difference_that_was_not_seen_is_not_called_none():
    found = whatif(DAY.with_servers(25), {"servers": [26]}, replications=200)
    change = found.differences["26 servers", "lost", "customers"]
    assert change.lower < change.value == 0 < change.upper
    assert "no clear difference" in found.report().verdict


def test_holding_beds_in_the_intensive_care_unit():
    found = whatif(m.example("icu"), {"classes.booked.keep_free": [2]}, replications=500)
    independent = {"emergencies": (0.0556, 0.0368), "booked": (0.0596, 0.193)}
    for name, shares in independent.items():
        for label, share in zip(found.designs, shares, strict=True):
            value, lower, upper = found.estimates[label, "lost", name]
            assert abs(value - share) < upper - lower < 0.02


def test_overflow_is_counted_once_and_first_refusals_apart():
    found = whatif(
        m.example("overflow"), {"pools.ward.servers": [24]}, steady=True, replications=30
    )
    assert not any(name == "boarder" for _, _, name in found.estimates)
    value, lower, upper = found.estimates["24 servers in ward", "refused", "cardiac"]
    assert abs(value - analytic.erlang_b(8, 7.5)) < upper - lower
    assert found.differences["24 servers in ward", "lost", "cardiac"].upper < 0


@pytest.mark.parametrize("horizons", [1, 3])
def test_a_short_warm_up_leaves_the_cycle_in_place(horizons):
    rate, mean = m.Steps([0, 3, 4], [2, 9, 1], 20), 0.3 if horizons == 1 else 6
    first = m.CustomerClass(arrivals=rate, service=m.Exponential(mean), next={"b": 0.5})
    classes = {"a": first, "b": m.CustomerClass(service=m.Exponential(0.2))}
    servers = 2 if horizons == 1 else 12
    queue = m.Scenario(pools={"p": servers}, classes=classes, horizon=20, step=1, start="periodic")
    queue = Refined.of(queue, np.array([3.3, 19.5]))
    exact, warm_up = (
        analytic.solve(queue, "exact"),
        cycles.short_warm_up(queue, cycles.memory(queue)),
    )
    assert warm_up % 20
    by_formula = cycles.solve_cycle(queue, warm_up, lambda case: analytic.solve(case, "exact"))
    assert by_formula.blocking("a") == pytest.approx(exact.blocking("a"), abs=2e-4)
    run = Run(queue, warm_up, steady=False, seed=1, jobs=1, shares=True)
    run.extend(4000)
    result = run.result(divisor=50)
    for name in classes:
        curve, loss = result.curve("blocking", name), result.losses[name]
        assert (curve.lower <= exact.blocking(name)).all()
        assert (exact.blocking(name) <= curve.upper).all()
        assert loss.lower <= exact.losses[name].share <= loss.upper
        assert loss.offered == pytest.approx(exact.losses[name].offered, rel=0.03)


def test_the_same_numbers_for_any_workers():
    frames = [whatif(DAY, {"servers": [7]}, jobs=jobs).to_frame() for jobs in (1, 2)]
    assert frames[0].equals(frames[1])


def test_the_command_takes_files_and_values_and_its_folder_verifies(lossq):
    m.save(DAY.replace(name="<b>A</b>", notes=["Warning: a guess."]), "now.toml")
    m.save(DAY.with_servers(8), "bigger.toml")
    line = "whatif now.toml bigger.toml -n 100 --jobs 1 --format csv"
    done = lossq(f"{line} --set 'classes.customers.service.mean=1,90 min'")
    frame = pandas.read_csv(io.StringIO(done.out))
    assert frame["design"].unique().tolist() == [
        "today (now)",
        "now, customers.service.mean = 90 min",
        "bigger",
        "bigger, customers.service.mean = 90 min",
    ]
    page = Path("out/whatif/index.html").read_text("utf-8")
    assert "Warning: a guess." in page and "Warning: a guess." in done.err
    assert "<b>A</b>" not in page
    assert json.loads(Path("out/whatif/manifest.json").read_text("utf-8"))["command"] == "whatif"
    assert "identical" in lossq("verify out/whatif").out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "only one design"),
        ("--set servers=6", "only one design"),
        ("--set servers", "a key and its values"),
        ("--set pools.server.servers=7", "did you mean 'servers'"),
        ("--set beds=7", "unknown key 'beds'"),
        ("--set servers=7,-1", "servers=-1"),
        ("--set servers=7,", "not a number"),
        ("--set servers=[7", "not a number"),
        ("--set servers=7 -n 1", "at least 2"),
        (f"--set servers={','.join(map(str, range(70)))}", "at most 60"),
    ],
)
def test_bad_input_is_named(lossq, options, words):
    m.save(DAY, "day.toml")
    assert words in lossq(f"whatif day.toml {options}", 2).err


def test_an_unlimited_waiting_room_is_a_design_like_any_other(lossq):
    m.save(m.loss_queue(2, m.Exponential(2), 3, horizon=8, step=1), "tiny.toml")
    printed = lossq("whatif tiny.toml --set pools.servers.waiting=inf -n 20 --jobs 1").out
    assert "servers.waiting = inf: 0% of" in printed
    assert "identical" in lossq("verify out/whatif --jobs 1").out
