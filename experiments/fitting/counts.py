"""Demand from counts of arrivals in dated intervals. Intervals go by the wall clock."""

import math

import numpy as np

from ..._utils import limits
from ..._utils.exceptions import InputError, located
from ..._utils.typing import Array
from ...model.io import time_labels
from ...model.io.spreadsheets import Sheet
from . import poisson_tests
from .closed_hours import Closure, opening_times
from .columns import Columns
from .exposure import Level, Span, merged, silences
from .levels import demand_histories, levelled, planned_weights, weighted
from .logs import RowFilter, split
from .observations import Demand, Observations, choose_period, given_interval
from .options import DAY, HOUR, WEEK, Account, Options
from .rate_profiles import Profile, Tally, even, places
from .time_zones import Clock
from .timestamps import Timestamps, resolution


def observe_counts(
    table: Sheet, columns: Columns, options: Options, account: Account
) -> Observations:
    """Each class's demand and the gaps in recording, from a row for each interval and class."""
    whens = [when for when in (columns.arrival, columns.departure) if when]
    column = str(columns.count)
    counts = table.numbers(column, strict=False)
    stamps, row_filter = (
        Timestamps(table, whens, options, account, counts),
        RowFilter(table, account),
    )
    instants, local = stamps.instants[0], stamps.clock
    for row in np.flatnonzero(counts < 0).tolist():
        raise table.error("a count cannot be negative; correct it or empty it", row, column)
    row_filter.drop("there is no time", np.isinf(instants))
    row_filter.drop_unread("time", columns.arrival[0], instants)
    row_filter.drop_strays(instants)
    starts = np.round(local.wall(instants), 3)
    lengths = _lengths(table, columns, stamps, starts, row_filter, options)
    row_filter.drop("there is no count", table.blank(column))
    row_filter.drop_unread("count", column, counts)
    if (since := stamps.option("since")) is not None:
        row_filter.drop("it is before --since", instants < since)
    if (until := stamps.option("until")) is not None:
        row_filter.drop("it is after --until", instants + lengths > until)
    groups, group = split(table, options, row_filter.kept)
    kept = np.flatnonzero(row_filter.kept)
    window = starts[kept].min(), (starts + lengths)[kept].max()
    blanks = bool(table.blank(column).any())
    tallies, closures, gaps = [], [], dict[str, list[Span]]()
    for index, member in enumerate(groups):
        rows = _distinct(row_filter, kept[group == index], starts, lengths, counts)
        tally = Tally(starts[rows], lengths[rows], counts[rows])
        with located(table.place):
            closure = _closure(tally, window, local, options, account)
            tally, holes = _completed(tally, window, local, closure, options, blanks)
        open_ = tally._replace(exposure=closure.open_time(tally.wall, tally.exposure))
        step = max(resolution(tally.wall, HOUR), 60) if tally.exposure.min() < HOUR else HOUR
        runs, _ = silences(open_, open_.exposure, options.seconds("gap"), step)
        quiet = np.zeros(len(tally.wall), bool)
        for first, last in runs if tally.arrivals.any() else ():
            quiet[first:last] = True
            holes.append((tally.wall[first], tally.wall[last - 1] + tally.exposure[last - 1]))
        silent = rows[np.isin(starts[rows], tally.wall[quiet])]
        account.leave_out("it is a zero in a gap in recording", table.row_numbers[silent])
        tallies.append(Tally(*(part[~quiet] for part in tally)))
        closures.append(closure)
        spans = [(float(local.instant(a)), float(local.instant(b))) for a, b in holes]
        gaps[member.pool] = merged(gaps.get(member.pool, []) + [s for s in spans if s[1] > s[0]])
    period = math.inf if lengths[kept].max() > DAY and not options.period else None
    homes, given = [member.pool for member in groups], period
    period = given or _period(tallies, closures, options)
    histories = demand_histories(tallies, homes, period, options)
    if not given and any(history.changed for history in histories.values()):
        period = _period(levelled(tallies, [*map(histories.get, homes)]), closures, options)
        histories = demand_histories(tallies, homes, period, options)
    demands = []
    for member, tally, closure in zip(groups, tallies, closures, strict=True):
        cycle, edges = _steps(tally, period, options)
        if closure.repeats(period):
            tally = closure.cut(tally)
        scaled = weighted(tally, planned_weights(histories.get(member.pool), tally, period))
        profile = (closure.profile if closure.repeats(period) else Profile.of)(scaled, cycle, edges)
        whose = f" for {member.name}" * (len(groups) > 1)
        _remark_on_hours(tally, closure, period, profile, whose, account)
        whole = not (tally.arrivals % 1).any()  # Averages and forecasts are not Poisson counts.
        checks = poisson_tests.counts_checks(scaled, profile) * whole
        demands.append(Demand(member, profile, checks, tally=scaled))
    account.warnings.append(
        "If these counts hold only those admitted, demand is understated; correcting that takes a "
        "log of stays."
    )
    first, last = (float(local.instant(end)) for end in window)
    return Observations(demands, local, (first, last), gaps, histories=histories)


