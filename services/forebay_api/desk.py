"""One portfolio as the routes see it: its history, its local time, and a way to act on it."""

import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from typing import Any, TypeVar

from fastapi import HTTPException

from forebay.errors import InputError
from forebay.events import Action, Event
from forebay.history import History
from forebay.market.calendar import Market
from forebay.portfolio import Plant
from forebay.run import Run
from forebay.steps import step_of, time_of
from forebay_api.ports import LiveRun

E = TypeVar("E", bound=Event)
A = TypeVar("A", bound=Action)


class Desk:
    def __init__(self, live: LiveRun, history: History) -> None:
        self.clock, self.run = live.clock, Run(live.started)
        self.portfolio, self.calendar = self.run.portfolio, self.run.calendar
        self._live, self._history, self._key = live, history, (live.started.run, live.started.portfolio)
        self._lock, self._last_ns = threading.Lock(), 0

    def read(
        self, kind: type[E], start: datetime | None = None, end: datetime | None = None, *, superseded: bool = False
    ) -> list[E]:
        return list(self._history.read(*self._key, kind, start, end, superseded=superseded))

    def latest(self, kind: type[E]) -> list[E]:
        return self._history.latest(*self._key, kind)

    def newest(self, kind: type[E]) -> E | None:
        """For a kind without subjects."""
        return next(iter(self.latest(kind)), None)

    def of_auction(self, kind: type[E], market: Market, day: date) -> list[E]:
        """Every revision, oldest first."""
        start = self.span(day)[0]
        events = self.read(kind, start, start + timedelta(seconds=1), superseded=True)
        return sorted((event for event in events if event.subject == market), key=lambda event: event.revision)

    def today(self) -> date:
        return self.calendar.day_of(step_of(self.clock().now))

    def span(self, first_day: date, last_day: date | None = None) -> tuple[datetime, datetime]:
        steps = self.calendar.steps(first_day, last_day)
        return time_of(steps.start), time_of(steps.stop)

    def plant(self, name: str) -> Plant:
        if name not in (plant.name for plant in self.portfolio.plants):
            raise HTTPException(404, f"There is no plant {name!r}")
        return self.portfolio.plant(name)

    def local(self, moment: datetime) -> str:
        return f"{moment.astimezone(self.calendar.zone):%Y-%m-%d %H:%M %Z}"

    def absolute(self, moment: datetime, *, later: bool = False) -> datetime:
        """A time without an offset is local. In the hour that repeats, `later` says which one is meant."""
        if moment.tzinfo:
            return moment.astimezone(UTC)
        absolute = moment.replace(tzinfo=self.calendar.zone, fold=later).astimezone(UTC)
        if absolute.astimezone(self.calendar.zone).replace(tzinfo=None) != moment:
            raise InputError(f"{moment:%Y-%m-%d %H:%M} does not exist in {self.portfolio.timezone}: the clocks skip it")
        return absolute

    @contextmanager
    def acting(self) -> Iterator[datetime]:
        """The time of an action. One is checked and taken at a time, so two operators never overwrite each other."""
        with self._lock:
            if (clock := self.clock()).phase != "running":
                raise HTTPException(409, f"The run takes no action in the phase {clock.phase!r}")
            yield clock.now

    def act(self, kind: type[A], now: datetime, by: str, **fields: Any) -> A:
        """Within `acting`."""
        self._last_ns = max(time.time_ns(), self._last_ns + 1)
        name = f"{self._last_ns:020}-{secrets.token_hex(2)}"
        action = kind(**self.run.address, time=now, known_at=now, action=name, by=by, **fields)
        self._live.act(action)
        return action
