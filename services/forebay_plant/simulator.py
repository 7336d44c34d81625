"""The plants' physics, a quarter-hour at a time. It shares their curves with the optimiser, but no equation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from itertools import repeat

import numpy as np
from pydantic import BaseModel

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.capability.bands import Band, Bands, own_band
from forebay.events import Nature, PlantOrder, PlantReading
from forebay.events.operation import activation_fields, held_fields
from forebay.hydraulics.loading import OFF, Mode
from forebay.portfolio import Plant, Portfolio, Units
from forebay.portfolio.reserves import RESERVES, needing_room
from forebay.steps import STEP_H, STEP_S
from forebay_plant.calls import Stock, activated_mw, activation_shares, balancing_mw, hold
from forebay_plant.connections import Load, plant_within
from forebay_plant.named_units import power_in_mode_mw, running_mode, unit_readings, unit_shares

_CURVE_SAMPLES = 129
_ROUNDING = 1e-6
"""Counts of units are rounded with this tolerance, so that a solver's noise neither starts nor stops one."""


class Pond(BaseModel):
    volume_m3: float
    ordered_m3s: float
    """The turbine flow without the answers to the frequency and to calls: what the ramp limits."""
    units_on: int
    available_share: float = 1
    released_m3s: list[float]
    """What the turbines and the barrage released in the latest steps, the newest last."""
    gated_m3s: list[float] = []
    """What the gated spillway released in the latest steps, the newest last. It is no part of `released_m3s`."""
    running_units: list[str] = []
    """The named units that ran in the last step."""
    unit_shares: list[float] = []


@dataclass
class _Flows:
    """One plant in one step."""

    ordered: float = 0
    turbine: float = 0
    pump: float = 0
    spill: float = 0
    gate: float = 0
    held_mw: dict[str, float] = field(default_factory=dict)
    balancing_mw: float = 0
    units_on: int = 0
    share: float = 1
    volume_m3: float = 0
    unit_shares: list[float] = field(default_factory=list)
    mode: Mode = ()


@dataclass(frozen=True)
class _Signals:
    """What the grid asks of the reserves in one step, as shares of what is held."""

    activation: Mapping[str, float]
    calls: Mapping[str, float]
    held_to: Mapping[str, Load]
    """The loads to which grid connections hold some plants."""


@dataclass(frozen=True)
class _Room:
    """A plant's limits in one step, with its levels as volumes."""

    band: Band
    bottom_m3: float
    top_m3: float

    @classmethod
    def of(cls, plant: Plant, band: Band) -> "_Room":
        return cls(band, *(float(hydraulics.volume_m3(plant, m)) for m in (band.level_min_m, band.level_max_m)))


def starting_ponds(portfolio: Portfolio, inflow_m3s: dict[str, float]) -> dict[str, Pond]:
    """Returns the ponds at their starting levels, as if each plant had been passing on all that reaches it."""
    ponds: dict[str, Pond] = {}
    for plant in portfolio.upstream_first():
        above = sum(ponds[upper.name].released_m3s[-1] for upper in portfolio.upstream_of(plant.name))
        steady = inflow_m3s.get(plant.name, 0) + above
        flow = min(max(steady - plant.spill_min_m3s, 0), plant.flow_max_m3s)
        unit_m3s = hydraulics.station_of(plant).usual_split_m3s(flow) if plant.named_units else np.zeros(0)
        ponds[plant.name] = Pond(
            running_units=[unit.name for unit, m3s in zip(plant.named_units, unit_m3s, strict=True) if m3s],
            volume_m3=hydraulics.volume_m3(plant, plant.level_start_m),
            ordered_m3s=flow,
            units_on=math.ceil(flow / plant.flow_max_m3s * (plant.units.count if plant.units else 1)),
            released_m3s=[steady] * (hydraulics.delay_steps(plant)[0] + 1),
            gated_m3s=[0.0] * (hydraulics.delay_steps(plant.spillway)[0] + 1) if plant.spillway else [],
        )
    return ponds


