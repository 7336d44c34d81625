"""Follows one live series: when to ask each of its sources, which values are new, and when they are stale."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from forebay.alarming.board import Condition
from forebay.arrays import Floats
from forebay.forecasting.history_lengths import LEARNT_DAYS
from forebay.forecasting.track import Track, fill
from forebay.market.calendar import DAY, Calendar
from forebay.market.products import DAY_AHEAD
from forebay.steps import STEPS_PER_DAY, step_of
from forebay_ingest.live.feed import Feed, SourceError, is_known_ahead, pieces
from forebay_ingest.live.plausibility import SourceScreen

_LOG = logging.getLogger(__name__)
_SHORTEST_HISTORY_DAYS = 45
_RECENT_DAYS = 2
_AHEAD_DAYS = 3
_FORECAST_DAYS = 5
_READING_DAYS = 31
_LONGEST_RETRY = timedelta(minutes=15)
_IMBALANCE_LATE_STEPS = STEPS_PER_DAY
_WARNING_STEPS = 12
"""A missing forecast raises its alarm this many steps before the day-ahead gate, in time to get one elsewhere."""

News = tuple[int, Floats]
"""The first step, and a row of values followed by any members."""


@dataclass
class _Supplier:
    feed: Feed[Any]
    screen: SourceScreen
    held: Track
    """The values that this source has given. Of a forecast, only the newest issue is kept."""
    members: list[Track] = field(default_factory=list)
    due: datetime | None = None
    answered: int | None = None
    looked_back: int | None = None
    failures: int = 0
    fault: str = ""


class SeriesWatch:
    """Merges the sources of one series. In each step the first that has a value counts, and the others are back-ups."""

    def __init__(self, feeds: list[Feed[Any]]) -> None:
        source = feeds[0].source
        self.series, self.role, self._kind = source.series, source.role, source.kind
        self.services = "+".join(dict.fromkeys(feed.source.service for feed in feeds))
        self._feeds, self._suppliers = feeds, list[_Supplier]()
        self._sent = Track(first=0)
        self._sent_members = np.zeros((0, 0))
        self._answers = 0
        self._calendar = Calendar(feeds[0].portfolio)
        self._corrected_days = feeds[0].portfolio.market.correction_days
        """How far back a correction is looked for, once a day."""

    def poll(self, now: datetime) -> list[News]:
        kept = self._span(step_of(now), max(LEARNT_DAYS.get(self._kind, _SHORTEST_HISTORY_DAYS), self._corrected_days))
        self._suppliers = self._suppliers or [
            _Supplier(feed, SourceScreen(feed), Track(first=kept.start)) for feed in self._feeds
        ]
        answered = [self._ask(s, kept, now) for s in self._suppliers if s.due is None or s.due <= now]
        if not any(answered):
            return []
        values = np.full(len(kept), np.nan)
        for supplier in self._suppliers:
            supplier.held.forget_before(kept.start)
            values = fill(values, supplier.held.get(kept))
        self._sent.forget_before(kept.start)
        changed = self._sent.put(kept.start, values, self._answers, step_of(now))
        return self._issue(kept, values, bool(changed)) if self.role == "forecast" else _changes(kept, values, changed)

    def _span(self, now: int, past_days: int) -> range:
        """A measurement is taken only once its quarter-hour is over. A forecast is taken in whole UTC days."""
        if self.role == "forecast":
            return range(
                (now // STEPS_PER_DAY - 1) * STEPS_PER_DAY, (now // STEPS_PER_DAY + _FORECAST_DAYS) * STEPS_PER_DAY
            )
        return range(now - STEPS_PER_DAY * past_days, now + STEPS_PER_DAY * _AHEAD_DAYS * is_known_ahead(self.series))

    def _ask(self, supplier: _Supplier, kept: range, now: datetime) -> bool:
        feed, step = supplier.feed, step_of(now)
        if supplier.answered is None or supplier.looked_back is None or feed.source.service == "folder":
            steps, looks_back = kept, True
        else:
            looks_back = step - supplier.looked_back >= STEPS_PER_DAY
            days = _RECENT_DAYS + (step - supplier.answered) // STEPS_PER_DAY
            steps = self._span(step, max(days, self._corrected_days * looks_back))[-len(kept) :]
        try:
            rows = supplier.screen.passed(steps, feed.read(steps, now))
        except SourceError as error:
            return self._fail(supplier, now, str(error))
        except Exception as error:  # one source's surprise must not stop the others
            _LOG.exception("Reading %s from %s failed", self.series, feed.source.service)
            return self._fail(supplier, now, f"an unexpected {type(error).__name__}; see the log")
        self._answers += 1
        supplier.held.put(steps.start, rows[0], self._answers, step)
        if not np.isnan(rows[0]).all():
            supplier.members = [Track(first=steps.start, values=member) for member in rows[1:]]
        supplier.due = now + timedelta(minutes=feed.source.every_minutes or feed.every_minutes)
        supplier.answered, supplier.looked_back = step, step if looks_back else supplier.looked_back
        supplier.failures, supplier.fault = 0, "; ".join(feed.faults[:3])
        return True

    def _fail(self, supplier: _Supplier, now: datetime, fault: str) -> bool:
        _LOG.warning("%s from %s: %s", self.series, supplier.feed.source.service, fault)
        supplier.due = now + min(timedelta(minutes=2 ** min(supplier.failures, 10)), _LONGEST_RETRY)
        supplier.failures, supplier.fault = supplier.failures + 1, fault
        return False

    def _issue(self, steps: range, values: Floats, changed: bool) -> list[News]:
        """A forecast is passed on whole, if anything in it is new."""
        leading = next((s for s in self._suppliers if not np.isnan(s.held.get(steps)).all()), self._suppliers[0])
        members = np.array([member.get(steps) for member in leading.members]).reshape(-1, len(steps))
        changed |= bool(len(members)) and not np.array_equal(members, self._sent_members, equal_nan=True)
        self._sent_members = members
        return [(steps.start, np.vstack([values, members]))] if changed else []

    def conditions(self, now: datetime) -> Iterator[Condition]:
        """Yields the sources' alarm conditions. Ingest itself watches the age of flows and the arrival of auction
        prices.
        """
        about = self.series if self.role == "actual" else f"{self.series} forecast"
        for number, supplier in enumerate(self._suppliers, 1):
            service = supplier.feed.source.service
            name = about if len(self._suppliers) == 1 else f"{about} #{number}"
            if supplier.fault:
                yield Condition("source_failed", name, f"Reading {about} from {service} failed: {supplier.fault}")
            for finding, remark in supplier.screen.remarks(step_of(now) - STEPS_PER_DAY * _RECENT_DAYS):
                yield Condition(finding, name, f"{about} from {service}: {remark}")
        if self.role == "forecast":
            yield from self._unforeseen_bid(step_of(now))
        if not self._answers:
            return
        step, newest = step_of(now), self._sent.newest
        if self.role == "forecast" and (newest is None or newest < step):
            yield Condition("stale", about, f"No forecast of {self.series} reaches the present; Forebay uses its own")
        elif self._kind in ("inflow", "output") and newest is None:
            yield Condition("missing", about, f"The sources of {self.series} answer, but have no value")
        elif self._kind in ("short_price", "long_price") and (newest is None or step - newest > _IMBALANCE_LATE_STEPS):
            yield Condition("stale", about, f"No {self.series} has come for a day; settlement is an estimate meanwhile")

    def _unforeseen_bid(self, step: int) -> Iterator[Condition]:
        """Warns if no forecast covers the day that is about to be bid for.

        ENTSO-E's forecast of wind, for one, is due only in the evening, after the bid that needs it.
        """
        day = self._calendar.day_of(step) + DAY
        gate, results = self._calendar.gate(DAY_AHEAD.name, day), self._calendar.results(DAY_AHEAD.name, day)
        is_lacking = np.isnan(self._sent.get(self._calendar.steps(day))).mean() > 0.5
        if gate - _WARNING_STEPS <= step < results and is_lacking:
            message = f"No forecast of {self.series} covers {day}; that day's bid rests on Forebay's own, from the past"
            yield Condition("no_forecast", self.series, message)


def _changes(steps: range, values: Floats, changed: list[int]) -> list[News]:
    """Returns only the values that are new or corrected, in pieces of at most a month."""
    news = np.full(len(steps), np.nan)
    where = np.array(changed, dtype=np.int64) - steps.start
    news[where] = values[where]
    found = []
    for piece in pieces(range(len(steps)), _READING_DAYS):
        if len(known := piece.start + np.flatnonzero(~np.isnan(news[piece.start : piece.stop]))):
            found.append((steps[known[0]], news[None, known[0] : known[-1] + 1]))
    return found
