"""What every study ends with: one table and one chart, and the files that hold them."""

import html
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import pandas as pd
from plotly.graph_objects import Figure

from forebay.portfolio import Portfolio
from forebay_replay import folder
from forebay_study import pages

BLUE, ORANGE, GREY = "#1f6fb2", "#e0a030", "#7a8794"
PAGE = "study.html"


@dataclass(frozen=True)
class Findings:
    title: str
    notes: list[str]
    rows: pd.DataFrame
    table: pd.DataFrame
    """The rows as people read them."""
    chart: Figure
    inputs: dict[str, Any] = field(default_factory=dict)

    def written_to(self, out: Path) -> Self:
        rows = self.rows.round(6)
        records = rows.astype(object).where(rows.notna(), None).to_dict("records")
        document = {"format_version": 1, "title": self.title, "notes": self.notes, **self.inputs, "rows": records}
        cells = rows.map(lambda cell: folder.text(cell) if isinstance(cell, str) else cell)
        files = {
            "study.csv": cells.to_csv(index=False, lineterminator="\n"),
            PAGE: pages.page(self.title, self.notes, self.table, [self.chart]),
            "study.json": json.dumps(document, indent=2, default=str) + "\n",
        }
        pages.write(out, files)
        return self


def provenance(spec: Portfolio) -> str:
    return f"The case is {spec.name}" + (", which is synthetic." if spec.synthetic else ".")


def chart_text(text: str) -> str:
    """Escapes a label, because charts read their labels as markup."""
    return html.escape(text, quote=False)
