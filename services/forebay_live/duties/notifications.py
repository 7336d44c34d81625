"""The duty of reaching people. It goes with the sources' lease: they have the way out, and one copy has each run."""

import math
import time
from collections.abc import Iterator
from datetime import datetime

from forebay.alarming.board import AlarmBoard, Condition
from forebay.events import Alarm, AlarmAcknowledged, AlarmShelved, Event
from forebay.steps import STEP, step_of, time_of
from forebay_live.duties.duty import Duty, LeaseHolder
from forebay_live.duties.outbox import Outbox
from forebay_live.duties.pool import JobPool
from forebay_live.notify.addresses import Addresses
from forebay_live.notify.escalation import Notifier
from forebay_live.notify.fallback import FallbackNotifier
from forebay_live.rounds.progress import last_round
from forebay_live.runs.live_run import OperatedRun

_SERVICE = "notifier"
_QUIET_S, _WAITING_S, _STIRRED_S = 30, 3, 0.5
"""The seconds between two looks at history: ordinarily, while an alarm is unacknowledged, and just after news."""
_STIRRED_FOR_S = 5
"""News keeps the looks frequent for this long. On the stack, history has an alarm only a moment after it is heard."""
_SILENCE = STEP * 4 / 3
_SILENCE_PATIENCE_S = 120
"""Silence is alarmed after this long, because a clock that starts with this process needs time to catch up."""
_WELL_FOR_S = 4 * _QUIET_S
_NOT_WELL = ("silent", "notify_failed", "halted", "no_setpoint")


class NotificationDuty(Duty):
    service = "sources"

    def __init__(self, live: OperatedRun, holder: LeaseHolder, crew: JobPool, addresses: Addresses) -> None:
        super().__init__(live, holder, crew)
        self._addresses, self._outbox = addresses, Outbox(self, crew)
        self._notifier: Notifier | None = None
        self._board = AlarmBoard(service=_SERVICE)
        self._fallback = FallbackNotifier(live.started.portfolio, addresses, training=live.training)
        self._looked_s = self._stirred_s = self._well_s = -math.inf
        self._silent_since_s: float | None = None
        live.listeners.append(self._hear)

    @property
    def well(self) -> bool:
        """Whether rounds are reaching history, and an alarm would reach people."""
        return time.monotonic() - self._well_s < _WELL_FOR_S

    def drop(self) -> None:
        self._notifier, self._looked_s, self._well_s = None, -math.inf, -math.inf
        self._outbox.batches.clear()

    def failed(self) -> None:
        if self.may_send():
            self._fallback.failing(str(self.trouble))

    def work(self) -> float:
        live, now_s = self.live, time.monotonic()
        if live.training and (live.newest_round or 0) < step_of(live.started.known_at):
            return _WAITING_S  # its past is still being rehearsed
        every_s = self._look_every_s(now_s)
        if now_s - self._looked_s >= every_s:
            self._look()
            self._looked_s, self.trouble = now_s, None
            self._fallback.working()
        return every_s

    def _look_every_s(self, now_s: float) -> float:
        if now_s - self._stirred_s < _STIRRED_FOR_S:
            return _STIRRED_S
        if (self._notifier and self._notifier.waiting) or self._outbox.batches:
            return _WAITING_S
        return _QUIET_S

    def _look(self) -> None:
        live, now = self.live, self.live.time.now()
        run, stored = live.run.at(step_of(now)), live.history.latest(**live.run.address, kind=Alarm)
        if self._notifier is None:
            self._notifier = Notifier(live.history, run, self._addresses, training=live.training)
            self._board.newest = {f"{a.code}:{a.about}": a for a in stored if a.service == _SERVICE}
        self._outbox.put(self._board.update(run, now, [*self._silence(now), *self._notifier.conditions()]))
        # Its own alarms count at once: they may be about a history that no longer records any.
        newest = [*(alarm for alarm in stored if alarm.service != _SERVICE), *self._board.newest.values()]
        for address, notices in self._notifier.due(run, now, newest).items():
            if self.may_send():
                self._outbox.put([*self._notifier.send(run, now, address, notices)])
        self._outbox.turn()
        is_well = self._silent_since_s is None and not any(a.active and a.code in _NOT_WELL for a in newest)
        self._well_s = time.monotonic() if is_well else -math.inf

    def _silence(self, now: datetime) -> Iterator[Condition]:
        """Yields the alarm `silent` if rounds have stopped.

        A training is never silent: its time stops with its clock.
        """
        live = self.live
        step = None if live.training else last_round(live.history, live.run, now)
        last = live.started.time if step is None else time_of(step)
        if live.training or abs(now - last) < _SILENCE:
            self._silent_since_s = None
            return
        self._silent_since_s = self._silent_since_s or time.monotonic()
        was_raised = any(alarm.active and alarm.code == "silent" for alarm in self._board.newest.values())
        if was_raised or time.monotonic() - self._silent_since_s >= _SILENCE_PATIENCE_S:
            local = last.astimezone(live.run.calendar.zone)
            cause = f"No round has been recorded since {local:%d %b %H:%M}"
            if last > now:
                cause = f"The newest round is of {local:%d %b %Y %H:%M}, so a server's time is or was wrong"
            yield Condition("silent", "", f"{cause}: the run stands still", "critical")

    def _hear(self, events: list[Event]) -> None:
        if any(isinstance(event, Alarm | AlarmAcknowledged | AlarmShelved) for event in events):
            self._stirred_s = time.monotonic()
            self._pool.wake(self)
