"""A seed keeps its sample paths: whole-number tallies of a few replications are stored.

The file holds each scenario too, so that an example may be edited. To add what is missing from it,
run this file as a program. An entry is never to be changed, unless a correction is listed for it.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from lossq import model, sim
from lossq.model.io.examples import example_paths

STORED = Path(__file__).parents[1] / "stored" / "tallies.json"
ENTRIES = json.loads(STORED.read_text("utf-8"))
COUNTED = ("full", "busy", "waiting", "orbit")


def tallies(scenario, options, engine="compiled"):
    """Whole numbers by name, and the sum of each class's blocking, which may be weighted."""
    result = sim.simulate(scenario, seed=7, jobs=1, engine=engine, **options)
    runs, counts = options["replications"], {}
    if options.get("rare"):  # Its values are computed bounds times the shares counted.
        counts["replications"] = result.details["total_replications"]
    else:
        span = result.details.get("duration", 1)
        for name, loss in result.losses.items():
            counts[f"offered {name}"] = round(loss.offered * span * runs)
            counts[f"lost {name}"] = round(loss.lost * span * runs)
        for (measure, name), curve in result.curves.items():
            if measure in COUNTED and not result.steady:
                totals = np.rint(curve.value * runs).astype(int)
                # The second sum changes if the same values come at other times.
                moment = totals @ np.arange(len(totals))
                counts[f"{measure} {name}"] = [int(totals.sum()), int(moment)]
    blocking = {name: float(np.nansum(result.blocking(name))) for name in scenario.classes}
    return counts, blocking


@pytest.mark.parametrize("name", ENTRIES)
def test_a_seed_gives_the_tallies_that_it_always_has(name):
    entry = ENTRIES[name]
    counts, blocking = tallies(model.from_dict(entry["scenario"]), entry["options"])
    assert counts == entry["counts"]
    assert blocking == pytest.approx(entry["blocking"], rel=1e-6, abs=0)


@pytest.mark.parametrize("name", [name for name in ENTRIES if name.startswith("every stream")])
def test_the_simpy_model_gives_them_too(name):
    entry = ENTRIES[name]
    counts, _ = tallies(model.from_dict(entry["scenario"]), entry["options"], "simpy")
    assert counts == entry["counts"]


def test_every_example_and_every_feature_is_stored():
    assert set(example_paths()) <= set(ENTRIES)
    scenarios = [model.from_dict(entry["scenario"]) for entry in ENTRIES.values()]
    assert set().union(*map(model.features, scenarios)) == set(model.Feature)


def add(name, scenario, **options):
    if name not in ENTRIES:
        options = {"replications": 3} | options
        counts, blocking = tallies(scenario, options)
        ENTRIES[name] = {"counts": counts, "blocking": blocking, "options": options}
        ENTRIES[name]["scenario"] = model.to_dict(scenario)
        lines = [f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in ENTRIES.items()]
        STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    for name in example_paths():
        example = model.example(name)
        add(name, example, **({} if example.horizon else {"steady": True}))
