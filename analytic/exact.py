"""The method `exact`: a system's Markov chain, solved over time or in the steady state."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ..model import (
    Curve,
    Feature,
    LimitError,
    Loss,
    Renewal,
    Result,
    Scenario,
    checks,
    features,
    limits,
)
from ..model.value import Array
from .markov import forward, truncation
from .markov.chain import Chain, Matrix, Tally, factors
from .registry import Solver
from .markov.states import MEND, Caps, Layout, Part, Space
from .markov.truncation import NEGLIGIBLE

_COVERS = frozenset(Feature) - {Feature.GENERAL_SERVICE, Feature.GENERAL_DELAY}


def over_time(scenario: Scenario, tolerance: float = forward.TOLERANCE) -> Result:
    """Solve the forward equations. `tolerance` bounds each step's error, summed over the states."""
    checks.number("tolerance", tolerance, 1e-13, 1e-3)
    layout = Layout(scenario)
    caps = truncation.first_caps(layout)
    while True:
        _require_affordable(layout, caps)
        reading = _Reading(Space(layout, caps), caps, steady=False)
        stretches, low = [], list[Part]()
        equations = reading.equations
        start = reading.chain(tuple(int(p.capacity(0.0)) for p in scenario.pools.values())).start()
        for observed, sums in forward.integrate(
            scenario, reading.factors, equations, start, tolerance
        ):
            stretches.append(observed)
            totals = dict(zip(reading.totalled, sums.tolist(), strict=True))
            if low := [part for part in caps if totals.get(part, 0) > NEGLIGIBLE]:
                break
        if not low:
            cut = {part: totals[part] for part in caps if part in totals}
            return reading.result(np.hstack(stretches), totals, cut)
        caps = truncation.raised(layout, caps, low, 1.5)


def _require_affordable(layout: Layout, caps: Caps) -> float:
    """The work of a solution over time; `LimitError` if it is beyond a limit."""
    states = layout.require_room(caps)
    moves = states * truncation.moves(layout, caps, states)
    limits.require("values", moves, f"moves between {states:,.0f} states", MEND)
    cost = truncation.cost(layout, caps)
    rate = truncation.speed(layout, caps)
    what = f"state updates ({states:,.0f} states, left at rates up to {rate:.3g})"
    limits.require("work", cost, what, f"shorten the horizon, {MEND}")
    return cost


def work(scenario: Scenario) -> float:
    """About how many state updates `exact` would take over time; inf if it would refuse.

    One core makes about 10⁹ of them a second.
    """
    if SOLVERS[0].obstacles(scenario, features(scenario)):
        return math.inf
    try:
        return _require_affordable(layout := Layout(scenario), truncation.first_caps(layout))
    except LimitError:
        return math.inf


