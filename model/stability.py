"""Whether a system settles down, and roughly how long it remembers its start."""

import math

import numpy as np

from .._utils.exceptions import UnstableError
from .._utils.typing import Array
from .distributions.base import Residual
from .features import Feature
from .scenario import Scenario

SHORT_MEMORY = frozenset(
    {
        Feature.PHASE_SERVICE,
        Feature.GENERAL_SERVICE,
        Feature.VARYING_SERVICE,
        Feature.SERVICE_BY_ARRIVAL,
        Feature.POOLS,
        Feature.CLASSES,
        Feature.MULTI_RATE,
        Feature.ROUTING,
        Feature.FIXED_ROUTES,
        Feature.BATCHES,
        Feature.SCHEDULE,
        Feature.INITIAL,
        Feature.PERIODIC,
        Feature.RESERVATION,
        Feature.OVERFLOW,
        Feature.SCHEDULED,
        Feature.BUSYNESS,
    }
)
"""With only these, a system forgets its start about as fast as the stays under way end."""


def _span(scenario: Scenario) -> float:
    return scenario.cycle or scenario.horizon or 1.0


def external_rates(scenario: Scenario, span: float | None = None) -> Array:
    """Each class's average number of customers from outside per unit time."""
    span = span or _span(scenario)
    return np.array(
        [c.rate.average(span) * (c.batch.mean if c.batch else 1) for c in scenario.classes.values()]
    )


def visits(scenario: Scenario) -> float:
    """The most services that a customer can expect if never refused; at most 100."""
    if not scenario.routed:
        return 1.0
    routing, names = 0.99 * scenario.routing(), list(scenario.classes)
    services = np.linalg.solve(np.eye(len(routing)) - routing, np.ones(len(routing)))
    choices = {
        names.index(name): [names.index(k) for p, _ in scenario.overflow_paths(name) for k in p]
        for name in scenario.overflowing
    }
    for _ in range(400 if choices else 0):  # At worst, overflow leads to the longest way on.
        onward = 1 + routing @ services
        services = onward.copy()
        for index, asked in choices.items():
            services[index] = onward[asked].max()
    return float(services.max())


def relaxation_time(scenario: Scenario, share: float) -> float:
    """A time after which all but `share` of the stays and delays under way have ended.

    A path through several classes adds its mean length. Queues can remember for longer.
    """
    span = _span(scenario)
    stays = {s for c in scenario.classes.values() for s in c.stays or [c.typical_stay(span)]}
    stays |= {c.retry.delay for c in scenario.classes.values() if c.retry}
    tail = max(float(Residual(stay).isf(share)) for stay in stays)
    return tail - math.log(share) * (visits(scenario) - 1) * max(stay.mean for stay in stays)


def without_start(scenario: Scenario) -> Scenario:
    """The scenario with nobody present at time 0."""
    classes = {name: c.replace(initial=0, ages=()) for name, c in scenario.classes.items()}
    return scenario.replace(classes=classes, start="given")


def never_blocked(scenario: Scenario, name: str) -> bool:
    """Whether a class can use an unlimited waiting room."""
    pool = scenario.pools[next(iter(scenario.classes[name].needs))]
    return pool.waiting == math.inf and scenario.can_wait(name)


def _least_overflow(scenario: Scenario) -> Array:
    """A lower bound on the rate of overflow into each class that is never blocked.

    A class blocks at least the arrivals that its servers could not serve if they were always busy.
    """
    rates, names = np.zeros(len(scenario.classes)), list(scenario.classes)
    for (name, c), rate in zip(scenario.classes.items(), external_rates(scenario), strict=True):
        if c.overflow and c.stays and not never_blocked(scenario, name):
            fit = min(scenario.pools[pool].max_servers // n for pool, n in c.needs.items())
            blocked = max(rate - fit / min(stay.mean for stay in c.stays), 0)
            for target, probability in c.overflow.items():
                if never_blocked(scenario, target):
                    rates[names.index(target)] += probability * blocked
    return rates


def require_stable(scenario: Scenario) -> None:
    """Raise `UnstableError` if those who never give up bring a pool more work than it can do.

    They are the customers who always retry, and those with an unlimited waiting room. Passing
    is necessary for a steady state, and for one class and fixed capacity also sufficient.
    """
    span, classes = _span(scenario), list(scenario.classes.values())
    patient = np.array(
        [
            never_blocked(scenario, name)
            or (c.retry is not None and c.retry.probability == 1 and not any(c.overflow.values()))
            for name, c in scenario.classes.items()
        ]
    )
    if not patient.any():
        return
    onward = scenario.routing() * patient[:, None] * (1 - 1e-12)
    entering = external_rates(scenario) + _least_overflow(scenario)
    flows = np.linalg.solve(np.eye(len(classes)) - onward.T, entering) * patient
    for name, pool in scenario.pools.items():
        users = [(flow, c) for flow, c in zip(flows, classes, strict=True) if name in c.needs]
        # Those who keep servers free must also fit, by themselves, into the rest.
        for kept in sorted({0, *(c.reserved[name] for _, c in users)}):
            users = [(flow, c) for flow, c in users if c.reserved[name] >= kept]
            work = sum(flow * c.needs[name] * c.typical_stay(span).mean for flow, c in users)
            # Service goes on when capacity falls, so its average is no bound.
            servers = max(pool.max_servers - kept, 0)
            if isinstance(pool.servers, int) and users:
                servers -= servers % math.gcd(*(c.needs[name] for _, c in users))
            if work > 0 and work >= servers * (1 - 1e-9):
                raise UnstableError(
                    f"the system is unstable: customers who never give up bring pool {name!r} a "
                    f"load of {work:.4g}, and it has {servers:g} servers for them, so there is no "
                    "steady state"
                )
