"""Finds the tables in a grid, and tells their headers and rows from titles, notes and totals."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, zip_longest

from forebay.errors import InputError
from forebay.formats.cells.content import fold
from forebay.formats.cells.grids import CellGrid, Row
from forebay.formats.cells.numbers import is_number
from forebay.formats.cells.stamps import shapes
from forebay.formats.cells.units import is_unit
from forebay.formats.errors import NoDataError, refuse
from forebay.formats.tables.table import UNIT_KEY, ZONE_KEY, TextTable, is_stamp, names_time, words
from forebay.time_zones import zone_called

_HEAD_ROWS = 300
_MOST_COMMENTS = 3_000
_WINCC_MARKER = "$RT_"
"""WinCC writes this in place of a tag, in a row that says that logging stopped or began."""
_MAX_BLOCKS = 2_000
_MOST_HEADER_ROWS = 8
_TOTAL = re.compile(
    r"(?:grand |sub)?(?:total|sum|summ[ae]|somme|gesamt|razem|mean|average|mittel|moyenne|min|max)\w*\b"
)


def head_of(grid: CellGrid) -> list[Row]:
    """Returns the rows in which to look for a header: the comments that open the file, and some hundreds more."""
    comments = next((index for index, row in enumerate(grid.rows) if not row[0].startswith("#")), 0)
    return grid.rows[: min(comments, _MOST_COMMENTS) + _HEAD_ROWS]


def dated_tables(grid: CellGrid) -> list[TextTable]:
    """Returns the rows that have a date, under their header.

    Another header, or another title over the same one, opens a new table.
    """
    tables: list[TextTable] = []
    while grid.rows:
        if len(tables) == _MAX_BLOCKS:
            raise InputError(f"too many tables in one file: the limit is {_MAX_BLOCKS:,}")
        table, grid = _first_table(grid)
        tables.append(table)
    if not tables:
        raise InputError("no column of dates or times found; expected a table such as time,value")
    return [replace(table, around=tables[0].above * (table is not tables[0]) + tables[-1].around) for table in tables]


def _first_table(grid: CellGrid) -> tuple[TextTable, CellGrid]:
    """Returns the grid's first table, and the rows that follow it."""
    head = head_of(grid)
    column, dated = _date_column(head)
    header, first = _header(grid.rows, column, _without_header_block(head, column, dated))
    titles = grid.rows[header] if header is not None else ()
    plain = [words(name) for name in titles]
    notes: list[int] = []
    opening, stop = 0, len(grid.rows)
    for row in _undated(grid.rows, first, column):
        cells = grid.rows[row] + ("",) * column
        if not _is_note(cells, column, plain):
            continue
        opening = opening if notes[-1:] == [row - 1] else len(notes)  # where the notes that run up to here begin
        notes.append(row)
        is_last_title = _is_title(grid.rows[row], column) and grid.rows[row + 1 : row + 2] != [grid.rows[row]]
        if is_last_title and _has_data_below(grid.rows, row):
            own = [grid.rows[at] for at in notes[opening:-1] if not is_total(grid.rows[at]) and grid.rows[at] != titles]
            if [words(name) for name in grid.rows[row]] != plain or any(r not in grid.rows[:first] for r in own):
                stop, notes = notes[opening], notes[:opening]
                break
    table = _under_header(replace(grid, rows=grid.rows[:stop], numbers=grid.numbers[:stop]), header, first)
    markers = [row for row in range(first, stop) if grid.rows[row][0].startswith(_WINCC_MARKER)] if column else []
    if left_out := {*notes, *markers}:
        table = table.only([row - first for row in range(first, stop) if row not in left_out])
        said = (grid.rows[row] for row in notes if not _is_title(grid.rows[row], column))
        table = replace(table, around=[row for row in dict.fromkeys(said) if not is_total(row)][-_HEAD_ROWS:])
    return table, replace(grid, rows=grid.rows[stop:], numbers=grid.numbers[stop:])


