"""The one way in which hot loops are compiled: by numba, with lossq's options and cache."""

import _thread
import contextlib
import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np

from .exceptions import InputError
from .kernel_cache import KNOWN_NUMBA, KernelCache
from .waiting import COMPILING

F = TypeVar("F", bound=Callable[..., Any])


def njit(function: F) -> F:
    """Compile on first use, with strict IEEE arithmetic, and cache on disk where possible."""
    return _compile(function)


def njit_noalloc(function: F) -> F:
    """As `njit`, for a function that allocates nothing, so arrays need no reference counting."""
    return _compile(function, _nrt=False)


def njit_inline(function: F) -> F:
    """As `njit_noalloc`, for a small function that is to be inlined into a hot loop."""
    return _compile(function, forceinline=True, _nrt=False)


def record_dtype(integers: str, floats: str = "", *others: Any) -> np.dtype:
    """A NumPy record type, from the names of its integer and float fields, and any others."""
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype([*fields, *others], align=True)


def _compile(function: F, **options: Any) -> F:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        # Kernels rely on numba's records, integer overflow and intrinsics, which Python lacks.
        raise InputError(
            "lossq's numerical code runs only when numba compiles it, and NUMBA_DISABLE_JIT is "
            "set; unset that"
        )
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if KNOWN_NUMBA:
        from .callees import dispatcher

        kernel = dispatcher(function, options)
    else:
        kernel = numba.jit(**options)(function)
        kernel.compile = COMPILING.timing()(kernel.compile)
    kernel._cache = KernelCache(kernel)
    kernel.compile = _interruptible()(kernel.compile)
    return cast(F, kernel)


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Hold Ctrl-C back while LLVM's callbacks run: they would swallow it, or fail another way."""
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def handler(number: int, frame: Any) -> None:
        names = (f.f_globals.get("__name__", "") for f, _ in traceback.walk_stack(frame))
        if not any(name.startswith("llvmlite.binding") for name in names):
            raise KeyboardInterrupt
        again = threading.Timer(0.05, _thread.interrupt_main)
        again.daemon = True
        again.start()

    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
