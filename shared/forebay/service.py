"""The shape of a service: a deterministic handler for one run of one portfolio.

A handler reads no clock and opens no connection. Events reach it at least once and in any order, so it
ignores what it has already used, keeps what it cannot use yet, and lets each step wait for the inputs that it names.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, Generic, Literal, TypeVar

from pydantic import BaseModel

from forebay.events import Amended, AnyEvent, Deadline, Event, RunEnded, RunFailed, RunStarted
from forebay.events.base import Time
from forebay.portfolio.timeline import Revision
from forebay.run import Run

S = TypeVar("S", bound=BaseModel)


class Checkpoint(BaseModel, Generic[S]):
    version: Literal[1] = 1
    started: RunStarted | None = None
    amendments: list[Amended] = []
    adopted: Revision | None = None
    """The revision that the state fits, if not the original."""
    early: list[AnyEvent] = []
    deadline: Deadline | None = None
    over: bool = False
    state: S | None = None


class Service(ABC, Generic[S]):
    """Subclasses keep everything that must survive a restart in `state`; anything else is a cache."""

    name: ClassVar[str]
    topics: ClassVar[tuple[str, ...]]
    """What it consumes, "clock" among them."""
    state_type: ClassVar[type[BaseModel]]

    run: Run
    state: S

    def __init__(self, checkpoint: str | bytes | None = None) -> None:
        kind = Checkpoint[self.state_type]  # type: ignore[name-defined]
        self._saved: Checkpoint[S] = kind() if checkpoint is None else kind.model_validate_json(checkpoint)
        if self._saved.started and self._saved.state is not None:
            self.run, self.state = self._adopted_run(self._saved.started), self._saved.state

    @abstractmethod
    def begin(self) -> S:
        """The state at the start of `self.run`."""

    @abstractmethod
    def accept(self, event: Event) -> None:
        """Note an event in the state. It may be a duplicate, early or late."""

    @abstractmethod
    def advance(self) -> list[Event]:
        """Do all the work whose inputs are there, or overdue."""

    def amend(self, before: Run) -> None:
        """Fit the state to `self.run`, which has just taken the place of `before`."""

    def adopt(self, step: int) -> None:
        """Work with the revision of the portfolio that holds at this step. Call it before a step's work."""
        before, saved = self.run, self._saved
        if not saved.amendments or before.timeline.at(step) == before.revision:
            return
        saved.adopted = before.timeline.at(step)
        saved.amendments = _still_needed(before, step)
        self._use(self._adopted_run(before.opening))
        self.amend(before)

    def _adopted_run(self, started: RunStarted) -> Run:
        return Run(started, self._saved.amendments, self._saved.adopted)

    def _use(self, run: Run) -> None:
        """Whatever was derived from the run before is derived again."""
        self.run = run
        for name in [name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)]:
            delattr(self, name)

    def handle(self, event: Event) -> list[Event]:
        saved = self._saved
        if isinstance(event, RunEnded | RunFailed):
            saved.over, saved.state, saved.early = True, None, []
        if saved.over:
            return []
        if isinstance(event, Deadline):
            if saved.deadline is None or (event.time, event.known_at) > (saved.deadline.time, saved.deadline.known_at):
                saved.deadline = event
        elif isinstance(event, Amended):
            if all(event.id != known.id for known in saved.amendments):
                saved.amendments.append(event)
                if saved.started:
                    self._use(self._adopted_run(saved.started))
        elif isinstance(event, RunStarted):
            if saved.started is None:
                saved.started, self.run = event, self._adopted_run(event)
                saved.state = self.state = self.begin()
                for early in saved.early:
                    self.accept(early)
                saved.early = []
        elif saved.started is None:
            saved.early.append(event)  # type: ignore[arg-type]
        else:
            self.accept(event)
        return self.advance() if saved.started else []

    def checkpoint(self) -> str:
        """All that `type(self)(checkpoint)` needs to go on from here."""
        return self._saved.model_dump_json()

    @property
    def over(self) -> bool:
        return self._saved.over

    def overdue(self, step: int) -> bool:
        """Whether this round must stop waiting. Never in a replay."""
        return self._saved.deadline is not None and self._saved.deadline.step >= step

    @property
    def now(self) -> Time | None:
        """The live clock at its newest deadline: it tells a service that is catching up how late it is."""
        return self._saved.deadline.known_at if self._saved.deadline else None


def _still_needed(run: Run, step: int) -> list[Amended]:
    """Amendments are kept for as long as a day that they governed can be corrected."""
    oldest = run.timeline.at(step - run.open_steps)
    needed = [oldest, *run.timeline.after(oldest.first_step)]
    return [amendment for amendment in run.amendments if any(revision in needed for revision in amendment.revisions)]
