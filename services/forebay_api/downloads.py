"""Files for the browser to save. In a spreadsheet, text stays text."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import quote

from fastapi import Response

_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?(e[+-]?\d+)?", re.IGNORECASE)
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠]|[\t\r])")
"""A formula can also start after a semicolon, where spreadsheets in many countries begin a new cell."""


def offers(*media_types: str) -> dict[str, Any]:
    """Return the decorator arguments that describe a route's download in the OpenAPI document."""
    return {"response_class": Response, "responses": {200: {"content": {name: {} for name in media_types}}}}


def download(name: str, media_type: str, content: str | bytes) -> Response:
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}"
    return Response(content, media_type=media_type, headers={"Content-Disposition": disposition})


def csv_download(name: str, rows: Iterable[Iterable[object]]) -> Response:
    text = io.StringIO()
    csv.writer(text).writerows([_as_text(cell) for cell in row] for row in rows)
    return download(name, "text/csv", text.getvalue())


def _as_text(cell: object) -> object:
    return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) and not _NUMBER.fullmatch(cell) else cell
