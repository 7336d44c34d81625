"""What a bid is expected to sell and earn, and the part of it that the plants could not deliver or take."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.capability.lookup import Capability
from forebay.events import Bid, BidOutlook, Curve, Position, Telemetry
from forebay.market.calendar import overlap
from forebay.market.products import PRODUCTS, CapacityProduct, Holding
from forebay.portfolio import Portfolio
from forebay.steps import STEP_H, STEP_S, step_of

_TOLERANCE = 0.02
"""Of the portfolio's capacity, and of the energy in its water. Heads and forecasts are not known more closely."""
_WORDS = {
    "power": "{:.4g} MW where {:.4g} is possible",
    "water": "{:,.1f} MWh where {:,.1f} is possible",
    "intake": "to buy {:.4g} MW where {:.4g} can be taken",
    "storage": "to buy {:,.1f} MWh where {:,.1f} can be taken",
}


class Expectation(BaseModel):
    """At the prices that the bid expects."""

    volume: float = Field(description="MWh of energy, or MW times hours of reserve; purchases are negative")
    revenue: float = Field(description="Without the water's value, and without calls")


class Shortfall(BaseModel):
    of: Literal["power", "water", "intake", "storage"] = Field(
        description="Of sales: `power` in MW, for one block, and `water` in MWh, for them all. "
        "Of purchases, which count as positive here: `intake` and `storage`, likewise"
    )
    start: datetime
    end: datetime
    offered: float = Field(description="In MW, the most at any price; in MWh, at the expected prices")
    possible: float


def expected_mw(portfolio: Portfolio, bid: Bid) -> list[float]:
    product, pairs = PRODUCTS[bid.market], zip(bid.curves, bid.expected_price, strict=True)
    return [product.clear(portfolio.market, curve.points, price) for curve, price in pairs]


def expectation(portfolio: Portfolio, bid: Bid) -> Expectation:
    product, volume, revenue = PRODUCTS[bid.market], 0.0, 0.0
    for curve, price, mw in zip(bid.curves, bid.expected_price, expected_mw(portfolio, bid), strict=True):
        volume += mw * len(_steps(curve)) * STEP_H
        revenue += product.revenue(portfolio.market, Holding(mw, price, held_mw=mw)) * len(_steps(curve))
    return Expectation(volume=volume, revenue=revenue)


def shortfalls(
    portfolio: Portfolio,
    bid: Bid,
    outlook: BidOutlook,
    positions: Iterable[Position],
    telemetry: Telemetry | None,
    planned: Bid | None = None,
) -> list[Shortfall]:
    """Only what is impossible, even with the best forecast and every pond emptied: none does not prove a bid sound.

    `positions` are those of other auctions. `planned` is the optimiser's bid on this very outlook, if there is one:
    what it offers is backed by a plan.
    """
    if planned and bid.curves == planned.curves:
        return []
    product, steps = PRODUCTS[bid.market], range(step_of(bid.curves[0].start), step_of(bid.curves[-1].end))
    sight = _Sight(portfolio, outlook, steps)
    if isinstance(product, CapacityProduct):
        return list(_by_block("power", bid, planned, sight.reserve_room_mw(product), np.min, slack_mw=1e-9))
    sold_mw, up_mw, down_mw = sight.committed_mw(position for position in positions if position.market != bid.market)
    slack_mw, sold_mwh = _TOLERANCE * portfolio.capacity_mw, float(sold_mw.sum()) * STEP_H
    rounding_mwh = portfolio.market.volume_tick_mw * len(steps) * STEP_H
    return [
        *_by_block("power", bid, planned, sight.power_mw() - sold_mw - up_mw, np.mean, slack_mw),
        *_in_all("water", portfolio, bid, planned, (1 + _TOLERANCE) * sight.energy_mwh(telemetry) - sold_mwh),
        *_by_block("intake", bid, planned, sight.intake_mw() + sold_mw - down_mw, np.mean, slack_mw),
        *_in_all("storage", portfolio, bid, planned, sight.intake_mwh() + sold_mwh + rounding_mwh),
    ]


def _by_block(
    of: Literal["power", "intake"],
    bid: Bid,
    planned: Bid | None,
    room_mw: Floats,
    over_block: Callable[[Floats], float],
    slack_mw: float,
) -> Iterator[Shortfall]:
    def most_mw(curve: Curve) -> float:
        return curve.points[-1][1] if of == "power" else -curve.points[0][1]

    for k, curve in enumerate(bid.curves):
        block = np.array(_steps(curve)) - step_of(bid.curves[0].start)
        possible_mw = max(float(over_block(room_mw[block].clip(0))), most_mw(planned.curves[k]) if planned else 0)
        if most_mw(curve) > possible_mw + slack_mw:
            yield Shortfall(of=of, start=curve.start, end=curve.end, offered=most_mw(curve), possible=possible_mw)


def _in_all(
    of: Literal["water", "storage"], portfolio: Portfolio, bid: Bid, planned: Bid | None, room_mwh: float
) -> Iterator[Shortfall]:
    def net_mwh(each: Bid) -> float:
        sold_mwh = expectation(portfolio, each).volume
        return sold_mwh if of == "water" else -sold_mwh

    possible_mwh = max(0, room_mwh, net_mwh(planned) if planned else 0)
    if net_mwh(bid) > possible_mwh + 1e-9:
        start, end = bid.curves[0].start, bid.curves[-1].end
        yield Shortfall(of=of, start=start, end=end, offered=net_mwh(bid), possible=possible_mwh)


