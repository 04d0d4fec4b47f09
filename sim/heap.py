"""A binary min-heap of event keys in a plain array, whose unused entries hold `NEVER`."""

import numpy as np

from ..model.jit import inlined
from ..model.value import Array

NEVER = np.iinfo(np.int64).max
_ONE = np.uint64(1)  # Unsigned positions spare the test for a negative index.


@inlined
def push(heap: Array, size: int, key: int) -> None:
    """Add `key` to a heap that has `size` keys; equally, fill a hole at position `size`."""
    hole = np.uint64(size)
    while hole > 0 and heap[(hole - _ONE) >> _ONE] > key:
        heap[hole] = heap[(hole - _ONE) >> _ONE]
        hole = (hole - _ONE) >> _ONE
    heap[hole] = key


@inlined
def replace_top(heap: Array, size: int, key: int) -> None:
    """Swap the least of `size` keys for `key`.

    The hole sinks all the way first, which takes no branch that is hard to predict.
    """
    hole, child = np.uint64(0), _ONE
    while child < np.uint64(size):
        child += np.uint64(heap[child + _ONE] < heap[child])
        heap[hole] = heap[child]
        hole, child = child, child + child + _ONE
    push(heap, np.int64(hole), key)  # type: ignore[arg-type]


@inlined
def pop(heap: Array, size: int) -> None:
    """Remove the least of `size` keys."""
    last = heap[np.uint64(size - 1)]
    heap[np.uint64(size - 1)] = NEVER
    if size > 1:
        replace_top(heap, size - 1, last)
