"""A run's alarms, each from raising to clearing, with what people have done about it."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Literal

from pydantic import BaseModel, Field

from forebay.alarming.guide import ENDS_WHEN_ACKNOWLEDGED, advice, explains
from forebay.alarming.spells import AlarmSpell, AlarmText, spells_of
from forebay.events import Alarm, AlarmAcknowledged, AlarmShelved
from forebay.history import History
from forebay.portfolio.alarms import LONGEST_SHELF_HOURS
from forebay.run import Address

_STAMPED_AHEAD = timedelta(days=1)
"""An alarm may be stamped with a gate or a round that the clock reaches only after it is acknowledged."""
_SECOND = timedelta(seconds=1)


class Occurrence(BaseModel):
    id: str
    service: str
    code: str
    about: str
    severity: Literal["warning", "critical"]
    message: str = Field(description="The newest text while it is active; once it has ended, the text as raised")
    raised_at: datetime
    cleared_at: datetime | None
    acknowledged_by: str | None
    acknowledged_at: datetime | None
    advice: str = Field("", description="What to do")
    shelved_by: str | None = None
    shelved_until: datetime | None = None
    follows_from: str | None = Field(None, description="The id of the active alarm that explains this one")
    returned: bool = Field(False, description="It is critical, has cleared, and stays until it is acknowledged")
    turned_critical: bool = Field(False, description="This warning ended because a critical alarm took its place")
    course: list[AlarmText] = Field([], description="Each text and severity, oldest first. Only `/alarms` has all")

    @property
    def subject(self) -> str:
        return f"{self.service}:{self.code}:{self.about}"

    @property
    def calls(self) -> bool:
        """Say whether the alarm belongs in the banner. If it is also active, it sounds and is sent to people."""
        return self.returned or not (self.cleared_at or self.shelved_until or self.follows_from)


class AlarmLog:
    """Reads one run's alarms from history. Keep it between calls: it remembers what can no longer change."""

    def __init__(self, history: History, address: Address) -> None:
        self._history, self._key = history, (address["run"], address["portfolio"])
        self._awaiting: dict[str, AlarmSpell | None] = {}
        """This holds each subject's last critical alarm that has cleared, or None once it needs nobody any more."""

    def newest(self) -> list[Alarm]:
        return self._history.latest(*self._key, Alarm)

    def standing(self, now: datetime, *, courses: bool = False) -> list[Occurrence]:
        """Return the active and the returned alarms, most urgent first. `courses` costs a longer read of history."""
        newest = self.newest()
        active = self.active(now, newest)
        if courses and active:
            lasting = spells_of(alarm for alarm in newest if alarm.active)
            spells = self._spells(min(lasting[each.id].began_at for each in active), newest)
            for each in active:
                each.course = spells[each.id].course
        return sorted([*active, *self.returned(newest)], key=_urgency)

    def active(self, now: datetime, newest: Iterable[Alarm] | None = None) -> list[Occurrence]:
        """Return the active alarms: critical first, and among equals the newest that nobody has acknowledged."""
        alarms = [alarm for alarm in (self.newest() if newest is None else newest) if alarm.active]
        seen = self._acknowledgements([alarm.occurrence for alarm in alarms])
        shelves = self.shelves(now) if alarms else {}
        found = []
        for alarm in alarms:
            each = occurrence(alarm, None, seen.get(alarm.occurrence))
            if (shelf := shelves.get(alarm.subject)) and _covers(shelf, alarm):
                each.shelved_by, each.shelved_until = shelf.by, shelf.until
            each.follows_from = next((cause.occurrence for cause in alarms if explains(cause, alarm)), None)
            found.append(each)
        return sorted(_newest_first(each for each in found if not each.cleared_at), key=_urgency)

    def returned(self, newest: list[Alarm]) -> list[Occurrence]:
        """Return the critical alarms that have cleared and that nobody has acknowledged, newest first."""
        known, names = self._awaiting, [alarm.returned for alarm in newest if alarm.returned]
        seen = self._acknowledgements([name for name in names if name not in known or known[name]])
        awaiting: dict[str, AlarmSpell | None] = {}
        for name in names:
            if name in seen:
                awaiting[name] = None
            else:
                awaiting[name] = known[name] if name in known else self._if_it_called(name, newest)
        self._awaiting = awaiting
        found = (_ended(spell).model_copy(update={"returned": True}) for spell in awaiting.values() if spell)
        return _newest_first(found)

    def cleared(self, since: datetime) -> list[Occurrence]:
        """Return the alarms that have ended since then, newest first. `returned` says which still wait."""
        spells = list(self._spells(since).values())
        ended = [spell for spell in spells if spell.ended_at or spell.first.code in ENDS_WHEN_ACKNOWLEDGED]
        seen = self._acknowledgements([spell.first.occurrence for spell in ended])
        found = (_ended(spell, seen.get(spell.first.occurrence)) for spell in ended)
        return _newest_first(each for each in found if each.cleared_at)

    def shelves(self, now: datetime, *, past: bool = False) -> dict[str, AlarmShelved]:
        """Return the shelves in force, by the alarm's subject. With `past`, what was done after `now` is left out."""
        start, end = now - timedelta(hours=LONGEST_SHELF_HOURS), now + _SECOND if past else None
        actions = self._history.read(*self._key, AlarmShelved, start, end)
        newest = {action.alarm: action for action in sorted(actions, key=lambda action: action.action)}
        return {subject: action for subject, action in newest.items() if action.until and action.until > now}

    def _if_it_called(self, name: str, newest: list[Alarm]) -> AlarmSpell | None:
        """Return a cleared alarm's spell, unless it cleared on the shelf, or another explained it all along."""
        spells = self._spells(_raised_at(name), newest)
        spell = spells.get(name)
        if spell is None or spell.ended_at is None:
            return None
        shelved = _covers(self.shelves(spell.ended_at, past=True).get(spell.first.subject), spell.first)
        return None if shelved or any(cause.explains_all_of(spell) for cause in spells.values()) else spell

    def _spells(self, since: datetime, newest: Sequence[Alarm] = ()) -> dict[str, AlarmSpell]:
        """Return the spells with an event since then or among `newest`, each read back to its beginning."""
        recent = list(self._history.read(*self._key, Alarm, since, superseded=True))
        began_at = min((spell.began_at for spell in spells_of(recent).values()), default=since)
        earlier = self._history.read(*self._key, Alarm, began_at, since, superseded=True) if began_at < since else ()
        wanted = {event.id for event in [*recent, *newest]}
        return {
            name: spell
            for name, spell in spells_of([*earlier, *recent, *newest]).items()
            if spell.events[-1].id in wanted or (spell.ended_at and spell.ended_at >= since)
        }

    def _acknowledgements(self, names: list[str]) -> dict[str, AlarmAcknowledged]:
        """Return the acknowledgements that could be of these occurrences, by the occurrence's id."""
        if not names:
            return {}
        since = min(map(_raised_at, names)) - _STAMPED_AHEAD
        return {action.alarm: action for action in self._history.read(*self._key, AlarmAcknowledged, since)}


def _raised_at(name: str) -> datetime:
    """Return the time in an occurrence's id, which is the id of the event that raised it."""
    return datetime.fromisoformat(name.split("|")[1])


def _covers(shelf: AlarmShelved | None, alarm: Alarm) -> bool:
    return shelf is not None and shelf.severity in (alarm.severity, "critical")


def _urgency(alarm: Occurrence) -> tuple[bool, ...]:
    return not alarm.calls, alarm.severity != "critical", alarm.returned, alarm.acknowledged_by is not None


def _newest_first(alarms: Iterable[Occurrence]) -> list[Occurrence]:
    return sorted(alarms, key=lambda alarm: alarm.raised_at, reverse=True)


def _ended(spell: AlarmSpell, seen: AlarmAcknowledged | None = None) -> Occurrence:
    """Describe an ended alarm by its first text. Its last may speak of a future that never came."""
    ended = occurrence(spell.first, spell.ended_at, seen)
    ended.course, ended.turned_critical = spell.course, spell.turned_critical
    return ended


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
