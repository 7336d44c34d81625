"""Decides the plants' flows for one step without a solver, to follow a schedule or when a solve has failed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from forebay import hydraulics
from forebay.arrays import Bools, Floats
from forebay.assets.hydro.least_times import still_bound
from forebay.assets.hydro.reserves import CALL_HOURS
from forebay.assets.hydro.safe_flows import (
    coming_bounds,
    guarded,
    least_flows,
    most_flows,
    net_arrivals,
    obliged,
    present_bounds,
    safe_pumping,
)
from forebay.assets.hydro.safe_stations import Loaded, Wish, load
from forebay.assets.hydro.spillways import opened_by_rule
from forebay.assets.kind import Guidance
from forebay.assets.reserve_sharing import ReserveRoom, share_out
from forebay.portfolio.reserves import RESERVES, needing_room
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.steps import STEP_H, STEP_S

_CURVE_PASSES = 4
"""On curves of any shape, the gap to the sale is closed this many times over."""


@dataclass(frozen=True, eq=False)
class _TurbineLimits:
    """What each plant's turbines may do in the coming step, whatever its pond holds. Flows are in m³/s."""

    top: Floats
    """The largest flow at this head, after outages, dated limits and the units that must rest."""
    floor: Floats
    """The minimum flow, or that of the units that must run if it is more."""
    slowest: Floats
    """The lowest flow that the ramp can reach. On manual, it is the operator's flow as far as the ramp allows."""
    fastest: Floats
    """The highest flow that the ramp can reach. On manual, it equals `slowest`."""
    is_steered: Bools
    """Whether the rule may use the plant for the sale and the reserves: it has a reading and is not on manual."""
    unit_top: Floats
    """The largest flow of one unit."""
    must_run: Floats
    """How many units have not yet run for their least up time."""


