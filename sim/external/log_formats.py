"""Reading the logs of lossq, Ciw and simmer, each recognised by its columns."""

import re
from collections.abc import Sequence

import numpy as np

from ..._utils.formatting import counted, listed
from ..._utils.typing import Array
from ...model import Scenario
from .log_tables import LogTable
from .logs import ADMITTED, BLOCKED, INSTANT, Log

_OUTCOMES = dict.fromkeys(
    ("served", "in service", "waiting", "admitted", "accepted", "completed"), ADMITTED
)
_OUTCOMES |= dict.fromkeys(
    ("lost", "retrying", "blocked", "rejected", "refused", "overflowed", "balked"), BLOCKED
)
_UNFINISHED = {"true": 0, "1": 0} | dict.fromkeys(("false", "0", "na", "nan", ""), 1)
_CIW_RECORDS = {"service": ADMITTED, "incomplete": ADMITTED, "rejection": BLOCKED, "baulk": BLOCKED}

Numbers = tuple[int, Array] | None
"""How many replications a table has, and each row's; None if it holds one."""


def to_log(scenario: Scenario, table: LogTable, numbers: Numbers = None) -> Log:
    """The log in a table."""
    if not table.header or not len(table):
        return Log.empty()
    if table.find("arrival") is not None:
        reader = _lossq
    elif table.find("arrival_date") is not None:
        reader = _ciw
    elif table.find("activity_time") is not None:
        reader = _simmer
    else:
        raise table.error(
            "an event log needs the columns of sim.event_log (class, arrival, start, departure, "
            "outcome), of Ciw's records or of simmer's get_mon_arrivals; this has "
            f"{', '.join(table.header[:12])}"
        )
    return reader(scenario, table, numbers)


def _assembled(
    table: LogTable,
    numbers: Numbers,
    kind: Array,
    times: Sequence[Array],
    outcome: Array,
    kept: Array | None = None,
) -> Log:
    """The log of the `kept` rows. In `times` (arrival, start, departure), NaN has not come."""
    kept = np.ones(len(kind), bool) if kept is None else kept
    arrival, start, departure = times
    admitted = outcome == ADMITTED
    table.reject(kept & ~admitted & np.isnan(arrival), "a blocked customer has no arrival time")
    table.reject(
        kept & np.isnan(arrival) & (start > 0),
        "the arrival time is missing, which is only for someone who is present at the start",
    )
    start = np.where(np.isnan(arrival) & np.isnan(start), -np.inf, start)
    arrival = np.where(np.isnan(arrival), np.minimum(start, 0), arrival)
    start, departure = (
        np.where(admitted, np.nan_to_num(time, nan=np.inf, neginf=-np.inf), arrival)
        for time in (start, departure)
    )
    slack = 1e-6 * np.abs(np.nan_to_num(arrival, neginf=0))
    table.reject(kept & (start < arrival - slack), "service starts before the arrival")
    table.reject(kept & (departure < start - slack), "the departure has no start before it")
    start = np.maximum(start, arrival)
    count, number = numbers or (1, np.zeros(len(kind), np.int64))
    return Log(count, number, kind, arrival, start, np.maximum(departure, start), outcome).rows(
        kept
    )


def _coded(table: LogTable, name: str, meanings: dict[str, int]) -> Array:
    labels, index = table.labels(name)
    words = (" ".join(label.lower().replace("_", " ").split()) for label in labels)
    codes = np.array([meanings.get(word, -1) for word in words], int)
    if (codes < 0).any():
        unknown = int(codes.argmin())
        known = listed(filter(None, meanings))
        raise table.error(
            f"{name} is {labels[unknown]!r}, but a scenario knows only {known}",
            int((index == unknown).argmax()),
        )
    return codes[index]


