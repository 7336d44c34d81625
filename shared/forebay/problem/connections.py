"""The grid connections as a plan sees them: which farms they hem in, and how much room a schedule leaves on each."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import fields, replace

import numpy as np

from forebay.arrays import Floats
from forebay.capability.connections import ConnectionRange, within_connections
from forebay.model.grid import Grid
from forebay.portfolio import Portfolio
from forebay.portfolio.reserves import WAYS, Way, needing_room
from forebay.problem.bounds import Bounds, BoundsAhead
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.steps import STEP_H

SIGN: dict[Way, int] = {"up": 1, "down": -1}
"""An asset's power counts with this sign against the limit of each direction."""
_APPROACH_RAMP_SHARE = 0.8
"""Plans count on only this share of the ramps to get down to a lowered export limit. The share is assumed."""


def connections_in(cascade: Cascade, situation: Situation) -> tuple[ConnectionRange, ...]:
    """Returns the situation's connections or, if it does not say, the portfolio's with their undated limits."""
    if situation.connections is not None:
        return situation.connections

    def lasting(mw: float | None) -> Floats:
        return np.full(len(situation.sold_mw), np.inf if mw is None else mw)

    return tuple(
        ConnectionRange(each.name, tuple(each.assets), lasting(each.export_max_mw), lasting(each.import_max_mw))
        for each in sorted(cascade.portfolio.connections, key=lambda each: len(each.assets))
    )


def farm_groups(portfolio: Portfolio, members: Sequence[Collection[str]]) -> list[list[str]]:
    """Groups the farms that lie behind the same connections, given each connection's assets. Others are left out."""
    groups: dict[tuple[bool, ...], list[str]] = {}
    for farm in portfolio.renewables if members else ():
        if any(behind := tuple(farm.name in assets for assets in members)):
            groups.setdefault(behind, []).append(farm.name)
    return list(groups.values())


def approach_mw(cascade: Cascade, connection: ConnectionRange) -> Floats:
    """Returns, by step, the most power of a connection's plants from which they can ramp down to each later limit.

    It is infinite where no lower limit is to come, or where a plant has no ramp.
    """
    rows = [plant.name in connection.assets for plant in cascade.plants]
    fall_mw = _APPROACH_RAMP_SHARE * STEP_H * (cascade.ramp_m3s_per_hour * cascade.mw_per_m3s)[rows].sum()
    limit_mw, most_mw = connection.export_mw, np.full(len(connection.export_mw), np.inf)
    for step in np.flatnonzero(limit_mw[1:] < limit_mw[:-1]) + 1:
        np.minimum(most_mw[:step], limit_mw[step] + fall_mw * np.arange(step, 0, -1), out=most_mw[:step])
    return most_mw


def by_period_mw(cascade: Cascade, connection: ConnectionRange, way: Way, grid: Grid) -> Floats:
    """Returns a limit's mean in each period. Steps without one count as all that the assets can do."""
    limit_mw = connection.limit_mw(way)
    mean_mw = grid.mean(np.minimum(limit_mw, _size_mw(cascade, connection.assets, way)))
    return np.where(grid.lowest(limit_mw) < grid.highest(limit_mw), mean_mw, grid.lowest(limit_mw))


def _size_mw(cascade: Cascade, assets: Collection[str], way: Way) -> float:
    """Returns the most that these assets can inject (up) or draw (down) by their ratings."""
    spec = cascade.portfolio
    sizes_mw = {battery.name: battery.power_mw for battery in spec.batteries}
    if way == "up":
        sizes_mw |= {p.name: p.power_max_mw for p in spec.plants} | {r.name: r.capacity_mw for r in spec.renewables}
    else:
        pumps_mw = (cascade.pumps.flow_max_m3s * cascade.pumps.mw_per_m3s)[:, 0]
        sizes_mw |= {plant.name: mw for plant, mw in zip(spec.plants, pumps_mw, strict=True)}
    return sum(sizes_mw.get(name, 0) for name in assets)


def powers_mw(cascade: Cascade, schedule: Schedule) -> dict[str, Floats]:
    """Returns the power of each plant, each battery and each farm behind a connection, by name."""
    found = {plant.name: mw for plant, mw in zip(cascade.plants, schedule.power_mw, strict=True)}
    if schedule.batteries:
        found |= dict(zip(cascade.batteries.names, schedule.batteries.power_mw, strict=True))
    return found | dict(schedule.farm_mw)


def rooms_mw(cascade: Cascade, schedule: Schedule, way: Way) -> dict[str, Floats]:
    """Returns what the reserves of each plant and each battery add in one direction if all are called, by name."""
    holders: list[tuple[list[str], Mapping[str, Floats]]] = [
        ([p.name for p in cascade.plants], schedule.plants_hold_mw)
    ]
    holders += [(cascade.batteries.names, schedule.batteries.held_mw)] if schedule.batteries else []
    return {
        name: sum((held[reserve][i] for reserve in needing_room(held, way)), np.zeros(len(schedule.grid)))
        for names, held in holders
        for i, name in enumerate(names)
    }


