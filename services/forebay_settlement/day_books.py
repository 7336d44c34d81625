"""What settlement keeps of each day: its inputs, and which revisions it has issued."""

import base64
import zlib
from datetime import date

from pydantic import BaseModel

from forebay.delivery.activations import Activations
from forebay.events import (
    ActivatedEnergy,
    AuctionPrices,
    Award,
    AwardImported,
    BidSent,
    Curve,
    GateClosed,
    OrderChanged,
    PlantReading,
    Position,
    Telemetry,
    TradesConfirmed,
)
from forebay.events.base import Time
from forebay.market.calendar import Market
from forebay.portfolio import Plant
from forebay.run import Run
from forebay.steps import STEP_H


class MeasuredStep(BaseModel):
    """What settlement needs of a step's telemetry."""

    revision: int
    known_at: Time
    dispatched_mw: float
    """The net power of the plants and the batteries together."""
    renewable_mw: float = 0
    activation_mw: float = 0
    held_mw: dict[Market, float] = {}
    called_mw: dict[Market, float] = {}
    energy_price: dict[Market, float] = {}
    start_cost: float = 0
    wear_cost: float = 0
    estimated: bool = False
    activated_mw: dict[Market, float] = {}
    """Each frequency reserve's part of `activation_mw`."""
    opposed_mw: dict[Market, float] = {}


class PublishedImbalance(BaseModel):
    revision: int
    known_at: Time
    short_price: float
    long_price: float


class PublishedCalls(BaseModel):
    revision: int
    known_at: Time
    prices: dict[Market, float]


class RevenueReading(BaseModel):
    action: str
    known_at: Time
    injected_mw: float


class TradeEntry(BaseModel):
    """A trade that was made elsewhere. It delivers from step `first` until `stop`."""

    action: str
    known_at: Time
    first: int
    stop: int
    mw: float
    price: float


class BookedRevision(BaseModel):
    revision: int
    digest: str
    """A digest of all the step's figures, which tells whether a correction has changed any."""


class DayBook(BaseModel):
    """The inputs for the steps of one local day, and the auctions for the market day of the same date."""

    day: date
    gates: dict[Market, GateClosed] = {}
    prices: dict[Market, AuctionPrices] = {}
    trades: dict[Market, TradesConfirmed] = {}
    orders: dict[Market, OrderChanged] = {}
    sent: dict[Market, BidSent] = {}
    awards: dict[Market, Award] = {}
    imported: dict[Market, AwardImported] = {}
    positions: dict[Market, Position] = {}
    elsewhere: dict[str, TradeEntry] = {}
    meters: dict[int, MeasuredStep] = {}
    revenue_readings: dict[int, RevenueReading] = {}
    published: dict[int, PublishedImbalance] = {}
    calls: dict[int, PublishedCalls] = {}
    activations: Activations = Activations()
    activated: dict[int, dict[str, ActivatedEnergy]] = {}
    """The operator's reports, by step and subject."""
    booked: dict[int, BookedRevision] = {}
    noticed_over: int | None = None
    """The round in which the live clock was first seen to have passed this day."""
    gave_up: bool = False
    """Whether settlement has stopped waiting for this day's missing telemetry."""

    def standing(self, market: Market) -> list[Curve]:
        """Returns the curves that the counterpart is known to have, from a person or from the gateway."""
        order = self.orders.get(market)
        if order and order.status == "cancelled":
            return []
        if market in self.sent:
            return self.sent[market].curves
        return order.standing.curves if order and order.standing else []

    def may_stand(self, market: Market) -> bool:
        """Says whether the counterpart has an order, or may have one that it has not answered."""
        return bool(self.standing(market)) or (market in self.orders and self.orders[market].status == "sent")

    def is_measured(self, step: int) -> bool:
        return step in self.meters or step in self.revenue_readings


class Books(BaseModel):
    """The book of each open day. A day that has its statement seldom changes, so it is kept compressed."""

    books: dict[date, DayBook] = {}
    shelved: dict[date, str] = {}

    def book(self, day: date) -> DayBook:
        if day in self.shelved:
            self.books[day] = DayBook.model_validate_json(zlib.decompress(base64.b64decode(self.shelved.pop(day))))
        return self.books.get(day) or self.books.setdefault(day, DayBook(day=day))

    def shelve(self, day: date) -> None:
        self.shelved[day] = base64.b64encode(zlib.compress(self.books.pop(day).model_dump_json().encode())).decode()

    def drop_before(self, first_day: date) -> None:
        self.books = {day: book for day, book in self.books.items() if day >= first_day}
        self.shelved = {day: packed for day, packed in self.shelved.items() if day >= first_day}


def _start_cost(plant: Plant, reading: PlantReading) -> float:
    """Returns what a step's starts cost. A start that no named unit's reading shows costs their mean."""
    units = plant.named_units
    if not units:
        return plant.units.start_cost * reading.starts if plant.units else 0
    known = [(unit.start_cost, reading.units[unit.name].starts) for unit in units if unit.name in reading.units]
    unnamed = max(reading.starts - sum(starts for _, starts in known), 0)
    return sum(cost * starts for cost, starts in known) + unnamed * sum(unit.start_cost for unit in units) / len(units)


def meter_of(run: Run, telemetry: Telemetry) -> MeasuredStep:
    portfolio = run.portfolio_at(telemetry.step)
    readings = telemetry.holders
    discharged_mwh = {name: max(reading.power_mw, 0) * STEP_H for name, reading in telemetry.batteries.items()}
    return MeasuredStep(
        revision=telemetry.revision,
        known_at=telemetry.known_at,
        dispatched_mw=sum(reading.power_mw for reading in readings),
        renewable_mw=sum(telemetry.renewable_mw.values()),
        activation_mw=sum(reading.activation_mw for reading in readings),
        held_mw=telemetry.held_mw,
        activated_mw={market: mw for market, mw in telemetry.activated_mw.items() if mw},
        opposed_mw=telemetry.opposed_mw,
        called_mw={market: mw for market, mw in telemetry.called_mw.items() if mw and market in run.markets},
        energy_price={market: price for market, price in telemetry.energy_price.items() if market in run.markets},
        start_cost=sum(
            _start_cost(p, telemetry.plants[p.name]) for p in portfolio.plants if p.name in telemetry.plants
        ),
        wear_cost=sum(b.wear_per_mwh * discharged_mwh.get(b.name, 0) for b in portfolio.batteries),
        estimated=telemetry.estimated,
    )
