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
class Limits:
    """Of a bid that this portfolio could make."""

    price_min: float
    price_max: float | None
    mw_min: float
    mw_max: float
    tick_mw: float


@dataclass(frozen=True)
class Holding:
    """One product in one step: what was sold, and what became of it."""

    sold_mw: float
    price: float
    held_mw: float = 0
    called_mw: float = 0
    """What the operator called, 0 or more. For a frequency reserve, it is the net activation, and up is positive."""
    call_price: float = 0
    """The price per MWh at which the called energy is settled."""


@dataclass(frozen=True)
class EnergyPrices:
    """One step's prices per MWh: the day-ahead auction's, and those for being short and for being long."""

    day_ahead: float
    short: float
    long: float


class Product(ABC):
    """Everything that differs between markets. The services ask a product, and never compare its name."""

    name: str
    """In events, routes and result files. It is also its line in a statement."""
    title: str
    """As in "the FCR bid"."""
    family: str
    """What `--markets` calls it."""
    price_series: str
    sells: Literal["energy", "capacity"]
    drafted_by: DraftedBy = "rule"
    needs = "its settings in portfolio.yaml"
    """What `is_offered` asks for beside prices, in a user's words."""
    opens_position = False
    """If so, its bid sells the whole plan, less the trades made elsewhere, and its price is the one that plans use."""
    has_own_fields = False
    """If so, a settled step has fields named after it, and no entry for it in `trades`."""
    days_ahead = 1
    """Of its gate and results, before the day of delivery."""
    delivers_from = time(0)
    may_be_cancelled = False
    """If so, time without a price had no auction."""
    call_sign: Literal[-1, 0, 1] = 0
    """1 if the operator calls it for more energy, -1 for less, 0 if it is never called."""
    reserve: Reserve | None = None
    """The reserve that the assets hold for this product, if they hold one."""
    activation_is_imbalance = False
    """Whether the energy that answers the frequency is left in the portfolio's imbalance."""

    @abstractmethod
    def terms(self, rules: MarketRules) -> Terms:
        """Its gate, results time and block length."""

    @abstractmethod
    def limits(self, portfolio: Portfolio, day: date) -> Limits: ...

    @abstractmethod
    def flat(self, rules: MarketRules, day: date, mw: float) -> Points:
        """An offer of this volume at any price."""

    @abstractmethod
    def check(self, rules: MarketRules, day: date, points: Points) -> None:
        """Refuse a curve that the auction would refuse."""

    @abstractmethod
    def clear(self, rules: MarketRules, points: Points, price: float) -> float:
        """The MW that a curve sells at the auction's price."""

    @abstractmethod
    def revenue(self, rules: MarketRules, holding: Holding) -> float:
        """Of one step, without its calls."""

    def zone(self, portfolio: Portfolio) -> str:
        """Of its days and blocks."""
        return portfolio.market.zone(portfolio.timezone)

    def is_offered(self, portfolio: Portfolio, series: Collection[str]) -> bool:
        """Whether a run of this portfolio, fed these series, can trade it."""
        return self.price_series in series

    def offer(self, portfolio: Portfolio, day: date, expected_price: float) -> Points:
        """One block's bid where no plan drafts it."""
        return self.flat(portfolio.market, day, 0)

    def position_mw(self, holding: Holding) -> float:
        """What it obliges the portfolio to inject."""
        return holding.sold_mw if self.sells == "energy" else self.call_sign * holding.called_mw

    def call_mw(self, called_mw: float) -> float:
        """Returns the called power with its sign: positive if the portfolio delivered it, negative if it took it."""
        return self.call_sign * called_mw + 0.0

    def call_revenue(self, holding: Holding) -> float:
        """Returns the money for one step's called energy. Energy called up earns its price, and down pays it."""
        return self.call_mw(holding.called_mw) * holding.call_price * STEP_H + 0.0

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
        """Whether it trades energy on top of the position that another auction has opened."""
        return self.sells == "energy" and not self.opens_position

    @property
    def call_line(self) -> str:
        return f"{self.name}_energy"

    @property
    def call_price_series(self) -> str:
        return f"{self.name}_energy_price"

    @property
    def call_share_series(self) -> str:
        return f"{self.name}_share"

    @property
    def lines(self) -> dict[str, str]:
        """Its lines in a statement, each with its title."""
        title = self.title[0].upper() + self.title[1:] if self.title.split()[0].islower() else self.title
        if self.has_call_line:
            return {self.name: f"{title} capacity", self.call_line: f"{title} energy"}
        return {self.name: title}


class EnergyProduct(Product):
    """Sold or bought per MWh, by a curve that is linear between its points."""

    sells = "energy"

    @abstractmethod
    def price_limits(self, rules: MarketRules, day: date) -> tuple[float, float]:
        """The floor and the cap."""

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
    """Whole MW held in reserve, paid as cleared per MW and hour."""

    sells = "capacity"
    iec_codes: tuple[str, str] | None = None
    """Its process type and business type in an IEC 62325 reserve bid."""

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

    def limits(self, portfolio: Portfolio, day: date) -> Limits:
        return Limits(price_min=0, price_max=None, mw_min=0, mw_max=self.most_mw(portfolio), tick_mw=1)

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
