"""Whatever a user's code does to its process, the exit status and the output are lossq's own."""

import json
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from folders import TINY

from lossq import model, sim
from lossq._utils import user_code

MODELS = """
import os, subprocess, sys, time

def run(scenario, rng):
    return rng.integers(0, 4, len(scenario.times))

def dies(scenario, rng):
    os._exit(0)

def quits(scenario, rng):
    sys.exit(0)

def fails(scenario, rng):
    return 1 / 0

def moves(scenario, rng):
    os.makedirs("elsewhere", exist_ok=True)
    os.chdir("elsewhere")
    return run(scenario, rng)

def talks(scenario, rng):
    os.write(1, b"written directly\\n")
    subprocess.run([sys.executable, "-S", "-c", "print('from a child')"])
    return run(scenario, rng)

def waits(scenario, rng):
    with open("started", "w") as file:
        file.write(str(os.getpid()))
    time.sleep(60)
"""
CLAIMS = """
import os
from lossq.experiments import Claim, Finding, Outcome, Source

def check(lab):
    {}
    return Finding("None.", "", Outcome.NOT_CHECKABLE)

SOURCE = Source(__file__[-4], "Author (2020).", [Claim("It holds.", "p. 1", "1", "None.", check)])
"""
COMMAND = [sys.executable, "-m", "lossq.cli"]


@pytest.fixture(autouse=True)
def inputs(lossq, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("tiny.toml").write_text(TINY)
    Path("models.py").write_text(MODELS)


def in_a_process(line, **settings):
    command, environment = [*COMMAND, *shlex.split(line)], os.environ | settings
    return subprocess.run(command, capture_output=True, text=True, timeout=300, env=environment)


@pytest.mark.parametrize(
    ("line", "place"),
    [
        ("validate tiny.toml --model models.py:dies --check", "replication 0"),
        ("validate tiny.toml --model=models.py:dies --only 3", "replication 3"),
        ("validate tiny.toml --model at_once.py", "the file at_once.py"),
        ("audit --source a.py", "the check of 'It holds.'"),
    ],
)
def test_code_that_ends_the_process_is_a_failure_and_is_named(line, place):
    Path("at_once.py").write_text("import os; os._exit(0)")
    Path("a.py").write_text(CLAIMS.format("os._exit(0)"))
    ended = in_a_process(line)
    assert (ended.returncode, ended.stdout) == (2, "")
    assert f"the process ended (exit status 0) in {place}" in ended.stderr


def test_a_replication_that_kills_its_worker_is_named():
    def run(scenario, rng):
        if rng.bit_generator.seed_seq.spawn_key[0] in (17, 31):
            os._exit(0)
        return [0] * 9

    with pytest.raises(sim.ReplicationError, match=r"replication 17 ended the process.*only=17"):
        sim.replicate(run, model.load("tiny.toml"), 40, jobs=2)


def test_standard_output_holds_the_result_alone_and_the_verdict_is_the_exit_status():
    ended = in_a_process("validate tiny.toml --model models.py:talks -n 40 --format json --check")
    assert json.loads(ended.stdout)["verdict"] == "differs"
    assert ended.returncode == 1
    assert "written directly" in ended.stderr and "from a child" in ended.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="It has no such signals.")
@pytest.mark.parametrize(("sent", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_stopping_the_command_stops_the_model(sent, status):
    line = [*COMMAND, "validate", "tiny.toml", "--model", "models.py:waits"]
    with subprocess.Popen(line, stderr=subprocess.PIPE) as process:
        while not Path("started").exists():
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(getattr(signal, sent))
        process.communicate(timeout=30)  # The pipe stays open while the model's process lives.
    assert process.returncode == status


def test_one_replication_that_exits_or_raises_is_no_verdict(lossq):
    line = "validate tiny.toml --only 4 --model models.py"
    assert "replication 4 raised SystemExit" in lossq(f"{line}:quits", code=2).err
    assert "return 1 / 0" in lossq(f"{line}:fails", code=2, crash=True).err


def test_a_model_that_changes_folder_does_not_move_the_report(lossq, tmp_path):
    lossq("validate tiny.toml --model models.py:moves -n 3 --out report")
    assert Path.cwd() == tmp_path and Path("report/index.html").exists()
    assert "identical" in lossq("verify report --model models.py:moves").out
    sim.replicate(user_code.run_file("models.py").moves, model.load("tiny.toml"), 2)
    assert Path.cwd() == tmp_path


def test_claims_that_change_folder_move_neither_the_report_nor_the_next_file(lossq):
    Path("elsewhere").mkdir()
    Path("a.py").write_text(CLAIMS.format("print('checking')") + "os.chdir('elsewhere')")
    Path("b.py").write_text(CLAIMS.format("os.chdir(os.sep)"))
    printed = lossq("audit --source a.py --source b.py --out report")
    assert "Of 2 claims" in printed.out and "checking" not in printed.out
    assert Path("report/b.py").exists()


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("", "utf-16"),
        ("", "utf-16-le"),
        ("", "utf-8-sig"),
        ("", "cp1252"),
        ("# coding: mac-roman\n", "mac-roman"),
        ("# coding: utf-8\n", "utf-16"),
    ],
)
def test_code_is_read_as_editors_and_shells_save_it(header, encoding):
    Path("saved.py").write_text(f"{header}WORD = 'café'\n", encoding, newline="\r\n")
    assert user_code.run_file("saved.py").WORD == "café"


def test_a_file_that_is_not_text_is_refused(lossq):
    Path("binary.py").write_bytes(b"x = 1" * 100 + b"\0" + b"y")
    assert "binary.py: is not a text" in lossq("validate tiny.toml --model binary.py", code=2).err


def test_more_replications_than_could_ever_finish_are_refused(lossq):
    line = "validate tiny.toml --model models.py -n 630000000000"
    assert "LOSSQ_MAX_MODEL_SECONDS" in lossq(line, code=2).err


def test_a_failure_inside_a_simpy_process_is_traced_to_its_own_line():
    import simpy

    def patient(env):
        yield env.timeout(1 / env.now)

    def run(scenario, rng):
        env = simpy.Environment()
        env.process(patient(env))
        env.run()

    line = patient.__code__.co_firstlineno + 1
    with pytest.raises(sim.ReplicationError, match=f"ZeroDivisionError at .*, line {line}:"):
        sim.replicate(run, model.load("tiny.toml"), 1, jobs=1)
