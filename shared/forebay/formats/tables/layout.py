"""Which columns of a table tell the time."""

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
from forebay.formats.tables.table import RANGE_MARK, ZONE_KEY, Table, is_stamp, names_time
from forebay.time_zones import zone_called, zones_in_prose

_SAMPLE_ROWS = 5_000
_SPREAD_ROWS = 200
"""From all over a table, whose first rows may all be at midnight if it has many plants."""
_END = r"\b(?:end|ende|ending|to|bis|fin|till|until|stop)\b|^end(?:time|date)"
_ISSUED = r"^(?:issued?|issued? (?:at|time|date)|reference time)(?: ?[(\[].*| utc)?$"
_BESIDE = r"publi|creat|updat|modif|export|intraday|representativ"
_PERIOD_NAME = r"period|interval|slot|block|quarter|viertelstunde|^(?:sp|qh|isp|ptu|pte|mtu|position|pos)\b"


@dataclass(frozen=True)
class Layout:
    """Column numbers. `date` has the date, with the time of day unless `clock` has that or `hour` numbers it."""

    date: int
    end: int | None
    clock: int | None
    end_clock: int | None
    hour: int | None
    issued: int | None
    marks: str | None
    all: frozenset[int]
    zones: tuple[int, ...] = ()
    """The column that states each row's zone, and that of its end if there is one."""

    @property
    def parts(self) -> list[int]:
        """The columns that together tell a row's time from another's."""
        return [i for i in (self.date, self.clock, self.hour, self.issued, *self.zones[:1]) if i is not None]


def time_layout(table: Table, time_column: str | None) -> Layout:
    head = table.rows[:50]
    columns = [[row[index] for row in head if row[index]] for index in range(len(table.names))]
    dated = [
        index
        for index, (name, cells) in enumerate(zip(table.names, columns, strict=True))
        if cells and 3 * sum(is_stamp(cell, named=names_time(name)) for cell in cells) >= len(cells)
    ]
    clocks = [i for i, cells in enumerate(columns) if cells and 2 * sum(map(is_clock, cells)) >= len(cells)]
    clocks += [i for i in table.find(HOUR_NAME) if columns[i] and re.fullmatch(r"\d\d?\.\d\d", columns[i][0])]
    issued, ending = [index for index in table.find(_ISSUED) if index in dated], table.find(_END)
    usable = [index for index in dated if index not in issued + table.find(_BESIDE)]
    date = _date_column(table, columns, dated, [i for i in usable if i not in ending] or usable, time_column)
    ends = [i for i in usable if i in ending and i != date and _facts(columns[i]) >= _facts(columns[date])]
    hours = [index for index in table.find(HOUR_NAME) if index not in clocks + dated and columns[index]]
    zones = zone_columns(table)
    clocks = [index for index in clocks if index not in zones]
    clock = end_clock = hour = None
    spread = {row[date] for row in table.rows[:: max(len(table.rows) // _SPREAD_ROWS, 1) | 1]} | {*columns[date]}
    if all(not _facts([cell])[0] or re.search(r"[ T]0?0:00(?::00)?$", cell) for cell in spread):
        starting = [index for index in clocks if index not in ending] or clocks
        clock = starting[0] if starting else None
        end_clock = next((index for index in clocks if index in ending and index != clock), None)
        if clock is None:
            hours = hours or _period_columns(table, date, [i for i in range(len(columns)) if i not in dated + zones])
            hour = hours[0] if hours else None
    marks = "end" if {date, clock, hour} & {*ending} else None
    every = frozenset(dated + clocks + hours + zones)
    end, issue = ends[0] if ends else None, issued[0] if issued else None
    return Layout(date, end, clock, end_clock, hour, issue, marks, every, tuple(zones[:2]))


def zone_columns(table: Table) -> list[int]:
    """By name, or under any name if every cell is a zone."""

    def is_zone(cell: str) -> bool:
        return len(cell) > 2 and not cell.startswith(("+", "-")) and bool(zones_in_prose(cell) and zone_called(cell))

    named = [index for index in table.find(rf"^(?:{ZONE_KEY})(?: ?[(\[].*)?$") if any(table.column(index))]
    likely = [index for index, cell in enumerate(table.rows[0]) if is_zone(cell)]
    return named or [index for index in likely if all(map(is_zone, set(table.column(index))))]


def _period_columns(table: Table, date: int, candidates: list[int]) -> list[int]:
    """Where a day has several rows, the column that numbers them: under any heading, if it counts up within days."""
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
    """Whether any of these has a time of day, and whether any has a zone."""
    matches = filter(None, (spelling(cell.partition(RANGE_MARK)[0]) for cell in cells))
    parts = {name for match in matches for name, text in match.groupdict().items() if text}
    return bool(parts & {"hour", "unix"}), bool(parts & {"zone", "sign", "unix"})


def _date_column(table: Table, columns: list[list[str]], dated: list[int], usual: list[int], wanted: str | None) -> int:
    """Of several, the one that says most: with a time of day, then with a zone, then called `time`."""
    if wanted:
        usual = [index for index in dated if fold(wanted) == fold(table.names[index])]
        usual = usual or [index for index in dated if fold(wanted) in fold(table.names[index])]
    if not dated or not (usual or wanted):
        raise InputError(f"no column of times found among {', '.join(table.names)}")
    in_utc, plain = table.find(r"\butc\b"), table.find("^time$")

    def rank(index: int) -> tuple[bool, ...]:
        has_clock, has_zone = _facts(columns[index])
        return index in plain and has_zone, has_clock, has_zone or index in in_utc, index in plain

    best = [index for index in usual if rank(index) == max(map(rank, usual))]
    if len(best) != 1:
        names = [table.names[index] for index in best or dated]
        raise AmbiguousError(f"the time may be in {' or '.join(map(repr, names))}", "time_column", names[0])
    return best[0]
