"""The operator's end of an ECP endpoint's folders, where its messages may be lost, delayed, repeated or garbled."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from uuid import uuid4

from forebay_market_simulator.faults import DELAY, Faults, garbled

MOST_BYTES = 8_000_000


class Post:
    """The folders are named as the provider sees them: the operator writes to `inbox`, and empties `outbox`."""

    def __init__(self, folder: Path, faults: Faults) -> None:
        self.inbox, self.outbox, self._faults = folder / "inbox", folder / "outbox", faults
        self._delayed: list[tuple[datetime, str, bytes]] = []
        for box in (self.inbox, self.outbox):
            box.mkdir(parents=True, exist_ok=True)

    def collect(self) -> Iterator[bytes]:
        """Takes the provider's files, oldest first. One beyond the size limit is cut short, and so cannot be read."""
        files = [path for path in self.outbox.glob("*.xml") if not path.name.startswith(".")]
        for path in sorted(files, key=lambda path: path.stat().st_mtime_ns):
            with path.open("rb") as file:
                content = file.read(MOST_BYTES)
            path.unlink()
            yield content

    def send(self, kind: str, content: bytes, now: datetime) -> str | None:
        """Sends a message of a kind that faults can strike, and returns the fault that did."""
        self.deliver(kind, content, now, fault := self._faults.strike(kind, now))
        return fault

    def deliver(self, kind: str, content: bytes, now: datetime, fault: str | None = None) -> None:
        if fault == "delay":
            self._delayed.append((now + DELAY, kind, content))
        elif fault != "lose":
            for _ in range(2 if fault == "repeat" else 1):
                self._write(kind, garbled(content) if fault == "garble" else content, now)

    def release(self, now: datetime) -> None:
        while self._delayed and self._delayed[0][0] <= now:
            self._write(*self._delayed.pop(0)[1:], now)

    def _write(self, kind: str, content: bytes, now: datetime) -> None:
        name = f"{now:%Y%m%dT%H%M%S}_{kind}_{uuid4().hex}.xml"
        (unfinished := self.inbox / f".{name}.tmp").write_bytes(content)
        unfinished.rename(self.inbox / name)
