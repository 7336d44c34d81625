"""The table in a grid: its header and its rows, without titles, notes and totals."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

from forebay.errors import InputError
from forebay.formats.cells.content import fold
from forebay.formats.cells.grids import Grid, Row
from forebay.formats.cells.numbers import is_number
from forebay.formats.cells.stamps import shapes, spelling
from forebay.formats.errors import NoDataError, refuse

RANGE_MARK = " - "
_HEAD_ROWS = 300
_TIME_WORD = re.compile(
    r"\b(?:time|date|dat[aou]\b|datum|dato|zeit|tid|day\b(?! ahead)|jour|tag\b|fecha|doba|mtu|isp|utc|period|interval"
    r"|start|begin|from\b|end\b|unix|epoch|ts\b|horodat|issued|aika|czas|dtime)"
)
_TOTAL = re.compile(
    r"(?:grand |sub)?(?:total|sum|summ[ae]|somme|gesamt|razem|mean|average|mittel|moyenne|min|max)\w*\b"
)


@dataclass(frozen=True)
class Table:
    """Every row is at least as wide as `names`. `above` holds the rows before the header."""

    names: list[str]
    rows: list[Row]
    numbers: list[int]
    noun: str = "line"
    separator: str = ""
    above: list[Row] = field(default_factory=list)

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows]

    def place(self, row: int) -> str:
        return f"{self.noun} {self.numbers[row]}"

    def find(self, pattern: str) -> list[int]:
        """The columns whose names, as plain words, have this pattern."""
        return [index for index, name in enumerate(self.names) if re.search(pattern, words(name))]

    def only(self, rows: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[row] for row in rows], numbers=[self.numbers[row] for row in rows])

    def with_columns(self, columns: dict[str, list[str]], keep: Iterable[int]) -> "Table":
        columns = columns | {self.names[index]: self.column(index) for index in keep}
        return replace(self, names=list(columns), rows=list(zip(*columns.values(), strict=True)))


def words(name: str) -> str:
    """`deliveryStart`, `Delivery start` and `DELIVERY_START` are the same words."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|UTC)|[_-]", " ", name))


def names_time(name: str) -> bool:
    return bool(_TIME_WORD.search(words(name))) and not name.startswith("#")


def is_stamp(cell: str, *, named: bool) -> bool:
    """A bare number counts as a time only in a column that is named as one."""
    match = spelling(cell.partition(RANGE_MARK)[0])
    return match is not None and (named or not re.fullmatch(r"0+(?:[.,]0+)?", match.string))


def dated_table(grid: Grid) -> Table:
    """The rows that have a date, under their header."""
    grid = _with_dates_joined(grid)
    column, dated = _date_column(grid.rows[:_HEAD_ROWS])
    header, first = _header(grid.rows, column, dated)
    table = _under_header(grid, header, first)
    cell_shapes = shapes(table.column(column))
    undated = {shape for shape in set(cell_shapes) if not is_stamp(shape, named=True)}
    titles = [words(name) for name in grid.rows[header]] if header is not None else []
    notes = {
        row for row, shape in enumerate(cell_shapes) if shape in undated and _is_note(table.rows[row], column, titles)
    }
    return table.only([row for row in range(len(table.rows)) if row not in notes]) if notes else table


def find_columns(grid: Grid, required: Sequence[str], optional: Sequence[str] = ()) -> tuple[Table, dict[str, int]]:
    """A table with these columns, in any order and letter case, and where they are. `start|from` has two names."""
    spellings = {column.partition("|")[0]: column.split("|") for column in (*required, *optional)}

    def found_in(row: Row) -> dict[str, list[int]]:
        """Under the first of each column's names that the row has."""
        cells = [_bare_name(cell) for cell in row]
        present = {key: [name for name in map(_bare_name, names) if name in cells] for key, names in spellings.items()}
        return {key: [i for i, cell in enumerate(cells) if cell == names[0]] for key, names in present.items() if names}

    head = [found_in(row) for row in grid.rows[:_HEAD_ROWS]]
    header = max(range(len(head)), key=lambda row: len(head[row]), default=0)
    found, needed = head[header] if head else {}, list(spellings)[: len(required)]
    if odd := [key for key in spellings if len(found.get(key, ())) != 1 and (key in needed or key in found)]:
        place = f"{grid.noun} {grid.numbers[header] if head else 1}"
        raise InputError(f"{place}: the header needs one column {', '.join(odd)}; expected {','.join(needed)}")
    first = header + 1
    if grid.rows[first:] and _is_units(grid.rows[first]) and not any(map(is_number, grid.rows[first])):
        first += 1
    table = _under_header(grid, header, first)
    titles = grid.rows[header]
    kept = [
        row
        for row, cells in enumerate(table.rows)
        if not (_is_comment(cells) or _is_total(cells) or cells[: len(titles)] == titles)
    ]
    return table.only(kept), {key: indexes[0] for key, indexes in found.items()}


def named_table(grid: Grid, required: Sequence[str]) -> tuple[Table, list[int]]:
    table, columns = find_columns(grid, required)
    return table, [columns[name] for name in required]


def _bare_name(name: str) -> str:
    return re.sub(r" ?[(\[].*| (?:utc|ces?t)$| ", "", words(name))