def in_words(found: Sequence[Shortfall]) -> str:
    """Completes "the bid offers"."""
    parts = []
    for of, words in _WORDS.items():
        if alike := [each for each in found if each.of == of]:
            worst = max(alike, key=lambda each: each.offered - each.possible)
            others = f" (the worst of {len(alike)} blocks)" if len(alike) > 1 else ""
            parts.append(words.format(worst.offered, worst.possible) + others)
    return ", and ".join(parts)


def _steps(curve: Curve) -> range:
    return range(step_of(curve.start), step_of(curve.end))


class _Sight:
    """An outlook, over the steps of one auction's delivery."""

    def __init__(self, portfolio: Portfolio, outlook: BidOutlook, steps: range) -> None:
        self._portfolio, self._outlook, self._steps = portfolio, outlook, steps
        self._ranges = Capability.of_portfolio(portfolio, outlook).ranges(steps)
        self._futures = [outlook.expected, *outlook.scenarios]

    def committed_mw(self, positions: Iterable[Position]) -> tuple[Floats, Floats, Floats]:
        """The energy already sold, the reserve that needs room above it, and the reserve that needs room below."""
        sold_mw = self._during(self._outlook.elsewhere_mw, self._outlook.step)
        up_mw, down_mw = np.zeros((2, len(self._steps)))
        for position in positions:
            product, mw = PRODUCTS[position.market], self._during(position.sold_mw, position.step)
            if not isinstance(product, CapacityProduct):
                sold_mw += mw
                continue
            if "up" in product.ways:
                up_mw += mw
            if "down" in product.ways:
                down_mw += mw
        return sold_mw, up_mw, down_mw

    def power_mw(self) -> Floats:
        return sum((self._ranges[asset.name].most_mw for asset in self._portfolio.holders), self._renewable_mw())

    def intake_mw(self) -> Floats:
        return np.asarray(np.sum([asset.intake_mw for asset in self._ranges.values()], axis=0))

    def intake_mwh(self) -> float:
        """Pumps run throughout. Each battery starts empty, and wastes what it can by charging and discharging."""
        total_mwh = float(self._pumping_mw().sum()) * STEP_H
        for battery in self._portfolio.batteries:
            moved_mwh = float(self._ranges[battery.name].most_mw.sum()) * STEP_H
            root = battery.one_way_efficiency
            charged_mwh = min((battery.energy_mwh + moved_mwh / root) / (root + 1 / root), moved_mwh)
            total_mwh += charged_mwh - (moved_mwh - charged_mwh)
        return total_mwh

    def reserve_room_mw(self, product: CapacityProduct) -> Floats:
        """Reserve that works both ways takes twice its size from an asset's range."""
        return np.asarray(np.sum([asset.reserve_mw(product.name) for asset in self._ranges.values()], axis=0))

    def energy_mwh(self, telemetry: Telemetry | None) -> float:
        """Each plant passes all the water that is above it, or comes, as far as its turbines allow."""
        spec, readings = self._portfolio, telemetry.plants if telemetry else {}
        total_mwh = float(self._renewable_mw().sum()) * STEP_H + sum(battery.energy_mwh for battery in spec.batteries)
        water_m3: dict[str, float] = {}
        for plant in spec.upstream_first():
            inflows = [future.inflow_m3s.get(plant.name, []) for future in self._futures]
            before_m3 = max(sum(flows[: self._steps.start - self._outlook.step]) for flows in inflows) * STEP_S
            during_m3 = max(float(self._during(flows, self._outlook.step).sum()) for flows in inflows) * STEP_S
            above, full_m3 = spec.upstream_of(plant.name), hydraulics.capacity_m3(plant)
            stored_m3 = full_m3
            if plant.name in readings and not above and not plant.pump:  # only its own inflow can fill it
                stored_m3 = min(float(hydraulics.volume_m3(plant, readings[plant.name].level_m)) + before_m3, full_m3)
            arriving_m3 = sum(water_m3[each.name] + each.flow_max_m3s * each.delay_minutes * 60 for each in above)
            water_m3[plant.name] = stored_m3 + during_m3 + arriving_m3
            turbines_mwh = float(self._ranges[plant.name].most_mw.sum()) * STEP_H
            total_mwh += min(water_m3[plant.name] / 3600 * hydraulics.mw_per_m3s(plant), turbines_mwh)
        return total_mwh

    def _pumping_mw(self) -> Floats:
        spec = self._portfolio
        by_plant = [self._ranges[plant.name].intake_mw for plant in spec.plants]
        return sum(by_plant, np.zeros(len(self._steps)))

    def _renewable_mw(self) -> Floats:
        """The highest of the forecast and its scenarios."""
        nothing, first = np.zeros(len(self._steps)), self._outlook.step
        totals = [sum((self._during(mw, first) for mw in each.output_mw.values()), nothing) for each in self._futures]
        return np.asarray(np.max(totals, axis=0))

    def _during(self, values: Sequence[float], first: int, default: float = 0) -> Floats:
        found, start = np.full(len(self._steps), float(default)), self._steps.start
        if both := overlap(self._steps, range(first, first + len(values))):
            found[both.start - start : both.stop - start] = values[both.start - first : both.stop - first]
        return found
