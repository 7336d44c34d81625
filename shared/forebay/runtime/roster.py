"""Which runs are in live operation. History also has those that are over, retired, or were only a training."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

LIVE_SERVICES = ("clock", "sources", "bridge")
"""Those that face the world. They share out runs by leases, where the workers share out partitions."""

Phase = Literal["starting", "running", "catching up", "ended", "failed"]


@dataclass(frozen=True)
class Entry:
    run: str
    portfolio: str
    speed: float | None
    """Of a training."""
    phase: Phase = "starting"
    detail: str = ""
    retired: bool = False
    options: str | None = None
    """As JSON, if it was added while running. The roster then keeps its case too."""
    needs: Sequence[str] = ()
    """Of the sources and the bridge."""
    clocked: bool = False
    """A clock holds its lease."""

    @property
    def key(self) -> str:
        return f"{self.run}/{self.portfolio}"


class Roster(Protocol):
    """Raises RunError while it cannot be reached."""

    def entries(self) -> list[Entry]:
        """Oldest first."""

    def enrol(self, entries: Sequence[Entry]) -> None:
        """The cases that a clock starts with. Those that a clock has left, and that none now brings, drop out."""

    def report(self, entries: Sequence[Entry]) -> None:
        """The speed and phase, from the clock that holds these runs."""

    def leave(self, entries: Sequence[Entry]) -> None:
        """The clock that held these runs was told to stop."""

    def add(self, entry: Entry, case: bytes) -> None:
        """With its case folder as a zip archive. It also brings back a run that was retired."""

    def case(self, entry: Entry) -> bytes: ...

    def retire(self, entry: Entry) -> None:
        """It stays retired, whatever cases a clock starts with, until it is added again."""
