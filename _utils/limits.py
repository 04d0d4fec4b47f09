"""Limits on the size of a computation, checked before it can exhaust memory or time.

Each is raised through its environment variable, such as ``LOSSQ_MAX_STATES=1e7``.
"""

import os

from .exceptions import InputError, LimitError

DEFAULTS: dict[str, float] = {
    "file_bytes": 5e8,  # any file that is read; a workbook counts unpacked
    "times": 5e6,  # reported times
    "servers": 1e7,  # in one pool
    "states": 2e6,  # of a Markov chain or a product form
    "work": 2e12,  # state updates in one exact solution
    "values": 5e7,  # numbers in one array: curves × times, or a solver's grid
    "events": 1e9,  # expected arrivals in one replication
    "total_events": 1e13,  # expected arrivals over all replications
    "model_seconds": 1e7,  # of work in someone else's model, over all replications
    "cases": 1e6,  # of a study
}


def variable(name: str) -> str:
    """The environment variable that sets a limit."""
    return f"LOSSQ_MAX_{name.upper()}"


def limit(name: str) -> float:
    """The limit now in force."""
    text = os.environ.get(variable(name))
    if text is None:
        return DEFAULTS[name]
    try:
        if float(text) > 0:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{variable(name)} must be a number above 0, not {text!r}")


def require(name: str, amount: float, what: str, mend: str = "") -> None:
    """Raise `LimitError` if `amount` of `what` ("reported times") is beyond the limit `name`."""
    if amount > limit(name):
        shown = f"{amount:,.0f}" if amount < 1e15 else f"{min(amount, 1e300):.3g}"
        raise LimitError(
            f"{shown} {what} exceed the limit of {limit(name):,.0f}; "
            f"{mend + ', or ' if mend else ''}raise the limit by setting {variable(name)}"
        )
