"""Dates whose day and month a spreadsheet has swapped.

A spreadsheet that expects the other order turns 4 March into 3 April, and leaves 13 March alone.
Once saved, every date is valid. So the dates as written are compared with the same dates swapped
back, by the stays, the order of the rows and the days on which customers come.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._utils.typing import Array
from .options import DAY

_MONTH = 27 * DAY  # Swapping parts consecutive days by more than this.
_DECISIVE = math.log(10_000)  # The log-likelihood ratio at which the calendar shows a swap.
_SWITCH = 1e-3  # The daily probability that recording starts or stops.
_STRAY = 1e-3  # The probability that a day outside the recording has a row.
_SHARES = np.array([0.01, 0.03, 0.1, 0.3, 0.5, 0.7, 0.95])  # Of recorded days that have a row.


def month_and_day(seconds: Array) -> tuple[Array, Array]:
    """The month and the day of the month, from 1, of finite seconds from 1970."""
    days = (seconds // DAY).astype(np.int64).astype("M8[D]")
    months = days.astype("M8[M]")
    return months.astype(int) % 12 + 1, (days - months).astype(int) + 1


def swapped(seconds: Array) -> Array:
    """Seconds from 1970, with day and month exchanged wherever the day is at most 12."""
    result, known = seconds.copy(), np.abs(seconds) < 1e12
    month, day = month_and_day(seconds[known])
    years = (seconds[known] // DAY).astype(np.int64).astype("M8[D]").astype("M8[Y]")
    months = years.astype("M8[M]") + (day - 1).astype("m8[M]")
    days = months.astype("M8[D]").astype(int) + month - 1
    result[known] = np.where(day <= 12, days * DAY + seconds[known] % DAY, seconds[known])
    return result


def sign_of_swap(arrival: Array, later: Sequence[Array], counts: Array | None) -> str | None:
    """What shows that day and month were swapped, as a clause; None if nothing does.

    Parameters
    ----------
    arrival, later
        Seconds from 1970 for each row: its arrival, and its other moments that have dates.
    counts
        The customers in each row, for a table of counts.
    """
    known = np.isfinite(arrival)
    weights = np.ones(known.sum()) if counts is None else np.nan_to_num(counts[known]).clip(0)
    written = arrival[known]
    if not (written % DAY).any() and (month_and_day(written)[1] == 1).all():
        return None  # Months, each named by its first day.
    mended = swapped(written)
    for end in (moments[known] for moments in later):
        stays, end_mended = end - written, swapped(end)
        for other in (end_mended - mended, end_mended - written, end - mended):
            if count := _stays_mended(stays, other):
                return f"{count:,} stays are negative or last four weeks or more"
    if np.sum(mended != written) < 3:
        return None
    for end in (moments[known] for moments in later):
        if _stays_mended(swapped(end) - mended, end - written):
            return None  # The stays hold together only as written.
    jumps = _jumps(written)
    if len(written) >= 30 and jumps >= max(6, 4 * _jumps(mended)):
        return f"the rows jump {jumps:,} times by weeks against their order"
    (_, seen), (mended_first, mended_seen) = _daily(written), _daily(mended)
    if not _fills_late_days(mended_first, mended_seen > 0):
        return None
    coverage = _coverage(mended_seen > 0) - _coverage(seen > 0)
    weekly = _weekly(_daily(mended, weights)[1]) - _weekly(_daily(written, weights)[1])
    if coverage + weekly < _DECISIVE:
        return None
    if coverage > weekly:
        return "the days up to the 12th are scattered over the calendar"
    return "the days up to the 12th break the weekly pattern"


def _stays_mended(stays: Array, others: Array) -> int:
    """How many odd stays another reading mends, if it mends nearly all and spoils few; else 0."""
    stays, others = stays[np.isfinite(stays)], others[np.isfinite(stays)]
    for longest in (_MONTH, math.inf):
        odd, still = ((lengths < 0) | (lengths > longest) for lengths in (stays, others))
        mended = int(np.sum(odd & ~still))
        if mended >= max(3, 0.8 * odd.sum(), 5 * np.sum(still & ~odd)) and mended > still.sum():
            return mended
    return 0


def _jumps(seconds: Array) -> int:
    """The steps of weeks from row to row that go against the usual direction."""
    steps = np.diff(seconds)
    direction = 1 if np.sum(steps > 0) >= np.sum(steps < 0) else -1
    return int(np.sum(direction * steps < -14 * DAY))


def _daily(seconds: Array, weights: Array | None = None) -> tuple[int, Array]:
    """The first day, and the total on each day from it to the last."""
    days = (seconds // DAY).astype(np.int64)
    return int(days.min()), np.bincount(days - days.min(), weights)


def _fills_late_days(first: int, occupied: Array) -> bool:
    """Whether the days after the 12th have at least half their share of the days with rows.

    If not, the log is of something that happens early in each month, however it is read.
    """
    late = month_and_day((first + np.arange(len(occupied))) * float(DAY))[1] > 12
    return bool(occupied[late].sum() >= 0.5 * late.mean() * occupied.sum())


def _coverage(occupied: Array) -> float:
    """The log-likelihood of the days that have rows, if recording seldom starts or stops.

    This is the forward algorithm for a hidden Markov chain with the states recording and not, at
    the most likely of `_SHARES`.
    """
    switches = np.array([[1 - _SWITCH, _SWITCH], [_SWITCH, 1 - _SWITCH]])
    row = np.column_stack([_SHARES, np.full(len(_SHARES), _STRAY)])[:, None, :]
    empty_day, day_with_row = switches * (1 - row), switches * row
    state, total = np.array([[1.0, 0.0]]), np.zeros(len(_SHARES))
    waits = np.diff(np.flatnonzero(occupied), prepend=-1).clip(max=5000).tolist()
    steps = {n: np.linalg.matrix_power(empty_day, n - 1) @ day_with_row for n in set(waits)}
    for wait in waits:
        state = state @ steps[wait]
        likelihood = state.sum(axis=2, keepdims=True)
        state, total = state / likelihood, total + np.log(likelihood).ravel()
    return float(total.max())


def _weekly(totals: Array) -> float:
    """The log-likelihood that a mean for each weekday gains, less its price by BIC; at least 0.

    The square roots of the daily totals are taken as normal.
    """
    if len(totals) < 28:
        return 0.0
    roots, weekday = np.sqrt(totals), np.arange(len(totals)) % 7
    means = np.bincount(weekday, roots) / np.bincount(weekday)
    before, after = (np.var(roots - mean) + 0.01 for mean in (0, means[weekday]))
    return max(len(roots) / 2 * math.log(before / after) - 3 * math.log(len(roots)), 0.0)
