"""Which set-point is in force, and what of it a plant or battery may be told."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.capability.bands import Band, own_band
from forebay.events import PlantOrder, Setpoint
from forebay.events.operation import BatteryOrder
from forebay.hydraulics.loading import OFF, Mode
from forebay.portfolio import Battery, Plant
from forebay.portfolio.reserves import RESERVES, ReservesByName, signalled_reserves
from forebay.portfolio.scada import unit_signal
from forebay.steps import STEP_H, STEP_S
from forebay_plant.calls import hold
from forebay_plant.named_units import power_in_mode_mw, running_mode, split_m3s, unit_shares

logger = logging.getLogger(__name__)

_ROUNDING = 1e-6


class OrderBook:
    """Picks the set-point in force from those received, which come at least once, in any order, early or late."""

    def __init__(self) -> None:
        self._newest: Setpoint | None = None
        self._early: list[Setpoint] = []

    def add(self, setpoint: Setpoint) -> None:
        self._early.append(setpoint)

    def in_force(self, now: datetime) -> Setpoint | None:
        """Return the newest set-point whose time has come, until it expires. An older one never comes back."""
        due = [setpoint for setpoint in self._early if setpoint.time <= now]
        self._early = [setpoint for setpoint in self._early if setpoint.time > now]
        for setpoint in due:
            if self._newest and setpoint.sequence <= self._newest.sequence:
                logger.info("dropped %s: it is not newer than %s", setpoint.id, self._newest.id)
                continue
            if setpoint.expires_at <= now:
                logger.info("dropped %s: it has expired", setpoint.id)
            self._newest = setpoint
        return self._newest if self._newest and now < self._newest.expires_at else None


@dataclass(frozen=True)
class OperatingPoint:
    """A plant's present head, level and flow. A value is None if no trusted reading gives it."""

    head_m: float
    level_m: float | None = None
    ramp_from_m3s: float | None = None
    """This step's ramp starts from this flow. It is also None in the step in which an outage begins."""
    band: Band | None = None
    """These are the limits in force. None stands for the plant's own."""


def clamp(plant: Plant, order: PlantOrder, standing: OperatingPoint) -> dict[str, float]:
    """Return the nearest order within the plant's limits. Machine limits and dated limits come before the ramp.

    The minimum flow is not forced: control goes below it on purpose when the pond runs empty.
    """
    share = _within(order.available_share, 1)
    top = float(hydraulics.turbine_limit_m3s(plant, standing.head_m)) * share
    band = standing.band or own_band(plant)
    turbine = _within(_ramped(plant, order, standing, band), min(top, band.flow_max_m3s))
    if standing.level_m is not None:
        turbine = min(turbine, float(hydraulics.intake_limit_m3s(plant, standing.level_m)))
    by_unit: dict[str, float] = {}
    if plant.named_units:
        flows_m3s = _on_named_units(plant, turbine, order, standing.head_m)
        turbine, units_on = float(flows_m3s.sum()), int((flows_m3s > 0).sum())
        by_unit = unit_values(plant, flows_m3s, standing.head_m)
    else:
        turbine, units_on = _on_whole_units(plant, turbine, top, order.units_on or 0)
    pump_top = 0 if turbine > 0 else float(hydraulics.pump_limit_m3s(plant, standing.head_m)) * share
    pump, held = _within(order.pump_m3s, pump_top), {}
    for reserve in signalled_reserves(plant):
        can_answer = turbine > 0 if "down" in reserve.ways else pump == 0
        most_mw = reserve.most_mw(plant) if can_answer else 0
        held[reserve.held_signal] = _within(order.held_mw.get(reserve.name, 0), most_mw)
    if plant.named_units:
        held = _held_in_mode(
            plant, held, written_mode(plant, by_unit, unit_shares(plant, order, {})), turbine, standing
        )
    gate = {"gate_m3s": _within(order.gate_m3s, plant.spillway.flow_max_m3s)} if plant.spillway else {}
    return gate | {"turbine_m3s": turbine, "pump_m3s": pump, **held, "units_on": units_on} | by_unit


def clamp_battery(battery: Battery, order: BatteryOrder, reserves: ReservesByName = RESERVES) -> dict[str, float]:
    """Return the nearest order within the power in service. The battery's own controller stops it if full or empty."""
    rating_mw = battery.power_mw * _within(order.available_share, 1)
    power_mw = min(max(order.power_mw, -rating_mw), rating_mw)
    held = hold(battery, order.held_mw, rating_mw - power_mw, rating_mw + power_mw, reserves=reserves)
    signals = {reserve.held_signal: held.get(reserve.name, 0) for reserve in signalled_reserves(battery)}
    return {"power_mw": power_mw, **signals}


