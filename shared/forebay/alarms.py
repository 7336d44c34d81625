"""Turns conditions that a service sees in every round into one alarm when they begin and one when they end."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from pydantic import BaseModel

from forebay.events import Alarm, Event
from forebay.run import Run

_WORSENED = ("warning", "critical")


@dataclass(frozen=True)
class Condition:
    code: str
    about: str
    message: str
    severity: Literal["warning", "critical"] = "warning"


class AlarmBoard(BaseModel):
    """Part of a service's state."""

    service: str
    newest: dict[str, Alarm] = {}
    refresh_s: int = 0
    """The least time between two texts of one alarm, for a board that is updated more often than once a round."""

    def update(self, run: Run, time: datetime, conditions: Iterable[Condition]) -> list[Event]:
        """Raise the conditions that are new, and clear the alarms whose condition is no longer among them.

        Live, an alarm's text follows its condition's, and one that turns critical is raised anew.
        """
        present = {f"{c.code}:{c.about}": c for c in conditions}
        changes: dict[str, Alarm] = {}
        for key, alarm in self.newest.items():
            if alarm.active and key not in present:
                changes[key] = self._continued(key, time, active=False)
        for key, condition in present.items():
            last, live = self.newest.get(key), run.settings.live
            if last is None or not last.active or (live and (last.severity, condition.severity) == _WORSENED):
                fields = {**run.address, **vars(condition), **self._stamp(key, time)}
                changes[key] = Alarm.model_validate({"service": self.service, **fields})
            elif live and last.message != condition.message and self._may_refresh(last, time):
                changes[key] = self._continued(key, time, message=condition.message)
        self.newest.update(changes)
        return list(changes.values())

    def _may_refresh(self, last: Alarm, time: datetime) -> bool:
        return not self.refresh_s or (time - last.time).total_seconds() >= self.refresh_s

    def _continued(self, key: str, time: datetime, **changes: object) -> Alarm:
        last = self.newest[key]
        origin = {"raised": last.occurrence, "raised_at": last.raised_at or last.time}
        return last.model_copy(update=origin | changes | self._stamp(key, time))

    def _stamp(self, key: str, time: datetime) -> dict[str, object]:
        """A change never sorts before the one that it follows, nor shares its id."""
        last = self.newest.get(key)
        time = time.replace(microsecond=0)
        if last is None or time > last.time:
            return {"time": time, "known_at": time, "revision": 0}
        return {"time": last.time, "known_at": last.known_at, "revision": last.revision + 1}
