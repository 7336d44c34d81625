"""The shape of a service: a deterministic handler for one run of one portfolio.

A handler reads no clock and opens no connection. Events reach it at least once and in any order, so it
ignores what it has already used, keeps what it cannot use yet, and lets each step wait for the inputs that it names.
"""

import json
from abc import ABC, abstractmethod
from datetime import timedelta
from functools import cached_property
from typing import ClassVar, Generic, TypeGuard, TypeVar

from pydantic import BaseModel

from forebay.alarming.board import AlarmBoard
from forebay.events import Action, Amended, AnyEvent, Deadline, Event, RunEnded, RunFailed, RunStarted, Tick
from forebay.events.base import Time
from forebay.events.upgrades import Upgrader, upgraded
from forebay.portfolio.timeline import Revision
from forebay.run import Run
from forebay.steps import time_of

S = TypeVar("S", bound=BaseModel)


class SetAside(BaseModel):
    """An event that a live service could not handle."""

    event: AnyEvent
    reason: str


class _Versioned(BaseModel):
    version: int = 1


class Checkpoint(_Versioned, Generic[S]):
    started: RunStarted | None = None
    amendments: list[Amended] = []
    adopted: Revision | None = None
    """The state fits this revision of the portfolio. None stands for the original."""
    early: list[AnyEvent] = []
    deadline: Deadline | None = None
    sent_round: int | None = None
    """In a live run, this is the newest round that the clock is known to have sent whole."""
    opened_round: int | None = None
    """This is the newest round that the clock is believed to have opened."""
    doubted: Tick | Deadline | None = None
    """This event skipped rounds, and waits for the clock's next one to confirm or refute it."""
    acted_at: Time | None = None
    """The newest action that the service has heard of was taken at this time."""
    set_aside: list[SetAside] = []
    set_aside_alarm: AlarmBoard | None = None
    retried_by: str = ""
    """This is the id of the newest action that retried the events which were set aside."""
    over: bool = False
    state: S | None = None


class Service(ABC, Generic[S]):
    """The base of every handler. A subclass keeps all that must survive a restart in `state`; the rest is a cache."""

    name: ClassVar[str]
    topics: ClassVar[tuple[str, ...]]
    """The service consumes these topics, which must include "clock"."""
    state_type: ClassVar[type[BaseModel]]
    upgraders: ClassVar[tuple[Upgrader, ...]] = ()
    """Each upgrader takes a stored `state` to the next version. Add to the end only: their number gives the version."""

    run: Run
    state: S

    def __init__(self, checkpoint: str | bytes | None = None) -> None:
        """Starts afresh, or from a checkpoint. Raises ValueError for one that is damaged, or of an unknown version."""
        kind, version = Checkpoint[self.state_type], len(self.upgraders) + 1  # type: ignore[name-defined]
        if checkpoint is not None and _Versioned.model_validate_json(checkpoint).version != version:
            checkpoint = self._upgraded(checkpoint)
        self._saved: Checkpoint[S] = kind() if checkpoint is None else kind.model_validate_json(checkpoint)
        self._saved.version = version
        if self._saved.started and self._saved.state is not None:
            self.run, self.state = self._adopted_run(self._saved.started), self._saved.state

    def _upgraded(self, checkpoint: str | bytes) -> str:
        stored = json.loads(checkpoint)
        state = stored.get("state")
        upgraders = self.upgraders if state is not None else [dict for _ in self.upgraders]
        newest = upgraded(f"the {self.name} checkpoint", state or {}, stored.get("version", 1), upgraders)
        return json.dumps(stored | {"state": None if state is None else newest})

    @abstractmethod
    def begin(self) -> S:
        """Returns the state at the start of `self.run`."""

    @abstractmethod
    def accept(self, event: Event) -> None:
        """Notes an event in the state. The event may be a duplicate, early or late."""

    @abstractmethod
    def advance(self) -> list[Event]:
        """Does all the work whose inputs are there or overdue, and returns the events that this causes."""

    def amend(self, before: Run) -> None:
        """Fits the state to `self.run`, which has just taken the place of `before`."""

    def abandon(self, step: int) -> None:
        """Gives up the work of this round and earlier ones. The guard calls it when a live round fails on any input."""

    def adopt(self, step: int) -> None:
        """Switches to the revision of the portfolio that holds at this step. Call it before a step's work."""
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
        """Switches to this run, and clears every cached property, as those were derived from the run before."""
        self.run = run
        for name in [name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)]:
            delattr(self, name)

    def handle(self, event: Event) -> list[Event]:
        saved = self._saved
        if isinstance(event, RunEnded) or (isinstance(event, RunFailed) and not self.live):
            saved.over, saved.state, saved.early = True, None, []
        if saved.over:
            return []
        self._note_time(event)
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

    def _note_time(self, event: Event) -> None:
        """Notes which rounds the clock has sent, and when an operator last acted.

        A deadline follows its round. A revised deadline is a late clock's warning, and comes ahead of the round.
        """
        saved = self._saved
        if marks_a_round(event) and event.step >= (saved.opened_round or 0):
            saved.opened_round, saved.doubted = event.step, None
        if isinstance(event, Tick):
            saved.sent_round = max(saved.sent_round or 0, event.step - 1)
        elif isinstance(event, Deadline) and not event.revision:
            saved.sent_round = max(saved.sent_round or 0, event.step)
        elif isinstance(event, Action):
            saved.acted_at = max(saved.acted_at or event.known_at, event.known_at)

    def checkpoint(self) -> str:
        """Returns all that `type(self)(checkpoint)` needs to go on from here."""
        return self._saved.model_dump_json()

    @property
    def saved(self) -> Checkpoint[S]:
        """The checkpoint as a model. The guard keeps the events that it sets aside in it."""
        return self._saved

    @property
    def live(self) -> bool:
        return self._saved.started is not None and self._saved.started.settings.live

    @property
    def over(self) -> bool:
        return self._saved.over

    def overdue(self, step: int) -> bool:
        """Says whether this round must stop waiting for its inputs. In a replay it never must."""
        return self._saved.deadline is not None and self._saved.deadline.step >= step

    def lost(self, step: int) -> bool:
        """Says whether this round's missing inputs are lost, not just late: the round is sent and overdue."""
        return self.overdue(step) and (self._saved.sent_round or 0) >= step

    def moment(self, step: int) -> Time:
        """Returns how far into this step the run is known to be. An alarm of that time never precedes its cause."""
        start, last = time_of(step), time_of(step + 1) - timedelta(seconds=1)
        return min(max(start, self.now or start, self._saved.acted_at or start), last) if self.live else start

    @property
    def now(self) -> Time | None:
        """The time of the newest deadline, which tells a service that is catching up how late it is.

        None in a replay.
        """
        return self._saved.deadline.known_at if self._saved.deadline else None


def marks_a_round(event: Event) -> TypeGuard[Tick | Deadline]:
    """Says whether an event is a round's tick or deadline. A late clock's warning is neither: it comes out of turn."""
    return isinstance(event, Tick) or (isinstance(event, Deadline) and not event.revision)


def _still_needed(run: Run, step: int) -> list[Amended]:
    """Returns the amendments to keep. One is kept for as long as a day that it governed can be corrected."""
    oldest = run.timeline.at(step - run.open_steps)
    needed = [oldest, *run.timeline.after(oldest.first_step)]
    return [amendment for amendment in run.amendments if any(revision in needed for revision in amendment.revisions)]