def _undated(rows: list[Row], first: int, column: int) -> Iterator[int]:
    """Yields the rows that have no date. It looks in growing pieces, as the table may end long before the file does."""
    size = _HEAD_ROWS
    while piece := rows[first : first + size]:
        cell_shapes = shapes([row[column] if len(row) > column else "" for row in piece])
        if undated := {shape for shape in set(cell_shapes) if not is_stamp(shape, named=True)}:
            yield from (first + row for row, shape in enumerate(cell_shapes) if shape in undated)
        first, size = first + size, 4 * size


def _has_data_below(rows: list[Row], header: int) -> bool:
    below = rows[header + 1 : header + 30]
    return any(any(is_stamp(cell, named=True) for cell in row) and any(map(is_number, row)) for row in below)


def _without_header_block(rows: list[Row], column: int, dated: list[int]) -> list[int]:
    """Drops the dated rows that belong to a header block, such as a gauge's zero since 1976 or the time of export."""
    runs = [[row for _, row in run] for _, run in groupby(enumerate(dated), lambda pair: pair[1] - pair[0])]

    def title(run: list[int]) -> list[str]:
        near = [row for row in rows[max(run[0] - 2, 0) : run[0]] if _is_title(row, column)]
        return [words(cell) for cell in near[-1]] if near else []

    def spelled(run: list[int]) -> str:
        return re.sub(r"\d+", "0", rows[run[0]][column])

    while len(runs) > 1:
        run, main = runs[0], max(reversed(runs[1:]), key=len)
        before = rows[run[0] - 1] if run[0] else ("",)
        under_keys = sum(cell.endswith(":") for cell in before) > 1
        details = len(run) <= min(3, len(main)) and title(run)[:2] != title(main)[:2]
        other_table = bool(title(main)) and (details or not title(run))
        unlike = not title(run) and spelled(run) != spelled(main) and len(run) < len(main)
        wordy = not title(run) and not any(is_number(cell) for row in run for cell in rows[row][column + 1 :])
        if not (under_keys or other_table or unlike or (wordy and not any(map(is_number, rows[run[0]])))):
            break
        runs.pop(0)
    return [row for run in runs for row in run]


def find_columns(
    grid: CellGrid, required: Sequence[str], optional: Sequence[str] = ()
) -> tuple[TextTable, dict[str, int]]:
    """Returns the table that has these columns, in any order and letter case, and each column's position.

    A column given as `start|from` may have either name.
    """
    spellings = {column.partition("|")[0]: column.split("|") for column in (*required, *optional)}

    def found_in(row: Row) -> dict[str, list[int]]:
        """Returns each column's positions in the row, under the first of its names that the row has."""
        cells = [_bare_name(cell) for cell in row]
        present = {key: [name for name in map(_bare_name, names) if name in cells] for key, names in spellings.items()}
        return {key: [i for i, cell in enumerate(cells) if cell == names[0]] for key, names in present.items() if names}

    head = [found_in(row) for row in grid.rows[:_HEAD_ROWS]]
    header = max(range(len(head)), key=lambda row: len(head[row]), default=0)
    found, needed = head[header] if head else {}, list(spellings)[: len(required)]
    if odd := [key for key in spellings if len(found.get(key, ())) != 1 and (key in needed or key in found)]:
        place = f"{grid.noun} {grid.numbers[header] if head else 1}"
        raise InputError(f"{place}: the header needs one column {', '.join(odd)}; expected {','.join(needed)}")
    return table_under(grid, header, len(needed)), {key: indexes[0] for key, indexes in found.items()}


