"""What every benchmark shares: a row of the table, and a stopwatch."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """What was measured, the figures as text, the target as text, and whether it was met."""

    what: str
    measured: str
    target: str = ""
    met: bool | None = None


def best(*functions: Callable[[], object], rounds: int = 3) -> list[float]:
    """Each function's least time in seconds. They take turns, so that noise falls on all alike."""
    least = [float("inf")] * len(functions)
    for _ in range(rounds):
        for index, function in enumerate(functions):
            start = time.perf_counter()
            function()
            least[index] = min(least[index], time.perf_counter() - start)
    return least