def run_plants(cascade: Cascade, situation: Situation, guidance: Guidance, step: Schedule) -> Schedule:
    """Adds the plants' flows and reserves for one step to `step`.

    Each wish yields to the next: the sale, the reserves, the minimum flow, the levels, the ramp, the machines.
    """
    mw_per_m3s, coming = cascade.mw_per_m3s[:, 0], coming_bounds(cascade, situation)
    head_m = heads_m(cascade, situation.river.volume_m3, np.nan_to_num(situation.river.turbine_m3s))
    limits = _turbine_limits(cascade, situation, guidance, head_m)
    arriving = net_arrivals(cascade, situation, situation.river.turbine_m3s)
    wanted = np.where(np.isnan(guidance.scheduled_m3s), arriving[:, 0].clip(0), guidance.scheduled_m3s)

    # A plant pumps only if its turbines can stop in this step, and then they do.
    to_pump = np.maximum(-wanted, 0) * limits.is_steered * (limits.slowest == 0)
    pump = safe_pumping(cascade, situation, to_pump, head_m, arriving[:, 0])
    limits = replace(limits, fastest=limits.fastest * (pump == 0))

    # The reserves are shared out first, so that the sale leaves them their room.
    to_hold = {name: float(mw[0]) for name, mw in step.unheld_mw.items()}
    span_mw = (limits.top - limits.floor) * mw_per_m3s * limits.is_steered * (pump == 0)
    shares_mw = share_out(to_hold, cascade.reserve_max_mw, ReserveRoom(span_mw, span_mw), span_mw)
    least = least_flows(cascade, situation, arriving)
    low, high = _range_for_the_sale(cascade, situation, limits, arriving, least, shares_mw)

    # The plants close the gap to the sale in proportion to the range that each has left.
    turbine = np.clip(wanted, low, high)
    sold_mw = situation.sold_mw[0]
    for _ in range(0 if np.isnan(sold_mw) else _CURVE_PASSES if cascade.has.stations else 1):
        gap_mw = sold_mw - step.injected_mw[0] - _power_mw(cascade, turbine, pump, head_m).sum()
        leeway = ((high if gap_mw > 0 else low) - turbine) * limits.is_steered
        turbine = turbine + leeway * min(abs(gap_mw) / max(abs(leeway @ mw_per_m3s), 1e-12), 1)
    turbine = guarded(cascade, situation, turbine, limits.floor, limits.slowest, limits.fastest)

    units, running_top = _whole_units(cascade, limits, turbine)
    turbine = np.minimum(turbine, running_top)
    loaded = _load_named_units(cascade, situation, limits, turbine, shares_mw, head_m)
    for i, each in loaded.items():
        turbine[i] = each.unit_m3s.sum()
    gate = opened_by_rule(cascade, coming.top_m3.min(axis=1), least - turbine) if cascade.has.spillways else 0 * turbine
    volume, spill = _balance(cascade, situation, turbine, pump, gate)

    # What each plant really holds follows from the flow that it ends with.
    spare_up = (running_top - turbine) * (pump == 0)
    spare_down = turbine - np.maximum(limits.floor, units * cascade.units.flow_min_m3s[:, 0])
    up_mw, down_mw = spare_up.clip(0) * mw_per_m3s, spare_down.clip(0) * mw_per_m3s
    qualified_mw = cascade.reserve_max_mw
    if cascade.has.stations:
        head_m = heads_m(cascade, situation.river.volume_m3, turbine + spill)
        qualified_mw = {name: mw.copy() for name, mw in qualified_mw.items()}
    power_mw = _power_mw(cascade, turbine, pump, head_m)
    for i in cascade.stations.rows:
        plant = cascade.plants[i]
        if i in loaded:
            power_mw[i] = hydraulics.units_mw(plant, loaded[i].unit_m3s, head_m[i]).sum() + min(power_mw[i], 0)
            up_mw[i], down_mw[i] = loaded[i].up_mw * (pump[i] == 0), loaded[i].down_mw
            for name, mw in qualified_mw.items():
                mw[i] = RESERVES[name].running_mw(plant, loaded[i].unit_m3s > 0)
        else:
            flows = turbine[i] + np.array([-max(spare_down[i], 0), 0, max(spare_up[i], 0)])
            down_mw[i], up_mw[i] = np.diff(hydraulics.turbine_mw(plant, flows, head_m[i])).clip(0)
    spare = ReserveRoom(up_mw * limits.is_steered, down_mw * limits.is_steered)
    holding = _holding(cascade, situation, to_hold, qualified_mw, spare, volume - coming.bottom_m3[:, 0])
    return replace(
        step.with_plants_holding(holding),
        volume_m3=volume[:, None],
        turbine_m3s=turbine[:, None],
        turbine_limit_m3s=limits.top[:, None],
        pump_m3s=pump[:, None],
        spill_m3s=(spill + gate)[:, None],
        gate_m3s=gate[:, None] if cascade.has.spillways else None,
        power_mw=power_mw[:, None],
        unit_m3s=np.hstack([each.unit_m3s for each in loaded.values()])[:, None] if loaded else None,
        units_on=units[:, None],
    )


def _turbine_limits(cascade: Cascade, situation: Situation, guidance: Guidance, head_m: list[float]) -> _TurbineLimits:
    river, coming = situation.river, coming_bounds(cascade, situation)
    at_this_head = [float(hydraulics.turbine_limit_m3s(p, h)) for p, h in zip(cascade.plants, head_m, strict=True)]
    in_service = situation.available_share[:, 0] * at_this_head
    unit_top, unit_min = in_service / cascade.units.count[:, 0], cascade.units.flow_min_m3s[:, 0]
    must_run, must_rest = (units[:, 0] for units in still_bound(cascade, river, np.zeros(1, dtype=np.int64)))
    top = np.minimum(in_service - must_rest * unit_top, coming.flow_max_m3s[:, 0])
    jump, shares = np.zeros(len(top)), _unit_shares(cascade, situation)
    for i, plant in enumerate(cascade.plants) if cascade.has.intakes else ():
        top[i] = min(top[i], hydraulics.intake_limit_m3s(plant, hydraulics.level_m(plant, river.volume_m3[i])))
    edge = river.turbine_m3s.astype(float)
    for station in cascade.stations.named:
        machines, own = hydraulics.station_of(station.plant), shares[station.units].tolist()
        top[station.row], jump[station.row] = machines.highest_m3s(top[station.row], own), machines.widest_gap_m3s(own)
        edge[station.row] = machines.edge_near_m3s(edge[station.row], own)
    floor = np.minimum(np.maximum(coming.flow_min_m3s[:, 0], must_run * unit_min), top)

    # fmin and fmax pass over NaN, which stands for an unknown last flow, or for a plant that is not on manual.
    reach = np.maximum(cascade.ramp_m3s_per_hour[:, 0] * STEP_H, jump)
    slowest = np.fmin(np.fmax(np.minimum(river.turbine_m3s, edge) - reach, 0), top)
    fastest = np.fmin(np.maximum(river.turbine_m3s, edge) + reach, top)
    is_steered = guidance.sees
    if situation.manual_m3s is not None:
        manual = np.clip(situation.manual_m3s[:, 0], slowest, fastest)
        slowest, fastest = np.fmax(manual, slowest), np.fmin(manual, fastest)
        is_steered = is_steered & np.isnan(manual)
    return _TurbineLimits(top, floor, slowest, fastest, is_steered, unit_top, must_run)


