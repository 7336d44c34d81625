"""The clock of live operation: on the wall's time, or on its own for training."""

import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from forebay.events import Deadline, Event, Tick
from forebay.run import Run
from forebay.steps import STEP, STEPS_PER_HOUR, step_of, time_of

Rounds = Callable[[int], list[Event]]
"""A function that gives the events of a step's round: its feeds, and then its tick."""

_GRACE = timedelta(minutes=2)
_REMINDED_FOR = timedelta(hours=3)
_SECOND = timedelta(seconds=1)


class WallTime:
    speed = 1.0

    def now(self) -> datetime:
        return datetime.now(UTC)

    def allow(self, until: datetime) -> None:
        """Does nothing, because the wall clock waits for nobody."""


class TrainingTime:
    """The time of a training, which runs at a chosen speed.

    It never passes the moment that `allow` last gave. So on a slow machine it falls behind, and skips no step.
    """

    def __init__(self, start: datetime, speed: float, seconds: Callable[[], float] = time.monotonic) -> None:
        self.speed, self._seconds, self._lock = speed, seconds, threading.RLock()
        self._since, self._since_s, self._until = start, seconds(), start

    def now(self) -> datetime:
        with self._lock:
            return min(self._since + timedelta(seconds=(self._seconds() - self._since_s) * self.speed), self._until)

    def allow(self, until: datetime) -> None:
        with self._lock:
            self._since, self._since_s = self.now(), self._seconds()
            self._until = max(until, self._until)

    def follow(self, event: Tick | Deadline, end_step: int | None) -> None:
        """Keeps up with the run's clock, which may be in another process. Time may then run to its next event."""
        if isinstance(event, Tick):
            until = event.time + _GRACE
        else:
            until = event.known_at if event.step == end_step else time_of(event.step + 1)
        with self._lock:
            self._since, self._since_s = max(self.now(), event.known_at), self._seconds()
            self._until = max(until, self._until, self._since)


class LiveClock:
    """Says which events are due at a moment. Each round's deadline follows it after a grace time."""

    def __init__(self, run: Run, rounds: Rounds, next_round: int) -> None:
        self._run, self._rounds, self.next_round = run, rounds, next_round
        self._deadline_at = time_of(next_round - 1) + _GRACE if next_round > run.first_round else None
        self._late_in: int | None = None

    @property
    def next_time(self) -> datetime | None:
        """The moment at which something is next due, or None once the run's last deadline has passed."""
        return self._deadline_at or (None if self._ended else time_of(self.next_round))

    def due(self, now: datetime) -> list[Event]:
        """Returns the next round or deadline, if its time has come. Call it until it returns nothing.

        A clock that is late first tells the services the time, so that they backdate no bid and no set-point.
        """
        step = self.next_round
        if not self._ended and now >= time_of(step):
            warning = []
            if now > time_of(step) + _GRACE and self._late_in != step_of(now):
                self._late_in = step_of(now)
                warning = [self._deadline(step_of(now) - 1, now, revision=1)]
            events = self._open_round()
            self._deadline_at = min(now + _GRACE, time_of(step) + STEP - _SECOND)
            return warning + events
        if self._deadline_at and now >= self._deadline_at:
            self._deadline_at = None
            return [self._deadline(step - 1, now)]
        return []

    def rehearse(self) -> list[Event]:
        """Returns the next round without a deadline, as in a replay. Such rounds give simulated plants a past."""
        self._deadline_at = time_of(self.next_round) + _GRACE
        return self._open_round()

    @property
    def _ended(self) -> bool:
        return self._run.end_step is not None and self.next_round > self._run.end_step

    def _open_round(self) -> list[Event]:
        events = self._rounds(self.next_round)
        self.next_round += 1
        return events

    def _deadline(self, step: int, now: datetime, revision: int = 0) -> Event:
        return Deadline(**self._run.address, time=time_of(step), known_at=now, revision=revision)


def reminders(run: Run, steps: range) -> list[Event]:
    """Returns the run's opening and recent amendments once an hour, for any service that missed one."""
    if not any(step % STEPS_PER_HOUR == 0 and step > run.first_round for step in steps):
        return []
    return [run.opening, *(each for each in run.amendments if time_of(steps[-1]) - each.known_at < _REMINDED_FOR)]
