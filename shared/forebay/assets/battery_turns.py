"""Finds when a battery should charge and when it should discharge in a run of negative prices.

There a battery earns by losing energy. A linear plan does so by charging and discharging at once, which no battery can.
A real one takes turns, and to round each period of the linear plan by itself never finds those.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Bools, Floats

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs

_LEVELS = 121
"""The stored energy is cut into this many levels. They only pick the turns, and the solver then sets the amounts."""


def discharging_turns(inputs: BlockInputs) -> Bools:
    """Returns, by scenario, battery and period, when each battery would discharge if it traded alone at the prices."""
    turns = np.zeros(inputs.data["charge.high"].shape, np.bool_)
    for scenario, row in np.ndindex(turns.shape[:2]):
        turns[scenario, row] = _best_changes(inputs, scenario, row) < 0
    return turns


def _best_changes(inputs: BlockInputs, scenario: int, row: int) -> Floats:
    """Returns the best change of one battery's energy in each period, by backward induction in the solver's units."""
    batteries, hours = inputs.cascade.batteries, inputs.grid.hours
    names = ("charge.high", "discharge.high", "discharge.gain", "stored.high", "stored.gain", "stored_at_start")
    most_in, most_out, wear, size, end_value, start = (inputs.data[name][scenario, row] for name in names)
    price = inputs.price[scenario].ravel() * batteries.power_mw[row] * hours / inputs.money_scale
    efficiency, levels = batteries.one_way_efficiency[row], np.linspace(0, size.max(), _LEVELS)
    change = levels - levels[:, None]
    value, choices = end_value[-1] * levels, []
    for t in reversed(range(len(hours))):
        charge, discharge = change.clip(0) / efficiency / hours[t], -change.clip(None, 0) * efficiency / hours[t]
        gain = price[t] * (discharge - charge) + wear[t] * discharge + value
        gain[(charge > most_in[t]) | (discharge > most_out[t])] = -np.inf
        value = gain.max(axis=1)
        choices.append(gain.argmax(axis=1))
    path = [int(np.abs(levels - start[0]).argmin())]
    for choice in reversed(choices):
        path.append(int(choice[path[-1]]))
    return np.diff(levels[path])
