"""Whatever stops a study, the same command ends with the same data."""

import contextlib
import errno
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import pytest
from trapped_method import PATIENCE, trap

from lossq import analytic, experiments

STUDY = """
methods = ["psa", "trap"]
reference.precision = 0.05
grid = { servers = [1, 2, 3], scv = [0, 1] }
[base]
horizon = 4
step = 1
pools.beds.servers = 1
classes.patients = { arrivals = 2, service = { kind = "exponential", mean = 1 } }
"""
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(STUDY)
    analytic.register("trap", trap)


def run(out="out", jobs=1):
    return experiments.study("study.toml", out, jobs=jobs)


def data(found):
    return found.to_frame(times=False).to_csv()


def stored():
    return sorted(Path("out/checkpoints").iterdir())


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.05)
    return found


@contextlib.contextmanager
def caught(jobs):
    """Start `lossq study`; yield its process and the id of the one that is in the trap."""
    Path("bait").touch()
    script = (
        # A process inherits an ignored SIGINT, as from `nohup make test &`.
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        f"import sys; sys.path.append({str(Path(__file__).parents[1])!r}); "
        "from lossq import analytic; from trapped_method import trap; "
        "analytic.register('trap', trap); "
        "from lossq.cli import main; main()"
    )
    command = [sys.executable, "-c", script, "study", "study.toml", "--out", "out", "--jobs", jobs]
    with open("log", "w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
    try:
        wait_for(lambda: list(Path().glob("caught-*")) or process.poll() is not None)
        assert process.poll() is None, Path("log").read_text()
        yield process, int(next(Path().glob("caught-*")).name.removeprefix("caught-"))
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait(PATIENCE)


@posix
def test_a_second_run_waits_for_the_first_and_takes_over_when_that_is_killed(capsys):
    whole = run(None)
    with ThreadPoolExecutor() as threads, caught("1") as (process, _):
        Path(f"out/checkpoints/.{'0' * 32}.part").write_text("{")
        second = threads.submit(run)
        wait_for(lambda: "Waiting" in capsys.readouterr().err or second.done())
        assert not second.done()
        process.kill()
        resumed = second.result(PATIENCE)
    assert (resumed.reused, resumed.computed, len(stored())) == (4, 2, 6)
    assert data(resumed) == data(whole)


@pytest.fixture
def sigint_ignored():
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    yield
    signal.signal(signal.SIGINT, before)


@posix
def test_ctrl_c_says_how_to_resume(sigint_ignored):
    with caught("1") as (process, _):
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 130
    log, resumed = Path("log").read_text(), run()
    assert "the same command resumes" in log and "Traceback" not in log
    assert (resumed.reused, resumed.computed) == (4, 2)
    assert data(resumed) == data(run(None))


@posix
def test_a_killed_worker_costs_nothing_but_time():
    with caught("2") as (process, worker):
        assert worker != process.pid
        os.kill(worker, signal.SIGKILL)
        assert process.wait(PATIENCE) == 0, Path("log").read_text()
    assert "A worker died 1 time" in Path("log").read_text()
    assert Path("out/results.csv").read_text() == run(None).report().data()["results.csv"]


def test_a_case_that_kills_every_worker_is_left_behind_and_tried_next_time(monkeypatch):
    def deadly(function, tasks, jobs):
        for (task,) in tasks:
            if task.scenario["pools"]["beds"]["servers"] == 2:
                raise BrokenProcessPool
            yield function(task)

    with monkeypatch.context() as patch:
        patch.setattr("lossq.experiments.studies.run.run_all", deadly)
        frame = run().to_frame()
    assert frame["status"].tolist() == ["ok"] * 4 + ["failed"] * 4 + ["ok"] * 4
    assert (again := run()).computed == 2 and data(again) == data(run(None))


def test_ctrl_c_in_compiled_code_is_not_taken_for_a_failure():
    def interrupted(scenario):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    analytic.register("trap", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run()
    assert not Path("out/checkpoints").exists()


def test_a_full_disk_stops_the_study_and_keeps_what_was_done(monkeypatch):
    def fsync(descriptor):
        if len(stored()) > 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space.*are kept"):
        patch.setattr(os, "fsync", fsync)
        run()
    assert len(stored()) == 3
    assert (resumed := run()).reused == 3 and data(resumed) == data(run(None))


def test_damaged_checkpoints_are_noticed_and_recomputed():
    whole, (cut, empty, altered, swapped, binary, intact) = run(), stored()
    cut.write_bytes(cut.read_bytes()[:-40])
    empty.write_bytes(b"")
    altered.write_text(altered.read_text().replace('"largest_error":0.', '"largest_error":1.'))
    swapped.write_bytes(intact.read_bytes())
    binary.write_bytes(bytes(range(256)))
    mended = run()
    assert (mended.damaged, mended.computed, mended.reused) == (5, 5, 1)
    assert data(mended) == data(whole) and run().computed == 0


def test_adding_a_level_computes_only_the_new_cases():
    run()
    Path("study.toml").write_text(STUDY.replace("[0, 1]", "[0.5, 0, 1]"))
    wider = run()
    assert (wider.reused, wider.computed) == (6, 3)
    assert data(wider) == data(run(None))


def test_whatever_determines_a_case_is_in_its_key(monkeypatch):
    run()
    for old, new, reused in [
        ("methods", 'name = "Renamed"\ntolerance = 0.1\nmethods', 6),
        ("methods", "seed = 1\nmethods", 0),
        ("methods", "window = [2]\nmethods", 0),
        ("0.05", "0.06", 0),
        ("arrivals = 2", "arrivals = 3", 0),
    ]:
        Path("study.toml").write_text(STUDY.replace(old, new))
        assert run().reused == reused
    for level in (0.1, 0.2):
        analytic.register("trap", lambda scenario, level=level: level + 0 * scenario.times)
        assert (run().reused, run().reused) == (0, 6)
    monkeypatch.setattr("lossq.reports.manifest.source_digest", lambda: "other")
    assert run().reused == 0
