"""Limits how fast a plan may raise and lower a pond's level."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats
from forebay.model import priorities
from forebay.model.solution import Expression
from forebay.problem.limit_approach import level_rates_m3s
from forebay.steps import STEP_S

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel
    from forebay.problem.cascade import Cascade
    from forebay.problem.situation import Situation

_IN_HAND_SIGMAS = 4
"""A plan leaves this many standard errors of a step's inflow unused of each rate. The number is assumed."""
_USED_SHARES = (0.5, 0.98)
"""A plan on forecasts uses at least the first and at most the second share of a rate. Both are assumed."""


def usable_m3s(cascade: Cascade, situation: Situation) -> tuple[Floats, Floats]:
    """Returns the largest net flow into and out of each pond, less a margin for the error of a step's inflow."""
    rates = level_rates_m3s(cascade, situation.river.volume_m3)
    if not situation.margins or not cascade.has.level_rates:
        return rates
    # The first step's room is one standard error of that inflow.
    in_hand = _IN_HAND_SIGMAS * situation.margins.room_m3[:, :1] / STEP_S
    rise, fall = (np.clip(rate - in_hand, _USED_SHARES[0] * rate, _USED_SHARES[1] * rate) for rate in rates)
    return rise, fall


def prepare(inputs: BlockInputs) -> None:
    cascade = inputs.cascade
    if not cascade.has.level_rates:
        return
    rise, fall = (flow * inputs.grid.hours / cascade.scale.flow_m3s for flow in usable_m3s(cascade, inputs.situation))
    inputs.put("level_change.low", -fall)
    inputs.put("level_change.high", rise)
    # The starting volume is part of the supply, so the model's own volume before the first period is 0.
    start = inputs.situation.river.volume_m3 / cascade.scale.volume_m3[:, 0]
    held = np.minimum(start, (cascade.capacity_m3 / cascade.scale.volume_m3)[:, 0])
    inputs.put("volume_before", 0)
    inputs.data["volume_before"][:, :, 0] = held
    for name in ("too_fast_up", "too_fast_down"):
        inputs.put(f"{name}.high", np.inf)
        inputs.put(f"{name}.gain", -inputs.fine(priorities.LEVEL_RATE) * inputs.dearest)
        inputs.mark_fined(name)


def limit_change(model: BlockModel, volume: Expression) -> None:
    """Keeps each pond's change of volume within its rates.

        volume[t] - volume[t-1] = level_change + too_fast_up - too_fast_down

    The rates are the bounds of `level_change`, and the other two terms are fined.
    """
    if model.cascade.has.level_rates:
        allowed = model.variable("level_change") + model.variable("too_fast_up") - model.variable("too_fast_down")
        model.require("level_rate", volume - model.before(volume) - model.data("volume_before") == allowed)
