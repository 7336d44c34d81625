"""Works out when each row of a table starts and ends, in Unix seconds."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from forebay.arrays import Bools, Ints
from forebay.errors import InputError
from forebay.formats.cells.stamps import Stamps, parse_columns
from forebay.formats.errors import AmbiguousError, quoted, refuse
from forebay.formats.tables.captions import stated_zones
from forebay.formats.tables.intervals import grouped, other_ends
from forebay.formats.tables.layout import TimeColumns, zone_columns
from forebay.formats.tables.periods import CLOCK_ZONE, numbered_periods
from forebay.formats.tables.publishers import PublisherStyle
from forebay.formats.tables.table import RANGE_MARK, TextTable, words
from forebay.portfolio.file_options import FileOptions
from forebay.steps import STEP_S
from forebay.time_zones import DAY_S, HOUR_S, both_readings, zone_called, zone_named, zones_in_prose

_WINTER_TIMES = {("Europe/Brussels", "UTC+1"), ("Europe/Athens", "UTC+2")}  # CET or EET may mean this all year
_CLOCK = re.compile(r"(\d\d?)(?:[:.h](\d\d)(?::(\d\d))?)? ?(?:([ap])\.?m\.?)?", re.IGNORECASE)


@dataclass(frozen=True)
class Timing:
    """This holds each row's start and end.

    `skipped` marks the rows in the hour that the clocks skip, and `unordered` those in a repeated hour whose order is
    unsure.
    """

    start_s: Ints
    end_s: Ints
    skipped: Bools
    unordered: Bools
    issued_s: Ints | None
    guessed: bool = False  # the length of a lone row
    notes: tuple[str, ...] = ()
    states_ends: bool = False


class _Clock:
    """Finds the zone of a column's times, for those that do not state their own.

    It takes the first zone that is stated: in a column of zones, in the column's name, by the publisher, in the rows
    around the table, or by the option.
    """

    def __init__(
        self,
        table: TextTable,
        columns: list[int],
        zones: Sequence[int],
        publisher: PublisherStyle,
        options: FileOptions,
    ) -> None:
        self.table, self._column, self._zones, self._option = table, columns[0], zones, options.timezone
        self._stated = next(filter(None, (zone_in(table.names[index]) for index in columns)), None) or publisher.zone
        self.notes: dict[str, None] = {}

    def zone(self, row: int = 0) -> tzinfo:
        """Returns one zone for the whole table."""
        cells = set(self.table.column(self._zones[0])) if self._zones else ()
        names = {self._called(cell, whole=True) for cell in cells}
        return zone_named(next(iter(names)) if len(names) == 1 else self._usual(row))

    def _usual(self, row: int) -> str:
        around, unknown = ([self._stated], "") if self._stated else stated_zones(self.table)
        said = f"the file's time zone is {' or '.join(around) if around else quoted(unknown)}"
        if len(around) == 1:
            return self._instead_of_option(around[0])
        if self._option is None:
            cause = f"{self.table.place(row)}: {quoted(self.table.rows[row][self._column])} has no time zone"
            raise AmbiguousError(
                f"{cause}, and {said}" if around or unknown else cause, "timezone", "UTC", "Europe/Paris"
            )
        if around or unknown:
            self.notes[f"{said}; {self._option} is taken"] = None
        return self._option

    def _instead_of_option(self, stated: str) -> str:
        if self._option and (stated, self._option) in _WINTER_TIMES:
            return self._option
        if self._option not in (None, stated) and not self._stated:
            self.notes[f"the file states its time zone, {stated}, so {self._option} is not used"] = None
        return stated

    def _called(self, cell: str, *, whole: bool = False) -> str:
        hours = f"UTC{int(cell):+}" if re.fullmatch(r"[+-]?[01]?\d", cell) else None
        if name := hours or zone_called(cell, of_one_time=not whole):
            return name
        row = self.table.column(self._zones[0]).index(cell) if cell in self.table.column(self._zones[0]) else 0
        if cell and self._option is None:
            cause = f"{self.table.place(row)}: the time zone {quoted(cell)} is unknown"
            raise AmbiguousError(cause, "timezone", "UTC", "Europe/Paris")
        name = self._usual(row)
        if cell:
            self.notes[f"the time zone {quoted(cell)} is unknown; {name} is taken"] = None
        return name

    def readings(self, stamps: Stamps, *, ends: bool = False) -> tuple[Ints, Ints]:
        stated_s = stamps.wall_s - stamps.offset_s
        if stamps.zoned.all():
            return stated_s, stated_s
        before_s, after_s = self.wall_readings(stamps.wall_s, int(stamps.zoned.argmin()), ends=ends)
        return np.where(stamps.zoned, stated_s, before_s), np.where(stamps.zoned, stated_s, after_s)

    def wall_readings(self, wall_s: Ints, row: int = 0, *, ends: bool = False) -> tuple[Ints, Ints]:
        if not self._zones:
            return both_readings(wall_s, self._as_the_rows_show(self._usual(row), wall_s))
        cells, which = np.unique(self.table.column(self._zones[-1 if ends else 0]), return_inverse=True)
        before_s, after_s = np.zeros((2, len(wall_s)), np.int64)
        for number, cell in enumerate(cells.tolist()):
            rows = which == number
            before_s[rows], after_s[rows] = both_readings(wall_s[rows], zone_named(self._called(cell)))
        return before_s, after_s

    def _as_the_rows_show(self, name: str, wall_s: Ints) -> tzinfo:
        """Returns the stated zone, or the option's if the rows repeat an hour as that one does.

        MEZ is winter time all year, but some write it for the clock with its summer time.
        """
        if name == "UTC+1" and self._option and "/" in self._option:
            before_s, after_s = both_readings(wall_s, zone_named(self._option))
            if len(set(repeated := wall_s[before_s < after_s].tolist())) < len(repeated):
                self.notes = {f"the rows repeat an hour as {self._option} does, so that zone is taken": None}
                return zone_named(self._option)
        return zone_named(name)


def zone_in(name: str) -> str | None:
    """Returns the time zone in a column's name, such as `HourUTC` or `Zeit (MEZ)`."""
    if fixed := re.search(r"(?i)(?:utc|gmt) ?([+-][01]?\d(?::?[0-5]\d)?)", name):
        return fixed[1]
    if re.search(r"\b(?:utc|tu|gmt)\b(?! ?[+\d/])", words(name)):
        return "UTC"
    european = re.search(r"\b(?:ces?t|eet|wet|mes?z(?:/mesz)?)\b", words(name))
    return zone_called(european[0]) if european else next(iter(zones_in_prose(f"time {name}")), None)


