"""Mistakes that keep customers out of the data, and so show only through what is missing.

These are no tests, and use none of the significance level. They explain a difference that a test
has already shown.
"""

import numpy as np

from . import service_causes, service_checks
from .checks import CONVINCING, DIFFERS, Check
from .omissions import Omissions


def find(omissions: Omissions) -> list[Check]:
    """A check that differs for each such mistake."""
    pools, classes = omissions.scenario.pools, omissions.scenario.classes
    found = [_smaller_pool(omissions, name) for name in pools]
    found += [_endless_service(omissions, name) for name in classes]
    return [check for check in found if check is not None]


def _smaller_pool(omissions: Omissions, name: str) -> Check | None:
    """The busy servers stop abruptly at a number that the scenario often exceeds."""
    summary, servers = omissions.summary, omissions.scenario.pools[name].max_servers
    most, levels = int(summary.maxima[f"busy/{name}"].max()), summary.sums[f"levels/{name}"]
    if not 0 < most < servers:
        return None
    # Had the distribution gone on, it would have been about this often at the next number.
    next_level = float(levels[most]) ** 2 / max(levels[most - 1], levels[most]) / 2
    if (occupancy := omissions.occupancy(name)) is None:
        return None
    beyond = occupancy.value[:, most + 1 :].sum(axis=1).max()
    often = next_level >= CONVINCING + len(omissions.scenario.times)
    if not often or beyond * summary.replications < CONVINCING:
        return None
    detail = (
        f"The model often has {most:,} of the {servers:,} servers busy, but never more, so its "
        "capacity seems to be smaller."
    )
    return Check("capacity", name, DIFFERS, detail, "capacity")


def _endless_service(omissions: Omissions, name: str) -> Check | None:
    """Customers are blocked in most runs, although hardly a stay that blocks them is logged."""
    scenario, sums, count = (
        omissions.scenario,
        omissions.summary.sums,
        omissions.summary.replications,
    )
    customers = scenario.classes[name]
    if not omissions.truncated or not omissions.lists_blocked(name) or len(customers.stays) != 1:
        return None
    logged = sum(np.mean(sums[f"values/busy/{pool}"]) / count for pool in customers.needs)
    due = sum(np.mean(omissions.reference.busy(pool)) for pool in customers.needs)
    if sums["first needless"].sum() < count / 2 or logged > min(due, 1) / 4:
        return None
    cause, detail = service_causes.explain_endless(omissions, name)
    return Check(service_checks.ASPECT, name, DIFFERS, detail, cause)
