"""Raises alarms for a grid connection that was overloaded, or whose limit is kept only by breaking another rule."""

from collections.abc import Iterable, Iterator

import numpy as np

from forebay.alarming.board import Condition
from forebay.arrays import Floats
from forebay.capability.connections import ConnectionRange
from forebay.events.operation import BatteryReading, PlantReading, Telemetry
from forebay.problem.cascade import Cascade
from forebay.problem.connections import connections_in, spare_mw
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.steps import STEP_H

_METER_SHARE = 0.005
"""A measured overload under this share of the assets' size is within the meters' error. It is assumed."""


def overloads(cascade: Cascade, connections: Iterable[ConnectionRange], last: Telemetry) -> Iterator[Condition]:
    """Yields each connection that the last step's readings put over a limit. `connections` are that step's."""
    readings: dict[str, PlantReading | BatteryReading] = {**last.plants, **last.batteries}
    power_mw = last.renewable_mw | {name: reading.power_mw for name, reading in readings.items()}
    sizes_mw = {plant.name: plant.power_max_mw for plant in cascade.plants}
    sizes_mw |= {farm.name: farm.capacity_mw for farm in cascade.portfolio.renewables}
    sizes_mw |= {battery.name: battery.power_mw for battery in cascade.portfolio.batteries}
    for connection in connections:
        net_mw = sum(power_mw.get(name, 0) for name in connection.assets)
        verb, limit_mw = ("exported", connection.export_mw[0]) if net_mw > 0 else ("imported", connection.import_mw[0])
        if abs(net_mw) - limit_mw > _METER_SHARE * sum(sizes_mw.get(name, 0) for name in connection.assets):
            is_sure = all(readings[name].quality == "good" for name in connection.assets if name in readings)
            message = f"{connection.name} {verb} {abs(net_mw):.4g} MW; its limit is {limit_mw:g} MW"
            message += "" if is_sure else ". Some of these readings are estimates"
            yield Condition("connection_overload", connection.name, message, "critical" if is_sure else "warning")


def conflicts(cascade: Cascade, situation: Situation, schedule: Schedule) -> Iterator[Condition]:
    """Yields each connection whose export limit overrides a manual order, minimum flow or ramp, now or later."""
    connections, grid = connections_in(cascade, situation), schedule.grid
    if not connections:
        return
    overridden, near_mw = _overridden(cascade, situation, schedule), _METER_SHARE * cascade.scale.power_mw
    for connection, left_mw in zip(connections, spare_mw(cascade, connections, schedule, "up"), strict=True):
        name, lost = connection.name, [what for plant, what in overridden.items() if plant in connection.assets]
        if lost and left_mw[grid.elapsed] <= near_mw + _idle_mw(cascade, connection):
            message = f"The export limit of {name}, {connection.export_mw[0]:g} MW, overrides {' and '.join(lost)}"
            yield Condition("connection_limit", name, message, "critical")
        elif (
            coming := _beyond_the_limit(cascade, situation, connection, left_mw[grid.elapsed :], schedule)
        ) is not None:
            limit = f"The export limit of {name}, {connection.export_mw[coming]:g} MW in {coming * STEP_H:g} hours"
            yield Condition(
                "connection_limit", name, f"{limit}, leaves no room for a manual order, minimum flow or ramp"
            )


def _overridden(cascade: Cascade, situation: Situation, schedule: Schedule) -> dict[str, str]:
    """Names what each plant's present flow falls short of, though its own machines, limits and water allow more."""
    bounds, now, found = (situation.limits or cascade.own_limits).in_force, schedule.grid.elapsed, {}
    top_m3s = np.minimum(cascade.flow_max_m3s * situation.available_share[:, :1], bounds.flow_max_m3s[:, :1])[:, 0]
    for i, plant in enumerate(cascade.plants):
        before_m3s, reach_m3s = situation.river.turbine_m3s[i], cascade.ramp_m3s_per_hour[i, 0] * STEP_H
        manual_m3s = np.nan if situation.manual_m3s is None else situation.manual_m3s[i, 0]
        owed_m3s = {
            "ramp": before_m3s - max(reach_m3s, cascade.units.flow_min_m3s[i, 0]),
            "minimum flow": np.fmin(bounds.flow_min_m3s[i, 0], np.fmin(before_m3s + reach_m3s, manual_m3s)),
            "manual order": np.minimum(manual_m3s, before_m3s + reach_m3s),
        }
        given_m3s = schedule.turbine_m3s[i, now] + _METER_SHARE * plant.flow_max_m3s
        has_water = schedule.volume_m3[i, now] - bounds.bottom_m3[i, 0] > _METER_SHARE * cascade.capacity_m3[i, 0]
        for rule, flow_m3s in owed_m3s.items():
            if has_water and np.minimum(flow_m3s, top_m3s[i]) > given_m3s:
                found[plant.name] = f"the {rule} of {plant.name}"
    return found


def _idle_mw(cascade: Cascade, connection: ConnectionRange) -> float:
    """Returns the room that may stay unused on a full connection because no further unit fits in it."""
    rows = [plant.name in connection.assets for plant in cascade.plants]
    return float((cascade.units.flow_min_m3s * cascade.mw_per_m3s)[rows].max(initial=0))


def _beyond_the_limit(
    cascade: Cascade, situation: Situation, connection: ConnectionRange, left_mw: Floats, schedule: Schedule
) -> int | None:
    """Returns the first later step in which the plan is over the export limit, or the minimum flows alone would be."""
    grid, near_mw = schedule.grid, _METER_SHARE * cascade.scale.power_mw
    rows = [plant.name in connection.assets for plant in cascade.plants]
    floor_m3s = (situation.limits or cascade.own_limits).in_force.flow_min_m3s
    floor_mw = (np.minimum(floor_m3s, cascade.flow_max_m3s * situation.available_share) * cascade.mw_per_m3s)[rows]
    is_over = floor_mw.sum(axis=0) > connection.export_mw + near_mw
    is_over[grid.starts[left_mw < -near_mw]] = True
    is_over[0] = False
    return int(is_over.argmax()) if is_over.any() else None