def moments(table: TextTable, columns: list[int], options: FileOptions, series: Ints | None = None) -> list[Ints]:
    """Reads columns of times as Unix seconds.

    A time in the hour that the clocks repeat is refused, unless `series` numbers each row's series. The order of the
    rows within a series then settles it.
    """
    found: list[Ints] = []
    zones = zone_columns(table)
    for column, stamps in zip(
        columns, parse_columns([table.column(i) for i in columns], table.place, options.date_order), strict=True
    ):
        before_s, after_s = _Clock(table, [column], zones, PublisherStyle(), options).readings(stamps, ends=bool(found))
        stamp_s, unsure = before_s, before_s != after_s
        if series is not None:
            stamp_s, unordered = _settle_repeats(stamps.wall_s, before_s, after_s, series)
            for row in np.flatnonzero((before_s < after_s) & ~unordered):
                unsure[row] = ((stamps.wall_s == stamps.wall_s[row]) & (series == series[row])).sum() != 2
        if unsure.any():
            cause = f"the clocks skip or repeat {table.rows[unsure.argmax()][column]}"
            raise InputError(f"{table.place(int(unsure.argmax()))}: {cause}; add its UTC offset")
        found.append(stamp_s)
    return found


def timing(
    table: TextTable, layout: TimeColumns, publisher: PublisherStyle, options: FileOptions, filled: Bools
) -> Timing:
    columns = [index for index in (layout.date, layout.clock, layout.hour) if index is not None]
    clock = _Clock(table, columns, layout.zones, publisher, options)
    marks = options.stamps or publisher.stamps or layout.marks
    issued_s = None if layout.issued is None else moments(table, [layout.issued], options)[0]
    issue = np.zeros(len(table.rows), np.int64) if issued_s is None else issued_s
    usual_order = publisher.date_order if RANGE_MARK in table.rows[0][layout.date] or layout.hour is not None else None
    starts, ends = _stamps(table, layout, options.date_order or usual_order, marks)
    if layout.hour is not None:
        minutes = options.period_minutes
        start_s, end_s = numbered_periods(table, layout.hour, starts.wall_s, filled, clock.zone(), marks, minutes)
        nowhere = np.zeros(len(start_s), np.bool_)
        return Timing(start_s, end_s, nowhere, nowhere, issued_s, notes=tuple(clock.notes))
    before_s, after_s = clock.readings(starts)
    stamp_s, unordered = _settle_repeats(starts.wall_s, before_s, after_s, issue)
    skipped = before_s > after_s
    stamps_end = marks == "end" and ends is None
    if starts.has_clock:
        counted = ~skipped & filled if publisher.padded else ~skipped
        other_s = _other_ends(stamp_s, np.flatnonzero(counted), issue, stamps_end, STEP_S)
    else:
        wall_s = _other_ends(starts.wall_s, np.arange(len(issue)), issue, stamps_end, DAY_S)
        other_s, skipped = clock.wall_readings(wall_s)[0], np.zeros_like(skipped)
        other_s = _meeting(stamp_s, other_s) if layout.zones else other_s
    if ends is not None:
        other_s = _stated_ends(
            stamp_s, ends.wall_s - starts.wall_s, ends.zoned, clock.readings(ends, ends=True), other_s
        )
    start_s, end_s = (other_s, stamp_s) if stamps_end else (stamp_s, other_s)
    guessed = len(start_s) == 1 and starts.has_clock and not ends
    return Timing(start_s, end_s, skipped, unordered, issued_s, guessed, tuple(clock.notes), stamps_end or bool(ends))


