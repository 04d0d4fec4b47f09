"""Where each approximation is known to fail, and the warning that says so.

The conditions summarise the study behind docs/how-to/which-method.md and, for routes and mixed
stays, a few thousand small random scenarios that `exact` solves. They are rules of thumb.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..model import CustomerClass, Distribution, Feature, Result, Scenario, Scheduled, features
from ..model.resolution import jumps

ADVICE = "use the method auto, or"
REGULAR_SCV = 0.08
"""Below this SCV, service times are so alike that customers who come together leave together."""
_CLUSTER_WIDTH = 0.15
"""A quarter of the service times form a cluster if they differ by less than this share. A normal
distribution whose SCV is `REGULAR_SCV` has 0.18."""
_FEW_SERVERS = 5
"""The departures from a pool with no more are far from Poisson, and its mix of customers is too
coarse for MDR's moments."""
_ROUGH = 0.01
"""No approximation is out by much more than this while blocking stays below it."""
_CARRIED_LOAD = ("fpa", "fpa-euler", "fpa-trapezoid")
_WITHOUT_MEMORY = ("psa", "lagged-psa", "asa", "ssa", "spha", "pk")
_AVERAGING = ("asa", "ssa", "pk")
_APPROXIMATIONS = ("mdr", "mdr2", "reduced-load", "efp", "mol", *_CARRIED_LOAD, *_WITHOUT_MEMORY)


def has_regular_service(scenario: Scenario) -> bool:
    """Whether many of some class's service times are equal or nearly so, whatever the rest are."""
    stays = {stay for customers in scenario.classes.values() for stay in customers.stays}
    return any(is_nearly_fixed(stay) or is_clustered(stay) for stay in stays)


def is_nearly_fixed(stay: Distribution) -> bool:
    """Whether service times hardly vary, or over a fifth of them have one value."""
    atoms = stay.atoms()
    return stay.scv < REGULAR_SCV or (atoms is not None and bool(atoms[1].max() > 0.2))


def is_clustered(stay: Distribution) -> bool:
    """Whether some quarter of the service times are nearly equal. Outliers hide it from the SCV."""
    if stay.memoryless:
        return False
    quantiles = stay.ppf(np.arange(0.5, 20) / 20)
    shortest, longest = quantiles[:-5], quantiles[5:]
    return bool((longest - shortest < _CLUSTER_WIDTH * (longest + shortest) / 2).any())


def routes_within_a_pool(scenario: Scenario, *, same_needs: bool = False) -> bool:
    """Whether someone can ask, after service, for other servers that include some just freed.

    With `same_needs`, asking for the very same servers counts too.
    """
    classes = scenario.classes
    pairs = [(c.needs, classes[name].needs) for c in classes.values() for name in _onward(c)]
    return any(old.keys() & new.keys() and (same_needs or old != new) for old, new in pairs)


def _onward(customers: CustomerClass) -> list[str]:
    return [name for name, probability in customers.next.items() if probability]


def warning(result: Result, applies: Callable[[str], bool]) -> str | None:
    """One line, if the method is known to fail on such a scenario; it names what to use instead.

    `applies` tells whether a method covers the scenario.
    """
    curves = [curve.value for (measure, _), curve in result.curves.items() if measure == "blocking"]
    peak = np.nan_to_num(curves).max(initial=0)
    if result.method not in _APPROXIMATIONS or (peak < _ROUGH and not _may_miss_the_peak(result)):
        return None
    weakness = partial(_weakness, result.scenario, features(result.scenario), peak, result.steady)
    if not (where := weakness(result.method)):
        return None
    sound = (method for method in ("mdr", "mdr2") if not weakness(method) and applies(method))
    instead = next(sound, "simulation")
    return f"Warning: {result.method} can be out by over 0.01 {where}; {ADVICE} {instead}."


def _may_miss_the_peak(result: Result) -> bool:
    """Whether the method ignores something that fills a pool, so a low peak is no reassurance."""
    if result.steady or result.method not in _WITHOUT_MEMORY:
        return False
    if result.method in _AVERAGING and result.scenario.varying:
        return True
    return bool(features(result.scenario) & {Feature.INITIAL, Feature.SCHEDULE})


def _weakness(
    scenario: Scenario, present: frozenset[Feature], peak: float, steady: bool, method: str
) -> str | None:
    """The words that follow "out by over 0.01"; None if the study found no such failure."""
    if Feature.RETRIALS in present:
        general = present & {Feature.PHASE_SERVICE, Feature.PHASE_DELAY, Feature.CLASSES}
        if method != "mdr2":
            return "when blocked customers retry"
        if general and peak > 0.1:
            return "when customers retry, unless there is one class with exponential times"
    if Feature.FIXED_ROUTES in present and peak > (0.3 if method == "mdr2" else 0.05):
        return "on fixed routes over pools that fill"
    if Feature.ROUTING in present and routes_within_a_pool(scenario, same_needs=method != "mdr"):
        return "when customers move on within a pool, as it forgets the servers that they freed"
    if not steady and (where := _weakness_over_time(scenario, present, method, peak)):
        return where
    if where := _weakness_of_routes(scenario, present, peak):
        return where
    return _weakness_of_mixed_stays(scenario, present, method, peak)


