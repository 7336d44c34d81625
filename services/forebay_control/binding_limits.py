"""Names the limits that hold a plant where it is in a plan's first step.

A limit of flow is named only if the flow itself is at it. Where a reserve fills the gap, its room is named instead.
"""

from collections.abc import Iterator

import numpy as np

from forebay import hydraulics
from forebay.assets.hydro.least_times import still_bound
from forebay.assets.hydro.level_rates import usable_m3s
from forebay.assets.hydro.safe_rule import heads_m
from forebay.portfolio.reserves import RESERVES, Way, needing_room
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.steps import STEP_H, STEP_S

CLOSE = 1e-5
"""A plant is at a limit when it is within this share of its largest flow or of its pond."""
_CLOSE_WITH_A_HEAD = 0.01
"""The same for what depends on the head, which the plan knows only from its last linearisation. It is assumed."""


def binding(cascade: Cascade, situation: Situation, schedule: Schedule, i: int) -> list[str]:
    """Returns the names of the limits that hold the plant with this number."""
    plant = _PlantNow(cascade, situation, schedule, i)
    return list(dict.fromkeys([*plant.ceilings(), *plant.floors(), *plant.changes(), *plant.levels()]))


class _PlantNow:
    """One plant in the first step of a plan."""

    def __init__(self, cascade: Cascade, situation: Situation, schedule: Schedule, i: int) -> None:
        self._cascade, self._situation, self._schedule, self._i = cascade, situation, schedule, i
        self._plant, self._at = cascade.plants[i], (i, schedule.grid.elapsed)
        self._flow_m3s, self._near_m3s = float(schedule.turbine_m3s[self._at]), CLOSE * self._plant.flow_max_m3s
        limits = situation.limits or cascade.own_limits
        self._in_force, self._approach = limits.in_force, limits.approach
        self._head_m = heads_m(cascade, schedule.volume_m3[:, self._at[1]])[i] if self._plant.head else 0.0
        self._machines_m3s = float(hydraulics.turbine_limit_m3s(self._plant, self._head_m))
        self._roughly_m3s = _CLOSE_WITH_A_HEAD * self._plant.flow_max_m3s if self._plant.head else self._near_m3s
        self._share, self._running = float(situation.available_share[i, 0]), round(float(schedule.units_on[self._at]))
        self._must_run = self._must_rest = 0
        if cascade.has.least_times:
            bound = still_bound(cascade, situation.river, np.zeros(1, dtype=np.int64))
            self._must_run, self._must_rest = (round(float(units[i, 0])) for units in bound)

    def ceilings(self) -> Iterator[str]:
        """Yields what keeps the plant from passing, or pumping, more."""
        plant, flow, share = self._plant, self._flow_m3s, self._share
        if (pump_m3s := self._schedule.pump_m3s[self._at]) > self._near_m3s:
            if pump_m3s >= hydraulics.pump_limit_m3s(plant, self._head_m) * share - self._roughly_m3s:
                yield "pump maximum" if share == 1 else "outage"
            return
        top_m3s, limit_m3s = self._schedule.turbine_limit_m3s[self._at], self._approach.flow_max_m3s[self._i, 0]
        room_m3s, rooms = self._room("up")
        near_m3s = self._roughly_m3s if rooms else self._near_m3s
        if units := plant.units:
            running_m3s = self._machines_m3s * share * self._running / units.count
            if self._running < units.count and flow + room_m3s >= running_m3s - self._roughly_m3s and share:
                if self._must_rest >= units.count - self._running:
                    yield "least down time"
                if self._running:
                    yield from rooms or ["running units at maximum"]
                if flow < limit_m3s - self._near_m3s:
                    return
        if flow + room_m3s < top_m3s - near_m3s:
            return
        if flow >= limit_m3s - self._near_m3s:
            yield "flow limit" if limit_m3s >= self._in_force.flow_max_m3s[self._i, 0] else "coming flow limit"
        elif share < 1 and top_m3s < limit_m3s - self._near_m3s:
            yield "outage"
        elif not rooms:
            yield self._machines_limit()
        yield from rooms

    def _machines_limit(self) -> str:
        plant = self._plant
        if self._flow_m3s >= plant.flow_max_m3s - self._roughly_m3s:
            return "turbine maximum"
        most_mw = hydraulics.turbine_mw(plant, self._machines_m3s, self._head_m)
        return "power rating" if most_mw >= plant.power_max_mw * (1 - _CLOSE_WITH_A_HEAD) else "low head"

    def floors(self) -> Iterator[str]:
        """Yields what keeps the plant from passing less. A minimum flow that is not kept holds nothing."""
        flow, least_m3s = self._flow_m3s, self._approach.flow_min_m3s[self._i, 0]
        units_m3s = self._running * self._plant.units.flow_min_m3s if self._plant.units else 0
        room_m3s, rooms = self._room("down")
        if rooms:
            yield from rooms if flow - room_m3s <= max(least_m3s, units_m3s) + self._roughly_m3s else []
            return
        if least_m3s > 0 and abs(flow - least_m3s) <= self._near_m3s:
            yield "minimum flow" if least_m3s <= self._in_force.flow_min_m3s[self._i, 0] else "coming minimum flow"
        if units_m3s > 0 and abs(flow - units_m3s) <= self._near_m3s:
            yield "running units at minimum"
            if self._must_run >= self._running:
                yield "least up time"

    def changes(self) -> Iterator[str]:
        """Yields what keeps the flow or the level from changing faster. A fall that an outage forces is no ramp."""
        cascade, river, i = self._cascade, self._situation.river, self._i
        reach_m3s = max(cascade.ramp_m3s_per_hour[i, 0] * STEP_H, cascade.units.flow_min_m3s[i, 0])
        if abs(abs(self._flow_m3s - river.turbine_m3s[i]) - reach_m3s) <= self._near_m3s:
            yield "ramp"
        if cascade.has.level_rates:
            rise_m3s, fall_m3s = (rate[i, 0] for rate in usable_m3s(cascade, self._situation))
            net_m3s = (self._schedule.volume_m3[self._at] - river.volume_m3[i]) / STEP_S
            if max(net_m3s - rise_m3s, -net_m3s - fall_m3s) >= -self._near_m3s:
                yield "level rate"

    def levels(self) -> Iterator[str]:
        """Yields the levels that the pond is at, or must be at to meet a later limit in time."""
        i, margins = self._i, self._situation.margins
        volume_m3, near_m3 = self._schedule.volume_m3[self._at], CLOSE * self._cascade.capacity_m3[i, 0]
        if volume_m3 >= self._approach.top_m3[i, 0] - near_m3:
            yield "top level" if volume_m3 >= self._in_force.top_m3[i, 0] - near_m3 else "coming top level"
        above_m3 = volume_m3 - (margins.safety_m3[i] if margins else 0) - near_m3
        if above_m3 <= self._approach.bottom_m3[i, 0]:
            yield "bottom level" if above_m3 <= self._in_force.bottom_m3[i, 0] else "coming bottom level"

    def _room(self, way: Way) -> tuple[float, list[str]]:
        """Returns the flow that the plant keeps free one way for its reserves, and what that room is called."""
        held_mw = {name: float(mw[self._at]) for name, mw in self._schedule.plants_hold_mw.items()}
        names = [name for name in needing_room(held_mw, way) if held_mw[name] > CLOSE * self._plant.power_max_mw]
        mw_per_m3s = float(self._cascade.mw_per_m3s[self._i, 0])
        if self._plant.head and not np.isnan(self._schedule.marginal_price[self._at[1]]):
            # The optimiser sizes the room at the top of the power curve.
            flows_m3s = np.array([0.9, 1]) * self._machines_m3s
            lower_mw, top_mw = hydraulics.turbine_mw(self._plant, flows_m3s, self._head_m)
            mw_per_m3s = max((top_mw - lower_mw) / (0.1 * self._machines_m3s + 1e-9), 0.1 * mw_per_m3s)
        rooms = ["reserve room" if RESERVES[name].is_called else "FCR room" for name in names]
        return sum(held_mw[name] for name in names) / mw_per_m3s, rooms
