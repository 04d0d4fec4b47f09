"""Running a Python file that the user has named. Nothing else in lossq executes a file."""

import contextlib
import io
import os
import sys
import tokenize
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from . import textio
from .exceptions import InputError, located, message_of

_journals: list[io.FileIO] = []
"""The last is told what code is running, so that another process can say where this one died."""
_entries: list[str] = []


@contextlib.contextmanager
def journal(path: str | Path | None) -> Iterator[None]:
    """Keep a record in a file, if one is given, of the user's code that is `running`."""
    if path is None:
        yield
        return
    with io.FileIO(path, "w") as file:
        _journals.append(file)
        try:
            yield
        finally:
            _journals.pop()


def enter(words: str) -> None:
    """Make these words the journal's `last_entry`."""
    if _journals:
        _journals[-1].seek(0)
        _journals[-1].write(words.encode(errors="replace") + b"\0")


def last_entry(path: Path) -> str:
    """What a journal was last told; empty if nothing."""
    return path.read_bytes().partition(b"\0")[0].decode() if path.exists() else ""


@contextlib.contextmanager
def running(what: str) -> Iterator[None]:
    """Name the user's code within, as in "replication 3", for the journal."""
    _entries.append(what)
    enter(what)
    try:
        yield
    finally:
        _entries.pop()
        enter(_entries[-1] if _entries else "")


@contextlib.contextmanager
def contained() -> Iterator[None]:
    """What the code within prints goes to standard error, and a change of folder ends with it."""
    with contextlib.chdir(os.curdir), contextlib.redirect_stdout(sys.stderr):
        yield


def run_file(path: str | Path) -> ModuleType:
    """Execute a file as a module that is not `__main__`, with its own folder on the import path.

    Raises
    ------
    InputError
        If the file cannot be read, or its code raises; the message gives the line.
    """
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    with located(path):
        source = _decoded(textio.read_bytes(path))
    module = ModuleType(f"lossq_user_{path.stem}")
    module.__file__ = str(path.absolute())
    sys.modules[module.__name__] = module  # Dataclasses look their module up while it runs.
    if (folder := str(path.absolute().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        with failures_located(path), running(f"the file {path}"):
            exec(compile(source, module.__file__, "exec"), vars(module))
    finally:
        del sys.modules[module.__name__]  # So its functions reach other processes by value.
    return module


def _decoded(source: bytes) -> str:
    """Python code in the encoding that it declares, or else in any that lossq reads."""
    try:
        declared, _ = tokenize.detect_encoding(io.BytesIO(source).readline)
    except SyntaxError:  # The first lines are not UTF-8.
        declared = "utf-8"
    text = textio.decode(source, None if declared == "utf-8" else declared)
    if "\0" in text:
        raise InputError("is not a text file")
    return text


@contextlib.contextmanager
def failures_located(path: str | Path) -> Iterator[None]:
    """Turn an exception that passes through the file's code into an error that names the line."""
    name = str(Path(path).absolute())
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == name]
        if isinstance(error, SyntaxError) and error.filename == name:
            raise InputError(f"{path}, line {error.lineno}: {error.msg}") from error
        if not lines:
            raise
        cause = f"{type(error).__name__}: {message_of(error)}"
        raise InputError(f"{path}, line {lines[-1]}: {cause}") from error
