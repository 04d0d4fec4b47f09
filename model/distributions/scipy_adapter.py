"""SciPy's frozen distributions and random variables, wrapped in the interface of `Distribution`."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._utils import validation
from ..._utils.exceptions import InputError
from ..._utils.typing import Array
from .base import Distribution, Empirical, Gamma, Phases

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def as_distribution(name: str, value: Any) -> Distribution:
    """`value` itself, or a `Distribution` for a frozen SciPy one; errors call it `name`.

    A discrete one becomes `Empirical`, truncated where its tail probability is at most 1e-15.
    """
    if isinstance(value, Distribution):
        return value
    if hasattr(value, "iccdf"):
        value = _with_frozen_names(value)
    if not all(hasattr(value, method) for method in ("sf", "isf", "support", "mean")):
        raise InputError(
            f'{name} must be a distribution, such as {{ kind = "exponential", mean = 4 }}, '
            f"not {value!r}"
        )
    try:
        low, mean = float(value.support()[0]), float(value.mean())
    except TypeError:
        raise InputError(f"{name} must be frozen: call it with its parameters") from None
    if not low >= 0:
        raise InputError(f"{name} can be negative (it starts at {low:g}); truncate it at 0")
    if not 0 < mean < math.inf:
        raise InputError(f"{name} must have a finite mean above 0, not {mean:g}")
    if not hasattr(value, "pmf"):
        return Continuous(value)
    if hasattr(family := getattr(value, "dist", value), "xk"):
        return Empirical(family.xk + (low - family.xk[0]), family.pk)
    span = 16
    while value.sf(low + span) > 1e-15:
        if (span := span * 2) > 2**20:
            raise InputError(f"{name} spreads over more than a million values")
    values = low + np.arange(span + 1)
    return Empirical(values, value.pmf(values))


def _with_frozen_names(variable: Any) -> "_RandomVariable":
    """One of SciPy's newer random variables, such as `stats.make_distribution` gives."""
    names = {"sf": "ccdf", "isf": "iccdf", "ppf": "icdf", "var": "variance"}
    names |= {name: name for name in ("cdf", "support", "mean")}
    if any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__):
        names["pmf"] = "pmf"
    return _RandomVariable(variable, names)


class _RandomVariable:
    """A random variable's methods, under the names that a frozen distribution has for them."""

    def __init__(self, variable: Any, names: Mapping[str, str]) -> None:
        self.variable = variable
        vars(self).update({old: getattr(variable, new) for old, new in names.items()})

    def __repr__(self) -> str:
        return str(self.variable)


def named(
    name: str, args: Sequence[float] = (), keywords: Mapping[str, float] | None = None
) -> Any:
    """The distribution that a file describes as ``{ kind = "scipy", name = "lomax", … }``."""
    from scipy import stats

    families = {k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous)}
    family = families[validation.choice("SciPy distribution", name, families)]
    shapes = validation.numbers("args", args) if args else ()
    given = {
        k: validation.number(k, v) for k, v in validation.table("keywords", keywords or {}).items()
    }
    try:
        return as_distribution(name, family(*shapes, **given))
    except TypeError:
        takes = ", ".join(filter(None, [family.shapes, "loc", "scale"]))
        raise InputError(f"{name} takes the parameters {takes}") from None


class Continuous(Distribution):
    """A continuous SciPy distribution."""

    kind = "scipy"
    parameters = ("frozen",)
    frozen: Any

    def __init__(self, frozen: Any) -> None:
        mean, variance = float(frozen.mean()), float(frozen.var())
        self._set(frozen=frozen, mean=mean, scv=variance / mean**2 if variance >= 0 else math.inf)

    def sf(self, x: ArrayLike) -> Array:
        return np.asarray(self.frozen.sf(x))

    def cdf(self, x: ArrayLike) -> Array:
        return np.asarray(self.frozen.cdf(x))

    def ppf(self, p: ArrayLike) -> Array:
        return np.asarray(self.frozen.ppf(p))

    def isf(self, q: ArrayLike) -> Array:
        return np.asarray(self.frozen.isf(q))

    def _area(self, start: Array, end: Array) -> Array:
        """The integral of `sf` from `start` to `end`, by six-point Gauss–Legendre quadrature."""
        half = (end - start)[..., None] / 2
        return np.sum(self.sf(start[..., None] + half * (1 + _NODES)) * half * _WEIGHTS, axis=-1)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Knots between which `sf` is smooth, and its integral up to each."""
        levels = np.concatenate([np.arange(1, 513) / 1024, 2.0 ** -np.arange(1, 50, 0.125)])
        knots = np.concatenate([[0], self.frozen.support(), self.ppf(levels), self.isf(levels)])
        knots = np.unique(knots[np.isfinite(knots)])
        return knots, np.append(0, np.cumsum(self._area(knots[:-1], knots[1:])))

    def excess(self, x: ArrayLike) -> Array:
        knots, below = self._table
        x = np.minimum(np.asarray(x, float), knots[-1])
        last = np.searchsorted(knots, x, side="right") - 1
        beyond = max(self.mean, below[-1]) - below[last] - self._area(knots[last], x)
        return np.maximum(beyond, 0)

    def as_phases(self) -> Phases | None:
        family = getattr(getattr(self.frozen, "dist", None), "name", None)
        if family in ("expon", "erlang", "gamma") and self.frozen.support()[0] == 0:
            return Gamma(self.mean, self.scv).as_phases()
        return None

    def to_dict(self) -> dict[str, Any]:
        from scipy import stats

        family = getattr(self.frozen, "dist", None)
        name = getattr(family, "name", None)
        if name is None or type(getattr(stats, str(name), None)) is not type(family):
            raise InputError(
                "only SciPy's own named distributions can be written to a file; "
                "describe this one by a sample, with Empirical"
            )
        return {
            "kind": self.kind,
            "name": name,
            "args": [float(value) for value in self.frozen.args],
            "keywords": {key: float(value) for key, value in self.frozen.kwds.items()},
        }
