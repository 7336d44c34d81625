"""What a grid connection's own controller does: it holds back the assets behind it until their net power fits.

The simulator runs it on what the assets would do, and the plant link on their orders. It shares no equation with the
optimiser.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from forebay import hydraulics
from forebay.capability.bands import Band
from forebay.capability.connections import ConnectionRange, flow_within_m3s
from forebay.events import PlantOrder, PlantReading
from forebay.events.operation import BatteryOrder, BatteryReading, held_fields
from forebay.portfolio import Plant
from forebay.portfolio.reserves import RESERVES, WAYS, Way, needing_room

Kind = Literal["farm", "battery", "plant", "unsteered"]

_NOISE_MW = 1e-10
_MOST_PASSES = 8
"""A cut changes heads, units and the water downstream, so the step is simulated again, at most this often."""


@dataclass(frozen=True)
class Load:
    """What one asset puts on its connections: its own power, and how far above and below that it may go."""

    kind: Kind
    power_mw: float
    up_mw: float = 0
    down_mw: float = 0

    @classmethod
    def holding(cls, kind: Kind, power_mw: float, held_mw: Mapping[str, float]) -> "Load":
        """Returns the load of an asset that holds these reserves."""
        return cls(kind, power_mw, *(_room_mw(held_mw, way) for way in WAYS))

    def fitted(self, held_mw: Mapping[str, float]) -> dict[str, float]:
        """Returns as much of these reserves as fits in this load, the fastest first."""
        left, kept = {"up": self.up_mw, "down": self.down_mw}, {}
        for name in (name for name in RESERVES if name in held_mw):
            kept[name] = max(min(held_mw[name], *(left[way] for way in RESERVES[name].ways)), 0)
            left |= {way: left[way] - kept[name] for way in RESERVES[name].ways}
        return kept


def _room_mw(held_mw: Mapping[str, float], way: Way) -> float:
    return sum(held_mw[name] for name in needing_room(held_mw, way))


def held_back(connections: Iterable[ConnectionRange], loads: Mapping[str, Load]) -> dict[str, Load]:
    """Returns the new load of each asset that must give way in the connections' first step.

    In export, wind and solar give way first, then discharging, then turbines. In import, charging gives way first, and
    then pumping. Reserves come last either way.
    """
    now = dict(loads)
    for connection in connections:
        behind = [name for name in connection.assets if name in now]
        over_mw = sum(now[name].power_mw + now[name].up_mw for name in behind) - float(connection.export_mw[0])
        ranks = (("farm", "up_mw"), ("farm", "power_mw"), ("battery", "power_mw"), ("plant", "power_mw"))
        for kind, part in (*ranks, ("battery", "up_mw"), ("plant", "up_mw")):
            over_mw -= _take(now, [name for name in behind if now[name].kind == kind], part, 1, over_mw)
        over_mw = sum(now[name].down_mw - now[name].power_mw for name in behind) - float(connection.import_mw[0])
        for kind, part, sign in (("battery", "power_mw", -1), ("plant", "power_mw", -1), ("battery", "down_mw", 1)):
            over_mw -= _take(now, [name for name in behind if now[name].kind == kind], part, sign, over_mw)
    return {name: load for name, load in now.items() if load != loads[name]}


def _take(loads: dict[str, Load], names: list[str], part: str, sign: int, wanted_mw: float) -> float:
    """Moves one part of these loads towards 0, all by the same share, where it has this sign. Returns the MW taken."""
    sizes_mw = {name: mw for name in names if (mw := sign * getattr(loads[name], part)) > 0}
    if wanted_mw <= _NOISE_MW or not sizes_mw:
        return 0
    left = max(1 - wanted_mw / sum(sizes_mw.values()), 0)
    for name, mw in sizes_mw.items():
        loads[name] = replace(loads[name], **{part: sign * mw * left})
    return float((1 - left) * sum(sizes_mw.values()))


def plant_within(plant: Plant, order: PlantOrder, band: Band, head_m: float, load: Load) -> tuple[PlantOrder, Band]:
    """Returns a plant's order and limits, cut to a load. The cut comes before the ramp and the minimum flow."""
    own_m3s, called_m3s = (flow_within_m3s(plant, mw, head_m) for mw in (load.power_mw, load.power_mw + load.up_mw))
    drawn_mw = float(hydraulics.pump_mw(plant, order.pump_m3s, head_m))
    changes = {
        "turbine_m3s": min(order.turbine_m3s, own_m3s),
        "pump_m3s": order.pump_m3s * min(max(-load.power_mw, 0) / drawn_mw, 1) if drawn_mw else 0,
        **held_fields(replace(load, down_mw=min(load.down_mw, max(load.power_mw, 0))).fitted(order.held_mw)),
    }
    top_m3s = min(band.flow_max_m3s, called_m3s)
    cut_band = replace(band, flow_max_m3s=top_m3s, flow_min_m3s=min(band.flow_min_m3s, top_m3s))
    return order.model_copy(update=changes), cut_band


def battery_within(order: BatteryOrder, load: Load) -> BatteryOrder:
    """Returns a battery's order, cut to a load."""
    return order.model_copy(update={"power_mw": load.power_mw, **held_fields(load.fitted(order.held_mw))})


Readings = Mapping[str, PlantReading | BatteryReading]


def settled(
    connections: Collection[ConnectionRange],
    farms_mw: Mapping[str, float],
    trial: Callable[[Mapping[str, Load]], Readings],
) -> dict[str, float]:
    """Tries a simulated step until it fits the connections, and returns what the farms give beside the last trial.

    `trial` simulates the step from its start, with some plants and batteries held to loads.
    """
    held_to: dict[str, Load] = {}
    farms = {name: Load("farm", mw) for name, mw in farms_mw.items()}
    for _ in range(_MOST_PASSES):
        loads = {name: _load_of(reading) for name, reading in trial(held_to).items()}
        cut = held_back(connections, loads | farms)
        if cut.keys() <= farms.keys():
            break
        for name in cut.keys() - farms.keys():
            # Where a cut fell short, as when it raised the head, the next goes that much further.
            missed_mw = max(loads[name].power_mw - held_to[name].power_mw, 0) if name in held_to else 0
            own_mw = cut[name].power_mw
            held_to[name] = replace(cut[name], power_mw=max(own_mw - missed_mw, 0) if own_mw > 0 else own_mw)
    return {name: cut.get(name, load).power_mw for name, load in farms.items()}


def _load_of(reading: PlantReading | BatteryReading) -> Load:
    """Returns an asset's load. With a head, an answer can be a little more than the reserve that was held."""
    kind: Kind = "plant" if isinstance(reading, PlantReading) else "battery"
    answer_mw = reading.activation_mw + reading.balancing_mw
    load = Load.holding(kind, reading.power_mw - answer_mw, reading.held_mw)
    return replace(load, up_mw=max(load.up_mw, answer_mw), down_mw=max(load.down_mw, -answer_mw))
