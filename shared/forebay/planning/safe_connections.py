"""Keeps the safe rule's step within the grid connections, without a solver.

The rule runs as if there were none. Where that overloads one, its assets get allowances, and the rule runs again, so
that the assets elsewhere make up for them.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from forebay.arrays import Floats
from forebay.assets.hydro.safe_rule import heads_m
from forebay.assets.kind import Guidance
from forebay.capability.connections import ConnectionRange, flow_within_m3s
from forebay.portfolio.reserves import WAYS, Way
from forebay.problem.cascade import Cascade
from forebay.problem.connections import (
    SIGN,
    approach_mw,
    connections_in,
    farm_groups,
    farms_moved,
    giving_way,
    powers_mw,
    rooms_mw,
    spare_mw,
    with_flows_capped,
    with_renewable_reach,
)
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.steps import STEP_H

Rule = Callable[[Situation, Guidance], Schedule]
"""The safe rule for one step, which knows nothing of connections."""

_NOISE_SHARE = 1e-9
_PASSES_EACH = 8
"""Each direction of a connection needs a pass that counts on the opposite power, one that does not, and with a head
a few more, as the rule then sizes a reserve's room only roughly."""


def within_limits(cascade: Cascade, situation: Situation, guidance: Guidance, rule: Rule) -> Schedule:
    """Returns the rule's step, with no connection overloaded."""
    allowances = _Allowances(cascade, situation, guidance)
    for _ in range(_PASSES_EACH * len(allowances.connections) + 1):
        step = allowances.run(rule)
        if not allowances.tighten(step):
            break
    return allowances.with_farms(step)


