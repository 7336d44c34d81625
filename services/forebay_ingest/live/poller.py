"""Asks a live run's sources, and turns what is new into readings and what is wrong into alarms."""

import logging
import math
import os
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

from forebay.alarming.board import AlarmBoard
from forebay.events import Alarm, Event, Reading
from forebay.run import Run
from forebay.steps import STEP_S, time_of
from forebay_ingest.live.adapters import open_feed
from forebay_ingest.live.feed import Feed
from forebay_ingest.live.series_watch import SeriesWatch
from forebay_ingest.live.web import Web

_LOG = logging.getLogger(__name__)
_SERVICE = "sources"
_SECOND = timedelta(seconds=1)


class Poller:
    """Polls all sources of one live run.

    It stores nothing: after a restart it sends the past again, which changes no result. `alarms` are the run's newest
    ones, so that those raised before a restart can be cleared.
    """

    def __init__(
        self, run: Run, alarms: Iterable[Alarm] = (), environ: Mapping[str, str] = os.environ, web: Web | None = None
    ) -> None:
        feeds: dict[tuple[str, str], list[Feed[Any]]] = defaultdict(list)
        for source in run.portfolio.sources:
            feeds[source.series, source.role].append(open_feed(source, run.portfolio, environ, web))
        self._run, self._watches = run, [SeriesWatch(group) for group in feeds.values()]
        own = {f"{alarm.code}:{alarm.about}": alarm for alarm in alarms if alarm.service == _SERVICE}
        self._alarms = AlarmBoard(service=_SERVICE, newest=own, refresh_s=STEP_S)
        self._known_at = time_of(0)

    def poll(self, now: datetime) -> list[Event]:
        """Ask the sources that are due. A source's failure becomes an alarm."""
        began = time.monotonic()
        news = [(watch, first, rows) for watch in self._watches for first, rows in watch.poll(now)]
        # Ids resolve whole seconds, and a correction must be known later than what it corrects.
        done = (now + timedelta(seconds=time.monotonic() - began)).replace(microsecond=0)
        self._known_at = max(done, self._known_at + _SECOND * bool(news))
        events: list[Event] = []
        for watch, first, rows in news:
            values, *members = ([None if math.isnan(v) else v for v in row] for row in rows.round(9).tolist())
            stamp: dict[str, Any] = {**self._run.address, "time": time_of(first), "known_at": self._known_at}
            what: dict[str, Any] = {"series": watch.series, "role": watch.role, "source": watch.services}
            events.append(Reading(**stamp, **what, values=values, members=members))
        conditions = [condition for watch in self._watches for condition in watch.conditions(now)]
        return events + self._alarms.update(self._run, self._known_at, conditions)

    def serve(self, publish: Callable[[list[Event]], object], stop: threading.Event, every_s: float = 5) -> None:
        """Poll on the wall clock until stopped. What could not be published is offered again before anything new."""
        pending: list[Event] = []
        while not stop.is_set():
            pending = pending or self.poll(datetime.now(UTC))
            try:
                if pending:
                    publish(pending)
                pending = []
            except Exception:
                _LOG.exception("Publishing %d events of the sources failed; they are kept", len(pending))
            stop.wait(every_s)
