"""The settlement service: clears each bid, settles each step, and reissues both when an input is corrected."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from functools import cached_property

from pydantic import BaseModel

from forebay.alarming.board import AlarmBoard, Condition
from forebay.delivery.activations import HeardOrder
from forebay.events import (
    Action,
    ActivatedEnergy,
    ActivationEntered,
    ActivationOrdered,
    AuctionPrices,
    Award,
    AwardImported,
    Bid,
    BidSent,
    CallPrices,
    Event,
    GateClosed,
    ImbalancePrices,
    LinkAlive,
    MetersImported,
    OrderChanged,
    Settled,
    Statement,
    Telemetry,
    Tick,
    TradesBooked,
    TradesConfirmed,
)
from forebay.events.base import Time
from forebay.market.calendar import DAY, Market, days, overlap
from forebay.service import Service
from forebay.steps import STEPS_PER_HOUR, step_of
from forebay_settlement.clearing import clear
from forebay_settlement.day_books import (
    BookedRevision,
    Books,
    DayBook,
    PublishedCalls,
    PublishedImbalance,
    RevenueReading,
    TradeEntry,
    meter_of,
)
from forebay_settlement.order_watch import OrderWatch
from forebay_settlement.report_watch import ReportWatch
from forebay_settlement.settling import StepAccount, digest
from forebay_settlement.statements import day_statement, month_statement
from forebay_settlement.version_1_books import name_the_figures

AuctionNews = GateClosed | AuctionPrices | TradesConfirmed | OrderChanged | BidSent | Award | AwardImported
_TELEMETRY_GRACE_STEPS = STEPS_PER_HOUR
"""A live run waits this long after a day's end for its last telemetry."""
_ORDER_REACH_STEPS = 3 * STEPS_PER_HOUR
"""An activation order is also noted this far around itself, where an earlier revision of it may have stood."""
_CORRECTED_AT_ONCE = 3
"""This many stated days may stay unpacked until the next round, as corrections come several at a time."""


class SettlementState(Books, BaseModel):
    open_from: date
    statements: dict[date, Statement] = {}
    to_clear: list[tuple[Market, date]] = []
    to_settle: dict[date, set[int]] = {}
    to_state: set[date] = set()
    last_measured: int = 0
    last_deadline: int = 0
    last_tick: int = 0
    trades_named: set[str] = set()
    """The bookings of trades that a replay's ticks have announced."""
    trades_seen: set[str] = set()
    too_late: Time | None = None
    """When an operator tried to correct a closed day, until an alarm has said so."""
    orders: OrderWatch = OrderWatch()
    reports: ReportWatch = ReportWatch()
    alarms: AlarmBoard = AlarmBoard(service="settlement")


