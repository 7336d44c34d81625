"""What follows from a run's opening event: who bids when, and for which days."""

from collections.abc import Iterable
from datetime import date
from typing import TypedDict

from forebay.events import Amended, RunStarted
from forebay.market.calendar import DAY, Calendar, Market
from forebay.portfolio import Portfolio
from forebay.portfolio.timeline import Revision, Timeline
from forebay.steps import STEP_S, step_of


class Address(TypedDict):
    run: str
    portfolio: str


class Run:
    """Under one revision of its portfolio, by default the first. `started` has that revision's portfolio and series."""

    def __init__(
        self, started: RunStarted, amendments: Iterable[Amended] = (), revision: Revision | None = None
    ) -> None:
        self.opening = started
        self.amendments = sorted(amendments, key=lambda amendment: amendment.action)
        original = Revision(first_step=started.step, spec=started.spec, series=started.series)
        self.timeline = Timeline(original, [amendment.revisions for amendment in self.amendments])
        self.revision = revision or original
        self.started = started = started.model_copy(update={"spec": self.revision.spec, "series": self.revision.series})
        self.portfolio = started.spec
        self.settings = started.settings
        self.calendar = Calendar(self.portfolio)
        self.address = Address(run=started.run, portfolio=started.portfolio)
        """For a new event: `Alarm(**run.address, ...)`."""
        self.first_round = started.step
        self.first_step = step_of(started.operation_start)
        self.end_step = self.calendar.steps(started.last_day).stop if started.last_day else None
        """The step after the last one to control. A replay's last round opens it, to publish the last measurements."""
        can_hold_fcr = sum(plant.fcr_max_mw for plant in self.portfolio.plants) >= 1
        sells_fcr = self.settings.fcr and "fcr_price" in started.series and can_hold_fcr
        self.markets: tuple[Market, ...] = ("fcr", "energy") if sells_fcr else ("energy",)
        self.has_imbalance_prices = {"short_price", "long_price"} <= set(started.series)

    def at(self, step: int) -> "Run":
        """This run as it stands at another step: the same object, if the same revision holds then."""
        revision = self.timeline.at(step)
        return self if revision is self.revision else Run(self.opening, self.amendments, revision)

    def portfolio_at(self, step: int) -> Portfolio:
        return self.timeline.at(step).spec

    def trades(self, day: date) -> bool:
        return self.started.first_day <= day <= (self.started.last_day or date.max)

    def controls(self, step: int) -> bool:
        return step >= self.first_step and (self.end_step is None or step < self.end_step)

    def draft_round(self, market: Market, day: date) -> int:
        """The round in which a bid is drafted: the last before its gate, or earlier where operators review it."""
        lead = self.portfolio.strategy.review_minutes * 60 // STEP_S if self.settings.live else 1
        return self.calendar.gate(market, day) - lead

    def drafts_due(self, step: int) -> list[tuple[Market, date]]:
        """The bids to draft in this round. A run that starts after a draft's round, before its gate, drafts at once."""
        day = self.calendar.day_of(step) + DAY
        return [
            (market, day)
            for market in self.markets
            if self.trades(day)
            and step == max(self.draft_round(market, day), self.first_round)
            and step < self.calendar.gate(market, day)
        ]
