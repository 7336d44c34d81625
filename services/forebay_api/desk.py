"""One portfolio as the routes see it: its history, its local time, and a way to act on it."""

import secrets
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from typing import Any, TypeVar

from fastapi import HTTPException

from forebay.alarming.log import AlarmLog
from forebay.capability.lookup import Capability
from forebay.errors import InputError
from forebay.events import Action, Amended, AuditNote, Changed, Event, Outlook
from forebay.history import History
from forebay.market.calendar import Calendar, Market
from forebay.portfolio import Plant, Portfolio
from forebay.portfolio.limits import ConnectionLimit, Limit
from forebay.run import Run
from forebay.steps import step_of, time_of
from forebay_api.ports import Backend, RunPort

E = TypeVar("E", bound=Event)
T = TypeVar("T")
A = TypeVar("A", bound=Action)

_REREAD_S = 5
"""Amendments are read from history this often, because another process may have made one."""
_REREAD_OVERLAP = timedelta(hours=1)
"""Another process may stamp its amendment a little before the newest one known here, so each read goes back."""


class PortfolioDesk:
    """Gives the routes one portfolio's history and local time, and publishes their actions on it."""

    def __init__(self, live: RunPort, history: History) -> None:
        self.live, self.clock = live, live.clock
        self.history, self._key = history, (live.started.run, live.started.portfolio)
        self._lock, self._last_ns = threading.Lock(), 0
        self._run, self._reread_at, self._rereading = Run(live.started), 0.0, threading.Lock()
        self.alarms = AlarmLog(history, self._run.address)
        self._recent: dict[object, tuple[float, Any]] = {}

    @property
    def run(self) -> Run:
        """Return the run as it stands now, with its amendments."""
        if time.monotonic() >= self._reread_at:
            self._reread()
        if (run := self._run).amendments:
            with self._rereading:
                run = self._run = self._run.at(step_of(self.clock().now))
        return run

    @property
    def portfolio(self) -> Portfolio:
        return self.run.portfolio

    @property
    def calendar(self) -> Calendar:
        return self.run.calendar

    def capability(self) -> Capability:
        """Return what the assets can do, by the amendments so far and the outages in control's newest outlook."""
        return Capability(self.run.timeline, self.newest(Outlook))

    def read(
        self, kind: type[E], start: datetime | None = None, end: datetime | None = None, *, superseded: bool = False
    ) -> list[E]:
        return list(self.history.read(*self._key, kind, start, end, superseded=superseded))

    def stream(self, kind: type[E], start: datetime, end: datetime) -> Iterator[E]:
        """Yield the newest revision of each event in a long span, without holding them all in memory."""
        return self.history.read(*self._key, kind, start, end)

    def latest(self, kind: type[E]) -> list[E]:
        return self.history.latest(*self._key, kind)

    def newest(self, kind: type[E]) -> E | None:
        """Return the newest event of a kind that has no subjects."""
        return next(iter(self.latest(kind)), None)

    def of_auction(self, kind: type[E], market: Market, day: date) -> list[E]:
        """Return every revision of one auction's events of this kind, oldest first."""
        start = time_of(self.calendar.delivery(market, day).start)
        events = self.read(kind, start, start + timedelta(seconds=1), superseded=True)
        return sorted((event for event in events if event.subject == market), key=lambda event: event.revision)

    def recent(self, compute: Callable[["PortfolioDesk"], T], life_s: float) -> T:
        """Return `compute(self)`, reusing its last answer for `life_s` seconds or until somebody acts."""
        if (kept := self._recent.get(compute)) is None or time.monotonic() - kept[0] >= life_s:
            kept = self._recent[compute] = (time.monotonic(), compute(self))
        answer: T = kept[1]
        return answer

    def today(self) -> date:
        return self.calendar.day_of(step_of(self.clock().now))

    def span(self, first_day: date, last_day: date | None = None) -> tuple[datetime, datetime]:
        steps = self.calendar.steps(first_day, last_day)
        return time_of(steps.start), time_of(steps.stop)

    def plant(self, name: str) -> Plant:
        if name not in (plant.name for plant in self.portfolio.plants):
            raise HTTPException(404, f"There is no plant {name!r}")
        return self.portfolio.plant(name)

    def limits(self, plant: str, now: datetime) -> dict[str, Limit]:
        """Return a plant's dated limits, including the changes made in this quarter-hour."""
        plants = self.run.portfolio_at(step_of(now) + 1).plants
        return next((each.limits for each in plants if each.name == plant), {})

    def connection_limits(self, connection: str, now: datetime) -> dict[str, ConnectionLimit]:
        """Return a grid connection's dated limits, including the changes made in this quarter-hour."""
        connections = self.run.portfolio_at(step_of(now) + 1).connections
        return next((each.limits for each in connections if each.name == connection), {})

    def local(self, moment: datetime) -> str:
        return f"{moment.astimezone(self.calendar.zone):%Y-%m-%d %H:%M %Z}"

    def absolute(self, moment: datetime, *, later: bool = False) -> datetime:
        """Convert a time to UTC. One without an offset is local; in the repeated hour, `later` picks the second."""
        if moment.tzinfo:
            return moment.astimezone(UTC)
        absolute = moment.replace(tzinfo=self.calendar.zone, fold=later).astimezone(UTC)
        if absolute.astimezone(self.calendar.zone).replace(tzinfo=None) != moment:
            raise InputError(f"{moment:%Y-%m-%d %H:%M} does not exist in {self.portfolio.timezone}: the clocks skip it")
        return absolute

    @contextmanager
    def acting(self) -> Iterator[datetime]:
        """Yield the time of an action. Actions are checked and taken one at a time, so none overwrites another."""
        with self._lock:
            if (clock := self.clock()).phase != "running":
                raise HTTPException(409, f"The run takes no action in the phase {clock.phase!r}")
            self._reread()
            yield clock.now

    def act(
        self, kind: type[A], now: datetime, by: str, /, what: str = "", values: Iterable[Changed] = (), **fields: Any
    ) -> A:
        """Publish an action, from within `acting`. The audit trail shows `what`, and the `values` before and after."""
        self._last_ns = max(time.time_ns(), self._last_ns + 1)
        name = f"{self._last_ns:020}-{secrets.token_hex(2)}"
        note = AuditNote(what=what, changes=list(values))
        action = kind(**self.run.address, time=now, known_at=now, action=name, by=by, audit=note, **fields)
        self.live.act(action)
        self._recent = {}
        if isinstance(action, Amended):
            self._reread()
        return action

    def _reread(self) -> None:
        """Read only the newest amendments: each holds a whole portfolio, and they add up over the years."""
        with self._rereading:
            known = {amendment.id: amendment for amendment in self._run.amendments}
            since = max(each.time for each in known.values()) - _REREAD_OVERLAP if known else None
            if news := [each for each in self.read(Amended, since) if each.id not in known]:
                self._run = Run(self._run.opening, [*known.values(), *news])
            self._reread_at = time.monotonic() + _REREAD_S


class Desks(Mapping[str, PortfolioDesk]):
    """The desk of each of the backend's runs, by portfolio. Runs come and go while the server is up."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self._lock = backend, threading.Lock()
        self._desks: dict[str, PortfolioDesk] = {}

    def __getitem__(self, name: str) -> PortfolioDesk:
        live = self._backend.runs[name]
        with self._lock:
            if name not in self._desks or self._desks[name].live is not live:
                self._desks[name] = PortfolioDesk(live, self._backend.history)
            return self._desks[name]

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._backend.runs))

    def __len__(self) -> int:
        return len(self._backend.runs)
