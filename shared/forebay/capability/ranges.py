"""The range of one asset in each of some steps: its power, flow, storage and reserves.

Every array has a value for each step. An asset that is not in the portfolio in a step can do nothing in it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.portfolio import Battery, Plant, Portfolio, Renewable
from forebay.portfolio.limits import LimitKind
from forebay.portfolio.reserves import RESERVES, WAYS, ReservesByName

_SMALL_M3S = 1e-6


@dataclass(frozen=True, eq=False)
class AssetRange:
    """What every kind of asset has. A wind or solar farm has nothing more."""

    in_service: Floats
    """The share of the asset that no outage takes."""
    most_mw: Floats
    """The most that it can inject, if it has the water, the charge or the wind."""
    least_mw: Floats
    """The least that it may inject while it holds a reserve: a plant's minimum flow, or a battery's full charging."""
    intake_mw: Floats
    """The most that it can draw, by pumping or charging."""
    qualified_mw: Mapping[str, Floats]
    """The most of each reserve that it is allowed to hold, by the reserve's name."""

    def reserve_mw(self, name: str) -> Floats:
        """Returns the most of one reserve that fits in its range. One that works both ways takes twice its size."""
        span_mw = (self.most_mw - self.least_mw).clip(0)
        return np.minimum(self.qualified_mw[name], span_mw / len(RESERVES[name].ways))

    def figures(self) -> Iterator[Floats]:
        """Yields each of its arrays."""
        for figure in vars(self).values():
            if figure is not None:
                yield from figure.values() if isinstance(figure, Mapping) else [figure]

    def followed_by(self, later: Self) -> Self:
        """Returns one range for these steps and then those of `later`."""
        joined: dict[str, Any] = {}
        for field in fields(self):
            first, second = getattr(self, field.name), getattr(later, field.name)
            if isinstance(first, Mapping):
                joined[field.name] = {name: np.append(first[name], second[name]) for name in first}
            elif first is None or second is None:
                joined[field.name] = None
            else:
                joined[field.name] = np.append(first, second)
        return replace(self, **joined)


@dataclass(frozen=True, eq=False)
class PlantRange(AssetRange):
    """A hydro plant and its pond. Levels hold at the end of each step."""

    machines_m3s: Floats
    """The most that the turbines in service take, whatever a dated limit says."""
    flow_max_m3s: Floats
    """The most that the turbines can and may take."""
    flow_min_m3s: Floats
    """The least that the turbines must take. An outage lowers it to what they can."""
    spill_min_m3s: Floats
    pump_max_m3s: Floats
    level_min_m: Floats
    level_max_m: Floats
    mw_per_m3s: Floats
    """What a flow yields at the best operating point."""
    least_mw_per_m3s: Floats
    """What a flow yields at the worst operating point."""
    least_pump_mw_per_m3s: Floats
    """What lifting a flow takes at the best operating point."""
    swing_mw: Floats | None = None
    """With named units: how far the power can move while none starts, stops or crosses a forbidden zone."""


@dataclass(frozen=True, eq=False)
class BatteryRange(AssetRange):
    """A battery. An outage takes its power, and leaves its energy as it is."""

    energy_mwh: Floats
    fitting_mw: Mapping[str, Floats]
    """The most of each reserve that fits in its power, with the margin that a battery must keep beside it."""

    def reserve_mw(self, name: str) -> Floats:
        return np.minimum(self.qualified_mw[name], self.fitting_mw[name])


def plant_range(
    plant: Plant, rating_mw: float, head_m: float, band: Mapping[LimitKind, Floats], in_service: Floats
) -> PlantRange:
    """Returns the range of a plant as it was found to be, at this head. Nothing learned lifts it above `rating_mw`."""
    machines_m3s = float(hydraulics.turbine_limit_m3s(plant, head_m)) * in_service
    flow_max_m3s = np.minimum(machines_m3s, band["flow_max_m3s"])
    if plant.flow_max_by_level:
        levels_m = np.array([row[0] for row in plant.flow_max_by_level])[:, None]
        levels_m = levels_m.clip(band["level_min_m"], band["level_max_m"])
        flow_max_m3s = np.minimum(flow_max_m3s, hydraulics.intake_limit_m3s(plant, levels_m).max(axis=0))
    flow_min_m3s = np.minimum(band["flow_min_m3s"], flow_max_m3s)
    pump_max_m3s = float(hydraulics.pump_limit_m3s(plant, head_m)) * in_service
    most_mw = np.minimum(hydraulics.turbine_mw(plant, flow_max_m3s, head_m), rating_mw)
    for flow_m3s, power_mw in plant.power_curve or ():  # such a curve may fall again
        most_mw = np.maximum(most_mw, min(power_mw, rating_mw) * (flow_m3s <= flow_max_m3s))
    yields = hydraulics.yields_mw_per_m3s(plant, head_m)
    return PlantRange(
        in_service=in_service,
        most_mw=most_mw,
        least_mw=np.minimum(hydraulics.turbine_mw(plant, flow_min_m3s, head_m), most_mw),
        intake_mw=hydraulics.pump_mw(plant, pump_max_m3s, head_m),
        qualified_mw=_qualified_mw(plant, in_service),
        machines_m3s=machines_m3s,
        flow_max_m3s=flow_max_m3s,
        flow_min_m3s=flow_min_m3s,
        spill_min_m3s=band["spill_min_m3s"],
        pump_max_m3s=pump_max_m3s,
        level_min_m=band["level_min_m"],
        level_max_m=band["level_max_m"],
        mw_per_m3s=np.full(len(in_service), yields.max()),
        least_mw_per_m3s=np.full(len(in_service), yields.min()),
        least_pump_mw_per_m3s=np.full(len(in_service), hydraulics.pump_mw(plant, _SMALL_M3S, head_m) / _SMALL_M3S),
    )


def battery_range(battery: Battery, in_service: Floats, reserves: ReservesByName = RESERVES) -> BatteryRange:
    """Returns a battery's range, which is the same both ways."""
    power_mw = battery.power_mw * in_service
    return BatteryRange(
        in_service=in_service,
        most_mw=power_mw,
        least_mw=-power_mw,
        intake_mw=power_mw,
        qualified_mw=_qualified_mw(battery, in_service),
        energy_mwh=np.full(len(in_service), battery.energy_mwh),
        fitting_mw={
            name: 2 * power_mw / sum(reserve.battery_room_per_mw(way) for way in WAYS)
            for name, reserve in reserves.items()
        },
    )


def farm_range(farm: Renewable, in_service: Floats) -> AssetRange:
    """Returns a farm's range. It can be curtailed to nothing, and holds no reserve."""
    nothing = np.zeros(len(in_service))
    return AssetRange(in_service, farm.capacity_mw * in_service, nothing, nothing, dict.fromkeys(RESERVES, nothing))


def best_head_m(portfolio: Portfolio, plant: Plant) -> float:
    """Returns the head with the plant's own pond full and the one below at its bottom; 0 for a fixed-head plant."""
    below_m = portfolio.plant(plant.downstream).level_min_m if plant.downstream else np.nan
    return float(hydraulics.head_m(plant, plant.level_max_m, below_m))


def _qualified_mw(asset: Plant | Battery, in_service: Floats) -> dict[str, Floats]:
    return {name: np.where(in_service > 0, reserve.most_mw(asset), 0.0) for name, reserve in RESERVES.items()}
