"""The grid connections' block: the net power behind each, with all reserves called, stays within its limits."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from forebay.arrays import Floats
from forebay.assets.kind import Rows, Supply
from forebay.model import priorities
from forebay.model.solution import Expression
from forebay.portfolio.reserves import WAYS, Way, needing_room
from forebay.problem.cascade import Cascade
from forebay.problem.connections import SIGN, approach_mw, by_period_mw
from forebay.problem.goal import Layout

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel

_NO_LIMIT = 100.0
"""This many times the portfolio's capacity stands for no limit, as the model's data must be finite."""


def prepare(inputs: BlockInputs) -> None:
    cascade, grid, connections = inputs.cascade, inputs.grid, inputs.connections
    if not connections:
        return

    def put(name: str, rows_mw: list[Floats]) -> None:
        shares = np.minimum(np.array(rows_mw) / cascade.scale.power_mw, _NO_LIMIT)
        inputs.put(name, np.where(inputs.ahead, shares, _NO_LIMIT), len(connections))

    # The goals that keep water are fined by what it yields down the whole river, and this one must outweigh them.
    leverage = (cascade.dearest_mwh_per_m3 * 3600 / cascade.mw_per_m3s).max(initial=1)
    limits_mw = {way: [by_period_mw(cascade, connection, way, grid) for connection in connections] for way in WAYS}
    for way in WAYS:
        put(f"connection_{way}", limits_mw[way])
        inputs.put(f"overload_{way}.high", np.inf, len(connections))
        fine = leverage * inputs.fine(priorities.GRID_CONNECTION) * inputs.money
        inputs.put(f"overload_{way}.gain", -fine, len(connections))
    if _has_ramps(cascade):
        put("connection_approach", [grid.mean(approach_mw(cascade, connection)) for connection in connections])
    if _may_rest_on_farms(cascade, inputs.layout):
        markets, farms = inputs.situation.all_reserves, {farm.name for farm in cascade.portfolio.renewables}
        sold_mw = np.array([markets[name].sold_mw for name in needing_room(inputs.layout.reserves, "down")])
        # A plan without margins is made with hindsight, and knows its wind.
        is_unsure = np.isnan(grid.highest(sold_mw)).any(axis=0) & (inputs.situation.margins is not None)
        has_farms = [not farms.isdisjoint(connection.assets) for connection in connections]
        put(
            "calm_import",
            [np.where(is_unsure & has, mw, np.inf) for has, mw in zip(has_farms, limits_mw["down"], strict=True)],
        )


def _has_ramps(cascade: Cascade) -> bool:
    return bool(np.isfinite(cascade.ramp_m3s_per_hour).any())


def _may_rest_on_farms(cascade: Cascade, layout: Layout) -> bool:
    """Says whether a battery's downward reserve could find its room only in wind or sun behind its connection."""
    return bool(cascade.portfolio.renewables and len(cascade.batteries) and needing_room(layout.reserves, "down"))


def constrain(model: BlockModel, supplies: Sequence[Supply]) -> None:
    """Keeps each connection's assets within its limits. An overload is fined above all else.

        power + reserves up <= export limit + overload
        reserves down - power <= import limit + overload
        plants' power <= what can still ramp down to a later export limit + overload

    A reserve that is still to sell must also fit on a calm night, when no battery charges and no pump runs:

        reserves down - power of the plants without pumps <= import limit + overload
    """
    cascade, blocks = model.cascade, [supply.rows for supply in supplies if supply.rows]
    if not model.layout.connections:
        return

    def behind(rows: Rows, amount: Expression, among: Collection[str] | None = None) -> Expression:
        """Returns the sum over each connection's assets, by scenario, connection and period."""
        counted = [
            [name in assets and (among is None or name in among) for name in rows.names]
            for assets in model.layout.connections
        ]
        by_period = sp.kron(np.array(counted, dtype=np.float64), sp.eye(len(model.grid)))
        return sp.kron(sp.eye(model.layout.scenarios), by_period, "csr") @ amount

    def power(among: Collection[str] | None = None) -> Expression:
        return sum(behind(rows, rows.power, among) for rows in blocks)

    def called(way: Way, among: Collection[str] | None = None) -> Expression:
        return sum(behind(rows, rows.held[name], among) for rows in blocks for name in needing_room(rows.held, way))

    over = {way: model.variable(f"overload_{way}") for way in WAYS}
    for way in WAYS:
        limit = model.data(f"connection_{way}")
        model.require(f"connection_{way}", SIGN[way] * power() + called(way) - over[way] <= limit)
    if _has_ramps(cascade):
        plants = [plant.name for plant in cascade.plants]
        model.require("connection_approach", power(plants) - over["up"] <= model.data("connection_approach"))
    if _may_rest_on_farms(cascade, model.layout):
        plain = [plant.name for plant in cascade.plants if not plant.pump]
        drawn = called("down", [*plain, *cascade.batteries.names]) - power(plain)
        model.require("calm_import", drawn - over["down"] <= model.data("calm_import"))
