"""The last digits of a float, which differ between processors, decide nothing that is reported."""

import dataclasses

import numpy as np
import pandas
import pytest

from lossq import analytic, experiments
from lossq import model as m
from lossq._utils.ties import coarse, coarse_error
from lossq.experiments.comparison import metrics, report
from lossq.experiments.studies import results

QUEUE = m.loss_queue(1, m.Exponential(1), 1, horizon=8, step=1)
PLATEAU = np.array([0, 0.1, 0.2, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3])


def jittered(values, seed):
    return values * (1 + 1e-15 * np.random.default_rng(seed).uniform(-1, 1, np.shape(values)))


def test_only_the_last_digits_are_dropped():
    values = np.array([1e-200, 0.3, 7000, 0, np.inf])
    assert (coarse(jittered(values, 0)) == coarse(values)).all()
    assert (coarse(values[:3] * (1 + 1e-8)) > coarse(values[:3])).all()
    assert coarse_error([3e-16, 1e-11, 1e300]) == pytest.approx([0, 1e-11, 1e300], rel=1e-8, abs=0)


@pytest.mark.parametrize("seed", range(5))
def test_the_first_of_equal_times_is_taken(seed):
    exact = analytic.solve(QUEUE, "psa")
    truth, own = (
        dataclasses.replace(exact, curves={("blocking", "customers"): m.Curve(jittered(v, s))})
        for v, s in ((PLATEAU, seed), (PLATEAU / 2, seed + 5))
    )
    errors = metrics.measure(own, truth, "customers", ks=False)
    assert errors.largest_at == 3
    assert tuple(errors.peak_time) == (0, -5, 0)  # The true peak is at any time from 3 to 8.


@pytest.mark.parametrize("seed", range(5))
def test_methods_with_equal_errors_keep_their_order(seed):
    methods = {
        name: lambda scenario, k=k: jittered(PLATEAU, 3 * seed + k) for k, name in enumerate("abc")
    }
    comparison = experiments.compare(QUEUE, methods, replications=2, jobs=1)
    assert list(report.ranked(comparison)) == ["a", "b", "c"]


@pytest.mark.parametrize("seed", range(5))
def test_a_study_gives_equal_errors_equal_places(seed):
    rows = pandas.DataFrame({"case": [1, 1, 1, 1], "method": list("aabb"), "class": list("xyxy")})
    errors = dict.fromkeys(
        ("largest_error", "largest_lower", "largest_upper"), jittered(np.full(4, 0.3), seed)
    )
    rows = rows.assign(status="ok", below_noise=False, **errors)
    assert results.worst_classes(rows)["class"].tolist() == ["x", "x"]
    ranking = results.rank(rows, 0.01)
    assert ranking[["method", "rank"]].to_numpy().tolist() == [["a", 1], ["b", 1]]
