"""The search for a design that meets a target and has no server to spare."""

import math
from collections.abc import Callable, Sequence

from ..._utils.typing import Array
from .designs import Design

MOST_BETA = 64
_SECANT_TRIALS = 6


def square_root_staffing(loads: Array, least: Sequence[int], beta: float) -> Design:
    """Square-root staffing: ⌈a + β√(a + 1)⌉ servers for a slot whose offered load is a."""
    counts = (math.ceil(load + beta * math.sqrt(load + 1)) for load in loads)
    return tuple(max(count, floor) for count, floor in zip(counts, least, strict=True))


def balanced(meets: Callable[[Design], bool], loads: Array, least: Sequence[int]) -> Design | None:
    """Bisect for the least common β that meets the target; None if no β up to 64 does."""
    low, high = -math.sqrt(loads.max() + 1), 2.0
    while not meets(square_root_staffing(loads, least, high)):
        low, high = high, 2 * high
        if high > MOST_BETA:
            return None
    while (high - low) * math.sqrt(loads.max() + 1) > 0.5:
        middle = (low + high) / 2
        met = meets(square_root_staffing(loads, least, middle))
        low, high = (low, middle) if met else (middle, high)
    return square_root_staffing(loads, least, high)


def trimmed(meets: Callable[[Design], bool], design: Design, least: Sequence[int]) -> Design:
    """Remove servers slot by slot until none can lose one; each success doubles the step."""
    cuts, progress = [1] * len(design), True
    while progress:
        progress = False
        for slot in sorted(range(len(design)), key=lambda slot: -design[slot]):
            cut = min(cuts[slot], design[slot] - least[slot])
            if cut and meets(fewer(design, slot, cut)):
                design, cuts[slot], progress = fewer(design, slot, cut), 2 * cut, True
            elif cut > 1:
                cuts[slot], progress = cut // 2, True
    return design


def grown(meets: Callable[[Design], bool], design: Design, most: Design) -> Design | None:
    """Add ever more servers to every slot until the target is met; None if `most` misses it."""
    step = 1
    while not meets(design):
        if all(count >= limit for count, limit in zip(design, most, strict=True)):
            return None
        design, step = tuple(count + step for count in design), 2 * step
    return design


def fewest(ratio: Callable[[int], float], start: int, least: int, most: int) -> int | None:
    """The least count whose measure over its target, `ratio`, is at most 1; None if not `most`.

    The logarithm of blocking is nearly linear in the servers, so the secant method takes three or
    four trials from a fair start. If it takes many more, the bracket is halved or widened.
    """
    missing, meeting = least - 1, None  # The most known to miss, and the fewest known to meet.
    count, previous, trials = min(max(start, least), most), None, 0
    while True:
        trials, value = trials + 1, ratio(count)
        missing, meeting = (missing, count) if value <= 1 else (count, meeting)
        if meeting == missing + 1 or (meeting is None and count >= most):
            return meeting
        scale = math.sqrt(count + 1)
        height, slope = math.log(value) if value > 0 else -3.0, -1.5 / scale
        if (
            previous
            and value > 0
            and (secant := (height - previous[1]) / (count - previous[0])) < 0
        ):
            slope = secant
        previous = (count, height) if value > 0 else None
        reach = scale * 2**trials
        guess = math.ceil(count + min(max(-height / slope, -reach), reach))
        if trials > _SECANT_TRIALS:
            guess = math.ceil(count + reach) if meeting is None else (missing + meeting) // 2
        count = min(max(guess, missing + 1), most if meeting is None else meeting - 1)


def fewer(design: Design, slot: int, count: int = 1) -> Design:
    """The design with `count` servers fewer in one slot."""
    return (*design[:slot], design[slot] - count, *design[slot + 1 :])


def widest(loads: Array, least: Sequence[int]) -> Design:
    """The largest design that `balanced` tries."""
    return square_root_staffing(loads, least, MOST_BETA)
