"""Turns grids of other shapes into the ordinary one, which has a row for each time and its date in a column.

Each shape is a function. It gives a grid back as it is, unless it recognises the grid from its first rows.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from forebay.formats.cells.content import check_table_size
from forebay.formats.cells.grids import CellGrid, Row
from forebay.formats.cells.numbers import is_blank, is_number
from forebay.formats.cells.stamps import spelling
from forebay.formats.cells.units import is_unit
from forebay.formats.errors import AmbiguousError
from forebay.formats.tables.finding import head_of, is_total
from forebay.formats.tables.labels import names_label
from forebay.formats.tables.periods import DAY_LENGTHS, is_clock, period_of
from forebay.formats.tables.table import is_stamp, names_time, words
from forebay.portfolio.file_options import FileOptions

_DATE_PARTS = [
    ("year", "month", "day"), ("yyyy", "mm", "dd"), ("jahr", "monat", "tag"), ("annee", "mois", "jour"),
    ("ano", "mes", "dia"), ("anno", "mese", "giorno"), ("ar", "maned", "dag"), ("ar", "manad", "dag"),
]  # fmt: skip
_DATE_IN_TEXT = re.compile(
    r"(?<![\d./-])(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)"
    r"|\d\d?\.?[ -][^\W\d]{3,9}\.?[ -]\d{4}|[^\W\d]{3,9} \d\d?,? \d{4})(?!\d)(?P<clock>(?:T| - |,? )\d\d?:\d\d)?"
)
_NOT_THE_DAY = re.compile(
    r"emis|creat|export|print|updat|publi|generated|retriev|issued|download|erstellt|stand\b|auction da"
)
_FEWEST_CLOCKS = 6
"""A day has at least this many columns of times, as when it is cut into four-hour blocks."""


def ordinary(grid: CellGrid, options: FileOptions) -> CellGrid:
    for shape in _SHAPES:
        grid = shape(grid, options)
    return grid


def _date_in_parts(grid: CellGrid, options: FileOptions) -> CellGrid:
    """Joins columns of year, month and day, and perhaps hour and minute. Their names or their numbers show them."""
    head = head_of(grid)
    for header, row in enumerate(head):
        names = [words(cell) for cell in row] if len(row) > 3 and not row[1][:1].isdigit() else []
        for parts in _DATE_PARTS:
            if set(parts) <= set(names) and not {"date", "datum", "datetime", "timestamp"} & set(names):
                minute = [names.index(name) for name in ("hour", "minute") if {"hour", "minute"} <= set(names)]
                if "time" not in names or not any(is_stamp(cell, named=False) for cell in head[-1]):
                    return _joined(grid, header, [names.index(part) for part in parts] + minute, "{}-{}-{}")
    return _date_in_unnamed_parts(grid, head)


def _date_in_unnamed_parts(grid: CellGrid, head: list[Row]) -> CellGrid:
    """Joins three leading columns of whole numbers, if the first or the third holds years and the others fit."""
    numeric = [index for index, row in enumerate(head) if len(row) > 3 and all(map(str.isdecimal, row[:3]))]
    if not numeric or any(is_stamp(cell, named=False) and not is_number(cell) for cell in head[numeric[0]]):
        return grid
    rows = [head[index] for index in numeric]
    tops = [max(int(row[column][:9]) for row in rows) for column in range(3)]
    timed = all(len(row) > 5 and re.fullmatch(r"[012]?\d [0-5]?[05]", f"{row[3]} {row[4]}") for row in rows)
    at = list(range(5 if timed and any(int(row[4]) == 0 for row in rows) else 3))
    header = numeric[0] - 1 if numeric[0] and len(head[numeric[0] - 1]) >= len(rows[0]) else numeric[0]
    if all(re.fullmatch(r"(?:1[89]|2[01])\d\d", row[0]) for row in rows) and tops[1] <= 12 and tops[2] <= 31:
        return _joined(grid, header, at, "{}-{}-{}")
    if all(re.fullmatch(r"(?:1[89]|2[01])\d\d", row[2]) for row in rows) and max(tops[:2]) <= 31:
        return _joined(grid, header, at, "{}/{}/{}")
    return grid


def _joined(grid: CellGrid, header: int, at: list[int], spelled: str) -> CellGrid:
    """Joins the columns `at` into one of dates, from the header on, or else from the first row of numbers."""
    spelled += " {}:{:0>2}" if len(at) > 3 else ""

    def joined(row: Row) -> Row:
        if len(row) <= max(at) or not any(row[index] for index in at[1:]):
            return row
        date = spelled.format(*(row[index] for index in at)) if row[at[0]][:1].isdigit() else "date"
        return (date, *(cell for index, cell in enumerate(row) if index not in at))

    return replace(grid, rows=grid.rows[:header] + [joined(row) for row in grid.rows[header:]])


def _times_across(grid: CellGrid, options: FileOptions) -> CellGrid:
    """Turns a column for each hour, period or day into a row for each.

    The cells before those columns give the rest of the time, or name the series.
    """
    narrow = _without_empty_columns(grid)
    head = head_of(narrow)
    header, span = next(((at, span) for at in range(len(head)) if (span := _time_headings(head, at))), (0, None))
    if span is None:
        return grid
    grid = narrow
    titles = grid.rows[header]
    body = [row for row in head[header + 1 :] if _has_values(row, span)]
    headings, dated = _ending_at_24(list(titles[span.start : span.stop])), _is_date(titles[span.start])
    beside = [at for at in range(len(titles)) if at not in span]
    lead = [at for at in beside if (dated and at == 0) or _tells_rows_apart(titles[at], body, at)]
    names = [titles[at] or _lead_name(_cell(body[0], at)) for at in lead]
    across = "date" if dated else "period" if period_of(headings[0]) else _clock_name(headings)
    check_table_size(len(grid.rows) * len(span), 0)
    rows, numbers = grid.rows[:header], grid.numbers[:header]
    for row, number in zip(grid.rows[header:], grid.numbers[header:], strict=True):
        if row[: span.start] == titles[: span.start] and (again := _time_headings([row, *body], 0)):
            span, made = again, [(*names, across, "value")]
            headings = _ending_at_24(list(row[span.start : span.stop]))
        elif is_total(row) and (dated or any(map(_is_date, body[0]))):
            continue
        elif _has_values(row, span) or (lead and _is_date(row[0]) and len(row) > span.start):
            cells = [_cell(row, at) for at in lead]
            made = [(*cells, *pair) for pair in zip(headings, row[span.start :], strict=False)]
        elif len(units := set(row[span.start : span.stop])) == 1 and is_unit(unit := units.pop()):
            made = [(*[""] * len(lead), "", unit)]
        else:
            made = [(" ".join(filter(None, row)),)]
        rows += made
        numbers += [number] * len(made)
    return replace(grid, rows=rows, numbers=numbers)


def _without_empty_columns(grid: CellGrid) -> CellGrid:
    """Drops a wide table's empty columns, as one may stand among the hours."""
    head = head_of(grid)
    width = max(map(len, head), default=0)
    empty = [at for at in range(width) if not any(_cell(row, at) for row in head)] if width > _FEWEST_CLOCKS else []
    empty = [at for at in empty if 0 < at < width - 1 and not any(_cell(row, at) for row in grid.rows)]
    if not empty:
        return grid
    return replace(grid, rows=[tuple(cell for at, cell in enumerate(row) if at not in empty) for row in grid.rows])


