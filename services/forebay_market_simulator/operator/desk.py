"""The system operator: it answers the provider's documents, clears capacity, and keeps each quarter-hour's routine."""

from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial
from itertools import groupby
from pathlib import Path

from forebay_market_simulator.books import Books, Entry
from forebay_market_simulator.faults import Faults
from forebay_market_simulator.operator import documents
from forebay_market_simulator.operator.activations import DIRECT_START, NOTICE, Activations
from forebay_market_simulator.operator.bids import Bid, BidBook, RuleError
from forebay_market_simulator.operator.documents import Element
from forebay_market_simulator.operator.post import Post
from forebay_market_simulator.operator.profiles import FCR, MFRR_ENERGY, Parties
from forebay_market_simulator.prices import TENTH, Prices
from forebay_market_simulator.times import DAY, QUARTER, at, day_of, quarter_of, to_minute

_AWARDS_AFTER = timedelta(minutes=30)
_HEARTBEAT_BEFORE = timedelta(minutes=12)
_REPORT_AFTER = timedelta(minutes=11)
"""The three times above are assumed. They count from a gate, to a quarter-hour's start, and from its end."""
_RESULT_CODES = {"fcr": ("A28", ""), "afrr": ("A51", "A96"), "mfrr": ("A47", "A97")}
"""The process and business type of each reserve's awards. An FCR award has its bid's business type."""


class Operator:
    def __init__(self, parties: Parties, folder: Path, prices: Prices, books: Books, faults: Faults) -> None:
        self._parties, self._prices, self._books, self._faults = parties, prices, books, faults
        self.post, self.bids = Post(folder, faults), BidBook(parties)
        self.activations = Activations(parties, self.bids, prices, books, self.post)
        self.acknowledged: set[str] = set()
        """The ids of the operator's documents that the provider has acknowledged."""
        self._now: datetime | None = None

    def advance(self, now: datetime) -> None:
        """Takes the provider's documents as arriving now, and does all that has fallen due since the last call."""
        for content in self.post.collect():
            self._take(content, now)
        before, self._now = self._now or now, now
        self.post.release(now)
        due: list[tuple[datetime, Callable[[], None]]] = []
        quarter = quarter_of(before) - 2 * QUARTER
        while quarter <= now + 3 * QUARTER:
            due += [each for each in self._routine(quarter, now) if before < each[0] <= now]
            quarter += QUARTER
        for _, act in sorted(due, key=lambda each: each[0]):
            act()
        self.activations.chase(now)

    def _routine(self, quarter: datetime, now: datetime) -> list[tuple[datetime, Callable[[], None]]]:
        calls = self.activations
        return [
            (quarter + _AWARDS_AFTER, partial(self._award, quarter, now)),
            (quarter - (MFRR_ENERGY.energy_lead or QUARTER), partial(self._check_obligation, quarter, now)),
            (quarter - _HEARTBEAT_BEFORE, partial(calls.beat, quarter, now)),
            (quarter - NOTICE, partial(calls.call, quarter, now, directly=False)),
            (quarter + DIRECT_START - NOTICE, partial(calls.call, quarter, now, directly=True)),
            (quarter + QUARTER + _REPORT_AFTER, partial(calls.settle, quarter, now)),
        ]

    def _take(self, content: bytes, now: datetime) -> None:
        try:
            document = Element.parse(content)
        except ValueError as error:
            self._books.note_breach(now, f"The operator cannot read a document: {error}")
            return
        if document.name == "ReserveBid_MarketDocument":
            self._take_bids(document, now)
        elif document.name == "Activation_MarketDocument":
            if refusal := self.activations.take_answer(document, now):
                self._books.note_breach(now, f"The operator refused an answer: {refusal}")
            self.post.deliver("acknowledgement", documents.acknowledgement(self._parties, now, document, refusal), now)
        elif document.name == "Acknowledgement_MarketDocument" and document.text("Reason/code") == "A01":
            self.acknowledged.add(document.text("received_MarketDocument.mRID"))
        else:
            self._books.note_breach(now, f"The operator got a {document.name} that it has no use for, or a refusal")

    def _take_bids(self, document: Element, now: datetime) -> None:
        if self.bids.is_stale(document, now):
            self._books.note_breach(now, "The operator passed over energy bids that were stamped too long ago")
            return
        fault, refusal, rejected = self._faults.strike("acknowledgement", now), "", []
        if fault == "refuse":
            refusal = "The simulator was told to refuse this document"
        else:
            try:
                self.bids.take(document, now)
            except RuleError as error:
                refusal, rejected = str(error), error.rejected
                self._books.note_breach(now, f"The operator refused bids: {rejected[0][1] if rejected else refusal}")
        reply = documents.acknowledgement(self._parties, now, document, refusal, rejected)
        self.post.deliver("acknowledgement", reply, now, fault)

    def _award(self, gate: datetime, now: datetime) -> None:
        """Clears the capacity auctions with this gate. Bids at or below the case's price win, cheapest first."""
        closed = [bid for bid in self.bids.standing() if bid.gate == gate and not bid.market.energy_lead]
        for reserve, bids in groupby(
            sorted(closed, key=lambda bid: bid.market.reserve), lambda bid: bid.market.reserve
        ):
            day = day_of(gate) + DAY
            series = [self._award_bid(bid) for bid in sorted(bids, key=lambda bid: (bid.start, bid.price))]
            result = documents.allocation(
                self._parties, now, _RESULT_CODES[reserve][0], (at(day), at(day + DAY)), series
            )
            self.post.send("award", result, now)

    def _award_bid(self, bid: Bid) -> documents.Fields:
        price = self._prices.mean(f"{bid.line}_price", bid.start, bid.end)
        bought_mw = sum(each.mw for each in self._books.entries if (each.line, each.start) == (bid.line, bid.start))
        depth_mw = self._prices.depth_mw(bid.line, bid.start, bid.end, TENTH if bid.market is FCR else Decimal(1))
        mw = min(bid.mw, depth_mw - bought_mw)
        if price is None or bid.price > price or mw < bid.least_mw:
            mw = Decimal(0)
        if mw and price is not None:
            self._books.entries.append(Entry(bid.line, bid.start, bid.end, mw, price))
        point = [
            ("quantity", mw),
            ("price.amount", price),
            ("secondaryQuantity", bid.mw),
            ("bid_Price.amount", bid.price),
        ]
        business = bid.business if bid.market is FCR else _RESULT_CODES[bid.market.reserve][1]
        codes = (f"{bid.market.reserve.upper()}_CAPACITY_MARKET", business, bid.direction)
        given = [(name, value) for name, value in point if value is not None]
        return documents.allocated_series(
            self._parties,
            bid.id,
            codes,
            (bid.start, bid.end),
            given,
            ["A73" if mw == bid.mw else "A72" if mw else "B09"],
        )

    def _check_obligation(self, quarter: datetime, now: datetime) -> None:
        """Notes a breach if less mFRR energy is offered at its gate than the capacity that was awarded."""
        offered = [bid for bid in self.bids.standing(MFRR_ENERGY) if bid.start == quarter]
        for line in ("mfrr_up", "mfrr_down"):
            owed = sum(
                each.mw for each in self._books.entries if each.line == line and each.start <= quarter < each.end
            )
            if (mw := sum(bid.mw for bid in offered if bid.line == line)) < owed:
                text = f"{line} for {to_minute(quarter)}: {mw} MW of energy is offered, and {owed} MW was awarded"
                self._books.note_breach(now, text)
