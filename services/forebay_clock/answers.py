"""Tells a clock that may wait when the services have answered its rounds."""

import threading
from datetime import date

from forebay.events import Bid, Event, Setpoint
from forebay.market.calendar import Market
from forebay.run import Run


class Answers:
    def __init__(self, run: Run) -> None:
        self._run, self._changed = run, threading.Condition()
        self._setpoint: int | None = None
        self._drafts: set[tuple[Market, date]] = set()

    def expect(self, steps: range) -> None:
        """Before these rounds are sent."""
        with self._changed:
            for step in steps:
                self._drafts.update(self._run.drafts_due(step))
                self._setpoint = step if self._run.controls(step) else self._setpoint

    def note(self, events: list[Event]) -> None:
        with self._changed:
            for event in events:
                if isinstance(event, Bid):
                    self._drafts.discard((event.market, event.day))
                elif isinstance(event, Setpoint) and event.step == self._setpoint:
                    self._setpoint = None
            self._changed.notify_all()

    def wait(self, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self._setpoint is None and not self._drafts, timeout_s)

    def give_up(self) -> None:
        with self._changed:
            self._setpoint, self._drafts = None, set()
            self._changed.notify_all()
