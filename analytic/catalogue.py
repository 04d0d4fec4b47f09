"""The table of built-in solvers: each method's name, its function, and what it covers.

A method may have several solvers. The first that applies to a scenario is taken, so special cases
come before the general Markov chain. Each list names what is covered, never what is not, so that a
new feature is refused until a solver has been made to allow for it.
"""

from functools import partial

from ..model import Feature
from .deferred import DeferredFunction, DeferredModule
from .registry import Solver

# Each method's code, and the parts of SciPy that it needs, are imported when it is first used.
buffer = DeferredModule("finite_buffer.solvers")
markov = DeferredModule("markov.solvers")
retrials = DeferredModule("retrials.reduced_load")
stationary = DeferredModule("stationary.solvers")
mdr2_overflow = DeferredModule("time_varying.mdr2.overflow")
fpa_trapezoid = DeferredModule("time_varying.fpa_trapezoid")
psa_variants = DeferredModule("time_varying.psa_variants")
fpa = DeferredFunction("time_varying.fpa", "fpa")
fpa_euler = DeferredFunction("time_varying.fpa_euler", "fpa_euler")
mdr = DeferredFunction("time_varying.mdr.solver", "mdr")
mdr2 = DeferredFunction("time_varying.mdr2.solver", "mdr2")
mdr2_routes = DeferredFunction("time_varying.mdr2.fixed_routes", "fixed_routes")
mol = DeferredFunction("time_varying.mol", "mol")
closure = DeferredFunction("time_varying.moment_closure", "closure")
pk = DeferredFunction("time_varying.peakedness", "stationary_peakedness")
psa = DeferredFunction("time_varying.psa", "psa")

_ANY_START = frozenset({Feature.INITIAL, Feature.PERIODIC})
_ANY_SERVICE = frozenset({Feature.PHASE_SERVICE, Feature.GENERAL_SERVICE})
_VARYING_RATES = _ANY_START | {Feature.VARYING_SERVICE}
_OVER_TIME = _VARYING_RATES | {Feature.SCHEDULE}

_SEVERAL_CLASSES = _ANY_SERVICE | {Feature.POOLS, Feature.CLASSES, Feature.MULTI_RATE}
_PRODUCT_FORM = _SEVERAL_CLASSES | {Feature.FIXED_ROUTES}
_UNROUTED = _PRODUCT_FORM | _OVER_TIME
_LOSS_SYSTEMS = _UNROUTED | {Feature.ROUTING}

_CONVOLVED = _LOSS_SYSTEMS | {Feature.SERVICE_BY_ARRIVAL}
_ADMISSION = frozenset({Feature.RESERVATION, Feature.SCHEDULED})

_RETRIALS = frozenset({Feature.RETRIALS})
_ANY_RETRIALS = _RETRIALS | {Feature.PHASE_DELAY, Feature.GENERAL_DELAY}
_PHASE_RETRIALS = _RETRIALS | {Feature.PHASE_DELAY} | _OVER_TIME

_ONE_POOL = _ANY_SERVICE | {Feature.CLASSES} | _OVER_TIME | _ANY_RETRIALS
_ONE_SERVER_EACH = _UNROUTED - {Feature.MULTI_RATE}

_WAITING = frozenset({Feature.WAITING, Feature.UNLIMITED_WAITING})
_BUFFERS = _WAITING | {Feature.PHASE_SERVICE, Feature.MULTI_RATE, Feature.BATCHES, Feature.RENEWAL}
_MARKOV = (_CONVOLVED - {Feature.GENERAL_SERVICE}) | _PHASE_RETRIALS | _BUFFERS | _ADMISSION
_MARKOV |= {Feature.OVERFLOW}

_direct = partial(Solver, handles_start=True)
_network = partial(Solver, covers=_PRODUCT_FORM | {Feature.ROUTING}, steady=True)
_retrial = partial(_direct, requires=_RETRIALS)
_steady_retrial = partial(
    Solver, run=retrials.steady_state, covers=_ANY_RETRIALS | _ANY_SERVICE, steady=True
)
_buffer = partial(Solver, covers=_BUFFERS, steady=True, objection=buffer.overloaded)
_mdr2 = partial(Solver, "mdr2", by_default=False)
_chain = partial(Solver, "exact", objection=markov.objection)

