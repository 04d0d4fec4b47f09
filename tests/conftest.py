import gc
import os
import shlex
from dataclasses import dataclass

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000)  # As the command line does; numba keeps a million objects alive.


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def quick_pictures(request, monkeypatch):
    """Outside the tests of pictures, a chart is drawn but not laid out or turned into pixels."""
    pictured = ("test_charts", "test_pages", "test_reports", "test_papers", "test_style")
    if request.path.stem not in pictured:
        from lossq.reports import plotting

        def render(chart, formats):
            plotting.draw(chart)
            return [f"{chart.name}.{kind}".encode() for kind in formats]

        monkeypatch.setattr(plotting, "render", render)
        monkeypatch.setattr(plotting, "render_narrow", lambda chart: b"narrow")


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    """A method that a test or an example registers is forgotten afterwards."""
    from lossq.analytic import registry

    monkeypatch.setattr(registry, "SOLVERS", list(registry.SOLVERS))
    monkeypatch.setattr(registry, "_REGISTERED", set(registry._REGISTERED))


@pytest.fixture
def lossq(tmp_path, monkeypatch):
    """Run a command line in an empty folder."""
    from typer.testing import CliRunner

    from lossq.cli.app import app

    monkeypatch.chdir(tmp_path)

    def run(line, code=0, crash=False):
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == code, f"lossq {line}\n{result.output}"
        assert crash or "error: an unexpected" not in result.stderr, result.stderr
        return Outcome(result.exit_code, result.stdout, result.stderr)

    return run
