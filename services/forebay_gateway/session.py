"""One link of one run at work: it polls the counterpart, answers it and sends what is due."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from uuid import uuid4

from forebay.alarming.board import AlarmBoard, Condition
from forebay.errors import InputError
from forebay.events import (
    ActivatedEnergy,
    ActivationAnswered,
    ActivationOrdered,
    Alarm,
    Award,
    Bid,
    BidSent,
    Event,
    LinkAlive,
    OrderChanged,
    Setpoint,
)
from forebay.history import History
from forebay.run import Run
from forebay.steps import step_of, time_of
from forebay_gateway import seam
from forebay_gateway.call_book import CONTROL_PATIENCE, CallBook
from forebay_gateway.order_book import KEPT, OrderBook

logger = logging.getLogger(__name__)

HEARD = (Bid, BidSent, Setpoint, ActivationAnswered)
"""A session needs to hear these events of the other services."""
_OWN: tuple[type[Event], ...] = (OrderChanged, Award, ActivationOrdered, ActivationAnswered, ActivatedEnergy)
_REPLY_PATIENCE_S, _FAST_PATIENCE_S, _LONGEST_PATIENCE_S = 60, 2, 300
"""An order is sent again after the first, in the run's time. A fast training waits the second on the wall, up to the
third."""
_FAILING = timedelta(minutes=2)
"""A link that has failed for this long is an alarm."""
_NOTICE_STANDS = timedelta(hours=1)
_REREAD_S = 10
_SHORTEST_POLL_S = 0.1
_MOST_SENT_IN_A_TURN = 8
"""After this many orders the counterpart is polled again, so that no activation waits behind them."""
_ENERGY_BIDS_FROM = timedelta(hours=6)
_LONGEST_TEXT = 500


class Session:
    """Works one link. It writes each of its events to history before it acts on it, and then publishes it.

    So a successor, which starts from history, knows of every message that may have left.
    """

    def __init__(
        self,
        run: Run,
        service: str,
        counterpart: seam.Counterpart,
        history: History,
        publish: Callable[[list[Event]], None],
        now: Callable[[], datetime],
    ) -> None:
        self._service, self._counterpart, self._history = service, counterpart, history
        self._publish, self._now = publish, now
        self._orders, self._calls = OrderBook(run, service), CallBook(run.address, service)
        self._unstored: list[Event] = []
        self._polled_s = self._read_s = self._called_s = -math.inf
        self._alive_in: int | None = None
        self._failures: dict[str, tuple[datetime, str]] = {}
        """For each kind of work that is failing, since when, and why."""
        self._notice: tuple[datetime, Condition] | None = None
        self._has_new_critical_notice = False
        self._alarms = AlarmBoard(service="gateway")
        self._resume(run)

    def hear(self, events: Iterable[Event]) -> None:
        for event in events:
            self._orders.note(event)
            self._calls.note(event)

    def turn(self, run: Run, speed: float = 1) -> float:
        """Does what is due, and returns the seconds on the wall until more may be."""
        self._orders.run = run
        poll_s = max(self._counterpart.poll_s / speed, _SHORTEST_POLL_S)
        polled = time.monotonic() >= self._polled_s + poll_s and self._attempt("reading", self._poll)
        self._attempt("answering", self._answer)
        self._store()
        if polled:
            self._attempt("acknowledging", self._counterpart.stored)
        if time.monotonic() >= self._read_s + _REREAD_S:
            self._read_wishes(run)
        has_more = self._send(
            timedelta(seconds=min(max(_REPLY_PATIENCE_S, _FAST_PATIENCE_S * speed), _LONGEST_PATIENCE_S))
        )
        self._report(run)
        return 0 if has_more else min(poll_s, 1)

    def close(self) -> None:
        self._counterpart.close()

    def _resume(self, run: Run) -> None:
        """Goes on from history. What is found is published again, as a predecessor may have died before it could."""
        since = self._now() - KEPT
        own = [event for kind in _OWN for event in self._history.read(**run.address, kind=kind, start=since)]
        self.hear(own)
        self._publish([event for event in own if getattr(event, "link", None) == self._service])
        stored = self._history.latest(**run.address, kind=Alarm)
        self._alarms.newest = {
            f"{a.code}:{a.about}": a for a in stored if (a.service, a.about) == ("gateway", self._service)
        }
        if (notice := self._alarms.newest.get(f"link_notice:{self._service}")) and notice.active:
            self._notice = notice.time, Condition(notice.code, notice.about, notice.message, notice.severity)
        self.hear(self._history.read(**run.address, kind=Setpoint, start=self._now() - _ENERGY_BIDS_FROM))
        if not own:
            self._note_orders_of_other_runs(run)

    def _note_orders_of_other_runs(self, run: Run) -> None:
        """Tells of orders that an earlier run of the portfolio has left. This run neither follows nor checks them."""
        others = [Run(each) for each in self._history.runs() if each.portfolio == run.started.portfolio]
        for other in others:
            if other.started.run == run.started.run or other.is_training or run.is_training:
                continue
            states = self._history.read(**other.address, kind=OrderChanged, start=self._now())
            left = [s for s in states if s.link == self._service and (s.status == "sent" or s.standing_mw)]
            if left:
                text = f"the run {other.started.run!r} has left orders there, {len(left)} in all, that are not counted"
                self._note_notice(seam.Notice(f"{text}. Withdraw them there, or book what they sell", critical=True))

    def _read_wishes(self, run: Run) -> None:
        """Reads the open bids from history, in case one was not heard."""
        now, history = self._now(), self._history
        self._orders.forget_old(now)
        self._calls.forget_old(now)
        self.hear(history.read(**run.address, kind=BidSent, start=now - KEPT))
        self.hear(history.latest(**run.address, kind=Setpoint))
        for auction in run.auctions(step_of(now)):
            if min(auction.draft_round, auction.gate - 1) <= step_of(now) + 1 <= auction.gate:
                start = time_of(auction.steps.start)
                end = start + timedelta(seconds=1)
                self.hear(history.read(**run.address, kind=Bid, start=start, end=end, superseded=True))
        self._read_s = time.monotonic()

    def _poll(self) -> None:
        self._polled_s = time.monotonic()
        self._take(self._counterpart.poll(self._orders.orders(), self._orders.awaited(self._now())))

    def _answer(self) -> None:
        """Answers each activation. It does not wait for history, which may be down."""
        for events in self._calls.unanswered(self._now()):
            waited = max(
                self._now() - events[0].known_at, timedelta(seconds=min(time.monotonic() - self._called_s, 60))
            )
            if self._calls.is_judged(events) or waited >= CONTROL_PATIENCE:
                answers = self._calls.answers(events)
                self._counterpart.answer(answers)
                self._record(self._calls.answered(answers, self._now()))

    def _send(self, patience: timedelta) -> bool:
        """Sends the orders that are due, and says whether more are."""
        for _ in range(_MOST_SENT_IN_A_TURN):
            if not (due := self._orders.due(self._now(), patience)):
                return False
            state, order = self._orders.sending(due[0], self._now(), str(uuid4()))
            self._record([state])
            self._store()
            try:
                self._take(self._counterpart.send(order))
                self._failures.pop("sending", None)
            except seam.LinkError as error:
                self._fail("sending", error)
            except InputError as error:
                self._take([seam.Refused(order.reference, f"Forebay cannot write it: {error}")])
            self._store()
        return True

    def _take(self, news: Sequence[seam.News]) -> None:
        for item in news:
            try:
                self._record(self._events_of(item, self._now()))
            except ValueError:  # one bad figure must not hold up the news behind it
                logger.exception("%s brought news that cannot be used", self._service)
                self._note_notice(seam.Notice(f"its news of the kind {type(item).__name__} cannot be used", True))

    def _events_of(self, news: seam.News, now: datetime) -> list[Event]:
        orders = self._orders
        match news:
            case seam.Accepted():
                return orders.replied(news, now)
            case seam.Refused():
                return orders.replied(seam.Refused(news.reference, _one_line(news.reason)), now)
            case seam.Awarded() | seam.Cancelled() if not orders.run.trades(news.day, news.market):
                self._note_notice(seam.Notice(f"a result for {news.market} on {news.day} is not for this run", True))
            case seam.Awarded():
                return orders.awarded(news, now)
            case seam.Cancelled():
                return orders.cancelled(news, now)
            case seam.Called():
                self._called_s = time.monotonic()
                return self._calls.called(news, now)
            case seam.Activated():
                if (start := time_of(news.step)) < now - KEPT:  # a late correction must follow the earlier revisions
                    end = start + timedelta(seconds=1)
                    self.hear(self._history.read(**orders.run.address, kind=ActivatedEnergy, start=start, end=end))
                return self._calls.activated(news, now)
            case seam.Notice():
                self._note_notice(news)
        return []

    def _note_notice(self, notice: seam.Notice) -> None:
        """Keeps the newest notice for its alarm. A warning does not replace a critical one that stands."""
        logger.warning("%s: %s", self._service, text := _one_line(notice.text))
        if notice.critical or self._notice is None or self._notice[1].severity == "warning":
            message = f"The link to {self._service}: {text}"
            condition = Condition("link_notice", self._service, message, "critical" if notice.critical else "warning")
            if notice.critical and (self._notice is None or self._notice[1] != condition):
                self._has_new_critical_notice = True
            self._notice = self._now(), condition

    def _attempt(self, work: str, do: Callable[[], None]) -> bool:
        try:
            do()
        except seam.LinkError as error:
            self._fail(work, error)
            return False
        self._failures.pop(work, None)
        return True

    def _fail(self, work: str, error: seam.LinkError) -> None:
        since, before = self._failures.get(work, (self._now(), ""))
        if (text := _one_line(str(error))) != before:
            logger.warning("%s: %s failed: %s", self._service, work, text)
        self._failures[work] = since, text

    def _report(self, run: Run) -> None:
        """Raises the link's own alarms, and says once in each step that the gateway is at work."""
        now, conditions = self._now(), list[Condition]()
        if not self._orders.has_unanswered(now):
            self._failures.pop("sending", None)
        for work, (since, text) in self._failures.items():
            if now - since >= _FAILING or work == "answering":
                message = f"The link to {self._service} fails at {work}: {text}"
                conditions = [Condition("link_failed", self._service, message, "critical")]
        if self._notice and now - self._notice[0] >= _NOTICE_STANDS:
            self._notice = None
        events: list[Event] = []
        if self._has_new_critical_notice:  # the alarm may be acknowledged for another notice, so it begins anew
            self._has_new_critical_notice, events = False, self._alarms.update(run, now, conditions)
        events += self._alarms.update(run, now, conditions + ([self._notice[1]] if self._notice else []))
        if self._alive_in != step_of(now):
            self._alive_in = step_of(now)
            events.append(LinkAlive(**run.address, time=now, known_at=now, link=self._service))
        self._publish(events)

    def _record(self, events: list[Event]) -> None:
        self._unstored += events
        self._publish(events)

    def _store(self) -> None:
        if self._unstored:
            self._history.write(self._unstored)
            self._unstored = []


def _one_line(text: str) -> str:
    """Makes a counterpart's words fit for an event and a log."""
    return " ".join("".join(c if c.isprintable() else " " for c in text[:_LONGEST_TEXT]).split())
