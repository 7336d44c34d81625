"""What a planner is given. Arrays have a row for each plant, in the portfolio's order, and a column for each step."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from forebay.arrays import Floats
from forebay.capability.connections import ConnectionRange
from forebay.portfolio.reserves import FCR, MFRR_UP, RESERVES, Reserve, Way, needing_room, with_fcr, without_fcr
from forebay.problem.bounds import BoundsAhead
from forebay.problem.dated_ratings import DatedRatings


@dataclass(frozen=True, eq=False)
class River:
    """The cascade, and the batteries, at the start of a step."""

    volume_m3: Floats
    """Each pond's volume above the bottom of its band. It is negative below the bottom."""
    turbine_m3s: Floats
    """Each plant's flow in the step before. It is NaN where that is unknown, so that no ramp binds."""
    units_on: Floats
    arriving_m3s: Floats
    """What reaches each pond in the coming steps from earlier releases upstream. It spans the longest delay."""
    stored_mwh: Floats = field(default_factory=lambda: np.zeros(0))
    """Each battery's energy. It is NaN for one that is to be left idle, as its reading cannot be trusted."""
    units_earlier: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """The units that ran in the last steps, the newest last, as far back as least up and down times reach."""
    unit_ages: Floats = field(default_factory=lambda: np.zeros(0))
    """How long each named unit has run or rested: see `forebay.problem.unit_history`."""


@dataclass(frozen=True, eq=False)
class Course:
    """One scenario: the prices, inflows and renewable output that a plan assumes in each step."""

    price: Floats
    inflow_m3s: Floats
    renewable_mw: Floats
    """The power that all wind and solar together could give."""
    farm_mw: Mapping[str, Floats] = field(default_factory=dict)
    """Each farm's part of that, by name. Only those behind a grid connection are needed."""

    def after(self, steps: int) -> "Course":
        """Returns this course from a later step on."""
        farm_mw = {name: mw[steps:] for name, mw in self.farm_mw.items()}
        return Course(self.price[steps:], self.inflow_m3s[:, steps:], self.renewable_mw[steps:], farm_mw)


@dataclass(frozen=True, eq=False)
class Margins:
    """Water and room that a plan leaves unused unless it has a reason."""

    safety_m3: Floats
    """The water at the bottom of each pond that is given up for an obligation, but never for money."""
    reserve_m3: Floats
    """The water above the safety margin, by step, that is given up only where prices pay for the risk."""
    room_m3: Floats
    """The room at the top of each pond, by step, that is filled only where prices pay for the risk."""
    dated_safety_m3: Floats | None = None
    """What the safety margin grows by, in each step, while a dated limit makes a pond depend on the plants above."""

    def after(self, steps: int) -> "Margins":
        """Returns these margins from a later step on."""
        dated = None if self.dated_safety_m3 is None else self.dated_safety_m3[:, steps:]
        return Margins(self.safety_m3, self.reserve_m3[:, steps:], self.room_m3[:, steps:], dated)


@dataclass(frozen=True, eq=False)
class EndValue:
    """The worth of the water left when the horizon ends: each pond in slices from the bottom up, each worth less."""

    slice_m3: Floats
    per_m3: Floats
    travelling_per_m3: Floats
    """The worth of water that is still on its way to each pond."""
    stored_per_mwh: float | None = None
    """The price that a battery's energy will fetch; if None, the mean of the horizon's last day."""


@dataclass(frozen=True, eq=False)
class ReserveMarket:
    """What is sold of one reserve in each step, and at what price."""

    sold_mw: Floats
    """The capacity sold in each step. It is NaN where the auction is still to come."""
    price: Floats
    """The price of capacity in each step, per MW and hour."""
    most_mw: Floats | None = None
    """The most that may be offered where the auction is still to come. None means all that the assets may hold."""

    def after(self, steps: int) -> "ReserveMarket":
        most_mw = None if self.most_mw is None else self.most_mw[steps:]
        return ReserveMarket(self.sold_mw[steps:], self.price[steps:], most_mw)


@dataclass(frozen=True, eq=False)
class LaterAuction:
    """An energy auction beside the day-ahead one, with its price and its depth in each step."""

    price: Floats
    most_sold_mw: Floats
    most_bought_mw: Floats

    def after(self, steps: int) -> "LaterAuction":
        return LaterAuction(self.price[steps:], self.most_sold_mw[steps:], self.most_bought_mw[steps:])


@dataclass(frozen=True, eq=False)
class OrderedCalls:
    """What activation orders change in control's plan, beside the position and the reserves to hold."""

    later_mw: Floats
    """The part of the position, by step, that answers them. It comes on top of the ramps. Up is positive."""
    released_share: float = 0
    """The share of the water behind the present step's upward mFRR that is not needed, as the call ends sooner."""


