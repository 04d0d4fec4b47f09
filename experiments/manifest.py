"""The record, in every output folder, of how its files were made."""

import hashlib
import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from ..model import InputError, text
from ..model.errors import located
from ..model.result import jsonable
from .report import Report

FORMAT = 1
NAME = "manifest.json"
_PACKAGES = ("lossq", "numpy", "scipy", "numba", "simpy", "joblib", "pandas", "matplotlib")


def checksum(content: str | bytes) -> str:
    """SHA-256, in hexadecimal."""
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


@cache
def code_digest() -> str:
    """A digest of the source that computes results, which may change under one version number."""
    root, digest = Path(__file__).parent.parent, hashlib.sha256()
    for package in ("model", "analytic", "sim", "experiments"):
        for path in sorted((root / package).rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def versions() -> dict[str, str]:
    """Of everything that could change a result."""
    packages = {name: metadata.version(name) for name in _PACKAGES}
    return packages | {"lossq source": code_digest(), "python": platform.python_version()}


def compose(report: Report, checksums: Mapping[str, str], data: list[str]) -> str:
    """The manifest of a folder whose files have these checksums; `data` are to be reproducible."""
    arguments = jsonable(report.arguments)
    headline = {key: arguments.pop(key, None) for key in ("scenario", "seed", "replications")}
    manifest = {"format": FORMAT, "command": report.command} | headline
    manifest |= {"arguments": arguments, "versions": versions(), "data": sorted(data)}
    manifest["files"] = dict(sorted(checksums.items()))
    return json.dumps(manifest, indent=1, allow_nan=False) + "\n"


def read(folder: str | Path) -> dict[str, Any]:
    """A folder's manifest, with the scenario, seed and replications back among its `arguments`."""
    path = Path(folder) / NAME
    with located(path):
        try:
            manifest = json.loads(text.decode(text.read_bytes(path)))
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"is not valid JSON: {error}") from None
        kinds = {"format": int, "command": str, "arguments": dict, "versions": dict}
        for key, kind in (kinds | {"data": list, "files": dict}).items():
            if not isinstance(manifest, dict) or not isinstance(manifest.get(key), kind):
                raise InputError(f"is not a manifest of lossq: {key!r} is missing or damaged")
            if manifest["format"] > FORMAT:
                raise InputError(f"format {manifest['format']} is newer than this lossq reads")
        for name in [*manifest["data"], *manifest["files"]]:
            inside = (
                isinstance(name, str) and not Path(name).anchor and ".." not in Path(name).parts
            )
            if not inside or name not in manifest["files"]:
                raise InputError(f"lists {name!r}, which is no file of its folder")
    headline = {key: manifest.get(key) for key in ("scenario", "seed", "replications")}
    manifest["arguments"] |= {key: value for key, value in headline.items() if value is not None}
    return manifest
