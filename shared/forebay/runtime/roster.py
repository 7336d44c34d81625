"""Which runs are in live operation. History also has those that are over, retired, or were only a training."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

LIVE_SERVICES = ("clock", "sources", "bridge", "gateway")
"""These services face the world. They share out runs by leases, where the workers share out partitions."""

Phase = Literal["starting", "running", "catching up", "ended", "failed"]


@dataclass(frozen=True)
class RosterEntry:
    run: str
    portfolio: str
    speed: float | None
    """A training runs this many times faster than life. On the wall clock the speed is None."""
    phase: Phase = "starting"
    detail: str = ""
    retired: bool = False
    options: str | None = None
    """A run that was added while running has its options here, as JSON. The roster then keeps its case too."""
    needs: Sequence[str] = ()
    """The run needs these of the services "sources", "bridge" and "gateway"."""
    clocked: bool = False
    """Whether a clock holds the run's lease."""

    @property
    def key(self) -> str:
        return f"{self.run}/{self.portfolio}"


class Roster(Protocol):
    """The list of the runs in operation. It raises RunError while it cannot be reached."""

    def entries(self) -> list[RosterEntry]:
        """Returns every entry, oldest first."""

    def enrol(self, entries: Sequence[RosterEntry]) -> None:
        """Enters the cases that a clock starts with. Runs that a clock has left, and that none now brings, drop out."""

    def report(self, entries: Sequence[RosterEntry]) -> None:
        """Records the speed and phase of these runs. Only the clock that holds them calls it."""

    def leave(self, entries: Sequence[RosterEntry]) -> None:
        """Records that the clock which held these runs was told to stop."""

    def add(self, entry: RosterEntry, case: bytes) -> None:
        """Adds a run, with its case folder as a zip archive. It also brings back a run that was retired."""

    def case(self, entry: RosterEntry) -> bytes: ...

    def retire(self, entry: RosterEntry) -> None:
        """Retires a run. It stays retired, whatever cases a clock starts with, until it is added again."""
