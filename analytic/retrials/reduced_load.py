"""Retrials: the reduced-load approximation of Grier, Massey, McKoy and Whitt (1997).

The busy servers and the orbit are taken as independent (their Eq. 1.1). The servers are then an
M_t/M/L loss system fed at Λ = α + μᵣm, and the orbit's mean m follows

    m′ = p·B·Λ − μᵣm,

where B is that system's blocking. `reduced-load` takes B from its L + 1 forward equations, `mol`
from Erlang's formula at the infinite-server load, and `psa` from Erlang's formula at Λ/μ. A retry
delay with several phases has one such mean for each.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._utils import limits, validation
from ..._utils.typing import Array
from ...model import Constant, Curve, Loss, Rate, Result, Scenario, VaryingExponential
from ...model.distributions.base import Phases
from ...model.stability import require_stable
from ..markov import periodic, transient
from ..markov.generator import starting_phases
from ..markov.state_space import phases_of, service_phases
from ..results import occupancy_curve
from ..stationary.erlang_b import erlang_odds
from . import mol_psa

_NOTE = "The orbit is taken as independent of the busy servers, so that retries come as Poisson."


class _System:
    """The one pool and the one class of a scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        (self.pool,), (self.customers,) = scenario.pools.values(), scenario.classes.values()
        self.retry, service = self.customers.retry, self.customers.service
        self.persistence = self.retry.probability if self.retry else 0.0
        self.mu: Rate = service.rate if isinstance(service, VaryingExponential) else Constant(1)

    @property
    def delay(self) -> Phases:
        """The phases of the orbit; none without retrials."""
        return phases_of(self.retry.delay) if self.retry else Phases(np.zeros(0), np.zeros((0, 0)))

    def initial_state(self, advance: Callable[[Scenario, Array], Array], start: Array) -> Array:
        """The state at time 0: `start`, or for a periodic start the fixed point of `advance`."""
        if self.scenario.start != "periodic":
            return start
        require_stable(self.scenario)
        cycle = periodic.whole_cycles(self.scenario)
        return periodic.periodic_state(cycle, partial(advance, cycle), start)

    def result(self, means: Any, lost: float, span: float, pmf: Callable[[], Curve]) -> Result:
        """The result, from the `means` (blocking, busy, orbit) and those `lost` within `span`."""
        (pool,), (name,) = self.scenario.pools, self.scenario.classes
        blocking, busy, orbit = means
        blocked = Curve(np.minimum(blocking, 1))
        curves = {("blocking", name): blocked, ("full", pool): blocked, ("busy", pool): Curve(busy)}
        if self.retry:
            curves["orbit", name] = Curve(orbit)
        loss = Loss(float(self.customers.rate.pieces(span).integral(span)), float(lost))
        notes = (_NOTE,) if self.retry else ()
        return Result(self.scenario, "", curves, False, {pool: pmf}, {name: loss}, notes)


def reduced_load(scenario: Scenario, tolerance: float = transient.TOLERANCE) -> Result:
    """The L + 2 equations. `tolerance` bounds each step's error, summed over them."""
    validation.number("tolerance", tolerance, 1e-13, 1e-3)
    system = _System(scenario)
    levels, phases = system.pool.max_servers + 1, len(system.delay.initial)
    _require_affordable(system)
    rates = [system.customers.rate, system.mu, *[Constant(1)] * (1 + phases)]

    def run(case: Scenario, start: Array, whole: bool = False) -> transient.Path:
        start = np.append(start[:levels] / start[:levels].sum(), start[levels:])
        return transient.integrate(case, rates, partial(equations, whole=whole), start, tolerance)

    def occupancy() -> Curve:
        limits.require("values", len(scenario.times) * levels, "probabilities", "lengthen step")
        return Curve(run(scenario, start, whole=True).observed.T)

    equations = cache(partial(_equations, system))
    start = np.zeros(levels + phases)
    start[system.customers.initial] = 1
    start = system.initial_state(lambda cycle, state: run(cycle, state).final, start)
    path = run(scenario, start)
    return system.result(path.observed, path.totals[0], scenario.end, cache(occupancy))


def _require_affordable(system: _System) -> None:
    end, levels = system.scenario.end, system.pool.max_servers + 1
    limits.require("states", levels, "equations", "use mol")
    service = system.customers.typical_stay(end)
    max_rate = system.customers.rate.average(end) + levels / service.mean
    max_rate += system.delay.exits.max(initial=0)
    limits.require("work", 2 * max_rate * end * levels, "state updates", "use mol")