def _meeting(stamp_s: Ints, other_s: Ints) -> Ints:
    """Ends a day with a clock change where the next day starts, since only the next row states the new offset."""
    for shift_s in (-HOUR_S, HOUR_S):
        other_s = np.where(np.isin(other_s + shift_s, stamp_s), other_s + shift_s, other_s)
    return other_s


def _stamps(
    table: TextTable, layout: TimeColumns, date_order: str | None, marks: str | None
) -> tuple[Stamps, Stamps | None]:
    """Returns the rows' starts, and their ends if the table gives those a time of day, in a column or after a dash."""
    dates, end_dates = _halves(table.column(layout.date), RANGE_MARK)
    if layout.clock is not None and re.search(CLOCK_ZONE, table.rows[0][layout.clock]):
        dates = [f"{day} {clock}" for day, clock in zip(dates, table.column(layout.clock), strict=True)]
        layout = replace(layout, clock=None, end_clock=None)
    clocks, end_clocks = ([], []) if layout.clock is None else _halves(table.column(layout.clock), "-")
    end_dates = end_dates if layout.end is None else table.column(layout.end)
    end_clocks = end_clocks if layout.end_clock is None else table.column(layout.end_clock)
    if end_dates and _CLOCK.fullmatch(end_dates[0]):
        end_dates, end_clocks = [], end_dates
    days, *end_days = parse_columns(
        [dates, end_dates] if end_dates and all(end_dates) else [dates], table.place, date_order
    )
    starts = _at_clocks(days, clocks, table) if clocks else days
    if end_clocks and all(end_clocks):
        ends = _at_clocks(end_days[0] if end_days else days, end_clocks, table)
        at_midnight = (ends.wall_s % DAY_S == 0) & (ends.wall_s <= starts.wall_s)
        return starts, replace(ends, wall_s=ends.wall_s + DAY_S * at_midnight)
    if end_days and end_days[0].has_clock:
        return starts, end_days[0]
    _check_midnight(clocks or dates, table, marks)
    return starts, None


