"""Puts what history knows of a run before the delivery check."""

from dataclasses import replace
from datetime import datetime

from forebay import hydraulics
from forebay.capability.lookup import Capability
from forebay.delivery.activations import Activations
from forebay.delivery.commitments import Commitments, Offer
from forebay.delivery.prospect import Prospect
from forebay.delivery.stocks import Stocks
from forebay.events import (
    ActivationEntered,
    ActivationOrdered,
    Bid,
    BidOutlook,
    Foresight,
    Outlook,
    Plan,
    Position,
    Telemetry,
)
from forebay.market.calendar import DAY
from forebay.run import Run
from forebay.steps import STEP, step_of, time_of
from forebay_api.desk import PortfolioDesk

_FORECASTS = ("inflow_m3s", "output_mw")
_ORDER_REACH = 32 * STEP
"""An activation order ends within this long of its entry, or of its start."""


def prospect_of(desk: PortfolioDesk, run: Run, outlook: Foresight) -> Prospect:
    """Return the assets' state and prospects from an outlook's round on, with this run's amendments.

    While a level sensor is distrusted, they begin at control's newest plan, and that pond is at the plan's level.
    """
    first, portfolio, believed_m = max(outlook.step, run.first_step), run.portfolio, {}
    if (distrusted := distrusted_levels(desk)) and (plan := desk.newest(Plan)):
        first = max(first, plan.step)
        believed_m = {name: plan.plants[name].level_m[0] for name in distrusted & plan.plants.keys()}
    since = time_of(first) - (2 + hydraulics.longest_delay_steps(portfolio)) * STEP
    stocks = Stocks.measured(
        portfolio, first, outlook, desk.read(Telemetry, since, time_of(first)) or desk.latest(Telemetry)
    )
    stocks = replace(stocks, level_m={**stocks.level_m, **believed_m})
    return Prospect(portfolio, Capability(run.timeline, outlook), outlook, stocks)


def distrusted_levels(desk: PortfolioDesk) -> set[str]:
    """Return the plants whose level sensor control does not believe."""
    return {alarm.about for alarm in desk.alarms.newest() if alarm.active and alarm.code == "sensor_level"}


def longest_outlook(desk: PortfolioDesk) -> Foresight | None:
    """Return control's newest outlook, with its inflows and outputs continued by the bid outlook that reaches furthest.

    Before control has an outlook, this is the bid outlook alone.
    """
    far = max(desk.latest(BidOutlook), key=lambda each: (each.step + len(each.expected.price), each.step), default=None)
    near = desk.newest(Outlook)
    if near is None or far is None:
        return near or far
    seam = near.step + len(near.expected.price) - far.step

    def continued(own: dict[str, list[float]], later: dict[str, list[float]]) -> dict[str, list[float]]:
        return {name: values + later.get(name, [])[seam:] if seam >= 0 else values for name, values in own.items()}

    series = {key: continued(getattr(near.expected, key), getattr(far.expected, key)) for key in _FORECASTS}
    return near.model_copy(update={"expected": near.expected.model_copy(update=series)})


def activations_since(desk: PortfolioDesk, since: datetime) -> Activations:
    """Return the activation orders that bear on the time from `since` on, with some earlier ones."""
    return Activations.of(orders_during(desk, since - _ORDER_REACH))


def orders_during(
    desk: PortfolioDesk, start: datetime, end: datetime | None = None
) -> list[ActivationOrdered | ActivationEntered]:
    """Return the activation orders of a span, whether they came by document or were entered."""
    return [*desk.read(ActivationOrdered, start, end), *desk.read(ActivationEntered, start, end)]


def commitments_of(desk: PortfolioDesk, outlook: Foresight, steps: range, besides: Bid | None = None) -> Commitments:
    """Return all that is sold or on offer from these steps on, apart from one auction's own bid and result."""
    span = time_of(steps.start) - 2 * DAY, time_of(steps.stop) + 2 * DAY
    own = (besides.market, besides.day) if besides else None
    positions = [each for each in desk.read(Position, *span) if (each.market, each.day) != own]
    cleared, now = {(each.market, each.day) for each in positions}, step_of(desk.clock().now)
    offers = []
    for auction in desk.run.auctions(now):
        if (key := (auction.market, auction.day)) != own and key not in cleared and auction.draft_round <= now:
            bids = desk.of_auction(Bid, *key)
            # A draft may still be submitted, but only while its gate is open.
            standing = [bid for bid in bids if bid.status == "submitted"] or bids * (now < auction.gate)
            offers += [Offer.of(bid) for bid in standing[-1:]]
    return Commitments.of(steps, outlook, positions, offers, activations_since(desk, time_of(steps.start)))
