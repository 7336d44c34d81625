"""Puts what history knows of a run before the delivery check."""

from forebay import hydraulics
from forebay.capability.lookup import Capability
from forebay.delivery.commitments import Commitments, Offer
from forebay.delivery.prospect import Prospect
from forebay.delivery.stocks import Stocks
from forebay.events import Bid, Foresight, Position, Telemetry
from forebay.market.calendar import DAY
from forebay.run import Run
from forebay.steps import STEP, step_of, time_of
from forebay_api.desk import PortfolioDesk


def prospect_of(desk: PortfolioDesk, run: Run, outlook: Foresight) -> Prospect:
    """Return the assets' state and prospects from an outlook's round on, with this run's amendments."""
    first, portfolio = max(outlook.step, run.first_step), run.portfolio
    since = time_of(first) - (2 + hydraulics.longest_delay_steps(portfolio)) * STEP
    stocks = Stocks.measured(
        portfolio, first, outlook, desk.read(Telemetry, since, time_of(first)) or desk.latest(Telemetry)
    )
    return Prospect(portfolio, Capability(run.timeline, outlook), outlook, stocks)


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
    return Commitments.of(steps, outlook, positions, offers)
