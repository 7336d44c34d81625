"""Turns a situation into the whole model's data: limits become bounds, and goals become gains."""

from forebay.arrays import Floats
from forebay.assets.hydro.flow_limits import limit_flows
from forebay.assets.kinds import kinds_in
from forebay.model.grid import Grid
from forebay.planning import energy_market, grid_connections, reserve_markets
from forebay.problem.block_inputs import BlockInputs
from forebay.problem.cascade import Cascade
from forebay.problem.goal import Goal
from forebay.problem.situation import Situation


class Inputs(BlockInputs):
    """The data of every market and of every kind of asset in the portfolio."""

    def __init__(
        self, cascade: Cascade, grid: Grid, situation: Situation, goal: Goal | None = None, *, tracking: bool = False
    ) -> None:
        super().__init__(cascade, grid, situation, goal or Goal(tracking=tracking))
        energy_market.prepare(self)
        reserve_markets.prepare(self)
        for kind in kinds_in(cascade):
            kind.prepare(self)
        grid_connections.prepare(self)

    def limit_flows(self, turbine_m3s: Floats, pump_m3s: Floats, mw_per_m3s: Floats) -> None:
        """Sets the largest flows of the machines anew."""
        limit_flows(self, turbine_m3s, pump_m3s, mw_per_m3s)