def _lengths(
    table: Sheet,
    columns: Columns,
    stamps: Timestamps,
    starts: Array,
    row_filter: RowFilter,
    options: Options,
) -> Array:
    """From each row's end or range label, or else from the spacing of the rows."""
    if columns.departure:
        ends = stamps.instants[1]
        row_filter.drop_unread("end", columns.departure[0], np.where(np.isinf(ends), np.nan, ends))
        lengths = np.round(np.where(row_filter.kept, ends, np.nan) - stamps.instants[0], 3)
        for mark, step in ((1, 60), (60, 300)):  # An end such as 08:59 belongs to its interval.
            adjoining = np.isin(starts + lengths, starts[row_filter.kept]).any()
            if not (adjoining or ((lengths[row_filter.kept] + mark) % step).any()):
                lengths += mark
        for row in np.flatnonzero(lengths <= 0).tolist():
            message = "the interval does not end after it starts; check the dates (--dates)"
            raise table.error(message, row)
        return lengths
    labels, index = table.distinct(columns.arrival[-1])
    if len(labels) <= 1440:
        spans = [time_labels.hours(label) or (0, None) for label in labels]
        if all(end for _, end in spans):
            return np.array([60 * ((end or 0) - start) for start, end in spans])[index]
    steps = np.diff(np.unique(starts[row_filter.kept]))
    if not len(steps):
        raise table.error("one time does not tell how long an interval is; add a column of ends")
    sizes, frequencies = np.unique(np.round(steps, 3), return_counts=True)
    if sizes[0] >= 28 * DAY:  # Months.
        following = np.append(steps, steps[-1])
        return following[
            np.searchsorted(np.unique(starts[row_filter.kept]), starts).clip(0, len(steps))
        ]
    # Rows at 08:30, 09:00, 10:00 and 11:00 are not half hours with every other one closed.
    outnumbered = frequencies.max() >= max(2 * frequencies[0], 10) and not options.absent
    uneven = np.abs(sizes / sizes[0] - np.rint(sizes / sizes[0])).max() > 0.01
    if uneven or outnumbered or frequencies[0] < 0.02 * len(steps):
        raise table.error(
            f"the times of the counts in {columns.count!r} are not evenly spaced; add a column "
            "headed end, or give each customer a row"
        )
    return np.full(len(table), sizes[0])


