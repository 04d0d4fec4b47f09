"""For a file that a later release corrected, `verify` shows some changes and counts the rest."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas

from lossq import experiments
from lossq.experiments.comparison.run import rerun

FOLDER = Path(__file__).parents[1] / "stored" / "folder-1-routed"


def test_the_changes_shown_and_counted_add_up_to_the_cells_that_differ():
    manifest = json.loads((FOLDER / "manifest.json").read_text("utf-8"))
    arguments = manifest["arguments"] | {"scenario": manifest["scenario"], "jobs": 1}
    new = pandas.read_csv(io.StringIO(rerun(arguments).data()["curves.csv"]))
    old = pandas.read_csv(FOLDER / "curves.csv")
    numbers = (frame.select_dtypes("number") for frame in (old, new))
    differing = np.count_nonzero(~np.isclose(*numbers, atol=1e-6, equal_nan=True))

    _, changes = experiments.verify(FOLDER, jobs=1).files["curves.csv"]
    (more,) = re.findall(r"and (\d+) more values", changes)
    assert changes.count("and now") + int(more) == differing
