"""Turns conditions that a service sees in every round into one alarm when they begin and one when they end."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from pydantic import BaseModel

from forebay.events import Alarm, Event
from forebay.run import Run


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

    def update(self, run: Run, time: datetime, conditions: Iterable[Condition]) -> list[Event]:
        """Raise the conditions that are new, and clear the alarms whose condition is no longer among them."""
        present = {f"{c.code}:{c.about}": c for c in conditions}
        changes: dict[str, Alarm] = {}
        for key, alarm in self.newest.items():
            if alarm.active and key not in present:
                changes[key] = alarm.model_copy(update={"active": False, **self._stamp(key, time)})
        for key, condition in present.items():
            if key not in self.newest or not self.newest[key].active:
                fields = {**run.address, **vars(condition), **self._stamp(key, time)}
                changes[key] = Alarm.model_validate({"service": self.service, **fields})
        self.newest.update(changes)
        return list(changes.values())

    def _stamp(self, key: str, time: datetime) -> dict[str, object]:
        """A change never sorts before the one that it follows, nor shares its id."""
        last = self.newest.get(key)
        time = time.replace(microsecond=0)
        if last is None or time > last.time:
            return {"time": time, "known_at": time, "revision": 0}
        return {"time": last.time, "known_at": last.known_at, "revision": last.revision + 1}
