"""A plan in physical units."""

from dataclasses import dataclass, field

import numpy as np

from forebay.arrays import Floats
from forebay.planning.cascade import Cascade
from forebay.planning.grid import Grid
from forebay.planning.situation import River


@dataclass(frozen=True, eq=False)
class Schedule:
    """Arrays have a row for each plant and a column for each of the grid's periods; with scenarios, their mean."""

    grid: Grid
    price: Floats
    volume_m3: Floats
    """At each period's end."""
    turbine_m3s: Floats
    turbine_limit_m3s: Floats
    pump_m3s: Floats
    spill_m3s: Floats
    power_mw: Floats
    fcr_mw: Floats
    units_on: Floats
    renewable_mw: Floats
    fcr_sold_mw: Floats
    water_value_per_m3: Floats
    """NaN, like the marginal price, in a schedule made by rule."""
    marginal_price: Floats
    """What one more MWh would earn."""
    offer_mw: Floats = field(default_factory=lambda: np.zeros(0))
    """For each offered energy product, at the expected price."""
    offer_mw_per_price: Floats = field(default_factory=lambda: np.zeros(0))
    """How much more is offered for each unit of price above that."""
    fcr_offer_mw: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def injected_mw(self) -> Floats:
        return np.asarray(self.power_mw.sum(axis=0) + self.renewable_mw)

    def river_at(self, cascade: Cascade, river: River, steps: int) -> River:
        """The cascade after this many steps from `river`; they must end with a period."""
        by_step = self.grid.by_step
        at_end = (by_step(values)[:, steps - 1] for values in (self.volume_m3, self.turbine_m3s, self.units_on))
        return cascade.river_after(river, by_step(self.turbine_m3s + self.spill_m3s)[:, :steps], *at_end)
