"""What a comparison says when it cannot judge a method, or can judge it only in part."""

import numpy as np
import pytest
from small_systems import IN_A, IN_B, TANDEM, WARD, system

from lossq import experiments, model

ZEROS = np.zeros(len(WARD.times))
EVERY_TWO_HOURS = system(1, x={"arrivals": model.Renewal(model.Deterministic(2))})


def compare(scenario=WARD, methods=None, **options):
    return experiments.compare(scenario, methods, **{"replications": 50, "jobs": 1} | options)


def test_the_exact_solution_is_held_against_simulation_if_it_is_asked_for():
    found = compare(methods=["psa", "exact"])
    assert [ruling.reference for ruling in found.rulings.values()] == ["exact", "simulation"]
    assert "which is itself held against 50 replications" in found.report().verdict
    assert repr(found) == "<Comparison of psa, exact for 'Scenario'>"


def test_a_verdict_on_another_measure_than_blocking_names_it():
    found = compare(methods="fpa", measure="busy", tolerance=0.2, exact=False)
    assert found.report().verdict.endswith("on the measure busy.")
    assert found.rulings["fpa"].verdict == "undecided"
    assert found.rulings["fpa"].replications_needed > 50


@pytest.mark.parametrize(
    ("tolerance", "verdict", "words"),
    [(0.1, "undecided", "Undecided at 0.1"), (None, None, "largest error in blocking is unknown")],
)
def test_a_curve_without_any_value_is_not_judged(tolerance, verdict, words):
    found = compare(curves={"theirs": np.nan + ZEROS}, tolerance=tolerance)
    assert found.rulings["theirs"].verdict == verdict
    assert found.rulings["theirs"].reasons == ("it gives no value for 'x' at 0–8",)
    assert words in found.report().verdict


def test_regular_arrivals_are_judged_only_when_they_come():
    found = compare(EVERY_TWO_HOURS, curves={"theirs": ZEROS})
    assert found.errors[0].times.tolist() == [2, 4, 6, 8]
    assert "nobody can arrive: 'x' at 0–1.5, 2.5–3.5, 4.5–5.5 and 1 more." in found.report().verdict


def test_a_window_before_the_first_arrival_decides_nothing():
    found = compare(EVERY_TWO_HOURS, curves={"theirs": ZEROS}, window=(0, 1), tolerance=0.1)
    assert found.rulings["theirs"].verdict == "undecided"
    assert found.rulings["theirs"].reasons == ("nobody can arrive at any time that is judged",)


def test_in_a_periodic_steady_state_renewal_arrivals_can_come_at_any_time():
    renewal = {"arrivals": model.Renewal(model.Gamma(1, 0.5))}
    scenario = system(1, "periodic", x=renewal, y={"arrivals": model.Sinusoid(1, 0.5, 8)})
    late = np.where(scenario.times < 1, np.nan, 0.5)
    (errors,) = compare(scenario, curves={"theirs": {"x": late}}, exact=False).errors
    assert errors.holes == [(0, 0.5)]
    assert errors.undefined == []


def test_a_curve_that_omits_an_averaged_class_is_never_within():
    ruling = compare(TANDEM, curves={"theirs": {"x": ZEROS}}, tolerance=0.99).rulings["theirs"]
    assert (ruling.verdict, ruling.reasons) == ("undecided", ("it gives no blocking for 'y'",))


def test_a_curve_that_is_flat_within_each_window_needs_only_more_replications():
    ruling = compare(TANDEM, "fpa", tolerance=0.15, window=(5, 8)).rulings["fpa"]
    assert (ruling.verdict, ruling.reasons) == ("undecided", ())
    assert ruling.replications_needed > 50


def test_no_number_of_replications_is_promised_for_a_tolerance_below_rounding():
    options = {"exact": False, "window": (8, 8), "replications": 5}
    ruling = compare(methods="psa", tolerance=1e-20, **options).rulings["psa"]
    assert (ruling.verdict, ruling.replications_needed) == ("undecided", None)
    assert "too near the tolerance for any number of replications" in ruling.reasons[0]


def test_in_the_steady_state_a_class_that_nobody_joins_is_named_without_times():
    idle = IN_B | {"arrivals": 0}
    scenario = system({"a": 3, "b": 2}, x=IN_A, y=idle, z=idle | {"next": {"y": 1}})
    verdict = compare(scenario, "exact", steady=True, replications=5).report().verdict
    assert "Not judged, as nobody can arrive: 'y'. " in verdict


def test_of_many_classes_that_cannot_be_judged_the_first_few_are_named():
    regular = {"arrivals": model.Renewal(model.Deterministic(2))}
    scenario = system(3, **dict.fromkeys("pqrstu", regular))
    found = compare(scenario, curves={"theirs": dict.fromkeys("pqrstu", np.nan + ZEROS)})
    assert found.rulings["theirs"].reasons[4:] == ("and 2 more such",)
    assert "; 3 more classes." in found.report().verdict


def test_an_occupancy_distribution_beyond_the_limit_only_loses_the_ks_distance(monkeypatch):
    large = system(300, x={"arrivals": 300})
    (before,) = compare(large, "psa", exact=False).errors
    monkeypatch.setenv("LOSSQ_MAX_VALUES", "4000")  # Under 17 times × 301 states.
    (after,) = compare(large, "psa", exact=False).errors
    assert before.mean_ks > 0
    assert np.isnan(after.mean_ks)
    assert after.largest == before.largest
