"""Finds the columns of a table that tell the time."""

import re
from dataclasses import dataclass
from itertools import pairwise

from forebay.errors import InputError
from forebay.formats.cells.content import fold
from forebay.formats.cells.stamps import spelling
from forebay.formats.errors import AmbiguousError
from forebay.formats.tables.labels import names_label
from forebay.formats.tables.periods import CLOCK_ZONE as CLOCK_ZONE
from forebay.formats.tables.periods import DAY_LENGTHS, HOUR_NAME, is_clock, period_of
from forebay.formats.tables.table import RANGE_MARK, ZONE_KEY, TextTable, is_stamp, names_time
from forebay.time_zones import zone_called, zones_in_prose

_HEAD_ROWS = 50
_SAMPLE_ROWS = 5_000
_SPREAD_ROWS = 200
"""This many rows are sampled from all over a table. With many plants, its first rows may all be at midnight."""
_START = r"\b(?:start\w*|begin\w*|from|fra|fran|von|ab|van|anfang|debut|desde|inicio|inizio|od|alku\w*)\b"
_END = (
    r"\b(?:end|ende|ending|to|bis|fin|fine|fim|till?|until|stop|tot|hasta|koniec|konec|slutt?)\b"
    r"|^(?:end|eind|slut|loppu|til)e?(?:time|date|zeit|tijd|dat|t?id|aika|$)|^do$"
)
_ISSUED = r"^(?:issued?|issued? (?:at|time|date)|reference time)(?: ?[(\[].*| utc)?$"
_BESIDE = r"publi|creat|updat|modif|export|intraday|representativ"
_PERIOD_NAME = r"period|interval|slot|block|quarter|viertelstunde|^(?:sp|qh|isp|ptu|pte|mtu|position|pos)\b"


@dataclass(frozen=True)
class TimeColumns:
    """These are the positions of the columns that tell the time.

    `date` holds the date. It holds the time of day too, unless `clock` has that or `hour` numbers the day's periods.
    `marks` is "end" if the times are named as the ends of their intervals.
    """

    date: int
    end: int | None
    clock: int | None
    end_clock: int | None
    hour: int | None
    issued: int | None
    marks: str | None
    all: frozenset[int]
    zones: tuple[int, ...] = ()
    """The first of these columns states each row's zone. A second one, if there is one, states that of its end."""

    @property
    def parts(self) -> list[int]:
        """Lists the columns that together tell one row's time from another's."""
        return [i for i in (self.date, self.clock, self.hour, self.issued, *self.zones[:1]) if i is not None]


def time_layout(table: TextTable, time_column: str | None) -> TimeColumns:
    """Finds the columns that tell a table's times. `time_column` picks the main one, where several could be it."""
    columns = [[row[index] for row in table.rows[:_HEAD_ROWS] if row[index]] for index in range(len(table.names))]
    dated, zones, ending = _dated_columns(table, columns), zone_columns(table), table.find(_END)
    clocks = _clock_columns(table, columns)
    hours = [index for index in table.find(HOUR_NAME) if index not in clocks + dated and columns[index]]
    clocks = [index for index in clocks if index not in zones]

    issued = [index for index in table.find(_ISSUED) if index in dated]
    usable = [index for index in dated if index not in issued + table.find(_BESIDE)]
    date = _date_column(table, columns, dated, _starts_among(usable, ending), time_column)
    ends = [i for i in usable if i in ending and i != date and _facts(columns[i]) >= _facts(columns[date])]

    clock = end_clock = hour = None
    if _has_only_days(table, date, columns[date]):
        clock = _first(_starts_among(clocks, ending))
        end_clock = _first([index for index in clocks if index in ending and index != clock])
        if clock is None:
            hours = hours or _period_columns(table, date, [i for i in range(len(columns)) if i not in dated + zones])
            hour = _first(hours)
    marks = "end" if {date, clock, hour} & {*ending} else None
    every = frozenset(dated + clocks + hours + zones)
    return TimeColumns(date, _first(ends), clock, end_clock, hour, _first(issued), marks, every, tuple(zones[:2]))


def has_unknown_heading(table: TextTable, layout: TimeColumns) -> bool:
    """Tells whether the only column of times has a name that we do not know, and so may mean an interval's end."""
    name = table.names[layout.date]
    is_known = names_time(name) or layout.date in table.find(rf"{_START}|{_END}|^column \d|^t$|stamp")
    return not is_known and len(layout.all) == 1


def _first(columns: list[int]) -> int | None:
    return columns[0] if columns else None


def _starts_among(columns: list[int], ending: list[int]) -> list[int]:
    """Returns the columns that are not named as ends, or all of them if each is named so."""
    return [index for index in columns if index not in ending] or columns