def _time_headings(head: list[Row], header: int) -> range | None:
    """Returns the columns that this row heads with a day's periods, with times of day, or with dates."""
    row, below = head[header], head[header + 1 :]
    if len(row) < 3 or not below:
        return None
    if not any(map(is_number, row)) and (dates := _longest_run(row, _is_date, 2)):
        has_own_dates = any(any(map(_is_date, other)) and _has_values(other, dates) for other in below)
        if not has_own_dates and any(_has_values(r, dates) for r in below[:2]):
            return dates
    if any(map(_is_date, row)):
        return None
    span = _longest_run(row, is_clock, _FEWEST_CLOCKS)
    if span is None and (span := _longest_run(row, lambda cell: period_of(cell) is not None, min(DAY_LENGTHS))):
        numbers = [period[0] for period in map(period_of, row[span.start : span.stop]) if period]
        in_order = sorted(numbers) in (numbers, numbers[::-1])
        if min(numbers) > 1 or not in_order or len(set(numbers)) not in DAY_LENGTHS:
            return None
    if span and any(is_clock(cell) or period_of(cell) for cell in row[span.stop :]):
        return None  # something else stands among them, and those after it would be lost
    return span if span and any(_has_values(other, span) for other in below) else None


def _longest_run(row: Row, fits: Callable[[str], bool], fewest: int) -> range | None:
    marks = "".join("x" if fits(cell) else " " for cell in row) if len(row) >= fewest else ""
    return max((range(*run.span()) for run in re.finditer("x" * fewest + "+", marks)), key=len, default=None)


def _is_date(cell: str) -> bool:
    return is_stamp(cell, named=False)


def _has_values(row: Row, span: range) -> bool:
    return any(map(is_number, row[span.start : span.stop]))


def _cell(row: Row, column: int) -> str:
    return row[column] if column < len(row) else ""


def _tells_rows_apart(title: str, body: list[Row], column: int) -> bool:
    """Tells whether a column names or describes the rows, as a plant or a unit does. A day's sum or mean does not."""
    cells = {_cell(row, column) for row in body}
    return names_time(title) or names_label(title) or not all(is_number(cell) or is_blank(cell) for cell in cells)


def _lead_name(cell: str) -> str:
    return "date" if _is_date(cell) else "time" if is_clock(cell) else "period" if period_of(cell) else "series"


def _ending_at_24(clocks: list[str]) -> list[str]:
    """Spells a last heading of 00:00 as 24:00, since times that run up to midnight are the ends of their intervals."""
    if len(clocks) > 2 and re.fullmatch(r"0?0:00(?::00)?", clocks[-1]) and is_clock(clocks[0]):
        return [*clocks[:-1], "24:00"]
    return clocks


def _clock_name(clocks: list[str]) -> str:
    return "time (end)" if clocks[-1].startswith("24:") and not re.match(r"0?0:00", clocks[0]) else "time"


