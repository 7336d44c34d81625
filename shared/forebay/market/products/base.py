"""What a market product is, and the two sorts of it: energy, and capacity held in reserve."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, time
from itertools import pairwise
from typing import Literal

import numpy as np

from forebay.errors import InputError
from forebay.market.points import MAX_POINTS, PRICE_TICK, Points, to_tick
from forebay.market.revenue import capacity_revenue
from forebay.portfolio import MarketRules, Portfolio
from forebay.portfolio.markets import Terms
from forebay.portfolio.reserves import WAYS, Reserve, Way
from forebay.steps import STEP_H

DraftedBy = Literal["day-ahead", "intraday", "fcr", "reserve", "rule"]
"""How the bidding service drafts a product's bid.

With `reserve`, the product is planned together with every reserve that has no result yet, and with `fcr` it is
planned alone. With `rule` there is no plan, and the product's own `offer` gives the bid.
"""
_TICK_TOLERANCE = 1e-7


@dataclass(frozen=True)
class BidLimits:
    """The prices and volumes that a bid of this portfolio may have."""

    price_min: float
    price_max: float | None
    mw_min: float
    mw_max: float
    tick_mw: float


@dataclass(frozen=True)
class Holding:
    """What was sold of one product in one step, and how much of it was held and called."""

    sold_mw: float
    price: float
    held_mw: float = 0
    called_mw: float = 0
    """What the operator called, 0 or more. For a frequency reserve, it is the net activation, and up is positive."""
    call_price: float = 0
    """The price per MWh at which the called energy is settled."""
    opposed_mw: float = 0
    """What a frequency reserve gave both up and down within the step, beyond its net activation."""
    opposed_spread: float = 0
    """The price of its energy up, less that of its energy down."""
    ramp_mw: float = 0
    """What the ramps of activation orders add to `called_mw`. It is owed, and is paid in the order's own steps."""


@dataclass(frozen=True)
class EnergyPrices:
    """One step's prices per MWh: the day-ahead auction's, and those for being short and for being long."""

    day_ahead: float
    short: float
    long: float
    are_published: bool = True
    """Whether the short and long prices are the operator's, and not those of the alpha rule."""