def _range_for_the_sale(
    cascade: Cascade,
    situation: Situation,
    limits: _TurbineLimits,
    arriving: Floats,
    least: Floats,
    held_mw: Mapping[str, Floats],
) -> tuple[Floats, Floats]:
    """Returns the lowest and the highest flow of each plant that the sale may ask for.

    The range leaves the reserves their room and their water. It is then moved to where the levels are safe, which is
    from `least` to `most`, and last to where the ramp can reach.
    """
    most = most_flows(cascade, situation, arriving, limits.floor)
    most_beside_calls, kept_m3 = most, _water_for_calls_m3(cascade, situation, held_mw)
    if kept_m3.any():
        for_sale = replace(situation, river=replace(situation.river, volume_m3=situation.river.volume_m3 - kept_m3))
        most_beside_calls = most_flows(cascade, for_sale, arriving, limits.floor)
    most = np.maximum(most, obliged(situation, arriving, limits.floor))

    room, mw_per_m3s = ReserveRoom.taken_by(held_mw), cascade.mw_per_m3s[:, 0]
    lowest = limits.floor + room.down_mw / mw_per_m3s
    highest = np.minimum(limits.top - room.up_mw / mw_per_m3s, np.maximum(most_beside_calls, lowest))

    def made_safe(flow: Floats) -> Floats:
        for_the_levels = np.minimum(np.maximum(flow, least), most)
        return np.clip(for_the_levels, limits.slowest, limits.fastest)

    return made_safe(lowest), made_safe(highest)


def _whole_units(cascade: Cascade, limits: _TurbineLimits, turbine: Floats) -> tuple[Floats, Floats]:
    """Returns how many units run in each plant for these flows, and the largest flow that those units can pass."""
    unit_min = cascade.units.flow_min_m3s[:, 0]
    needed = np.ceil(turbine / np.maximum(limits.unit_top, 1e-12) - 1e-9)
    fed = np.floor(turbine / np.maximum(unit_min, 1e-12) + 1e-9)
    units = np.maximum(needed, np.minimum(limits.must_run, fed))
    is_below_minimum = units * unit_min > turbine * (1 + 1e-9)
    units = np.where(is_below_minimum, units - 1, units).clip(0)
    return units, np.where(unit_min > 0, np.minimum(units * limits.unit_top, limits.top), limits.top)


def _unit_shares(cascade: Cascade, situation: Situation) -> Floats:
    return np.ones(cascade.stations.unit_count) if situation.unit_share is None else situation.unit_share[:, 0]


