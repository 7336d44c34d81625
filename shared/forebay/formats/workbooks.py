"""Writes tables as an xlsx workbook, in which text stays text."""

import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_COLUMN_WIDTH = 22


def workbook(sheets: Mapping[str, Iterable[Sequence[object]]]) -> bytes:
    """Each sheet's first row is its header. No cell becomes a formula, whatever it begins with."""
    book = Workbook(write_only=True)
    for title, table in sheets.items():
        sheet, rows = book.create_sheet(title), iter(table)
        header = [_text(sheet, str(name)) for name in next(rows)]
        for number, cell in enumerate(header, 1):
            cell.font = Font(bold=True)
            sheet.column_dimensions[get_column_letter(number)].width = _COLUMN_WIDTH
        sheet.freeze_panes = "B2"
        sheet.append(header)
        for row in rows:
            sheet.append([_text(sheet, cell) if isinstance(cell, str) else cell for cell in row])
    book.save(file := io.BytesIO())
    return file.getvalue()


def _text(sheet: object, text: str) -> Any:
    cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", text))
    cell.data_type = "s"
    return cell