def table_under(grid: CellGrid, header: int, needed: int = 2, *, any_units: bool = False) -> TextTable:
    """Returns the table under this row, without comments, totals and footnotes. Its rows have `needed` cells or more.

    With `any_units`, a row of words right under the header is one of units, however they are spelled.
    """
    first = header + 1
    if grid.rows[first:] and (any_units or _is_units(grid.rows[first])) and not any(map(is_number, grid.rows[first])):
        first += 1
    table = _under_header(grid, header, first)
    titles = grid.rows[header]
    notes = {
        row: cells
        for row, cells in enumerate(table.rows)
        if (_is_comment(cells) and not re.match(r"#\d", cells[0])) or is_total(cells) or _is_remark(cells, needed)
    }
    kept = [row for row, cells in enumerate(table.rows) if row not in notes and cells[: len(titles)] != titles]
    around = [cells for cells in notes.values() if not is_total(cells)][-_HEAD_ROWS:]
    return replace(table.only(kept), around=around)


def _is_remark(row: Row, needed: int) -> bool:
    """Tells whether a row is a footnote: several words in the first cell, no number, and nothing beside them."""
    return not any(row[1:]) and " " in row[0] and not re.search(r"\d[:,;.]\d|^\d", row[0]) and len(row) >= needed


def _bare_name(name: str) -> str:
    return re.sub(r" ?[(\[].*| (?:utc|ces?t)$| ", "", words(name))


def _date_column(head: list[Row]) -> tuple[int, list[int]]:
    """Returns the first column that has the most dates, and the rows that have them."""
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


def _is_title(row: Row, column: int) -> bool:
    return len(row) > column and names_time(row[column]) and sum(map(bool, row)) > 1 and not _is_statement(row)


def _is_statement(row: Row) -> bool:
    """Tells whether a row is a key with its value, as header blocks have them."""
    cells = [cell for cell in row if cell] or [""]
    keyed = len(cells) > 1 and re.fullmatch(f"{ZONE_KEY}|{UNIT_KEY}", words(cells[-2]).strip("#: ")) is not None
    keyed = keyed and (len(cells) == 2 or is_unit(cells[-1]) or zone_called(cells[-1]) is not None)
    dated = any(is_stamp(cell, named=False) for cell in cells)
    return keyed or dated or (cells[0].endswith(":") and not cells[-1].endswith(":"))


def _header(rows: list[Row], column: int, dated: list[int]) -> tuple[int | None, int]:
    """Returns the header's row, or None if there is no header, and the first row of data."""
    titles = [row for row in range(dated[0]) if _is_title(rows[row], column)]
    after = [row for row in rows[titles[-1] + 1 : dated[0]] if not row[0].startswith("#")] if titles else []
    if any(row[0].endswith(":") or any(is_stamp(cell, named=False) for cell in row) for row in after[1:]):
        titles = []  # that was a row of the header block
    if titles:
        header = titles[-1]
        under_time, others = words(rows[header][column]), rows[header][:column] + rows[header][column + 1 :]
        if header - 1 in titles and (under_time.strip("([])") == "utc" or ("date" in under_time and _is_units(others))):
            header -= 1
    else:
        wide = [row for row in range(dated[0]) if any(rows[row][1:]) and not _is_data(rows[row], column)]
        if not wide or _is_statement(rows[wide[-1]]) or rows[wide[-1]][-1].endswith(":"):
            start = wide[-1] + 1 if wide else 0
            return None, next((row for row in range(start, dated[0]) if _is_data(rows[row], column)), dated[0])
        header = wide[-2] if wide[-2:-1] == [wide[-1] - 1] and _is_units(rows[wide[-1]]) else wide[-1]
    below = range(header + 1, len(rows))
    return header, next((row for row in below if row in dated or any(map(is_number, rows[row]))), len(rows))


def _is_data(row: Row, column: int) -> bool:
    return len(row) > column and row[column][:1].isdigit() and any(map(is_number, row))


def _is_units(row: Row) -> bool:
    return all(re.fullmatch(r"|-|[(\[].*|\D+3?/\D+|[kMG]Wh?|Hz|UTC|%", cell) for cell in row)