def _halves(cells: list[str], mark: str) -> tuple[list[str], list[str]]:
    if mark not in cells[0]:
        return cells, []
    parts = [cell.partition(mark) for cell in cells]
    return [part[0].rstrip() for part in parts], [part[2].lstrip() for part in parts]


def _check_midnight(cells: list[str], table: TextTable, marks: str | None) -> None:
    if marks is None and (late := re.search(r"(?m)(?:^|[ T])24:00", text := "\n".join(cells))):
        place = table.place(text.count("\n", 0, late.start()))
        raise AmbiguousError(f"{place}: 24:00 suggests that times mark an interval's end", "stamps", "end", "start")


def _at_clocks(days: Stamps, cells: list[str], table: TextTable) -> Stamps:
    seconds = {cell: _clock_s(cell) for cell in set(cells)}
    clock_s = np.array([seconds[cell] for cell in cells], np.int64)
    refuse(np.flatnonzero(clock_s < 0).tolist(), lambda row: f"{table.place(row)}: {quoted(cells[row])} is not a time")
    return replace(days, wall_s=days.wall_s // DAY_S * DAY_S + clock_s, clocked=np.ones_like(days.clocked))


def _clock_s(cell: str) -> int:
    """Returns the seconds since midnight, or -1 for a cell that is no time of day."""
    if not (match := _CLOCK.fullmatch(cell)):
        return -1
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    if match[4]:
        hour = hour % 12 + (12 if match[4] in "pP" else 0)
    seconds = hour * HOUR_S + minute * 60 + second
    return seconds if minute < 60 and second < 60 and seconds <= DAY_S else -1


def _settle_repeats(wall_s: Ints, before_s: Ints, after_s: Ints, issue: Ints) -> tuple[Ints, Bools]:
    """Of two rows in the repeated hour, the one that comes first in the file's direction is summer time."""
    stamp_s, unordered = before_s.copy(), np.zeros(len(wall_s), np.bool_)
    repeated = before_s < after_s
    for day, issued in set(zip((wall_s[repeated] // DAY_S).tolist(), issue[repeated].tolist(), strict=True)):
        same_day = (wall_s // DAY_S == day) & (issue == issued)
        rows = np.flatnonzero(same_day & repeated)
        steps = np.diff(wall_s[same_day & ~repeated])
        rising, falling = bool((steps >= 0).all()), bool((steps <= 0).all())
        seen: Counter[int] = Counter()
        for row in rows if rising else rows[::-1]:
            stamp_s[row] = (before_s, after_s)[seen[int(wall_s[row])] % 2][row]
            seen[int(wall_s[row])] += 1
        unordered[rows] = not (rising or falling)
    return stamp_s, unordered


def _other_ends(stamp_s: Ints, rows: Ints, issue: Ints, stamps_end: bool, lone_s: int) -> Ints:
    other_s = stamp_s + lone_s
    for group in grouped(rows, issue):
        other_s[group] = other_ends(stamp_s[group], stamps_end=stamps_end, lone_s=lone_s)
    return other_s


def _stated_ends(
    start_s: Ints, wall_length_s: Ints, zoned: Bools, readings: tuple[Ints, Ints], inferred_s: Ints
) -> Ints:
    """Returns the ends that the file states, mended.

    Publishers garble those beside a clock change, and some end an hour at minute 59.
    """
    earlier_s, later_s = np.minimum(*readings), np.maximum(*readings)
    length_s = np.where(earlier_s > start_s, earlier_s, later_s) - start_s
    short = ~zoned & (wall_length_s > 0) & (wall_length_s <= HOUR_S)
    length_s = np.where(short & ((length_s > wall_length_s) | (length_s <= 0)), wall_length_s, length_s)
    a_second_short, a_minute_short = length_s % 60 == 59, length_s % STEP_S == STEP_S - 60
    length_s += np.select([a_second_short, a_minute_short], [1, 60]) * (start_s + length_s < inferred_s)
    return np.where(length_s > 0, start_s + length_s, inferred_s)