def _distinct(
    row_filter: RowFilter, rows: Array, starts: Array, lengths: Array, counts: Array
) -> Array:
    """The rows in order. Only a Sunday's small hours, when clocks go back, may come twice."""
    rows = rows[np.lexsort((counts[rows], starts[rows]))]
    earlier, later = rows[:-1], rows[1:]
    overlap = starts[later] < starts[earlier] + lengths[earlier] - 1e-3
    overlap &= ~((starts[later] % WEEK // HOUR >= 144) & (starts[later] % WEEK // HOUR < 148))
    same = overlap & (starts[later] == starts[earlier]) & (counts[later] == counts[earlier])
    for place in np.flatnonzero(overlap & ~same).tolist():
        raise row_filter.table.error(
            f"it overlaps row {row_filter.table.row_numbers[earlier[place]]}; give each "
            "interval one row, or name the column that tells them apart with --classes or --pools",
            later[place],
        )
    row_filter.account.leave_out(
        "it repeats an earlier row", row_filter.table.row_numbers[later[same]]
    )
    return rows[np.append(True, ~same)]


def _slot(tally: Tally, window: Span, local: Clock) -> float:
    """The length of which all intervals are made; 0 if they lie on no grid of days."""
    if local.unit and window[1] - window[0] < DAY:
        return 0.0
    return resolution(np.concatenate([tally.exposure, tally.wall - tally.wall[0]]))


def _closure(
    tally: Tally, window: Span, local: Clock, options: Options, account: Account
) -> Closure:
    """The closed hours, after checking that every other hour has a row.

    Under two weeks cannot show what is usual for a weekday, so a row on any day will do. But
    "rest" is all that no row covers, wherever the file spans that time of the week, and it
    includes a weekend without rows if every other day has some.
    """
    shut, rest = time_labels.closed_minutes(options.closed)
    if _slot(tally, window, local):
        covered = ~Closure(np.ones(time_labels.WEEK, bool)).opened(tally.wall, tally.exposure).shut
        if window[1] - window[0] < 13 * DAY:
            on_any_day = np.tile(covered.reshape(7, -1).any(axis=0), 7)
            minutes = np.arange(window[0] // 60, window[1] // 60).astype(int) % time_labels.WEEK
            spanned = np.isin(np.arange(time_labels.WEEK), minutes)
            has_rows = np.asarray(covered.reshape(7, -1).any(axis=1))
            if has_rows[:5].all():
                spanned |= np.repeat(~has_rows, time_labels.DAY)
            covered = np.where(spanned & rest, covered, on_any_day)
            if once := time_labels.labels(on_any_day & ~covered & ~shut):
                account.notes.append(
                    f"No row covers {'; '.join(once[:6])}, so that is taken as closed every week."
                )
        cyclic = options.seconds("period") in (None, DAY, WEEK) and tally.exposure.max() <= DAY
        if cyclic and options.absent is None:
            time_labels.require_covered(covered, options.closed)
        shut |= rest & ~covered
    closure = Closure(shut)
    against = (tally.arrivals > 0) & (closure.open_time(tally.wall, tally.exposure) == 0)
    if against.any():
        first = local.spelt(float(local.instant(tally.wall[against][0])))
        account.warnings.append(
            f"Hours that are declared closed have arrivals ({tally.arrivals[against].sum():,.6g}, "
            f"first at {first}), which were kept; check --closed."
        )
    return closure.opened(tally.wall[against], tally.exposure[against])


def _completed(
    tally: Tally, window: Span, local: Clock, closure: Closure, options: Options, blanks: bool
) -> tuple[Tally, list[Span]]:
    """Add a zero for each interval that is closed, or absent for being zero; the rest are gaps."""
    ends = tally.wall + tally.exposure
    if not (size := _slot(tally, window, local)):
        return tally, [(a, b) for a, b in zip(ends, tally.wall[1:], strict=False) if b > a + 1e-2]
    first, last = window[0] - window[0] % DAY, window[1] + -window[1] % DAY
    origin = tally.wall[0] - (tally.wall[0] - first) // size * size
    limits.require("times", (last - origin) / size, "intervals", "narrow it with --since")
    slots = np.arange(origin, last, size)
    filled = Level.of(tally.wall, ends)(slots + size / 2) > 0
    inside = (slots >= window[0]) & (slots < window[1])
    closed = ~filled & (closure.open_time(slots, np.full(len(slots), size)) == 0)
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


def _period(tallies: list[Tally], closures: list[Closure], options: Options) -> float:
    """As for a log; but a week if closed hours differ by day, and every open day has rows."""
    daily = all(closure.repeats(DAY) for closure in closures)
    lacking = any(_lacking_days(*pair).any() for pair in zip(tallies, closures, strict=True))
    if not (options.period or daily or lacking):
        return WEEK
    return choose_period(tallies, options)


def _lacking_days(tally: Tally, closure: Closure) -> Array:
    """Which days of the week are open, but have no interval."""
    return ~Profile.of(tally, WEEK, even(WEEK, DAY)).seen & ~closure.shut.reshape(7, -1).all(axis=1)


def _remark_on_hours(
    tally: Tally, closure: Closure, period: float, profile: Profile, whose: str, account: Account
) -> None:
    """Warn of arrivals that the profile has in closed hours, or in hours that no count covers."""
    if closure.shut.any() and not closure.repeats(period):
        account.warnings.append(
            f"The profile{whose} does not repeat as the closed hours do, so it has arrivals in "
            "them, and too few in open hours. Use --period week, with rows for every open day."
        )
    if period == DAY:
        lacking = _lacking_days(tally, closure)
        if days := time_labels.labels(np.repeat(lacking, time_labels.DAY)):
            account.notes.append(f"{days[0]}: no counts{whose}, so assumed like the other days.")
    if period in (DAY, WEEK):
        unknown = Closure(~closure.shut).opened(tally.wall, tally.exposure).shut
        if period == DAY:
            known = ~unknown & ~closure.shut
            unknown &= ~np.tile(known.reshape(7, -1).any(axis=0), 7)
        unknown &= profile.seen[places(60.0 * np.arange(time_labels.WEEK), period, profile.edges)]
        if missing := time_labels.labels(unknown):
            account.warnings.append(
                f"No count{whose} is left for {'; '.join(missing[:6])}, so the rate next to it is "
                "carried on. If nobody comes then, declare it with --closed."
            )


def _steps(tally: Tally, period: float, options: Options) -> tuple[float, Array]:
    """The period and its steps: the file's own intervals, or hours if those are very short."""
    if math.isinf(period):
        return DAY, np.zeros(1)
    interval = given_interval(options, resolution(tally.exposure))
    longest = tally.exposure.max()
    if interval is None and longest < 900 and not (period % HOUR or HOUR % longest):
        interval = HOUR
    edges = np.unique(np.round(tally.wall % period, 3))
    if interval is not None:
        finest, edges = edges, even(period, interval) + edges[0] % tally.exposure.min()
        if options.interval is None:
            edges = np.union1d(edges, opening_times(tally, period, finest, edges))
    ends = tally.wall + 0.99 * tally.exposure
    if (places(tally.wall, period, edges) != places(ends, period, edges)).any() or longest > period:
        raise InputError(
            f"the intervals do not fit in steps that repeat every {time_labels.spoken(period)}; "
            "choose another --interval or --period, or --period none"
        )
    return period, edges
