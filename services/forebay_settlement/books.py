"""One day's inputs, and the positions, settlements and statement that follow from them."""

from array import array
from collections.abc import Iterable
from datetime import date
from hashlib import blake2b
from typing import Any, NamedTuple

from pydantic import BaseModel

from forebay.events import AuctionPrices, Event, GateClosed, Position, Settled, Statement, Telemetry, TradesConfirmed
from forebay.events.base import Time
from forebay.market import curves, settlement
from forebay.market.calendar import Market
from forebay.run import Run
from forebay.steps import STEP_H, step_of, time_of


class Meter(NamedTuple):
    """What settlement needs of a step's telemetry."""

    revision: int
    known_at: Time
    hydro_mw: float
    renewable_mw: float
    activation_mw: float
    fcr_held_mw: float
    start_cost: float
    estimated: bool


class Published(NamedTuple):
    revision: int
    known_at: Time
    short_price: float
    long_price: float


class Booked(NamedTuple):
    revision: int
    known_at: Time
    amounts: tuple[float, ...]
    """By statement line."""
    estimated: bool
    digest: str
    """Of all the step's figures, to tell whether a correction has changed any."""


def meter_of(run: Run, telemetry: Telemetry) -> Meter:
    readings, plants = telemetry.plants.values(), run.portfolio_at(telemetry.step).plants
    starts = {name: reading.starts for name, reading in telemetry.plants.items()}
    return Meter(
        telemetry.revision,
        telemetry.known_at,
        sum(reading.power_mw for reading in readings),
        sum(telemetry.renewable_mw.values()),
        sum(reading.activation_mw for reading in readings),
        sum(reading.fcr_mw for reading in readings),
        sum(p.units.start_cost * starts.get(p.name, 0) for p in plants if p.units),
        telemetry.estimated,
    )


class Book(BaseModel):
    """Each method returns its event only if that says something new, as the next revision."""

    day: date
    gates: dict[Market, GateClosed] = {}
    prices: dict[Market, AuctionPrices] = {}
    trades: dict[Market, TradesConfirmed] = {}
    positions: dict[Market, Position] = {}
    meters: dict[int, Meter] = {}
    published: dict[int, Published] = {}
    booked: dict[int, Booked] = {}

    def clear(self, run: Run, market: Market) -> Position | None:
        """The exchange's confirmation if there is one, else the bid at each product's mean price."""
        prices, source = self.prices.get(market), self.trades.get(market) or self.gates.get(market)
        if prices is None or source is None:
            return None
        products, first = run.calendar.products(market, self.day), run.calendar.delivery(market, self.day).start
        unpriced = [k for k, price in enumerate(prices.prices) if price is None]
        known = [price or 0.0 for price in prices.prices]
        if isinstance(source, TradesConfirmed):
            volumes = source.sold_mw
        else:
            offers = {step_of(curve.start): curve.points for curve in source.curves}
            means = [sum(known[p.start - first : p.stop - first]) / len(p) for p in products]
            volumes = [
                curves.clear(run.portfolio.market, market, offers[p.start], round(price, 9))
                if p.start in offers and p.start - first not in unpriced
                else 0.0
                for p, price in zip(products, means, strict=True)
            ]
        sold_mw = [mw for product, mw in zip(products, volumes, strict=True) for _ in product]
        content: dict[str, Any] = {"sold_mw": sold_mw, "prices": known, "confirmed": market in self.trades}
        last = self.positions.get(market)
        if last and all(getattr(last, name) == value for name, value in content.items()):
            return None
        self.positions[market] = Position(
            **run.address,
            **content,
            time=time_of(first),
            known_at=max(prices.known_at, source.known_at),
            revision=_next(last),
            market=market,
            day=self.day,
        )
        return self.positions[market]

    def settle(self, run: Run, step: int, *, lacks_prices: bool) -> Settled | None:
        rules, meter, published = run.portfolio_at(step).market, self.meters[step], self.published.get(step)
        energy, fcr = self.positions["energy"], self.positions.get("fcr")
        k = step - energy.step
        price, sold_mw = energy.prices[k], energy.sold_mw[k]
        fcr_price, fcr_sold_mw = (fcr.prices[k], fcr.sold_mw[k]) if fcr else (0.0, 0.0)
        short_price, long_price = published[2:] if published else settlement.alpha_prices(rules, price)
        injected_mw = meter.hydro_mw + meter.renewable_mw
        imbalance_mw = injected_mw - meter.activation_mw - sold_mw
        amounts = (
            price * sold_mw * STEP_H,
            settlement.fcr_revenue(rules, fcr_sold_mw, meter.fcr_held_mw, fcr_price),
            settlement.imbalance_revenue(imbalance_mw, short_price, long_price),
            0.0 - meter.start_cost,
        )
        estimated = meter.estimated or lacks_prices
        figures: dict[str, Any] = {
            "price": price,
            "short_price": short_price,
            "long_price": long_price,
            "fcr_price": fcr_price,
            "sold_mw": sold_mw,
            "fcr_sold_mw": fcr_sold_mw,
            "fcr_held_mw": meter.fcr_held_mw,
            "renewable_mw": meter.renewable_mw,
            "injected_mw": injected_mw,
            "activation_mw": meter.activation_mw,
            "imbalance_mw": imbalance_mw,
            **{f"{line}_revenue": amount for line, amount in zip(settlement.LINES, amounts, strict=True)},
            "estimated": estimated,
        }
        last, digest = self.booked.get(step), _digest(figures.values())
        if last and last.digest == digest:
            return None
        known_at = max(source.known_at for source in (meter, energy, fcr, published) if source)
        self.booked[step] = Booked(_next(last), known_at, amounts, estimated, digest)
        return Settled(**run.address, **figures, time=time_of(step), known_at=known_at, revision=_next(last))

    def statement(self, run: Run, last: Statement | None) -> Statement | None:
        """Once every step of the day that the run controls is settled."""
        steps, booked = run.calendar.steps(self.day), self.booked.values()
        if len(booked) < steps.stop - max(steps.start, run.first_step):
            return None
        lines = {line: settlement.to_cents(b.amounts[k] for b in booked) for k, line in enumerate(settlement.LINES)}
        estimated = sum(b.estimated for b in booked)
        if last and (last.lines, last.estimated_steps) == (lines, estimated):
            return None
        return Statement(
            **run.address,
            time=time_of(steps.start),
            known_at=max(b.known_at for b in booked),
            revision=_next(last),
            span="day",
            first_day=self.day,
            last_day=self.day,
            currency=run.portfolio.market.currency,
            lines=lines,
            total=sum(lines.values()),
            estimated_steps=estimated,
        )


def month_statement(run: Run, days: list[Statement]) -> Statement:
    """The sum of a month's daily statements so far. Each new or reissued day is a revision."""
    return days[0].model_copy(
        update={
            "time": time_of(run.calendar.steps(days[0].first_day.replace(day=1)).start),
            "known_at": max(day.known_at for day in days),
            "revision": sum(day.revision + 1 for day in days) - 1,
            "span": "month",
            "first_day": min(day.first_day for day in days),
            "last_day": max(day.last_day for day in days),
            "lines": {line: sum(day.lines[line] for day in days) for line in settlement.LINES},
            "total": sum(day.total for day in days),
            "estimated_steps": sum(day.estimated_steps for day in days),
        }
    )


def _next(last: Event | Booked | None) -> int:
    return last.revision + 1 if last else 0


def _digest(figures: Iterable[float]) -> str:
    return blake2b(array("d", [figure + 0.0 for figure in figures]), digest_size=8).hexdigest()
