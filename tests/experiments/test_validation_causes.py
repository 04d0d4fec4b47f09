"""The causes and doubts that `validate` names, each for a model with that very mistake."""

import math

import numpy as np
import pandas
import pytest
from logbook import says
from outside_model import TIMES, logs
from small_systems import ENDLESS, IN_A, IN_B, ONE, TWO_CLASSES, WARD, exhibit, paragraphs, system

from lossq import experiments, model, sim
from lossq.model import InputError

DAY = system(3, x={"arrivals": model.Steps([0, 2, 5], [1, 4, 0.5], 8)})


def validate(scenario, log, **options):
    """At a level so strict that no test of the file has a false alarm by chance."""
    return experiments.validate(scenario, logs=log, confidence=0.999, jobs=1, **options)


def without(log, outcome):
    return log[log["outcome"] != outcome]


def own_logs(scenario, count):
    """From lossq's engine, for the systems that the outside model does not cover."""
    runs = (sim.event_log(scenario, replication=number) for number in range(count))
    return pandas.concat(log.assign(replication=number) for number, log in enumerate(runs, 1))


def busy_servers(scenario, rng):
    """A correct model that returns no event log."""
    log, times = logs(scenario, 1, seed=rng), scenario.times[:, None]
    present = (log["start"].to_numpy() <= times) & ~(log["departure"].to_numpy() <= times)
    pools = np.array([next(iter(scenario.classes[name].needs)) for name in log["class"]])
    return {pool: present[:, pools == pool].sum(axis=1) for pool in scenario.pools}


def check(found, aspect):
    return next(one for one in found.checks if one.aspect == aspect)


def in_minutes():
    log = logs(DAY, 100)
    return log.assign(**log[TIMES] * 60)


def with_an_arrival_at_time_0():
    stays = np.random.default_rng(1).exponential(1, 100)
    first = {"replication": range(1, 101), "class": "x", "arrival": 0.0, "start": 0.0}
    first = pandas.DataFrame(first | {"departure": stays, "outcome": "served"})
    return pandas.concat([first, logs(system(20), 100)])


def with_ten_seeds():
    log = logs(WARD, 10)
    return pandas.concat(log.assign(replication=log["replication"] + 10 * k) for k in range(4))


def with_most_stays_endless():
    service = model.Empirical([1, 1000], [0.02, 0.98])
    return without(own_logs(system(3, x={"service": service}), 100), "in service")


MISTAKES = {
    "a class left out": (
        TWO_CLASSES,
        lambda: logs(WARD, 50),
        "arrival rate",
        "Arrivals of 'y': Customers of this class arrive in only one of the model and the scenario",
    ),
    "a rate per minute": (
        system(3, x={"arrivals": 0.1}),
        lambda: logs(system(3, x={"arrivals": 6}), 50),
        "time unit",
        "The arrival rate is what it would be if minutes and hours were confused.",
    ),
    "a clock in minutes": (
        DAY,
        in_minutes,
        "time unit",
        "The arrival times are what they would be if minutes and hours were confused.",
    ),
    "short runs": (
        WARD,
        lambda: logs(WARD.replace(horizon=4), 100),
        "arrival timing",
        "Nobody arrives after time 4 in any log.",
    ),
    "short runs of the admitted": (
        WARD,
        lambda: without(logs(WARD.replace(horizon=4), 100), "lost"),
        "too few admitted",
        "Hardly anyone is logged after time 4.",
    ),
    "an arrival at time 0": (
        system(20),
        with_an_arrival_at_time_0,
        "start",
        "The first customer may arrive at time 0, before any gap is drawn.",
    ),
    "ten seeds": (
        WARD,
        with_ten_seeds,
        "replications not independent",
        "Of 40 replications, 30 repeat an earlier set of arrivals of 'x'. Seeds seem to be reused",
    ),
    "most stays endless": (
        system(3, x={"service": model.Deterministic(1)}),
        with_most_stays_endless,
        "service mean",
        "so the service times seem to be far too long.",
    ),
}