class _Allowances:
    """The most that each asset may give (up) and take (down) in one step, with its reserves called."""

    def __init__(self, cascade: Cascade, situation: Situation, guidance: Guidance) -> None:
        self._cascade, self._situation, self._guidance = cascade, situation, guidance
        self.connections = connections_in(cascade, situation)
        course, self._noise_mw = situation.courses[0], _NOISE_SHARE * cascade.scale.power_mw
        groups = farm_groups(cascade.portfolio, [connection.assets for connection in self.connections])
        self._wind_mw = {name: course.farm_mw.get(name, np.zeros(1))[:1] for group in groups for name in group}
        self._others_mw = (course.renewable_mw[:1] - sum(self._wind_mw.values())).clip(0)
        self._most_mw: dict[Way, dict[str, float]] = {way: {} for way in WAYS}
        self._pump_m3s = np.full(len(cascade.plants), np.inf)
        self._overloaded: set[tuple[ConnectionRange, Way]] = set()

    def run(self, rule: Rule) -> Schedule:
        """Runs the rule within the allowances. The farms behind connections show all that they are allowed."""
        cascade, situation, most_mw = self._cascade, self._situation, self._most_mw
        farm_mw = {name: np.minimum(mw, most_mw["up"].get(name, np.inf)) for name, mw in self._wind_mw.items()}
        course = replace(situation.courses[0], renewable_mw=sum(farm_mw.values(), self._others_mw))
        if any(plant.name in most_mw["up"] for plant in cascade.plants):
            heads = zip(cascade.plants, heads_m(cascade, situation.river.volume_m3), strict=True)
            caps_m3s = [flow_within_m3s(plant, most_mw["up"].get(plant.name, np.inf), m) for plant, m in heads]
            situation = with_flows_capped(cascade, situation, np.array(caps_m3s))
        guidance = replace(
            self._guidance,
            scheduled_m3s=np.maximum(self._guidance.scheduled_m3s, -self._pump_m3s),
            battery_room_mw={
                way: np.array([most_mw[way].get(name, np.inf) for name in cascade.batteries.names]) for way in WAYS
            },
        )
        return replace(rule(replace(situation, courses=[course]), guidance), farm_mw=farm_mw)

    def tighten(self, step: Schedule) -> bool:
        """Lowers the allowances behind the first connection that this step overloads. Says whether there was one."""
        for way in WAYS:
            spares_mw = spare_mw(self._cascade, self.connections, step, way)
            for connection, left_mw in zip(self.connections, spares_mw, strict=True):
                is_late = way == "up" and self._beyond_approach_mw(connection, step) > self._noise_mw
                if (left_mw[0] < -self._noise_mw or is_late) and self._relieve(connection, way, step):
                    return True
        return False

    def _beyond_approach_mw(self, connection: ConnectionRange, step: Schedule) -> float:
        rows = [plant.name in connection.assets for plant in self._cascade.plants]
        return float(step.power_mw[rows, 0].sum() - approach_mw(self._cascade, connection)[0])

    def _relieve(self, connection: ConnectionRange, way: Way, step: Schedule) -> bool:
        """Shares a connection among its assets. Says whether any has to give way.

        In export, batteries give way first, then the water that a plant can keep back, and then wind and solar.
        Reserves, and last ramps and minimum flows, are given up only if that is not enough.
        In import, charging gives way first, then pumping, and last the batteries' reserves.
        """
        cascade, power_mw, room_mw = self._cascade, powers_mw(self._cascade, step), rooms_mw(self._cascade, step, way)
        own = {name: SIGN[way] * float(power_mw[name][0]) for name in connection.assets if name in power_mw}
        room = {name: float(room_mw[name][0]) for name in own if name in room_mw}
        used = {name: mw + room.get(name, 0) for name, mw in own.items()}
        if (connection, way) in self._overloaded:  # the power that ran the other way has not lasted
            used = {name: mw if name in self._wind_mw else max(mw, 0) for name, mw in used.items()}
        self._overloaded.add((connection, way))
        batteries = {name: mw for name, mw in own.items() if name in cascade.batteries.names}
        plants = {plant.name: own[plant.name] for plant in cascade.plants if plant.name in own}

        cuts: dict[str, float] = {}
        if way == "down":
            ranks = [batteries, plants, {name: min(room[name], used[name]) for name in batteries}]
        else:
            obliged, footroom = self._obliged_mw(step), rooms_mw(cascade, step, "down")
            free = {name: max(mw - obliged[name] - footroom[name][0], 0) for name, mw in plants.items()}
            cuts = giving_way(self._beyond_approach_mw(connection, step), [free])
            ranks = [
                batteries,
                {name: mw - cuts.get(name, 0) for name, mw in free.items()},
                {name: mw for name, mw in own.items() if name in self._wind_mw},
                {name: min(room[name], used[name]) for name in batteries}
                | {name: used[name] - free[name] - min(obliged[name], max(mw, 0)) for name, mw in plants.items()},
                {name: min(obliged[name], mw) for name, mw in plants.items()},
            ]
        excess_mw = sum(used.values()) - sum(cuts.values()) - float(connection.limit_mw(way)[0])
        cuts |= {name: cuts.get(name, 0) + mw for name, mw in giving_way(excess_mw, ranks).items()}
        for name, mw in used.items():
            self._most_mw[way][name] = max(min(mw, self._most_mw[way].get(name, np.inf)) - cuts.get(name, 0), 0)
        for i, plant in enumerate(cascade.plants) if way == "down" else ():
            if (drawn_mw := plants.get(plant.name, 0)) > 0:
                self._pump_m3s[i] = step.pump_m3s[i, 0] * self._most_mw[way][plant.name] / drawn_mw
        return sum(cuts.values()) > self._noise_mw

    def _obliged_mw(self, step: Schedule) -> dict[str, float]:
        """Returns the power that each plant's ramp, minimum flow, or manual order keeps it at."""
        cascade, situation, turbine_m3s = self._cascade, self._situation, step.turbine_m3s[:, 0]
        floor_m3s = (situation.limits or cascade.own_limits).approach.flow_min_m3s[:, 0]
        least_m3s = np.fmax(floor_m3s, situation.river.turbine_m3s - cascade.ramp_m3s_per_hour[:, 0] * STEP_H)
        if situation.manual_m3s is not None:
            least_m3s = np.where(np.isnan(situation.manual_m3s[:, 0]), least_m3s, turbine_m3s)
        least_mw: Floats = step.power_mw[:, 0].clip(0) * (least_m3s / np.maximum(turbine_m3s, 1e-12)).clip(0, 1)
        return {plant.name: float(mw) for plant, mw in zip(cascade.plants, least_mw, strict=True)}

    def with_farms(self, step: Schedule) -> Schedule:
        """Gives the farms all the room that is left, unless the rule curtails. What feeds an import always stays."""
        cascade, connections, wanted_mw = self._cascade, self.connections, step.renewable_mw
        is_curtailed = wanted_mw[0] < sum(step.farm_mw.values(), self._others_mw)[0] - self._noise_mw
        step = replace(step, farm_mw=farms_moved(cascade, connections, step, self._wind_mw, "up"))
        step = with_renewable_reach(cascade, connections, step, self._wind_mw, self._others_mw)
        assert step.renewable_reach_mw is not None
        least_mw, most_mw = step.renewable_reach_mw
        if not is_curtailed:
            return replace(step, renewable_mw=most_mw)
        given_mw, lowest = wanted_mw.clip(least_mw, most_mw), farms_moved(cascade, connections, step, {}, "down")
        share = (given_mw - least_mw) / np.maximum(most_mw - least_mw, self._noise_mw)
        farm_mw = {name: mw + share * (step.farm_mw[name] - mw) for name, mw in lowest.items()}
        return replace(step, renewable_mw=given_mw, farm_mw=farm_mw)
