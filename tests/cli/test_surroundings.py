"""The command line in unusual surroundings, and when it meets the unexpected."""

import io
import os
import subprocess
import sys
from pathlib import Path

import pytest
from folders import TINY

from lossq import analytic
from lossq.cli import output


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (TypeError("a defect"), "an unexpected TypeError"),
        (EOFError(), "an unexpected EOFError"),
        (SystemExit(0), "an unexpected SystemExit"),
        (MemoryError(), "out of memory"),
    ],
)
def test_no_failure_exits_as_a_verdict_does(lossq, monkeypatch, error, words):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(analytic, "solve", fail)
    Path("tiny.toml").write_text(TINY)
    assert words in lossq("solve tiny.toml", code=2, crash=True).err


@pytest.mark.parametrize(
    ("encoding", "text", "expected"),
    [
        (
            "cp1252",
            "the log-normal's μ and σ, ± 5 … café",
            "the log-normal's mu and sigma, ± 5 … café",
        ),
        ("cp1252", "λ ≤ 10⁻⁹, Σ Cⱼ → ∞", "lambda <= 10^-9, Sigma Cj -> inf"),
        ("ascii", "10⁻¹² ± ½ … café", "10^-12 +/- 1/2 ... cafe"),
        ("cp1252", "病房", r"\u75c5\u623f"),
        ("utf-8", "μ ≤ 病房", "μ ≤ 病房"),
    ],
)
def test_what_an_encoding_lacks_is_spelled_out(monkeypatch, encoding, text, expected):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="\n", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    output.say(text)
    assert stream.buffer.getvalue().decode(encoding) == expected + "\n"


def test_with_numba_turned_off_a_command_says_why_it_cannot_run(tmp_path):
    (tmp_path / "tiny.toml").write_text(TINY)
    ended = subprocess.run(
        [sys.executable, "-m", "lossq.cli", "simulate", "tiny.toml"],
        cwd=tmp_path,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 2
    assert "NUMBA_DISABLE_JIT is set" in ended.stderr and "Traceback" not in ended.stderr
