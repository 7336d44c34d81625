"""The reserve markets' block: each MW sold is held by an asset, or is fined."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats
from forebay.model import priorities
from forebay.model.solution import Expression, Solution
from forebay.problem.schedule import Schedule

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel

_SOLVER_NOISE = 1e-7


def prepare(inputs: BlockInputs) -> None:
    grid, cascade, markets = inputs.grid, inputs.cascade, inputs.situation.all_reserves
    if not inputs.layout.reserves:
        return
    # On a day of very low prices the water that a reserve uses is worth more than any of them.
    water_price = (inputs.situation.end_value.travelling_per_m3 / cascade.mwh_per_m3[:, 0]).max(initial=0)
    penalty = inputs.fine(priorities.HOLD_RESERVES) * max(water_price / inputs.peak_price, 1)
    for name in inputs.layout.reserves:
        market = markets[name]
        sold, price = _to_hold_mw(inputs, market.sold_mw) / cascade.scale.power_mw, grid.mean(market.price)
        qualified_mw = cascade.most_reserve_mw(name)
        most_mw = qualified_mw if market.most_mw is None else grid.highest(market.most_mw.clip(max=qualified_mw))
        inputs.put_market(f"{name}_sold.low", np.nan_to_num(sold))
        inputs.put_market(f"{name}_sold.high", np.where(np.isnan(sold), most_mw / cascade.scale.power_mw, sold))
        inputs.put_market(f"{name}_sold.gain", price * inputs.money)
        fine = (1 + cascade.portfolio.market.fcr_shortfall_factor) * np.abs(price) + penalty
        inputs.put_market(f"{name}_short.high", np.inf)
        inputs.put_market(f"{name}_short.gain", -fine * inputs.money)
        inputs.mark_fined(f"{name}_short")
        if products := inputs.layout.offered_blocks(name):
            inputs.data[f"{name}_offer.high"] = np.full(max(products) + 1, np.inf)


def _to_hold_mw(inputs: BlockInputs, sold_mw: Floats) -> Floats:
    """Returns what each period must hold of a reserve that may change within it.

    Where the energy position is fixed step by step, the plan has its mean, so it takes the reserve's mean too: with
    the highest, it would see a shortfall that no step has. A flat sale that is still open must fit under the highest.
    """
    grid, situation = inputs.grid, inputs.situation
    is_fixed = ~np.isnan(grid.mean(situation.sold_mw))
    if situation.leeway_mw is not None:
        is_fixed &= grid.highest(situation.leeway_mw) == 0
    highest_mw = grid.highest(sold_mw)
    return np.where(is_fixed & (grid.lowest(sold_mw) < highest_mw), grid.mean(sold_mw), highest_mw)


def constrain(model: BlockModel, name: str, held: Expression) -> None:
    """Balances one reserve in each period: sold = held + short. Where it is offered, sold = its product's offer."""
    sold = model.variable(f"{name}_sold")
    model.require(name, sold == held + model.variable(f"{name}_short"))
    if products := model.layout.offered_blocks(name):
        offered, product = model.products(products)
        model.require(f"{name}_offer", sold[offered] == product @ model.variable(f"{name}_offer"))


def falls_short(inputs: BlockInputs, solution: Solution) -> bool:
    """Whether any reserve that is sold is not held, in any period."""
    return any(solution[f"{name}_short"].max() > _SOLVER_NOISE for name in inputs.layout.reserves)


def read(inputs: BlockInputs, solution: Solution, schedule: Schedule) -> Schedule:
    unit_mw, layout = inputs.cascade.scale.power_mw, inputs.layout
    sold = {name: inputs.mean(solution[f"{name}_sold"])[0] * unit_mw for name in layout.reserves}
    offers = {name: solution[f"{name}_offer"] * unit_mw for name in layout.reserves if layout.offered_blocks(name)}
    return schedule.with_reserves_sold(sold, offers)
