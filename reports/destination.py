"""Where a run's output goes, and the one rule on what it may replace.

lossq replaces or removes a file only if the folder's manifest lists it, it has not changed since,
and the run does not read it. `force` waives the first two conditions, and never the third.
"""

import contextlib
import json
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePath
from typing import Any

from .._utils import origins, textio
from .._utils.formatting import listed
from ..model import InputError
from . import manifest
from .contents import COMMANDS

JOURNAL = ".lossq-unfinished.json"
"""Stands in for the manifest while a folder is being written, with old and new checksums."""
_MOST_NAMED = 8

Content = str | bytes


@dataclass(frozen=True)
class Destination:
    """An output folder, if there is one, and what must be spared in writing to it.

    Attributes
    ----------
    inputs
        The files that the run reads.
    spared
        Further files to leave in place if the new report has no file of their name.
    companions
        Files outside the report that the run writes too, such as an event log, with their content
        once it is known. The manifest records them, so that a rerun may replace them.
    """

    folder: Path | None
    force: bool = False
    inputs: frozenset[Path] = frozenset()
    spared: frozenset[Path] = frozenset()
    companions: Mapping[Path, Content | None] = field(default_factory=dict)

    def check(self, files: Mapping[str, Content | None]) -> None:
        """Raise `InputError` unless these files of the folder, and the companions, may be written.

        A content of None is one that is not known yet.
        """
        folder, inputs = self.folder, _identities(self.inputs)
        targets: dict[Path, Content | None] = {}
        if folder is not None:
            require_folder(folder)
            targets = {folder / name: None for name in (manifest.NAME, JOURNAL)}
            targets |= {folder / name: content for name, content in files.items()}
        for path in self.companions:
            place = _directory_entry(path)
            if any(place in (other, *other.parents) for other in map(_directory_entry, targets)):
                raise InputError(f"the report needs the name {path}; choose another name")
        own, foreign = self._own(), []
        for path, content in (targets | dict(self.companions)).items():
            require_folder(path.parent)
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not an ordinary file; move it, or write elsewhere")
            if content is not None and _holds(path, [manifest.checksum(content)]):
                continue  # It holds these very bytes already.
            if _identity(path) in inputs:
                raise InputError(
                    f"the output would replace {path}, which this run reads; send the output "
                    "elsewhere (not even --force replaces an input)"
                )
            if os.path.lexists(path) and not self.force and not self._replaceable(path, own):
                foreign.append(path)
        if foreign:
            raise InputError(self._refusal(foreign, own))
        for path in () if self.force else self._earlier(own):
            if path not in targets and _identity(path) in inputs:
                raise InputError(
                    f"this run reads {path}, which belongs to the report that it would replace; "
                    f"choose another folder, or add --force to go on and keep that file"
                )

    def store(self, files: Mapping[str, Content], record: str) -> None:
        """Write the folder's files and the companions, and last `record` as the manifest.

        The earlier report is not touched until the whole of the new one is on the disk. However the
        writing ends, the same command may be run again.
        """
        self.check(files)
        folder, companions = self.folder or Path(), self._known_companions()
        own, kept = self._own(), _identities(self.inputs | self.spared)
        targets = {folder / name: content for name, content in files.items()} | companions
        earlier = [path for path in self._earlier(own) if path not in targets]
        outdated = [path for path in earlier if _identity(path) not in kept]
        for path, content in targets.items():
            own.add(self._name(path), manifest.checksum(content), path in companions)
        self._remove_drafts({(folder / name).parent for name in own.files})
        records = {folder / JOURNAL: json.dumps(vars(own)), folder / manifest.NAME: record}
        with textio.drafted({**targets, **records}) as put_in_place:
            put_in_place(folder / JOURNAL)
            (folder / manifest.NAME).unlink(missing_ok=True)  # It would not match the files.
            for path in outdated:
                path.unlink(missing_ok=True)
            for path in (*targets, folder / manifest.NAME):
                put_in_place(path)
        (folder / JOURNAL).unlink(missing_ok=True)

    def store_companions(self) -> None:
        """Write the companions of a run that has no folder."""
        self.check({})
        self._remove_drafts(())
        for path, content in self._known_companions().items():
            textio.write_atomic(path, content)

    def _remove_drafts(self, folders: Iterable[Path]) -> None:
        """Clear away what a killed run left in the report's folders, and of the companions."""
        drafts = [draft for folder in folders for draft in folder.glob(textio.DRAFT)]
        drafts += [draft for path in self.companions for draft in textio.drafts_of(path)]
        for draft in drafts:
            draft.unlink(missing_ok=True)

    def companion_checksums(self) -> dict[str, str]:
        """For the manifest: each companion's checksum, by its path from the folder."""
        return {self._name(p): manifest.checksum(c) for p, c in self._known_companions().items()}

    def _known_companions(self) -> dict[Path, Content]:
        return {path: content for path, content in self.companions.items() if content is not None}

    def _name(self, path: Path) -> str:
        """The path from the folder, as a manifest gives it."""
        if self.folder is not None:
            if path not in self.companions:
                return path.relative_to(self.folder).as_posix()
            with contextlib.suppress(ValueError):  # It is on another drive.
                start = os.path.realpath(self.folder)
                return PurePath(os.path.relpath(_directory_entry(path), start)).as_posix()
        return _directory_entry(path).as_posix()

    def _own(self) -> "_Record":
        return _Record() if self.folder is None else _Record.read(self.folder)

    def _replaceable(self, path: Path, own: "_Record") -> bool:
        """Whether the file is as lossq left it."""
        name = self._name(path)
        if name in (manifest.NAME, JOURNAL):
            return name in own.sources
        return _holds(path, [*own.files.get(name, ()), *own.companions.get(name, ())])

    def _earlier(self, own: "_Record") -> list[Path]:
        """The files of the folder's earlier report that are as lossq left them."""
        folder = self.folder or Path()
        return [folder / name for name, sums in own.files.items() if _holds(folder / name, sums)]

    def _refusal(self, paths: list[Path], own: "_Record") -> str:
        named = partial(listed, most=_MOST_NAMED)
        changed = [path for path in paths if self._name(path) in own.files | own.companions]
        unknown = [path for path in paths if path not in changed]
        parts = [f"{named(changed)}, changed since the last run"] if changed else []
        parts += [f"{named(unknown)}, which lossq has no record of writing"] if unknown else []
        them = "it" if len(paths) == 1 else "them"
        return (
            f"the output would replace {', and '.join(parts)}; move {them}, send the output "
            f"elsewhere, or add --force to replace {them}"
        )


