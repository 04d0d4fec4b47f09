"""Demand from counts of arrivals in dated intervals. Intervals go by the wall clock."""

import math

import numpy as np

from .. import clock, limits
from ..errors import InputError, located
from ..sheets import Sheet
from ..value import Array
from . import poisson
from .columns import Columns
from .findings import Demand, Findings, choose_period, given_interval
from .logs import Sieve, split
from .moments import Clock, Moments, resolution
from .options import DAY, HOUR, WEEK, Account, Options
from .profiles import Profile, Tally, even, places
from .recording import Level, Span, merged, silences


def observe_counts(table: Sheet, columns: Columns, options: Options, account: Account) -> Findings:
    """Each class's demand and the gaps in recording, from a row for each interval and class."""
    whens = [when for when in (columns.arrival, columns.departure) if when]
    moments, sieve = Moments(table, whens, options, account), Sieve(table, account)
    column, instants, local = str(columns.count), moments.instants[0], moments.clock
    counts = table.numbers(column, strict=False)
    for row in np.flatnonzero(counts < 0).tolist():
        raise table.error("a count cannot be negative; correct it or empty it", row, column)
    sieve.drop("there is no time", np.isinf(instants))
    sieve.drop_unread("time", columns.arrival[0], instants)
    sieve.drop_strays(instants)
    starts = np.round(local.wall(instants), 3)
    lengths = _lengths(table, columns, moments, starts, sieve)
    sieve.drop("there is no count", table.blank(column))
    sieve.drop_unread("count", column, counts)
    if (since := moments.option("since")) is not None:
        sieve.drop("it is before --since", instants < since)
    if (until := moments.option("until")) is not None:
        sieve.drop("it is after --until", instants + lengths > until)
    groups, group = split(table, options, sieve.kept)
    kept = np.flatnonzero(sieve.kept)
    window = starts[kept].min(), (starts + lengths)[kept].max()
    blanks = bool(table.blank(column).any())
    tallies, gaps = [], dict[str, list[Span]]()
    for index, member in enumerate(groups):
        rows = _distinct(sieve, kept[group == index], starts, lengths, counts)
        tally = Tally(starts[rows], lengths[rows], counts[rows])
        with located(table.place):
            tally, holes = _completed(tally, window, local, options, blanks)
        runs, _ = silences(tally, tally.exposure, options.seconds("gap"))
        quiet = np.zeros(len(tally.wall), bool)
        for first, last in runs if tally.arrivals.any() else ():
            quiet[first:last] = True
            holes.append((tally.wall[first], tally.wall[last - 1] + tally.exposure[last - 1]))
        silent = rows[np.isin(starts[rows], tally.wall[quiet])]
        account.leave_out("it is a zero in a gap in recording", table.row_numbers[silent])
        tallies.append(Tally(*(part[~quiet] for part in tally)))
        spans = [(float(local.instant(a)), float(local.instant(b))) for a, b in holes]
        gaps[member.pool] = merged(gaps.get(member.pool, []) + [s for s in spans if s[1] > s[0]])
    period = math.inf if lengths[kept].max() > DAY and not options.period else None
    period = period or choose_period(tallies, options)
    demands = []
    for member, tally in zip(groups, tallies, strict=True):
        profile = Profile.of(tally, *_steps(tally, period, options))
        whole = not (tally.arrivals % 1).any()  # Averages and forecasts are not Poisson counts.
        demands.append(Demand(member, profile, poisson.counts_checks(tally, profile) * whole))
    account.warnings.append(
        "If these counts hold only those admitted, demand is understated; correcting that takes a "
        "log of stays."
    )
    first, last = (float(local.instant(end)) for end in window)
    return Findings(demands, local, (first, last), gaps)


def _lengths(
    table: Sheet, columns: Columns, moments: Moments, starts: Array, sieve: Sieve
) -> Array:
    """From each row's end or range label, or else from the spacing of the rows."""
    if columns.departure:
        ends = moments.instants[1]
        sieve.drop_unread("end", columns.departure[0], np.where(np.isinf(ends), np.nan, ends))
        lengths = np.round(np.where(sieve.kept, ends, np.nan) - moments.instants[0], 3)
        for mark in (1, 60):  # An end such as 08:59 belongs to its interval.
            if not ((lengths[sieve.kept] + mark) % 300).any():
                lengths += mark
        for row in np.flatnonzero(lengths <= 0).tolist():
            raise table.error("the interval ends before it starts; check the dates (--dates)", row)
        return lengths
    labels, index = table.distinct(columns.arrival[-1])
    if len(labels) <= 1440:
        spans = [clock.hours(label) or (0, None) for label in labels]
        if all(end for _, end in spans):
            return np.array([60 * ((end or 0) - start) for start, end in spans])[index]
    steps = np.diff(np.unique(starts[sieve.kept]))
    if not len(steps):
        raise table.error("one time does not tell how long an interval is; add a column of ends")
    sizes, frequencies = np.unique(np.round(steps, 3), return_counts=True)
    if sizes[0] >= 28 * DAY:  # Months.
        following = np.append(steps, steps[-1])
        return following[np.searchsorted(np.unique(starts[sieve.kept]), starts).clip(0, len(steps))]
    if np.abs(sizes / sizes[0] - np.rint(sizes / sizes[0])).max() > 0.01 or (
        frequencies[0] < 0.02 * len(steps)
    ):
        raise table.error(
            f"the times of the counts in {columns.count!r} are not evenly spaced; add a column "
            "headed end, or give each customer a row"
        )
    return np.full(len(table), sizes[0])


