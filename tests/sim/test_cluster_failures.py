"""A cluster that fails is an error with a mend. A stand-in plays the client, so none is started."""

import os
import pickle
from types import SimpleNamespace

import pytest
from expected_errors import refusal

from lossq import sim

pytest.importorskip("distributed")
from lossq.sim.parallel import dask_backend


def connection(**behaviour):
    """To a cluster of one worker, unless its client behaves otherwise."""
    usual = {
        "status": "running",
        "nthreads": None,
        "sync": lambda *_, **__: {"worker": 1},
        "run_on_scheduler": lambda *_: None,
        "run": lambda *_: None,
    }
    return dask_backend.Connection(SimpleNamespace(**usual | behaviour), 1, 1, foreign=True)


def raising(error):
    def call(*_, **__):
        raise error

    return call


@pytest.mark.parametrize("behaviour", [{"status": "closed"}, {"sync": raising(OSError())}])
def test_a_lost_scheduler_is_named(behaviour):
    with refusal("the connection to the Dask scheduler was lost; restart it", sim.ClusterError):
        connection(**behaviour).slots()


@pytest.mark.parametrize("part", ["run", "run_on_scheduler"])
def test_a_worker_or_scheduler_without_lossq_is_refused(part):
    with refusal("part of the cluster lacks lossq; install the same", sim.ClusterError):
        connection(**{part: raising(ModuleNotFoundError())}).require_workers()


def test_a_worker_runs_its_task_under_the_limits_of_the_sender(monkeypatch):
    monkeypatch.setenv("LOSSQ_MAX_STATES", "10")
    monkeypatch.setenv("LOSSQ_MAX_TIMES", "10")
    limits = {"LOSSQ_MAX_STATES": "500", "LOSSQ_MAX_TIMES": None}
    parcels = (pickle.dumps((os.getenv, (name,))) for name in limits)
    seen = [pickle.loads(dask_backend.carry_out(parcel, None, limits)) for parcel in parcels]
    assert seen == ["500", None]


class Future:
    """A finished task, whose result first times out."""

    def __init__(self, status):
        self.status, self.waits = status, 0

    def add_done_callback(self, callback):
        callback(self)

    def result(self, timeout):
        self.waits += 1
        if self.waits == 1:
            raise TimeoutError
        return pickle.dumps("done")

    def release(self):
        pass


def test_a_result_that_was_lost_with_its_worker_is_waited_for():
    cluster = connection(submit=lambda *_, **__: Future("lost"))
    assert list(cluster.run_all(print, [()])) == ["done"]


def test_a_timeout_in_the_task_itself_is_not_taken_for_a_dead_worker():
    cluster = connection(submit=lambda *_, **__: Future("error"))
    with pytest.raises(TimeoutError):
        list(cluster.run_all(print, [()]))
