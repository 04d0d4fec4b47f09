"""The record, in every output folder, of how its files were made."""

import hashlib
import json
import platform
import re
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._utils import limits, textio
from .._utils.exceptions import located
from .._utils.provenance import source_digest
from ..model import InputError
from ..model.result import jsonable

if TYPE_CHECKING:
    from .document import Report

FORMAT = 1
REVISION = 2
"""Raised by each release that corrects results; `corrections` lists what each revision changed."""
NAME = "manifest.json"
_PACKAGES = ("lossq", "numpy", "scipy", "numba", "simpy", "joblib", "pandas", "matplotlib")


def checksum(content: str | bytes) -> str:
    """SHA-256, in hexadecimal."""
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


def checksum_of(path: Path) -> str | None:
    """A file's checksum; None unless it is an ordinary file that can be read."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        pass
    return None


def versions() -> dict[str, str]:
    """The versions of Python, lossq and the packages that could change a result."""
    packages = {name: metadata.version(name) for name in _PACKAGES}
    return packages | {"lossq source": source_digest(), "python": platform.python_version()}


def compose(
    report: "Report", checksums: Mapping[str, str], data: list[str], companions: Mapping[str, str]
) -> str:
    """The manifest of a folder whose files have these checksums; `data` are to be reproducible.

    `companions` are the checksums of files that the run wrote apart from the report.
    """
    arguments = jsonable(report.arguments)
    headline = {key: arguments.pop(key, None) for key in ("scenario", "seed", "replications")}
    manifest = {"format": FORMAT, "revision": REVISION, "command": report.command} | headline
    manifest |= {"arguments": arguments, "versions": versions(), "data": sorted(data)}
    manifest["files"] = dict(sorted(checksums.items()))
    manifest |= {"companions": dict(companions)} if companions else {}
    return json.dumps(manifest, indent=1, allow_nan=False) + "\n"


def read(folder: str | Path) -> dict[str, Any]:
    """A folder's manifest, with the scenario, seed and replications back among its `arguments`."""
    path = Path(folder) / NAME
    with located(path):
        if not isinstance(found := read_json(path), dict):
            raise InputError("is not a manifest of lossq: it holds no table of keys")
        manifest: dict[str, Any] = {"revision": 0, "companions": {}} | found
        kinds = {"format": int, "revision": int, "command": str, "arguments": dict}
        kinds |= {"versions": dict, "data": list, "files": dict, "companions": dict}
        for key, kind in kinds.items():
            if type(manifest.get(key)) is not kind:
                raise InputError(f"is not a manifest of lossq: {key!r} is missing or damaged")
            if manifest["format"] > FORMAT:
                raise InputError(f"format {manifest['format']} is newer than this lossq reads")
        for name in [*manifest["data"], *manifest["files"]]:
            if not inside(name) or name not in manifest["files"]:
                raise InputError(f"lists {name!r}, which is no file of its folder")
        for name, value in (manifest["files"] | manifest["companions"]).items():
            if not isinstance(value, str) or not re.fullmatch("[0-9a-f]{64}", value):
                raise InputError(f"the checksum of {name!r} is damaged")
    headline = {key: manifest.get(key) for key in ("scenario", "seed", "replications")}
    manifest["arguments"] |= {key: value for key, value in headline.items() if value is not None}
    # The first release recorded no companions, but `fit --out NAME.toml` wrote one.
    place = Path(folder).resolve().name
    if manifest["command"] == "fit" and place.endswith("-report") and not manifest["revision"]:
        beside = f"../{place.removesuffix('-report')}.toml"
        manifest["companions"][beside] = manifest["files"].get("scenario.toml", "")
    return manifest


def read_json(path: Path) -> Any:
    """One of lossq's own records. Unlike an input, it may be replaced by the run that reads it."""
    try:
        limits.require("file_bytes", path.stat().st_size, "bytes")
        if not path.is_file():
            raise InputError("is not an ordinary file")
        content = textio.decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}") from None


def inside(name: Any) -> bool:
    """Whether this is the name of a file within a folder."""
    if not isinstance(name, str) or not name.isprintable():
        return False
    return bool(parts := Path(name).parts) and not Path(name).anchor and ".." not in parts


def matches(name: str, patterns: Iterable[str]) -> bool:
    """Whether a name matches any of these glob patterns."""
    return any(fnmatchcase(name, pattern) for pattern in patterns)
