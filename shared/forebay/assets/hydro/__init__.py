"""How hydro plants and their ponds are planned. Their schema is `forebay.portfolio.Plant`.

Each module here is one family of constraints: it writes its data in `prepare`, and has a function for each constraint.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from forebay.assets.hydro import least_times, level_rates, machines, ponds, ramps, reserves, safe_rule, water
from forebay.assets.hydro.discrete_rules import Barrages, Machines
from forebay.assets.hydro.flow_limits import limit_flows
from forebay.assets.hydro.heads import linearise
from forebay.assets.hydro.ponds import solved_volume
from forebay.assets.kind import AssetKind, Guidance, Rows, Supply
from forebay.model.solution import Solution, Solve
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel

_TRUST_SHARES = (0.06, 0.015)
"""Each pass that refines head-dependent power lets flows move by this share of the largest. Both are assumed."""


class Hydro(AssetKind):
    def is_in(self, cascade: Cascade) -> bool:
        return bool(cascade.plants)

    def prepare(self, inputs: BlockInputs) -> None:
        cascade = inputs.cascade
        for family in (water, ponds, level_rates, ramps, machines, least_times, reserves):
            family.prepare(inputs)
        limit_flows(inputs, cascade.flow_max_m3s, cascade.pumps.flow_max_m3s, cascade.mw_per_m3s)
        if cascade.has.heads:
            linearise(inputs, None)

    def constrain(self, model: BlockModel) -> Supply:
        turbine = model.variable("turbine")
        pump = model.variable("pump") if model.cascade.has.pumps else None
        layers = model.layers("volume")
        in_band = sum(layers)
        volume = in_band - model.variable("deficit")
        held = {name: model.variable(name) for name in model.layout.reserves}

        water.balance(model, turbine, pump, volume)
        water.left_at_the_end(model, in_band)
        room_up, room_down = reserves.room(model, held, "up"), reserves.room(model, held, "down")
        machines.turbine_limits(model, turbine, room_up, room_down)
        ramps.limit_change(model, turbine)
        least_times.keep(model)
        level_rates.limit_change(model, volume)
        reserves.water_for_calls(model, held, in_band, ponds.above_the_bottom(model, layers))
        if pump is not None:
            machines.pump_or_generate(model, turbine, pump, room_up)
        if model.layout.barrage_switches:
            water.barrage_rule(model, in_band)
        power = machines.power(model, turbine, pump, volume)
        rows = Rows([plant.name for plant in model.cascade.plants], power, held)
        return Supply(model.total(power), {name: model.total(by_plant) for name, by_plant in held.items()}, rows)

    def refine(self, inputs: BlockInputs, solve: Solve, solution: Solution) -> Solution:
        goal, has_heads = inputs.goal, inputs.cascade.has.heads
        if has_heads:
            linearise(inputs, solution)
            solution = solve(None)
        if goal.relaxed:
            return solution
        switches, barrages = Machines(inputs, solve, goal.exact_periods or len(inputs.grid)), Barrages(inputs, solve)
        solution = switches.enforce(solution, search=inputs.layout.scenarios == 1)
        switches.fix(solution)
        for trust in _TRUST_SHARES if has_heads else ():
            linearise(inputs, barrages.enforce(solution, search=False), trust)
            solution = solve(None)
        return barrages.enforce(solution, search=goal.search_barrages)

    def read(self, inputs: BlockInputs, solution: Solution, schedule: Schedule) -> Schedule:
        cascade, mean, nothing = inputs.cascade, inputs.mean, np.zeros(inputs.shape[1:])
        turbine_m3s = mean(solution["turbine"]) * cascade.scale.flow_m3s
        pump_m3s = mean(solution["pump"]) * cascade.scale.flow_m3s if cascade.has.pumps else nothing
        gate_m3s = mean(solution["gate"]) * cascade.scale.flow_m3s if cascade.has.spillways else nothing
        fixed_head_mw = turbine_m3s * cascade.mw_per_m3s - pump_m3s * cascade.pumps.mw_per_m3s
        held = {name: mean(solution[name]) * cascade.scale.power_mw for name in inputs.layout.reserves}
        machines_m3s = inputs.data["top"][0] * cascade.units.count * cascade.scale.flow_m3s
        money = inputs.money_scale * inputs.layout.scenarios
        return replace(
            schedule.with_plants_holding(held),
            volume_m3=mean(solved_volume(solution)) * cascade.scale.volume_m3,
            turbine_m3s=turbine_m3s,
            turbine_limit_m3s=np.minimum(machines_m3s, inputs.bounds.flow_max_m3s),
            pump_m3s=pump_m3s,
            spill_m3s=mean(solution["spill"]) * cascade.scale.flow_m3s + gate_m3s,
            gate_m3s=gate_m3s if cascade.has.spillways else None,
            power_mw=mean(solution["power"]) * cascade.scale.power_mw if cascade.has.heads else fixed_head_mw,
            units_on=mean(solution["units"]) if cascade.has.units else nothing,
            water_value_per_m3=mean(solution.worth("water")) * money / cascade.scale.volume_m3,
            water_value_fined=mean(solution.fined_worth("water")) * money / cascade.scale.volume_m3,
        )

    def follow(self, cascade: Cascade, situation: Situation, guidance: Guidance, step: Schedule) -> Schedule:
        return safe_rule.run_plants(cascade, situation, guidance, step)
