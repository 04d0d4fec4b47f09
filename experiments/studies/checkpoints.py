"""Finished cases on disk: a file each, which is whole and intact or else ignored."""

import dataclasses
import errno
import inspect
import json
import pickle
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ..._utils import limits
from ..._utils.textio import DRAFT, write_atomic
from ...analytic import registry
from ...reports import manifest
from .evaluation import Settings

FORMAT = 1
FOLDER = "checkpoints"


def context(settings: Settings) -> str:
    """A digest of all but the scenario that determines a case's results."""
    versions = {k: v for k, v in manifest.versions().items() if k not in ("matplotlib", "joblib")}
    irrelevant = ("cases", "file_bytes", "model_seconds")
    bounds = {k: limits.limit(k) for k in limits.DEFAULTS if k not in irrelevant}
    own = [_fingerprint(solver) for solver in registered(settings)]
    return manifest.checksum(
        json.dumps([FORMAT, dataclasses.asdict(settings), versions, bounds, own])
    )


def key(context: str, scenario: dict[str, Any]) -> str:
    """The name of a case's checkpoint."""
    return manifest.checksum(context + json.dumps(scenario))[:32]


def registered(settings: Settings) -> tuple[registry.Solver, ...]:
    """The study's methods that are the user's own."""
    own = [method for method in settings.methods if registry.is_registered(method)]
    return tuple(solver for solver in registry.SOLVERS if solver.method in own)


def _fingerprint(solver: registry.Solver) -> str:
    """A digest of a user's function: its code, the values it uses, and its module's source."""
    import joblib

    try:
        content = pickle.dumps(joblib.wrap_non_picklable_objects(solver.run, keep_wrapper=False))
    except Exception:  # Then nothing shows that it is the function of an earlier run.
        return uuid.uuid4().hex
    module = inspect.getmodule(getattr(solver.run, "func", solver.run))
    if module is not None and module.__name__ != "__main__":
        with suppress(OSError, TypeError):
            content += Path(inspect.getfile(module)).read_bytes()
    return manifest.checksum(content + str(sorted(f.name for f in solver.covers)).encode())


class Checkpoints:
    """The rows of finished cases, as JSON, by key. With no folder they are kept in memory."""

    def __init__(self, out: str | Path | None) -> None:
        self._folder = None if out is None else Path(out) / FOLDER
        self._held: dict[str, str] = {}
        self.damaged: set[str] = set()

    def get(self, key: str) -> str | None:
        """The rows, unless they are missing or damaged."""
        if key in self._held or self._folder is None:
            return self._held.get(key)
        try:
            content = (self._folder / f"{key}.json").read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError:
            content = b""
        rows = content.decode(errors="replace").partition("\n")[2].removesuffix("}\n")
        if content == _wrapped(key, rows).encode():
            return rows
        self.damaged.add(key)
        return None

    def put(self, key: str, rows: str, lasting: bool = True) -> None:
        """Store the rows; if they are not `lasting`, for this run only."""
        if self._folder is None or not lasting:
            self._held[key] = rows
            return
        try:
            write_atomic(self._folder / f"{key}.json", _wrapped(key, rows))
        except OSError as error:
            advice = "the cases finished so far are kept, so mend that and run the study again"
            raise OSError(error.errno, f"{error.strerror}; {advice}", error.filename) from None


def _wrapped(key: str, rows: str) -> str:
    checksum = manifest.checksum(key + rows)
    return f'{{"format":{FORMAT},"key":"{key}","sha256":"{checksum}","rows":\n{rows}}}\n'


@contextmanager
def exclusive(out: str | Path | None) -> Iterator[None]:
    """Wait until no other study is using a folder, and keep others out of it meanwhile.

    The lock is the operating system's, so it ends with its process, however that ends.
    """
    if out is None:
        yield
        return
    Path(out).mkdir(parents=True, exist_ok=True)
    with (Path(out) / ".lock").open("ab") as file:
        if (locked := _lock(file)) is False:
            print(f"Waiting for another study to finish with {out}", file=sys.stderr, flush=True)
        while locked is False:
            time.sleep(0.2)
            locked = _lock(file)
        for draft in Path(out).glob(f"{FOLDER}/{DRAFT}") if locked else ():
            draft.unlink(missing_ok=True)  # Left by a run that was killed as it wrote.
        yield


def _lock(file: IO[bytes]) -> bool | None:
    """Whether the lock was had; None on a file system that has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True