def _with_dates_joined(grid: Grid) -> Grid:
    """Make a date column of columns for year, month and day."""
    for header, row in enumerate(grid.rows[:20]):
        names = [words(cell) for cell in row]
        for parts in (("year", "month", "day"), ("jahr", "monat", "tag"), ("annee", "mois", "jour")):
            if set(parts) <= set(names) and not {"date", "datum", "time", "datetime", "timestamp"} & set(names):
                at = [names.index(part) for part in parts]
                rest = [index for index in range(len(row)) if index not in at]
                padded = [cells + ("",) * len(row) for cells in grid.rows[header + 1 :]]
                rows = [("-".join(cells[i] for i in at), *(cells[i] for i in rest)) for cells in padded]
                return replace(grid, rows=[("date", *(row[i] for i in rest)), *rows], numbers=grid.numbers[header:])
    return grid


def _date_column(head: list[Row]) -> tuple[int, list[int]]:
    """The first column with the most dates, and the rows that have them."""
    best: tuple[int, list[int]] = (0, [])
    for column, cells in enumerate(zip_longest(*head, fillvalue="")):
        named = any(names_time(cell) for cell in cells[:40] if not cell[:1].isdigit())
        dated = [row for row, cell in enumerate(cells) if is_stamp(cell, named=named)]
        if len(dated) > 1.5 * len(best[1]):
            best = (column, dated)
    if best[1]:
        return best
    if head and not any(map(is_number, head[-1])) and len(head[-1]) > 1 and any(map(names_time, head[-1])):
        raise NoDataError("the table has no data rows")
    raise InputError("no column of dates or times found; expected a table such as time,value")


def _header(rows: list[Row], column: int, dated: list[int]) -> tuple[int | None, int]:
    """Where the header is, if anywhere, and where the data begins."""

    def is_title(row: int) -> bool:
        return len(rows[row]) > column and names_time(rows[row][column]) and sum(map(bool, rows[row])) > 1

    # A few dated rows above the header are export details. A header that repeats is that of joined files.
    titles = [row for row in range(dated[min(3, len(dated) - 1)]) if is_title(row) and row not in dated]
    if titles:
        last = [words(cell) for cell in rows[titles[-1]]]
        header = next(row for row in titles if [words(cell) for cell in rows[row]] == last)
        if header - 1 in titles and re.fullmatch(r"\W*(?:utc|date|time)\W*", last[column]) and last[column] != "time":
            header -= 1
    else:
        wide = [row for row in range(dated[0]) if len(rows[row]) > 1 and not _is_data(rows[row], column)]
        if not wide:
            return None, next(row for row in range(dated[0] + 1) if row == dated[0] or _is_data(rows[row], column))
        header = wide[-2] if wide[-2:-1] == [wide[-1] - 1] and _is_units(rows[wide[-1]]) else wide[-1]
    below = range(header + 1, len(rows))
    return header, next((row for row in below if row in dated or any(map(is_number, rows[row]))), len(rows))


def _is_data(row: Row, column: int) -> bool:
    return len(row) > column and row[column][:1].isdigit() and any(map(is_number, row))


def _is_units(row: Row) -> bool:
    return all(re.fullmatch(r"|-|[(\[].*|\D+3?/\D+|[kMG]Wh?|Hz|UTC|%", cell) for cell in row)


def _under_header(grid: Grid, header: int | None, first: int) -> Table:
    """Rows between the header and the data, such as units, become part of the names."""
    rows, numbers = grid.rows[first:], grid.numbers[first:]
    width = max(map(len, grid.rows[first if header is None else header :]), default=0)
    levels = [] if header is None else [row for row in grid.rows[header:first] if not row[0].startswith("#")]
    if header and len(set(filter(None, grid.rows[header]))) < sum(map(bool, grid.rows[header])):
        levels.insert(0, _spread(grid.rows[header - 1], width))
    names = [_name(parts) for parts in zip_longest(*levels, [""] * width, fillvalue="")][:width]
    if any(len(row) < width for row in rows):
        rows = [row + ("",) * (width - len(row)) for row in rows]
    above = grid.rows[: header or 0]
    table = Table([n or f"column {i}" for i, n in enumerate(names, 1)], rows, numbers, grid.noun, grid.separator, above)
    named = max((index for index, name in enumerate(names, 1) if name), default=width)
    if named < width and grid.separator == ",":
        split = [row for row, cells in enumerate(rows) if is_number(cells[named])]
        refuse(split, lambda row: f"{table.place(row)}: more values than columns; a decimal comma needs quotes")
    return table


def _spread(groups: Row, width: int) -> Row:
    """A merged cell names each column under it."""
    names = [*groups, *[""] * width][:width]
    for index in range(1, width):
        names[index] = names[index] or names[index - 1]
    return tuple(names)


def _name(parts: Iterable[str]) -> str:
    first, *more = [part for part in parts if part.strip("-")] or [""]
    return " ".join([first, *(part if part[0] in "([" else f"({part})" for part in more)])


def _is_comment(row: Row) -> bool:
    """A spreadsheet's error, such as #DIV/0!, is none."""
    return row[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?|##+", row[0])


def _is_total(row: Row) -> bool:
    labels = [cell for cell in row if cell and not is_number(cell)]
    return len(labels) == 1 and bool(_TOTAL.match(fold(labels[0])))


def _is_note(row: Row, column: int, titles: list[str]) -> bool:
    """A row with a number and no readable date is kept, to be refused by its line."""
    if _is_comment(row) or [words(cell) for cell in row[: len(titles)]] == (titles or None) or _is_total(row):
        return True
    return not row[column][:1].isdigit() and not any(map(is_number, row))