def _distinct(sieve: Sieve, rows: Array, starts: Array, lengths: Array, counts: Array) -> Array:
    """The rows in order. Only a Sunday's small hours, when clocks go back, may come twice."""
    rows = rows[np.lexsort((counts[rows], starts[rows]))]
    earlier, later = rows[:-1], rows[1:]
    overlap = starts[later] < starts[earlier] + lengths[earlier] - 1e-3
    overlap &= ~((starts[later] % WEEK // HOUR >= 144) & (starts[later] % WEEK // HOUR < 148))
    same = overlap & (starts[later] == starts[earlier]) & (counts[later] == counts[earlier])
    for place in np.flatnonzero(overlap & ~same).tolist():
        raise sieve.table.error(
            f"it overlaps row {sieve.table.row_numbers[earlier[place]]}; give each interval one "
            "row, or name the column that tells them apart with --classes or --pools",
            later[place],
        )
    sieve.account.leave_out("it repeats an earlier row", sieve.table.row_numbers[later[same]])
    return rows[np.append(True, ~same)]


def _completed(
    tally: Tally, window: Span, local: Clock, options: Options, blanks: bool
) -> tuple[Tally, list[Span]]:
    """Add a zero for each interval that is closed, or absent for being zero; the rest are gaps."""
    ends = tally.wall + tally.exposure
    size = resolution(np.concatenate([tally.exposure, tally.wall - tally.wall[0]]))
    cyclic = options.seconds("period") in (None, DAY, WEEK) and tally.exposure.max() <= DAY
    if not size or (local.unit and window[1] - window[0] < DAY):
        return tally, [(a, b) for a, b in zip(ends, tally.wall[1:], strict=False) if b > a + 1e-2]
    first, last = window[0] - window[0] % DAY, window[1] + -window[1] % DAY
    origin = tally.wall[0] - (tally.wall[0] - first) // size * size
    limits.require("times", (last - origin) / size, "intervals", "narrow it with --since")
    slots = np.arange(origin, last, size)
    filled = Level.of(tally.wall, ends)(slots + size / 2) > 0
    inside = (slots >= window[0]) & (slots < window[1])
    minutes = (slots % WEEK // 60).astype(int)
    weekly = window[1] - window[0] >= 13 * DAY
    covered = _covered(minutes[filled], size, weekly)
    if cyclic and options.absent is None:
        clock.require_covered(covered, options.closed)
    shut, rest = clock.closed_minutes(options.closed)
    closed = ~filled & (shut | (rest & ~covered))[minutes]
    absent = ~filled & ~closed & inside
    zeros = np.exp(-Profile.of(tally, DAY, even(DAY, HOUR)).expected(tally)).sum()
    if absent.any() and not (options.absent or blanks) and tally.arrivals.all() and zeros > 3:
        raise InputError(
            f"{absent.sum():,} intervals have no row, and no row has a zero. If nobody came in "
            "them, give --absent zero; if they were not recorded, --absent gap"
        )
    if options.absent == "zero":
        closed, absent = ~filled, np.zeros(len(slots), bool)
    added = Tally(slots[closed], np.full(closed.sum(), size), np.zeros(closed.sum()))
    wall, exposure, count = (np.concatenate(parts) for parts in zip(tally, added, strict=True))
    order = np.argsort(wall, kind="stable")
    holes = merged([(slot, slot + size) for slot in slots[absent].tolist()])
    return Tally(wall[order], exposure[order], count[order]), holes


def _covered(starts: Array, size: float, weekly: bool) -> Array:
    """The minutes of the week in some interval; unless `weekly`, on any day."""
    covered = np.zeros(clock.WEEK, bool)
    covered[np.add.outer(np.unique(starts), np.arange(math.ceil(size / 60))) % clock.WEEK] = True
    return covered if weekly else np.tile(covered.reshape(7, -1).any(axis=0), 7)


def _steps(tally: Tally, period: float, options: Options) -> tuple[float, Array]:
    """The period and its steps: the file's own intervals, or hours if those are very short."""
    if math.isinf(period):
        return DAY, np.zeros(1)
    interval = given_interval(options, resolution(tally.exposure))
    if (
        interval is None
        and tally.exposure.max() < 900
        and not (period % HOUR or HOUR % tally.exposure.max())
    ):
        interval = HOUR
    edges = np.unique(np.round(tally.wall % period, 3))
    if interval is not None:
        edges = even(period, interval) + edges[0] % tally.exposure.min()
    first, last = (
        places(t, period, edges) for t in (tally.wall, tally.wall + 0.99 * tally.exposure)
    )
    if (first != last).any() or tally.exposure.max() > period:
        raise InputError(
            f"the intervals do not fit in steps that repeat every {clock.spoken(period)}; choose "
            "another --interval or --period, or --period none"
        )
    return period, edges
