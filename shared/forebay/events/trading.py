"""The events of trading, from bids to statements. For an event about a day, `time` is the start of its delivery."""

from datetime import date
from decimal import Decimal
from typing import Literal

from pydantic import Field

from forebay.events.base import Event, Part, Time
from forebay.events.operation import BatteryPlan, PlantPlan
from forebay.events.outlooks import Future, Uncertainty
from forebay.market.calendar import Market
from forebay.market.curves import Points
from forebay.market.products import DAY_AHEAD, FCR

FOREBAY = "forebay"
"""The name that stands for a person's when the system acted by itself."""


class Curve(Part):
    """The offer for one product."""

    start: Time
    end: Time
    points: Points


def offers_anything(curves: list[Curve]) -> bool:
    """Says whether these curves sell or buy at any price. A bid that does not needs no order."""
    return any(mw for curve in curves for _, mw in curve.points)


class Shortfall(Part):
    """A part of a bid that the assets could not deliver or take, at some prices that could clear."""

    of: Literal["power", "water", "intake", "storage"] = Field(
        description="A sale lacks `power` in one block, in MW, or `water` and charge over all blocks, in MWh. "
        "A purchase, which counts as positive here, lacks `intake` or `storage` in the same way"
    )
    start: Time
    end: Time
    offered: float = Field(description="The most at any price")
    possible: float


class AuctionEvent(Event):
    market: Market
    day: date

    @property
    def subject(self) -> str:
        return self.market


class Bid(AuctionEvent):
    """A bid for one auction. Each draft, edit and submission is a new revision."""

    topic = "bids"
    kind: Literal["bid"] = "bid"
    status: Literal["draft", "submitted"]
    curves: list[Curve]
    expected_price: list[float] = Field(description="For each curve")
    by: str = Field(FOREBAY, description="Who wrote, approved or submitted this revision")
    approved_by: list[str] = Field(default_factory=list, description="Who has approved these very curves")
    outlook_revision: int = Field(0, description="Of the outlook that the optimiser's draft behind it rested on")
    is_checked: bool = Field(False, description="Whether the optimiser's curves passed the delivery check as drafted")
    cut_back: list[Shortfall] = Field(default_factory=list, description="What the delivery check took off these curves")
    number: int | None = Field(
        None, description="The version that people see. It starts at 1, and an approval keeps it"
    )

    @property
    def shown_number(self) -> int:
        """The bid's version in the console, in files and in documents. A bid that was stored without one counts on."""
        return self.number or self.revision + 1


class Basis(Part):
    """The plan behind an energy bid, for its day."""

    period_steps: list[int] = Field(description="Each period's length")
    plants: dict[str, PlantPlan]
    batteries: dict[str, BatteryPlan] = Field(default_factory=dict)
    renewable_mw: list[float]
    expected: Future = Field(description="The forecast, from the start of the day to the end of the bidder's horizon")
    uncertainty: Uncertainty = Uncertainty()


class GateClosed(AuctionEvent):
    """The bid that stood at the gate. It has no curves if the gate was missed."""

    topic = "bids"
    kind: Literal["gate_closed"] = "gate_closed"
    submitted_at: Time | None
    curves: list[Curve]
    basis: Basis | None = None


class Position(AuctionEvent):
    """What the auction bought from the portfolio, for each step. Corrections and confirmed trades revise it."""

    topic = "positions"
    kind: Literal["position"] = "position"
    sold_mw: list[float]
    prices: list[float]
    confirmed: bool = Field(False, description="It is the counterpart's own result, not cleared by Forebay")
    unpriced: list[int] = Field(default_factory=list, description="The places in `prices` that hold 0 for want of one")
    awaits_award: bool = Field(False, description="It is Forebay's estimate, until a link brings the award")


class SettledTrade(Part):
    """One intraday auction's or reserve's part of a step."""

    mw: float = Field(description="Sold; a purchase is negative")
    price: float
    revenue: float
    held_mw: float = Field(0, description="Of a reserve")
    called_mw: float = Field(0, description="0 or more, either way. For a frequency reserve: net, and up is positive")
    energy_price: float | None = Field(None, description="Our bid for being called")
    call_price: float | None = Field(None, description="What the called energy is settled at")
    call_revenue: float = 0
    ramp_mw: float = Field(0, description="What the ramps of activation orders add to the call. It is not paid")


class Settled(Event):
    """One step's money, unrounded. Costs are negative."""

    topic = "settlements"
    kind: Literal["settled"] = "settled"
    price: float
    short_price: float
    long_price: float
    fcr_price: float
    sold_mw: float
    fcr_sold_mw: float
    fcr_held_mw: float
    renewable_mw: float
    injected_mw: float
    activation_mw: float = Field(description="The part of injected_mw that answered the frequency, and is no imbalance")
    imbalance_mw: float = Field(description="Injected, less activation, all energy sold and the calls")
    energy_revenue: float
    fcr_revenue: float
    imbalance_revenue: float
    start_revenue: float = Field(description="The cost of starting units")
    estimated: bool = Field(False, description="Rests on estimated telemetry, or lacks an input")
    trades: dict[Market, SettledTrade] = Field(default_factory=dict, description="By each further market with a trade")
    intraday_revenue: float = Field(0, description="The sum over `trades`, like the next two")
    reserve_revenue: float = 0
    balancing_revenue: float = Field(0, description="Of the energy called")
    elsewhere_mw: float = Field(0, description="Sold by trades made elsewhere")
    elsewhere_revenue: float = 0
    wear_revenue: float = Field(0, description="The cost of discharging batteries")
    metered: bool = Field(False, description="injected_mw is the revenue meters', not telemetry")
    lacks: list[str] = Field(default_factory=list, description="The inputs that had not come")
    fcr_energy_mw: float = Field(0, description="FCR-N's net activation; up is positive")
    fcr_energy_price: float | None = Field(None, description="What that is settled at. Null if no FCR-N was activated")
    fcr_energy_revenue: float = Field(0, description="Of FCR-N's energy, up and down apart; part of balancing_revenue")

    @property
    def all_trades(self) -> dict[str, SettledTrade]:
        """Each market's part of the step by name, with the day-ahead auction and FCR, which have their own fields."""
        energy = SettledTrade(mw=self.sold_mw, price=self.price, revenue=self.energy_revenue)
        fcr = SettledTrade(
            mw=self.fcr_sold_mw, price=self.fcr_price, revenue=self.fcr_revenue, held_mw=self.fcr_held_mw
        )
        return {DAY_AHEAD.name: energy, FCR.name: fcr} | self.trades


class Statement(Event):
    """A day's money, or a month's so far, in cents. The lines add up to the total, and the days to their month."""

    topic = "settlements"
    kind: Literal["statement"] = "statement"
    span: Literal["day", "month"]
    first_day: date
    last_day: date
    currency: str
    lines: dict[str, Decimal]
    total: Decimal
    estimated_steps: int = 0
    mwh: dict[str, Decimal] = Field(default_factory=dict, description="By line; and `injected`, `long` and `short`")
    imbalance: dict[str, Decimal] = Field(default_factory=dict, description="That line's `long` and `short` parts")
    metered_steps: int = Field(0, description="Those settled on revenue meters")
    lacks: dict[str, list[tuple[Time, Time]]] = Field(
        default_factory=dict, description="Each input that has not come, with the spans of time that it is missing for"
    )

    @property
    def subject(self) -> str:
        return self.span