def _date_once_a_day(grid: CellGrid, options: FileOptions) -> CellGrid:
    """Fills in a date that stands only in each day's first row, as merged cells leave it."""
    timed = [row for row in head_of(grid) if _is_timed(row)]
    if not timed or not _is_date(timed[0][0]) or 2 * sum(not row[0] for row in timed) < len(timed):
        return grid
    rows, day = [], ""
    for row in grid.rows:
        day = row[0] or day
        rows.append((day, *row[1:]) if len(row) > 1 and (is_clock(row[1]) or period_of(row[1])) else row)
    return replace(grid, rows=rows)


def _date_in_title(grid: CellGrid, options: FileOptions) -> CellGrid:
    """Adds the date to rows that have only an hour or a period. Each title with a date opens that day."""
    head = head_of(grid)
    timed = [row for row in head if _is_timed(row)]
    if len(timed) < 2 or 2 * sum(any(map(_could_be_date, row)) for row in timed) >= len(timed):
        return grid
    first = head.index(timed[0])
    if any(_is_counted_date(*pair) for row in head[:first] for pair in zip(row, timed[0], strict=False)):
        return grid
    column = next(at for at, cell in enumerate(timed[0]) if is_clock(cell) or period_of(cell))
    header = next((at for at in range(first)[::-1] if _is_header(head[at], timed[0], column)), None)
    if not options.day and not any(_days_in(row) for row in head[:first]):
        if not any(len(row) > column and names_time(row[column]) for row in head[:first]):
            return grid
        raise AmbiguousError("the table has times of day, but names no day", "day", "YYYY-MM-DD")
    rows = _dated_by_titles(grid, header, first, column, options)
    return replace(grid, rows=_with_midnight_last(rows, column + 1))


def _dated_by_titles(grid: CellGrid, header: int | None, first: int, column: int, options: FileOptions) -> list[Row]:
    """Puts the latest title's date before each row of data. Those begin at `first`, with their time in `column`."""
    rows: list[Row] = []
    titles = grid.rows[header] if header is not None else None
    days: list[str] = []
    for index, row in enumerate(grid.rows):
        if _is_timed(row) or (len(row) > column and (is_clock(row[column]) or period_of(row[column]))):
            if len(days) > 1 and not options.day:
                raise AmbiguousError(f"the titles name several days: {', '.join(days)}", "day", "YYYY-MM-DD")
            rows.append((options.day or days[0], *row))
            continue
        if found := _days_in(row):
            days = list(dict.fromkeys(found if index > first else days + found))
        if titles and row[1:] == titles[1:]:
            rows.append(("date", "" if _is_date(row[0]) else row[0], *row[1:]))
        elif header is not None and header < index < first:
            rows.append(("", *row))
        else:
            rows.append((" ".join(filter(None, row)) + " :" * _is_date(row[0]),))
    return rows


def _is_timed(row: Row) -> bool:
    at = next((at for at, cell in enumerate(row[:3]) if is_clock(cell) or period_of(cell)), None)
    return at is not None and any(map(is_number, row[at + 1 :]))


def _could_be_date(cell: str) -> bool:
    """Tells whether a cell may be a date. A number of five digits is more likely a value than a spreadsheet's date."""
    return _is_date(cell) or (len(cell) >= 8 and cell.isdecimal() and is_stamp(cell, named=True))


def _is_counted_date(title: str, cell: str) -> bool:
    return names_time(title) and is_stamp(cell, named=True)


def _is_header(row: Row, data: Row, column: int) -> bool:
    names = [name for name, cell in zip(row, data, strict=False) if name and cell]
    is_wide = len(names) >= sum(map(bool, data)) - (len(row) > column and not row[column])
    return is_wide and not _days_in(row[1:]) and (len(names) > 2 or _is_date(row[0]) or not _days_in(row[:1]))


def _days_in(row: Row) -> list[str]:
    """Returns the dates in a row's text, without those that say when the file was made."""
    return list(_days(" ".join(row)))


def _days(text: str) -> Iterator[str]:
    after = 0
    for match in _DATE_IN_TEXT.finditer(text):
        day = match[0].removesuffix(match["clock"] or "")
        timed = match["clock"] and not match["clock"].endswith("0:00")
        if spelling(day) and not timed and not _NOT_THE_DAY.search(words(text[after : match.start()])[-30:]):
            yield day
        after = match.end()


def _with_midnight_last(rows: list[Row], column: int) -> list[Row]:
    """Spells a day's closing 00:00 as 24:00, which shows that its times mark the ends of intervals."""
    for index in range(1, len(rows)):
        before, row = rows[index - 1 : index + 1]
        if min(len(before), len(row)) > column and before[0] == row[0] and before[column].startswith("23:"):
            rows[index] = (*row[:column], re.sub(r"^0?0:00(?::00)?$", "24:00", row[column]), *row[column + 1 :])
    return rows


_SHAPES: list[Callable[[CellGrid, FileOptions], CellGrid]] = [
    _date_in_parts,
    _times_across,
    _date_once_a_day,
    _date_in_title,
]
