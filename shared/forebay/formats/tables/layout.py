"""Which columns of a table tell the time."""

import re
from dataclasses import dataclass

from forebay.errors import InputError
from forebay.formats.cells.content import fold
from forebay.formats.cells.stamps import spelling
from forebay.formats.errors import AmbiguousError
from forebay.formats.tables.table import RANGE_MARK, Table, is_stamp, names_time

_END = r"\b(?:end|ende|ending|to|bis|fin|till|until|stop)\b|^end(?:time|date)"
_ISSUED = r"^(?:issued?|issued? (?:at|time|date)|reference time)(?: ?[(\[].*| utc)?$"
_BESIDE = r"publi|creat|updat|modif|export|intraday|representativ"
CLOCK_ZONE = r"(?:Z|\+\d\d:?\d\d)$"
_HOUR = (
    r"^(?:time|zeit|uhrzeit|hours?|hr|he|godzina|godz|stunde|heures?|hora|ora|hour (?:ending|beginning|of day))"
    r"(?: ?[(\[].*)?$"
)
_CLOCK = re.compile(r"(?i)\d\d?[:h]\d\d(?::\d\d)?(?: ?[ap]\.?m\.?)?(?: ?- ?\d\d?[:h]\d\d(?::\d\d)?)?|\d\d?\s?-\s?\d\d?")


@dataclass(frozen=True)
class Layout:
    """Column numbers. `date` has the date, with the time of day unless `clock` or `hour` has that."""

    date: int
    end: int | None
    clock: int | None
    end_clock: int | None
    hour: int | None
    issued: int | None
    marks: str | None
    all: frozenset[int]


def time_layout(table: Table, time_column: str | None) -> Layout:
    head = table.rows[:50]
    columns = [[row[index] for row in head if row[index]] for index in range(len(table.names))]
    dated = [
        index
        for index, (name, cells) in enumerate(zip(table.names, columns, strict=True))
        if cells and 3 * sum(is_stamp(cell, named=names_time(name)) for cell in cells) >= len(cells)
    ]
    clocks = [i for i, cells in enumerate(columns) if cells and 2 * sum(map(_is_clock, cells)) >= len(cells)]
    clocks += [i for i in table.find(_HOUR) if columns[i] and re.fullmatch(r"\d\d?\.\d\d", columns[i][0])]
    issued, ending = [index for index in table.find(_ISSUED) if index in dated], table.find(_END)
    usable = [index for index in dated if index not in issued + table.find(_BESIDE)]
    date = _date_column(table, columns, dated, [i for i in usable if i not in ending] or usable, time_column)
    ends = [i for i in usable if i in ending and i != date and _facts(columns[i]) >= _facts(columns[date])]
    hours = [index for index in table.find(_HOUR) if index not in clocks + dated and columns[index]]
    clock = end_clock = hour = None
    if all(not _facts([cell])[0] or re.search(r"[ T]0?0:00(?::00)?$", cell) for cell in columns[date]):
        starting = [index for index in clocks if index not in ending] or clocks
        clock = starting[0] if starting else None
        end_clock = next((index for index in clocks if index in ending and index != clock), None)
        hour = hours[0] if hours and clock is None else None
    marks = "end" if {date, clock, hour} & {*ending} else None
    every = frozenset(dated + clocks + hours)
    return Layout(date, ends[0] if ends else None, clock, end_clock, hour, issued[0] if issued else None, marks, every)


def _is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(re.sub(CLOCK_ZONE, "", cell)))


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
