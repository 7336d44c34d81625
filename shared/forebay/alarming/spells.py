"""Groups a run's alarm events into spells: all the events of one alarm, from its raising to its end."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from pydantic import BaseModel

from forebay.alarming.guide import explains
from forebay.events import Alarm


class AlarmText(BaseModel):
    """What an alarm said from this time until its next text, or its end."""

    time: datetime
    severity: Literal["warning", "critical"]
    message: str


@dataclass
class AlarmSpell:
    """The events of one occurrence of an alarm, oldest first."""

    events: list[Alarm]
    warnings: list[Alarm] = field(default_factory=list)
    """If the alarm began as a warning and turned critical, these are the warning's events."""
    ended_at: datetime | None = None
    turned_critical: bool = False
    """If true, this warning did not clear: a critical alarm took its place."""

    @property
    def first(self) -> Alarm:
        return self.events[0]

    @property
    def raised_at(self) -> datetime:
        return self.first.raised_at or self.first.time

    @property
    def began_at(self) -> datetime:
        """Return when the alarm was first raised, at any severity."""
        return self.first.warned_at or self.raised_at

    @property
    def course(self) -> list[AlarmText]:
        """Return each text and severity that the alarm has had, oldest first."""
        texts: list[AlarmText] = []
        for event in [*self.warnings, *self.events]:
            if not texts or (texts[-1].severity, texts[-1].message) != (event.severity, event.message):
                texts.append(AlarmText(time=event.time, severity=event.severity, message=event.message))
        return texts

    def explains_all_of(self, effect: "AlarmSpell") -> bool:
        """Say whether this alarm explained another, which has ended, from that one's raising to its end."""
        outlasts = self.ended_at is None or (effect.ended_at is not None and self.ended_at >= effect.ended_at)
        return outlasts and self.raised_at <= effect.raised_at and explains(self.first, effect.first)


def spells_of(events: Iterable[Alarm]) -> dict[str, AlarmSpell]:
    """Return the spells by the id of their occurrence. The events may come in any order, and more than once."""
    spells: dict[str, AlarmSpell] = {}
    open_by_subject: dict[str, AlarmSpell] = {}
    for event in sorted({each.id: each for each in events}.values(), key=lambda each: (each.time, each.revision)):
        spell = open_by_subject.pop(event.subject, None)
        # The first release's clearing events do not name the event that raised the alarm.
        is_anonymous = not event.active and not event.raised
        if spell and (is_anonymous or spell.first.occurrence == event.occurrence):
            spell.events.append(event)
        elif is_anonymous:
            continue
        else:
            spell = spells[event.occurrence] = _succeeding(spell, event)
        if event.active:
            open_by_subject[event.subject] = spell
        else:
            spell.ended_at = event.time
    return spells


def _succeeding(before: AlarmSpell | None, event: Alarm) -> AlarmSpell:
    """Begin a spell, and end the one of the same subject that was still open."""
    if before is None:
        return AlarmSpell([event])
    before.ended_at = event.time
    before.turned_critical = (before.first.severity, event.severity) == ("warning", "critical")
    return AlarmSpell([event], warnings=before.events if before.turned_critical else [])
