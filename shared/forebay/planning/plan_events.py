"""Turns a schedule into the plans that events carry, with the prices at which each asset should run."""

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.assets import battery
from forebay.events.operation import BatteryPlan, PlantPlan, held_fields
from forebay.planning.safe_rule import heads_m
from forebay.planning.unfined_prices import is_fined, unfined, unfined_water_values
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule


def switching_prices(cascade: Cascade, schedule: Schedule, period: int) -> list[tuple[float, float | None]]:
    """Returns for each plant the price above which generating pays, and the one below which pumping does.

    Neither holds a fine: see `forebay.planning.unfined_prices`.
    """
    prices = _prices_of(cascade, schedule, schedule.water_value_per_m3, period)
    if schedule.water_value_fined is None or not schedule.water_value_fined[:, period:].any():
        return prices
    fined = _prices_of(cascade, schedule, schedule.water_value_fined, period)
    return [
        (float(unfined(schedule, generate, parts[0])), pump and float(unfined(schedule, pump, parts[1] or 0)))
        for (generate, pump), parts in zip(prices, fined, strict=True)
    ]


def is_held_by_a_goal(cascade: Cascade, schedule: Schedule, period: int) -> list[bool]:
    """Says for each plant whether a limit or an obligation, and no price, decides what its water is worth."""
    if schedule.water_value_fined is None or not schedule.water_value_fined[:, period:].any():
        return [False] * len(cascade.plants)
    fined = _prices_of(cascade, schedule, schedule.water_value_fined, period)
    return [is_fined(generate) or is_fined(pump or 0) for generate, pump in fined]


def battery_prices(cascade: Cascade, schedule: Schedule) -> tuple[Floats, Floats]:
    """Returns, by battery and period, the price above which discharging pays and the one below which charging does."""
    assert schedule.batteries is not None
    value, fined = schedule.batteries.value_per_mwh, schedule.batteries.value_fined
    return battery.switching_prices(cascade.batteries, value if fined is None else unfined(schedule, value, fined))


def _prices_of(cascade: Cascade, schedule: Schedule, value: Floats, period: int) -> list[tuple[float, float | None]]:
    """Turns water values into prices: the difference between two ponds' values, over a m³'s energy at full flow."""
    grid, prices = schedule.grid, []
    heads = heads_m(cascade, schedule.volume_m3[:, period]) if cascade.has.heads else None
    for i, (plant, below) in enumerate(zip(cascade.plants, cascade.below, strict=True)):
        head_m = max(heads[i], 1e-3) if heads else hydraulics.nominal_head_m(plant)
        arrival_step = grid.starts[period - grid.elapsed] + cascade.delays[i][0]
        arrival = grid.elapsed + int(np.searchsorted(grid.starts, arrival_step, "right")) - 1
        on_arrival, now_below = (0, 0) if below is None else (value[below, arrival], value[below, period])
        flow = float(hydraulics.turbine_limit_m3s(plant, head_m))
        generate = (value[i, period] - on_arrival) * 3600 * flow / hydraulics.turbine_mw(plant, flow, head_m)
        pump = None
        if plant.pump:
            flow = plant.pump.flow_max_m3s
            pump = float((value[i, period] - now_below) * 3600 * flow / hydraulics.pump_mw(plant, flow, head_m))
        prices.append((float(generate), pump))
    return prices


def plant_plans(cascade: Cascade, schedule: Schedule, periods: range) -> dict[str, PlantPlan]:
    part = slice(periods.start, periods.stop)
    solved = not np.isnan(schedule.marginal_price).any()
    prices = [switching_prices(cascade, schedule, period) for period in periods] if solved else []
    water_values = unfined_water_values(cascade, schedule)
    return {
        plant.name: PlantPlan(
            level_m=listed(hydraulics.level_m(plant, schedule.volume_m3[i, part])),
            turbine_m3s=listed(schedule.turbine_m3s[i, part]),
            pump_m3s=listed(schedule.pump_m3s[i, part]),
            spill_m3s=listed(schedule.spill_m3s[i, part]),
            power_mw=listed(schedule.power_mw[i, part]),
            **held_fields({name: listed(mw[i, part]) for name, mw in schedule.plants_hold_mw.items()}),
            water_value_per_m3=water_values[i, part].tolist() if solved else [],
            generate_above=[row[i][0] for row in prices],
            pump_below=[price for row in prices if (price := row[i][1]) is not None],
        )
        for i, plant in enumerate(cascade.plants)
    }


def battery_plans(cascade: Cascade, schedule: Schedule, periods: range) -> dict[str, BatteryPlan]:
    if (planned := schedule.batteries) is None:
        return {}
    part = slice(periods.start, periods.stop)
    discharge, charge = (prices[:, part] for prices in battery_prices(cascade, schedule))
    solved, plans = not np.isnan(discharge).any(), {}
    for i, name in enumerate(cascade.batteries.names):
        held = {reserve: listed(mw[i, part].clip(0)) for reserve, mw in planned.held_mw.items()}
        plans[name] = BatteryPlan(
            energy_mwh=listed(planned.energy_mwh[i, part]),
            power_mw=listed(planned.power_mw[i, part]),
            **held_fields(held, none=[0.0] * len(periods)),
            discharge_above=listed(discharge[i]) if solved else [],
            charge_below=listed(charge[i]) if solved else [],
        )
    return plans


def listed(values: Floats) -> list[float]:
    """Returns the values as a list, rounded to drop the solver's noise and negative zeros."""
    rounded: list[float] = (values.round(9) + 0.0).tolist()
    return rounded
