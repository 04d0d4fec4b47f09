"""A log's dates and times as instants."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ..._utils.exceptions import InputError
from ..._utils.typing import Array
from ...model import units
from ...model.io import cell_values, dates, time_labels
from ...model.io.spreadsheets import Sheet
from .columns import When, content, given_unit, is_blank, unit_of
from .options import DAY, HOUR, SWAPS, Account, Options
from .placeholders import YEAR, find_placeholders, remark_on_years
from .swapped_dates import month_and_day, sign_of_swap, swapped
from .time_zones import Clock, zone_clock

_EXCEL = {"excel": 25_569, "excel-1904": 24_107}  # The serial number of 1 January 1970.
_MEND_SWAP = (
    "Import the original again with the dates as text, or swap them back with --dates swapped; "
    "if they are right, give --dates as-written"
)


def resolution(seconds: Array, coarsest: float = DAY) -> float:
    """The largest divisor of `coarsest` of which all are multiples; 0 if under a millisecond."""
    ticks = np.append(seconds[np.isfinite(seconds)], coarsest) * 1000
    whole = np.rint(ticks)
    if np.abs(ticks - whole).max() > 0.01 or np.abs(whole).max() > 1e18:
        return 0.0
    return float(np.gcd.reduce(whole.astype(np.int64))) / 1000


class Timestamps:
    """Parses columns of timestamps. The first of `whens` is the arrivals, which set the clock.

    `counts` are the customers in each row of a table of counts.

    Attributes
    ----------
    instants
        For each of `whens`, seconds: NaN where unreadable, and inf where there is none.
    """

    def __init__(
        self,
        table: Sheet,
        whens: Sequence[When],
        options: Options,
        account: Account,
        counts: Array | None = None,
    ) -> None:
        self._table, self._options = table, options
        self._notes, self._warnings = account.notes, account.warnings
        self._kinds = {c: content(table, c) for when in whens for c in when}
        self._stamps = {
            column: dates.parse(table.raw(column))
            for column, kind in self._kinds.items()
            if kind != "number" or self._is_mixed(column)
        }
        self._system, self._order = self._number_system(whens[0][0]), self._date_order()
        if self._system == "elapsed":
            options.refuse("times that are plain numbers", "zone")
            if options.dates == "swapped":
                raise InputError(
                    "--dates swapped does not apply to times that are plain numbers; leave it out"
                )
            self.clock = Clock(unit=self._elapsed_unit(whens[0][0]))
            self.instants = [self._elapsed(when) for when in whens]
            return
        if len(whens[0]) == 1 and self._kinds[whens[0][0]] == "clock":
            account.warnings.append(
                "The arrivals have no dates, so they were taken as one day's. If they are "
                "several days', the rate is too high: add a column of dates."
            )
        written = self._dated([when[0] for when in whens])
        self._check_dates(whens[0][0], [local for local, _ in written], counts)
        remark_on_years(written[0][0], account)
        first = self._local(whens[0], *written[0])
        later = zip(whens[1:], written[1:], strict=True)
        readings = [first, *(self._local(when, *dated, first[0]) for when, dated in later)]
        self.clock = self._wall_clock(readings)
        self.instants = []
        for local, offset in readings:
            instant = self.clock.instant(local - dates.MONDAY)
            if self.instants:  # In the hour that comes twice, nobody leaves before they came.
                second = self.clock.instant(local - dates.MONDAY, later=True)
                instant = np.where(instant < self.instants[0], second, instant)
            self.instants.append(np.where(np.isnan(offset), instant, local - offset))

    def option(self, name: str) -> float | None:
        """The instant that --since or --until gives."""
        if (given := getattr(self._options, name)) is None:
            return None
        if self.clock.unit:
            value = cell_values.seconds(str(given), self.clock.unit)
        else:
            stamp = dates.parse([str(given)])
            local = stamp.midnights("year-first") + stamp.clock + 0 * stamp.year
            instant = self.clock.instant(local - dates.MONDAY)
            value = np.where(np.isnan(stamp.offset), instant, local - stamp.offset)[0]
        if math.isnan(value):
            like = "a number, like the log's times" if self.clock.unit else "like 2024-03-04 08:00"
            raise InputError(f"--{name} must be {like}, not {given!r}")
        return float(value)

    def _is_mixed(self, column: str) -> bool:
        """Whether some cells among a column's numbers are something else."""
        unread = np.isnan(self._table.numbers(column, strict=False))
        return bool((self._table.raw(column)[unread] != "").any())

    def _number_system(self, column: str) -> str:
        """What a plain number means in place of a timestamp."""
        if (given := self._options.dates) in (*_EXCEL, "unix", "elapsed"):
            return str(given)
        if self._kinds[column] != "number":
            return "excel"
        low, high = np.nanquantile(self._table.numbers(column, strict=False), [0.02, 0.98])
        unit, told = unit_of(self._table, column), self._options.unit or self._options.time_unit
        if 30_000 < low <= high < 60_000 and unit in (None, "day"):
            system, words = "excel", "Excel's dates, from 1900"
        elif any(3e8 * scale < low <= high < 1e10 * scale for scale in (1, 1000)):
            system, words = "unix", "Unix time, in UTC"
        elif max(10_000, 10 * (high - low)) < low < 200_000 and not (unit or told):
            raise self._table.error(
                f"numbers such as {low:,.0f} may be Excel's dates or elapsed times; say which "
                "with --dates excel or --dates elapsed",
                column=column,
            )
        else:
            return "elapsed"
        self._notes.append(f"The numbers in {column!r} were read as {words} (--dates).")
        return system

    def _elapsed_unit(self, column: str) -> str:
        if unit := unit_of(self._table, column) or given_unit(self._options):
            return unit
        self._notes.append(
            f"The times in {column!r} have no unit, and were assumed to be in "
            f"{self._options.scenario_unit}s (--unit)."
        )
        return self._options.scenario_unit

    def _elapsed(self, when: When) -> Array:
        total = np.zeros(len(self._table))
        for column in when:
            unit = unit_of(self._table, column) or str(self.clock.unit)
            total += self._table.numbers(column, strict=False) * units.SECONDS[unit]
        return self._blanked(when[0], np.where(np.abs(total) < 1e15, total, np.nan))

    def _blanked(self, column: str, values: Array) -> Array:
        unread = np.flatnonzero(np.isnan(values))
        raw = self._table.raw(column)[unread]
        blank = {cell for cell in set(raw) if is_blank(cell)}
        values[unread[[cell in blank for cell in raw]]] = np.inf
        return values

    def _date_order(self) -> str:
        """The order of day, month and year in dates such as 04/03/2024."""
        ambiguous = {c: s for c, s in self._stamps.items() if not np.isnan(s.a).all()}
        for column, stamps in ambiguous.items() if self._options.dates not in SWAPS else ():
            self._require_unconverted(column, stamps)
        if not ambiguous or self._options.dates in dates.ORDERS:
            return self._options.dates if ambiguous and self._options.dates else dates.ORDERS[0]
        day, month, year = (
            np.concatenate([s.midnights(order)[~np.isnan(s.a)] for s in ambiguous.values()])
            for order in dates.ORDERS
        )
        column, stamps = next(iter(ambiguous.items()))
        row = int(np.argmax(~np.isnan(stamps.a) & (stamps.a != stamps.b)))
        cell = self._table.raw(column)[row]
        only_day = np.sum(np.isnan(month) > np.isnan(day))
        only_month = np.sum(np.isnan(day) > np.isnan(month))
        if 10 * min(only_day, only_month) > max(only_day, only_month):
            raise self._table.error(
                f"{only_day:,} dates can only be day first and {only_month:,} only month first; "
                "write them all one way, such as 2024-03-04"
            )
        order, days = ("month-first", month) if only_month > only_day else ("day-first", day)
        short = not (stamps.c >= 100).any() and np.isnan(year).sum() <= np.isnan(days).sum()
        if short and (np.isnan(days).any() or 5 * _extent(year) < _extent(days)):
            message = (
                f"{cell!r} may start or end with its year; say which with --dates year-first or "
                f"--dates {order}"
            )
            raise self._table.error(message, row, column)
        dotted = all(s.dotted for s in ambiguous.values())
        if only_day == only_month and not dotted and not np.array_equal(day, month, True):
            message = (
                f"{cell!r} may have the day or the month first, and no date in the file tells; "
                "say which with --dates day-first or --dates month-first"
            )
            raise self._table.error(message, row, column)
        self._notes.append(f"Dates such as {cell!r} were read as {order} (--dates).")
        return order

    def _require_unconverted(self, column: str, stamps: dates.Stamps) -> None:
        """Refuse the mark of a spreadsheet that swapped day and month wherever it could."""
        text, fixed = np.fmax(stamps.a, stamps.b), stamps.day[~np.isnan(stamps.day)]
        if len(fixed) >= 10 and fixed.max() <= 12 < np.nanmin(text):
            raise self._table.error(
                "days up to the 12th are dates and later ones are text, so a spreadsheet has "
                f"probably swapped day and month. {_MEND_SWAP}",
                column=column,
            )

    def _dated(self, columns: list[str]) -> list[tuple[Array, Array]]:
        """For each column, seconds from 1970 as written and the offset that each cell states.

        The seconds are NaN in a cell that has no date, and inf in one that has a placeholder.
        """
        readings = [self._written(column) for column in columns]
        found = find_placeholders([local for local, _, _ in readings])
        for (local, _, numeric), placeholder in zip(readings, found, strict=True):
            local[placeholder] = np.where(numeric[placeholder], np.nan, np.inf)
        return [(local, offset) for local, offset, _ in readings]

    def _written(self, column: str) -> tuple[Array, Array, Array]:
        """One column's seconds from 1970 and offsets, and where they come from plain numbers."""
        table = self._table
        restored = swapped if self._options.dates == "swapped" else np.asarray
        local, offset = np.full((2, len(table)), np.nan)
        numeric = np.ones(len(table), bool)
        if stamps := self._stamps.get(column):
            local = restored(stamps.midnights(self._order)) + stamps.clock
            offset, numeric = stamps.offset.copy(), np.isnan(local)
        if self._kinds[column] == "number":
            numbers = table.numbers(column, strict=False)[numeric]
        else:
            numbers = np.array([cell_values.number(cell) for cell in table.raw(column)[numeric]])
        numbers[(numbers == 0) | (np.abs(numbers) > 1e15)] = np.nan
        if self._system == "unix":
            numbers = np.where(np.abs(numbers) > 1e11, numbers / 1000, numbers)
            numbers[np.abs(numbers) <= 1] = np.nan  # As -1 is written for none.
            offset[numeric] = np.where(np.isnan(numbers), offset[numeric], 0)
        else:
            numbers = np.rint((np.where(numbers > 0, numbers, np.nan) - _EXCEL[self._system]) * DAY)
        local[numeric] = restored(np.where(np.abs(numbers) < 8000 * YEAR, numbers, np.nan))
        return local, offset, numeric

    def _check_dates(self, column: str, moments: list[Array], counts: Array | None) -> None:
        """Refuse dates with day and month swapped."""
        given, arrival = self._options.dates, moments[0][np.isfinite(moments[0])]
        if not len(arrival):
            return
        if given == "swapped":
            self._notes.append("Day and month were swapped back in dates up to the 12th (--dates).")
        if given in SWAPS or self._system == "unix":
            return
        if sign := sign_of_swap(moments[0], moments[1:], counts):
            message = (
                f"day and month seem to be swapped in dates up to the 12th, as a spreadsheet may "
                f"leave them: {sign}, which swapping them back mends"
            )
            ordered = any(not np.isnan(stamps.a).all() for stamps in self._stamps.values())
            early = (month_and_day(arrival)[1] <= 12).all()
            chosen = ordered and given in dates.ORDERS and (early or given == "year-first")
            if not (chosen or given == "excel-1904"):
                raise self._table.error(f"{message}. {_MEND_SWAP}", column=column)
            self._warnings.append(f"With --dates {given}, {message}.")

    def _local(
        self, when: When, local: Array, offset: Array, arrival: Array | None = None
    ) -> tuple[Array, Array]:
        """A reading of `_dated`, completed with any time of day that stands without a date."""
        column = when[0]
        stamps = self._stamps.get(column)
        if stamps and (arrival is not None or self._kinds[column] == "clock"):
            undated = ~stamps.dated & np.isnan(local)
            local = np.where(undated, self._next(stamps.clock, arrival, column), local)
        local = self._blanked(column, local)
        if len(when) > 1:
            time, stated = self._time_of_day(when[1])
            with np.errstate(invalid="ignore"):
                local = np.where(np.isinf(local), local, local - local % DAY + time)
            offset = np.where(np.isnan(stated), offset, stated)
        return local, offset

    def _next(self, time: Array, arrival: Array | None, column: str) -> Array:
        """The first moment from the arrival on at which the clock shows `time`."""
        if arrival is None:
            return dates.MONDAY + time
        with np.errstate(invalid="ignore"):
            local = arrival - arrival % DAY + time
        if self._kinds[column] == "clock" and (overnight := np.sum(local < arrival)):
            self._notes.append(
                f"{column!r} has no dates; {overnight:,} times before their arrival's were taken "
                "as the next day's."
            )
        return local + DAY * (local < arrival)

    def _time_of_day(self, column: str) -> tuple[Array, Array]:
        table = self._table
        if self._kinds[column] != "number":
            stamps = self._stamps[column]
            time, unread = stamps.clock.copy(), np.flatnonzero(np.isnan(stamps.clock))
            raw = table.raw(column)[unread]
            starts = {cell: (time_labels.hours(cell) or [math.nan])[0] for cell in set(raw)}
            time[unread] = [60 * starts[cell] for cell in raw]
            return time, stamps.offset
        values = table.numbers(column, strict=False)
        most, whole = np.nanmax(values), not np.nansum(values % 1)
        if most <= 24 and re.search("hour|hr", cell_values.tidy(column)):
            time = (values - (np.nanmin(values) == 1 and most == 24)) * HOUR
            if np.nanmin(values) == 1 and most == 24:
                self._notes.append(f"Hour 1 in {column!r} was taken as the one from midnight.")
        elif most <= 1:
            time = np.rint(values * DAY)
        elif whole and 100 <= most <= 2400 and np.nanmax(values % 100) < 60:
            time = values // 100 * HOUR + values % 100 * 60
        else:
            message = "the numbers are not clear as times; write them like 08:15"
            raise table.error(message, column=column)
        return time, np.full(len(table), np.nan)

    def _wall_clock(self, readings: list[tuple[Array, Array]]) -> Clock:
        local, offset = (np.concatenate(part) for part in zip(*readings, strict=True))
        local, offset = local[np.isfinite(local)], offset[np.isfinite(local)]
        if self._options.zone and len(local):
            return zone_clock(self._options.zone, local.min(), local.max())
        if np.isnan(offset).all():
            months = np.unique(local // DAY).astype("M8[D]").astype("M8[M]").astype(int) % 12 + 1
            if len(months) > 7 and np.isin(months, (3, 4, 10, 11)).any() and (local % DAY).any():
                self._notes.append("The times have no zone, so clock changes are ignored (--zone).")
            return Clock()
        if np.isnan(offset).any() and np.nanmin(offset) < np.nanmax(offset):
            raise self._table.error(
                "some times have a zone offset and some none; name the local zone, as in "
                "--zone Europe/London"
            )
        stated = np.isfinite(readings[0][0] + readings[0][1])
        if stated.any():
            local, offset = readings[0][0][stated], readings[0][1][stated]
        order = np.argsort(local - offset)[: np.sum(~np.isnan(offset))]
        instants, offset = (local - offset)[order], offset[order]
        moves = np.flatnonzero(np.diff(offset)) + 1
        if len(moves) and np.diff(instants[moves], prepend=-np.inf).min() > 20 * DAY:
            before, after = instants[moves - 1], instants[moves]
            night = after - (after + offset[moves - 1] - 2 * HOUR) % DAY  # Clocks change about 2.
            changes = np.where(night > before, night, np.maximum(after // HOUR * HOUR, before + 1))
            return Clock(changes, offset[np.append(0, moves)])
        values, counts = np.unique(offset, return_counts=True)
        usual = values[counts.argmax()]
        if len(moves) or not usual:
            self._notes.append(f"Times of day are those of UTC{usual / HOUR:+g} (--zone).")
        return Clock(offsets=np.array([usual]))


def _extent(days: Array) -> float:
    return float(np.nanmax(days) - np.nanmin(days)) if not np.isnan(days).all() else math.inf
