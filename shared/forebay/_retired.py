"""Released functions that have no equal today. Only `forebay._moved` points here."""

from collections.abc import Sequence

from forebay.formats.cells.grids import Grid
from forebay.formats.tables.finding import dated_tables, find_columns
from forebay.formats.tables.table import Table


def dated_table(grid: Grid) -> Table:
    return dated_tables(grid)[0]


def named_table(grid: Grid, required: Sequence[str]) -> tuple[Table, list[int]]:
    table, columns = find_columns(grid, required)
    return table, [columns[name] for name in required]
