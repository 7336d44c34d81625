"""The operator's mFRR activations and heartbeats, the answers that they need, and the energy that it settles."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal
from uuid import uuid4

from forebay_market_simulator.books import Books, Entry
from forebay_market_simulator.operator import documents
from forebay_market_simulator.operator.bids import Bid, BidBook
from forebay_market_simulator.operator.documents import Element
from forebay_market_simulator.operator.post import Post
from forebay_market_simulator.operator.profiles import MFRR_ENERGY, Parties
from forebay_market_simulator.prices import Prices
from forebay_market_simulator.times import QUARTER, to_minute

ANSWER_WITHIN = timedelta(minutes=2)
NOTICE = timedelta(minutes=7.5)
"""An order is sent this long before its start."""
DIRECT_START = timedelta(minutes=9)
"""A direct activation starts this far into its quarter-hour, as in Statnett's example."""
_DIRECT_EVERY = 3
"""In every third quarter-hour of the clock, bids that allow it are called directly."""
_MOST_REVISIONS = 3
HEARTBEAT = "ACTIVATION_HEARTBEAT"
"""The series of a heartbeat has this id. It could not be checked against a publisher."""


@dataclass
class Order:
    """One activation order. A heartbeat is an order that calls no bid."""

    quarter: datetime
    start: datetime
    end: datetime
    calls: list[tuple[Bid, Decimal]]
    id: str = field(default_factory=lambda: uuid4().hex[:22])
    sent_at: list[datetime] = field(default_factory=list)
    """When each revision was sent."""
    answered_at: datetime | None = None
    is_available: bool = True
    is_given_up: bool = False

    @property
    def is_direct(self) -> bool:
        return self.start != self.quarter

    @property
    def title(self) -> str:
        return f"The {'activation' if self.calls else 'heartbeat'} for {to_minute(self.start)}"


