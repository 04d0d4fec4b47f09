"""Checks of the capacity, the start and the independence of the replications."""

import numpy as np
from scipy import special

from ..._utils.formatting import counted
from ...sim.external.log_inputs import counted_classes
from .checks import CONSISTENT, DIFFERS, NOT_TESTED, Check
from .omissions import Omissions

_NOT_INDEPENDENT = "replications not independent"


def independence(omissions: Omissions, alpha: float) -> Check:
    """Whether replications repeat one another in ways that chance would not."""
    scenario, sums, count = (
        omissions.scenario,
        omissions.summary.sums,
        omissions.summary.replications,
    )
    looked, repeated = any(key.startswith("repeats/") for key in sums), omissions.summary.repeats()
    identical = count > 1 and all(
        int(square) * count == int(total) ** 2
        for pool in scenario.pools
        for square, total in zip(
            sums[f"squares/busy/{pool}"], sums[f"values/busy/{pool}"], strict=True
        )
    )
    # A model that is always empty or always full has some other fault.
    moves = any(np.count_nonzero(np.diff(sums[f"values/busy/{p}"])) > 2 for p in scenario.pools)
    seeded = "Draw from the generator that the function is given, or give each run its own seed."
    if identical and (repeated or (moves and _likeliest_state(omissions) ** (count - 1) < alpha)):
        detail = f"All {count:,} replications are the same, as if they had one seed. {seeded}"
    elif repeated:
        key, (total, different) = next(iter(repeated.items()))
        aspect, _, name = key.partition("/")
        what = {
            "arrivals": f"set of arrivals of {name!r}",
            "service": f"stream of service times of {name!r}",
        }
        shared = what.get(aspect, "sample path")
        detail = f"{total:,} replications share one {shared}. "
        if different > 1:
            detail = (
                f"Of {total:,} replications, {total - different:,} repeat an earlier {shared}. "
            )
        if aspect == "arrivals" and not any(other.startswith("service") for other in repeated):
            detail += (
                "Draw the arrivals afresh in each replication; Ciw's PoissonIntervals draws them "
                "when it is made, so build the network inside the function."
            )
        else:
            detail += (
                f"Seeds seem to be reused, or workers to have copies of one generator. {seeded}"
            )
    elif count > 1 and (looked or not identical):
        return Check("independence", "", CONSISTENT, "No replication was found to repeat another.")
    else:
        return Check("independence", "", NOT_TESTED, "The replications are too few or too plain.")
    return Check("independence", "", DIFFERS, detail, _NOT_INDEPENDENT)


def _likeliest_state(omissions: Omissions) -> float:
    """An upper limit for the probability of any one path of busy servers."""
    found = 1.0
    for curve in filter(None, map(omissions.occupancy, omissions.scenario.pools)):
        found = min(found, (curve.value if curve.upper is None else curve.upper).max(axis=1).min())
    return found


def capacity(omissions: Omissions, name: str) -> Check:
    """Whether a pool ever holds more than the scenario allows. One instance is proof."""
    summary, pool = omissions.summary, omissions.scenario.pools[name]
    if summary.from_logs:
        excess = int(summary.maxima[f"excess/{name}"][0])
    else:
        excess = int(summary.maxima[f"busy/{name}"].max()) - pool.max_servers
    slip = ", as happens with <= for < in the test for room"
    if excess > 0:
        detail = f"Customers are admitted to {counted(excess, 'server')} more than the pool has"
        detail += f"{slip * (excess == 1)}."
        if not summary.from_logs:
            detail += " Or the numbers returned count more than the busy servers."
        elif excess > max(pool.max_servers, 3):
            detail += " Or several runs share one replication number."
        return Check("capacity", name, DIFFERS, detail, "capacity")
    if waited := int(summary.sums.get(f"waited/{name}", [0])[0]):
        detail = (
            f"{counted(waited, 'customer')} waited for a server, which the scenario does not "
            "allow: blocked customers are left in the queue instead of being lost."
        )
        return Check("capacity", name, DIFFERS, detail, "blocked customers left in the queue")
    taken = summary.maxima.get(f"reserve taken/{name}", np.zeros(0, int))
    for kind, servers in zip(omissions.scenario.classes, taken, strict=False):
        if servers > 0:
            detail = (
                f"Customers of {kind!r} are admitted to {counted(int(servers), 'server')} that "
                "they should keep free."
            )
            return Check("capacity", name, DIFFERS, detail, "capacity")
    if (queue := int(summary.maxima.get(f"queue/{name}", [0])[0])) > pool.waiting:
        places = counted(int(pool.waiting), "place")
        detail = f"Up to {queue:,} customers wait, but the waiting room has {places}"
        return Check(
            "capacity", name, DIFFERS, f"{detail}{slip * (queue == pool.waiting + 1)}.", "capacity"
        )
    return Check(
        "capacity", name, CONSISTENT, "The pool never holds more than the scenario allows."
    )


