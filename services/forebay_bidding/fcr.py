"""The released functions that draft an FCR bid. `forebay_bidding.reserves` now drafts every reserve's bid."""

from typing import TYPE_CHECKING

from forebay.market.points import Points
from forebay.planning.knowledge import Knowledge
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay_bidding import reserves
from forebay_bidding.bid_day import BidDay
from forebay_bidding.reserves import by_rule as by_rule

if TYPE_CHECKING:
    from forebay.planning.planner import Planner


def at_cost(
    planner: "Planner", day: BidDay, situation: Situation, time_limit_s: float
) -> tuple[list[Points], Schedule]:
    """Calls `reserves.at_cost`, which needs no knowledge of other bids to draft the FCR bid."""
    return reserves.at_cost(planner, day, situation, Knowledge(), time_limit_s)
