"""A run's alarms, each from raising to clearing, with what people have done about it."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Literal

from pydantic import BaseModel, Field

from forebay.alarming.guide import ENDS_WHEN_ACKNOWLEDGED, advice, explains
from forebay.events import Alarm, AlarmAcknowledged, AlarmShelved
from forebay.history import History
from forebay.portfolio.alarms import LONGEST_SHELF_HOURS
from forebay.run import Address

_STAMPED_AHEAD = timedelta(days=1)
"""An alarm may be stamped with a gate or a round that the clock reaches only after it is acknowledged."""


class Occurrence(BaseModel):
    id: str
    service: str
    code: str
    about: str
    severity: Literal["warning", "critical"]
    message: str
    raised_at: datetime
    cleared_at: datetime | None
    acknowledged_by: str | None
    acknowledged_at: datetime | None
    advice: str = Field("", description="What to do")
    shelved_by: str | None = None
    shelved_until: datetime | None = None
    follows_from: str | None = Field(None, description="The id of the active alarm that explains this one")

    @property
    def subject(self) -> str:
        return f"{self.service}:{self.code}:{self.about}"

    @property
    def calls(self) -> bool:
        """Say whether the alarm belongs in the banner, the sound and notifications."""
        return not (self.cleared_at or self.shelved_until or self.follows_from)


class AlarmLog:
    def __init__(self, history: History, address: Address) -> None:
        self._history, self._key = history, (address["run"], address["portfolio"])

    def newest(self) -> list[Alarm]:
        return self._history.latest(*self._key, Alarm)

    def active(self, now: datetime, newest: Iterable[Alarm] | None = None) -> list[Occurrence]:
        """Return the active alarms: critical first, and among equals the newest that nobody has acknowledged."""
        alarms = [alarm for alarm in (self.newest() if newest is None else newest) if alarm.active]
        found = self._occurrences([(alarm, None) for alarm in alarms])
        shelves = self.shelves(now) if found else {}
        by_id = {alarm.occurrence: alarm for alarm in alarms}
        for each in found:
            if (shelf := shelves.get(each.subject)) and shelf.severity in (each.severity, "critical"):
                each.shelved_by, each.shelved_until = shelf.by, shelf.until
            each.follows_from = next((cause.occurrence for cause in alarms if explains(cause, by_id[each.id])), None)
        lasting = [each for each in found if not each.cleared_at]
        return sorted(lasting, key=lambda a: (not a.calls, a.severity != "critical", a.acknowledged_by is not None))

    def cleared(self, since: datetime) -> list[Occurrence]:
        """Return the alarms that have ended since then, newest first."""
        changes = self._history.read(*self._key, Alarm, since, superseded=True)
        last: dict[str, Alarm] = {}
        spells: list[tuple[Alarm, datetime | None]] = []
        for change in sorted(changes, key=lambda change: (change.time, change.revision)):
            before = last.pop(change.subject, None)
            if change.active:
                last[change.subject] = change
                if before and before.occurrence != change.occurrence:  # it has turned critical
                    spells.append((before, change.time))
            elif before or change.raised:
                spells.append((before or change, change.time))
        spells += [(alarm, None) for alarm in last.values() if alarm.code in ENDS_WHEN_ACKNOWLEDGED]
        return [each for each in self._occurrences(spells) if each.cleared_at]

    def shelves(self, now: datetime) -> dict[str, AlarmShelved]:
        """Return the shelves that are in force, by the alarm's subject."""
        actions = self._history.read(*self._key, AlarmShelved, now - timedelta(hours=LONGEST_SHELF_HOURS))
        newest = {action.alarm: action for action in sorted(actions, key=lambda action: action.action)}
        return {subject: action for subject, action in newest.items() if action.until and action.until > now}

    def _occurrences(self, spells: list[tuple[Alarm, datetime | None]]) -> list[Occurrence]:
        if not spells:
            return []
        since = min(alarm.raised_at or alarm.time for alarm, _ in spells) - _STAMPED_AHEAD
        seen = {action.alarm: action for action in self._history.read(*self._key, AlarmAcknowledged, since)}
        found = [occurrence(alarm, cleared_at, seen.get(alarm.occurrence)) for alarm, cleared_at in spells]
        return sorted(found, key=lambda each: each.raised_at, reverse=True)


def occurrence(alarm: Alarm, cleared_at: datetime | None, seen: AlarmAcknowledged | None = None) -> Occurrence:
    seen_at = seen.time if seen else None
    return Occurrence(
        **alarm.model_dump(include={"service", "code", "about", "severity", "message"}),
        id=alarm.occurrence,
        raised_at=alarm.raised_at or alarm.time,
        cleared_at=seen_at if alarm.code in ENDS_WHEN_ACKNOWLEDGED else cleared_at,
        acknowledged_by=seen.by if seen else None,
        acknowledged_at=seen_at,
        advice=advice(alarm.code),
    )
