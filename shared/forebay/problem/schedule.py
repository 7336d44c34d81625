"""The result of planning: each asset's flows, power and reserves in each period, in physical units."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

import numpy as np

from forebay.arrays import Floats
from forebay.model.grid import Grid
from forebay.portfolio.reserves import FCR, Way, needing_room, with_fcr, without_fcr
from forebay.problem.cascade import Cascade
from forebay.problem.situation import River
from forebay.problem.unit_history import ages_after


@dataclass(frozen=True, eq=False)
class BatterySchedule:
    """The batteries' part of a schedule. Arrays have a row for each battery and a column for each period."""

    energy_mwh: Floats
    """The energy stored at each period's end."""
    power_mw: Floats
    """Discharge is positive."""
    value_per_mwh: Floats
    """What one more MWh stored would earn; NaN in a schedule made by rule."""
    held_mw: Mapping[str, Floats] = field(default_factory=dict)
    """What each battery holds of each reserve, FCR included, by the reserve's name."""
    value_fined: Floats | None = None
    """The part of `value_per_mwh` that is the fine of a ranked goal."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """A plan. Arrays have a row for each plant and a column for each period. With scenarios, they hold the mean."""

    grid: Grid
    price: Floats
    volume_m3: Floats
    """Each pond's volume at each period's end."""
    turbine_m3s: Floats
    turbine_limit_m3s: Floats
    pump_m3s: Floats
    spill_m3s: Floats
    power_mw: Floats
    fcr_mw: Floats
    units_on: Floats
    renewable_mw: Floats
    fcr_sold_mw: Floats
    water_value_per_m3: Floats
    """What one more m³ in a pond would earn. Like the marginal price, it is NaN in a schedule made by rule."""
    marginal_price: Floats
    """What one more MWh would earn."""
    offer_mw: Floats = field(default_factory=lambda: np.zeros(0))
    """The volume offered for each energy product at its expected price."""
    offer_mw_per_price: Floats = field(default_factory=lambda: np.zeros(0))
    """How much more is offered for each unit by which the price exceeds the expected one."""
    fcr_offer_mw: Floats = field(default_factory=lambda: np.zeros(0))
    reserve_mw: Mapping[str, Floats] = field(default_factory=dict)
    """What each plant holds of each reserve other than FCR. The next two give what is sold and offered of them."""
    reserve_sold_mw: Mapping[str, Floats] = field(default_factory=dict)
    reserve_offer_mw: Mapping[str, Floats] = field(default_factory=dict)
    batteries: BatterySchedule | None = None
    stopped_early: bool = False
    """A search ran out of time, so a much better plan may exist."""
    gate_m3s: Floats | None = None
    """The part of the spill that passes a gated spillway, if any plant has one."""
    shares: Mapping[str, Floats] = field(default_factory=dict)
    """What each pool of a large portfolio's rivers gives of energy and each reserve, as a share of the capacity."""
    farm_mw: Mapping[str, Floats] = field(default_factory=dict)
    """The part of `renewable_mw` that each farm behind a grid connection gives, by name."""
    renewable_reach_mw: Floats | None = None
    """Two rows: the least and the most of wind and solar that the grid connections allow beside the other assets.

    It is None without connections. Then they can give anything from nothing to all that is available.
    """
    water_value_fined: Floats | None = None
    """The part of `water_value_per_m3` that is the fine of a ranked goal."""
    unit_m3s: Floats | None = None
    """Each named unit's flow, if the portfolio has any."""

    @staticmethod
    def idle(cascade: Cascade, grid: Grid, price: Floats) -> "Schedule":
        """Returns a schedule in which nothing runs and nothing is sold. Each block then adds its part to it."""
        by_plant, by_period = np.zeros((len(cascade.plants), len(grid))), np.zeros(len(grid))
        return Schedule(
            grid=grid,
            price=price,
            volume_m3=by_plant,
            turbine_m3s=by_plant,
            turbine_limit_m3s=by_plant,
            pump_m3s=by_plant,
            spill_m3s=by_plant,
            power_mw=by_plant,
            fcr_mw=by_plant,
            units_on=by_plant,
            renewable_mw=by_period,
            fcr_sold_mw=by_period,
            water_value_per_m3=by_plant + np.nan,
            marginal_price=by_period + np.nan,
        )

    @property
    def battery_mw(self) -> Floats:
        """The power of all batteries together. Discharge is positive."""
        return self.batteries.power_mw.sum(axis=0) if self.batteries else np.zeros(len(self.grid))

    @property
    def injected_mw(self) -> Floats:
        return np.asarray(self.power_mw.sum(axis=0) + self.renewable_mw + self.battery_mw)

    @property
    def plants_hold_mw(self) -> dict[str, Floats]:
        """What each plant holds of each reserve, FCR included, by the reserve's name."""
        return with_fcr(self.fcr_mw, self.reserve_mw)

    @property
    def reserves_sold_mw(self) -> dict[str, Floats]:
        """The MW of each reserve that the plan sells in each period, by name."""
        return with_fcr(self.fcr_sold_mw, self.reserve_sold_mw)

    @property
    def reserves_offered_mw(self) -> dict[str, Floats]:
        """The MW of each reserve that the plan offers in each block, by name."""
        return with_fcr(self.fcr_offer_mw, self.reserve_offer_mw)

    def with_plants_holding(self, held_mw: Mapping[str, Floats]) -> "Schedule":
        """Returns this schedule with the reserves that the plants hold, by name."""
        return replace(self, fcr_mw=held_mw.get(FCR.name, np.zeros_like(self.fcr_mw)), reserve_mw=without_fcr(held_mw))

    def with_reserves_sold(self, sold_mw: Mapping[str, Floats], offered_mw: Mapping[str, Floats]) -> "Schedule":
        """Returns this schedule with the reserves that it sells by period, and offers by block, each by name."""
        return replace(
            self,
            fcr_sold_mw=sold_mw.get(FCR.name, self.fcr_sold_mw),
            reserve_sold_mw=without_fcr(sold_mw),
            fcr_offer_mw=offered_mw.get(FCR.name, self.fcr_offer_mw),
            reserve_offer_mw=without_fcr(offered_mw),
        )

    def plants_room_mw(self, way: Way) -> Floats:
        """The room that each plant keeps in one direction, for all its reserves."""
        held = self.plants_hold_mw
        return np.asarray(sum(held[name] for name in needing_room(held, way)))

    @property
    def unheld_mw(self) -> dict[str, Floats]:
        """What is sold of each reserve, FCR included, and held by no asset."""
        holders = [self.plants_hold_mw, self.batteries.held_mw if self.batteries else {}]
        return {
            name: np.maximum(sold - sum(held[name].sum(axis=0) for held in holders if name in held), 0)
            for name, sold in self.reserves_sold_mw.items()
        }

    def first(self, periods: int) -> "Schedule":
        """Returns this schedule's first periods, without its offers."""
        none = np.zeros(0)
        bare = replace(self, offer_mw=none, offer_mw_per_price=none, fcr_offer_mw=none, reserve_offer_mw={})
        part: Schedule = _first(bare, periods)
        return part

    def river_at(self, cascade: Cascade, river: River, steps: int) -> River:
        """The cascade after this many steps from `river`; they must end with a period."""
        by_step = self.grid.by_step
        at_end = (by_step(values)[:, steps - 1] for values in (self.volume_m3, self.turbine_m3s, self.units_on))
        released = by_step(self.turbine_m3s + self.spill_m3s)[:, :steps]
        gated = None if self.gate_m3s is None else by_step(self.gate_m3s)[:, :steps]
        after = cascade.river_after(river, released, *at_end, gated_m3s=gated)
        if cascade.has.least_times:
            earlier = river.units_earlier if river.units_earlier.size else river.units_on[:, None]
            units = np.hstack([earlier, by_step(self.units_on)[:, :steps]])
            after = replace(after, units_earlier=units[:, -cascade.units.memory_steps - 1 :])
        if self.unit_m3s is not None:
            running = by_step(self.unit_m3s)[:, :steps] > 0
            after = replace(after, unit_ages=ages_after(cascade.unit_ages(river), running))
        return replace(after, stored_mwh=by_step(self.batteries.energy_mwh)[:, steps - 1]) if self.batteries else after


def _first(whole: Any, periods: int) -> Any:
    if isinstance(whole, Grid):
        return Grid(whole.lengths[:periods])
    if isinstance(whole, Mapping):
        return {name: _first(part, periods) for name, part in whole.items()}
    if is_dataclass(whole) and not isinstance(whole, type):
        return replace(whole, **{f.name: _first(getattr(whole, f.name), periods) for f in fields(whole)})
    return whole[..., :periods] if isinstance(whole, np.ndarray) else whole


def joined(schedules: list[Schedule]) -> Schedule:
    """Joins consecutive schedules into one. All must have the same parts."""
    whole: Schedule = _joined(schedules)
    return whole


def _joined(parts: list[Any]) -> Any:
    first = parts[0]
    if isinstance(first, Grid):
        return Grid(tuple(length for grid in parts for length in grid.lengths))
    if isinstance(first, Mapping):
        return {name: _joined([part[name] for part in parts]) for name in first}
    if is_dataclass(first) and not isinstance(first, type):
        return replace(first, **{f.name: _joined([getattr(part, f.name) for part in parts]) for f in fields(first)})
    if isinstance(first, bool):
        return any(parts)
    return None if first is None else np.concatenate(parts, axis=-1)
