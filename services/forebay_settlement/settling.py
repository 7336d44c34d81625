"""Works out one step's money from whatever the books hold. Each market settles by itself."""

import math
from array import array
from collections import defaultdict
from dataclasses import replace
from datetime import date, datetime
from hashlib import blake2b
from typing import Any

from forebay.events import Event, Settled
from forebay.events.trading import SettledTrade
from forebay.market import revenue
from forebay.market.products import DAY_AHEAD, FCR, PRODUCTS, Holding, Product
from forebay.market.products.base import EnergyPrices
from forebay.run import Run
from forebay.steps import STEP_H, time_of
from forebay_settlement.called_energy import CalledEnergy, called_energy
from forebay_settlement.day_books import Books, MeasuredStep

_FIRST_FIGURES = (
    *("price", "short_price", "long_price", "fcr_price", "sold_mw", "fcr_sold_mw", "fcr_held_mw", "renewable_mw"),
    *("injected_mw", "activation_mw", "imbalance_mw", "energy_revenue", "fcr_revenue", "imbalance_revenue"),
    *("start_revenue", "estimated"),
)
"""The figures that a digest in a version 1 checkpoint covers, in its order."""
_NOTHING = Holding(sold_mw=0, price=0)


class StepAccount:
    """The settlement of one step. `lacks` names each input that the step should have and does not."""

    def __init__(self, run: Run, books: Books, step: int) -> None:
        self._run, self._step, self._book = run, step, books.book(run.calendar.day_of(step))
        self._revision = run.timeline.at(step)
        self._known_at: list[datetime] = [time_of(step + 1)]
        self.lacks: list[str] = []
        self._meter = self._book.meters.get(step)
        self._holdings: dict[str, Holding] = {}
        for auction in run.auctions(step):
            if step in auction.steps:
                self._hold(PRODUCTS[auction.market], books, auction.day)
        self._published = self._book.published.get(step)
        if not self._published and {"short_price", "long_price"} <= set(self._revision.series):
            self.lacks.append("imbalance prices")
        self._reading = self._book.revenue_readings.get(step)
        has_reserve = any(PRODUCTS[name].sells == "capacity" and h.sold_mw for name, h in self._holdings.items())
        if not self._meter and (has_reserve or not self._reading):
            self.lacks.append("telemetry")

    def _hold(self, product: Product, books: Books, day: date) -> None:
        """Notes what was sold of one product. Without telemetry, a reserve counts as held, and only orders call it."""
        position, name = books.book(day).positions.get(product.name), product.name
        sold_mw = price = 0.0
        if position is None:
            self.lacks.append(f"the {product.title} result")
        else:
            k = self._step - position.step
            sold_mw, price = position.sold_mw[k], position.prices[k]
            self._known_at.append(position.known_at)
            if position.awaits_award:
                self.lacks.append(f"the {product.title} award")
            if k in position.unpriced and (sold_mw or product.opens_position):
                self.lacks.append(f"{product.title} prices")
        held_mw = self._meter.held_mw.get(name, 0.0) if self._meter else sold_mw
        called = self._called(product)
        call_price = called.price(self._call_price(product) if called.needs_price else 0.0)
        if position or not product.opens_position:
            self._holdings[name] = Holding(sold_mw, price, held_mw, called.mw, call_price, ramp_mw=called.ramp_mw)

    def _called(self, product: Product) -> CalledEnergy:
        if not product.call_sign:
            return CalledEnergy()
        measured_mw = self._meter.called_mw.get(product.name, 0.0) if self._meter else 0.0
        called = called_energy(self._book, product.name, self._step, measured_mw)
        self._known_at += called.known_at
        if called.awaits_report:
            self.lacks.append(f"the operator's report of {product.title} energy")
        return called

    def _call_price(self, product: Product) -> float:
        """Returns the published price of the called energy. Until it comes, our own bid stands in for it."""
        calls = self._book.calls.get(self._step)
        if calls and product.name in calls.prices:
            self._known_at.append(calls.known_at)
            return calls.prices[product.name]
        self.lacks.append(f"{product.title} energy prices")
        return self._meter.energy_price.get(product.name, 0.0) if self._meter else 0.0

    def settled(self) -> Settled:
        """Returns the step as revision 0. With no measurement or no day-ahead result, its imbalance is left at 0."""
        meter = self._meter or MeasuredStep(revision=0, known_at=time_of(self._step + 1), dispatched_mw=0)
        prices = self._energy_prices()
        holdings = self._with_activations(meter, prices)
        elsewhere = [t for _, t in sorted(self._book.elsewhere.items()) if t.first <= self._step < t.stop]
        elsewhere_mw = math.fsum(trade.mw for trade in elsewhere)
        position_mw = math.fsum([elsewhere_mw, *(PRODUCTS[name].position_mw(h) for name, h in holdings.items())])
        injected_mw = self._injected_mw(position_mw)
        left_in_imbalance = (mw for name, mw in meter.activated_mw.items() if PRODUCTS[name].activation_is_imbalance)
        activation_mw = meter.activation_mw - sum(left_in_imbalance)
        imbalance_mw = injected_mw - activation_mw - position_mw if DAY_AHEAD.name in holdings else 0.0
        sources = [source.known_at for source in (meter, self._published, self._reading, *elsewhere) if source]
        return Settled(
            **self._run.address,
            **self._own_fields(holdings, meter),
            **self._further_markets(holdings, meter),
            time=time_of(self._step),
            known_at=max(*self._known_at, *sources),
            short_price=prices.short,
            long_price=prices.long,
            elsewhere_mw=elsewhere_mw,
            renewable_mw=meter.renewable_mw,
            injected_mw=injected_mw,
            activation_mw=activation_mw,
            imbalance_mw=imbalance_mw,
            elsewhere_revenue=math.fsum(trade.mw * trade.price * STEP_H for trade in elsewhere),
            imbalance_revenue=revenue.imbalance_revenue(imbalance_mw, prices.short, prices.long),
            start_revenue=0.0 - meter.start_cost,
            wear_revenue=0.0 - meter.wear_cost,
            estimated=bool(self.lacks) or (meter.estimated and not self._reading),
            metered=self._reading is not None,
            lacks=self.lacks,
        )

    def _energy_prices(self) -> EnergyPrices:
        """Returns the step's prices. Where no imbalance prices are published, the alpha rule gives them."""
        price = self._holdings.get(DAY_AHEAD.name, _NOTHING).price
        if self._published:
            return EnergyPrices(price, self._published.short_price, self._published.long_price)
        return EnergyPrices(price, *revenue.alpha_prices(self._revision.spec.market, price), are_published=False)

    def _with_activations(self, meter: MeasuredStep, prices: EnergyPrices) -> dict[str, Holding]:
        """Returns the holdings, where each frequency reserve has its activation and the price of that energy."""
        holdings = dict(self._holdings)
        for name in holdings.keys() & {*meter.activated_mw, *meter.opposed_mw}:
            product, net_mw = PRODUCTS[name].under(self._revision.spec.market), meter.activated_mw.get(name, 0.0)
            holdings[name] = replace(
                holdings[name],
                called_mw=net_mw,
                call_price=product.activation_price(net_mw, prices),
                opposed_mw=meter.opposed_mw.get(name, 0.0),
                opposed_spread=product.activation_price(1, prices) - product.activation_price(-1, prices),
            )
        return holdings

    def _injected_mw(self, position_mw: float) -> float:
        """Returns the revenue meters' reading, or else the telemetry's. With neither, the position counts as met."""
        if self._reading:
            return self._reading.injected_mw
        return self._meter.dispatched_mw + self._meter.renewable_mw if self._meter else position_mw

    def _own_fields(self, holdings: dict[str, Holding], meter: MeasuredStep) -> dict[str, Any]:
        """Returns the fields that the day-ahead auction and FCR were released with."""
        rules = self._revision.spec.market
        energy, fcr = holdings.get(DAY_AHEAD.name, _NOTHING), holdings.get(FCR.name, _NOTHING)
        return {
            "price": energy.price,
            "sold_mw": energy.sold_mw,
            "energy_revenue": DAY_AHEAD.revenue(rules, energy),
            "fcr_price": fcr.price,
            "fcr_sold_mw": fcr.sold_mw,
            "fcr_held_mw": meter.held_mw.get(FCR.name, fcr.held_mw),
            "fcr_revenue": FCR.revenue(rules, fcr),
        }

    def _further_markets(self, holdings: dict[str, Holding], meter: MeasuredStep) -> dict[str, Any]:
        """Returns `trades`, which has every other market that traded in the step, the sums, and FCR-N's energy."""
        trades, columns = {}, defaultdict[str, float](float)
        fcr, activated = FCR.under(self._revision.spec.market), holdings.get(FCR.name, _NOTHING)
        if fcr.has_call_line and (activated.called_mw or activated.opposed_mw):
            columns["fcr_energy_mw"], columns["fcr_energy_price"] = activated.called_mw, activated.call_price
            columns["fcr_energy_revenue"] = columns["balancing_revenue"] = fcr.call_revenue(activated)
        for name, holding in holdings.items():
            product = PRODUCTS[name]
            if product.has_own_fields or not (holding.sold_mw or holding.called_mw or holding.ramp_mw):
                continue
            trades[name] = trade = SettledTrade(
                mw=holding.sold_mw,
                price=holding.price,
                revenue=product.revenue(self._revision.spec.market, holding),
                held_mw=holding.held_mw if product.sells == "capacity" else 0,
                called_mw=holding.called_mw,
                energy_price=meter.energy_price.get(name),
                call_price=holding.call_price if holding.called_mw and product.has_call_line else None,
                call_revenue=product.call_revenue(holding),
                ramp_mw=holding.ramp_mw,
            )
            columns["intraday_revenue" if product.sells == "energy" else "reserve_revenue"] += trade.revenue
            columns["balancing_revenue"] += trade.call_revenue
        return {"trades": trades, **columns}


def digest(settled: Settled) -> str:
    """Returns a digest of a step's figures. Defaults do not count, so a new field leaves stored digests valid."""
    first = array("d", [getattr(settled, name) + 0.0 for name in _FIRST_FIGURES]).tobytes()
    further = settled.model_dump_json(exclude={*_FIRST_FIGURES, *Event.model_fields}, exclude_defaults=True)
    return blake2b(first + (b"" if further == "{}" else further.encode()), digest_size=8).hexdigest()
