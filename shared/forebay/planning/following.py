"""Runs the plants by rule, with no solver: schedule-following, and the safe answer when a solve fails."""

import numpy as np

from forebay import hydraulics
from forebay.arrays import Bools, Floats
from forebay.planning.cascade import Cascade
from forebay.planning.grid import Grid
from forebay.planning.safe_flows import guarded, least_flows, most_flows, net_arrivals, obliged, safe_pumping
from forebay.planning.schedule import Schedule
from forebay.planning.situation import Situation
from forebay.steps import STEP_H, STEP_S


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
    river, course, rate = situation.river, situation.courses[0], cascade.mw_per_m3s[:, 0]
    head_m = heads_m(cascade, river.volume_m3)
    limits = [float(hydraulics.turbine_limit_m3s(p, h)) for p, h in zip(cascade.plants, head_m, strict=True)]
    top = situation.available_share[:, 0] * limits
    floor, reach = np.minimum(cascade.flow_min_m3s[:, 0], top), cascade.ramp_m3s_per_hour[:, 0] * STEP_H
    slowest, fastest = np.fmin(np.fmax(river.turbine_m3s - reach, 0), top), np.fmin(river.turbine_m3s + reach, top)
    if situation.manual_m3s is not None:
        held = np.clip(situation.manual_m3s[:, 0], slowest, fastest)
        slowest, fastest, sees = np.fmax(held, slowest), np.fmin(held, fastest), sees & np.isnan(held)

    arriving = net_arrivals(cascade, situation, river.turbine_m3s)
    wanted = np.where(np.isnan(scheduled_m3s), arriving[:, 0].clip(0), scheduled_m3s)
    pump = safe_pumping(cascade, situation, np.maximum(-wanted, 0) * sees * (slowest == 0), head_m, arriving[:, 0])
    fastest = fastest * (pump == 0)
    fcr_sold = float(np.nan_to_num(situation.fcr_sold_mw[0]))
    able = np.minimum(cascade.fcr_max_mw[:, 0], (top - floor) / 2 * rate) * sees * (pump == 0)
    room = able * min(fcr_sold / max(able.sum(), 1e-12), 1) / rate
    least, most = least_flows(cascade, situation, arriving), most_flows(cascade, situation, arriving, floor)
    most = np.maximum(most, obliged(situation, arriving, floor))
    low, high = (np.clip(np.minimum(np.maximum(b, least), most), slowest, fastest) for b in (floor + room, top - room))
    turbine = np.clip(wanted, low, high)

    sold, renewable = situation.sold_mw[0], float(course.renewable_mw[0])
    if not np.isnan(sold):
        gap = sold - renewable - _power_mw(cascade, turbine, pump, head_m).sum()
        leeway = ((high if gap > 0 else low) - turbine) * sees
        turbine = turbine + leeway * min(abs(gap) / max(abs(leeway @ rate), 1e-12), 1)
    turbine = guarded(cascade, situation, turbine, floor, slowest, fastest)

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
