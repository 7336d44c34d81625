"""Runs the plants by rule, with no solver: schedule-following, and the safe answer when a solve fails."""

import numpy as np

from forebay import hydraulics
from forebay.arrays import Bools, Floats
from forebay.planning.cascade import Cascade
from forebay.planning.grid import Grid
from forebay.planning.schedule import Schedule
from forebay.planning.situation import Situation
from forebay.steps import STEP_H, STEP_S

_LOOK_AHEAD_STEPS = 8


def follow(cascade: Cascade, situation: Situation, scheduled_m3s: Floats, blind: Bools | None = None) -> Schedule:
    """Run as many steps as `scheduled_m3s` has: from those flows (negative pumps), delivering what was sold.

    Where a flow is NaN, the plant passes on what arrives. So does a `blind` one, which has no trusted reading.
    """
    sees = np.ones(len(cascade.plants), dtype=bool) if blind is None else ~blind
    steps, now = [], situation
    for flows in scheduled_m3s.T:
        steps.append(step := _step(cascade, now, np.where(sees, flows, np.nan), sees))
        released = (step["turbine_m3s"] + step["spill_m3s"])[:, None]
        now = now.after(
            1, cascade.river_after(now.river, released, step["volume_m3"], step["turbine_m3s"], step["units_on"])
        )
    count = len(steps)
    columns = {name: np.array([step[name] for step in steps]).T for name in steps[0]}
    return Schedule(
        grid=Grid((1,) * count),
        price=situation.courses[0].price[:count],
        fcr_sold_mw=np.nan_to_num(situation.fcr_sold_mw[:count]),
        water_value_per_m3=np.full(scheduled_m3s.shape, np.nan),
        marginal_price=np.full(count, np.nan),
        **{name: values[0] if name == "renewable_mw" else values for name, values in columns.items()},
    )


def _balance(cascade: Cascade, situation: Situation, turbine: Floats, pump: Floats) -> tuple[Floats, Floats]:
    """Each pond's volume after the step, and its spill."""
    river, spill = situation.river, cascade.spill_min_m3s[:, 0].copy()
    gained = situation.courses[0].inflow_m3s[:, 0] + river.arriving_m3s[:, 0] + pump - turbine - spill
    for i in cascade.upstream_first:
        overflow = max(gained[i] - (cascade.capacity_m3[i, 0] - river.volume_m3[i]) / STEP_S, 0)
        gained[i], spill[i] = gained[i] - overflow, spill[i] + overflow
        if (below := cascade.below[i]) is not None:
            whole, part = cascade.delays[i]
            gained[below] += (whole == 0) * (1 - part) * (turbine[i] + spill[i]) - pump[i]
    return river.volume_m3 + gained * STEP_S, spill


def _step(cascade: Cascade, situation: Situation, scheduled_m3s: Floats, sees: Bools) -> dict[str, Floats]:
    """Each wish yields to the next: the sale, the FCR, the minimum flow, the levels, the ramp, the machines' limits."""
    river, course = situation.river, situation.courses[0]
    head_m = heads_m(cascade, river.volume_m3)
    share = situation.available_share[:, 0]
    top = share * [float(hydraulics.turbine_limit_m3s(p, h)) for p, h in zip(cascade.plants, head_m, strict=True)]
    floor, rate = np.minimum(cascade.flow_min_m3s[:, 0], top), cascade.mw_per_m3s[:, 0]
    arriving = _net_arrivals(cascade, situation)
    least, most = _safe_flows(cascade, situation, arriving)

    wanted = np.where(np.isnan(scheduled_m3s), arriving[:, 0].clip(0), scheduled_m3s)
    pump = _safe_pumping(cascade, situation, np.maximum(-wanted, 0), head_m, arriving[:, 0])
    fcr_sold = float(np.nan_to_num(situation.fcr_sold_mw[0]))
    able = np.minimum(cascade.fcr_max_mw[:, 0], (top - floor) / 2 * rate) * sees * (pump == 0)
    room = able * min(fcr_sold / max(able.sum(), 1e-12), 1) / rate

    before, reach = river.turbine_m3s, cascade.ramp_m3s_per_hour[:, 0] * STEP_H
    slowest, fastest = np.fmin(np.fmax(before - reach, 0), top), np.fmin(before + reach, top)
    low, high = floor + room, top - room
    low, high = (np.clip(np.minimum(np.maximum(b, least), most), slowest, fastest) for b in (low, high))
    pump = np.where(slowest > 0, 0, pump)
    turbine = np.where(pump > 0, 0, np.clip(wanted, low, high))
    if situation.manual_m3s is not None:
        manual = ~np.isnan(situation.manual_m3s[:, 0])
        turbine = np.where(manual, np.clip(situation.manual_m3s[:, 0], slowest, fastest), turbine)
        pump, sees = pump * ~manual, sees & ~manual

    sold, renewable = situation.sold_mw[0], float(course.renewable_mw[0])
    if not np.isnan(sold):
        gap = sold - renewable - _power_mw(cascade, turbine, pump, head_m).sum()
        leeway = ((high if gap > 0 else low) - turbine) * sees * (pump == 0)
        turbine = turbine + leeway * min(abs(gap) / max(abs(leeway @ rate), 1e-12), 1)

    unit_top, unit_min = top / cascade.unit_count[:, 0], cascade.unit_min_m3s[:, 0]
    units = np.ceil(turbine / np.maximum(unit_top, 1e-12) - 1e-9)
    units = np.where(units * unit_min > turbine, units - 1, units).clip(0)
    running_top = np.where(unit_min > 0, units * unit_top, top)
    turbine = np.minimum(turbine, running_top)
    spare = np.minimum(running_top - turbine, turbine - np.maximum(floor, units * unit_min)).clip(0)
    fcr = np.minimum(cascade.fcr_max_mw[:, 0], spare * rate) * sees
    fcr *= min(fcr_sold / max(fcr.sum(), 1e-12), 1)

    power = _power_mw(cascade, turbine, pump, head_m)
    if course.price[0] < 0:
        renewable = float(np.clip(np.nan_to_num(sold) - power.sum(), 0, renewable))
    volume, spill = _balance(cascade, situation, turbine, pump)
    return {
        "volume_m3": volume,
        "turbine_m3s": turbine,
        "turbine_limit_m3s": top,
        "pump_m3s": pump,
        "spill_m3s": spill,
        "power_mw": power,
        "fcr_mw": fcr,
        "units_on": units,
        "renewable_mw": np.array([renewable]),
    }