class _Reading:
    """What is read from the chain, and how that becomes a `Result`."""

    def __init__(self, space: Space, caps: Caps, *, steady: bool) -> None:
        self.space, self.caps, self.steady = space, caps, steady
        self.scenario = scenario = space.scenario
        self.factors = factors(scenario)
        self.times = np.zeros(1) if steady else scenario.times
        self.weighted = [  # The classes whose arrivals do not see time averages.
            name
            for name, customers in scenario.classes.items()
            if name in scenario.routed or isinstance(customers.arrivals, Renewal)
        ]
        self.flows: list[Tally] = [("departures", name) for name in scenario.classes]
        self.flows += [(kind, name) for kind in ("offered", "refused") for name in self.weighted]
        self.totalled: list[Tally] = [("lost", name) for name in scenario.classes]
        self.totalled += [("offered", name) for name in self.weighted]
        self.totalled += [p for p in caps if caps[p].min() < truncation.ceiling(space.layout, p)]
        self.shown = [
            name
            for name, pool in scenario.pools.items()
            if len(self.times) * (pool.most + 1) <= limits.limit("values")
        ]
        self.levels: dict[Tally, Callable[[Chain], Array]] = {}
        for name, customers in scenario.classes.items():
            self.levels["blocking", name] = partial(Chain.refusal, name=name)
            if customers.retry:
                self.levels["orbit", name] = partial(Chain.orbit, name=name)
        for name, pool in scenario.pools.items():
            self.levels["full", name] = partial(Chain.full, pool=name)
            self.levels["busy", name] = partial(Chain.busy, pool=name)
            if pool.waiting:
                self.levels["waiting", name] = partial(Chain.queue, pool=name)
        self._latest: Chain | None = None

    def chain(self, servers: tuple[int, ...]) -> Chain:
        """The chain under these capacities."""
        named = dict(zip(self.scenario.pools, servers, strict=True))
        if self._latest is None or self._latest.servers != named:
            self._latest = Chain(self.space, self.caps, named)
        return self._latest

    def equations(self, servers: tuple[int, ...]) -> forward.Equations:
        """Its equations. Observed are the levels, each term's flows, then the distributions."""
        chain, size = self.chain(servers), self.space.size
        flows = [size + chain.tallies.index(tally) for tally in self.flows]
        totalled = np.array([chain.tallies.index(tally) for tally in self.totalled])
        observed = [Matrix(np.array([level(chain) for level in self.levels.values()], float))]
        observed += [term[:, flows].T.tocsr() for term in chain.terms]
        for pool in self.shown:
            shape = (self.scenario.pools[pool].most + 1, size)
            observed.append(Matrix((np.ones(size), (chain.busy(pool), np.arange(size))), shape))

        def settle(chances: Array) -> tuple[Array, Array]:
            chances, tallies = chain.settle(chances)
            return chances, tallies[totalled]

        return forward.Equations(
            [term[:, np.append(np.arange(size), size + totalled)] for term in chain.terms],
            sparse.vstack(observed, format="csr"),
            settle=settle if self.space.layout.rooms else None,
        )

    def result(self, observed: Array, totals: dict[Tally, float], cut: dict[Part, float]) -> Result:
        """The result, given what `equations` observe at each time and the probability cut off."""
        scenario, span = self.scenario, 1.0 if self.steady else self.scenario.end
        counts = [len(self.levels), *[len(self.flows)] * len(self.factors)]
        counts += [scenario.pools[pool].most + 1 for pool in self.shown]
        blocks = iter(np.split(observed, np.cumsum(counts)))
        values = dict(zip(self.levels, next(blocks), strict=True))
        rates = np.sum([rate.pieces(span)(self.times) * next(blocks) for rate in self.factors], 0)
        flows = dict(zip(self.flows, rates, strict=True))
        losses = {}
        for name, customers in scenario.classes.items():
            values["departures", name] = flows["departures", name]
            if name in self.weighted:
                attempts, offered = flows["offered", name], totals["offered", name]
                blocking = values["blocking", name]
                np.divide(flows["refused", name], attempts, out=blocking, where=attempts > 1e-100)
            else:
                offered = float(customers.rate.pieces(span).integral(span))
                offered *= customers.batch.mean if customers.batch else 1
            losses[name] = Loss(offered, min(totals["lost", name], offered + customers.initial))
        curves = {
            key: Curve(np.minimum(value, 1 if key[0] in ("blocking", "full") else math.inf))
            for key, value in values.items()
        }
        distributions = {pool: Curve(np.minimum(next(blocks).T, 1)) for pool in self.shown}
        kept = {f"{kind}.{name}": self.caps[kind, name].tolist() for kind, name in cut}
        details = {"states": self.space.size, "mass_cut_off": sum(cut.values(), 0.0)}
        details["truncation"] = {k: cap[0] if len(cap) == 1 else cap for k, cap in kept.items()}
        notes = tuple(self._note(part, mass) for part, mass in cut.items() if part[0] != "service")
        return Result(scenario, "exact", curves, self.steady, distributions, losses, notes, details)

    def _note(self, part: Part, mass: float) -> str:
        meaning = "it is that full with" if self.steady else "it ever overflows with at most"
        return (
            f"The {part[0]} of {part[1]!r} is cut off at {self.caps[part][0]:,} customers; "
            f"{meaning} probability {mass:.1g}."
        )


def _objection(scenario: Scenario) -> str | None:
    classes = scenario.classes.values()
    gaps = [c.arrivals.gaps for c in classes if isinstance(c.arrivals, Renewal)]
    if any(gap.as_phases() is None for gap in gaps):
        return "renewal gaps that are not phase-type"
    users = Counter(pool for c in classes for pool in c.needs if scenario.pools[pool].waiting)
    return (
        "several classes that share a waiting room" if max(users.values(), default=0) > 1 else None
    )


SOLVERS = [
    Solver(
        "exact",
        "The forward equations of the Markov chain",
        over_time,
        _COVERS,
        objection=_objection,
    ),
]
