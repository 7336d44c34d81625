"""A result as a page: its table and its charts."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import jinja2
import pandas as pd
from plotly.graph_objects import Figure

from forebay_replay.folder import staged

_CONFIG = {"displaylogo": False, "showSendToCloud": False}
_PAGE = jinja2.Environment(autoescape=True).from_string("""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>{{ title }}</title><link rel="icon" href="data:,">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2733; max-width: 1100px; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; margin: 1.5rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .8rem; text-align: right; border-bottom: 1px solid #dde3ea }
th:first-child, td:first-child { text-align: left }
</style>
<h1>{{ title }}</h1>
{% for note in notes %}<p>{{ note }}</p>{% endfor %}
<table><tr>{% for name in table.columns %}<th>{{ name }}</th>{% endfor %}</tr>
{% for row in table.values %}<tr>{% for cell in row %}<td>{{ cell }}</td>{% endfor %}</tr>
{% endfor %}</table>
{% for chart in charts %}{{ chart | safe }}{% endfor %}
</html>
""")


def page(title: str, notes: Sequence[str], table: pd.DataFrame, figures: Sequence[Figure]) -> str:
    """Returns a self-contained HTML page. The table's cells are shown as text."""
    charts = [
        figure.update_layout(template="plotly_white").to_html(
            full_html=False, include_plotlyjs=n == 0, div_id=f"chart-{n}", config=_CONFIG
        )
        for n, figure in enumerate(figures)
    ]
    return _PAGE.render(title=title, notes=notes, table=table, charts=charts)


def write(folder: Path, files: Mapping[str, str]) -> None:
    """No earlier file is replaced before all of these are complete."""
    with staged(folder) as staging:
        for name, text in files.items():
            (staging / name).write_text(text, encoding="utf-8", newline="")
