"""Turns conditions that a service sees in every round into one alarm when they begin and one when they end."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from pydantic import BaseModel

from forebay.events import Alarm, Event
from forebay.run import Run
from forebay.steps import STEPS_PER_HOUR

SOLD_AHEAD_STEPS = 50 * STEPS_PER_HOUR
"""Delivery is watched this far ahead, which reaches the end of the next day in any market's time zone."""
_WORSENED = ("warning", "critical")


@dataclass(frozen=True)
class Condition:
    code: str
    about: str
    message: str
    severity: Literal["warning", "critical"] = "warning"


class AlarmBoard(BaseModel):
    """The newest event of each alarm that one service has raised. It is part of that service's state."""

    service: str
    newest: dict[str, Alarm] = {}
    refresh_s: int = 0
    """An alarm's text changes at most this often. Set it for a board that is updated more than once a round."""

    def update(self, run: Run, time: datetime, conditions: Iterable[Condition]) -> list[Event]:
        """Raise the conditions that are new, and clear the alarms whose condition is no longer among them.

        Live, an alarm's text follows its condition's, and one that turns critical is raised anew.
        """
        time = time.replace(microsecond=0)
        present = {f"{c.code}:{c.about}": c for c in conditions}
        changes: dict[str, Alarm] = {}
        for key, alarm in self.newest.items():
            if alarm.active and key not in present:
                changes[key] = cleared(alarm, time, watched=run.settings.live and time >= _watched_from(run))
        for key, condition in present.items():
            last, live = self.newest.get(key), run.settings.live
            if last is None or not last.active or (live and (last.severity, condition.severity) == _WORSENED):
                stamp = _stamp_after(last, time) if last else {"time": time, "known_at": time}
                fields = {**run.address, **vars(condition), **stamp, **_inherited(last, condition)}
                changes[key] = Alarm.model_validate({"service": self.service, **fields})
            elif live and last.message != condition.message and self._may_refresh(last, time):
                changes[key] = followed(last, time, message=condition.message)
        self.newest.update(changes)
        return list(changes.values())

    def _may_refresh(self, last: Alarm, time: datetime) -> bool:
        return not self.refresh_s or (time - last.time).total_seconds() >= self.refresh_s


def followed(last: Alarm, time: datetime, **changes: object) -> Alarm:
    """Return the event that follows `last` in the same occurrence of an alarm, with these changes."""
    origin = {"raised": last.occurrence, "raised_at": last.raised_at or last.time}
    return last.model_copy(update=origin | changes | _stamp_after(last, time.replace(microsecond=0)))


def cleared(last: Alarm, time: datetime, *, watched: bool = True) -> Alarm:
    """Return the event that clears an alarm. If people were watching, a critical one must still be acknowledged."""
    returned = last.occurrence if watched and last.severity == "critical" else last.returned
    return followed(last, time, active=False, returned=returned)


def _watched_from(run: Run) -> datetime:
    """Return when a live run was opened. The rounds before that are rehearsed, with nobody at the console."""
    return run.opening.known_at.replace(microsecond=0)


def _inherited(last: Alarm | None, condition: Condition) -> dict[str, object]:
    """Return what a newly raised alarm takes over from the last one of its subject.

    A critical alarm takes the place of one that has returned. A warning does not, so it carries that one's id along.
    """
    if last is None:
        return {}
    if condition.severity == "warning":
        return {"returned": last.returned}
    return {"warned_at": last.raised_at or last.time} if last.active else {}


def _stamp_after(last: Alarm, time: datetime) -> dict[str, object]:
    """Return a time and revision that sort after `last`, and give the new event an id of its own."""
    if time > last.time:
        return {"time": time, "known_at": time, "revision": 0}
    return {"time": last.time, "known_at": last.known_at, "revision": last.revision + 1}