class Simulator:
    def __init__(self, portfolio: Portfolio) -> None:
        self._portfolio = portfolio
        self._plants = portfolio.upstream_first()
        self._bands = {plant.name: Bands(plant, portfolio.timezone) for plant in self._plants if plant.limits}
        self._rooms = {plant.name: _Room.of(plant, own_band(plant)) for plant in self._plants}
        self._depth = {plant.name: len(portfolio.path_to_sea(plant)) for plant in self._plants}
        self._has_heads = any(plant.head for plant in self._plants)

    def step(
        self,
        ponds: dict[str, Pond],
        nature: Nature,
        orders: dict[str, PlantOrder],
        call_shares: Mapping[str, float] | None = None,
        held_to: Mapping[str, Load] | None = None,
    ) -> dict[str, PlantReading]:
        """Move the ponds on by one step. A plant with no order is on local control: it passes on what arrives.

        `call_shares` is the share of each reserve held that the operator calls. `held_to` has the loads to which grid
        connections hold some plants.
        """
        for name, bands in self._bands.items():
            self._rooms[name] = _Room.of(self._portfolio.plant(name), bands.at(nature.step))
        activation = activation_shares(nature.frequency_hz, self._portfolio.market.reserve_rules)
        heads, signals = self._heads(ponds, None), _Signals(activation, call_shares or {}, held_to or {})
        flows = self._route(ponds, nature, orders, heads, signals)
        if self._has_heads:
            flows = self._route(ponds, nature, orders, self._heads(ponds, flows), signals)
            heads = self._heads(ponds, flows)
        readings = {}
        for plant in self._portfolio.plants:
            pond, flow, head_m = ponds[plant.name], flows[plant.name], heads[plant.name]
            generated_mw, ordered_mw = (
                min(float(power_in_mode_mw(plant, flow.mode, m3s, head_m)), plant.power_max_mw)
                for m3s in (flow.turbine, flow.ordered)
            )
            units = unit_readings(plant, flow.mode, flow.turbine, head_m, pond.running_units) if flow.mode else {}
            starts = sum(each.starts for each in units.values()) if units else max(flow.units_on - pond.units_on, 0)
            # With a head, an answer is not quite the power that was asked for.
            answer_mw = generated_mw - ordered_mw
            asked_mw = activated_mw(flow.held_mw, signals.activation)
            called_mw = flow.balancing_mw if any(asked_mw.values()) else answer_mw
            readings[plant.name] = PlantReading(
                level_m=hydraulics.level_m(plant, flow.volume_m3),
                turbine_m3s=flow.turbine,
                spill_m3s=flow.spill + flow.gate,
                gate_m3s=flow.gate,
                pump_m3s=flow.pump,
                power_mw=generated_mw - hydraulics.pump_mw(plant, flow.pump, head_m),
                **held_fields(flow.held_mw),
                **activation_fields(_shared(answer_mw - called_mw, asked_mw)),
                balancing_mw=called_mw,
                units_on=flow.units_on if plant.units else None,
                starts=starts,
                units=units,
            )
            pond.volume_m3, pond.ordered_m3s, pond.units_on = flow.volume_m3, flow.ordered, flow.units_on
            pond.available_share, pond.unit_shares = flow.share, flow.unit_shares
            pond.running_units = [name for name, each in units.items() if each.turbine_m3s > 0]
            pond.released_m3s = [*pond.released_m3s[1:], flow.turbine + flow.spill]
            if plant.spillway:
                pond.gated_m3s = [*pond.gated_m3s[1:], flow.gate]
        return readings

    def _heads(self, ponds: dict[str, Pond], after: dict[str, _Flows] | None) -> dict[str, float]:
        """Returns each plant's head at the start of the step or, given the flows in `after`, halfway through it."""
        if not self._has_heads:
            return dict.fromkeys(ponds, 0.0)
        levels = {}
        for plant in self._plants:
            start_m3 = ponds[plant.name].volume_m3
            levels[plant.name] = hydraulics.level_m(
                plant, (start_m3 + after[plant.name].volume_m3) / 2 if after else start_m3
            )
        heads = {}
        for plant in self._plants:
            name = plant.name
            outflow_m3s = after[name].turbine + after[name].spill if after else ponds[name].released_m3s[-1]
            heads[name] = float(hydraulics.head_m(plant, levels[name], levels.get(plant.downstream or ""), outflow_m3s))
        return heads

    def _route(
        self,
        ponds: dict[str, Pond],
        nature: Nature,
        orders: dict[str, PlantOrder],
        heads: dict[str, float],
        signals: _Signals,
    ) -> dict[str, _Flows]:
        """Returns each plant's flows in the step.

        A pump that runs short may also take what the pump below lifts into its source in the same step.
        """
        flows = self._pass_down(ponds, nature, orders, heads, signals, {})
        pumps = [name for name, order in orders.items() if order.pump_m3s > 0 and name in flows]
        for _ in pumps[1:]:
            if all(flows[name].pump >= orders[name].pump_m3s for name in pumps):
                break
            lifted = {name: flows[name].pump for name in pumps}
            more = self._pass_down(ponds, nature, orders, heads, signals, lifted)
            if any(more[name].pump < flow for name, flow in lifted.items()):
                break
            flows = more
        return flows

    def _pass_down(
        self,
        ponds: dict[str, Pond],
        nature: Nature,
        orders: dict[str, PlantOrder],
        heads: dict[str, float],
        signals: _Signals,
        lifted_m3s: dict[str, float],
    ) -> dict[str, _Flows]:
        """Works out the flows from the top of the river down. Above one pond, plants that release go before pumps."""
        arriving, flows = self._arrivals(ponds, nature), {}
        pumping = {name for name, order in orders.items() if order.pump_m3s > 0}
        for plant in sorted(self._plants, key=lambda plant: (-self._depth[plant.name], plant.name in pumping)):
            name, pond, below = plant.name, ponds[plant.name], plant.downstream
            band, top_m3 = self._rooms[name].band, self._rooms[name].top_m3
            order = orders.get(name) or _local_order(band, arriving[name])
            if load := signals.held_to.get(name):
                order, band = plant_within(plant, order, band, heads[name], load)
            usable = _above_band(pond, self._rooms[name], arriving[name])
            share = min(nature.available_share.get(name, 1.0), order.available_share)
            flow = flows[name] = _Flows(share=share, unit_shares=unit_shares(plant, order, nature.available_share))
            flow.spill = min(band.spill_min_m3s, max(usable + lifted_m3s.get(name, 0), 0))
            _run_turbines(plant, band, pond, order, flow, heads[name], max(usable - flow.spill, 0), signals)
            if gate := plant.spillway:
                flow.gate = max(min(order.gate_m3s, gate.flow_max_m3s, usable - flow.spill - flow.turbine), 0)
                whole, part = hydraulics.delay_steps(gate)
                if gate.downstream and not whole:
                    arriving[gate.downstream] += (1 - part) * flow.gate
            room = (top_m3 - pond.volume_m3) / STEP_S - arriving[name] + flow.spill + flow.turbine + flow.gate
            flow.spill, room = flow.spill + max(-room, 0), max(room, 0)
            source = math.inf
            if below:
                whole, part = hydraulics.delay_steps(plant)
                at_once = 0 if whole else 1 - part
                arriving[below] += at_once * (flow.turbine + flow.spill)
                source = _above_band(ponds[below], self._rooms[below], arriving[below] + lifted_m3s.get(below, 0))
                source -= self._rooms[below].band.spill_min_m3s
            if name in pumping and flow.turbine == 0:
                limit = float(hydraulics.pump_limit_m3s(plant, heads[name])) * share
                owed = max(band.spill_min_m3s - flow.spill, 0)  # an empty pond's environmental flow comes first
                flow.pump = max(min(order.pump_m3s, limit, room + owed, source), 0)
                repaid = min(owed, max(usable + flow.pump - flow.spill, 0))
                flow.spill, room = flow.spill + repaid, room + repaid
                if below:
                    arriving[below] += at_once * repaid - flow.pump
            flow.volume_m3 = top_m3 - (room - flow.pump) * STEP_S
        return flows

    def _arrivals(self, ponds: dict[str, Pond], nature: Nature) -> dict[str, float]:
        """Each pond's own inflow, and what was released above it in earlier steps."""
        arriving = {name: nature.inflow_m3s.get(name, 0.0) for name in ponds}
        for plant in self._plants:
            pond = ponds[plant.name]
            for way, released in ((plant, pond.released_m3s), (plant.spillway, pond.gated_m3s)):
                if way and way.downstream:
                    whole, part = hydraulics.delay_steps(way)
                    arriving[way.downstream] += part * released[0] + ((1 - part) * released[1] if whole else 0)
        return arriving


