"""How wind and solar are planned and curtailed. All count as one source, which gives what is available or less.

Their schema is `forebay.portfolio.Renewable`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from forebay.assets.kind import AssetKind, Guidance, Supply
from forebay.model.solution import Solution
from forebay.problem.cascade import Cascade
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
        inputs.put_market("renewable.high", available_mw / inputs.cascade.scale.power_mw)
        inputs.put_market("renewable.gain", inputs.tie_break * inputs.money)

    def constrain(self, model: BlockModel) -> Supply:
        return Supply(model.variable("renewable"))

    def read(self, inputs: BlockInputs, solution: Solution, schedule: Schedule) -> Schedule:
        return replace(schedule, renewable_mw=inputs.mean(solution["renewable"])[0] * inputs.cascade.scale.power_mw)

    def follow(self, cascade: Cascade, situation: Situation, guidance: Guidance, step: Schedule) -> Schedule:
        """Curtails whatever exceeds the sale if the price is negative."""
        if step.price[0] >= 0:
            return step
        surplus_mw = step.injected_mw - np.nan_to_num(situation.sold_mw[0])
        return replace(step, renewable_mw=np.clip(step.renewable_mw - surplus_mw, 0, step.renewable_mw))
