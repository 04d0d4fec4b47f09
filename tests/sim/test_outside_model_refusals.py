"""What is refused in another simulator's output or logs, and what is assumed about them."""

import collections
import itertools

import numpy as np
import pandas
import pytest
import simpy
from expected_errors import refusal
from folders import edit_manifest, undrawn  # noqa: F401

from lossq import experiments, reports, sim
from lossq import model as m
from lossq.sim.external import replicate

ONE = m.Exponential(1)
QUEUE = m.loss_queue(3, ONE, 4, horizon=4, step=1)
WAITING = QUEUE.replace(pools={"servers": m.Pool(4, 2)})
RETRIALS = QUEUE.replace(
    classes={"a": m.CustomerClass(arrivals=3, service=ONE, retry=m.Retry(0.5, ONE))}
)
WARDS = QUEUE.replace(
    pools={"beds": 4, "cots": 2},
    classes={
        "adults": m.CustomerClass(arrivals=3, service=ONE, needs={"beds": 1}),
        "babies": m.CustomerClass(arrivals=1, service=ONE, needs={"cots": 1}),
    },
)
STAY = {"arrival": [0.5], "departure": [2.5], "outcome": ["served"]}
"""One customer, who is present at the times 1 and 2."""
SIMMER = {"name": ["a0"], "start_time": [0.5], "end_time": [2.5], "activity_time": [2]}
CIW = {
    "node": [2],
    "customer_class": [0],
    "arrival_date": [0.5],
    "service_start_date": [0.5],
    "exit_date": [2.5],
}


def validated(scenario, columns, **options):
    return experiments.validate(scenario, logs=pandas.DataFrame(columns), jobs=1, **options)


WRONG_LOGS = {
    "the logs have no customers": (QUEUE, {"arrival": [], "departure": []}),
    "'children' is none of the scenario's classes (adults, babies)": (
        WARDS,
        STAY | {"class": ["children"]},
    ),
    "the resource 'chairs' is none of the pools (beds, cots)": (
        WARDS,
        SIMMER | {"resource": ["chairs"]},
    ),
    "one row for all of a customer's attempts … per_resource = TRUE": (RETRIALS, SIMMER),
    "the log has no column 'node', only arrival_date": (QUEUE, {"arrival_date": [0.5]}),
    "arrival holds dates; give times as numbers": (
        QUEUE,
        STAY | {"arrival": pandas.to_datetime(["2024-03-04"])},
    ),
    "row 0 (from 0): departure is 'soon', which is not a number": (
        QUEUE,
        STAY | {"departure": ["soon"]},
    ),
}


@pytest.mark.parametrize("words", WRONG_LOGS)
def test_a_log_that_cannot_be_used_is_refused(words):
    with refusal(words):
        validated(*WRONG_LOGS[words])


def test_logs_of_more_replications_than_were_stated_are_refused():
    two = {name: 2 * cells for name, cells in STAY.items()} | {"replication": [1, 2]}
    with refusal("the logs hold 2 replications, more than … 1; leave that out"):
        validated(QUEUE, two, replications=1)


def test_a_folder_without_logs_is_refused(tmp_path):
    (tmp_path / "notes.docx").touch()
    with refusal("the folder has no CSV file or workbook"):
        experiments.validate(QUEUE, logs=tmp_path)


def test_the_reading_of_many_logs_is_announced(tmp_path, capsys):
    for number in range(201):
        (tmp_path / f"{number}.csv").write_text("arrival,departure\n0.5,2.5\n")
    experiments.validate(QUEUE, logs=tmp_path, progress=True)
    assert "MB of logs" in capsys.readouterr().err


def test_ciws_nodes_are_taken_in_the_order_of_the_pools():
    found = validated(WARDS, CIW)
    assert "Ciw's nodes 1 to 2 are taken to be beds and cots." in found.notes
    assert found.result.busy("cots").tolist() == [0, 1, 1, 0, 0]