def admission(omissions: Omissions, alpha: float, *, service_differs: bool) -> Check:
    """Whether customers are blocked while the logs show room, more than omitted rows explain."""
    scenario, summary, aspect = omissions.scenario, omissions.summary, "blocking rule"
    times, count = scenario.times, summary.replications
    if not summary.sums["blocked rows"].any():
        return Check(aspect, "", NOT_TESTED, "The logs list no blocked customers.")
    queues = any(pool.waiting for pool in scenario.pools.values())
    if (service_differs and not omissions.lists_unfinished) or (
        queues and (omissions.truncated or omissions.start_hidden)
    ):
        return Check(
            aspect, "", NOT_TESTED, "Customers who are missing from the logs may hold servers."
        )
    unfinished = np.sum([omissions.unfinished(name, times) for name in scenario.classes], axis=0)
    if omissions.start_hidden:  # How many replications have such an event after each time.
        seen = np.cumsum(summary.sums["last needless"][::-1])[::-1][1:]
        bound = (
            sum(omissions.hidden(name, times[:-1]) for name in scenario.classes) + unfinished[-1]
        )
    else:  # And how many have one by each time.
        seen, bound = np.cumsum(summary.sums["first needless"]), unfinished
    tails = special.betainc(np.maximum(seen, 1), count - seen + 1, np.clip(bound, 0, 1))
    if np.where(seen > 0, tails, 1).min() * len(seen) >= alpha:
        return Check(aspect, "", CONSISTENT, "Nobody is shown to be blocked while there was room.")

    needless = int(summary.sums["first needless"].sum())
    lead = f"In {needless:,} of {counted(count, 'replication')}, someone is blocked while the log "
    lead += "shows room."
    for name, pool in scenario.pools.items():
        short = -int(summary.maxima[f"excess/{name}"][0])
        short = (
            int(pool.waiting - summary.maxima[f"queue/{name}"][0])
            if 0 < pool.waiting < np.inf
            else short
        )
        if 0 < short < 2**30 and len(scenario.pools) == 1:
            detail = (
                f"{lead} The pool always stays at least {short:,} short of its capacity, so the "
                "model's seems to be smaller."
            )
            return Check(aspect, name, DIFFERS, detail, "capacity")
    if (
        summary.sums["needless at once"][0] <= 0.05 * needless
        and needless >= 10
        and not omissions.nobody_at_start
    ):
        detail = (
            f"{lead} This begins only after someone was rightly blocked, so blocked customers seem "
            "to be left in the queue and to take servers later. In SimPy, cancel the request or do "
            "not make it."
        )
        return Check(aspect, "", DIFFERS, detail, "blocked customers left in the queue")
    detail = (
        f"{lead} The model has less capacity or a stricter rule, or its servers are held by "
        "customers who are not in the log."
    )
    return Check(aspect, "", DIFFERS, detail, "capacity")


def start(omissions: Omissions, name: str, alpha: float) -> Check:
    """Whether the logs have the right number of a class present at time 0."""
    scenario, summary = omissions.scenario, omissions.summary
    customers, count = scenario.classes[name], summary.replications
    if omissions.start_hidden:
        return Check(
            "start", name, NOT_TESTED, "Those present at time 0 may be left out of the logs."
        )
    if scenario.start != "given" or name not in counted_classes(scenario):
        return Check("start", name, NOT_TESTED, "It is judged only by the busy servers at time 0.")
    present = int(summary.sums[f"present/{name}"][0])
    extra = present - count * customers.initial
    rounded_down = count * float(
        customers.rate.pieces(scenario.end).integral(min(omissions.blur, scenario.end))
    )
    unlogged = count * float(omissions.unfinished(name, np.zeros(1))[0])
    if extra > 0:
        probability = special.pdtrc(extra - 1, rounded_down)
    else:
        probability = special.pdtrc(-extra - 1, unlogged) if extra else 1.0
    detail = (
        f"At time 0 the logs have {present / count:.3g} customers present, and the scenario has "
        f"{customers.initial}."
    )
    if probability >= alpha / 2:
        return Check("start", name, CONSISTENT, detail)
    if extra == count:
        detail += " The first customer may arrive at time 0, before any gap is drawn."
    return Check("start", name, DIFFERS, detail, "start")
