"""Turns a solution back into physical units."""

import numpy as np

from forebay.arrays import Floats
from forebay.planning.inputs import Inputs
from forebay.planning.schedule import Schedule
from forebay.planning.solver import Solution


def read_schedule(inputs: Inputs, solution: Solution) -> Schedule:
    cascade, (scenarios, plants, periods) = inputs.cascade, inputs.shape

    def mean(values: Floats, *shape: int) -> Floats:
        return values.reshape(shape) if scenarios == 1 else values.reshape(scenarios, *shape).mean(axis=0)

    def by_plant(name: str) -> Floats:
        return mean(solution[name], plants, periods) if name in solution else np.zeros((plants, periods))

    def offered(name: str) -> Floats:
        return solution[name] * cascade.unit_mw if name in solution else np.zeros(0)

    nothing = np.zeros((plants, periods))
    turbine_m3s, pump_m3s = by_plant("turbine") * cascade.unit_m3s, by_plant("pump") * cascade.unit_m3s
    power_mw = turbine_m3s * cascade.mw_per_m3s - pump_m3s * cascade.pump_mw_per_m3s
    money = inputs.unit_money * scenarios
    return Schedule(
        grid=inputs.grid,
        price=inputs.price.mean(axis=0),
        volume_m3=mean(solution.volume, plants, periods) * cascade.unit_m3 if plants else nothing,
        turbine_m3s=turbine_m3s,
        turbine_limit_m3s=inputs.data["top"][0] * cascade.unit_count * cascade.unit_m3s if plants else nothing,
        pump_m3s=pump_m3s,
        spill_m3s=by_plant("spill") * cascade.unit_m3s,
        power_mw=by_plant("power") * cascade.unit_mw if "power" in solution else power_mw,
        fcr_mw=by_plant("fcr") * cascade.unit_mw,
        units_on=by_plant("units"),
        renewable_mw=mean(solution["renewable"], periods) * cascade.unit_mw,
        fcr_sold_mw=mean(solution["fcr_sold"], periods) * cascade.unit_mw if inputs.holds_fcr else np.zeros(periods),
        water_value_per_m3=mean(solution.worth("water"), plants, periods) * money / cascade.unit_m3
        if plants
        else nothing,
        marginal_price=mean(solution.worth("energy"), periods) * money / cascade.unit_mw / inputs.grid.hours,
        offer_mw=offered("offer"),
        offer_mw_per_price=offered("offer_slope") / inputs.typical_price,
        fcr_offer_mw=offered("fcr_offer"),
    )
