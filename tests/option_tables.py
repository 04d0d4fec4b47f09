"""What the tests of the commands' options share: how a line is run, and the form of a row."""

import io
import json
import shlex
import sys
import tempfile
from collections.abc import Callable
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest
import typer

from lossq.cli.app import app
from lossq.reports import html_page, manifest

PROGRAM = typer.main.get_command(app)
VERSIONS = manifest.versions()
REFUSED = "refused"
"""What is read from a command that exits with 2."""
FOR_WORKERS = ("--jobs", "--engine", "--backend", "--scheduler")
"""These say where and how the work is done, and by design leave the results as they are."""


def all_options():
    """Every (command, option) that the command line has."""
    return {
        (name, parameter.opts[0])
        for name, command in {"lossq": PROGRAM, **PROGRAM.commands}.items()
        for parameter in command.params
        if parameter.param_type_name == "option"
    }


def command_of(line):
    """The command of a line, or of the last of several that are joined by &&."""
    words = line.rpartition("&&")[2].split()
    return words[0] if words else "lossq"


@dataclass
class Run:
    """What a command line printed, and the files that it wrote or replaced."""

    code: int
    out: str
    err: str
    written: dict[str, bytes]

    @property
    def json(self):
        return json.loads(self.out)


def run_among(inputs, line):
    """Run a line in a new folder that holds the input files, which are given by name."""
    given = {
        name: text.encode() if isinstance(text, str) else text for name, text in inputs.items()
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(sys, "path", list(sys.path))  # A model's folder is added to it.
        # These two would take half of the time. Only verify reads the page.
        patch.setattr(manifest, "versions", VERSIONS.copy)
        if command_of(line) != "verify":
            patch.setattr(html_page, "render", lambda *_: "The page")
        for name, content in given.items():
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_bytes(content)
        *earlier, last = line.split("&&")
        for step in earlier:
            code, _, err = _invoke(step)
            assert code == 0, err
        code, out, err = _invoke(last)
        assert "error: an unexpected" not in err, err
        found = {path.as_posix(): path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    written = {name: content for name, content in found.items() if content != given.get(name)}
    return Run(code, out, err, written)


def _invoke(line):
    """Typer's own runner would build the program anew each time, which takes longer than a run."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as end:
        PROGRAM.main(shlex.split(line), "lossq")
    return end.value.code, out.buffer.getvalue().decode(), err.buffer.getvalue().decode()


@dataclass(frozen=True)
class Effect:
    """Adding `option` to `line` changes what `read` finds in the output, as `expected` says."""

    line: str
    option: str
    read: Callable[[Run], Any]
    expected: Callable[[Any, Any], bool]

    @property
    def key(self):
        return command_of(self.line), self.option.split()[0]

    def __str__(self):
        return " ".join(self.key)

    def check(self, run):
        runs = run(self.line), run(f"{self.line} {self.option}")
        before, after = (REFUSED if one.code == 2 else self.read(one) for one in runs)
        messages = "".join(one.err for one in runs)
        assert self.expected(before, after), f"from {before!r} to {after!r}\n{messages}"


def goes(start, end):
    assert start != end
    return lambda before, after: before == start and after == end


def changes(before, after):
    return REFUSED not in (before, after) and before != after


def rises(before, after):
    return changes(before, after) and after > before


def falls(before, after):
    return changes(before, after) and after < before


def falls_below(level):
    return lambda before, after: changes(before, after) and after <= level < before


def form(run):
    """Whether standard output is JSON, CSV or a summary in words."""
    if run.out.startswith("{"):
        return "json" if run.json else "empty"
    heading, row = run.out.splitlines()[:2]
    return "csv" if heading.count(",") >= 2 and "," in row and "\n\n" not in run.out else "summary"


def report_folders(run):
    return [
        name.removesuffix("/index.html") for name in run.written if name.endswith("/index.html")
    ]