def test_simmers_ongoing_arrivals_are_left_out_where_they_may_be_waiting():
    ongoing = {"name": "a1", "start_time": 1.5, "end_time": np.nan, "activity_time": np.nan}
    found = validated(WAITING, {name: [*cells, ongoing[name]] for name, cells in SIMMER.items()})
    assert "waiting or in service, so those rows were left out" in " ".join(found.notes)
    assert found.result.busy().tolist() == [0, 1, 1, 0, 0]


Row = collections.namedtuple("Row", ["arrival", "departure"])
FORMS = {
    "named tuples": ([Row(0.5, 2.5)], [0, 1, 1, 0, 0]),
    "a structured array": (np.rec.fromrecords([(0.5, 2.5)], names=Row._fields), [0, 1, 1, 0, 0]),
    "text, with NA for no departure": (
        {"arrival": ["0.5", "1.5"], "start": ["0.5", "1.5"], "departure": ["2.5", "NA"]},
        [0, 1, 2, 1, 1],
    ),
    "an empty list": ([], [0, 0, 0, 0, 0]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_model_may_return_its_log_in_any_usual_form(form):
    log, busy = FORMS[form]
    assert sim.replicate(lambda scenario, rng: log, QUEUE, 1, jobs=1).busy().tolist() == busy


@pytest.mark.parametrize(("departure", "warned"), [(2.5, True), (4.5, False)])
def test_logs_with_nobody_present_at_the_horizon_may_be_incomplete(departure, warned):
    result = sim.replicate(lambda scenario, rng: [Row(0.5, departure)], QUEUE, 1, jobs=1)
    assert ("the curves are too low towards the end" in " ".join(result.notes)) == warned


def test_busy_servers_that_repeat_from_a_few_seeds_have_a_warning():
    def two_seeds(scenario, rng):
        return np.random.default_rng(rng.integers(2)).integers(5, size=len(scenario.times))

    result = sim.replicate(two_seeds, QUEUE.replace(step=0.02), 20, jobs=1)
    assert "Some replications repeat others, so the bands are too narrow." in result.notes


def test_a_model_must_return_the_same_kind_of_output_every_time():
    outputs = itertools.cycle([STAY, [0, 1, 1, 0, 0]])
    with refusal("some replications give an event log, and others busy", sim.ReplicationError):
        sim.replicate(lambda scenario, rng: next(outputs), QUEUE, 2, jobs=1)


def test_only_a_simpy_resource_can_be_recorded():
    with refusal("expected a simpy.Resource, not <simpy.resources.store.Store"):
        sim.record(simpy.Store(simpy.Environment()), QUEUE)


def test_a_recording_that_stops_before_the_horizon_is_refused():
    def run(scenario, rng):
        env = simpy.Environment()
        env.timeout(1)
        return sim.record(simpy.Resource(env), scenario)

    with refusal(
        "stopped at time 0, before the last reported time; call env.run(until=4)",
        sim.ReplicationError,
    ):
        sim.replicate(run, QUEUE, 1, jobs=1)


@pytest.fixture
def missing_import(monkeypatch):
    def run_all(function, tasks, jobs):
        raise ModuleNotFoundError("No module named 'salabim'")

    monkeypatch.setattr(replicate, "run_all", run_all)


def test_a_model_that_the_workers_cannot_import_says_where_to_install_it(missing_import):
    with refusal("other processes (No module named 'salabim'); install what it imports where"):
        sim.replicate(lambda scenario, rng: STAY, QUEUE, 20, jobs=2)


def test_other_processes_are_not_blamed_if_there_are_none(missing_import):
    with pytest.raises(ModuleNotFoundError):
        sim.replicate(lambda scenario, rng: STAY, QUEUE, 20, jobs=1)


def test_sums_from_a_later_release_are_not_misread(tmp_path):
    reports.write(validated(QUEUE, STAY).report(), tmp_path)
    edit_manifest(tmp_path, lambda manifest: manifest["arguments"]["summary"].update(format=99))
    with refusal("a later release of lossq wrote these sums; upgrade"):
        experiments.verify(tmp_path)


def test_a_model_with_the_wrong_parameters_is_told_how_it_is_called():
    with refusal("TypeError … (it is called as run(scenario, rng))", sim.ReplicationError):
        sim.replicate(lambda scenario: STAY, QUEUE, 1, jobs=1)
