"""The control room's live view: the newest events of each run, in Redis, in front of history."""

from collections.abc import Iterable
from contextlib import suppress
from typing import cast

import redis

from forebay.events import Alarm, Deadline, Event, Outlook, Plan, Setpoint, Settled, Telemetry, Tick, decode, encode
from forebay.history import E
from forebay_history.postgres import PostgresHistory

_SHOWN = (Alarm, Deadline, Outlook, Plan, Setpoint, Settled, Telemetry, Tick)
_KEPT_S = 15
"""A key expires after this long. That limits how stale the view can be after a write that Redis missed."""
_PENDING = b"?"
_FILL = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('SET', KEYS[1], ARGV[2], 'KEEPTTL') end"


class HistoryWithLiveView(PostgresHistory):
    """A history whose `latest` comes from Redis, or from PostgreSQL when Redis is empty or away."""

    def __init__(self, url: str, cache: redis.Redis) -> None:
        super().__init__(url)
        self._cache = cache

    def write(self, events: Iterable[Event]) -> None:
        events = list(events)
        super().write(events)
        with suppress(redis.RedisError):
            for run, portfolio, kind in {(e.run, e.portfolio, type(e)) for e in events if isinstance(e, _SHOWN)}:
                # Only what someone is looking at is kept up to date.
                if self._cache.exists(name := _name(run, portfolio, kind)):
                    self._cache.set(name, _lines(super().latest(run, portfolio, kind)), ex=_KEPT_S)

    def latest(self, run: str, portfolio: str, kind: type[E]) -> list[E]:
        if kind in _SHOWN:
            name = _name(run, portfolio, kind)
            with suppress(redis.RedisError):
                # The key is made before history is read, so a write in between updates it, and is not overwritten.
                view = cast(bytes | None, self._cache.set(name, _PENDING, ex=_KEPT_S, nx=True, get=True))
                if view is not None and view != _PENDING:
                    return [cast(E, decode(line)) for line in view.splitlines()]
                events = super().latest(run, portfolio, kind)
                self._cache.eval(_FILL, 1, name, _PENDING, _lines(events))
                return events
        return super().latest(run, portfolio, kind)

    def close(self) -> None:
        self._cache.close()
        super().close()


def _name(run: str, portfolio: str, kind: type[Event]) -> str:
    return f"forebay:view:{kind.__name__}:{run}/{portfolio}"


def _lines(events: Iterable[Event]) -> str:
    return "\n".join(map(encode, events))
