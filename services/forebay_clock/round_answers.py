"""Tells a clock that may wait when the services have answered its rounds."""

import threading
from datetime import date

from forebay.events import Alarm, Bid, Event, Setpoint
from forebay.market.calendar import Market
from forebay.run import Run

_NO_ANSWER_COMING = ("set_aside", "halted")


class RoundAnswers:
    def __init__(self, run: Run) -> None:
        self._run, self._changed = run, threading.Condition()
        self._setpoint: int | None = None
        self._drafts: set[tuple[Market, date]] = set()

    def expect(self, steps: range, run: Run | None = None) -> None:
        """Notes which answers these rounds call for. Call it before they are sent, with `run` if that was amended."""
        with self._changed:
            self._run = run or self._run
            for step in steps:
                self._drafts.update(self._run.drafts_due(step))
                self._setpoint = step if self._run.controls(step) else self._setpoint

    @property
    def pending(self) -> bool:
        return self._setpoint is not None or bool(self._drafts)

    def note(self, events: list[Event]) -> None:
        with self._changed:
            for event in events:
                if isinstance(event, Bid):
                    self._drafts.discard((event.market, event.day))
                elif isinstance(event, Setpoint) and event.step == self._setpoint:
                    self._setpoint = None
                elif isinstance(event, Alarm) and event.active and event.code in _NO_ANSWER_COMING:
                    self._setpoint, self._drafts = None, set()
            self._changed.notify_all()

    def wait(self, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not self.pending, timeout_s)

    def give_up(self) -> None:
        with self._changed:
            self._setpoint, self._drafts = None, set()
            self._changed.notify_all()
