"""The settlement service: clears each bid, settles each step, and reissues both when an input is corrected."""

from datetime import date
from typing import Any

from pydantic import BaseModel

from forebay.events import AuctionPrices, Event, GateClosed, ImbalancePrices, Statement, Telemetry, TradesConfirmed
from forebay.market.calendar import DAY, Market
from forebay.service import Service
from forebay_settlement.books import Book, Published, meter_of, month_statement


class SettlementState(BaseModel):
    open_from: date
    books: dict[date, Book] = {}
    statements: dict[date, Statement] = {}
    to_clear: list[tuple[Market, date]] = []
    to_settle: dict[date, set[int]] = {}
    to_state: set[date] = set()


class Settlement(Service[SettlementState]):
    name = "settlement"
    topics = ("clock", "bids", "prices", "telemetry", "actions")
    state_type = SettlementState

    def begin(self) -> SettlementState:
        return SettlementState(open_from=self.run.started.first_day)

    def accept(self, event: Event) -> None:
        if isinstance(event, GateClosed | AuctionPrices | TradesConfirmed):
            if event.market in self.run.markets and (book := self._book(event.day)):
                self._note_auction(book, event)
        elif isinstance(event, Telemetry | ImbalancePrices):
            step = event.step
            if self.run.controls(step) and (book := self._book(self.run.calendar.day_of(step))):
                self._note_step(book, event)

    def _note_auction(self, book: Book, event: GateClosed | AuctionPrices | TradesConfirmed) -> None:
        market = event.market
        if isinstance(event, GateClosed):
            book.gates.setdefault(market, event.model_copy(update={"basis": None}))
        elif isinstance(event, AuctionPrices):
            if market not in book.prices or event.revision > book.prices[market].revision:
                book.prices[market] = event
        else:
            fits = len(event.sold_mw) == len(self.run.calendar.products(market, event.day))
            if fits and (market not in book.trades or event.action > book.trades[market].action):
                book.trades[market] = event
        self.state.to_clear.append((market, event.day))

    def _note_step(self, book: Book, event: Telemetry | ImbalancePrices) -> None:
        held: dict[int, Any] = book.meters if isinstance(event, Telemetry) else book.published
        if event.step in held and event.revision <= held[event.step].revision:
            return
        if isinstance(event, Telemetry):
            held[event.step] = meter_of(self.run, event)
        else:
            held[event.step] = Published(event.revision, event.known_at, event.short_price, event.long_price)
        if event.step in book.meters:
            self.state.to_settle.setdefault(book.day, set()).add(event.step)

    def _book(self, day: date) -> Book | None:
        if day < self.state.open_from or not self.run.trades(day):
            return None
        return self.state.books.get(day) or self.state.books.setdefault(day, Book(day=day))

    def advance(self) -> list[Event]:
        state, events = self.state, list[Event]()
        while state.to_clear:
            market, day = state.to_clear.pop(0)
            if position := state.books[day].clear(self.run, market):
                events.append(position)
                state.to_settle.setdefault(day, set()).update(state.books[day].meters)
        for day in sorted(state.to_settle):
            events += self._settle(state.books[day])
        for day in sorted(state.to_state):
            events += self._state(day)
        return events

    def _settle(self, book: Book) -> list[Event]:
        """Live, imbalance prices that are not out by the next deadline are estimated by the alpha rule."""
        state, events = self.state, list[Event]()
        if len(book.positions) < len(self.run.markets):
            return []
        waiting = state.to_settle[book.day]
        for step in sorted(waiting):
            lacks_prices = self.run.has_imbalance_prices and step not in book.published
            if lacks_prices and not self.overdue(step + 1):
                continue
            waiting.remove(step)
            if settled := book.settle(self.run, step, lacks_prices=lacks_prices):
                events.append(settled)
                state.to_state.add(book.day)
        if not waiting:
            del state.to_settle[book.day]
        return events

    def _state(self, day: date) -> list[Event]:
        """A replay states its days in order, so that its monthly revisions do not depend on arrival."""
        state, live = self.state, self.run.settings.live
        if not live and day > state.open_from and day - DAY not in state.statements:
            return []
        state.to_state.discard(day)
        statement = state.books[day].statement(self.run, state.statements.get(day)) if day in state.books else None
        if statement is None:
            return []
        state.statements[day] = statement
        month = [s for other, s in state.statements.items() if other.replace(day=1) == day.replace(day=1)]
        state.open_from = max(state.open_from, day - self.run.portfolio.market.correction_days * DAY if live else day)
        state.books = {d: book for d, book in state.books.items() if d >= state.open_from}
        state.to_settle = {d: steps for d, steps in state.to_settle.items() if d >= state.open_from}
        state.statements = {d: s for d, s in state.statements.items() if d >= state.open_from.replace(day=1)}
        return [statement, month_statement(self.run, month)]
