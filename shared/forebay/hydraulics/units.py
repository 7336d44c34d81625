"""The power of each named unit of a plant, from the flows of them all."""

import numpy as np

from forebay.arrays import Floats
from forebay.hydraulics.tables import Quantity, between_curves
from forebay.portfolio import Plant, Unit

MW_PER_M3S_AND_M = 9.81e-3
_TINY = 1e-12


def curve_mw(rows: list[tuple[float, float]], flow_m3s: Quantity) -> Quantity:
    """Reads a power curve. Below its first row it runs straight down to no power at no flow."""
    return between_curves(rows if rows[0][0] == 0 else [(0.0, 0.0), *rows], 0.0, flow_m3s)


def units_mw(plant: Plant, flows_m3s: Floats, head_m: Quantity) -> Floats:
    """Returns each named unit's power at this gross head, within its own rating and the plant's.

    The last axis of `flows_m3s`, and of the result, is the plant's units. `head_m` broadcasts over the other axes.
    """
    units, total_m3s = plant.named_units, flows_m3s.sum(axis=-1)
    if plant.power_curve:
        yields = curve_mw(plant.power_curve, total_m3s) / np.maximum(total_m3s, _TINY)
        powers = [yields * flows_m3s[..., j] for j in range(len(units))]
    else:
        heads_m = _net_heads_m(plant, flows_m3s, head_m)
        powers = [_unit_mw(plant, unit, flows_m3s[..., j], heads_m[j]) for j, unit in enumerate(units)]
    rated = np.minimum(np.stack(powers, axis=-1), [unit.power_max_mw or np.inf for unit in units])
    return np.asarray(rated * plant.power_max_mw / np.maximum(rated.sum(axis=-1, keepdims=True), plant.power_max_mw))


def _net_heads_m(plant: Plant, flows_m3s: Floats, head_m: Quantity) -> list[Quantity]:
    """Returns the head at each unit, after the friction of the whole plant and of each penstock on its way."""
    units, friction_m = plant.named_units, plant.head.friction_m if plant.head else 0
    heads_m = [head_m - friction_m * (flows_m3s.sum(axis=-1) / plant.flow_max_m3s) ** 2] * len(units)
    for penstock in plant.penstocks:
        fed = [j for j, unit in enumerate(units) if unit.name in penstock.units]
        share = flows_m3s[..., fed].sum(axis=-1) / sum(units[j].flow_max_m3s for j in fed)
        for j in fed:
            heads_m[j] = heads_m[j] - penstock.friction_m * share**2
    return [np.maximum(each, 0) for each in heads_m]


def _unit_mw(plant: Plant, unit: Unit, flow_m3s: Floats, net_head_m: Quantity) -> Quantity:
    if unit.power_curve:
        return curve_mw(unit.power_curve, flow_m3s) * (net_head_m / plant.head.nominal_m if plant.head else 1)
    if plant.head is None:
        return plant.power_max_mw / plant.flow_max_m3s * flow_m3s
    efficiency: Quantity = unit.efficiency or plant.head.efficiency
    if isinstance(efficiency, list):  # the plant's table goes by shares of the largest flow
        efficiency = between_curves(efficiency, net_head_m, flow_m3s / (1 if unit.efficiency else unit.flow_max_m3s))
    return MW_PER_M3S_AND_M * efficiency * flow_m3s * net_head_m


def bends_m3s(plant: Plant, unit: Unit | None = None) -> list[float]:
    """Returns the flows at which the tables of one unit, or of the whole plant, have a row."""
    if unit and isinstance(rows := unit.power_curve or unit.efficiency, list):
        return [row[-2] for row in rows]
    if plant.head and isinstance(plant.head.efficiency, list):
        return [share * (unit or plant).flow_max_m3s for share, _ in plant.head.efficiency]
    return [flow_m3s for flow_m3s, _ in plant.power_curve or []]
