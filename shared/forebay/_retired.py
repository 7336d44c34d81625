"""Released functions that have no equal today. Only `forebay._moved` points here."""

from collections.abc import Sequence

from forebay.formats.cells.grids import CellGrid
from forebay.formats.tables.finding import dated_tables, find_columns
from forebay.formats.tables.table import TextTable


def dated_table(grid: CellGrid) -> TextTable:
    return dated_tables(grid)[0]


def named_table(grid: CellGrid, required: Sequence[str]) -> tuple[TextTable, list[int]]:
    table, columns = find_columns(grid, required)
    return table, [columns[name] for name in required]
