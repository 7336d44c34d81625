"""Reads a file's bytes, unpacks zips and decodes text, within the size limits."""

import codecs
import io
import re
import unicodedata
import zipfile
import zlib
from pathlib import Path

from forebay.errors import InputError
from forebay.formats.errors import AmbiguousError

MAX_BYTES = 100_000_000
MAX_MEMBERS = 1_000
MAX_ROWS = 3_000_000
MAX_CELLS = 15_000_000

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_bytes(source: Path | bytes, limit: int = MAX_BYTES) -> bytes:
    if isinstance(source, Path):
        try:
            with source.open("rb") as file:
                _check_size(source.stat().st_size, limit)
                source = file.read(limit + 1)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
    _check_size(len(source), limit)
    if not source.strip():
        raise InputError("the file is empty")
    return source


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"the file is too large: the limit is {limit / 1e6:g} MB")


def check_table_size(rows: int, cells: int) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(f"too much data: the limit is {MAX_ROWS:,} rows and {MAX_CELLS:,} cells")


def unzip(data: bytes) -> dict[str, bytes]:
    """Returns a zip's files by name. Their declared sizes are checked first, and none is inflated past its size."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if len(members) > MAX_MEMBERS:
                raise InputError(f"the zip holds too many files: the limit is {MAX_MEMBERS:,}")
            if sum(member.file_size for member in members) > MAX_BYTES:
                raise InputError(f"the zip's contents are too large: the limit is {MAX_BYTES / 1e6:g} MB")
            if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
                raise InputError("the zip uses an unusual compression; unpack it first")
            if len({member.filename for member in members}) < len(members):
                raise InputError("the zip holds two files of one name")
            return {member.filename: archive.open(member).read(member.file_size + 1) for member in members}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError, OSError) as error:
        raise InputError(f"the zip is damaged or encrypted: {error}") from None


def marked_encoding(data: bytes) -> str | None:
    """Recognises UTF-16 or UTF-32 by a byte-order mark or by zero bytes, and returns None for other text."""
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return marked
    if re.match(rb"(?:[^\0]\0){4}", data):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(?:\0[^\0]){4}", data) else None


def _declared_encoding(data: bytes) -> str | None:
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", data)
    try:
        return declared[1].decode() if declared and "<".encode(declared[1].decode()) == b"<" else None
    except (LookupError, UnicodeError):
        return None


def decode(data: bytes, encoding: str | None = None) -> str:
    """Returns the text with Unix line ends.

    Bytes that are not UTF-8 count as cp1252, which can garble a name but no number.
    """
    if not (known := marked_encoding(data)):
        data = data.removeprefix(codecs.BOM_UTF8)
    try:
        text = data.decode(known or "utf-8")
    except UnicodeError:
        text = _decode_legacy(data, known or encoding or _declared_encoding(data))
    if "\0" in text:
        raise InputError("this is not text, a workbook or a zip")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _decode_legacy(data: bytes, encoding: str | None) -> str:
    if encoding is None:
        text = data.decode("utf-8", "surrogateescape")
        return re.sub("[\udc80-\udcff]", lambda stray: _STRAY_BYTES[ord(stray[0])], text)
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        raise AmbiguousError(f"the text is not {encoding}: {error}", "encoding", "NAME") from None


def unfenced(text: str) -> str:
    """Removes the code fence around text that was copied from a page, and keeps the line numbers."""
    return re.sub(r"(?m)^```\w*[ \t]*$", "", text) if text.lstrip().startswith("```") else text


def fold(text: str) -> str:
    """Removes letter case, accents and extra spaces, so that names can be compared."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    return " ".join("".join(letter for letter in letters if not unicodedata.combining(letter)).split())