class Product(ABC):
    """Everything that differs between markets. The services ask a product, and never compare its name."""

    name: str
    """The product's name in events, routes and result files. It also names its line in a statement."""
    title: str
    """The product's name for people, as in "the FCR bid"."""
    family: str
    """The name by which `--markets` chooses this product and its like."""
    price_series: str
    sells: Literal["energy", "capacity"]
    drafted_by: DraftedBy = "rule"
    needs = "its settings in portfolio.yaml"
    """What the portfolio needs to trade this product, beside its prices, in a user's words."""
    opens_position = False
    """Whether the bid sells the whole plan, less the trades made elsewhere. Plans use this product's price."""
    has_own_fields = False
    """Whether events keep the product in fields of its own, such as `fcr_mw`, and not by its name."""
    days_ahead = 1
    """How many days before the day of delivery the gate closes and the results come."""
    delivers_from = time(0)
    may_be_cancelled = False
    """Whether time without a price means that no auction was held."""
    call_sign: Literal[-1, 0, 1] = 0
    """The sign is 1 if the operator calls for more energy, -1 if for less, and 0 if it never calls the product."""
    energy_gate_minutes = 45
    """Where the operator calls the product, a quarter-hour's energy bid must reach it this long before."""
    is_ordered = False
    """Whether the operator calls the product by activation orders, and not by a signal to the plants."""
    reserve: Reserve | None = None
    """The reserve that the assets hold for this product, if they hold one."""
    activation_is_imbalance = False
    """Whether the energy that answers the frequency is left in the portfolio's imbalance."""

    @abstractmethod
    def terms(self, rules: MarketRules) -> Terms:
        """Returns the product's gate, the time of its results and the length of its blocks."""

    @abstractmethod
    def limits(self, portfolio: Portfolio, day: date) -> BidLimits:
        """Returns the prices and volumes that this portfolio may bid for a day."""

    @abstractmethod
    def flat(self, rules: MarketRules, day: date, mw: float) -> Points:
        """Returns a curve that offers this volume at any price."""

    @abstractmethod
    def check(self, rules: MarketRules, day: date, points: Points) -> None:
        """Raises InputError for a curve that the auction would refuse."""

    @abstractmethod
    def clear(self, rules: MarketRules, points: Points, price: float) -> float:
        """Returns the MW that a curve sells at the auction's price."""

    @abstractmethod
    def revenue(self, rules: MarketRules, holding: Holding) -> float:
        """Returns the money for one step, without that for called energy."""

    def under(self, rules: MarketRules) -> "Product":
        """Returns the product that this name stands for under these rules. Only FCR differs between presets."""
        return self

    def has_energy_gate(self, rules: MarketRules) -> bool:
        """Returns whether `energy_gate_minutes` holds: under the Nordic preset, or with a link to a Nordic operator."""
        is_linked = any(link.carries(self.name, self.family, self.sells) for link in rules.links)
        return bool(self.call_sign) and (rules.preset == "nordic" or is_linked)

    def zone(self, portfolio: Portfolio) -> str:
        """Returns the time zone of the product's days and blocks."""
        return portfolio.market.zone(portfolio.timezone)

    def is_offered(self, portfolio: Portfolio, series: Collection[str]) -> bool:
        """Returns whether a run of this portfolio, fed these series, can trade the product."""
        return self.price_series in series

    def offer(self, portfolio: Portfolio, day: date, expected_price: float) -> Points:
        """Returns one block's curve, for a product whose bid no plan drafts."""
        return self.flat(portfolio.market, day, 0)

    def is_paid_as_bid(self, rules: MarketRules) -> bool:
        """Returns whether each accepted MW earns what it asked, so that the auction's price is only the highest."""
        return self.terms(rules).paid == "as_bid"

    def paid_price(self, rules: MarketRules, points: Points, price: float, sold_mw: float) -> float:
        """Returns the mean price that a curve earns for this sale. Paid as bid, its cheapest MW are the ones sold."""
        if not (self.is_paid_as_bid(rules) and points and sold_mw > 0):
            return price
        asked, offered_mw = np.transpose(points)
        accepted_mw = np.diff([0, *offered_mw[:-1].clip(max=sold_mw), sold_mw])
        return float(asked @ accepted_mw / sold_mw)

    def position_mw(self, holding: Holding) -> float:
        """Returns the MW that this holding obliges the portfolio to inject."""
        return holding.sold_mw if self.sells == "energy" else self.call_sign * (holding.called_mw + holding.ramp_mw)

    def call_mw(self, called_mw: float) -> float:
        """Returns the called power with its sign: positive if the portfolio delivered it, negative if it took it."""
        return self.call_sign * called_mw + 0.0

    def call_revenue(self, holding: Holding) -> float:
        """Returns the money for one step's called energy. Energy called up earns its price, and down pays it."""
        net = self.call_mw(holding.called_mw) * holding.call_price
        return (net + holding.opposed_mw * holding.opposed_spread) * STEP_H + 0.0

    def activation_price(self, activated_mw: float, prices: EnergyPrices) -> float:
        """Returns the price per MWh of the energy that answered the frequency in one step."""
        return 0.0

    @property
    def answers_frequency(self) -> bool:
        """Whether the product is a reserve that the frequency activates."""
        return self.reserve is not None and not self.reserve.is_called

    @property
    def has_call_line(self) -> bool:
        """Whether a statement has a line for the energy that is called or activated."""
        return self.call_sign != 0

    @property
    def adjusts_position(self) -> bool:
        """Whether the product trades energy on top of the position that another auction has opened."""
        return self.sells == "energy" and not self.opens_position

    @property
    def call_line(self) -> str:
        return f"{self.name}_energy"

    @property
    def volume_series(self) -> str:
        """The series of the MW that the zone traded, which limits an award. The day-ahead auction has none."""
        return f"{self.name}_volume"

    @property
    def call_price_series(self) -> str:
        return f"{self.name}_energy_price"

    @property
    def call_share_series(self) -> str:
        return f"{self.name}_share"

    @property
    def lines(self) -> dict[str, str]:
        """The product's lines in a statement, each with its title."""
        title = self.title[0].upper() + self.title[1:] if self.title.split()[0].islower() else self.title
        if self.has_call_line:
            return {self.name: f"{title} capacity", self.call_line: f"{title} energy"}
        return {self.name: title}


