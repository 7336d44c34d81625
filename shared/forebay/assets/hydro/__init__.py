"""How hydro plants and their ponds are planned. Their schema is `forebay.portfolio.Plant`.

Each module here is one family of constraints: it writes its data in `prepare`, and has a function for each constraint.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats
from forebay.assets.hydro import (
    flow_caps,
    least_times,
    level_rates,
    machines,
    ponds,
    ramps,
    reserves,
    safe_rule,
    station_choice,
    stations,
    water,
)
from forebay.assets.hydro.discrete_rules import Barrages, Machines
from forebay.assets.hydro.flow_limits import limit_flows
from forebay.assets.hydro.heads import heads_hold, linearise
from forebay.assets.hydro.ponds import solved_volume
from forebay.assets.kind import AssetKind, Guidance, Rows, Supply
from forebay.model.solution import Solution, Solve
from forebay.portfolio.reserves import needing_room
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel

_TRUST_SHARES = (0.06, 0.015)
"""Each pass that refines head-dependent power lets flows move by this share of the largest. Both are assumed."""
_SETTLING_PASSES = 2
_SETTLING_TRUST_SHARES = (0.2, 0.1, 0.06, 0.03, 0.015, 0.005)
"""With foresight, there are this many more passes before the units are chosen, and these ones afterwards."""


class Hydro(AssetKind):
    def is_in(self, cascade: Cascade) -> bool:
        return bool(cascade.plants)

    def prepare(self, inputs: BlockInputs) -> None:
        cascade = inputs.cascade
        for family in (water, ponds, level_rates, ramps, machines, least_times, reserves, flow_caps):
            family.prepare(inputs)
        if cascade.has.stations:
            stations.prepare(inputs)
        _set_machines(inputs, None)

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
        flow_caps.follow_levels(model, turbine + room_up, volume)
        ramps.limit_change(model, turbine)
        least_times.keep(model)
        level_rates.limit_change(model, volume)
        reserves.water_for_calls(model, held, in_band, ponds.above_the_bottom(model, layers))
        if pump is not None:
            machines.pump_or_generate(model, turbine, pump, room_up)
        if model.layout.barrage_switches:
            water.barrage_rule(model, in_band)
        at_stations = stations.constrain(model, turbine, held) if model.cascade.has.stations else None
        power = machines.power(model, turbine, pump, volume, at_stations)
        rows = Rows([plant.name for plant in model.cascade.plants], power, held)
        return Supply(model.total(power), {name: model.total(by_plant) for name, by_plant in held.items()}, rows)

    def refine(self, inputs: BlockInputs, solve: Solve, solution: Solution) -> Solution:
        goal, has = inputs.goal, inputs.cascade.has
        for _ in range(_SETTLING_PASSES) if goal.foresight and (has.heads or has.intakes) else ():
            _set_machines(inputs, solution)
            solution = solve(None)
        exact_periods = goal.exact_periods or len(inputs.grid)
        station_periods = goal.station_periods or range(exact_periods)
        is_near_enough = goal.rough_heads and not has.envelopes
        has_moved = has.heads and not (is_near_enough and heads_hold(inputs, solution))
        if has_moved or flow_caps.are_broken(inputs, solution, exact_periods if goal.rough_heads else None):
            _set_machines(inputs, solution)
            solution = solve(None)
        if goal.relaxed:
            return solution
        switches, barrages = Machines(inputs, solve, exact_periods), Barrages(inputs, solve)
        solution = switches.enforce(solution, search=inputs.layout.scenarios == 1)
        switches.fix(solution)
        if has.stations and inputs.layout.scenarios == 1:
            solution = station_choice.enforce(inputs, solve, solution, station_periods)
        trust_shares = _SETTLING_TRUST_SHARES if goal.foresight else _TRUST_SHARES
        for trust in trust_shares if has.envelopes or (has.heads and goal.foresight) else ():
            linearise(inputs, barrages.enforce(solution, search=False), trust)
            solution = solve(None)
        return barrages.enforce(solution, search=goal.search_barrages)

    def read(self, inputs: BlockInputs, solution: Solution, schedule: Schedule) -> Schedule:
        cascade, mean, nothing = inputs.cascade, inputs.mean, np.zeros(inputs.shape[1:])
        turbine_m3s = mean(solution["turbine"]) * cascade.scale.flow_m3s
        pump_m3s = mean(solution["pump"]) * cascade.scale.flow_m3s if cascade.has.pumps else nothing
        gate_m3s = mean(solution["gate"]) * cascade.scale.flow_m3s if cascade.has.spillways else nothing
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
            power_mw=_power_mw(inputs, solution, turbine_m3s, pump_m3s),
            units_on=mean(solution["units"]) if cascade.has.units else nothing,
            unit_m3s=stations.unit_flows_m3s(inputs, solution) if cascade.has.named_units else None,
            water_value_per_m3=mean(solution.worth("water")) * money / cascade.scale.volume_m3,
            water_value_fined=mean(solution.fined_worth("water")) * money / cascade.scale.volume_m3,
        )

    def follow(self, cascade: Cascade, situation: Situation, guidance: Guidance, step: Schedule) -> Schedule:
        return safe_rule.run_plants(cascade, situation, guidance, step)


def _power_mw(inputs: BlockInputs, solution: Solution, turbine_m3s: Floats, pump_m3s: Floats) -> Floats:
    """Returns each plant's net power. The head's linear term cannot lift a station and its reserves over its rating."""
    cascade, rows = inputs.cascade, inputs.cascade.stations.rows
    if cascade.has.heads:
        power_mw = inputs.mean(solution["power"]) * cascade.scale.power_mw
    else:
        power_mw = turbine_m3s * cascade.mw_per_m3s
        if rows:
            power_mw[rows] = inputs.mean(solution["station_power"]) * cascade.scale.power_mw
        power_mw -= pump_m3s * cascade.pumps.mw_per_m3s
    for i in rows:
        held_mw = sum(inputs.mean(solution[name])[i] for name in needing_room(inputs.layout.reserves, "up"))
        most_mw = np.maximum(cascade.plants[i].power_max_mw - held_mw * cascade.scale.power_mw, 0)
        power_mw[i] = np.minimum(power_mw[i], most_mw * (turbine_m3s[i] > 0))
    return power_mw


def _set_machines(inputs: BlockInputs, reference: Solution | None) -> None:
    """Writes the machines' limits and curves at the reference plan's levels, and at first at the present ones."""
    cascade = inputs.cascade
    flow_caps.lower(inputs, reference)
    if cascade.has.heads:
        linearise(inputs, reference)
        return
    limit_flows(inputs, cascade.flow_max_m3s, cascade.pumps.flow_max_m3s, cascade.mw_per_m3s)
    if cascade.has.stations:
        stations.set_power(inputs, None)
