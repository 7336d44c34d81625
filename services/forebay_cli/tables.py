"""How `seasonal` and `study` show a result: a table in the terminal, and a page with that table and its charts."""

import pandas as pd
from rich.console import Console
from rich.table import Table
from rich.text import Text

from forebay_study.pages import page, write

__all__ = ["page", "show", "write"]


def show(table: pd.DataFrame) -> None:
    shown = Table(box=None, pad_edge=False)
    for n, name in enumerate(table.columns):
        shown.add_column(Text(name), justify="right" if n else "left", overflow="fold")
    for row in table.to_numpy():
        shown.add_row(*map(Text, row))
    console = Console()
    Console(width=console.width if console.is_terminal else 200).print(shown)