def _weakness_of_routes(scenario: Scenario, present: frozenset[Feature], peak: float) -> str | None:
    """Routed customers are taken as nearly Poisson, or as keeping their servers."""
    for customers in scenario.classes.values():
        for name in _onward(customers):
            if scenario.classes[name].needs == customers.needs:
                if Feature.SCHEDULE in present and peak > 0.2:
                    return "when customers move on within a pool whose capacity falls"
            elif _places(scenario, customers) <= _FEW_SERVERS:
                smooth = any(stay.scv < 0.3 for stay in customers.stays)
                if peak > (0.03 if smooth else 0.1):
                    return f"downstream of a pool of {_FEW_SERVERS} servers or fewer"
    return None


def _weakness_of_mixed_stays(
    scenario: Scenario, present: frozenset[Feature], method: str, peak: float
) -> str | None:
    """Long and short stays are taken to be mixed alike, or nearly so, however full a pool is."""
    if peak > 0.1 and {Feature.SCHEDULED, Feature.CLASSES, Feature.PHASE_SERVICE} <= present:
        booked = (c for c in scenario.classes.values() if isinstance(c.arrivals, Scheduled))
        if any(_places(scenario, customers) <= _FEW_SERVERS for customers in booked):
            return f"when booked customers share a pool of {_FEW_SERVERS} servers or fewer"
    if present & {Feature.RESERVATION, Feature.SERVICE_BY_ARRIVAL}:
        cause = "reservation" if Feature.RESERVATION in present else "the time of arrival"
    elif Feature.CLASSES in present and scenario.varying and len(jumps(scenario)):
        cause = "a jump in the rates"
    else:
        return None
    ratio = _ratio_of_stays(scenario)
    if method == "mdr2":  # It follows the mix at each occupancy, and errs under half as much.
        weak = ratio > 10 and peak > 0.2
    else:
        weak = (ratio > 2 and peak > 0.2) or (ratio >= 10 and peak > 0.02)
    return f"when {cause} changes the mix of long and short stays in a pool" if weak else None


def _places(scenario: Scenario, customers: CustomerClass) -> int:
    """How many of a class can be in service at once."""
    return min(scenario.pools[pool].max_servers // size for pool, size in customers.needs.items())


def _ratio_of_stays(scenario: Scenario) -> float:
    """The largest ratio of two mean service times in a pool with room for a mix of customers."""
    means: dict[str, list[float]] = {}
    for customers in scenario.classes.values():
        stays = customers.stays or [customers.typical_stay(scenario.horizon or 1.0)]
        for pool in customers.needs:
            if scenario.pools[pool].max_servers > 1:
                means.setdefault(pool, []).extend(stay.mean for stay in stays)
    return max((max(own) / min(own) for own in means.values()), default=1.0)


def _spreads_appointments(scenario: Scenario) -> bool:
    """Whether booked customers reach a pool in which MDR does not follow them as cohorts."""
    classes = scenario.classes
    for booked in (c for c in classes.values() if isinstance(c.arrivals, Scheduled)):
        if any(classes[name].needs != booked.needs for name in _onward(booked)):
            return True
        if any(c.needs.get(k, n) != n for c in classes.values() for k, n in booked.needs.items()):
            return True
    return False


def _weakness_over_time(
    scenario: Scenario, present: frozenset[Feature], method: str, peak: float
) -> str | None:
    longest = max(c.typical_stay(scenario.end).mean for c in scenario.classes.values())
    # In a periodic steady state, this is the longest mean service time as a share of the cycle.
    memory = longest / (scenario.cycle or np.inf) if scenario.start == "periodic" else np.inf
    memory = np.inf if Feature.SCHEDULE in present else memory
    if method in _WITHOUT_MEMORY:
        stationary = memory <= (0.005 if method in ("psa", "lagged-psa", "asa") else 0)
        return None if stationary else "as it ignores how the system came to be as it is"
    if method == "mol":
        return "once blocking passes 0.02" if peak > 0.02 and memory > 0.005 else None
    servers = max(pool.max_servers for pool in scenario.pools.values())
    if servers == 1 and len(scenario.classes) == 1 and Feature.SCHEDULE not in present:
        return None  # The carried load is then the blocking probability, so nothing is assumed.
    if has_regular_service(scenario) and peak > 0.03:
        return "with nearly constant service times in a pool that fills"
    if Feature.SCHEDULED in present and peak > 0.05 and _spreads_appointments(scenario):
        return "when booked customers go on to another pool, or share one with other sizes"
    if any(c.ages for c in scenario.classes.values()) and peak > 0.1:
        return "when the ages of the initial customers are given"
    if {Feature.OVERFLOW, Feature.PHASE_SERVICE} <= present and peak > 0.2:
        return "with overflow, unless service is exponential"
    if {Feature.SCHEDULED, Feature.INITIAL} <= present and peak > 0.1:
        return "when booked customers find those who were present at the start"
    if method in _CARRIED_LOAD:
        return "while a pool fills or empties" if peak > 0.04 and memory > 0.03 else None
    if method == "mdr" and peak > 0.1:
        spread = max((s.scv for c in scenario.classes.values() for s in c.stays), default=1)
        if spread > (3 if present & {Feature.SCHEDULE, Feature.ROUTING} else 6):
            return "with very variable service times"
    return None
