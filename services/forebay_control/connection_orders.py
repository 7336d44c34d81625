"""Keeps control's orders within the grid connections: the plants' flows, and the caps of wind and solar."""

from collections.abc import Mapping

import numpy as np

from forebay.assets.hydro.safe_rule import heads_m
from forebay.capability.connections import flow_within_m3s
from forebay.portfolio.reserves import WAYS
from forebay.problem.cascade import Cascade
from forebay.problem.connections import connections_in, giving_way, spare_mw, with_flows_capped
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay_control.binding_limits import CLOSE

_SURPRISE_SHARE = 0.05
"""In sharing spare room, a farm counts with its forecast and this share of its capacity. The share is assumed."""


def overriding_ramps(cascade: Cascade, situation: Situation, schedule: Schedule) -> Situation | None:
    """Returns the situation to solve again if a ramp, or a manual order, keeps the present step over an export limit.

    In it the plants behind that connection are cut at once, as by a dated limit of their flow.
    """
    connections, now = connections_in(cascade, situation), schedule.grid.elapsed
    if not connections:
        return None
    power_mw = {plant.name: float(mw) for plant, mw in zip(cascade.plants, schedule.power_mw[:, now], strict=True)}
    cuts_mw: dict[str, float] = {}
    for connection, left_mw in zip(connections, spare_mw(cascade, connections, schedule, "up"), strict=True):
        behind = {name: mw - cuts_mw.get(name, 0) for name, mw in power_mw.items() if name in connection.assets}
        if (over_mw := -left_mw[now] - sum(cuts_mw.get(name, 0) for name in behind)) > CLOSE * cascade.scale.power_mw:
            cuts_mw |= {name: cuts_mw.get(name, 0) + mw for name, mw in giving_way(over_mw, [behind]).items()}
    if not cuts_mw:
        return None
    caps_m3s = [
        flow_within_m3s(plant, power_mw[plant.name] - cuts_mw[plant.name], head_m) if plant.name in cuts_mw else np.inf
        for plant, head_m in zip(cascade.plants, heads_m(cascade, situation.river.volume_m3), strict=True)
    ]
    return with_flows_capped(cascade, situation, np.array(caps_m3s))


def farm_caps_mw(cascade: Cascade, situation: Situation, schedule: Schedule) -> dict[str, float]:
    """Returns the caps that keep every export limit, however strong the wind. A farm that always fits has none.

    A farm gets what the plan takes of it, and a part of all the room that is left on each of its connections.
    """
    if not schedule.farm_mw:
        return {}
    connections, now = connections_in(cascade, situation), schedule.grid.elapsed
    sizes_mw = {farm.name: farm.capacity_mw for farm in cascade.portfolio.renewables if farm.name in schedule.farm_mw}
    planned_mw = {name: max(float(mw[now]), 0) for name, mw in schedule.farm_mw.items()}
    caps_mw = dict(sizes_mw)
    for connection, left_mw in zip(connections, spare_mw(cascade, connections, schedule, "up"), strict=True):
        behind = [name for name in connection.assets if name in caps_mw]
        weights = {name: planned_mw[name] + _SURPRISE_SHARE * sizes_mw[name] for name in behind}
        headroom_mw = {name: max(caps_mw[name] - planned_mw[name], 0) for name in behind}
        for name, mw in _filled(max(float(left_mw[now]), 0), weights, headroom_mw).items():
            if mw < headroom_mw[name]:
                caps_mw[name] = planned_mw[name] + mw
    return {name: mw for name, mw in caps_mw.items() if mw < sizes_mw[name]}


def _filled(total_mw: float, weights: Mapping[str, float], most_mw: Mapping[str, float]) -> dict[str, float]:
    """Shares a total by these weights. What one cannot take goes to the others."""
    shares_mw, weight_left = {}, sum(weights.values())
    for name in sorted(weights, key=lambda name: most_mw[name] / weights[name]):
        shares_mw[name] = min(most_mw[name], total_mw * weights[name] / max(weight_left, weights[name]))
        total_mw, weight_left = total_mw - shares_mw[name], weight_left - weights[name]
    return shares_mw


def hemmed_in(cascade: Cascade, situation: Situation, schedule: Schedule) -> set[str]:
    """Returns the assets behind the connections that are full, either way, in the present step."""
    connections, now = connections_in(cascade, situation), schedule.grid.elapsed
    return {
        name
        for way in (WAYS if connections else ())
        for connection, left_mw in zip(connections, spare_mw(cascade, connections, schedule, way), strict=True)
        if left_mw[now] <= CLOSE * cascade.scale.power_mw
        for name in connection.assets
    }
