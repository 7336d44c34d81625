"""How a gated spillway is planned. It may open at any level, and its water takes its own way down."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from forebay.arrays import Floats
from forebay.model.grid import travel
from forebay.model.solution import Expression

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel
    from forebay.problem.cascade import Cascade

_RELUCTANCE = 4
"""Water through a gate costs this many tie-breaks. The barrage costs at most two, so it wins where both would do."""


def prepare(inputs: BlockInputs) -> None:
    cascade = inputs.cascade
    if not cascade.has.spillways:
        return
    inputs.put("gate.high", cascade.gates.flow_max_m3s / cascade.scale.flow_m3s * inputs.ahead)
    inputs.put("gate.gain", -_RELUCTANCE * inputs.tie_break * inputs.worth * inputs.grid.hours)
    per_m3 = inputs.situation.end_value.travelling_per_m3
    at_its_end = np.array([0 if to is None else per_m3[to] for to in cascade.gates.to])[:, None]
    inputs.put("gate_travelling.gain", at_its_end * cascade.scale.volume_m3 / inputs.money_scale)


def net_supply(model: BlockModel) -> Expression:
    """What the gates bring to each pond, less what they take from it."""
    cascade, (scenarios, plants, periods) = model.cascade, model.shape
    released = sp.diags(model.tile(model.grid.hours)) @ model.variable("gate")
    timing = [travel(model.layout.lengths, *delay) for delay in cascade.gates.delays]
    moved = -sp.eye(plants * periods, format="csr")
    for i, to in enumerate(cascade.gates.to):
        if to is not None:
            ratio = sp.coo_array(
                (cascade.scale.flow_m3s[i] / cascade.scale.flow_m3s[to], ([to], [i])), (plants, plants)
            )
            moved += sp.kron(ratio, timing[i], "csr")
    on_its_way = np.array([1 - shares.sum(axis=0) for shares in timing])
    model.earn("gate_travelling.gain", model.times(model.tile(on_its_way), released))
    return sp.kron(sp.eye(scenarios), moved, "csr") @ released


def opened_by_rule(cascade: Cascade, top_m3: Floats, lacking_m3s: Floats) -> Floats:
    """Returns each gate's flow under the safe rule.

    A gate opens only for a lowered top or a limit on the level's rise, and passes what the turbines cannot.
    """
    has_rise_limit = np.array([plant.level_rise_m_per_hour is not None for plant in cascade.plants])
    is_held_down = has_rise_limit | (top_m3 < cascade.capacity_m3[:, 0])
    return np.asarray(np.clip(lacking_m3s, 0, cascade.gates.flow_max_m3s[:, 0]) * is_held_down)