def _under_header(grid: CellGrid, header: int | None, first: int) -> TextTable:
    """Builds the table. Rows between the header and the data, such as units, become part of the columns' names."""
    rows, numbers = grid.rows[first:], grid.numbers[first:]
    width = max(map(len, grid.rows[first if header is None else header :]), default=0)
    between = [] if header is None else grid.rows[header + 1 : first]
    remarks = [row for row in between if row[0].startswith("#") or (_is_statement(row) and not _is_units(row))]
    levels = [row for row in between if row not in remarks and not _is_rdb_widths(row)]
    if header is not None and _is_commented_header(grid.rows[header], width):
        levels.insert(0, (grid.rows[header][0].lstrip("# "), *grid.rows[header][1:]))
    elif header is not None and not grid.rows[header][0].startswith("#"):
        levels.insert(0, grid.rows[header])
    elif header is not None:
        remarks.append(grid.rows[header])
    if header and len(set(filter(None, grid.rows[header]))) < sum(map(bool, grid.rows[header])):
        levels = _with_rows_above(levels, grid.rows[:header], width)
    names = _names(levels, width)
    if any(len(row) < width for row in rows):
        rows = [row + ("",) * (width - len(row)) for row in rows]
    above = grid.rows[: first if header is None else header] + remarks
    table = TextTable(
        [n or f"column {i}" for i, n in enumerate(names, 1)], rows, numbers, grid.noun, grid.separator, above
    )
    named = max((index for index, name in enumerate(names, 1) if name), default=width)
    if named < width and grid.separator == ",":
        split = [row for row, cells in enumerate(rows) if is_number(cells[named])]
        refuse(split, lambda row: f"{table.place(row)}: more values than columns; a decimal comma needs quotes")
    return table


def _with_rows_above(levels: list[Row], above: list[Row], width: int) -> list[Row]:
    """Adds the row above a header whose names repeat, and each row above that which tells more columns apart."""
    levels = [_spread(above[-1], width), *levels]
    for row in reversed(above[-_MOST_HEADER_ROWS:-1]):
        if not any(row[1:]) or _is_statement(row):
            break
        more = [_spread(row, width), *levels]
        if len(set(_names(more, width))) > len(set(_names(levels, width))):
            levels = more
    return levels


def _names(levels: list[Row], width: int) -> list[str]:
    return [_name(parts) for parts in zip_longest(*levels, [""] * width, fillvalue="")][:width]


def _is_rdb_widths(row: Row) -> bool:
    return all(re.fullmatch(r"\d*[sdn]", cell) for cell in row)


def _is_commented_header(row: Row, width: int) -> bool:
    return row[0].startswith("#") and len(row) == width and (row[0] == "#" or names_time(row[0].lstrip("# ")))


def _spread(groups: Row, width: int) -> Row:
    """Repeats a merged cell's text over each column that it covers."""
    names = [*groups, *[""] * width][:width]
    for index in range(1, width):
        names[index] = names[index] or names[index - 1]
    return tuple(names)


def _name(parts: Iterable[str]) -> str:
    first, *more = [part for part in parts if part.strip("-")] or [""]
    return " ".join([first, *(part if part[0] in "([" else f"({part})" for part in more)])


def _is_comment(row: Row) -> bool:
    """Tells whether a row is a comment. A spreadsheet's error, such as #DIV/0!, is not one."""
    return row[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?|##+", row[0])


def is_total(row: Row) -> bool:
    labels = [cell for cell in row if cell and not is_number(cell)]
    return len(labels) == 1 and bool(_TOTAL.match(fold(labels[0])))


def _is_note(row: Row, column: int, titles: list[str]) -> bool:
    """Tells whether a row without a date is no data.

    One that has a number is kept, so that it is refused by its line.
    """
    if row[0].startswith(_WINCC_MARKER) or _is_comment(row) or is_total(row):
        return True
    if [words(cell) for cell in row[: len(titles)]] == (titles or None):
        return True
    return not row[column][:1].isdigit() and (not any(map(is_number, row)) or row[0].endswith(":"))
