"""What the assets have to deliver from: the water in the ponds and on its way, and the batteries' charge."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.events import Foresight, Telemetry
from forebay.portfolio import Portfolio


@dataclass(frozen=True, eq=False)
class Stocks:
    """The state of the assets at the start of `step`. Each mapping is by the asset's name."""

    step: int
    level_m: Mapping[str, float]
    stored_mwh: Mapping[str, float]
    released_m3s: Mapping[str, Floats]
    """What passed each plant in the steps before, the newest last, as far back as any water is still on its way."""
    gated_m3s: Mapping[str, Floats]
    """The same for what passed its gated spillway."""

    @classmethod
    def measured(cls, portfolio: Portfolio, step: int, outlook: Foresight, telemetry: Iterable[Telemetry]) -> Self:
        """Reads the state off the telemetry before `step`. A step without any is taken to be like the one before.

        An asset that has never been read is as portfolio.yaml starts it, and passes on what reaches it.
        """
        memory = 1 + hydraulics.longest_delay_steps(portfolio)
        level_m = {plant.name: plant.level_start_m for plant in portfolio.plants}
        stored_mwh = {battery.name: battery.start_mwh for battery in portfolio.batteries}
        released, gated = dict[str, Floats](), {name: np.zeros(memory) for name in level_m}
        for plant in portfolio.upstream_first():
            own_m3s = (outlook.expected.inflow_m3s.get(plant.name) or [0])[0]
            released[plant.name] = np.full(memory, own_m3s) + sum(
                released[p.name] for p in portfolio.upstream_of(plant.name)
            )
        for read in sorted((each for each in telemetry if each.step < step), key=lambda each: each.step):
            since = max(read.step - step + memory, 0)
            for name in read.plants.keys() & level_m.keys():
                reading = read.plants[name]
                level_m[name] = reading.level_m
                released[name][since:] = reading.turbine_m3s + reading.spill_m3s - reading.gate_m3s
                gated[name][since:] = reading.gate_m3s
            stored_mwh |= {name: reading.energy_mwh for name, reading in read.batteries.items()}
        return cls(step, level_m, stored_mwh, released, gated)
