"""Recognises a file by its content, and hands it to the reader of its kind."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath

from forebay.errors import InputError
from forebay.formats.cells.content import decode, fold, read_bytes, unfenced, unzip
from forebay.formats.cells.grids import CellGrid, text_grid, workbook_grids
from forebay.formats.documents.entsoe import document_tracks, parse_xml
from forebay.formats.documents.replies import json_table
from forebay.formats.documents.zrxp import is_zrxp, zrxp_tables
from forebay.formats.errors import AmbiguousError, naming
from forebay.formats.tables.columns import table_tracks
from forebay.formats.tables.finding import dated_tables
from forebay.formats.tables.shapes import ordinary
from forebay.formats.tables.table import TextTable
from forebay.formats.tracks import FileTrack, TrackRows, joined
from forebay.portfolio.file_options import FileOptions, Kind

_ZIP, _OLD_WORKBOOK = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"


def file_tracks(source: Path | bytes, kind: Kind, options: FileOptions) -> list[FileTrack]:
    data = read_bytes(source)
    members = unzip(data) if data.startswith(_ZIP) else {}
    if _is_workbook(data, members):
        return _sheet_tracks(_sheets(data, members, options), kind, options)
    files = {name: content for name, content in members.items() if not _is_clutter(name)}
    if data.startswith(_ZIP) and not files:
        raise InputError("the zip holds no data file")
    documents, tracks = {}, []
    for name, content in (files or {"": data}).items():
        with naming(name):
            if content.startswith((*_ZIP, _OLD_WORKBOOK)):
                raise InputError("a zip or workbook inside a zip is not opened; unpack it first")
            text = unfenced(_text(content, options))
            if re.match(r"\s*<", text):
                documents[name] = parse_xml(text)
                continue
            for table in _text_tables(text, options):
                table = replace(table, noun=f"{name}: {table.noun}") if name else table
                tracks += table_tracks(table, kind, options)
    return _joined(tracks) + document_tracks(documents, kind, options)


def _text(data: bytes, options: FileOptions) -> str:
    """Decodes a file, and refuses an EDIFACT message by its name."""
    text = decode(data, options.encoding)
    if re.match(r"\s*(?:UNA.{6}\s*UNB|UNB\+UNO|UNH\+\w+\+[A-Z]{6}:)", text):
        named = re.search(r"UNH\W[\w-]*\W([A-Z]{6})\W", text)
        what = f"an EDIFACT {named[1]} message" if named else "an EDIFACT message"
        raise InputError(f"this is {what}, which Forebay does not read; export it as CSV or a workbook")
    return text


def _text_tables(text: str, options: FileOptions) -> list[TextTable]:
    if re.match(r"\s*(?://.*\s*)?(?:\{|\[\s*[\[{\]])", text):
        return [json_table(text)]
    return zrxp_tables(text) if is_zrxp(text) else dated_tables(ordinary(text_grid(text), options))


def _joined(tracks: list[FileTrack]) -> list[FileTrack]:
    """Joins series of one name and quantity from several files or tables. Two columns of one table stay apart."""
    found: dict[tuple[str, str, int], list[FileTrack]] = defaultdict(list)
    for track in tracks:
        found[track.name, track.unit.quantity if track.unit else "", track.twin].append(track)
    return [replace(group[0], load=partial(_load_all, group)) for group in found.values()]


def file_grid(source: Path | bytes, options: FileOptions) -> CellGrid:
    """Returns the cells of a file that is no series: delimited text, or a workbook's widest sheet."""
    sheets = file_grids(source, options).values()
    return max(sheets, key=lambda grid: max(map(len, grid.rows), default=0), default=CellGrid([], []))


def file_grids(source: Path | bytes, options: FileOptions) -> dict[str, CellGrid]:
    """Returns the cells of each sheet of a workbook by its name. Delimited text is one sheet without a name."""
    data = read_bytes(source)
    members = unzip(data) if data.startswith(_ZIP) else {}
    return _sheets(data, members, options) if _is_workbook(data, members) else {"": text_grid(_text(data, options))}


def _is_workbook(data: bytes, members: dict[str, bytes]) -> bool:
    return data.startswith(_OLD_WORKBOOK) or "xl/workbook.xml" in members


def _is_clutter(name: str) -> bool:
    path = PurePosixPath(name.lower())
    return "__macosx" in path.parts or path.name.startswith((".", "readme", "licen")) or path.suffix == ".pdf"


def _load_all(tracks: list[FileTrack]) -> TrackRows:
    return joined([track.load() for track in tracks])


def _sheets(data: bytes, members: dict[str, bytes], options: FileOptions) -> dict[str, CellGrid]:
    sheets = workbook_grids(data, members)
    if options.sheet is None:
        return sheets
    if not (named := {name: grid for name, grid in sheets.items() if fold(name) == fold(options.sheet)}):
        raise AmbiguousError(f"there is no sheet {options.sheet!r}", "sheet", *sheets)
    return named


def _sheet_tracks(sheets: dict[str, CellGrid], kind: Kind, options: FileOptions) -> list[FileTrack]:
    """Returns the series of the one sheet that has times and values.

    If none has, the fullest sheet's error says why.
    """
    found, errors = {}, []
    for name, grid in sorted(sheets.items(), key=lambda sheet: -len(sheet[1].rows)):
        try:
            with naming(f"sheet {name!r}"):
                tables = dated_tables(ordinary(grid, options))
                if tracks := [track for table in tables for track in table_tracks(table, kind, options)]:
                    found[name] = _joined(tracks)
        except AmbiguousError:
            raise
        except InputError as error:
            errors.append(error)
    if len(found) > 1:
        raise AmbiguousError("several sheets have times and values", "sheet", *found)
    if errors and not found:
        raise errors[0]
    return next(iter(found.values()), [])
