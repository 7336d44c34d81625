"""The cases that can be replayed: those that the server was given, and uploaded ones."""

import io
import shutil
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath, PureWindowsPath

from fastapi import HTTPException

from forebay.errors import InputError
from forebay_api.replays.queue import refusal_of, start

MOST_UPLOADS = 20
MOST_FILES = 2000
MOST_UNPACKED_BYTES = 250 * 2**20
_CHECK_LIMIT_S = 120
_UPLOADER = ".uploaded-by"
"""This file in a case's folder names its uploader. An archive cannot forge it: hidden files are left out."""
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError, ValueError, OSError)


class Cases:
    def __init__(self, folder: Path, given: Mapping[str, Path | None], command: Sequence[str]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._command, self._busy = folder.resolve(), command, threading.Lock()
        self.given = given

    def uploaded(self) -> list[str]:
        return sorted(path.name for path in self._folder.iterdir() if not path.name.startswith("."))

    def folder_of(self, name: str) -> Path | None:
        """Return a case's folder, or None for the synthetic case."""
        if name in self.given:
            return self.given[name]
        if name not in self.uploaded():
            raise HTTPException(404, f"There is no case {name!r}")
        return self._folder / name

    def uploader(self, name: str) -> str | None:
        path = self._folder / name / _UPLOADER
        return path.read_text(encoding="utf-8") if name in self.uploaded() and path.exists() else None

    def add(self, name: str, archive: bytes, by: str = "") -> None:
        """Unpack an uploaded archive, and keep it only if it is a valid case."""
        if not self._busy.acquire(blocking=False):
            raise HTTPException(429, "Another upload is being checked")
        try:
            if name in self.given or (self._folder / name).exists():
                raise HTTPException(409, f"There is already a case {name!r}")
            if len(self.uploaded()) >= MOST_UPLOADS:
                raise HTTPException(409, f"At most {MOST_UPLOADS} uploaded cases are kept: delete one first")
            with tempfile.TemporaryDirectory(prefix=".", dir=self._folder) as scratch:
                _unpack(archive, case := Path(scratch, name))
                if reason := refusal_of(start([*self._command, "check", str(case)]), _CHECK_LIMIT_S, case):
                    raise InputError(reason)
                (case / _UPLOADER).write_text(by, encoding="utf-8")
                case.rename(self._folder / name)
        finally:
            self._busy.release()

    def remove(self, name: str) -> None:
        if name in self.given or (folder := self.folder_of(name)) is None:
            raise HTTPException(409, "Only an uploaded case can be deleted")
        shutil.rmtree(folder)


def _unpack(archive: bytes, folder: Path) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as zipped:
            for path, member in _members(zipped).items():
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                with zipped.open(member) as source, (folder / path).open("wb") as target:
                    shutil.copyfileobj(source, target)
    except InputError:
        raise
    except _DAMAGE:
        raise InputError("this is not a zip archive that can be read: it is damaged, or has a password") from None


def _members(zipped: zipfile.ZipFile) -> dict[PurePosixPath, zipfile.ZipInfo]:
    """Return the case's files by their place in its folder. No member unpacks to more than the size that it states."""
    members = zipped.infolist()
    if len(members) > MOST_FILES or sum(member.file_size for member in members) > MOST_UNPACKED_BYTES:
        raise InputError(f"an archive holds at most {MOST_FILES} files and {MOST_UNPACKED_BYTES // 2**20} MiB")
    files = {}
    for member in (member for member in members if not member.is_dir()):
        path = PureWindowsPath(member.filename)  # knows both kinds of slash, and drives
        if path.anchor or ".." in path.parts:
            raise InputError(f"{member.filename!r} points outside the archive")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{member.filename!r} is not compressed by the usual method, deflate")
        if not any(part.startswith((".", "__MACOSX")) for part in path.parts):
            files[PurePosixPath(*path.parts)] = member
    roots = [path.parent for path in files if path.name.lower() in ("portfolio.yaml", "portfolio.yml")]
    if len(roots) != 1:
        raise InputError(f"the archive must hold one portfolio.yaml, and holds {len(roots)}")
    return {path.relative_to(roots[0]): member for path, member in files.items() if path.is_relative_to(roots[0])}
