"""What a live run keeps of each draft, so that people can see later what it rested on."""

import numpy as np

from forebay.events import Bid, BidOutlook
from forebay.events.lookback import KeptPlan, kept_plan
from forebay.market.products import PRODUCTS
from forebay.planning.plan_events import battery_plans, plant_plans
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay_bidding.bid_day import BidDay, Draft, PlanBehindBid


def day_plan(cascade: Cascade, day: BidDay, schedule: Schedule) -> PlanBehindBid:
    """The periods of delivery, out of a schedule that begins with the day's situation."""
    periods = range(*np.searchsorted(schedule.grid.starts, [day.lead, day.lead + day.length]))
    return PlanBehindBid(
        list(schedule.grid.lengths[periods.start : periods.stop]),
        plant_plans(cascade, schedule, periods),
        battery_plans(cascade, schedule, periods),
    )


def kept(bid: Bid, outlook: BidOutlook, draft: Draft) -> KeptPlan:
    """Returns the record of a draft, with the prices expected of every market. A reserve offered by rule has
    no plan.
    """
    plan = draft.basis or draft.plan or PlanBehindBid([], {}, {})
    record = kept_plan(bid.market, bid, outlook, bid.time, plan.period_steps, plan.plants)
    prices = {PRODUCTS[market].price_series: expected for market, expected in outlook.market_prices.items()}
    return record.model_copy(update={"forecasts": prices | record.forecasts, "batteries": plan.batteries})
