"""The equations for mean counts that are left when Erlang's formula gives a retrial's blocking."""

import warnings
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..model import ConvergenceError, Rate, Scenario
from ..model.distributions import Phases
from ..model.jit import bare, compiled
from ..model.pieces import NODES, TERMS, fit
from ..model.value import Array
from .erlang import erlang_odds
from .markov import forward


class Means(NamedTuple):
    """The mean numbers in each phase of service with unlimited servers, then in each of the orbit.

    If `pointwise`, the first go unused: the load is that of the attempts of the moment.
    """

    service: Phases
    delay: Phases
    persistence: float
    pointwise: bool

    def integrate(
        self, arrivals: Rate, pace: Rate, scenario: Scenario, start: Array
    ) -> forward.Path:
        """Observed are the load, the blocking, the busy servers and the orbit; totalled, the lost.

        `pace` multiplies the rates of service. Short delays make the equations stiff, so they go
        to LSODA, which is started afresh wherever a rate or the capacity jumps.
        """
        from scipy.integrate import ODEintWarning, odeint

        (pool,), end = scenario.pools.values(), scenario.end
        inputs = [rate.pieces(end) for rate in (arrivals, pace, pool.capacity)]
        nodes = forward.grid(scenario, [arrivals, pace])
        spans = np.diff(nodes, append=end)
        inside = nodes[:, None] + np.outer(spans, NODES)
        polynomials = np.ascontiguousarray(fit(np.stack([f(inside) for f in inputs], axis=1)))
        steps = np.abs(polynomials[1:, :, 0] - polynomials[:-1].sum(axis=2))
        jumps = np.flatnonzero((steps > 1e-7 * polynomials[:, :, 0].max(axis=0)).any(axis=1)) + 1
        states = np.zeros((len(nodes), len(start) + 1))
        states[0, :-1] = start
        constants = (*self.service, *self.delay, self.persistence, self.pointwise)
        for first, last in pairwise(np.unique([0, *jumps, len(nodes) - 1])):
            times = nodes[first : last + 1]
            with warnings.catch_warnings(action="ignore", category=ODEintWarning):
                states[first : last + 1], report = odeint(
                    _slopes, states[first], times, (times, polynomials[first:last], *constants),
                    full_output=True, rtol=1e-11, atol=1e-12, tcrit=times[-1:],
                    hmax=4 * spans[first:last].max(), mxstep=100_000,
                )  # fmt: skip
            if "successful" not in report["message"]:
                raise ConvergenceError(f"the orbit's equation failed after t = {times[0]:g}")
        states, shown = np.maximum(states, 0), np.isin(nodes, scenario.times)
        generators = self.service.generator, self.delay.generator
        observed = _observe(states[shown], polynomials[shown, :, 0], *generators, self.pointwise)
        return forward.Path(observed, states[-1, -1:], states[-1, :-1])


@bare
def admitted(odds: float) -> float:
    """1 − B from Erlang's odds, without subtraction."""
    return 1 / (1 + 1 / odds)


@compiled
def _load(y: Array, inputs: Array, service: Array, delay: Array, pointwise: bool) -> Array:
    """The rate of all attempts, and the load that goes into Erlang's formula."""
    count = len(service)
    attempts = max(inputs[0] - (y[count:-1] * delay.sum(axis=1)).sum(), 0.0)
    rate = max(inputs[1], 1e-100) * -service[0, 0]
    return np.array([attempts, attempts / rate if pointwise else y[:count].sum()])


@compiled
def _slopes(
    y: Array, t: float, times: Array, polynomials: Array, service_starts: Array, service: Array,
    delay_starts: Array, delay: Array, persistence: float, pointwise: bool,
) -> Array:  # fmt: skip
    k = min(max(np.searchsorted(times, t) - 1, 0), len(times) - 2)
    x, inputs = (t - times[k]) / (times[k + 1] - times[k]), np.zeros(3)
    for power in range(TERMS - 1, -1, -1):
        inputs = inputs * x + polynomials[k, :, power]
    attempts, load = _load(y, inputs, service, delay, pointwise)
    refused, count = attempts / (1 + erlang_odds(round(inputs[2]), load)), len(service)
    slopes = np.zeros(len(y))
    for j in range(0 if pointwise else count):
        slopes[j] = attempts * service_starts[j] + inputs[1] * (y[:count] * service[:, j]).sum()
    for j in range(len(delay)):
        joining = persistence * refused * delay_starts[j]
        slopes[count + j] = joining + (y[count:-1] * delay[:, j]).sum()
    slopes[-1] = (1 - persistence) * refused
    return slopes


@compiled
def _observe(states: Array, inputs: Array, service: Array, delay: Array, pointwise: bool) -> Array:
    observed = np.empty((4, len(states)))
    for k, y in enumerate(states):
        load = _load(y, inputs[k], service, delay, pointwise)[1]
        odds = erlang_odds(round(inputs[k, 2]), load)
        observed[0, k], observed[1, k] = load, 1 / (1 + odds)
        observed[2, k], observed[3, k] = load * admitted(odds), y[len(service) : -1].sum()
    return observed
