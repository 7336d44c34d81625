"""The one statement of the optimisation, for bids, control and hindsight alike. It joins the blocks.

Each kind of asset and each market states its own block. `forebay.planning.inputs` prepares their data.
"""

from collections.abc import Mapping

from forebay.assets.kinds import kinds_in
from forebay.model.solution import Expression as Expression
from forebay.planning import energy_market, grid_connections, reserve_markets
from forebay.problem.block_model import BlockModel
from forebay.problem.cascade import Cascade
from forebay.problem.goal import Layout as Layout


class Model(BlockModel):
    """The whole problem: what the assets supply of energy and of each reserve meets what the markets take."""

    def __init__(self, cascade: Cascade, layout: Layout, data: Mapping[str, Expression]) -> None:
        super().__init__(cascade, layout, data)
        supplies = [kind.constrain(self) for kind in kinds_in(cascade)]
        energy_market.constrain(self, sum(supply.power for supply in supplies))
        for name in layout.reserves:
            reserve_markets.constrain(self, name, sum(supply.held.get(name, 0) for supply in supplies))
        grid_connections.constrain(self, supplies)
        self.finish(layout.risk_aversion)
