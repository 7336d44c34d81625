"""A service whose checkpoint cannot be read. It waits, with an alarm, for a Forebay that can, or for a backup."""

from typing import Self

from pydantic import BaseModel, ValidationError

from forebay.alarming.board import cleared
from forebay.events import Alarm, AnyEvent, Event
from forebay.events.upgrades import UnknownVersion

_OPENING = '{"unreadable":'
_MOST_MISSED = 5000


class HaltedService(BaseModel):
    """What is stored in place of a checkpoint that cannot be read.

    No service starts afresh by itself, because it would forget outages and orders.
    """

    unreadable: str
    """This is the checkpoint as it was found."""
    version: int = 1
    why: str = ""
    missed: list[AnyEvent] = []
    """These lasting events have come since the halt. They are handled once the checkpoint can be read."""
    alarm: Alarm | None = None

    @classmethod
    def parse(cls, checkpoint: str | None) -> Self | None:
        try:
            return cls.model_validate_json(checkpoint) if checkpoint and checkpoint.startswith(_OPENING) else None
        except ValidationError:
            return None

    def explain(self, error: Exception) -> None:
        self.why = str(error) if isinstance(error, UnknownVersion) else "it is damaged"

    def note(self, service: str, event: Event) -> list[Event]:
        if not event.transient and len(self.missed) < _MOST_MISSED:
            self.missed.append(event)  # type: ignore[arg-type]
        if self.alarm:
            return []
        self.alarm = Alarm(
            run=event.run,
            portfolio=event.portfolio,
            time=event.known_at.replace(microsecond=0),
            known_at=event.known_at,
            service=service,
            code="halted",
            severity="critical",
            message=f"{service.capitalize()} stands still, because it cannot read its stored state: {self.why}",
        )
        return [self.alarm]

    def cleared(self, event: Event) -> list[Event]:
        return [cleared(self.alarm, event.known_at)] if self.alarm else []
