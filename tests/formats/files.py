"""Small invented files, laid out as their publishers' are."""

import io
import json
import zipfile
from datetime import UTC, datetime

import openpyxl

from forebay.formats import read_series


def read(content, kind="price", **options):
    if isinstance(content, dict | list):
        content = json.dumps(content)
    return read_series(content.encode() if isinstance(content, str) else content, kind, **options)


def rows(series):
    """(UTC start, minutes, value) for each interval."""
    return [
        (f"{datetime.fromtimestamp(start, UTC):%Y-%m-%d %H:%M}", (end - start) / 60, round(value, 9))
        for start, end, value in zip(
            series.start_s.tolist(), series.end_s.tolist(), series.values.tolist(), strict=True
        )
    ]


def lines(*texts):
    return "\n".join(texts) + "\n"


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for name, sheet_rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in sheet_rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def time_series(start, end, resolution, points, *, about="", curve="A03", amount="price.amount", category=""):
    side = f"<imbalance_Price.category>{category}</imbalance_Price.category>" if category else ""
    body = "".join(f"<Point><position>{n}</position><{amount}>{v}</{amount}>{side}</Point>" for n, v in points.items())
    return (
        f"<TimeSeries>{about}<curveType>{curve}</curveType><Period><timeInterval><start>{start}Z</start>"
        f"<end>{end}Z</end></timeInterval><resolution>{resolution}</resolution>{body}</Period></TimeSeries>\n"
    )


def document(code, *series, head=""):
    root = {"A44": "Publication", "A69": "GL"}.get(code, "Balancing") + "_MarketDocument"
    return f'<?xml version="1.0"?>\n<{root} xmlns="urn:x:9:9"><type>{code}</type>{head}\n{"".join(series)}</{root}>'
