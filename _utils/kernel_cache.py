"""The disk cache of compiled kernels.

Numba's own cache renews a function when its file changes, but not when a function that it calls
or a constant that it reads does, and it raises an error on a damaged file. Here each entry carries
a checksum, and a digest of everything that the kernel uses. If either is wrong, it is recompiled.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast

import numba
import numpy as np
from numba.core import caching, serialize

KNOWN_NUMBA = numba.version_info.short <= (0, 68)
"""Whether the short cuts through numba's private parts are known to be safe in this version."""
_DIGEST_BYTES = 32
_COMPILER_FILES = ("kernel_cache", "jit", "callees")
_INSTALLED = not (Path(__file__).parents[1] / "pyproject.toml").exists()


class _Storage(caching.CompileResultCacheImpl):
    """An installed copy prefers the user's cache folder, since pip would not clear its own."""

    _locator_classes = sorted(
        caching.CompileResultCacheImpl._locator_classes,
        key=lambda locator: _INSTALLED and "InTree" in locator.__name__,
    )


class KernelCache(caching.NullCache):
    """A file for each signature of one kernel."""

    def __init__(self, kernel: Any) -> None:
        self.kernel = kernel

    @cached_property
    def _format(self) -> Any:
        """Numba's way of storing compiled code; None if no folder can be written to."""
        try:
            return _Storage(self.kernel.py_func)
        except RuntimeError:
            return None

    def _path(self, signature: Any, codegen: Any) -> Path:
        variant = (_describe_type(signature), codegen.magic_tuple(), sys.implementation.cache_tag)
        function = self.kernel.py_func
        name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        suffix = hashlib.sha256(repr(variant).encode()).hexdigest()[:12]
        return Path(self._format.locator.get_cache_path()) / f"{name}-{suffix}.nbc"

    def _seal(self, payload: bytes) -> bytes:
        return hashlib.sha256(fingerprint(self.kernel) + payload).digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled code, or None if it is missing, damaged or out of date."""
        if self._format is None:
            return None
        try:
            stored = self._path(signature, context.codegen()).read_bytes()
            seal, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if seal != self._seal(payload):
                return None
            _prepare_to_load(context, payload)
            return self._format.rebuild(context, pickle.loads(payload))
        except (OSError, ImportError, AttributeError):  # It may name a class that has moved.
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the code whole or not at all. A full disk only costs another compilation."""
        if self._format is None or not self._format.check_cachable(compiled):
            return
        payload = serialize.dumps(self._format.reduce(compiled))
        path = self._path(signature, compiled.codegen)
        draft = path.with_suffix(f".{uuid.uuid4().hex[:12]}.tmp")
        with contextlib.suppress(OSError):
            try:
                draft.write_bytes(self._seal(payload) + payload)
                os.replace(draft, path)
            finally:
                draft.unlink(missing_ok=True)


def _prepare_to_load(context: Any, payload: bytes) -> None:
    """Stored code needs numba's runtime if it names any part of it, and never the compiler."""
    if not KNOWN_NUMBA:
        context.refresh()
    elif b"nrt_" in payload.lower():
        from numba.core.runtime import rtsys

        rtsys.initialize(context)


def fingerprint(kernel: Any) -> bytes:
    """A digest of a kernel's code, and of all the functions and constants that it reaches."""
    digest = hashlib.sha256(_toolchain())
    for part in _describe(kernel, set()):
        digest.update(part if isinstance(part, bytes) else repr(part).encode())
    return digest.digest()


@cache
def _toolchain() -> bytes:
    """The versions and settings of the compiler."""
    sources = [Path(__file__).with_name(f"{name}.py") for name in _COMPILER_FILES]
    versions = f"{numba.__version__} {np.__version__} {os.environ.get('NUMBA_BOUNDSCHECK')}"
    return versions.encode() + b"".join(path.read_bytes() for path in sources if path.exists())


def _describe(value: Any, seen: set[int]) -> Iterator[Any]:
    """All of `value` that compiled code can depend on, in a form that every process agrees on."""
    if hasattr(value, "py_func"):
        yield sorted(value.targetoptions.items())
        yield from _describe(value.py_func, seen)
    elif hasattr(value, "_defn"):  # An intrinsic also depends on the types that its file registers.
        yield Path(value._defn.__code__.co_filename).read_bytes()
    elif isinstance(value, FunctionType) and not _is_library(value.__module__):
        yield value.__module__, value.__qualname__
        if id(value) not in seen:
            seen.add(id(value))
            yield from _describe_function(value, seen)
    elif isinstance(value, np.ndarray):
        yield from (value.dtype, value.shape, value.tobytes())
    elif isinstance(value, tuple | list):
        yield getattr(value, "_fields", len(value))
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, ModuleType) or callable(value):
        yield getattr(value, "__name__", type(value).__name__), getattr(value, "_fields", None)
    else:
        yield sorted(map(repr, value)) if isinstance(value, frozenset) else value


def _describe_function(function: Callable[..., Any], seen: set[int]) -> Iterator[Any]:
    names: list[str] = []
    for code in _nested(function.__code__):
        constants = (c for c in code.co_consts if not isinstance(c, CodeType))
        yield code.co_code, code.co_names, code.co_varnames
        yield from _describe([c for c in constants if c is None or c is not function.__doc__], seen)
        names += code.co_names
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    yield from _describe([function.__defaults__, closure], seen)
    # A name may be a global, or an attribute of one of the modules that the function names.
    scopes = [function.__globals__]
    for scope in scopes:
        for value in (scope[name] for name in names if name in scope):
            yield from _describe(value, seen)
            own = isinstance(value, ModuleType) and not _is_library(value.__name__)
            if own and all(vars(value) is not known for known in scopes):
                scopes.append(vars(value))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _is_library(module: str) -> bool:
    top = module.partition(".")[0]
    return top in {"numpy", "numba", "llvmlite", "scipy"} or top in sys.stdlib_module_names


def _describe_type(kind: Any) -> Any:
    """A numba type or signature. Its text alone omits the field names of a named tuple."""
    if isinstance(kind, tuple | list | numba.types.BaseTuple):
        fields = getattr(kind, "instance_class", None), getattr(kind, "fields", None)
        return fields, [_describe_type(member) for member in cast(Iterable[Any], kind)]
    return str(kind)
