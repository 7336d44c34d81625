"""All that the delivery check knows of the assets: their state now, their ranges, and the water and wind to come."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.capability.lookup import Capability
from forebay.capability.ranges import BatteryRange, PlantRange
from forebay.delivery.stocks import Stocks
from forebay.events import Foresight
from forebay.portfolio import Portfolio
from forebay.steps import STEP_S


@dataclass(frozen=True, eq=False)
class Prospect:
    """The check's knowledge at one moment. `portfolio` has the ponds and delays as they were found to be."""

    portfolio: Portfolio
    capability: Capability
    outlook: Foresight
    stocks: Stocks

    def inflow_m3s(self, plant: str, steps: range) -> Floats:
        """Returns the expected natural inflow of a pond."""
        return self._expected(self.outlook.expected.inflow_m3s.get(plant), steps)

    def farms_mw(self, steps: range) -> dict[str, Floats]:
        """Returns what each wind or solar farm is expected to be able to give."""
        return {
            farm.name: np.minimum(
                self._expected(self.outlook.expected.output_mw.get(farm.name), steps),
                self.capability.farm(farm.name, steps).most_mw,
            )
            for farm in self.portfolio.renewables
        }

    def batteries(self, steps: range) -> dict[str, BatteryRange]:
        """Returns each battery's range."""
        return {battery.name: self.capability.battery(battery.name, steps) for battery in self.portfolio.batteries}

    def plants(self, steps: range) -> tuple[dict[str, PlantRange], dict[str, PlantRange]]:
        """Returns each plant's range at the lowest head that it can reach in these steps, and at the highest."""

        def ranges(capability: Capability) -> dict[str, PlantRange]:
            return {plant.name: capability.plant(plant.name, steps) for plant in self.portfolio.plants}

        if not any(plant.head for plant in self.portfolio.plants):
            return (fixed := ranges(self.capability)), fixed
        lowest_m, highest_m = self._reachable_levels_m(steps)
        low, high = self._heads_m(lowest_m, highest_m, 1), self._heads_m(highest_m, lowest_m, 0)
        return ranges(self.capability.at_heads(low)), ranges(self.capability.at_heads(high))

    def _heads_m(self, own_m: Mapping[str, float], below_m: Mapping[str, float], load: float) -> dict[str, float]:
        """Returns each plant's head at these levels, with the tailwater of this share of its largest flow."""
        return {
            p.name: float(
                hydraulics.head_m(p, own_m[p.name], below_m.get(p.downstream or "", np.nan), load * p.flow_max_m3s)
            )
            for p in self.portfolio.plants
        }

    def _reachable_levels_m(self, steps: range) -> tuple[dict[str, float], dict[str, float]]:
        """Returns how low each pond gets if all that can leave it does, and how high if all that can come stays."""
        spec, seconds, lowest_m, highest_m = self.portfolio, len(steps) * STEP_S, {}, {}
        passing_m3s: dict[str, float] = {}
        for plant in spec.upstream_first():
            name, above = plant.name, spec.upstream_of(plant.name)
            coming_m3s = float(self.inflow_m3s(name, steps).mean()) + sum(passing_m3s[each.name] for each in above)
            leaving_m3s = (
                plant.flow_max_m3s + plant.spill_min_m3s + (plant.spillway.flow_max_m3s if plant.spillway else 0)
            )
            passing_m3s[name] = max(coming_m3s, leaving_m3s)
            coming_m3s += plant.pump.flow_max_m3s if plant.pump else 0
            leaving_m3s += sum(each.pump.flow_max_m3s for each in above if each.pump)
            level_m = self.stocks.level_m[name]
            reach_m3 = hydraulics.volume_m3(plant, level_m) + np.array([-leaving_m3s, coming_m3s]) * seconds
            low_m, high_m = hydraulics.level_m(plant, reach_m3.clip(0, hydraulics.capacity_m3(plant)))
            lowest_m[name], highest_m[name] = min(low_m, level_m), max(high_m, level_m)
        return lowest_m, highest_m

    def _expected(self, forecast: list[float] | None, steps: range) -> Floats:
        """Places a forecast on these steps. Beyond its end, its last value lasts."""
        places = np.arange(steps.start, steps.stop) - self.outlook.step
        return np.array(forecast or [0], dtype=np.float64).take(places, mode="clip")
