"""What follows from a run's opening event: who bids when, and for which days."""

from datetime import date
from typing import TypedDict

from forebay.events import RunStarted
from forebay.market.calendar import DAY, Calendar, Market
from forebay.steps import STEP_S, step_of


class Address(TypedDict):
    run: str
    portfolio: str


class Run:
    def __init__(self, started: RunStarted) -> None:
        self.started = started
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
