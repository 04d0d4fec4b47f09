"""A system is pools of servers and classes of customers."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np

from . import checks, limits, units
from .distributions import Deterministic, Distribution
from .errors import InputError, located
from .foreign import as_distribution
from .phases import Exponential
from .rates import Constant, Rate, Renewal, Steps, VaryingExponential, as_rate
from .value import Array


class _Names(dict[str, Any]):
    """A mapping that cannot be changed."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("a scenario is frozen; use replace() to make a changed copy")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return _Names, (dict(self),)


class _Part:
    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, checked like the original."""
        part: Any = self
        for name in changes:
            checks.choice("field", name, (field.name for field in dataclasses.fields(part)))
        return dataclasses.replace(part, **changes)


@dataclass(frozen=True, init=False)
class Pool(_Part):
    """Identical servers, fixed in number or on a schedule, and `waiting` places (or inf)."""

    servers: int | Steps
    waiting: float

    def __init__(self, servers: int | Steps, waiting: float = 0) -> None:
        if isinstance(servers, Steps):
            for value in servers.values:
                checks.whole("servers", value)
            servers = servers if servers.level is None else int(servers.level)
        else:
            servers = checks.whole("servers", servers)
        self._set(servers=servers)
        self._set(waiting=math.inf if waiting == math.inf else checks.whole("waiting", waiting))
        limits.require("servers", self.most, "servers")

    @property
    def most(self) -> int:
        """The largest number of servers that it ever has."""
        return int(max(self.servers.values)) if isinstance(self.servers, Steps) else self.servers

    @property
    def capacity(self) -> Rate:
        """The number of servers as a function of time."""
        return as_rate(self.servers)


@dataclass(frozen=True, init=False)
class Retry(_Part):
    """After every refusal, the customer tries again with `probability`, after `delay`."""

    probability: float
    delay: Distribution

    def __init__(self, probability: float, delay: Any) -> None:
        self._set(probability=checks.number("probability", probability, 0, 1))
        self._set(delay=as_distribution("delay", delay))


@dataclass(frozen=True, init=False)
class CustomerClass(_Part):
    """Customers who behave alike.

    Parameters
    ----------
    service
        A distribution (ours or a frozen SciPy one), or a `VaryingExponential`.
    arrivals
        The Poisson rate from outside (a number, a `Rate` or a callable), or a `Renewal`.
    needs
        Servers held in each pool, all or nothing. May be left out when there is one pool.
    next
        The chance of becoming each other class after service; the rest leave.
    batch
        Customers per arrival from outside: a count or a distribution. Those who fit get in.
    initial, ages
        Customers in service at time 0, and how long each has been. Without ages, their
        remaining times have the equilibrium distribution.
    """

    service: Distribution | VaryingExponential
    arrivals: Rate | Renewal
    needs: Mapping[str, int]
    next: Mapping[str, float]
    retry: Retry | None
    batch: Distribution | None
    initial: int
    ages: tuple[float, ...]

    def __init__(
        self,
        *,
        service: Any,
        arrivals: Rate | Renewal | Callable[[float], float] | float = 0.0,
        needs: Mapping[str, int] | None = None,
        next: Mapping[str, float] | None = None,
        retry: Retry | None = None,
        batch: Any = None,
        initial: int = 0,
        ages: Sequence[float] = (),
    ) -> None:
        if not isinstance(service, VaryingExponential):
            service = as_distribution("service", service)
        elif service.rate.level is not None:
            service = Exponential(1 / checks.positive("the service rate", service.rate.level))
        with located("arrivals"):
            arrivals = arrivals if isinstance(arrivals, Renewal) else as_rate(arrivals)
        held = checks.table("needs", {} if needs is None else needs)
        held = {pool: checks.whole(f"needs.{pool}", n, 1) for pool, n in held.items()}
        routes = checks.table("next", {} if next is None else next)
        routes = {name: checks.number(f"next.{name}", p, 0, 1) for name, p in routes.items()}
        if (total := math.fsum(routes.values())) > 1 + 1e-12:
            raise InputError(f"the chances in next sum to {total:g}; they must sum to at most 1")
        if retry is not None and not isinstance(retry, Retry):
            raise InputError(f"retry must have a probability and a delay, not be {retry!r}")
        self._set(service=service, arrivals=arrivals, needs=_Names(held), next=_Names(routes))
        self._set(retry=retry if retry and retry.probability else None, batch=_batch(batch))
        self._start(checks.whole("initial", initial), ages)

    def _start(self, initial: int, ages: Any) -> None:
        ages = () if np.size(ages) == 0 else checks.numbers("ages", ages, 0)
        if ages and initial not in (0, len(ages)):
            raise InputError(f"initial is {initial} but there are {len(ages)} ages; give one each")
        if ages and isinstance(self.service, Distribution) and self.service.sf(max(ages)) < 1e-250:
            raise InputError(
                f"ages: no stay lasts beyond {max(ages):g} under this service distribution; "
                "check the unit, or choose a distribution with a longer tail"
            )
        self._set(initial=len(ages) or initial, ages=ages)

    @property
    def rate(self) -> Rate:
        """Arrivals (or batches) from outside per unit time; for a renewal process, its mean."""
        if isinstance(self.arrivals, Renewal):
            return Constant(1 / self.arrivals.gaps.mean)
        return self.arrivals

    @property
    def stay(self) -> Distribution:
        """The service distribution, for code that does not cover a varying service rate."""
        if isinstance(self.service, VaryingExponential):
            raise InputError("a service rate that varies with time has no fixed distribution")
        return self.service

    def typical_stay(self, horizon: float) -> Distribution:
        """The service distribution; for a varying rate, the exponential at its average."""
        if isinstance(self.service, VaryingExponential):
            return Exponential(1 / max(self.service.rate.average(horizon), 1e-9 / horizon))
        return self.service


def _batch(value: Any) -> Distribution | None:
    if value is None:
        return None
    if isinstance(value, int | float | str | np.number):
        value = Deterministic(checks.whole("batch", value, 1))
    sizes = as_distribution("batch", value)
    atoms = sizes.atoms()
    if atoms is None or (atoms[0] % 1).any():
        raise InputError(
            'batch sizes must be whole numbers; use the kind "empirical" or "geometric"'
        )
    return None if atoms[0].tolist() == [1] else sizes


@dataclass(frozen=True, init=False)
class Scenario(_Part):
    """A system, and the times at which to report on it.

    Parameters
    ----------
    horizon, step
        Results are reported every `step` from 0 to `horizon` inclusive. Either may be text such
        as "5 min". The default step is horizon/200; steady-state questions need neither.
    start
        "given": empty but for each class's `initial`. "periodic": in the periodic steady state,
        so that the results describe the typical day or week.

    Raises
    ------
    InputError
        If the parts do not fit together.
    """

    pools: Mapping[str, Pool]
    classes: Mapping[str, CustomerClass]
    horizon: float | None
    step: float | None
    name: str
    time_unit: str
    start: str

    def __init__(
        self,
        *,
        pools: Mapping[str, Pool],
        classes: Mapping[str, CustomerClass],
        horizon: float | str | None = None,
        step: float | str | None = None,
        name: str = "Scenario",
        time_unit: str = "hour",
        start: str = "given",
    ) -> None:
        if not isinstance(name, str):
            raise InputError(f"name must be text in quotes, not {name!r}")
        self._set(name=name, time_unit=units.unit(time_unit))
        self._set(start=checks.choice("start", start, ("given", "periodic")))
        for key, value in (("horizon", horizon), ("step", step)):
            if value is not None:
                value = checks.positive(key, units.duration(key, value, self.time_unit))
            self._set(**{key: value})
        if self.horizon and self.step:
            limits.require("times", self.horizon / self.step, "reported times", "lengthen step")
        self._set(pools=_members("pools", pools, Pool))
        self._set(classes=_members("classes", classes, CustomerClass))
        self._set(classes=_Names({name: self._linked(name) for name in self.classes}))
        self._check_start()

    def _linked(self, name: str) -> CustomerClass:
        """The class with its needs filled in, after checking the names that it uses."""
        customers = self.classes[name]
        with located(f"classes.{name}.next"):
            for target in customers.next.keys() - self.classes.keys():
                checks.choice("class", target, self.classes)
        with located(f"classes.{name}.needs"):
            if not customers.needs:
                if len(self.pools) > 1:
                    first = next(iter(self.pools))
                    raise InputError(f"with several pools, say which: needs = {{ {first} = 1 }}")
                customers = customers.replace(needs=dict.fromkeys(self.pools, 1))
            for key, amount in customers.needs.items():
                pool = self.pools.get(key) or self.pools[checks.choice("pool", key, self.pools)]
                if pool.waiting and len(customers.needs) > 1:
                    raise InputError(
                        f"pool {key!r} has a waiting room, so a class that uses it can need no "
                        "other pool at the same time; route through the pools with next instead"
                    )
                if pool.waiting and amount > pool.most:
                    raise InputError(
                        f"needs {amount} of the {pool.most} servers of {key!r}, so it would wait "
                        "for ever; add servers"
                    )
        return customers

    def _check_start(self) -> None:
        present = {name: c for name, c in self.classes.items() if c.initial}
        for name, pool in self.pools.items():
            held = sum(c.initial * c.needs.get(name, 0) for c in present.values())
            if held > pool.most:
                raise InputError(
                    f"pools.{name}: the initial customers hold {held} servers, but it has "
                    f"{pool.most}; lower initial or add servers"
                )
        if self.start == "periodic":
            if present:
                raise InputError('start = "periodic" leaves no place for initial; remove one')
            if self.cycle is None and self.varying:
                raise InputError(
                    'start = "periodic" needs every rate and schedule that varies to have a '
                    "period, and the periods to have a common multiple"
                )

    @cached_property
    def times(self) -> Array:
        """The reported times. The last interval is shorter if step does not divide horizon."""
        count = max(math.ceil(self.end / self.spacing - 1e-9), 1)
        if abs(count * self.spacing - self.end) <= 1e-9 * self.spacing:
            times = np.arange(count + 1) * self.end / count
        else:
            times = np.arange(count + 1) * self.spacing
        times[-1] = self.end
        times.flags.writeable = False
        return times

    @property
    def end(self) -> float:
        """The horizon, for code that needs one."""
        if self.horizon is None:
            raise InputError(
                "the scenario has no horizon; add one, such as horizon = 96, or ask for the "
                "steady state with --steady"
            )
        return self.horizon

    @property
    def spacing(self) -> float:
        """The step, with its default filled in."""
        return min(self.step or self.end / 200, self.end)

    @property
    def varying(self) -> dict[str, Rate]:
        """Every rate and schedule that changes with time, by its key in a file."""
        rates = {f"pools.{name}.servers": pool.capacity for name, pool in self.pools.items()}
        for name, customers in self.classes.items():
            rates[f"classes.{name}.arrivals"] = customers.rate
            if isinstance(customers.service, VaryingExponential):
                rates[f"classes.{name}.service"] = customers.service.rate
        return {key: rate for key, rate in rates.items() if rate.level is None}

    @property
    def cycle(self) -> float | None:
        """The shortest time after which all that varies repeats; None if there is no such time."""
        periods = [rate.period or math.nan for rate in self.varying.values()]
        if not periods or np.isnan(periods).any():
            return None
        ratios = [period / max(periods) for period in periods]
        exact = [Fraction(ratio).limit_denominator(100_000) for ratio in ratios]
        repeats = math.lcm(*(ratio.numerator for ratio in exact))
        close = np.allclose(ratios, np.array(exact, float), rtol=1e-12, atol=0)
        return max(periods) * repeats if close and 0 < repeats <= 1000 else None

    def require_constant(self) -> None:
        """Raise `InputError` unless nothing varies with time, as a steady state requires."""
        for key in self.varying:
            raise InputError(
                f"{key} varies with time, so there is no steady state; make it constant, or use "
                'start = "periodic" for the typical cycle'
            )

    def routing(self) -> Array:
        """P[i, j]: the chance that class i becomes class j, in the order of `classes`."""
        index = {name: i for i, name in enumerate(self.classes)}
        matrix = np.zeros((len(index), len(index)))
        for i, customers in enumerate(self.classes.values()):
            for name, chance in customers.next.items():
                matrix[i, index[name]] = chance
        return matrix

    @cached_property
    def routed(self) -> frozenset[str]:
        """The classes that customers join from another class."""
        return frozenset(k for c in self.classes.values() for k, p in c.next.items() if p)

    def with_servers(self, servers: Mapping[str, int | Steps]) -> "Scenario":
        """A copy in which the named pools have other capacities."""
        pools = dict(self.pools)
        for name, count in servers.items():
            pools[name] = pools[checks.choice("pool", name, pools)].replace(servers=count)
        return self.replace(pools=pools)


def _members(key: str, members: Any, kind: type) -> _Names:
    if not (members := checks.table(key, members)):
        raise InputError(f"{key} is empty; a scenario needs at least one")
    for name, member in members.items():
        if not isinstance(member, kind):
            raise InputError(f"{key}.{name} must be a {kind.__name__}, not {member!r}")
    return _Names(members)


def loss_queue(
    arrivals: Any, service: Any, servers: int | Steps, *, waiting: float = 0, **settings: Any
) -> Scenario:
    """The pool "servers" and the class "customers"; `settings` are `Scenario`'s."""
    return Scenario(
        pools={"servers": Pool(servers, waiting)},
        classes={"customers": CustomerClass(arrivals=arrivals, service=service)},
        **settings,
    )