def _above_band(pond: Pond, room: _Room, arriving_m3s: float) -> float:
    """The flow that can be taken for a step. A pond that is below its band gives only what arrives."""
    return max(pond.volume_m3 - room.bottom_m3, 0) / STEP_S + arriving_m3s


def _local_order(band: Band, arriving_m3s: float) -> PlantOrder:
    return PlantOrder(turbine_m3s=max(arriving_m3s - band.spill_min_m3s, band.flow_min_m3s))


def _shared(given_mw: float, asked_mw: Mapping[str, float]) -> dict[str, float]:
    """Splits a plant's answer to the frequency among its reserves. Each bears the error in proportion to its size."""
    active = {name: mw for name, mw in asked_mw.items() if mw}
    if len(active) == 1:
        return dict.fromkeys(active, given_mw)
    error_mw, size_mw = given_mw - sum(active.values()), sum(abs(mw) for mw in active.values())
    return {name: mw + error_mw * abs(mw) / size_mw for name, mw in active.items()}


def _run_turbines(
    plant: Plant,
    band: Band,
    pond: Pond,
    order: PlantOrder,
    flow: _Flows,
    head_m: float,
    water_m3s: float,
    signals: _Signals,
) -> None:
    """Follow the order as far as the ramp, the machines, the limits and the water allow; then answer the grid."""
    top = float(hydraulics.turbine_limit_m3s(plant, head_m)) * flow.share
    limit = band.flow_max_m3s
    if plant.flow_max_by_level:
        limit = min(limit, float(hydraulics.intake_limit_m3s(plant, hydraulics.level_m(plant, pond.volume_m3))))
    floor, slowest, fastest = min(band.flow_min_m3s, top), 0.0, min(top, limit, water_m3s)
    unit_tripped = any(
        now < before for now, before in zip(flow.unit_shares, pond.unit_shares or repeat(1), strict=False)
    )
    if plant.ramp_m3s_per_hour and flow.share >= pond.available_share:
        reach = max(plant.ramp_m3s_per_hour * STEP_H, hydraulics.least_jump_m3s(plant, flow.unit_shares))
        slowest, fastest = max(pond.ordered_m3s - reach, 0) * (not unit_tripped), min(fastest, pond.ordered_m3s + reach)
    wanted = min(max(order.turbine_m3s, slowest), fastest)
    if plant.named_units:
        flows_m3s = (min(slowest, fastest), wanted, fastest)
        flow.mode = running_mode(plant, order, flow.unit_shares, pond.running_units, flows_m3s, head_m)
        least, most = hydraulics.station_of(plant).span_m3s(flow.mode)
        flow.units_on = sum(own != OFF for own in flow.mode)
        floor, top, wanted = min(max(floor, least), most), min(top, most), min(max(wanted, least), most)
    elif plant.equal_units:
        flow.units_on = _units_on(plant.equal_units, order.units_on, top, (slowest, wanted, fastest))
        least, top = flow.units_on * plant.equal_units.flow_min_m3s, flow.units_on * top / plant.equal_units.count
        floor, wanted = max(floor, least), min(max(wanted, least), top, fastest)

    flow.ordered = flow.turbine = wanted
    if any(order.held_mw.values()):
        _answer(plant, order, flow, head_m, (floor, min(top, limit), water_m3s), signals)


