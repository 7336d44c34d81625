"""Reads dates and times from text. Cells are grouped by shape, so that a pattern runs once for each spelling."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from forebay.arrays import Bools, Ints
from forebay.formats.cells.content import fold
from forebay.formats.cells.numbers import Place
from forebay.formats.errors import AmbiguousError, quoted, refuse
from forebay.time_zones import DAY_S, HOUR_S, HOURS_EAST

_ZEROS = str.maketrans("123456789\xa0\u202f", "0" * 9 + "  ")
_MONTHS = [
    "jan|ene|gen", "f[eé][bv]", "m[aä]r|mrz", "a[pvb]r", "ma[iyjg]", "jun|juin|giu", "jul|juil|lug",
    "aug|ao[uû]|ago", "se[pt]", "o[ckt]t", "nov", "d[eéi][cz]",
]  # fmt: skip
_NAME = rf"(?P<name>(?:{'|'.join(_MONTHS)})[^\W\d]*)\.?"
_CLOCK = r"(?P<hour>00?)(?:[:.h](?P<minute>00)(?:[:.](?P<second>00)(?:[.,]0+)?)?)? ?(?P<half>[ap]\.?m\.?)?"
_ZONE = rf" ?\(?(?P<zone>{'|'.join(HOURS_EAST)})? ?(?:(?P<sign>[+-])(?P<east>00?)(?::?(?P<east_minute>00))?)?\)?"
_DATES = [
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<then>00?)[-/.] ?(?P<year>0000|00)",
    r"(?P<first>00)(?P<mark> )(?P<then>00) (?P<year>0000)",
    rf"(?P<day>00?)\.?[ -]?{_NAME}[ -]?(?P<year>0000|00)",
    rf"{_NAME} (?P<day>00?),? (?P<year>0000)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
]
_PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in [
        *(rf"(?:[^\W\d]{{2,10}}\.?,? )??{date}(?:(?:t|,? +|_){_CLOCK}{_ZONE})?" for date in _DATES),
        rf"{_DATES[-1]}[t /_]?(?P<hour>00)(?P<minute>00)(?P<second>00)?{_ZONE}",
        r"(?P<unix>0{9,10})(?:000|\.0+)?",
        r"(?P<serial>0{5}(?:[.,]0+)?)",
    ]
]
_FIRST_S, _LAST_S = np.array(["1800", "2200"], "datetime64[s]").astype(np.int64)
_SERIAL_OF_1970, _LAST_SERIAL = 25569, 80_000
"""A spreadsheet counts days from 1900. A larger number than the last would lie after the year 2118."""
_LARGEST_OFFSET_S = 14 * HOUR_S
_LONGEST_CELL = 70
_FIRST_SHORT_YEAR = 69
"""A year of two digits lies from 1969 to 2068, as in POSIX."""


@dataclass(frozen=True)
class Stamps:
    """These are a column's times as written.

    `wall_s` counts from 1970 on the file's own clock. `zoned` marks the cells that state their UTC offset, which is
    then in `offset_s`, and `clocked` those that have a time of day.
    """

    wall_s: Ints
    offset_s: Ints
    zoned: Bools
    clocked: Bools

    @property
    def has_clock(self) -> bool:
        return bool(self.clocked.any())


@lru_cache(maxsize=4096)
def _match(shape: str) -> re.Match[str] | None:
    if len(shape) >= _LONGEST_CELL:
        return None
    return next(filter(None, (pattern.fullmatch(shape) for pattern in _PATTERNS)), None)


def spelling(cell: str) -> re.Match[str] | None:
    """Returns the pattern by which a cell would be read as a time, or None if it cannot be one."""
    return _match(cell.translate(_ZEROS))


def shapes(cells: Sequence[str]) -> list[str]:
    return "\0".join(cells).translate(_ZEROS).split("\0") if cells else []


class _Fields:
    """Reads a named part, such as the year, from all the cells of one shape at once."""

    def __init__(self, match: re.Match[str], cells: list[str]) -> None:
        self.match, self.cells = match, cells
        self.text = {name: text for name, text in match.groupdict().items() if text}
        self._digits = np.array(cells).view(np.uint32).reshape(len(cells), -1)

    def __getitem__(self, name: str) -> Ints:
        number = np.zeros(len(self.cells), np.int64)
        for position in range(*self.match.span(name)) if name in self.text else ():
            number = 10 * number + self._digits[:, position] - ord("0")
        return number


def parse_stamps(cells: Sequence[str], place: Place, date_order: str | None) -> Stamps:
    rows_by_shape = defaultdict(list)
    for row, shape in enumerate(shapes(cells)):
        rows_by_shape[shape].append(row)
    groups = [(rows, _Fields(m, [cells[r] for r in rows])) for s, rows in rows_by_shape.items() if (m := _match(s))]
    day_first = date_order == "dmy" if date_order else _shown_order(groups, place)
    wall_s, offset_s = np.zeros((2, len(cells)), np.int64)
    zoned, clocked, valid = np.zeros((3, len(cells)), np.bool_)
    for rows, fields in groups:
        wall_s[rows], valid[rows] = _wall_s(fields, day_first)
        offset_s[rows] = _offsets_s(fields, rows, place)
        zoned[rows] = bool(fields.text.keys() & {"zone", "sign", "unix"})
        clocked[rows] = bool(fields.text.keys() & {"hour", "unix"})
    valid &= (wall_s >= _FIRST_S) & (wall_s < _LAST_S) & (np.abs(offset_s) <= _LARGEST_OFFSET_S)
    refuse(np.flatnonzero(~valid).tolist(), lambda row: f"{place(row)}: {quoted(cells[row])} is not a date or time")
    return Stamps(wall_s, offset_s, zoned, clocked | (wall_s % DAY_S > 0))


def _offsets_s(fields: _Fields, rows: list[int], place: Place) -> Ints:
    """Returns each time's offset from UTC. A time such as `10:00 CEST+0200` states it twice, and the two must agree."""
    named_s = HOUR_S * HOURS_EAST[fields.text.get("zone", "z").lower()]
    if "sign" not in fields.text:
        return np.full(len(rows), named_s)
    east_s = (fields["east"] * HOUR_S + fields["east_minute"] * 60) * (-1 if fields.text["sign"] == "-" else 1)
    differing = np.flatnonzero(east_s != named_s).tolist() if named_s else []
    cause = "names a zone and another offset from UTC; keep one of them"
    refuse(differing, lambda at: f"{place(rows[at])}: {quoted(fields.cells[at])} {cause}")
    return east_s


