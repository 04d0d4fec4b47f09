"""The rows of a log: who came when, how long they stayed, and who was refused."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._utils.exceptions import InputError, message_of
from ..._utils.formatting import listed
from ..._utils.typing import Array
from ...model import units
from ...model.io import cell_values
from ...model.io.spreadsheets import Sheet
from .columns import Columns, given_unit, is_blank, unit_of
from .options import DAY, HOUR, Account, Options
from .outcomes import read_outcomes
from .time_zones import Clock
from .timestamps import Timestamps, resolution

_MOST_GROUPS = 200
_EVENT_LOG = ["class", "arrival", "start", "departure", "outcome"]


class Group(NamedTuple):
    """A class of the scenario, its pool, and the value that it has in the column of classes."""

    name: str
    pool: str
    label: str


@dataclass(frozen=True, eq=False)
class Log:
    """Customers in order of arrival.

    Attributes
    ----------
    start, departure
        Of service: inf if it had not come by `latest`, and NaN if unknown or refused.
    since, until
        The ends of the recording, where known. Earlier arrivals count for occupancy only.
    latest
        The last time in the log.
    tick, stay_tick
        What the arrivals and the stays are rounded to; 0 for nothing.
    """

    arrival: Array
    start: Array
    departure: Array
    refused: Array
    group: Array
    rows: Array
    groups: list[Group]
    clock: Clock
    since: float | None
    until: float | None
    latest: float
    tick: float
    stay_tick: float

    @property
    def counted(self) -> Array:
        """Who arrived during the recording."""
        return self.arrival >= (-1e300 if self.since is None else self.since)


class RowFilter:
    """Leaves rows out, each for the first reason that it meets."""

    def __init__(self, table: Sheet, account: Account) -> None:
        self.table, self.account, self.kept = table, account, np.ones(len(table), bool)

    def drop(self, reason: str, rows: Array) -> None:
        """Leave out the rows where `rows` is true."""
        self.account.leave_out(reason, self.table.row_numbers[rows & self.kept])
        self.kept &= ~rows
        if not self.kept.any():
            found = "; ".join(f"{len(r):,}: {why}" for why, r in self.account.left_out.items())
            raise self.table.error(f"no row is left to fit ({found})")

    def drop_unread(self, what: str, column: str, values: Array) -> None:
        """Leave out the rows whose value is NaN, unless so many are that the column is misread."""
        unread = np.isnan(values) & self.kept
        if unread.sum() > 0.25 * np.sum(~np.isinf(values) & self.kept) and unread.sum() > 2:
            row = int(unread.argmax())
            like = {"duration": "1:30:00 or 90 min", "count": "12"}.get(what, "2024-03-04 08:15")
            dates = " and --dates" * (what not in ("duration", "count"))
            message = (
                f"{cell_values.shown(self.table.raw(column)[row])!r} cannot be read, nor can "
                f"{unread.sum() - 1:,} more; write it like {like}, or check the column{dates}"
            )
            raise self.table.error(message, row, column)
        self.drop(f"the {what} cannot be read", unread)

    def drop_strays(self, times: Array) -> None:
        """Leave out the odd date that is years from the rest."""
        known = times[self.kept & np.isfinite(times)]
        if len(known) >= 20:
            low, high = np.quantile(known, [0.05, 0.95], method="nearest")
            reach = max(3 * (high - low), 180 * DAY)
            far = np.isfinite(times) & ((times < low - reach) | (times > high + reach))
            self.drop("the date is far from all others", far)


def split(table: Sheet, options: Options, kept: Array) -> tuple[list[Group], Array]:
    """The classes in order of name, and each kept row's index among them."""
    classes = options.classes or (None if options.pools else table.find("class"))
    (pools, pool), (labels, label) = (_labels(table, c, kept) for c in (options.pools, classes))
    codes, index = np.unique(pool * len(labels) + label, return_inverse=True)
    if len(codes) > _MOST_GROUPS:
        columns = listed(repr(column) for column in (classes, options.pools) if column)
        raise table.error(
            f"the split gives {len(codes):,} classes, and at most {_MOST_GROUPS} can be fitted; it "
            f"is by {columns}. Give --classes a column with fewer values, or for a single class "
            "leave that option out and have no column named class"
        )
    pairs = [(labels[code % len(labels)], pools[code // len(labels)]) for code in codes]
    names = [f"{c} at {p}" if c and p else c or p or "customers" for c, p in pairs]
    groups = [Group(n, p or "servers", c or n) for n, (c, p) in zip(names, pairs, strict=True)]
    return groups, index


def _labels(table: Sheet, column: str | None, kept: Array) -> tuple[list[str], Array]:
    """A column's values, each in its commonest spelling, and each kept row's index among them."""
    if column is None:
        return [""], np.zeros(kept.sum(), int)
    written = np.array(table.text(table.require(column)), object)[kept]
    counts, spelt = Counter(written), dict[str, str]()
    keys = {text: cell_values.tidy(text).rstrip(".") for text in counts}
    for text in sorted(counts, key=lambda text: (-counts[text], text)):
        spelt.setdefault(keys[text], " ".join(text.split()) or "(blank)")
    places = {key: place for place, key in enumerate(sorted(spelt))}
    index = {text: places[keys[text]] for text in counts}
    return [spelt[key] for key in places], np.array([index[text] for text in written])


def read_log(table: Sheet, columns: Columns, options: Options, account: Account) -> Log:
    """Read a row for each customer, and account for every one that is not used."""
    whens = {k: when for k in ("arrival", "start", "departure") if (when := getattr(columns, k))}
    stamps, row_filter = (
        Timestamps(table, list(whens.values()), options, account),
        RowFilter(table, account),
    )
    times = dict(zip(whens, stamps.instants, strict=True))
    since, until = stamps.option("since"), stamps.option("until")
    arrival, start = times["arrival"], times.get("start", times["arrival"])
    if table.columns == _EVENT_LOG and stamps.clock.unit:  # Ours starts at 0, perhaps not empty.
        since = since or 0.0
        start[np.isinf(arrival)] = arrival[np.isinf(arrival)] = -1e-3
    refused, retried = read_outcomes(table, columns, options, account)
    row_filter.drop("the refused customer tried again", retried)
    row_filter.drop("there is no arrival time", np.isinf(arrival))
    row_filter.drop_unread("arrival", columns.arrival[0], arrival)
    if since is None or until is None:
        row_filter.drop_strays(arrival)
    recorded = row_filter.kept & (arrival >= (-np.inf if since is None else since))
    walls = stamps.clock.wall(arrival[recorded])
    tick = DAY if resolution(walls) == DAY else resolution(walls, HOUR)
    if columns.start:
        row_filter.drop_unread("start", columns.start[0], np.where(refused, np.inf, start))
        unserved = np.isinf(start) & np.isinf(times.get("departure", np.inf)) & row_filter.kept
        if not (refused.any() or (np.isfinite(start) & (start > arrival)).any()) and unserved.any():
            account.notes.append("Nobody waits, so rows with no start were taken as refusals.")
            refused = unserved
    if columns.duration:
        lengths, stay_tick = _durations(table, columns.duration, options, stamps.clock, account)
        row_filter.drop_unread("duration", columns.duration, np.where(refused, np.inf, lengths))
        departure = start + lengths
    elif columns.departure:
        departure, stay_tick = times["departure"], tick
        row_filter.drop_unread(
            "departure", columns.departure[0], np.where(refused, np.inf, departure)
        )
        start = np.where(np.isinf(start) & np.isfinite(departure), np.nan, start)
    else:
        departure, stay_tick = np.full(len(table), np.nan), 0
    start, departure = np.where(refused, np.nan, (start, departure))
    _drop_impossible(row_filter, columns, arrival, start, departure)
    row_filter.drop("it repeats an earlier row", _repeats(table, columns.identity, arrival))
    if until is not None:
        row_filter.drop("it arrived after --until", arrival + min(tick, 1e-3) > until)
        start, departure = (np.where(t > until, np.inf, t) for t in (start, departure))
    if since is not None:
        row_filter.drop("it was over before --since", (arrival < since) & ~(departure > since))
        if not (arrival[row_filter.kept] >= since).any():
            raise table.error("nobody arrives from --since on; choose an earlier time")

    groups, group = split(table, options, row_filter.kept)
    order = np.lexsort((group, departure[row_filter.kept], arrival[row_filter.kept]))
    chosen = np.flatnonzero(row_filter.kept)[order]
    arrival, start, departure, rows = (
        part[chosen] for part in (arrival, start, departure, table.row_numbers)
    )
    events = np.concatenate([arrival, start, departure])
    latest = events[np.isfinite(events)].max(initial=-np.inf) if until is None else until
    lost = _never_closed(arrival, start, departure, latest, options.unfinished)
    start[lost] = departure[lost] = np.nan
    if columns.duration or columns.departure:
        unknown = (np.isnan(start) | np.isnan(departure)) & ~refused[chosen]
        why = "the departure is missing, not still to come (--unfinished): only the arrival is used"
        account.leave_out(why, rows[lost], partly=True)
        why = "service never began: only the arrival is used"
        account.leave_out(why, rows[unknown & ~lost], partly=True)
    done = np.isfinite(departure) & np.isfinite(start)
    stay_tick = resolution(departure[done] - start[done], stay_tick) if stay_tick else 0.0
    log = Log(
        arrival=arrival,
        start=start,
        departure=departure,
        refused=refused[chosen],
        group=group[order],
        rows=rows,
        groups=groups,
        clock=stamps.clock,
        since=since,
        until=until,
        latest=latest,
        tick=tick,
        stay_tick=stay_tick,
    )
    account.leave_out("present at the start: used for occupancy only", rows[~log.counted], True)
    return log


def _durations(
    table: Sheet, column: str, options: Options, clock: Clock, account: Account
) -> tuple[Array, float]:
    """Seconds, inf where the cell is empty; and the most that they can have been rounded to."""
    stated, given = unit_of(table, column), given_unit(options)
    if stated and given and stated != given and not clock.unit:
        account.notes.append(f"{column!r} was read in {given}s, as --unit says.")
    unit = (stated or given or clock.unit) if clock.unit else (given or stated)
    lengths, raw = np.full(len(table), np.nan), table.raw(column)
    if unit and not any(":" in cell_values.shown(cell) for cell in raw[:20]):
        lengths = table.numbers(column, strict=False) * units.SECONDS[unit]
    rest, known = np.flatnonzero(np.isnan(lengths)), dict[cell_values.Cell, float]()
    decimal = table.decimal(column) if (raw[rest] != "").any() else "."
    for row in rest.tolist():
        if (cell := raw[row]) not in known:
            try:
                known[cell] = (
                    math.inf if is_blank(cell) else cell_values.seconds(cell, unit, decimal)
                )
            except InputError as error:
                raise table.error(message_of(error), row, column) from None
        lengths[row] = known[cell]
    lengths[np.isfinite(lengths) & (lengths > 1e15)] = np.nan
    return lengths, units.SECONDS[unit or "minute"]


def _drop_impossible(
    row_filter: RowFilter, columns: Columns, arrival: Array, start: Array, departure: Array
) -> None:
    finished = row_filter.kept & np.isfinite(departure) & np.isfinite(start)
    negative = finished & ((departure < start) | (start < arrival))
    share = negative.sum() / max(finished.sum(), 1)
    if share > 0.3 or (share > 0.05 and negative.sum() >= 5):
        mend = (
            "check the column (--duration)"
            if columns.duration
            else "the dates were probably misread. Check the order of day and month (--dates), "
            "that the columns are not swapped (--arrival, --departure), the zone (--zone), and "
            "that a 12-hour clock has its AM and PM"
        )
        raise row_filter.table.error(
            f"{negative.sum():,} of {finished.sum():,} stays are negative, this one first; {mend}",
            int(negative.argmax()),
        )
    row_filter.drop("the stay is negative", negative)
    if (finished := finished & ~negative).sum() >= 20:
        usual = np.quantile(departure[finished] - start[finished], 0.95, method="lower")
        beyond = arrival[row_filter.kept].max() + max(100 * usual, 30 * DAY)
        row_filter.drop(
            "the departure is far from all other dates", finished & (departure > beyond)
        )


def _repeats(table: Sheet, identity: str | None, arrival: Array) -> Array:
    """Rows that equal an earlier one. Without a column of ids, they may be two customers."""
    import pandas

    found = np.zeros(len(table), bool)
    if identity is not None:
        keys = pandas.DataFrame({"arrival": arrival, "id": table.raw(identity)})
        rows = np.flatnonzero(keys.duplicated(keep=False) & (keys["id"] != ""))
        if len(rows) < len(table) or keys["id"].nunique() > len(table) / 4:
            named = [c for c in table.columns if table.columns.count(c) == 1]
            found[rows] = pandas.DataFrame({c: table.raw(c)[rows] for c in named}).duplicated()
    return found


def _never_closed(
    arrival: Array, start: Array, departure: Array, latest: float, unfinished: str | None
) -> Array:
    """Open stays whose departure was not written down.

    One that is thrice as old as the longest finished stay shows that this happens; then all that
    are older than that stay are taken so.
    """
    open_, finished = np.isinf(departure), np.isfinite(departure)
    if unfinished or finished.sum() < 20:
        return open_ & (unfinished == "missing")
    longest = np.max(departure[finished] - arrival[finished])
    age = np.where(open_, latest - np.where(np.isfinite(start), start, arrival), 0)
    return (age > longest) & (age.max() > 3 * longest)