def _answer(
    plant: Plant,
    order: PlantOrder,
    flow: _Flows,
    head_m: float,
    limits_m3s: tuple[float, float, float],
    signals: _Signals,
) -> None:
    """Hold the reserves that fit around the ordered flow, and move the flow by what is asked of them."""
    floor, top, water_m3s = limits_m3s

    is_station = hydraulics.is_station(plant)

    @cache
    def curve_towards(end_m3s: float) -> tuple[Floats, Floats]:
        """Returns flows from the ordered one to this, and how far a station's power has moved by each."""
        flows_m3s = np.linspace(flow.ordered, end_m3s, _CURVE_SAMPLES)
        power_mw = power_in_mode_mw(plant, flow.mode, flows_m3s, head_m)
        return flows_m3s, (np.maximum if end_m3s > flow.ordered else np.minimum).accumulate(power_mw - power_mw[0])

    def change_mw(flow_m3s: float) -> float:
        if is_station:
            return float(curve_towards(flow_m3s)[1][-1])
        before, after = (float(hydraulics.turbine_mw(plant, m3s, head_m)) for m3s in (flow.ordered, flow_m3s))
        return after - before

    up_mw, down_mw = change_mw(top), -change_mw(floor)
    # A plant that pumps cannot raise its turbines' flow.
    ordered = {name: mw for name, mw in order.held_mw.items() if not order.pump_m3s or "down" in RESERVES[name].ways}
    if flow.mode:
        running = [own != OFF for own in flow.mode]
        ordered = {name: min(mw, RESERVES[name].running_mw(plant, running)) for name, mw in ordered.items()}
    by_frequency = {name: mw for name, mw in ordered.items() if not RESERVES[name].is_called}
    spare_mwh = (water_m3s - flow.ordered) * hydraulics.mw_per_m3s(plant) * STEP_H
    water: Stock = (spare_mwh, lambda reserve: reserve.room_per_mw("up") * reserve.pond_hours)
    flow.held_mw = held = hold(plant, by_frequency, up_mw, down_mw, [water])
    upward, downward = needing_room(held, "up"), needing_room(held, "down")
    if (by_call := {name: mw for name, mw in ordered.items() if RESERVES[name].is_called}) and not order.pump_m3s:
        # A call must find the water for the whole step.
        left_up_mw = change_mw(min(top, water_m3s)) - sum(held[name] for name in upward)
        held |= hold(plant, by_call, left_up_mw, down_mw - sum(held[name] for name in downward))
        flow.balancing_mw = balancing_mw(held, signals.calls)
    if asked_mw := sum(activated_mw(held, signals.activation).values()) + flow.balancing_mw:
        towards, span_mw = (top, up_mw) if asked_mw > 0 else (floor, down_mw)
        answer_m3s = (towards - flow.ordered) * abs(asked_mw) / span_mw
        if is_station:
            flows_m3s, changes_mw = curve_towards(towards)
            answer_m3s = float(np.interp(abs(asked_mw), np.abs(changes_mw), flows_m3s)) - flow.ordered
        flow.turbine = min(max(flow.ordered + answer_m3s, 0), water_m3s)
        if flow.ordered + answer_m3s > water_m3s:
            for name in upward:
                held[name] *= (water_m3s - flow.ordered) / answer_m3s


def _units_on(units: Units, ordered: int | None, top_m3s: float, flows_m3s: tuple[float, float, float]) -> int:
    """Returns how many units run: as many as ordered, or else the fewest that pass the flow.

    A ramp keeps units on, and a unit that cannot reach its minimum stays off.
    """
    slowest, wanted, fastest = flows_m3s
    least, most = units.flow_min_m3s, top_m3s / units.count
    if most < least * (1 - _ROUNDING):
        return 0
    if ordered is None:
        ordered = min(math.ceil(wanted / most - _ROUNDING), math.floor(wanted / least + _ROUNDING))
    held_on = math.ceil(slowest / most - _ROUNDING)
    return min(max(ordered, held_on), units.count, math.floor(fastest / least + _ROUNDING))