def _load_named_units(
    cascade: Cascade,
    situation: Situation,
    limits: _TurbineLimits,
    turbine: Floats,
    held_mw: Mapping[str, Floats],
    head_m: list[float],
) -> dict[int, Loaded]:
    """Returns, by its row, the loading of each plant with named units that is nearest to these flows."""
    if not cascade.has.named_units:
        return {}
    arriving, loaded = net_arrivals(cascade, situation, turbine), {}
    most = np.maximum(
        most_flows(cascade, situation, arriving, limits.floor), obliged(situation, arriving, limits.floor)
    )
    shares, ages = _unit_shares(cascade, situation), cascade.unit_ages(situation.river)
    for station in cascade.stations.named:
        i = station.row
        flows = (float(each[i]) for each in (turbine, limits.slowest, limits.fastest, limits.floor, limits.top, most))
        wish = Wish({name: float(mw[i]) for name, mw in held_mw.items()}, *flows)
        loaded[i] = load(station, wish, head_m[i], shares, ages)
    return loaded


def _water_for_calls_m3(cascade: Cascade, situation: Situation, held_mw: Mapping[str, Floats]) -> Floats:
    """Returns the water that is not for sale: what backs the upward reserves, and what a call in this step takes."""
    call_s = CALL_HOURS * 3600 + STEP_S
    backed = [RESERVES[name] for name in needing_room(held_mw, "up") if RESERVES[name].pond_hours]
    called_mw = sum((situation.backed_hours(each) * 3600 + STEP_S) / call_s * held_mw[each.name] for each in backed)
    return np.asarray(called_mw / cascade.mw_per_m3s[:, 0] * call_s)


def _holding(
    cascade: Cascade,
    situation: Situation,
    to_hold: Mapping[str, float],
    qualified_mw: Mapping[str, Floats],
    spare: ReserveRoom,
    volume_m3: Floats,
) -> dict[str, Floats]:
    """Returns what each plant holds of each reserve. It holds what can be called up only as far as it has the water."""
    backed_mw = volume_m3.clip(0) / (CALL_HOURS * 3600) * cascade.mw_per_m3s[:, 0]
    held = share_out(to_hold, qualified_mw, spare, callable_up_mw=backed_mw, backed_hours=situation.backed_hours)
    return {name: mw[:, None] for name, mw in held.items()}


def _balance(
    cascade: Cascade, situation: Situation, turbine: Floats, pump: Floats, gate: Floats
) -> tuple[Floats, Floats]:
    """Each pond's volume after the step, and what its barrage passes."""
    bounds = present_bounds(cascade, situation)
    river, spill = situation.river, bounds.spill_min_m3s[:, 0].copy()
    gained = situation.courses[0].inflow_m3s[:, 0] + river.arriving_m3s[:, 0] + pump - turbine - spill - gate
    for i in cascade.upstream_first:
        overflow = max(gained[i] - (bounds.top_m3[i, 0] - river.volume_m3[i]) / STEP_S, 0)
        gained[i], spill[i] = gained[i] - overflow, spill[i] + overflow
        if (below := cascade.below[i]) is not None:
            whole, part = cascade.delays[i]
            gained[below] += (whole == 0) * (1 - part) * (turbine[i] + spill[i]) - pump[i]
        if (to := cascade.gates.to[i]) is not None:
            whole, part = cascade.gates.delays[i]
            gained[to] += (whole == 0) * (1 - part) * gate[i]
    return river.volume_m3 + gained * STEP_S, spill


def heads_m(cascade: Cascade, volume_m3: Floats, outflow_m3s: Floats | None = None) -> list[float]:
    """Returns each plant's head at these volumes, with the tailwater of these outflows or else of its largest flow."""
    levels = [float(hydraulics.level_m(p, v)) for p, v in zip(cascade.plants, volume_m3, strict=True)]
    outflows = cascade.flow_max_m3s[:, 0] if outflow_m3s is None else outflow_m3s
    return [
        float(hydraulics.head_m(plant, level, np.nan if below is None else levels[below], outflow))
        for plant, level, below, outflow in zip(cascade.plants, levels, cascade.below, outflows, strict=True)
    ]


def _power_mw(cascade: Cascade, turbine: Floats, pump: Floats, head_m: list[float]) -> Floats:
    rows = zip(cascade.plants, turbine, pump, head_m, strict=True)
    return np.array([hydraulics.turbine_mw(p, q, h) - hydraulics.pump_mw(p, lifted, h) for p, q, lifted, h in rows])
