"""The roster of the embedded runtime: the runs that were added or retired, in the server's state folder."""

import os
from collections.abc import Sequence
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from forebay.errors import InputError, RunError
from forebay.runtime.roster import RosterEntry


class _RosterFile(BaseModel):
    version: Literal[1] = 1
    entries: dict[str, RosterEntry] = {}


class FolderRoster:
    """Implements `forebay.runtime.roster.Roster` for a single process. It has nobody to report its runs to."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._list = folder, folder / "roster.json"
        try:
            self._stored = (
                _RosterFile.model_validate_json(self._list.read_bytes()) if self._list.exists() else _RosterFile()
            )
        except ValidationError:
            raise InputError(f"{self._list} is damaged, or of an unknown version") from None

    def entries(self) -> list[RosterEntry]:
        return list(self._stored.entries.values())

    def enrol(self, entries: Sequence[RosterEntry]) -> None:
        pass

    def report(self, entries: Sequence[RosterEntry]) -> None:
        pass

    def leave(self, entries: Sequence[RosterEntry]) -> None:
        pass

    def add(self, entry: RosterEntry, case: bytes) -> None:
        _write(self._archive(entry), case)
        self._put(entry)

    def case(self, entry: RosterEntry) -> bytes:
        return self._archive(entry).read_bytes()

    def retire(self, entry: RosterEntry) -> None:
        self._put(replace(entry, retired=True))

    def _put(self, entry: RosterEntry) -> None:
        stored = _RosterFile(entries=self._stored.entries | {entry.key: entry})
        _write(self._list, stored.model_dump_json(indent=2).encode())
        self._stored = stored

    def _archive(self, entry: RosterEntry) -> Path:
        return self._folder / f"{sha256(entry.key.encode()).hexdigest()[:16]}.zip"


def _write(path: Path, content: bytes) -> None:
    """Writes a file whole, or not at all."""
    try:
        path.parent.mkdir(exist_ok=True)
        with (partial := path.with_suffix(".partial")).open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise RunError(f"cannot write {path.name}: {error.strerror}") from error
