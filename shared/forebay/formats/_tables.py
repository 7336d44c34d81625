"""Release 0.1's names for what is now in `tables.table` and `tables.finding`."""

from collections.abc import Sequence

from forebay.formats.cells.grids import Grid
from forebay.formats.tables.finding import dated_tables, find_columns
from forebay.formats.tables.table import RANGE_MARK, Table, is_stamp, names_time, words

__all__ = ["RANGE_MARK", "Table", "dated_table", "is_stamp", "named_table", "names_time", "words"]


def dated_table(grid: Grid) -> Table:
    return dated_tables(grid)[0]


def named_table(grid: Grid, required: Sequence[str]) -> tuple[Table, list[int]]:
    table, columns = find_columns(grid, required)
    return table, [columns[name] for name in required]