def claim(
    command: str,
    folder: str | Path | None,
    *,
    force: bool = False,
    reads: Iterable[Path] = (),
    companions: Mapping[Path, Content | None] | None = None,
) -> Destination:
    """Check, before the work, that a command may write every file that it could produce.

    The inputs are the files read so far inside `origins.recording`, as every command of the command
    line is, and any that the run `reads` later.

    Raises
    ------
    InputError
        Naming the files that are in the way. Nothing has been written.
    """
    destination = Destination(
        folder=None if folder is None else Path(folder),
        force=force,
        inputs=frozenset({*origins.recorded(), *reads}),
        companions=companions or {},
    )
    names: list[str] = []
    if (place := destination.folder) is not None:
        for pattern in COMMANDS[command].patterns:
            names += _existing(place, pattern)
            own = (destination._name(path) for path in destination.companions)
            names += [name for name in own if manifest.matches(name, [pattern])]
    destination.check(dict.fromkeys(names))
    return destination


def of_report(arguments: Mapping[str, Any], folder: str | Path, *, force: bool) -> Destination:
    """The destination of a report that a program made, with the inputs that its arguments show.

    Which files a program used for which report cannot be known in full. A file is certainly an
    input if the report's scenario, study, log or curve was read from it. Any other file that the
    program has read is at least never cleared away.
    """
    inputs = origins.of(arguments.get("scenario")) | origins.of(arguments.get("study"))
    if log := arguments.get("path"):  # The scenario of a fit is its output.
        inputs = {Path(log)}
    curves = {str(label).partition(": ")[0] for label in arguments.get("curves") or ()}
    inputs |= {path for path in origins.ever_read if path.stem in curves}
    return Destination(Path(folder), force, frozenset(inputs), frozenset(origins.ever_read))


def require_folder(folder: Path) -> None:
    """Raise `InputError` unless this is, or can be made, a folder that may be written to."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        problem = "cannot be written to" if nearest.is_dir() else "is a file, not a folder"
        raise InputError(f"{nearest} {problem}; send the output elsewhere")


@dataclass
class _Record:
    """The checksums that lossq's own files in a folder may have, and where that is written."""

    files: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    companions: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    sources: list[str] = field(default_factory=list)

    def add(self, name: str, checksum: str, companion: bool = False) -> None:
        (self.companions if companion else self.files)[name].append(checksum)

    @classmethod
    def read(cls, folder: Path) -> "_Record":
        """From the journal and the manifest. One that is missing or damaged counts as empty."""
        record = cls()
        with contextlib.suppress(InputError, ValueError, KeyError, TypeError, AttributeError):
            journal = manifest.read_json(folder / JOURNAL)
            for kind in ("files", "companions"):
                for name, checksums in journal[kind].items():
                    for checksum in checksums if kind != "files" or manifest.inside(name) else ():
                        record.add(name, checksum, kind == "companions")
            record.sources.append(JOURNAL)
        with contextlib.suppress(InputError):
            found = manifest.read(folder)
            for name, checksum in found["files"].items():
                record.add(name, checksum)
            for name, checksum in found["companions"].items():
                record.add(name, checksum, companion=True)
            record.sources.append(manifest.NAME)
        return record


def _existing(folder: Path, pattern: str) -> list[str]:
    """The names that match in a folder, with dangling links and whatever blocks a subfolder."""
    parent, _, name = pattern.rpartition("/")
    if parent and (folder / parent).is_file():
        return [pattern]
    places = [path for path in folder.glob(parent) if path.is_dir()] if parent else [folder]
    paths = [path for place in places if place.is_dir() for path in sorted(place.iterdir())]
    return [p.relative_to(folder).as_posix() for p in paths if manifest.matches(p.name, [name])]


def _holds(path: Path, checksums: list[str]) -> bool:
    """Whether this is an ordinary file with one of these checksums. lossq makes no links."""
    return bool(checksums) and not path.is_symlink() and manifest.checksum_of(path) in checksums


def _directory_entry(path: Path) -> Path:
    """The directory entry that writing to `path` replaces."""
    return Path(os.path.realpath(path.parent)) / path.name


def _identity(path: Path) -> tuple[int, int] | Path | None:
    """What is the same for a file under all its names and links; None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def _identities(paths: Iterable[Path]) -> set[tuple[int, int] | Path | None]:
    return {_identity(path) for path in paths} - {None}
