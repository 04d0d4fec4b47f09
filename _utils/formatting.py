"""Formatting numbers, lists and method names for display."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

_METHOD_NAMES = {
    **{key: key.upper() for key in ("fpa", "mol", "mdr", "psa", "ssa", "asa", "pk", "efp", "spha")},
    "mdr2": "MDR2",
    "fpa-trapezoid": "FPA by the trapezoid rule",
    "lagged-psa": "lagged PSA",
    "fpa-euler": "FPA by Euler's rule",
    "reduced-load": "reduced load",
    "closure": "closure approximation",
    "app-cus": "customer-average approximation",
    "app-time": "time-average approximation",
    "app-mean": "mean of both approximations",
}


def method_name(key: str) -> str:
    """A method as a reader knows it, such as "lagged PSA"; any other text stays as it is."""
    return _METHOD_NAMES.get(key, key)


def shown(value: Any, digits: int = 3) -> str:
    """A value as text: significant digits for small numbers, commas for large, nothing for none."""
    if type(value).__name__ in ("bool", "bool_"):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if not isinstance(value, Real):
        return "" if value is None or type(value).__name__ == "NAType" else str(value)
    number = float(value)
    if math.isnan(number):
        return ""
    return f"{number:,.0f}" if 10**digits - 0.5 <= abs(number) < 1e15 else f"{number:.{digits}g}"


def listed(items: Iterable[Any], most: int | None = None) -> str:
    """Items as in a sentence: a, b and c. Any beyond the first `most` are only counted."""
    words = [str(item) for item in items]
    if most is not None and len(words) > most:
        words[most:] = [f"{len(words) - most:,} more"]
    *others, last = words or [""]
    return f"{', '.join(others)} and {last}" if others else last


def time_span(seconds: float) -> str:
    """A run time of two seconds or more, in the largest unit of which it has at least two."""
    spans = (("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1))
    unit, length = next(span for span in spans if seconds >= 2 * span[1])
    return counted(round(seconds / length), unit)


def counted(count: int, noun: str) -> str:
    """A count with its noun: 1 server, 2,000 servers."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
