"""Whatever a method returns becomes a whole, checked `Result` here."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model import ConvergenceError, Curve, InputError, Loss, Result, Scenario, checks
from ..model.errors import located
from ..model.result import MEASURES
from ..model.value import Array


def complete(scenario: Scenario, method: str, answer: Any, steady: bool) -> Result:
    """The answer under the method's name, with its curves in order and its losses filled in."""
    if not isinstance(answer, Result):
        with located(f"method {method!r}"):
            answer = Result(scenario, method, _blocking_curves(scenario, answer, steady))
    for (measure, name), curve in answer.curves.items():
        undefined = measure == "blocking"  # It may be, at times when nobody can arrive.
        if (np.isinf(curve.value) if undefined else ~np.isfinite(curve.value)).any():
            raise ConvergenceError(f"{method} gave no finite value for {measure} of {name!r}")
    order = list(MEASURES)
    curves = dict(sorted(answer.curves.items(), key=lambda item: order.index(item[0][0])))
    result = dataclasses.replace(answer, method=method, steady=steady, curves=curves)
    return result if result.losses else dataclasses.replace(result, losses=losses_from(result))


def _blocking_curves(scenario: Scenario, answer: Any, steady: bool) -> dict[Any, Curve]:
    if not isinstance(answer, Mapping):
        if len(scenario.classes) > 1:
            raise InputError("with several classes, return a mapping from class names to arrays")
        answer = dict.fromkeys(scenario.classes, answer)
    count, curves = 1 if steady else len(scenario.times), {}
    for name, values in answer.items():
        checks.choice("class", name, scenario.classes)
        values = np.atleast_1d(np.asarray(values, float))
        if values.shape != (count,):
            raise InputError(
                f"returned {values.size} values for {name!r}; give {count}, one a time"
            )
        curves["blocking", name] = Curve(values)
    return curves


def losses_from(result: Result) -> dict[str, Loss]:
    """Customers offered and lost, integrated over the reported times.

    Left out are classes with retrials, and routed classes unless departure rates are given.
    """
    scenario, times, losses = result.scenario, result.times, {}

    def means(values: Array) -> Array:
        return values if result.steady else (values[1:] + values[:-1]) / 2

    spans = np.ones(1) if result.steady else np.diff(times)
    for name in result.names("blocking"):
        customers = scenario.classes[name]
        if customers.retry or (name in scenario.routed and not result.names("departures")):
            continue
        if customers.rate.level is not None:
            offered = customers.rate.level * spans
        else:
            offered = customers.rate.areas(times, scenario.end)
        offered = offered * (customers.batch.mean if customers.batch else 1)
        for source, upstream in scenario.classes.items() if name in scenario.routed else ():
            if chance := upstream.next.get(name):
                offered += chance * means(result.curve("departures", source).value) * spans
        lost = np.nansum(offered * means(result.blocking(name)))
        losses[name] = Loss(float(offered.sum()), float(lost))
    return losses