def parse_columns(columns: Sequence[Sequence[str]], place: Place, date_order: str | None) -> list[Stamps]:
    """Reads several columns of times together, so that any one date shows the order of day and month for all."""
    count = len(columns[0])
    stamps = parse_stamps([cell for cells in columns for cell in cells], lambda row: place(row % count), date_order)
    parts = [slice(n * count, (n + 1) * count) for n in range(len(columns))]
    return [Stamps(stamps.wall_s[p], stamps.offset_s[p], stamps.zoned[p], stamps.clocked[p]) for p in parts]


def _shown_order(groups: list[tuple[list[int], _Fields]], place: Place) -> bool:
    """Tells whether the day comes before the month. A number above 12 shows it, and so do the points in 01.02.2024."""
    unsure = [(rows, fields) for rows, fields in groups if "first" in fields.text]
    for rows, fields in unsure:
        if fields.text["mark"] == "-" and len(fields.text["year"]) == 2:
            cause = f"{quoted(fields.cells[0])} may have the year first, which needs four digits; if it is last"
            raise AmbiguousError(f"{place(rows[0])}: {cause}", "date_order", "dmy", "mdy")
    days_first, days_second = (sum(int((f[name] > 12).sum()) for _, f in unsure) for name in ("first", "then"))
    if days_first or days_second:
        return days_first >= days_second
    for rows, fields in unsure:
        if fields.text["mark"] != "." and (differing := np.flatnonzero(fields["first"] != fields["then"])).size:
            cause = f"{quoted(fields.cells[differing[0]])} may have the day or the month first"
            raise AmbiguousError(f"{place(rows[differing[0]])}: {cause}", "date_order", "dmy", "mdy")
    return True


def _wall_s(fields: _Fields, day_first: bool) -> tuple[Ints, Bools]:
    if "unix" in fields.text:
        return fields["unix"], np.ones(len(fields.cells), np.bool_)
    if "serial" in fields.text:
        serial = np.array([cell.replace(",", ".") for cell in fields.cells], np.float64)
        return np.rint((serial - _SERIAL_OF_1970) * DAY_S).astype(np.int64), serial < _LAST_SERIAL
    days, valid = _days(fields, day_first)
    hour, minute, second = fields["hour"], fields["minute"], fields["second"]
    if "half" in fields.text:
        valid &= hour <= 12
        hour = hour % 12 + (12 if fields.text["half"][0] in "pP" else 0)
    clock_s = hour * HOUR_S + minute * 60 + second
    return days * DAY_S + clock_s, valid & (minute < 60) & (second < 60) & (clock_s <= DAY_S)


def _days(fields: _Fields, day_first: bool) -> tuple[Ints, Bools]:
    year, month, day = fields["year"], fields["month"], fields["day"]
    if "first" in fields.text:
        day, month = (fields["first"], fields["then"]) if day_first else (fields["then"], fields["first"])
    if name := fields.text.get("name"):
        month += next((n for n, spellings in enumerate(_MONTHS, 1) if re.match(spellings, fold(name))), 0)
    if len(fields.text["year"]) == 2:
        year += np.where(year < _FIRST_SHORT_YEAR, 2000, 1900)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    return days.astype(np.int64), (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)


def spelled(unix_s: Ints) -> list[str]:
    """Spells times as all of Forebay's files do, such as `2024-06-01T10:00:00Z`."""
    return [f"{text}Z" for text in np.datetime_as_string(unix_s.astype("datetime64[s]")).tolist()]


def moment(unix_s: int | np.integer) -> str:
    return f"{np.datetime64(int(unix_s), 's')}Z"