def heads_m(cascade: Cascade, volume_m3: Floats) -> list[float]:
    levels = [float(hydraulics.level_m(p, v)) for p, v in zip(cascade.plants, volume_m3, strict=True)]
    return [
        float(hydraulics.head_m(plant, level, np.nan if below is None else levels[below]))
        for plant, level, below in zip(cascade.plants, levels, cascade.below, strict=True)
    ]


def _power_mw(cascade: Cascade, turbine: Floats, pump: Floats, head_m: list[float]) -> Floats:
    rows = zip(cascade.plants, turbine, pump, head_m, strict=True)
    return np.array([hydraulics.turbine_mw(p, q, h) - hydraulics.pump_mw(p, lifted, h) for p, q, lifted, h in rows])


def _net_arrivals(cascade: Cascade, situation: Situation) -> Floats:
    """What reaches each pond in the next steps, less its environmental flow, if the plants above go on as they are."""
    river = situation.river
    net = situation.courses[0].inflow_m3s[:, :_LOOK_AHEAD_STEPS] - cascade.spill_min_m3s
    known = river.arriving_m3s[:, : net.shape[1]]
    net[:, : known.shape[1]] += known
    for i in cascade.upstream_first:
        if (below := cascade.below[i]) is not None:
            whole, part = cascade.delays[i]
            flow = net[i, 0] if np.isnan(river.turbine_m3s[i]) else river.turbine_m3s[i]
            if river.volume_m3[i] >= cascade.capacity_m3[i, 0] * (1 - 1e-6):
                flow = max(flow, net[i, 0])
            shares = np.clip(np.arange(net.shape[1]) - whole + 1 - part, 0, 1)
            net[below] += shares * (max(flow, 0) + cascade.spill_min_m3s[i, 0])
    return net


def _safe_flows(cascade: Cascade, situation: Situation, arriving: Floats) -> tuple[Floats, Floats]:
    """The flows from which the ramp can still stop each pond short of its top, and of its safety margin."""
    volume, ramp = situation.river.volume_m3, cascade.ramp_m3s_per_hour[:, 0] / 3600
    safety = situation.margins.safety_m3 if situation.margins else 0 * volume

    def excess(water_m3: Floats) -> Floats:
        return np.asarray(np.fmin(water_m3 / STEP_S, np.sqrt(ramp * water_m3.clip(1e-12))))

    least = arriving[:, 0] - excess(cascade.capacity_m3[:, 0] - safety - volume)
    most = np.minimum(arriving[:, 0], arriving.mean(axis=1)) + excess(volume - safety)
    # The minimum flow may use the safety margin, though never the water below the band.
    obliged = np.minimum(cascade.flow_min_m3s[:, 0], arriving[:, 0] + volume / STEP_S)
    return least * (situation.courses[0].price[0] >= 0), np.maximum(most, obliged).clip(0)


def _safe_pumping(cascade: Cascade, situation: Situation, wanted: Floats, head_m: list[float], net: Floats) -> Floats:
    """No more than the pumps can lift, their own ponds can take and the ponds below can give."""
    volume, pump = situation.river.volume_m3.copy(), np.zeros(len(wanted))
    for i in np.flatnonzero(wanted):
        limit = float(hydraulics.pump_limit_m3s(cascade.plants[i], head_m[i])) * situation.available_share[i, 0]
        pump[i] = max(min(wanted[i], limit, (cascade.capacity_m3[i, 0] - volume[i]) / STEP_S - net[i]), 0)
        if (below := cascade.below[i]) is not None:
            pump[i] = min(pump[i], max(volume[below], 0) / STEP_S / 2)
            volume[below] -= pump[i] * STEP_S
    return pump