def _classes(
    scenario: Scenario,
    table: LogTable,
    labels: tuple[list[str], Array],
    places: tuple[list[str], Array] | None = None,
) -> Array:
    """Each row's class, from its label and, if the log gives it, the pool at which it was."""
    names, (words, index) = list(scenario.classes), labels
    pools, where = places or ([""], 0)
    pairs, position = np.unique(index * len(pools) + where, return_inverse=True)
    found = []
    for i, pair in enumerate(pairs.tolist()):
        word, pool = words[pair // len(pools)], pools[pair % len(pools)]
        users = [name for name in names if not pool or pool in scenario.classes[name].needs]
        alike = [name for name in users if name.casefold() == word.casefold()]
        matches = users if len(users) == 1 else [word] if word in users else alike
        if len(matches) != 1:
            raise table.error(
                f"{word!r} is none of the scenario's classes{f' at {pool!r}' if pool else ''} "
                f"({', '.join(users)}); use the same names in both",
                int((position == i).argmax()),
            )
        found.append(names.index(matches[0]))
    return np.array(found, np.int64)[position]


def _repeats(numbers: Numbers, *keys: Array) -> Array:
    """Which rows have the same keys as an earlier row of their replication."""
    import pandas

    columns = [*keys, *([numbers[1]] if numbers else [])]
    return pandas.DataFrame(dict(enumerate(columns))).duplicated().to_numpy()


def _several_attempts(scenario: Scenario) -> bool:
    """Whether one customer can ask for service more than once."""
    retries = any(customers.retry for customers in scenario.classes.values())
    return bool(retries or scenario.routed or scenario.overflowing)


def _require_apart(table: LogTable, repeated: Array) -> None:
    table.reject(
        repeated,
        "this customer has appeared before, so several runs seem to be mixed; give each run its "
        "own number in a column named replication",
    )


def _lossq(scenario: Scenario, table: LogTable, numbers: Numbers) -> Log:
    arrival, departure = table.times("arrival"), table.times("departure")
    if len(scenario.classes) == 1:
        kind = np.zeros(len(arrival), np.int64)
    else:
        kind = _classes(scenario, table, table.labels("class"))
    queues = any(pool.waiting for pool in scenario.pools.values())
    start = table.times("start") if queues or table.find("start") is not None else arrival
    if table.find("outcome") is None and not queues:
        table.reject(
            np.isnan(departure) & (start is arrival),
            "without a column named outcome or start, nothing shows whether this customer was "
            "blocked or was still in service",
        )
        outcome = np.where(np.isnan(start) & ~np.isnan(arrival), BLOCKED, ADMITTED)
        outcome[departure == arrival] = INSTANT
    else:
        outcome = _coded(table, "outcome", _OUTCOMES)
    return _assembled(table, numbers, kind, (arrival, start, departure), outcome)


def _ciw(scenario: Scenario, table: LogTable, numbers: Numbers) -> Log:
    """`Simulation.get_all_records()`. Nodes are numbered from 1, in the order of the pools."""
    pools = list(scenario.pools)
    nodes, where = table.labels("node")
    for i, node in enumerate(nodes):
        if not node.isdecimal() or not 1 <= int(node) <= len(pools):
            message = f"there is a node {node}, but the scenario has {counted(len(pools), 'pool')}"
            raise table.error(message, int((where == i).argmax()))
    if len(pools) > 1:
        table.notes.append(f"Ciw's nodes 1 to {len(pools)} are taken to be {listed(pools)}.")
    places = [pools[int(node) - 1] for node in nodes], where
    kind = _classes(scenario, table, table.labels("customer_class"), places)
    times = [table.times(name) for name in ("arrival_date", "service_start_date", "exit_date")]
    if table.find("id_number") is not None and not _several_attempts(scenario):
        _require_apart(table, _repeats(numbers, table.labels("id_number")[1], where))
    if table.find("record_type") is None:
        outcome = np.full(len(kind), ADMITTED)
    else:
        outcome = _coded(table, "record_type", _CIW_RECORDS)
    return _assembled(table, numbers, kind, times, outcome)


def _simmer(scenario: Scenario, table: LogTable, numbers: Numbers) -> Log:
    """`get_mon_arrivals()`, with or without `per_resource` and `ongoing`.

    A name is its generator's followed by a count. `activity_time` leaves out any wait.
    """
    arrival, departure, active = map(table.times, ("start_time", "end_time", "activity_time"))
    table.reject(np.isnan(arrival), "the start_time is missing; fill it in")
    names, who = table.labels("name")
    stems, stem = np.unique([_generator(scenario, name) for name in names], return_inverse=True)
    pools, places, kept = list(scenario.pools), None, arrival >= 0  # -1: not yet arrived.
    if table.find("resource") is not None:
        resources, where = table.labels("resource")
        if len(pools) == len(resources) == 1:
            resources = pools
        for i, resource in enumerate(resources):
            if resource not in pools:
                message = f"the resource {resource!r} is none of the pools ({', '.join(pools)})"
                raise table.error(f"{message}; use the same names", int((where == i).argmax()))
        places = resources, where
    elif _several_attempts(scenario):
        raise table.error(
            "this table has one row for all of a customer's attempts; export "
            "get_mon_arrivals(per_resource = TRUE)"
        )
    kind = _classes(scenario, table, (stems.tolist(), stem[who]), places)
    classes, ongoing = list(scenario.classes.values()), np.isnan(departure)
    if places is None:
        _require_apart(table, _repeats(numbers, who, ongoing) & ~ongoing)
    else:  # Someone who holds several pools has a row for each.
        first = np.array([pools.index(next(iter(customers.needs))) for customers in classes])
        kept &= np.array([pools.index(name) for name in places[0]], int)[places[1]] == first[kind]
    if ongoing.any():  # Some versions list them once more at every call.
        kept &= ~(ongoing & _repeats(numbers, who, kind, arrival))
    queued = np.array([scenario.can_wait(name) for name in scenario.classes])[kind]
    if (ongoing & queued).any():
        kept &= ~ongoing
        table.notes.append(
            "simmer does not say whether an ongoing arrival is waiting or in service, so those "
            "rows were left out."
        )
    start = np.where(ongoing, arrival, np.maximum(departure - active, arrival))
    outcome = np.where((departure == arrival) & (active == 0), INSTANT, ADMITTED)
    if table.find("finished") is not None:
        unfinished = _coded(table, "finished", _UNFINISHED) == 1
        table.reject(
            kept & unfinished & (departure > arrival),
            "this arrival left unfinished after a while, but in a scenario nobody reneges or is "
            "preempted",
        )
        outcome[unfinished & ~ongoing] = BLOCKED
    return _assembled(table, numbers, kind, (arrival, start, departure), outcome, kept)


def _generator(scenario: Scenario, name: str) -> str:
    """The name without its count. A class's own name may end in a digit."""
    stem = re.sub(r"\d+$", "", name)
    longer = [
        known
        for known in scenario.classes
        if known.startswith(stem) and name[:-1].startswith(known)
    ]
    return max(longer, key=len) if longer else stem.rstrip(" _-.")