@pytest.mark.parametrize(("scenario", "log", "cause", "words"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_is_named_and_explained(scenario, log, cause, words):
    found = validate(scenario, log())
    assert (found.verdict, found.causes) == ("differs", [cause])
    assert says(found.reasons, words)


def test_service_times_are_not_tested_until_the_time_unit_is_right():
    wrong = system(3, x={"arrivals": 6, "service": model.Exponential(2)})
    found = validate(system(3, x={"arrivals": 0.1}), logs(wrong, 100))
    assert found.causes == ["time unit"]
    assert check(found, "service times").detail == "The test needs the right time unit."


def test_service_times_are_not_tested_in_logs_that_end_early():
    service = check(validate(WARD, logs(WARD.replace(horizon=4), 100)), "service times")
    assert service.outcome == "not tested"
    assert service.detail == "The logs end before the horizon, which cuts long stays short."


def test_runs_that_share_a_replication_number_are_suspected():
    log = logs(WARD, 100)
    found = validate(WARD, log.assign(replication=log["replication"] % 10 + 1))
    assert check(found, "capacity").detail.endswith("Or several runs share one replication number.")


def test_a_difference_that_no_check_explains_gets_a_hint():
    """Retries hide the arrival rate, which is twice the scenario's."""
    retrying = {"retry": model.Retry(0.5, ONE)}
    found = validate(system(2, x=retrying), logs(system(2, x=retrying | {"arrivals": 4}), 200))
    assert (found.verdict, found.causes) == ("differs", [])
    assert says(found.reasons, "'beds' is too busy, which suggests the arrival rate")
    assert says(found.reasons, "No check of the logs singles out a cause.")


UNLIMITED = system(model.Pool(3, math.inf))
PAIRS = {"arrivals": 0.5, "batch": 2}
DOUBTS = {
    "no blocking": (UNLIMITED, lambda: logs(UNLIMITED, 20), 0.1, "nobody is ever blocked"),
    "ten seeds": (WARD, with_ten_seeds, 0.9, "Without independent replications there is no valid"),
    "no unfinished rows": (
        WARD,
        lambda: without(logs(WARD, 100), "in service"),
        0.05,
        "Customers may be missing from the logs",
    ),
    "too many batches": (
        system(4, x=PAIRS),
        lambda: logs(system(4, x=PAIRS | {"arrivals": 0.7}), 300),
        0.5,
        "The state does not show the blocking of every class",
    ),
}


@pytest.mark.parametrize(("scenario", "log", "tolerance", "words"), DOUBTS.values(), ids=DOUBTS)
def test_a_tolerance_that_the_logs_cannot_decide_says_why(scenario, log, tolerance, words):
    found = validate(scenario, log(), tolerance=tolerance)
    assert (found.verdict, found.passed) == ("undecided", False)
    assert says(found.reasons, words)
    assert found.report().verdict.startswith("Undecided: the model is shown neither to meet nor")


def test_busy_servers_cannot_decide_a_tolerance_if_there_is_a_waiting_room():
    queue = system(model.Pool(3, 2))
    found = experiments.validate(queue, busy_servers, replications=10, tolerance=0.1, jobs=1)
    assert found.verdict == "undecided"
    assert says(found.reasons, "With a waiting room, busy servers do not show blocking")


def test_busy_servers_decide_no_tolerance_if_one_of_the_pools_has_a_waiting_room():
    scenario = system({"a": model.Pool(2, 2), "b": 2}, x=IN_A, y=IN_B)
    found = experiments.validate(scenario, busy_servers, replications=30, tolerance=0.9, jobs=1)
    assert found.verdict == "undecided"
    assert "Not all could be judged: it gives no probability of no room for 'a'." in found.reasons


def test_events_on_every_reported_time_leave_nothing_to_judge():
    booked = {"arrivals": model.Scheduled([0, 1, 2, 3, 4], 1), "service": model.Deterministic(1)}
    clinic = system(3, horizon=4, x=booked).replace(step=1)
    found = validate(clinic, logs(clinic, 20))
    assert found.verdict == "undecided"
    assert "No reported time can be judged; choose a step that avoids the events." in found.reasons
    assert check(found, "mean busy servers").outcome == "not tested"
    assert "would have been seen" not in found.report().verdict


def test_two_replications_are_said_to_show_little():
    found = validate(WARD, logs(WARD, 2))
    assert found.detectable == 1
    assert "a difference of any size could be missed" in found.report().verdict
    assert "a difference of any size could be missed" in found._repr_html_()
    assert "--logs LOGS.csv" in found.report().rerun


def test_logs_without_unfinished_stays_show_less_towards_the_horizon():
    found = validate(WARD, without(logs(WARD, 100), "in service"))
    assert found.verdict == "consistent"
    assert "at any one time in 0–" in found.report().verdict
    assert "in 0–8" not in found.report().verdict
    assert "The logs may omit long stays" in exhibit(found, "inputs").caption


def test_a_service_rate_that_varies_is_left_untested():
    service = model.VaryingExponential(model.Steps([0, 4], [1, 2], 8))
    scenario = system(3, x={"service": service})
    found = validate(scenario, without(own_logs(scenario, 40), "in service"))
    assert found.verdict == "consistent"
    assert check(found, "service times").detail == "The service rate changes during a stay."


def test_a_correct_model_may_omit_those_who_start_with_given_ages():
    scenario = system(3, x={"ages": [0.5, 1], "service": model.Gamma(2, 0.5)})
    log = own_logs(scenario, 100)
    found = validate(scenario, log[log["arrival"] > 0])
    assert not found.differs
    assert says(found.notes, "The logs have nobody present at time 0, although the scenario has.")


def test_a_correct_model_may_omit_the_queue_that_its_warm_up_leaves():
    scenario = system(model.Pool(2, 2), "periodic", x={"arrivals": model.Steps([0, 4], [1, 3], 8)})
    log = logs(scenario, 60, warm_up=16)
    found = validate(scenario, log[log["arrival"] >= 0])
    assert not found.differs
    assert check(found, "start").outcome == "not tested"


def test_a_precision_chooses_enough_replications_for_that_half_width():
    found = experiments.validate(WARD, busy_servers, precision=0.25, jobs=1)
    blocking = found.result.curve("blocking", "x")
    assert 0.25 / 2 < np.max(blocking.upper - blocking.lower) / 2 <= 0.25
    assert "--model FILE.py:NAME" in found.report().rerun


def test_a_scenario_without_a_horizon_is_refused():
    with pytest.raises(InputError, match="the scenario has no horizon; add the length of one run"):
        experiments.validate(ENDLESS, busy_servers)


def test_a_wrong_rate_in_logs_of_the_admitted_says_that_its_timing_is_unclear():
    admitted = without(logs(system(3, x={"arrivals": 4}), 200), "lost")
    found = validate(WARD, admitted)
    assert found.causes == ["arrival rate"]
    assert says(found.reasons, "The logs leave out too many to show its timing well.")


def test_each_distribution_of_service_by_arrival_has_a_panel():
    scenario = system(3, x={"service": model.ByArrival([0, 4], [ONE, model.Exponential(2)], 8)})
    _, *panels = exhibit(validate(scenario, logs(scenario, 30)), "inputs").panels
    assert [one.title for one in panels] == ["Service times: x, mean 1", "Service times: x, mean 2"]


def test_of_many_files_of_logs_three_are_named(tmp_path):
    for number, log in logs(WARD, 5).groupby("replication"):
        log.to_csv(tmp_path / f"{number}.csv", index=False)
    found = validate(WARD, sorted(tmp_path.iterdir()))
    assert "3.csv and 2 more files, which gave event logs" in paragraphs(found)