@dataclass(frozen=True, eq=False)
class Situation:
    """Everything that one plan depends on, from its first step on."""

    river: River
    courses: list[Course]
    """The scenarios, which are equally likely."""
    available_share: Floats
    sold_mw: Floats
    """The net energy position in each step. It is NaN where the auction is still to come."""
    fcr_sold_mw: Floats
    """The FCR sold in each step. It is NaN where the auction is still to come."""
    fcr_price: Floats
    end_value: EndValue
    margins: Margins | None = None
    short_premium: float | None = None
    """How far the price of a shortfall is expected above the day-ahead price. If None, the alpha rule gives it."""
    long_discount: float | None = None
    """How far the price of a surplus is expected below the day-ahead price. If None, the alpha rule gives it."""
    manual_m3s: Floats | None = None
    """Turbine flows that an operator has fixed; NaN elsewhere."""
    units_on: Floats | None = None
    """Fixes how many units run, in place of deciding it."""
    reserves: Mapping[str, ReserveMarket] = field(default_factory=dict)
    """The markets of the reserves other than FCR, by name."""
    imbalance_floor: float = 0
    """An imbalance is expected to cost at least this many times what the alpha rule says."""
    leeway_mw: Floats | None = None
    """By step: how far the position may still be traded away from `sold_mw`, either way."""
    limits: BoundsAhead | None = None
    """The dated limits and their approach. If None, the plants have only their undated limits."""
    battery_share: Floats | None = None
    """The share of each battery's power that is in service in each step. None means all of it."""
    ratings: DatedRatings | None = None
    """The ratings that an amendment lowers within the plan. If None, today's hold throughout."""
    firm: tuple[Literal["short", "long"], ...] = ()
    """The kinds of imbalance that the plan avoids even where they would pay."""
    ordered: OrderedCalls | None = None
    connections: tuple[ConnectionRange, ...] | None = None
    """The grid connections' limits, as dated and amended. If None, they have only their undated ones."""
    fcr_most_mw: Floats | None = None
    """The most FCR that may be offered where the auction is still to come."""
    later_auctions: tuple[LaterAuction, ...] = ()
    """With hindsight, these trade whatever is not sold day-ahead, and there is no imbalance."""
    end_volume_m3: Floats | None = None
    """The volume at which each pond is to end, or NaN for one that is free."""
    unit_share: Floats | None = None
    """The share of each named unit that is in service in each step. None means all of each."""

    @property
    def all_reserves(self) -> dict[str, ReserveMarket]:
        """Every reserve's market by name, the fastest first. FCR is always among them."""
        return with_fcr(ReserveMarket(self.fcr_sold_mw, self.fcr_price, self.fcr_most_mw), self.reserves)

    @property
    def called_reserves(self) -> dict[str, ReserveMarket]:
        """The markets of the reserves that the operator calls, by name."""
        return {name: market for name, market in self.all_reserves.items() if RESERVES[name].is_called}

    @staticmethod
    def reserve_fields(markets: Mapping[str, ReserveMarket], steps: int) -> dict[str, Any]:
        """Returns the fields that store `all_reserves`. FCR was released with fields of its own."""
        fcr = markets.get(FCR.name) or ReserveMarket(np.zeros(steps), np.zeros(steps))
        return {
            "fcr_sold_mw": fcr.sold_mw,
            "fcr_price": fcr.price,
            "fcr_most_mw": fcr.most_mw,
            "reserves": without_fcr(markets),
        }

    def with_reserves(self, markets: Mapping[str, ReserveMarket]) -> "Situation":
        """Returns this situation with these reserve markets in place of all its own."""
        return replace(self, **self.reserve_fields(markets, len(self.sold_mw)))

    def imbalance_spreads(self, by_rule: Floats, floor: float, least: float = 0) -> tuple[Floats, Floats]:
        """Returns how far the short price is expected above the price, and how far the long price below it.

        `by_rule` is the alpha rule's spread, which stands in where no imbalance prices are published. Neither spread
        is less than `floor` times the rule's, nor less than `least`.
        """
        smallest = np.maximum(least, floor * by_rule)
        premium = by_rule if self.short_premium is None else self.short_premium
        discount = by_rule if self.long_discount is None else self.long_discount
        return np.maximum(premium, smallest), np.maximum(discount, smallest)

    def backed_hours(self, reserve: Reserve) -> float:
        """Returns how long a pond must have the water for a reserve in the first step. An order may shorten it."""
        return reserve.pond_hours * (1 - self.ordered.released_share if self.ordered and reserve == MFRR_UP else 1)

    def room_sold_mw(self, way: Way) -> Floats:
        """The room that all reserves sold need in one direction, by step."""
        markets = self.all_reserves
        return np.asarray(np.nansum([markets[name].sold_mw for name in needing_room(markets, way)], axis=0))

    def after(self, steps: int, river: River) -> "Situation":
        """The rest of this situation, from a later step on."""
        return replace(
            self,
            river=river,
            courses=[course.after(steps) for course in self.courses],
            available_share=self.available_share[:, steps:],
            sold_mw=self.sold_mw[steps:],
            fcr_sold_mw=self.fcr_sold_mw[steps:],
            fcr_price=self.fcr_price[steps:],
            fcr_most_mw=None if self.fcr_most_mw is None else self.fcr_most_mw[steps:],
            later_auctions=tuple(auction.after(steps) for auction in self.later_auctions),
            margins=self.margins and self.margins.after(steps),
            manual_m3s=None if self.manual_m3s is None else self.manual_m3s[:, steps:],
            units_on=None if self.units_on is None else self.units_on[:, steps:],
            reserves={name: market.after(steps) for name, market in self.reserves.items()},
            limits=self.limits and self.limits.after(steps),
            leeway_mw=None if self.leeway_mw is None else self.leeway_mw[steps:],
            battery_share=None if self.battery_share is None else self.battery_share[:, steps:],
            unit_share=None if self.unit_share is None else self.unit_share[:, steps:],
            ratings=self.ratings and self.ratings.after(steps),
            ordered=self.ordered and OrderedCalls(self.ordered.later_mw[steps:]),
            connections=self.connections and tuple(connection.after(steps) for connection in self.connections),
        )
