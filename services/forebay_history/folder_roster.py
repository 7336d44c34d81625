"""The roster of the embedded runtime: the runs that were added or retired, in the server's state folder."""

import os
from collections.abc import Sequence
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from forebay.errors import InputError, RunError
from forebay.runtime.roster import Entry


class _Stored(BaseModel):
    version: Literal[1] = 1
    entries: dict[str, Entry] = {}


class FolderRoster:
    """Implements `forebay.runtime.roster.Roster` for one process, which need tell nobody else how its runs are."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._list = folder, folder / "roster.json"
        try:
            self._stored = _Stored.model_validate_json(self._list.read_bytes()) if self._list.exists() else _Stored()
        except ValidationError:
            raise InputError(f"{self._list} is damaged, or of an unknown version") from None

    def entries(self) -> list[Entry]:
        return list(self._stored.entries.values())

    def enrol(self, entries: Sequence[Entry]) -> None:
        pass

    def report(self, entries: Sequence[Entry]) -> None:
        pass

    def leave(self, entries: Sequence[Entry]) -> None:
        pass

    def add(self, entry: Entry, case: bytes) -> None:
        _write(self._archive(entry), case)
        self._put(entry)

    def case(self, entry: Entry) -> bytes:
        return self._archive(entry).read_bytes()

    def retire(self, entry: Entry) -> None:
        self._put(replace(entry, retired=True))

    def _put(self, entry: Entry) -> None:
        stored = _Stored(entries=self._stored.entries | {entry.key: entry})
        _write(self._list, stored.model_dump_json(indent=2).encode())
        self._stored = stored

    def _archive(self, entry: Entry) -> Path:
        return self._folder / f"{sha256(entry.key.encode()).hexdigest()[:16]}.zip"


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all."""
    try:
        path.parent.mkdir(exist_ok=True)
        with (partial := path.with_suffix(".partial")).open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise RunError(f"cannot write {path.name}: {error.strerror}") from error
