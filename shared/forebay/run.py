"""What follows from a run's opening event: who bids when, and for which days."""

from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import NamedTuple, TypedDict

from forebay.events import Amended, RunStarted
from forebay.market.calendar import ALWAYS, DAY, Calendar, Market, days
from forebay.market.products import PRODUCTS, Product
from forebay.portfolio import Portfolio
from forebay.portfolio.links import MarketLink
from forebay.portfolio.timeline import Revision, Timeline
from forebay.steps import STEP, STEP_S, step_of


class Address(TypedDict):
    run: str
    portfolio: str


class ScheduledAuction(NamedTuple):
    """One market's auction for one day of delivery. Its times are steps."""

    market: Market
    day: date
    draft_round: int
    gate: int
    results: int
    steps: range


class Run:
    """A run under one revision of its portfolio, by default the first.

    `started` is the opening event with that revision's portfolio and series.
    """

    def __init__(
        self, started: RunStarted, amendments: Iterable[Amended] = (), revision: Revision | None = None
    ) -> None:
        self.opening = started
        self.amendments = sorted(amendments, key=lambda amendment: amendment.action)
        original = Revision(first_step=started.step, spec=started.spec, series=started.series)
        self.timeline = Timeline(original, [amendment.revisions for amendment in self.amendments])
        self.revision = revision or original
        self.started = started = started.model_copy(update={"spec": self.revision.spec, "series": self.revision.series})
        self.portfolio = self.timeline.foreseen(self.revision)
        self.settings = started.settings
        self._local = local = Calendar(original.spec)
        stop = local.steps(started.last_day).stop if started.last_day else ALWAYS.stop
        span = range(local.steps(started.first_day).start, stop)
        self.calendar = Calendar(
            original.spec, span, lambda day: self.terms_for(day).spec.market, local_days=started.local_days
        )
        self.address = Address(run=started.run, portfolio=started.portfolio)
        """These fields address a new event to the run: `Alarm(**run.address, ...)`."""
        self.first_round = started.step
        self.first_step = step_of(started.operation_start)
        self.end_step = self.calendar.steps(started.last_day).stop if started.last_day else None
        """This is the step after the last one controlled.

        A replay's last round opens it, to publish the last readings.
        """
        self.markets: tuple[Market, ...] = tuple(
            name
            for name, product in PRODUCTS.items()
            if any(self._offers(product, each) for each in self.timeline.revisions)
        )
        """The run trades these markets under at least one of its revisions."""
        self.open_steps = (self.portfolio.market.correction_days + 2) * DAY // STEP
        """A live correction can reach this far back: the correction window, the day itself, and the day of its
        statement.
        """
        self._auctions_near = lru_cache(maxsize=8)(self._auctions_around)
        self.has_imbalance_prices = {"short_price", "long_price"} <= set(started.series)

    def at(self, step: int) -> "Run":
        """Returns this run as it stands at another step. That is the same object if the same revision holds then."""
        revision = self.timeline.at(step)
        return self if revision is self.revision else Run(self.opening, self.amendments, revision)

    def portfolio_at(self, step: int) -> Portfolio:
        return self.timeline.at(step).spec

    def terms_for(self, day: date) -> Revision:
        """Returns the revision that rules a day's auctions.

        That is the one which held when the day before began, so no amendment changes a day that is already bid.
        """
        return self.timeline.at(self._local.steps(day - DAY).start)

    def trades(self, day: date, market: Market | None = None) -> bool:
        """Says whether the day is one of the run's local days or, given a market, one that it trades in that market."""
        if market is None:
            return self.started.first_day <= day <= (self.started.last_day or date.max)
        return bool(self.calendar.delivery(market, day)) and self._offers(PRODUCTS[market], self.terms_for(day))

    @property
    def is_training(self) -> bool:
        return self.opening.run.startswith("training")

    @property
    def may_link(self) -> bool:
        """Whether the run uses its market links. A replay never does, and a training only with a simulator."""
        return self.settings.live and (self.settings.market_simulator or not self.is_training)

    def links(self, step: int) -> list[MarketLink]:
        """Returns the market links that are in use at a step. The past that a live run rehearses has none."""
        return self.portfolio_at(step).market.links if self.may_link and step >= step_of(self.opening.known_at) else []

    def link_at(self, market: Market, step: int) -> MarketLink | None:
        """Returns the link that carries a market's orders at a step, if one does."""
        product = PRODUCTS[market]
        return next((link for link in self.links(step) if link.carries(market, product.family, product.sells)), None)

    def link_for(self, market: Market, day: date) -> MarketLink | None:
        """Returns the link of one auction, which is the one in use in the last round before its gate."""
        return self.link_at(market, self.calendar.gate(market, day) - 1)

    def must_be_sent(self, market: Market, day: date) -> bool:
        """Says whether a bid counts only once a counterpart has it. Otherwise Forebay clears whatever is submitted."""
        last_round = self.calendar.gate(market, day) - 1
        if not self.settings.live or last_round < step_of(self.opening.known_at):
            return False
        by_hand = self.portfolio_at(last_round).market.mark_sent
        return self.link_at(market, last_round) is not None or (self.settings.mark_sent if by_hand is None else by_hand)

    def submit_round(self, market: Market, day: date) -> int:
        """Returns the round from which `auto_submit` acts. A bid that must be sent has a round for that in hand."""
        gate = self.calendar.gate(market, day)
        if not self.must_be_sent(market, day):
            return gate - 1
        return min(max(self._alarm_round(market, day) - 1, self.draft_round(market, day)), gate - 1)

    def accepted_by_round(self, market: Market, day: date) -> int:
        """Returns the round by whose deadline a counterpart should have accepted the bid."""
        return min(
            max(self._alarm_round(market, day), self.submit_round(market, day) + 1), self.calendar.gate(market, day) - 1
        )

    def _alarm_round(self, market: Market, day: date) -> int:
        gate = self.calendar.gate(market, day)
        return gate - self.portfolio_at(gate - 1).alarms.gate_minutes * 60 // STEP_S

    def controls(self, step: int) -> bool:
        return step >= self.first_step and (self.end_step is None or step < self.end_step)

    def first_day_of(self, market: Market) -> date:
        """Returns the market's own day in which the run's first local day begins."""
        return self.calendar.of(market).day_of(self.calendar.steps(self.started.first_day).start)

    def draft_round(self, market: Market, day: date) -> int:
        """Returns the round in which a bid is drafted: the last before its gate, or earlier where operators review it.

        A review never begins before a result for that day which is out in time for the bid.
        """
        gate = self.calendar.gate(market, day)
        if not self.settings.live:
            return gate - 1
        lead = self.terms_for(day).spec.strategy.review_minutes * 60 // STEP_S
        results = [self.calendar.results(other, day) for other in self.markets]
        return max([gate - lead, *(step for step in results if step < gate)])

    def auctions(self, step: int) -> list[ScheduledAuction]:
        """Returns the run's auctions for delivery from the day before this step to two days after, ordered by gate."""
        return self._auctions_near(self.calendar.day_of(step))

    def drafts_due(self, step: int) -> list[tuple[Market, date]]:
        """Returns the bids to draft in this round.

        A run that starts between a draft's round and its gate drafts at once.
        """
        return [(a.market, a.day) for a in self.auctions(step) if step == max(a.draft_round, self.first_round) < a.gate]

    def _auctions_around(self, today: date) -> list[ScheduledAuction]:
        calendar = self.calendar
        auctions = [
            ScheduledAuction(
                market,
                day,
                self.draft_round(market, day),
                calendar.gate(market, day),
                calendar.results(market, day),
                calendar.delivery(market, day),
            )
            for day in days(today - DAY, today + 2 * DAY)
            for market in self.markets
            if self.trades(day, market)
        ]
        return sorted(auctions, key=lambda auction: auction.gate)

    def _offers(self, product: Product, revision: Revision) -> bool:
        chosen = self.settings.markets is None or product.family in self.settings.markets
        allowed = self.settings.fcr or not product.answers_frequency
        return chosen and allowed and product.is_offered(revision.spec, revision.series)
