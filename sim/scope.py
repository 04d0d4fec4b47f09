"""The features that each part of the simulation covers. It refuses, or passes on, any other.

A new feature is added to a list here only once that part has been made to allow for it.
`rare.scope` has the list for rare blocking.
"""

from ..model import Feature, NotApplicableError

_PLAIN_LOSS = frozenset(
    {
        Feature.PHASE_SERVICE,
        Feature.GENERAL_SERVICE,
        Feature.CLASSES,
        Feature.MULTI_RATE,
        Feature.RENEWAL,
        Feature.RESERVATION,
        Feature.PERIODIC,
    }
)
SINGLE_POOL = _PLAIN_LOSS
LOSS_NETWORK = _PLAIN_LOSS | {Feature.POOLS, Feature.ROUTING}
"""The two fast loops of the compiled engine."""

_ANY_SYSTEM = _PLAIN_LOSS | {
    Feature.VARYING_SERVICE,
    Feature.POOLS,
    Feature.ROUTING,
    Feature.FIXED_ROUTES,
    Feature.RETRIALS,
    Feature.PHASE_DELAY,
    Feature.GENERAL_DELAY,
    Feature.WAITING,
    Feature.UNLIMITED_WAITING,
    Feature.BATCHES,
    Feature.SCHEDULE,
    Feature.INITIAL,
    Feature.OVERFLOW,
    Feature.SCHEDULED,
    Feature.SERVICE_BY_ARRIVAL,
    Feature.BUSYNESS,
}
SIMULATED = _ANY_SYSTEM
"""The SimPy model, the general loop of the compiled engine, and the estimators of their tallies."""
OTHER_SIMULATORS = _ANY_SYSTEM
"""The estimators and the tests of what someone else's simulator gives."""


def require_covered(present: frozenset[Feature], covered: frozenset[Feature], part: str) -> None:
    """Raise `NotApplicableError` if a feature is present that this `part` does not cover."""
    if others := present - covered:
        names = " or ".join(feature.value for feature in Feature if feature in others)
        raise NotApplicableError(f"{part} does not cover {names}")