class Settlement(Service[SettlementState]):
    name = "settlement"
    topics = ("clock", "bids", "prices", "telemetry", "actions")
    state_type = SettlementState
    upgraders = (name_the_figures,)

    def begin(self) -> SettlementState:
        return SettlementState(open_from=self.run.started.first_day)

    def accept(self, event: Event) -> None:
        if isinstance(event, Bid | LinkAlive) or (isinstance(event, OrderChanged) and event.energy_bid):
            self.state.orders.note(self.run, event)
        elif isinstance(event, AuctionNews):
            self._note_auction(event)
        elif isinstance(event, Telemetry | ImbalancePrices | CallPrices):
            self._note_step(event)
        elif isinstance(event, ActivationOrdered | ActivationEntered):
            self._note_order(event)
        elif isinstance(event, ActivatedEnergy):
            self._note_report(event)
        elif isinstance(event, TradesBooked):
            self._note_trade(event)
        elif isinstance(event, MetersImported):
            self._note_readings(event)
        elif isinstance(event, Tick) and self.run.started.recorded_trades:
            self.state.last_tick = max(self.state.last_tick, event.step)
            self.state.trades_named.update(name for name in event.feeds if name.startswith("trades_booked|"))

    def _note_auction(self, event: AuctionNews) -> None:
        run, market = self.run, event.market
        steps = run.calendar.delivery(market, event.day)
        if isinstance(event, Action):
            self._note_if_closed(event, steps)
        if not run.trades(event.day, market) or steps.stop <= run.calendar.steps(self.state.open_from).start:
            return
        book = self.state.book(event.day)
        if isinstance(event, GateClosed):
            book.gates.setdefault(market, event.model_copy(update={"basis": None}))
        elif isinstance(event, AuctionPrices):
            if market not in book.prices or event.revision > book.prices[market].revision:
                book.prices[market] = event
        elif isinstance(event, OrderChanged):
            if market not in book.orders or event.revision > book.orders[market].revision:
                book.orders[market] = event.model_copy(update={"messages": []})
        elif isinstance(event, BidSent):
            if market not in book.sent or event.action > book.sent[market].action:
                book.sent[market] = event
        elif isinstance(event, Award):
            fits = len(event.sold_mw) == len(event.prices) == len(steps)
            if fits and (market not in book.awards or event.revision > book.awards[market].revision):
                book.awards[market] = event
        elif isinstance(event, AwardImported):
            fits = len(event.sold_mw) == len(event.prices) == len(steps)
            if fits and (market not in book.imported or event.action > book.imported[market].action):
                book.imported[market] = event
        else:
            count = len(run.calendar.products(market, event.day))
            fits = len(event.sold_mw) == len(event.prices or event.sold_mw) == count
            if fits and (market not in book.trades or event.action > book.trades[market].action):
                book.trades[market] = event
        self.state.to_clear.append((market, event.day))

    def _note_step(self, event: Telemetry | ImbalancePrices | CallPrices) -> None:
        step = event.step
        for book, _ in self._open_books(range(step, step + 1)):
            if isinstance(event, Telemetry):
                if step not in book.meters or event.revision > book.meters[step].revision:
                    book.meters[step] = meter_of(self.run, event.without_sensor_faults())
                self.state.last_measured = max(self.state.last_measured, step)
            elif isinstance(event, ImbalancePrices):
                if step not in book.published or event.revision > book.published[step].revision:
                    book.published[step] = PublishedImbalance.model_validate(event, from_attributes=True)
            elif step not in book.calls or event.revision > book.calls[step].revision:
                book.calls[step] = PublishedCalls.model_validate(event, from_attributes=True)
            self._unsettle(book, [step])

    def _note_order(self, event: ActivationOrdered | ActivationEntered) -> None:
        span = HeardOrder.of(event).ramped_steps
        if self.run.settings.live:
            self.state.reports.orders.note(event)
        if isinstance(event, Action):
            self._note_if_closed(event, span)
        for book, _ in self._open_books(range(span.start - _ORDER_REACH_STEPS, span.stop + _ORDER_REACH_STEPS)):
            book.activations.note(event)
            day = self.run.calendar.steps(book.day)
            revisions = [heard for heard in book.activations.heard.values() if heard.order.id == event.order.id]
            touched = {step for heard in revisions for step in overlap(heard.ramped_steps, day)}
            self._unsettle(book, filter(self.run.controls, touched))

    def _note_report(self, event: ActivatedEnergy) -> None:
        self.state.reports.note_report(event)
        for book, steps in self._open_books(range(event.step, event.step + 1)):
            reports = book.activated.setdefault(event.step, {})
            if event.subject not in reports or event.revision > reports[event.subject].revision:
                reports[event.subject] = event
                self._unsettle(book, steps)

    def _note_trade(self, event: TradesBooked) -> None:
        if self.run.started.recorded_trades:
            self.state.trades_seen.add(event.id)
        for trade in event.trades:
            span, key = trade.steps, trade.identity
            self._note_if_closed(event, span)
            entry = TradeEntry(
                action=event.action,
                known_at=event.known_at,
                first=span.start,
                stop=span.stop,
                mw=trade.mw,
                price=trade.price,
            )
            for book, steps in self._open_books(span):
                if key not in book.elsewhere or event.action > book.elsewhere[key].action:
                    book.elsewhere[key] = entry
                    self._unsettle(book, steps)

    def _note_readings(self, event: MetersImported) -> None:
        first = step_of(event.start)
        span = range(first, first + len(event.injected_mw))
        self._note_if_closed(event, span)
        for book, steps in self._open_books(span):
            for step in steps:
                mw, last = event.injected_mw[step - first], book.revenue_readings.get(step)
                if mw is not None and (last is None or event.action > last.action):
                    reading = RevenueReading(action=event.action, known_at=event.known_at, injected_mw=mw)
                    book.revenue_readings[step] = reading
            self._unsettle(book, steps)

    def _note_if_closed(self, action: Action, steps: range) -> None:
        """Notes a correction of a closed day. The API lets it pass if today's window is longer than the old one."""
        closed = range(self.run.first_step, self.run.calendar.steps(self.state.open_from).start)
        if self.run.settings.live and overlap(steps, closed):
            self.state.too_late = action.known_at

    def _open_books(self, steps: range) -> Iterator[tuple[DayBook, range]]:
        """Yields each day that can still be corrected, with those of these steps that the run controls on it."""
        run, calendar = self.run, self.run.calendar
        steps = overlap(steps, range(run.first_step, run.end_step or steps.stop))
        for day in days(calendar.day_of(steps[0]), calendar.day_of(steps[-1])) if steps else ():
            if day >= self.state.open_from:
                yield self.state.book(day), overlap(steps, calendar.steps(day))

    def _unsettle(self, book: DayBook, steps: Iterable[int]) -> None:
        if due := {step for step in steps if book.gave_up or book.is_measured(step)}:
            self.state.to_settle.setdefault(book.day, set()).update(due)
            self._lacking.difference_update(due)

    def advance(self) -> list[Event]:
        state, events = self.state, list[Event]()
        if self.now is not None:
            self._stop_waiting(step_of(self.now))
        while state.to_clear:
            market, day = state.to_clear.pop(0)
            overdue = self.overdue(self.run.calendar.results(market, day) + 1)
            if position := clear(self.run, state.book(day), market, prices_overdue=overdue):
                events.append(position)
                for book, steps in self._open_books(self.run.calendar.delivery(market, day)):
                    self._unsettle(book, steps)
        for day in sorted(state.to_settle):
            events += self._settle(state.book(day))
        for day in sorted(state.to_state):
            events += self._state(day)
        if (deadline := self.saved.deadline) and self.live:
            events += state.orders.update(self.run, state, deadline.step, self.moment(deadline.step))
            events += state.reports.update(self.run, deadline.step, self.moment(deadline.step))
        self._shelve(keep=_CORRECTED_AT_ONCE)
        if time := state.too_late:
            state.too_late = None
            message = f"A correction was not booked for the days before {state.open_from}, which are closed"
            events += state.alarms.update(self.run, time, [Condition("closed_day", "", message)])
        return events

    def _shelve(self, keep: int = 0) -> None:
        """Compresses the days that are stated and have no work waiting, except the `keep` that were opened last."""
        state = self.state
        done = [day for day in state.books if day in state.statements and day not in state.to_settle]
        for day in done[: max(len(done) - keep, 0)]:
            state.shelve(day)
            self._settled.pop(day, None)

    @cached_property
    def _lacking(self) -> set[int]:
        """The waiting steps that have had no news since they were found to lack an input."""
        return set()

    @cached_property
    def _settled(self) -> dict[date, dict[int, Settled]]:
        """Each open day's steps as they were last worked out, so that one correction does not redo them all."""
        return defaultdict(dict)

    def _stop_waiting(self, now: int) -> None:
        """Makes a live run stop waiting for prices that no volume needs, and for telemetry that will not come.

        After downtime the clock is days ahead of the rounds that are still to be replayed. So a day's telemetry is
        given up only once a later day's has come, or after an hour of running.
        """
        state, is_new_round = self.state, now > self.state.last_deadline
        state.last_deadline = max(state.last_deadline, now)
        if is_new_round:
            self._shelve()
        for day, book in list(state.books.items()):
            if is_new_round:
                state.to_clear += [(market, day) for market in book.gates if market not in book.positions]
            end = self.run.calendar.steps(day).stop
            if now < end or book.gave_up or day in state.statements:
                continue
            book.noticed_over = book.noticed_over or now
            patient_until = (end if state.last_measured >= end else book.noticed_over) + _TELEMETRY_GRACE_STEPS
            if self.overdue(patient_until):
                book.gave_up = True
                for _, steps in self._open_books(self.run.calendar.steps(day)):
                    self._unsettle(book, steps)

    def _settle(self, book: DayBook) -> list[Event]:
        """Settles a day's waiting steps. A replay waits for every input; a live run estimates after the deadline."""
        state, events, waiting = self.state, list[Event](), self.state.to_settle[book.day]
        for step in sorted(waiting):
            is_patient = not self.overdue(step + 1)
            if is_patient and (step in self._lacking or self._awaits_trades(step)):
                continue
            account = StepAccount(self.run, state, step)
            if is_patient and account.lacks:
                self._lacking.add(step)
                continue
            self._lacking.discard(step)
            waiting.remove(step)
            events += self._book_step(book, account)
            state.to_state.add(book.day)
        if not waiting:
            del state.to_settle[book.day]
        return events

    def _book_step(self, book: DayBook, account: StepAccount) -> list[Event]:
        """Returns the step as its next revision, or nothing if it is already booked with these figures."""
        settled = account.settled()
        self._settled[book.day][settled.step] = settled
        last, figures = book.booked.get(settled.step), digest(settled)
        if last and last.digest == figures:
            return []
        book.booked[settled.step] = booked = BookedRevision(revision=last.revision + 1 if last else 0, digest=figures)
        return [settled.model_copy(update={"revision": booked.revision})]

    def _awaits_trades(self, step: int) -> bool:
        state = self.state
        return self.run.started.recorded_trades and (
            state.last_tick < step or bool(state.trades_named - state.trades_seen)
        )

    def _state(self, day: date) -> list[Event]:
        """Issues a day's statement and its month's, once all the day's steps are settled.

        A replay states its days in order, so that no revision depends on the order in which events arrive.
        """
        state, run = self.state, self.run
        if not run.settings.live and day > state.open_from and day - DAY not in state.statements:
            return []
        state.to_state.discard(day)
        book, steps = next(self._open_books(run.calendar.steps(day)), (None, range(0)))
        if book is None or len(book.booked) < len(steps) or day in state.to_settle:
            return []
        settled, events = self._settled[day], list[Event]()
        for step in (step for step in steps if step not in settled):
            events += self._book_step(book, StepAccount(run, state, step))
        statement = day_statement(run, day, [settled[s] for s in steps], traded_elsewhere=bool(book.elsewhere))
        if last := state.statements.get(day):
            if _says_the_same(last, statement):
                return events
            statement = statement.model_copy(update={"revision": last.revision + 1})
        else:
            events += state.alarms.update(run, statement.known_at, [])
        state.statements[day] = statement
        month = [s for other, s in state.statements.items() if other.replace(day=1) == day.replace(day=1)]
        window = run.portfolio_at(steps[-1]).market.correction_days * DAY
        self._close_before(max(state.open_from, day - window if run.settings.live else day))
        return [*events, statement, month_statement(run, month)]

    def _close_before(self, day: date) -> None:
        """Closes the days before this one. The last book stays, as a market's day may reach into the next local one."""
        state = self.state
        state.open_from = day
        state.drop_before(day - DAY)
        for closed in [d for d in self._settled if d < day]:
            del self._settled[closed]
        state.to_settle = {d: steps for d, steps in state.to_settle.items() if d >= day}
        state.statements = {d: s for d, s in state.statements.items() if d >= (day - DAY).replace(day=1)}


def _says_the_same(last: Statement, statement: Statement) -> bool:
    """Returns whether two statements agree. One that version 1 issued has only its lines to compare."""
    fields = ["lines", "estimated_steps", *(("mwh", "imbalance", "metered_steps", "lacks") if last.mwh else ())]
    return all(getattr(last, name) == getattr(statement, name) for name in fields)
