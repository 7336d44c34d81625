"""How a simulated plant runs its named units. Whatever it is told, no unit ever runs in a forbidden zone."""

from collections.abc import Collection, Mapping

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.events import PlantOrder, UnitReading
from forebay.hydraulics.loading import OFF, Mode
from forebay.portfolio import Plant, unit_key

_ROUNDING = 1e-6
"""A flow may miss a range by this share of the plant's largest, so that a solver's noise changes no mode."""


def unit_shares(plant: Plant, order: PlantOrder, available_share: Mapping[str, float]) -> list[float]:
    """Returns the share of each unit that is in service, by what really happened and by what control was told."""
    return [
        min(available_share.get(unit_key(plant.name, unit.name), 1.0), order.unit_share.get(unit.name, 1.0))
        for unit in plant.named_units
    ]


def running_mode(
    plant: Plant,
    order: PlantOrder,
    shares: list[float],
    were_running: Collection[str],
    flows_m3s: tuple[float, float, float],
    head_m: float,
) -> Mode:
    """Returns the mode that was ordered, if its flows can be reached. Else the plant picks the nearest that can.

    `flows_m3s` has the slowest flow that the ramp allows, the one wanted, and the fastest that anything allows.
    """
    station, (slowest, wanted, fastest) = hydraulics.station_of(plant), flows_m3s
    noise_m3s = _ROUNDING * plant.flow_max_m3s
    if order.unit_m3s:
        ordered = station.mode_of([order.unit_m3s.get(unit.name, 0) for unit in plant.named_units], shares)
        low, high = station.span_m3s(ordered)
        if low <= fastest + noise_m3s and high >= slowest - noise_m3s:
            return ordered

    def drawbacks(mode: Mode) -> tuple[float, ...]:
        low, high = station.span_m3s(mode)
        flow_m3s, loading = min(max(wanted, low), high), station.loading(mode, head_m)
        misses_m3s = (low - fastest, slowest - high, abs(flow_m3s - wanted))
        switches = sum((own != OFF) != (u.name in were_running) for u, own in zip(station.units, mode, strict=True))
        power_mw = float(np.interp(flow_m3s, loading.flows_m3s, loading.power_mw))
        return (*(max(m3s - noise_m3s, 0) for m3s in misses_m3s), switches, -power_mw)

    return min(station.modes(shares), key=drawbacks)


def split_m3s(plant: Plant, mode: Mode, flow_m3s: hydraulics.Quantity, head_m: float) -> Floats:
    """Returns each unit's part of a flow in this mode."""
    return hydraulics.station_of(plant).loading(mode, head_m).split_m3s(flow_m3s)


def power_in_mode_mw(plant: Plant, mode: Mode, flow_m3s: hydraulics.Quantity, head_m: float) -> hydraulics.Quantity:
    """Returns the turbines' power. Named units give that of the mode which they are in, best or not."""
    if mode:
        return hydraulics.units_mw(plant, split_m3s(plant, mode, flow_m3s, head_m), head_m).sum(axis=-1)
    return hydraulics.turbine_mw(plant, flow_m3s, head_m)


def unit_readings(
    plant: Plant, mode: Mode, flow_m3s: float, head_m: float, were_running: Collection[str]
) -> dict[str, UnitReading]:
    flows_m3s = split_m3s(plant, mode, flow_m3s, head_m)
    figures = zip(plant.named_units, flows_m3s, hydraulics.units_mw(plant, flows_m3s, head_m), strict=True)
    return {
        unit.name: UnitReading(turbine_m3s=m3s, power_mw=mw, starts=int(m3s > 0 and unit.name not in were_running))
        for unit, m3s, mw in figures
    }