def _on_named_units(plant: Plant, flow_m3s: float, order: PlantOrder, head_m: float) -> Floats:
    """Return each unit's part of the largest flow up to this that keeps them all out of their forbidden zones.

    The units that were ordered run, if they can pass that flow.
    """
    shares = unit_shares(plant, order, {})
    # An order at a zone's upper edge must not fall through the zone for a solver's noise.
    passed_m3s = float(hydraulics.station_of(plant).highest_m3s(flow_m3s * (1 + _ROUNDING), shares))
    ordered = [name for name, m3s in order.unit_m3s.items() if m3s > 0]
    mode = running_mode(plant, order, shares, ordered, (passed_m3s * (1 - _ROUNDING), flow_m3s, passed_m3s), head_m)
    return split_m3s(plant, mode, flow_m3s, head_m)


def _held_in_mode(
    plant: Plant, ordered: Mapping[str, float], mode: Mode, flow_m3s: float, standing: OperatingPoint
) -> dict[str, float]:
    """Return, by signal, what the running units can hold of these reserves without leaving their present ranges."""
    least_m3s, most_m3s = hydraulics.station_of(plant).span_m3s(mode)
    flows_m3s = np.array([least_m3s, flow_m3s, most_m3s])
    least_mw, now_mw, most_mw = np.asarray(power_in_mode_mw(plant, mode, flows_m3s, standing.head_m)).tolist()
    reserves, running = signalled_reserves(plant), [own != OFF for own in mode]
    wanted_mw = {each.name: min(ordered[each.held_signal], each.running_mw(plant, running)) for each in reserves}
    held_mw = hold(plant, wanted_mw, most_mw - now_mw, now_mw - least_mw)
    return {each.held_signal: held_mw.get(each.name, 0) for each in reserves}


def written_mode(plant: Plant, values: Mapping[str, float], shares: Sequence[float] | None = None) -> Mode:
    """Return the mode that a clamped order puts a plant's named units in."""
    flows_m3s = [values[unit_signal(unit.name, "turbine_m3s")] for unit in plant.named_units]
    return hydraulics.station_of(plant).mode_of(flows_m3s, shares)


def unit_values(plant: Plant, flows_m3s: Floats, head_m: float) -> dict[str, float]:
    """Return each named unit's flow, and the power that it gives, by signal."""
    figures = {"turbine_m3s": flows_m3s, "power_mw": hydraulics.units_mw(plant, flows_m3s, head_m)}
    return {
        unit_signal(unit.name, signal): float(values[j])
        for j, unit in enumerate(plant.named_units)
        for signal, values in figures.items()
    }


def _on_whole_units(plant: Plant, flow_m3s: float, top_m3s: float, ordered_units: int) -> tuple[float, int]:
    """Return the flow that whole units can pass, and how many run: as ordered, if that many can share the flow."""
    if not plant.units:
        return flow_m3s, 0
    unit_least_m3s, unit_most_m3s = plant.units.flow_min_m3s, top_m3s / plant.units.count
    units_on = 0
    if flow_m3s > 0 and unit_most_m3s >= unit_least_m3s:
        fewest = math.ceil(flow_m3s / unit_most_m3s - _ROUNDING)
        most = min(plant.units.count, math.floor(flow_m3s / unit_least_m3s + _ROUNDING))
        units_on = min(max(ordered_units, fewest), most)
    return min(flow_m3s, units_on * unit_most_m3s), units_on


def _ramped(plant: Plant, order: PlantOrder, standing: OperatingPoint, band: Band) -> float:
    flow_m3s, before = order.turbine_m3s, standing.ramp_from_m3s
    if plant.ramp_m3s_per_hour is None or before is None:
        return flow_m3s
    shares = unit_shares(plant, order, {})
    reach = max(plant.ramp_m3s_per_hour * STEP_H, hydraulics.least_jump_m3s(plant, shares))
    edge = hydraulics.station_of(plant).edge_near_m3s(before, shares) if plant.named_units else before
    slowest = min(before, edge) - reach
    needed_m3 = hydraulics.volume_m3(plant, band.level_min_m) + (slowest - flow_m3s) * STEP_S
    if standing.level_m is None or hydraulics.volume_m3(plant, standing.level_m) < needed_m3:
        slowest = 0  # a cut is never held back with water that the pond may not have
    return min(max(flow_m3s, slowest), max(before, edge) + reach)


def _within(value: float, most: float) -> float:
    return min(max(value, 0), most)
