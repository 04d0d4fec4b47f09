"""The one way in which hot loops are compiled."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile on first use, with strict IEEE arithmetic, and cache on disk where possible."""
    return _compile(function)


def inlined(function: F) -> F:
    """As `bare`, for a small function that a hot loop calls."""
    return _compile(function, forceinline=True, _nrt=False)


def bare(function: F) -> F:
    """As `compiled`, for a function that allocates nothing: arrays pass without being counted."""
    return _compile(function, _nrt=False)


def record(integers: str, floats: str = "", *others: Any) -> np.dtype:
    """The type of an array of records, from the names of its fields."""
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype([*fields, *others], align=True)


def _compile(function: F, **options: Any) -> F:
    # Numba renews a cached function when its own file changes, but not when one that it calls
    # does. The name of the cache entry therefore carries a digest of the modules it uses.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename))
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder can be written to.
        return cast(F, numba.njit(**options)(function))


@cache
def _digest(path: Path) -> str:
    source = path.read_bytes() if path.exists() else b""
    imports = re.findall(rb"^from (\.+)(\w+) import", source, re.MULTILINE)
    used = imports if b".jit import" in source else []
    paths = (path.parents[len(dots) - 1] / f"{name.decode()}.py" for dots, name in used)
    inner = "".join(map(_digest, paths))
    return hashlib.sha256(source + inner.encode()).hexdigest()[:8]
