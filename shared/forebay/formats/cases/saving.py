"""Writes a case as the text of its files."""

import csv
import io
from collections.abc import Sequence

import numpy as np
import yaml

from forebay.case import Case, Outage
from forebay.formats import trades
from forebay.formats.cases.portfolio_text import as_yaml, stated_keys
from forebay.formats.cases.side_tables import OUTAGE_COLUMNS
from forebay.formats.cells.stamps import spelled
from forebay.formats.tables.intervals import inferred_ends
from forebay.series import Series
from forebay.steps import iso


def case_files(case: Case) -> dict[str, str]:
    tables = {f"series/{name}.csv": [("", series)] for name, series in case.series.items()}
    for name, issues in case.forecasts.items():
        if issues:
            tables[f"forecasts/{name}.csv"] = [(f"{iso(issue.issued_at)},", issue.series) for issue in issues]
    files = {name: _table(parts) for name, parts in tables.items()}
    if case.outages:
        files["outages.csv"] = _outages_text(case.outages)
    if case.trades:
        files[trades.FILE_NAME] = trades.trades_text(case.trades)
    if truth := case.reality.model_dump(mode="json", exclude_defaults=True):
        files["truth.yaml"] = yaml.safe_dump(truth, sort_keys=False, allow_unicode=True)
    spec = {"format_version": 1} | stated_keys(case.portfolio)
    gappy = [name for name, parts in tables.items() if any((s.start_s[1:] > s.end_s[:-1]).any() for _, s in parts)]
    options = {"files": {name: {"gaps": "allow"} for name in gappy}} if gappy else {}
    return files | {"portfolio.yaml": as_yaml(spec | options)}


def _outages_text(outages: Sequence[Outage]) -> str:
    """Writes outages as CSV, with the optional columns only if they are used."""
    optional = {
        "unit": [outage.unit or "" for outage in outages],
        "announced_at": [iso(outage.announced_at) if outage.announced_at else "" for outage in outages],
    }
    used = {name: cells for name, cells in optional.items() if any(cells)}
    rows = [
        (o.plant, iso(o.start), iso(o.end), o.unavailable_share, *(cells[k] for cells in used.values()))
        for k, o in enumerate(outages)
    ]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([(*OUTAGE_COLUMNS, *used), *rows])
    return text.getvalue()


def _table(parts: Sequence[tuple[str, Series]]) -> str:
    """Writes series as CSV, each row after its issue time if it has one.

    Ends are written only where the starts would not give them.
    """
    with_ends = any(not np.array_equal(inferred_ends(series.start_s), series.end_s) for _, series in parts)
    lines = [f"{'issued_at,' if parts[0][0] else ''}time,value{',end' if with_ends else ''}\n"]
    for issued, series in parts:
        ends = [f",{end}" for end in spelled(series.end_s)] if with_ends else [""] * len(series)
        rows = zip(spelled(series.start_s), series.values.tolist(), ends, strict=True)
        lines += [f"{issued}{time},{value!r}{end}\n" for time, value, end in rows]
    return "".join(lines)
