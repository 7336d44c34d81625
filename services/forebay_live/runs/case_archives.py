"""A case that was added while running, as the roster keeps it, so that any clock can operate it."""

import io
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

from pydantic import TypeAdapter

from forebay.errors import InputError
from forebay.history import History
from forebay.runtime.roster import Roster, RosterEntry
from forebay_live.runs import programme

MOST_BYTES = 50 * 2**20
_OPTIONS = TypeAdapter(programme.Options)


def packed(folder: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for path in sorted(path for path in folder.rglob("*") if path.is_file()):
            name = path.relative_to(folder)
            if not any(part.startswith(".") for part in name.parts):
                archive.write(path, name)
            if buffer.tell() > MOST_BYTES:
                raise InputError(f"a case that is added while running holds at most {MOST_BYTES // 2**20} MiB, zipped")
    return buffer.getvalue()


def written(options: programme.Options) -> str:
    return _OPTIONS.dump_json(options).decode()


def programme_of(entry: RosterEntry, roster: Roster, history: History) -> programme.Programme:
    with TemporaryDirectory(prefix="forebay-") as scratch, zipfile.ZipFile(io.BytesIO(roster.case(entry))) as archive:
        archive.extractall(scratch)
        return programme.of_case(Path(scratch), _OPTIONS.validate_json(entry.options or "{}"), history)