class EnergyProduct(Product):
    """Energy that is sold or bought per MWh, by a curve that is linear between its points."""

    sells = "energy"

    @abstractmethod
    def price_limits(self, rules: MarketRules, day: date) -> tuple[float, float]:
        """Returns the lowest and the highest price that a bid may have."""

    def flat(self, rules: MarketRules, day: date, mw: float) -> Points:
        return [(price, to_tick(mw, rules.volume_tick_mw)) for price in self.price_limits(rules, day)]

    def check(self, rules: MarketRules, day: date, points: Points) -> None:
        _check_shape(points, rules.volume_tick_mw)
        floor, cap = self.price_limits(rules, day)
        if (points[0][0], points[-1][0]) != (floor, cap):
            raise InputError(f"an energy curve runs from the floor, {floor:g}, to the cap, {cap:g}")

    def clear(self, rules: MarketRules, points: Points, price: float) -> float:
        prices, volumes = np.transpose(points)
        return to_tick(float(np.interp(price, prices, volumes)), rules.volume_tick_mw)

    def revenue(self, rules: MarketRules, holding: Holding) -> float:
        return holding.price * holding.sold_mw * STEP_H


class CapacityProduct(Product):
    """Capacity that is held in reserve in whole MW, and paid per MW and hour."""

    sells = "capacity"
    iec_codes: tuple[str, str] | None = None
    """The product's process type and business type in an IEC 62325 reserve bid."""
    is_priced_by_block = False
    """Whether a bid document's price is for the whole block. If not, it is per MW and hour."""

    def most_mw(self, portfolio: Portfolio) -> float:
        """Returns the MW that the assets are qualified for. A product that has no `reserve` must replace this."""
        if self.reserve is None:
            raise NotImplementedError(f"the product {self.name} needs a reserve, or a most_mw of its own")
        return float(sum(self.reserve.most_mw(asset) for asset in portfolio.holders))

    @property
    def ways(self) -> tuple[Way, ...]:
        """The directions in which each MW sold needs room."""
        if self.reserve:
            return self.reserve.ways
        return WAYS if not self.call_sign else ("up",) if self.call_sign > 0 else ("down",)

    def is_offered(self, portfolio: Portfolio, series: Collection[str]) -> bool:
        return super().is_offered(portfolio, series) and self.most_mw(portfolio) >= 1

    def limits(self, portfolio: Portfolio, day: date) -> BidLimits:
        return BidLimits(price_min=0, price_max=None, mw_min=0, mw_max=self.most_mw(portfolio), tick_mw=1)

    def flat(self, rules: MarketRules, day: date, mw: float) -> Points:
        return [(0.0, to_tick(mw, 1))]

    def check(self, rules: MarketRules, day: date, points: Points) -> None:
        _check_shape(points, 1)
        if min(points[0]) < 0:
            raise InputError(f"an {self.title} offer has no negative price or volume")

    def clear(self, rules: MarketRules, points: Points, price: float) -> float:
        return max((mw for asked, mw in points if asked <= price), default=0.0)

    def revenue(self, rules: MarketRules, holding: Holding) -> float:
        return capacity_revenue(rules, holding.sold_mw, holding.held_mw, holding.price)


def _check_shape(points: Points, tick_mw: float) -> None:
    if not 1 <= len(points) <= MAX_POINTS:
        raise InputError(f"a curve has 1 to {MAX_POINTS} points, not {len(points)}")
    if any(a[0] >= b[0] or a[1] > b[1] for a, b in pairwise(points)):
        raise InputError("a curve's prices must rise, and its volumes must not fall")
    for price, mw in points:
        if max(abs(price - to_tick(price, PRICE_TICK)), abs(mw - to_tick(mw, tick_mw))) > _TICK_TOLERANCE:
            raise InputError(f"{mw:g} MW at {price:g} is off the ticks of {tick_mw:g} MW and {PRICE_TICK}")
