"""What the control room needs from the system behind it. The command line provides these."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal, Protocol

from pydantic import BaseModel, Field

from forebay.events import Action, RunStarted
from forebay.history import History


class Clock(BaseModel):
    now: datetime = Field(description="The run's own time")
    speed: float
    training: bool = Field(description="The run has a time of its own, not the wall's")
    phase: Literal["starting", "running", "catching up", "ended", "failed"]
    detail: str = ""


class ServiceState(BaseModel):
    name: str
    ok: bool
    detail: str = ""


class RunPort(Protocol):
    """One portfolio in live operation."""

    @property
    def started(self) -> RunStarted: ...

    def clock(self) -> Clock: ...

    def act(self, action: Action) -> None:
        """Publish an action, and return once history has it. Raises RunError if that cannot be done."""


class FleetPort(Protocol):
    """Adds portfolios to live operation and retires them. A refusal raises InputError with the reason."""

    def add(self, folder: Path) -> str:
        """Put the case in this folder into operation, and return its portfolio's name."""

    def retire(self, portfolio: str) -> None: ...


@dataclass(frozen=True)
class Backend:
    history: History
    runs: Mapping[str, RunPort]
    """The runs are keyed by portfolio. They come and go while the server is up, but each stays the same object."""
    services: Callable[[], list[ServiceState]]
    replay_command: Sequence[str]
    """This command checks or replays a case in a process of its own, as `forebay_api.replays.job` describes."""
    cases: Mapping[str, Path | None]
    """These cases are always on offer for a replay, by name. A folder of None stands for the synthetic case."""
    fleet: FleetPort | None = None
