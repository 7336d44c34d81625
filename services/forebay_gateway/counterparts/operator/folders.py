"""The two folders that an ECP endpoint shares: it sends what is put in one, and puts what arrives in the other."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import quote

from forebay_gateway.seam import LinkError

_OURS = ".forebay"
"""The folder inside the inbox where handled files are kept. Being inside, it is on the same file system."""
_SENDER = "forebay"
_UNFINISHED_SUFFIXES = (".tmp", ".part")
_LONGEST_NAME = 200


class Arrival(NamedTuple):
    """A file in the inbox, as it was when it was listed. Writing more to it makes it another arrival."""

    modified_ns: int
    name: str
    size: int


@contextmanager
def _as_link_error(doing: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LinkError(f"cannot {doing}: {error.strerror}") from None


class EcpFolders:
    """Neither folder is ever created here, so that a share that is not mounted is an error."""

    def __init__(self, inbox: Path, outbox: Path, may_send: Callable[[], bool]) -> None:
        self.inbox, self.outbox, self._may_send = inbox, outbox, may_send

    def put(self, receiver: str, message_type: str, document_id: str, content: bytes) -> None:
        """Puts a document in the outbox. The endpoint sees all of it or none."""
        name = f"{_SENDER}_{receiver}_{message_type}_{document_id}.xml"
        unfinished = self.outbox / f".{name}.tmp"
        with _as_link_error(f"write to the ECP outbox {self.outbox}"):
            try:
                with unfinished.open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                self._require_lease()
                unfinished.replace(self.outbox / name)
            finally:
                unfinished.unlink(missing_ok=True)

    def arrivals(self) -> list[Arrival]:
        """Returns the files in the inbox, oldest first, without those whose names say that they are unfinished."""
        with _as_link_error(f"read the ECP inbox {self.inbox}"):
            return sorted(_files(self.inbox))

    def longest_wait_s(self) -> float:
        """Returns how long the oldest of our documents has lain in the outbox. Only `put` reports a lost outbox."""
        times_ns = []
        with suppress(OSError):
            times_ns = [file.modified_ns for file in _files(self.outbox) if file.name.startswith(f"{_SENDER}_")]
        return time.time() - min(times_ns) / 1e9 if times_ns else 0

    def put_away(self, arrival: Arrival, shelf: Literal["read", "refused"], day: date) -> None:
        """Moves a file out of the inbox, unless it has changed or gone since it was listed."""
        self._require_lease()
        source, folder = self.inbox / arrival.name, self.inbox / _OURS / shelf / day.isoformat()
        with _as_link_error(f"move a file within the ECP inbox {self.inbox}"), suppress(FileNotFoundError):
            status = source.stat()
            if (status.st_mtime_ns, status.st_size) == (arrival.modified_ns, arrival.size):
                folder.mkdir(parents=True, exist_ok=True)
                source.replace(folder / f"{arrival.modified_ns}-{arrival.name[-_LONGEST_NAME:]}")

    def claim(self, party: str, portfolio: str) -> None:
        """Notes that this portfolio reads the party's documents. Two readers would take each other's activations."""
        claim = self._claim_file(party)
        with _as_link_error(f"write to the ECP inbox {self.inbox}"):
            claim.parent.mkdir(exist_ok=True)
            if not claim.exists() or not claim.stat().st_size:
                claim.write_text(portfolio, "utf-8")
            reader = claim.read_text("utf-8", "replace")
        if reader != portfolio:
            raise LinkError(
                f"the portfolio {reader!r} reads the documents of {party} in this ECP inbox; "
                f"if it no longer runs, delete {claim}"
            )

    def is_claimed(self, party: str) -> bool:
        """Returns whether some portfolio reads this party's documents."""
        with _as_link_error(f"read the ECP inbox {self.inbox}"):
            return self._claim_file(party) in (self.inbox / _OURS).iterdir()

    def _claim_file(self, party: str) -> Path:
        return self.inbox / _OURS / f"{quote(party, safe='')}.reader"

    def _require_lease(self) -> None:
        if not self._may_send():
            raise LinkError("another copy of the gateway may have this run")


def _files(folder: Path) -> Iterator[Arrival]:
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith(".") or entry.name.lower().endswith(_UNFINISHED_SUFFIXES):
                continue
            with suppress(FileNotFoundError):
                if entry.is_file(follow_symlinks=False):
                    status = entry.stat()
                    yield Arrival(status.st_mtime_ns, entry.name, status.st_size)
