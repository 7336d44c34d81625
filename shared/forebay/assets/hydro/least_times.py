"""A unit that starts runs for its least up time, and one that stops rests for its least down time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from forebay.arrays import Floats, Ints
from forebay.model import priorities
from forebay.model.solution import Expression

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel
    from forebay.problem.cascade import Cascade
    from forebay.problem.situation import River


def still_bound(cascade: Cascade, river: River, steps: Ints) -> tuple[Floats, Floats]:
    """Returns how many units of each plant must still run, and still rest, at these numbers of steps from now."""
    changes = np.diff(river.units_earlier, axis=1)[:, ::-1] if river.units_earlier.size else np.zeros((1, 0))
    age = np.arange(1, changes.shape[1] + 1)[:, None] + steps
    started, stopped = changes.clip(0)[:, :, None], (-changes).clip(0)[:, :, None]
    running = (started * (age < cascade.units.least_up_steps[:, :, None])).sum(axis=1)
    resting = (stopped * (age < cascade.units.least_down_steps[:, :, None])).sum(axis=1)
    # After a forced change, fewer units run or rest than the changes would bind.
    return np.minimum(running, river.units_on[:, None]), np.minimum(
        resting, cascade.units.count - river.units_on[:, None]
    )


def prepare(inputs: BlockInputs) -> None:
    cascade, grid = inputs.cascade, inputs.grid
    if not cascade.has.least_times:
        return
    for name, bound in zip(
        ("must_run", "must_rest"), still_bound(cascade, inputs.situation.river, grid.starts), strict=True
    ):
        inputs.put(name, np.pad(bound, ((0, 0), (grid.elapsed, 0))))
    one_unit = cascade.mw_per_m3s * cascade.flow_max_m3s / cascade.units.count / cascade.scale.power_mw
    inputs.put("hurried.high", np.inf)
    inputs.put("hurried.gain", -inputs.fine(priorities.LEAST_TIMES) * one_unit * inputs.money)
    inputs.mark_fined("hurried")


def keep(model: BlockModel) -> None:
    """Keeps each unit running, or resting, for its least time.

        recent starts + must_run <= running + hurried
        recent stops + must_rest <= resting + hurried

    `must_run` and `must_rest` come from changes before the plan. `hurried` counts units that break the rule, at a fine.
    """
    cascade = model.cascade
    if not cascade.has.least_times:
        return
    running, starts, hurried = model.variables["units"], model.variables["starts"], model.variable("hurried")
    stops = starts - running + model.before(running) + model.data("units_before")
    resting = model.tile(cascade.units.count) - running
    model.require(
        "least_up", _within(model, cascade.units.least_up_steps, starts) + model.data("must_run") <= running + hurried
    )
    model.require(
        "least_down",
        _within(model, cascade.units.least_down_steps, stops) + model.data("must_rest") <= resting + hurried,
    )


def _within(model: BlockModel, least_steps: Floats, changes: Expression) -> Expression:
    """For each period, the sum of the changes that still bind in it."""
    by_plant = [sp.csr_array(_binding(model.layout.lengths, steps)) for steps in least_steps[:, 0]]
    return sp.block_diag(by_plant * model.shape[0], "csr") @ changes


def _binding(lengths: tuple[int, ...], least_steps: float) -> Floats:
    """Entry (i, j) is 1 if a change at the start of period j binds in period i."""
    starts = np.cumsum((0, *lengths[:-1]))
    age = starts[:, None] - starts
    return np.asarray((age >= 0) & (age < least_steps), dtype=np.float64)


def held_to(inputs: BlockInputs, running: Floats) -> Floats:
    """Returns these counts of running units with each change put off until the least times allow it."""
    cascade, data, lengths = inputs.cascade, inputs.data, inputs.grid.lengths
    up, down = (
        np.array([_binding(lengths, s) for s in least[:, 0]])
        for least in (cascade.units.least_up_steps, cascade.units.least_down_steps)
    )
    held, changes, before = running.copy(), np.zeros_like(running), inputs.situation.river.units_on
    for t in range(inputs.grid.elapsed, len(lengths)):
        least = data["must_run"][:, :, t] + (up[:, t] * changes.clip(0)).sum(axis=2)
        most = cascade.units.count[:, 0] - data["must_rest"][:, :, t] - (down[:, t] * (-changes).clip(0)).sum(axis=2)
        held[:, :, t] = np.clip(running[:, :, t], least, most)
        changes[:, :, t], before = held[:, :, t] - before, held[:, :, t]
    return held
