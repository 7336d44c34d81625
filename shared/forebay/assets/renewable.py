"""How wind and solar are planned and curtailed. Each source gives what is available, or less.

All farms behind no grid connection count as one source, and so do all that lie behind the same connections.
Their schema is `forebay.portfolio.Renewable`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats
from forebay.assets.kind import AssetKind, Guidance, Rows, Supply
from forebay.model.solution import Solution
from forebay.problem.cascade import Cascade
from forebay.problem.connections import farm_groups, shared_like, with_renewable_reach
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel


class Renewables(AssetKind):
    def is_in(self, cascade: Cascade) -> bool:
        """Returns True, because a course can have output that no entry of the portfolio names."""
        return True

    def prepare(self, inputs: BlockInputs) -> None:
        available_mw = inputs.grid.mean(np.array([course.renewable_mw for course in inputs.situation.courses]))
        if groups := farm_groups(inputs.cascade.portfolio, inputs.layout.connections):
            by_group_mw = np.stack([_available_mw(inputs, group).sum(axis=0) for group in groups], axis=1)
            inputs.put("farms.high", by_group_mw / inputs.cascade.scale.power_mw, len(groups))
            inputs.put("farms.gain", inputs.tie_break * inputs.money, len(groups))
            available_mw = (available_mw - by_group_mw.sum(axis=1)).clip(0)
        inputs.put_market("renewable.high", available_mw / inputs.cascade.scale.power_mw)
        inputs.put_market("renewable.gain", inputs.tie_break * inputs.money)

    def constrain(self, model: BlockModel) -> Supply:
        if not (groups := farm_groups(model.cascade.portfolio, model.layout.connections)):
            return Supply(model.variable("renewable"))
        farms = model.variable("farms")
        return Supply(model.variable("renewable") + model.total(farms), rows=Rows([g[0] for g in groups], farms))

    def read(self, inputs: BlockInputs, solution: Solution, schedule: Schedule) -> Schedule:
        """Adds wind and solar. The farms of one source are all curtailed by the same share."""
        cascade, unit_mw = inputs.cascade, inputs.cascade.scale.power_mw
        schedule = replace(schedule, renewable_mw=inputs.mean(solution["renewable"])[0] * unit_mw)
        if not inputs.connections:
            return schedule
        available_mw, farm_mw = dict[str, Floats](), dict[str, Floats]()
        for k, group in enumerate(farm_groups(cascade.portfolio, inputs.layout.connections)):
            by_farm_mw, given_mw = (
                _available_mw(inputs, group).mean(axis=1),
                inputs.mean(solution["farms"])[k] * unit_mw,
            )
            available_mw |= zip(group, by_farm_mw, strict=True)
            farm_mw |= zip(group, shared_like(given_mw, by_farm_mw), strict=True)
        schedule = replace(schedule, renewable_mw=sum(farm_mw.values(), schedule.renewable_mw), farm_mw=farm_mw)
        others_mw = inputs.data["renewable.high"].mean(axis=0) * unit_mw
        return with_renewable_reach(cascade, inputs.connections, schedule, available_mw, others_mw)

    def follow(self, cascade: Cascade, situation: Situation, guidance: Guidance, step: Schedule) -> Schedule:
        """Curtails whatever exceeds the sale if the price is negative."""
        if step.price[0] >= 0:
            return step
        surplus_mw = step.injected_mw - np.nan_to_num(situation.sold_mw[0])
        return replace(step, renewable_mw=np.clip(step.renewable_mw - surplus_mw, 0, step.renewable_mw))


def _available_mw(inputs: BlockInputs, farms: list[str]) -> Floats:
    """Returns what these farms could give, by farm, scenario and period. One without a forecast has nothing."""
    courses = inputs.situation.courses
    return inputs.grid.mean(np.array([[c.farm_mw.get(name, 0 * c.renewable_mw) for c in courses] for name in farms]))