class Activations:
    def __init__(self, parties: Parties, bids: BidBook, prices: Prices, books: Books, post: Post) -> None:
        self._parties, self._bids, self._prices, self._books, self._post = parties, bids, prices, books, post
        self.orders: dict[str, Order] = {}

    def beat(self, quarter: datetime, now: datetime) -> None:
        self._send(Order(quarter, quarter, quarter + QUARTER, []), now)

    def call(self, quarter: datetime, now: datetime, directly: bool) -> None:
        """Calls the case's share of what is offered, from the bids that its energy price reaches, best first."""
        is_direct_quarter = quarter.timestamp() // QUARTER.seconds % _DIRECT_EVERY == 0
        running = [order for order in self.orders.values() if order.quarter < quarter < order.end]
        blocked = {bid.link for order in running for bid, _ in order.calls} - {""}
        offered = [bid for bid in self._bids.standing(MFRR_ENERGY) if bid.start == quarter and bid.link not in blocked]
        for line, sign in (("mfrr_up", 1), ("mfrr_down", -1)):
            share = self._prices.mean(f"{line}_share", quarter, quarter + QUARTER)
            price = self._prices.mean(f"{line}_energy_price", quarter, quarter + QUARTER)
            if not share or price is None:
                continue
            bids = sorted((bid for bid in offered if bid.line == line), key=lambda bid: sign * bid.price)
            wanted, calls = (share * sum(bid.mw for bid in bids)).quantize(Decimal(1), ROUND_HALF_UP), []
            for bid in bids:
                mw = min(wanted, bid.mw)
                if mw and mw >= bid.least_mw and sign * bid.price <= sign * price:
                    wanted -= mw
                    calls += [(bid, mw)] * (directly == (is_direct_quarter and bid.allows_direct))
            if calls:
                start, end = (
                    (quarter + DIRECT_START, quarter + 2 * QUARTER) if directly else (quarter, quarter + QUARTER)
                )
                self._send(Order(quarter, start, end, calls), now)

    def take_answer(self, answer: Element, now: datetime) -> str:
        """Notes an answer, and returns what is wrong with it, if anything."""
        order, profile = self.orders.get(answer.text("order_MarketDocument.mRID")), self._parties.profile
        revision = answer.text("order_MarketDocument.revisionNumber")
        if order is None or revision not in [str(number + 1) for number in range(len(order.sent_at))]:
            return "It answers no order that was sent"
        sides = answer.coded("sender_MarketParticipant.mRID"), answer.coded("receiver_MarketParticipant.mRID")
        if answer.text("type") != "A41" or sides != (
            (self._parties.provider, profile.party_scheme),
            (profile.code, "A01"),
        ):
            return "An answer is of type A41, with the parties exchanged"
        series = answer.all("TimeSeries")
        if sorted(each.text("mRID") for each in series) != (sorted(bid.id for bid, _ in order.calls) or [HEARTBEAT]):
            return "It must answer each series of the order once"
        statuses = {(each.text("marketObjectStatus.status"), each.text("Reason/code")) for each in series}
        if any(status != "A07" and (status, reason) != ("A11", "B59") for status, reason in statuses):
            return "Each series has status A07, or A11 with reason B59"
        if order.answered_at is None:
            order.answered_at = now
            if now - order.sent_at[int(revision) - 1] > ANSWER_WITHIN and not order.is_given_up:
                self._books.note_breach(now, f"{order.title} was answered late")
        if any(status == "A11" for status, _ in statuses):
            order.is_available = False
            self._books.note_breach(now, f"{order.title} was answered as unavailable")
        return ""

    def chase(self, now: datetime) -> None:
        """Notes each order whose answer is overdue. An activation is then sent again, with a higher revision."""
        for order in self.orders.values():
            if not (order.answered_at or order.is_given_up) and now - order.sent_at[-1] > ANSWER_WITHIN:
                self._books.note_breach(now, f"{order.title} was not answered within two minutes")
                if order.calls and len(order.sent_at) < _MOST_REVISIONS:
                    self._send(order, now)
                else:
                    order.is_given_up = True

    def settle(self, quarter: datetime, now: datetime) -> None:
        """Books and reports a quarter-hour's ordered energy, answered or not. No bid gets worse than its own price."""
        end, series = quarter + QUARTER, []
        for order in self.orders.values():
            for bid, mw in order.calls if order.start < end and quarter < order.end else ():
                span, sign = (max(order.start, quarter), end), 1 if bid.line == "mfrr_up" else -1
                marginal = self._prices.mean(f"{bid.line}_energy_price", quarter, end)
                price = bid.price if marginal is None else sign * max(sign * marginal, sign * bid.price)
                self._books.entries.append(Entry(f"{bid.line}_energy", *span, sign * mw, price))
                codes = ("MFRR_ENERGY_ACTIVATION_MARKET", "A97", bid.direction)
                point, reasons = [("quantity", mw), ("energy_Price.amount", price)], ["B49", "Z58"]
                if order.is_direct:
                    reasons = ["B49", "Z59"]
                series.append(documents.allocated_series(self._parties, bid.id, codes, span, point, reasons))
        if series:
            self._post.send("report", documents.allocation(self._parties, now, "A47", (quarter, end), series), now)

    def _send(self, order: Order, now: datetime) -> None:
        self.orders[order.id] = order
        if not order.calls:
            self._post.deliver("heartbeat", self._revise(order, now), now)
        elif self._post.send("activation", self._revise(order, now), now) == "repeat":
            self._post.deliver("activation", self._revise(order, now), now)

    def _revise(self, order: Order, now: datetime) -> bytes:
        """Writes an order's next revision."""
        order.sent_at.append(now)
        parties, span = self._parties, (order.start, order.end)
        called = [(bid.id, bid.resource, bid.direction, mw) for bid, mw in order.calls]
        series = [
            documents.ordered_series(parties, name, resource, direction, span, mw)
            for name, resource, direction, mw in called or [(HEARTBEAT, "DUMMY_RESOURCE", "A01", Decimal(0))]
        ]
        revision = (order.id, len(order.sent_at))
        return documents.activation(parties, now, revision, order.is_direct, (order.quarter, order.end), series)
