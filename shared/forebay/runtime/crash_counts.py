"""Counts the attempts at a piece of work that never came to an end, because the process died in them."""

import logging
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Protocol

logger = logging.getLogger(__name__)


class Attempts(Protocol):
    """Counts the attempts of one service of one run, in a store outside the process.

    While that store is away, nothing is counted.
    """

    def begin(self, work: str) -> int:
        """Counts one more attempt at this work, and returns how many earlier ones never ended."""

    def end(self, work: str) -> None: ...


class Uncounted:
    def begin(self, work: str) -> int:
        return 0

    def end(self, work: str) -> None:
        """Does nothing, because nothing was counted."""


class FileAttempts:
    """Counts attempts in a file for each piece of work, a byte each.

    They outlive the process, but maybe no power cut.
    """

    def __init__(self, folder: Path, owner: str) -> None:
        self._folder, self._owner = folder, owner

    def begin(self, work: str) -> int:
        try:
            self._folder.mkdir(exist_ok=True)
            with self._path(work).open("ab", buffering=0) as marks:
                marks.write(b".")
                return marks.tell() - 1
        except OSError as error:
            logger.warning("cannot count attempts: %s", error)
            return 0

    def end(self, work: str) -> None:
        with suppress(OSError):
            self._path(work).unlink()

    def _path(self, work: str) -> Path:
        return self._folder / sha256(f"{self._owner} {work}".encode(errors="replace")).hexdigest()[:32]
