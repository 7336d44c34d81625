"""The events in which ingest tells the other services what it knows and expects."""

from datetime import date
from typing import Any, Literal

from pydantic import Field

from forebay.events.base import Event, Part, Time
from forebay.market.calendar import Market
from forebay.portfolio.reserves import FCR, without_fcr


class Future(Part):
    """One course of events, a value for each step from the event's `time` on."""

    price: list[float] = Field(description="As published where it is, else forecast")
    inflow_m3s: dict[str, list[float]] = Field(description="By plant; one that is left out has none")
    output_mw: dict[str, list[float]] = Field(description="Available, by renewable")


class Uncertainty(Part):
    """Root mean square errors of the forecasts made so far."""

    inflow_step_m3s: dict[str, float] = Field(default_factory=dict, description="Of the coming step, by plant")
    inflow_day_m3s: dict[str, float] = Field(default_factory=dict, description="Of the mean of the next 24 hours")
    output_day_mw: float = Field(0, description="Of all renewables' mean over the next 24 hours")


class WeekAhead(Part):
    """The forecast for the week-ahead plan, a value for each hour from the event's `time` on."""

    expected: Future
    available_share: dict[str, list[float]] = Field(default_factory=dict, description="By asset, if it has an outage")
    usual_price: float = Field(description="The mean of the last four weeks, negative prices counting as 0")


class Foresight(Event):
    """The expected future, as it looked when the round at `time` opened."""

    expected: Future
    uncertainty: Uncertainty = Uncertainty()
    recent_inflow_m3s: dict[str, list[float | None]] = Field(
        default_factory=dict,
        description="By plant: its gauge in the steps up to `time`, with gaps filled if they can be",
    )
    available_share: dict[str, list[float]] = Field(
        default_factory=dict, description="By asset, if it has an outage; one with no known end lasts"
    )
    short_premium: float | None = Field(None, description="Expected short price less price; null: the alpha rule")
    long_discount: float | None = Field(None, description="Expected price less long price; null: the alpha rule")
    elsewhere_mw: list[float] = Field(
        default_factory=list, description="Sold by trades made elsewhere, for each step; empty if there are none"
    )
    calls: dict[Market, list[tuple[float, float]]] = Field(
        default_factory=dict,
        description="By reserve, recent calls as (energy price less day-ahead price, share called), by rising price",
    )
    week: WeekAhead | None = Field(None, description="With each bid; for control twice a day, and after outage news")


class Outlook(Foresight):
    """The forecast that control gets each round, to an hour past its horizon.

    A declared outage brings a new revision at once.
    """

    topic = "outlooks"
    transient = True
    kind: Literal["outlook"] = "outlook"
    feeds: dict[str, Time] = Field(default_factory=dict, description="When each series last brought something")
    week_at: Time | None = Field(None, description="The `time` of the newest outlook that had a `week`")


class BidOutlook(Foresight):
    """The forecast that bidding gets when it drafts a bid. It reaches to the end of the day after `day`.

    An outage that is declared before the gate brings a new revision.
    """

    topic = "bid-outlooks"
    transient = True
    kind: Literal["bid_outlook"] = "bid_outlook"
    market: Market
    day: date
    fcr_price: list[float] = Field(default_factory=list, description="Expected, for each step; empty without FCR")
    prices: dict[Market, list[float]] = Field(
        default_factory=dict, description="Of each further market, for each step: as published, else expected"
    )
    scenarios: list[Future] = Field(default_factory=list, description="Equally likely; their mean is `expected`")
    likely_prices: list[list[float]] = Field(
        default_factory=list, description="If the market pays as bid: equally likely marginal prices, for each block"
    )
    depth_mw: dict[Market, list[float | None]] = Field(
        default_factory=dict, description="By reserve and step, the largest award to plan for. Null where it is unknown"
    )

    @property
    def market_prices(self) -> dict[str, list[float]]:
        """The prices of every market but the day-ahead auction, by name. A market without any is left out."""
        return {market: prices for market, prices in {FCR.name: self.fcr_price, **self.prices}.items() if prices}

    @staticmethod
    def price_fields(market_prices: dict[str, list[float]]) -> dict[str, Any]:
        """Returns the fields that store `market_prices`. FCR was released with a field of its own."""
        return {"fcr_price": market_prices.get(FCR.name, []), "prices": without_fcr(market_prices)}

    @property
    def subject(self) -> str:
        return self.market


class PriceForecast(Event):
    """The price forecast behind an energy bid, beside a naive one. `time` is the start of the day."""

    topic = "prices"
    kind: Literal["price_forecast"] = "price_forecast"
    forecast: list[float]
    naive: list[float]


class AuctionPrices(Event):
    """An auction's price for each step of its delivery, which starts at `time`. A correction is a new revision."""

    topic = "prices"
    kind: Literal["auction_prices"] = "auction_prices"
    market: Market
    day: date
    prices: list[float | None] = Field(description="Null where an intraday auction was not held")
    traded_mw: list[float | None] = Field(
        default_factory=list, description="The zone's volume in each step. Null, or empty, where it is unknown"
    )

    @property
    def subject(self) -> str:
        return self.market


class ImbalancePrices(Event):
    """A step's published imbalance prices. A correction is a new revision."""

    topic = "prices"
    kind: Literal["imbalance_prices"] = "imbalance_prices"
    short_price: float
    long_price: float


class CallPrices(Event):
    """A step's published prices for the energy called from reserves. A correction is a new revision."""

    topic = "prices"
    kind: Literal["call_prices"] = "call_prices"
    prices: dict[Market, float] = Field(description="Per MWh, by reserve")