def spare_mw(cascade: Cascade, connections: Iterable[ConnectionRange], schedule: Schedule, way: Way) -> list[Floats]:
    """Returns the room that each connection has left by period, with all reserves called; negative if overloaded."""
    power_mw, room_mw = powers_mw(cascade, schedule), rooms_mw(cascade, schedule, way)
    return [
        by_period_mw(cascade, connection, way, schedule.grid)
        - sum(SIGN[way] * power_mw.get(name, 0.0) + room_mw.get(name, 0.0) for name in connection.assets)
        for connection in connections
    ]


def further_export_mw(
    cascade: Cascade, connections: Sequence[ConnectionRange], schedule: Schedule, more_mw: Floats
) -> Floats:
    """Returns as much of each plant's further power, in each period of a schedule, as its connections have room for."""
    if not connections:
        return more_mw
    spares_mw = spare_mw(cascade, connections, schedule, "up")
    left = [replace(each, export_mw=mw.clip(0)) for each, mw in zip(connections, spares_mw, strict=True)]
    return plants_within(cascade, left, more_mw)


def plants_within(cascade: Cascade, connections: Iterable[ConnectionRange], wanted_mw: Floats) -> Floats:
    """Returns what passes of the power in each plant's row, if the plants have their export limits to themselves."""
    by_plant_mw = {plant.name: mw for plant, mw in zip(cascade.plants, wanted_mw, strict=True)}
    return np.reshape(list(within_connections(by_plant_mw, connections).values()), wanted_mw.shape)


def farms_moved(
    cascade: Cascade,
    connections: Sequence[ConnectionRange],
    schedule: Schedule,
    available_mw: Mapping[str, Floats],
    way: Way,
) -> dict[str, Floats]:
    """Returns the power of the farms behind connections, once raised (up) or curtailed (down) as far as those allow."""
    spares_mw, farm_mw = spare_mw(cascade, connections, schedule, way), dict(schedule.farm_mw)
    for group in farm_groups(cascade.portfolio, [connection.assets for connection in connections]):
        leeway_mw = np.array([available_mw[name] - farm_mw[name] if way == "up" else farm_mw[name] for name in group])
        passed = [k for k, connection in enumerate(connections) if group[0] in connection.assets]
        moved_mw = np.min([leeway_mw.sum(axis=0), *(spares_mw[k] for k in passed)], axis=0).clip(0)
        for name, mw in zip(group, shared_like(moved_mw, leeway_mw), strict=True):
            farm_mw[name] = farm_mw[name] + SIGN[way] * mw
        for k in passed:
            spares_mw[k] = spares_mw[k] - moved_mw
    return farm_mw


def with_renewable_reach(
    cascade: Cascade,
    connections: Sequence[ConnectionRange],
    schedule: Schedule,
    available_mw: Mapping[str, Floats],
    others_mw: Floats,
) -> Schedule:
    """Returns the schedule with its `renewable_reach_mw`. `others_mw` is what the farms behind no connection have."""
    most_mw, least_mw = (
        sum(farms_moved(cascade, connections, schedule, available_mw, way).values(), 0 * others_mw) for way in WAYS
    )
    return replace(schedule, renewable_reach_mw=np.array([least_mw, most_mw + others_mw]))


def shared_like(total: Floats, parts: Floats) -> Floats:
    """Splits a total into rows, in the proportions of these rows."""
    return np.asarray(total * parts / np.maximum(parts.sum(axis=0), 1e-300))


def giving_way(excess_mw: float, ranks: Iterable[Mapping[str, float]]) -> dict[str, float]:
    """Returns what each asset gives up of an excess. Each rank gives what it can, in proportion, before the next."""
    cuts_mw: dict[str, float] = {}
    for rank in ranks:
        able_mw = {name: mw for name, mw in rank.items() if mw > 0}
        if able_mw and excess_mw > 0:
            share = min(excess_mw / sum(able_mw.values()), 1)
            cuts_mw |= {name: cuts_mw.get(name, 0) + share * mw for name, mw in able_mw.items()}
            excess_mw -= sum(able_mw.values())
    return cuts_mw


def with_flows_capped(cascade: Cascade, situation: Situation, caps_m3s: Floats) -> Situation:
    """Returns the situation with a further limit on each plant's flow in its first step. The ramp yields to it."""
    limits, shape = situation.limits or cascade.own_limits, (len(cascade.plants), len(situation.sold_mw))

    def capped(bounds: Bounds) -> Bounds:
        arrays = (getattr(bounds, field.name) for field in fields(bounds))
        whole = Bounds(*(np.broadcast_to(each, shape) if each.shape[1] == 1 else each for each in arrays))
        flow_max_m3s = whole.flow_max_m3s.copy()
        flow_max_m3s[:, 0] = np.minimum(flow_max_m3s[:, 0], caps_m3s)
        return replace(whole, flow_max_m3s=flow_max_m3s, flow_min_m3s=np.minimum(whole.flow_min_m3s, flow_max_m3s))

    return replace(situation, limits=BoundsAhead(capped(limits.in_force), capped(limits.approach)))
