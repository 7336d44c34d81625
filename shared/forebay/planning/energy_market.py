"""The energy market's part of a plan: what is injected is either sold or an imbalance, and each has its price."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats
from forebay.model import priorities
from forebay.model.solution import Expression, Solution
from forebay.problem.schedule import Schedule

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel

_TRACKING_EDGES = np.array([0, 0.005, 0.015, 0.04, 0.1, 0.2, np.inf])
_TRACKING_COSTS = np.array([0.05, 0.1, 0.2, 0.4, 0.65, 0.9])
"""Tracking costs these shares of the mean price for imbalance between the edges above. They are assumed."""
_OVER_RESERVE_PRICES = 3
"""A MW of imbalance can make room for more than one reserve, so its fine is this many times the dearest one's price."""
_STEEPEST_OFFER = 0.15
"""An offer rises by at most this share of the capacity for a rise of the price by its own mean."""


def prepare(inputs: BlockInputs) -> None:
    grid, situation, unit_mw = inputs.grid, inputs.situation, inputs.cascade.scale.power_mw
    sold = grid.mean(situation.sold_mw) / unit_mw
    leeway = 0 if situation.leeway_mw is None else grid.mean(situation.leeway_mw) / unit_mw
    inputs.put_market("sold.low", np.where(np.isnan(sold), -np.inf, sold - leeway))
    inputs.put_market("sold.high", np.where(np.isnan(sold), np.inf, sold + leeway))
    inputs.put_market("sold.gain", inputs.price * inputs.money)
    if situation.later_auctions:
        _prepare_later_auctions(inputs)
    else:
        _prepare_imbalance(inputs)
    if inputs.layout.energy_products:
        _prepare_offers(inputs)


def _prepare_later_auctions(inputs: BlockInputs) -> None:
    """Lets each later auction take a surplus or cover a shortfall at its own price, in the place of imbalance."""
    mean, unit_mw = inputs.grid.mean, inputs.cascade.scale.power_mw
    for k, auction in enumerate(inputs.situation.later_auctions):
        for name, sign, most_mw in (("long", 1, auction.most_sold_mw), ("short", -1, auction.most_bought_mw)):
            price = mean(auction.price * most_mw) / np.where(mean(most_mw) > 0, mean(most_mw), 1)
            inputs.put_market(f"{name}.{k}.high", mean(most_mw) / unit_mw)
            inputs.put_market(f"{name}.{k}.gain", sign * price * inputs.money)


def _prepare_imbalance(inputs: BlockInputs) -> None:
    layers = [(np.inf, inputs.short_premium, inputs.long_discount)]
    if inputs.goal.tracking:
        negative = inputs.grid.mean(np.array([course.price for course in inputs.situation.courses])) < 0
        costs = _TRACKING_COSTS * inputs.typical_price
        # A surplus is never spilt or curtailed, unless the price is negative.
        surplus_costs = [cost + inputs.typical_price * negative for cost in costs]
        layers = list(zip(np.diff(_TRACKING_EDGES), costs, surplus_costs, strict=True))
    short_fine, long_fine = (_fine(inputs, way) for way in ("short", "long"))
    for k, (width, short, long) in enumerate(layers):
        for name, gain in (("long", inputs.price - long - long_fine), ("short", -inputs.price - short - short_fine)):
            inputs.put_market(f"{name}.{k}.high", width)
            inputs.put_market(f"{name}.{k}.gain", gain * inputs.money)
            if name in inputs.situation.firm:
                inputs.mark_fined(f"{name}.{k}")


def _fine(inputs: BlockInputs, way: str) -> Floats:
    """Returns what a MWh short or long costs beyond its price. Where energy is firm, no reserve's price outbids it."""
    if way not in inputs.situation.firm:
        return inputs.fine(priorities.DELIVER_ENERGY)
    dearest_reserve = max(float(market.price.max()) for market in inputs.situation.all_reserves.values())
    return np.maximum(inputs.fine(priorities.FIRM_ENERGY), _OVER_RESERVE_PRICES * dearest_reserve)


def _prepare_offers(inputs: BlockInputs) -> None:
    """Bounds the offers. Each product has one volume and, with scenarios, one slope against the price."""
    products, cascade = np.array(inputs.layout.energy_products), inputs.cascade
    count = products.max() + 1
    intake_mw = 2 * (cascade.pumps.flow_max_m3s * cascade.pumps.mw_per_m3s).sum() + cascade.batteries.power_mw.sum()
    inputs.data["offer.low"] = np.full(count, -intake_mw / cascade.scale.power_mw)
    inputs.data["offer.high"] = np.ones(count)
    if inputs.layout.scenarios > 1:
        surprise = (inputs.price - inputs.price.mean(axis=0)) / inputs.typical_price
        inputs.data["price_surprise"] = surprise[:, products >= 0]
        inputs.data["offer_slope.high"] = np.full(count, _STEEPEST_OFFER)


def constrain(model: BlockModel, power: Expression) -> None:
    """Balances the energy in each period: sold + long - short = power."""
    sold = model.variable("sold")
    imbalance = sum(model.layers("long")) - sum(model.layers("short"))
    model.require("energy", sold + imbalance == power)
    if model.layout.energy_products:
        _sold_as_offered(model, sold)


def _sold_as_offered(model: BlockModel, sold: Expression) -> None:
    """Makes every scenario sell along the same curve: sold = offer + offer_slope * price_surprise."""
    offered, product = model.products(model.layout.energy_products)
    curve = product @ model.variable("offer")
    if model.layout.scenarios > 1:
        curve += model.times("price_surprise", product @ model.variable("offer_slope"))
    model.require("energy_offer", sold[offered] == curve)


def read(inputs: BlockInputs, solution: Solution, schedule: Schedule) -> Schedule:
    unit_mw, layout = inputs.cascade.scale.power_mw, inputs.layout
    marginal_price = inputs.mean(solution.worth("energy"))[0] * layout.scenarios / inputs.money
    schedule = replace(schedule, marginal_price=marginal_price)
    if layout.energy_products:
        schedule = replace(schedule, offer_mw=solution["offer"] * unit_mw)
    if layout.energy_products and layout.scenarios > 1:
        schedule = replace(schedule, offer_mw_per_price=solution["offer_slope"] * unit_mw / inputs.typical_price)
    return schedule