BUILT_IN: list[Solver] = [
    # Loss systems over time.
    Solver("fpa", "Fixed point approximation", fpa, _CONVOLVED),
    Solver("mdr", "Modified departure rate", mdr, _CONVOLVED | _ANY_RETRIALS | _ADMISSION),
    Solver("mol", "Modified offered load", mol, _CONVOLVED),
    _direct("psa", "Pointwise stationary approximation", psa, _LOSS_SYSTEMS),
    # Loss systems in the steady state.
    _network(
        "exact",
        "The product form, for any service distribution",
        stationary.exact,
        covers=_PRODUCT_FORM,
    ),
    _network("efp", "Erlang fixed point: independent pools under reduced loads", stationary.efp),
    _network("fpa", "The limit of FPA: the Erlang fixed point", stationary.efp),
    _network(
        "mdr",
        "The limit of MDR: as efp, with reservation, and routed flows not Poisson",
        stationary.settled_departure_rate,
        covers=_PRODUCT_FORM | {Feature.ROUTING, Feature.RESERVATION},
    ),
    _network(
        "mol", "The limit of MOL: as efp, with routed flows unthinned", stationary.efp_unthinned
    ),
    _network(
        "psa", "The limit of PSA: as efp, with routed flows unthinned", stationary.efp_unthinned
    ),
    # Retrials.
    _direct(
        "reduced-load",
        "Servers and orbit taken as independent",
        retrials.reduced_load,
        _PHASE_RETRIALS,
    ),
    _retrial(
        "mol",
        "MOL within reduced-load",
        retrials.modified_offered_load,
        _PHASE_RETRIALS | {Feature.PHASE_SERVICE},
    ),
    _retrial(
        "psa",
        "PSA within reduced-load",
        retrials.pointwise_stationary,
        _PHASE_RETRIALS | _ANY_SERVICE,
    ),
    _steady_retrial("reduced-load", "Erlang's formula at the load of all attempts"),
    _steady_retrial("mdr", "With retrials: as reduced-load", requires=_RETRIALS),
    _steady_retrial("mol", "With retrials: as reduced-load", requires=_RETRIALS),
    _steady_retrial("psa", "With retrials: as reduced-load", requires=_RETRIALS),
    # Finite buffers.
    _buffer(
        "exact", "The Markov chain of a finite buffer", buffer.exact, objection=buffer.unsolvable
    ),
    _buffer(
        "app-cus",
        "Loss from the unlimited queue as arrivals find it",
        partial(buffer.approximate, lambda by_customers, by_time: by_customers),
    ),
    _buffer(
        "app-time",
        "Loss from the unlimited queue as it is over time",
        partial(buffer.approximate, lambda by_customers, by_time: by_time),
    ),
    _buffer(
        "app-mean",
        "The average of app-cus and app-time",
        partial(buffer.approximate, lambda by_customers, by_time: (by_customers + by_time) / 2),
    ),
    # Any Markov chain.
    _chain(
        "The forward equations of the Markov chain", markov.over_time, _MARKOV, handles_start=True
    ),
    _chain(
        "The balance equations of the Markov chain",
        markov.steady_state,
        _MARKOV - _OVER_TIME - {Feature.SCHEDULED, Feature.SERVICE_BY_ARRIVAL},
        steady=True,
    ),
    # The survey by Alnowibet and Perros. A lag or an averaging interval belongs to one service
    # time, so lagged-psa and asa do not cover routing.
    _direct(
        "lagged-psa",
        "PSA, a residual service time late",
        psa_variants.lagged_psa,
        _UNROUTED,
        objection=psa_variants.infinite_lag,
    ),
    _direct("asa", "Average stationary approximation", psa_variants.asa, _UNROUTED),
    _direct("ssa", "Simple stationary approximation", psa_variants.ssa, _LOSS_SYSTEMS),
    _direct("pk", "Stationary peakedness approximation", pk, _ANY_START | _ANY_SERVICE),
    _direct("spha", "Simple peak hour approximation", psa_variants.spha, _LOSS_SYSTEMS),
    Solver("fpa-euler", "FPA as first published, by Euler's rule", fpa_euler, _VARYING_RATES),
    Solver(
        "closure",
        "Negative binomial closure of the delay queue",
        closure,
        _VARYING_RATES | {Feature.WAITING},
        requires=frozenset({Feature.UNLIMITED_WAITING}),
    ),
    # MDR, with ages, orbits and other pools that depend on the occupancy.
    _mdr2("Modified departure rate, given the occupancy", mdr2, _ONE_POOL | {Feature.MULTI_RATE}),
    _mdr2(
        "MDR2 with reservation; without retrials it gains little on mdr",
        mdr2,
        _ONE_POOL | {Feature.RESERVATION},
        requires=_RETRIALS,
    ),
    _mdr2(
        "MDR2 for each pool of fixed routes",
        mdr2_routes,
        _ONE_SERVER_EACH,
        setting=Feature.FIXED_ROUTES,
    ),
    _mdr2(
        "MDR2 for each pool, with a joint distribution for each pair",
        mdr2_overflow.overflow,
        (_ONE_SERVER_EACH - {Feature.FIXED_ROUTES}) | {Feature.OVERFLOW},
        objection=mdr2_overflow.objection,
        setting=Feature.OVERFLOW,
    ),
    # For auditing Izady and Worthington (2011).
    Solver(
        "fpa-trapezoid",
        "FPA as printed in 2011, by the trapezoid rule",
        fpa_trapezoid.fpa_trapezoid,
        _SEVERAL_CLASSES | {Feature.ROUTING},
        objection=fpa_trapezoid.lacks_density,
        by_default=False,
    ),
]