def _equations(system: _System, servers: tuple[int, ...], whole: bool) -> transient.Equations:
    """The terms for arrivals, for services, for the orbit, and for retries from each of its phases.

    y holds the probabilities of 0 … L busy servers, then the orbit's means. The customers lost are
    totalled. Observed are B, the busy servers and the orbit, or else the `whole` distribution.
    """
    delay, busy = system.delay, np.arange(system.pool.max_servers + 1.0)
    phases, full = len(delay.initial), (busy >= servers[0]).astype(float)

    def term(levels: sparse.sparray, leaving: Array, orbit: Array) -> sparse.csr_array:
        blocks = [[levels, leaving], [None, np.column_stack([orbit, np.zeros(phases)])]]
        return sparse.block_array(blocks, format="csr")

    def moves(rates: Array, step: int) -> sparse.sparray:
        shift = sparse.eye_array(len(busy), k=step) - sparse.eye_array(len(busy))
        return sparse.diags_array(rates) @ shift

    blocked = np.outer(full, np.append(system.persistence * delay.initial, 1 - system.persistence))
    attempt = term(moves(1 - full, 1), blocked, 0 * delay.generator)
    rate = service_phases(system.customers).exits[0]
    services = term(moves(rate * busy, -1), 0 * blocked, 0 * delay.generator)
    waits = term(moves(0 * busy, 0), 0 * blocked, delay.generator)
    if whole:
        observed = sparse.eye_array(len(busy), len(busy) + phases, format="csr")
    else:
        blocks = sparse.coo_array(np.array([full, busy])), sparse.coo_array(np.ones((1, phases)))
        observed = sparse.block_diag(blocks, format="csr")
    return transient.Equations(
        [attempt, services, waits, *(leaving * attempt for leaving in delay.exits)],
        observed,
        drivers=[-1, -1, -1, *range(len(busy), len(busy) + phases)],
    )


def _simplified(scenario: Scenario, pointwise: bool) -> Result:
    """MOL, or PSA if `pointwise`, in place of the servers' forward equations."""
    system = _System(scenario)
    customers = system.customers
    if pointwise and not isinstance(customers.service, VaryingExponential):
        service = Phases(np.ones(1), np.array([[-1 / customers.stay.mean]]))
    else:
        service = service_phases(customers)
    means = mol_psa.Means(service, system.delay, system.persistence, pointwise)
    present = starting_phases(service, customers.initial, customers.ages).sum(axis=0)
    start = np.append(present, np.zeros(len(system.delay.initial)))
    run = partial(means.integrate, customers.rate, system.mu)
    start = system.initial_state(lambda cycle, state: run(cycle, state).final, start)
    path = run(scenario, start)
    servers, loads = system.pool.capacity(scenario.times), path.observed[0]
    occupancy = partial(occupancy_curve, system.pool.max_servers, servers, loads)
    return system.result(path.observed[1:], path.totals[0], scenario.end, occupancy)


def steady_state(scenario: Scenario) -> Result:
    """The steady state of all three: the load a of all attempts solves a(1 − p·B(a)) = α/μ.

    The left side rises with a, so there is one solution. Only mean times matter.
    """
    require_stable(scenario)
    system = _System(scenario)
    servers, retry = system.pool.max_servers, system.persistence
    mean_service = system.customers.stay.mean
    fresh = system.customers.rate.average(1) * mean_service

    def departing_load(load: float) -> float:
        return load * (1 - retry + retry * mol_psa.admitted(erlang_odds(servers, load)))

    low = high = fresh
    while departing_load(high) < fresh:
        high *= 2
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if departing_load(middle) < fresh else (low, middle)
    load, odds = np.array([high]), erlang_odds(servers, high)
    blocked = load / (1 + odds) / mean_service
    orbit = retry * blocked * (system.retry.delay.mean if system.retry else 0)
    occupancy = partial(occupancy_curve, servers, servers, load)
    blocking, busy = np.array([1 / (1 + odds)]), load * mol_psa.admitted(odds)
    return system.result((blocking, busy, orbit), (1 - retry) * blocked[0], 1.0, occupancy)


def modified_offered_load(scenario: Scenario) -> Result:
    """Two equations: the orbit's mean, and the load that unlimited servers would carry."""
    return _simplified(scenario, pointwise=False)


def pointwise_stationary(scenario: Scenario) -> Result:
    """One equation: the orbit's mean, with the servers always in their steady state."""
    return _simplified(scenario, pointwise=True)