def _dated_columns(table: TextTable, columns: list[list[str]]) -> list[int]:
    """Finds the columns in which at least a third of the cells are dates. The rest are refused later, by line."""
    return [
        index
        for index, (name, cells) in enumerate(zip(table.names, columns, strict=True))
        if cells and 3 * sum(is_stamp(cell, named=names_time(name)) for cell in cells) >= len(cells)
    ]


def _clock_columns(table: TextTable, columns: list[list[str]]) -> list[int]:
    """Finds the columns that mostly hold times of day. `10.15` is one only under a name such as `Time`."""
    plain = [index for index, cells in enumerate(columns) if cells and 2 * sum(map(is_clock, cells)) >= len(cells)]
    return plain + [i for i in table.find(HOUR_NAME) if columns[i] and re.fullmatch(r"\d\d?\.\d\d", columns[i][0])]


def _has_only_days(table: TextTable, date: int, first_cells: list[str]) -> bool:
    """Tells whether a column's dates have no time of day, or only the midnight that a spreadsheet adds."""
    odd_stride = max(len(table.rows) // _SPREAD_ROWS, 1) | 1
    cells = {row[date] for row in table.rows[::odd_stride]} | {*first_cells}
    return all(not _facts([cell])[0] or re.search(r"[ T]0?0:00(?::00)?$", cell) for cell in cells)


def zone_columns(table: TextTable) -> list[int]:
    """Finds the columns of time zones: those named so, or else those in which every cell is a zone."""

    def is_zone(cell: str) -> bool:
        return len(cell) > 2 and not cell.startswith(("+", "-")) and bool(zones_in_prose(cell) and zone_called(cell))

    named = [index for index in table.find(rf"^(?:{ZONE_KEY})(?: ?[(\[].*)?$") if any(table.column(index))]
    likely = [index for index, cell in enumerate(table.rows[0]) if is_zone(cell)]
    return named or [index for index in likely if all(map(is_zone, set(table.column(index))))]


def _period_columns(table: TextTable, date: int, candidates: list[int]) -> list[int]:
    """Finds the column that numbers a day's rows. It may have any heading, if it counts up within each day."""
    head = table.rows[:_SAMPLE_ROWS]
    if len({row[date] for row in head}) == len(head):
        return []
    named = table.find(_PERIOD_NAME)

    def counts_up(index: int) -> bool:
        numbers = [period[0] for row in head if (period := period_of(row[index]))]
        if names_label(table.names[index]) or len(numbers) < len(head):
            return False
        dated = zip((row[date] for row in head), numbers, strict=True)
        steps = [after - before for (day, before), (same, after) in pairwise(dated) if day == same and after != before]
        if index in named:
            return bool(steps)
        if head[0][index][:1] not in "0123456789hH":
            return False  # P1 and P2 may be plants
        return len(steps) >= min(DAY_LENGTHS) - 1 and max(steps.count(1), steps.count(-1)) > 0.8 * len(steps)

    return sorted(filter(counts_up, candidates), key=lambda index: index not in named)[:1]


def _facts(cells: list[str]) -> tuple[bool, bool]:
    """Tells whether any of these cells has a time of day, and whether any has a zone."""
    matches = filter(None, (spelling(cell.partition(RANGE_MARK)[0]) for cell in cells))
    parts = {name for match in matches for name, text in match.groupdict().items() if text}
    return bool(parts & {"hour", "unix"}), bool(parts & {"zone", "sign", "unix"})


def _date_column(
    table: TextTable, columns: list[list[str]], dated: list[int], usual: list[int], wanted: str | None
) -> int:
    """Picks the column of times that says most. A time of day counts first, then a zone, then the name `time`."""
    if wanted:
        usual = [index for index in dated if fold(wanted) == fold(table.names[index])]
        usual = usual or [index for index in dated if fold(wanted) in fold(table.names[index])]
    if not dated or not (usual or wanted):
        raise InputError(f"no column of times found among {', '.join(table.names)}")
    in_utc, plain, starts = table.find(r"\butc\b"), table.find("^time$"), table.find(_START)

    def rank(index: int) -> tuple[bool, ...]:
        has_clock, has_zone = _facts(columns[index])
        return index in plain and has_zone, has_clock, has_zone or index in in_utc, index in plain, index in starts

    best = [index for index in usual if rank(index) == max(map(rank, usual))]
    if len(best) != 1:
        names = [table.names[index] for index in best or dated]
        raise AmbiguousError(f"the time may be in {' or '.join(map(repr, names))}", "time_column", names[0])
    return best[0]
