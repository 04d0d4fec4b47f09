"""Choosing among computed numbers in the same way on every processor.

Two numbers that are equal in theory, such as blocking on a plateau or in two like classes, differ
in their last digits, and another processor may order them the other way.
"""

import numpy as np
from numpy.typing import ArrayLike

from .typing import Array

_BITS = 30  # About nine significant digits.
_ERROR_DECIMALS = 12


def coarse(values: ArrayLike) -> Array:
    """The values without their last digits, for sorting or for finding the first of the largest."""
    fractions, exponents = np.frexp(np.asarray(values, float))
    return np.ldexp(np.rint(np.ldexp(fractions, _BITS)), exponents - _BITS)


def coarse_error(errors: ArrayLike) -> Array:
    """`coarse`, for differences of numbers near 1, whose rounding does not shrink as they do."""
    errors = np.asarray(errors, float)
    return coarse(np.where(errors < 1, np.minimum(errors, 1).round(_ERROR_DECIMALS), errors))
