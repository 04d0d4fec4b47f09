"""The confidence limits of a study: on each error, and on each method's standing."""

from dataclasses import replace

import numpy as np
import pandas
import pytest
from pytest import approx
from scipy import stats

from lossq import analytic, experiments, model, sim
from lossq.experiments.studies.results import rank

WARD = model.loss_queue(model.Sinusoid(2, 1, 6), model.Exponential(1), 2, horizon=6, step=1)


def rows_of(errors, noise=0.0):
    """A study's rows, from each method's largest error in each case."""
    return pandas.DataFrame(
        {"case": case, "method": method, "status": "ok", "below_noise": error <= noise}
        | {"largest_error": error, "largest_lower": error - noise, "largest_upper": error + noise}
        for method, own in errors.items()
        for case, error in enumerate(own)
    )


def test_the_limits_of_a_median_error_hold_the_central_95_percent_of_the_bootstrap():
    # A resampled median is at most the k-th of 1,001 errors if 501 of the draws are.
    standing = rank(rows_of({"psa": np.arange(1, 1002)}), tolerance=1).iloc[0]
    assert standing["median_error"] == 501
    noise = np.sqrt(0.025 * 0.975 / 1000)  # Of a tail, from 1,000 resamples.
    below = stats.binom.sf(500, 1001, standing["median_lower"] / 1001)
    above = stats.binom.cdf(500, 1001, standing["median_upper"] / 1001)
    assert (below, above) == approx((0.025, 0.025), abs=3 * noise)


@pytest.mark.parametrize(("wins", "worst_rank"), [(57, 2), (64, 1)])
def test_a_rank_is_certain_only_if_97_and_a_half_percent_of_resamples_agree(wins, worst_rank):
    # With 57 wins in 100 cases, 6.5% of resamples have under 50; with 64 wins, 0.15% have.
    difficulty = np.arange(1, 101)
    errors = {"mol": difficulty + np.where(difficulty <= wins, -0.1, 0.1), "psa": difficulty}
    ranking = rank(rows_of(errors), tolerance=1).set_index("method")
    assert ranking.loc["mol", ["rank_lower", "rank", "rank_upper"]].tolist() == [1, 1, worst_rank]


def test_a_case_counts_as_within_or_outside_only_if_both_its_limits_do():
    errors = {"psa": [0.02, 0.03, 0.045, 0.055, 0.07]}
    standing = rank(rows_of(errors, noise=0.01), tolerance=0.05).iloc[0]
    assert standing[["judged", "within", "outside"]].tolist() == [5, 2, 1]
    assert standing[["worst_lower", "worst_upper"]].tolist() == approx([0.06, 0.08])


def test_errors_are_bounded_by_the_simultaneous_band_at_the_precision_asked_for():
    design = {"base": WARD, "grid": {"servers": [2]}, "methods": ["psa", "mdr"]}
    design["reference"] = {"kind": "simulation", "precision": 0.03}
    rows = experiments.study(design, jobs=1).to_frame().to_dict("records")
    band = sim.simulate(WARD, precision=0.03, seed=rows[0]["seed"], jobs=1).curve("blocking")
    for row in rows:
        curve = analytic.solve(WARD, row["method"]).blocking()
        nearest = np.clip(curve, band.lower, band.upper)
        assert row["largest_lower"] == approx(np.abs(curve - nearest).max())
        assert row["largest_upper"] == approx(np.abs(curve - [band.lower, band.upper]).max())
        assert row["below_noise"] == (curve == nearest).all()
        assert row["noise"] == approx(np.abs(band.value - [band.lower, band.upper]).max())
        assert row["noise"] <= 0.03


def test_the_worst_cases_are_chosen_by_their_lower_limits():
    design = {"base": WARD, "grid": {"servers": [1, 2, 3, 4, 5, 6]}, "methods": ["psa"]}
    found = experiments.study(design, jobs=1)
    lower = np.array([0.01, 0.06, 0.02, 0.05, 0.03, 0.04])
    rows = found.rows.assign(
        largest_lower=lower, largest_error=0.2 - lower, largest_upper=1 - lower
    )
    tables = {table.name: table for table in replace(found, rows=rows).report().exhibits}
    assert tables["worst-cases"].frame["at least"].tolist()[:2] == [0.06, 0.05]
