"""One asset as the bridge sees it: its link, its meter and the orders that it is given."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime

from forebay import hydraulics
from forebay.alarming.board import Condition
from forebay.capability.bands import Band, Bands
from forebay.events import PlantOrder, Setpoint, Telemetry
from forebay.events.operation import BatteryOrder
from forebay.portfolio import Battery, Plant, Renewable
from forebay.portfolio.reserves import RESERVES, ReservesByName
from forebay.portfolio.scada import ControllerMap, unit_signal
from forebay_plant.connections import Load, battery_within, plant_within
from forebay_plant.drivers import LinkError, connect
from forebay_plant.field.answers import as_called, with_answers
from forebay_plant.field.gaps import GapLedger
from forebay_plant.field.metering import Quarter, StepMeter
from forebay_plant.field.orders import OperatingPoint, clamp, clamp_battery, written_mode
from forebay_plant.field.plausibility import Asset, possible_ranges
from forebay_plant.field.zone_watch import ZoneWatch
from forebay_plant.named_units import unit_shares

_HEARTBEAT_WRAP = 32767
_HEAD_PASSES = 3
_NOTABLE_SHARE = 0.02
"""A correction to an order below this share of the plant's size is rounding, or a head that has moved."""
_NEAR_LIMIT_SHARE = 0.9
"""A farm whose mean power is above this share of its limit has probably run into it. The share is assumed."""


class Station:
    """Reads and meters one asset, and writes its orders once they are clamped to its limits."""

    def __init__(
        self,
        asset: Asset,
        scada: ControllerMap,
        start_s: float,
        last: Telemetry | None,
        may_write: Callable[[], bool] = lambda: True,
        timezone: str = "UTC",
        reserves: ReservesByName = RESERVES,
    ) -> None:
        self._reserves = reserves
        self.asset, self.scada, self._timezone = asset, scada, timezone
        self._bands: Bands | None = None
        self._by_hand: Condition | None = None
        self._zones = ZoneWatch(asset)
        self._in_time: Callable[[], bool] = lambda: False
        # A write may wait for its turn on a shared line, or for a session, so the driver asks again.
        self.link = connect(scada, lambda: self._in_time() and may_write())
        self.meter = StepMeter(asset, scada, start_s, last, reserves)
        self.ledger = GapLedger(possible_ranges(asset, scada)["power_mw"])
        self._heartbeat = 0
        self._share = 1.0
        self._least_limit_mw = math.inf
        """The lowest limit that a farm was given in this step."""
        self._ramp: tuple[int, float | None] | None = None
        """This holds a step, and the flow from which that step ramps."""
        self._given_mw: dict[str, float] = {}
        """This is what the order last written gives of each reserve, in answer to activation orders."""
        self._clamped: Condition | None = None
        self._write_fault: tuple[datetime, str] | None = None

    def refit(self, asset: Asset, reserves: ReservesByName | None = None) -> None:
        """Follow an asset whose limits or whose reserves' rules have changed, while its map has not."""
        self.asset, self._bands = asset, None
        self._reserves = reserves or self._reserves
        self.meter.refit(asset, self.scada, self._reserves)

    def band(self, plant: Plant, step: int) -> Band:
        self._bands = self._bands or Bands(plant, self._timezone)
        return self._bands.at(step)

    def read(self) -> dict[str, float] | LinkError:
        try:
            return as_called(self.link.read(), self._given_mw)
        except LinkError as error:
            return error

    def close_step(self, end_s: float, *, curtailed: bool, connected: bool = False) -> tuple[Quarter, dict[str, float]]:
        """End the step. Return it, with its values of the inflow or output series that ingest forecasts.

        A farm that is `connected` behind a grid connection nearly always has a limit. It counts as curtailed only if
        it came near that.
        """
        quarter, name = self.meter.close_step(end_s), self.asset.name
        if connected:
            curtailed = quarter.means["power_mw"] >= _NEAR_LIMIT_SHARE * self._least_limit_mw
        self._least_limit_mw = math.inf
        if isinstance(self.asset, Battery):
            return quarter, {}
        if isinstance(self.asset, Plant):
            series, value = f"inflow.{name}", quarter.measured("inflow_m3s")
        elif "available_mw" in self.scada.sensors:
            series, value = f"output.{name}", quarter.measured("available_mw")
        else:
            series, value = f"output.{name}", None if curtailed else quarter.measured("power_mw")
        return quarter, {} if value is None else {series: max(value, 0)}

    def load(self, setpoint: Setpoint, level_below_m: float | None) -> Load | None:
        """Return what the clamped order would put on a grid connection, or None if the set-point has no order.

        A farm is sure to give only what it is measured to, and may give up to its limit.
        """
        asset, values = self.asset, self._values(setpoint, level_below_m, None)
        if values is None:
            return None
        if isinstance(asset, Renewable):
            sure_mw = min(max(self.meter.present("power_mw") or 0, 0), values["limit_mw"])
            return Load("farm", sure_mw, values["limit_mw"] - sure_mw)
        held_mw = {name: values.get(reserve.held_signal, 0) for name, reserve in RESERVES.items()}
        if isinstance(asset, Battery):
            return Load.holding("battery", values["power_mw"], held_mw)
        head_m = self._head_m(asset, level_below_m, values["turbine_m3s"])
        given_mw = hydraulics.turbine_mw(asset, values["turbine_m3s"], head_m)
        if asset.named_units:
            given_mw = sum(values[unit_signal(unit.name, "power_mw")] for unit in asset.named_units)
        return Load.holding("plant", float(given_mw - hydraulics.pump_mw(asset, values["pump_m3s"], head_m)), held_mw)

    def _values(self, setpoint: Setpoint, level_below_m: float | None, held_to: Load | None) -> dict[str, float] | None:
        if isinstance(self.asset, Renewable):
            limit_mw = setpoint.renewable_limit_mw.get(self.asset.name, self.asset.capacity_mw)
            limit_mw = held_to.power_mw + held_to.up_mw if held_to else limit_mw
            return {"limit_mw": min(max(limit_mw, 0), self.asset.capacity_mw)}
        if isinstance(self.asset, Battery) and self.asset.name in setpoint.batteries:
            return self._battery_values(self.asset, setpoint, held_to)
        if isinstance(self.asset, Plant) and self.asset.name in setpoint.plants:
            return self._plant_values(self.asset, setpoint, level_below_m, held_to)
        return None

    def command(
        self,
        setpoint: Setpoint,
        level_below_m: float | None,
        clock: Callable[[], datetime],
        held_to: Load | None = None,
        asked_mw: Mapping[str, float] | None = None,
    ) -> None:
        """Write the order, then the heartbeat that vouches for it. Send nothing that could arrive after its expiry.

        `held_to` is the load that the asset's grid connections leave it, if that is less than the order's.
        `asked_mw` is the asset's present part of the activation orders, by reserve.
        """
        if (values := self._values(setpoint, level_below_m, held_to)) is None:
            return
        given_mw: dict[str, float] = {}
        if asked_mw and not isinstance(self.asset, Renewable):
            limits = self._flow_limits(setpoint, values, level_below_m)
            values, given_mw = with_answers(self.asset, values, asked_mw, limits, setpoint.plants.get(self.asset.name))
        self._least_limit_mw = min(self._least_limit_mw, values.get("limit_mw", math.inf))
        self._heartbeat = self._heartbeat % _HEARTBEAT_WRAP + 1
        # What stops is written before what starts, so that the registers never ask to pump and to generate.
        writes = sorted(values.items(), key=lambda item: item[1] > 0)
        writes += [("expires_at", setpoint.expires_at.timestamp()), ("heartbeat", self._heartbeat)]
        self._in_time = lambda: (setpoint.expires_at - clock()).total_seconds() > self.scada.timeout_s
        try:
            for signal, value in writes:
                if not self._in_time():
                    return
                if signal in self.scada.commands:
                    self.link.write(signal, value)
            self._write_fault, self._given_mw = None, given_mw
        except LinkError as error:
            self._write_fault = (self._write_fault[0] if self._write_fault else clock(), str(error))

    def own_call_mw(self, reserve: str) -> float:
        """Return what the operator asks of the controller directly, without Forebay."""
        called_mw = RESERVES[reserve].call_sign * (self.meter.present(RESERVES[reserve].call_signal) or 0)
        return max(called_mw - self._given_mw.get(reserve, 0), 0)

    def let_go(self) -> None:
        """Note that the controller has gone to local control, and so answers no activation order."""
        self._given_mw = {}

    def _flow_limits(
        self, setpoint: Setpoint, values: Mapping[str, float], level_below_m: float | None
    ) -> tuple[float, float, float]:
        """Return the least and the largest flow of the turbines that run, and the head. A battery has none."""
        if not isinstance(plant := self.asset, Plant):
            return 0, 0, 0
        head_m, band = self._head_m(plant, level_below_m, values["turbine_m3s"]), self.band(plant, setpoint.step)
        top_m3s = float(hydraulics.turbine_limit_m3s(plant, head_m)) * setpoint.plants[plant.name].available_share
        least_m3s = band.flow_min_m3s
        if plant.named_units:  # an answer takes no unit through a forbidden zone
            mode = written_mode(plant, values, unit_shares(plant, setpoint.plants[plant.name], {}))
            low_m3s, high_m3s = hydraulics.station_of(plant).span_m3s(mode)
            least_m3s, top_m3s = max(least_m3s, low_m3s), min(top_m3s, high_m3s)
        elif plant.units:
            top_m3s *= values["units_on"] / plant.units.count
            least_m3s = max(least_m3s, values["units_on"] * plant.units.flow_min_m3s)
        if (level_m := self.meter.present("level_m")) is not None:
            top_m3s = min(top_m3s, float(hydraulics.intake_limit_m3s(plant, level_m)))
        return least_m3s, min(top_m3s, band.flow_max_m3s), head_m

    def conditions(self, now: datetime) -> Iterator[Condition]:
        name = self.asset.name
        yield from self.meter.conditions()
        yield from self._zones.conditions(self.meter.present, now)
        if self._clamped:
            yield self._clamped
        if self._by_hand:
            yield self._by_hand
        if self._write_fault and (now - self._write_fault[0]).total_seconds() > self.scada.stale_s:
            yield Condition("write_failed", name, f"Orders do not reach {name}: {self._write_fault[1]}", "critical")

    def _head_m(self, plant: Plant, level_below_m: float | None, turbine_m3s: float) -> float:
        """Return the head at this flow by the present levels, or the nominal one if they are not known."""
        level_m = self.meter.present("level_m")
        if plant.head and level_m is not None and (level_below_m is not None or not plant.head.needs_pond_below):
            outflow_m3s = max(turbine_m3s, 0) + (self.meter.present("spill_m3s") or plant.spill_min_m3s)
            return float(hydraulics.head_m(plant, level_m, level_below_m, outflow_m3s))
        return hydraulics.nominal_head_m(plant)

    def _plant_values(
        self, plant: Plant, setpoint: Setpoint, level_below_m: float | None, held_to: Load | None
    ) -> dict[str, float]:
        order, level_m = setpoint.plants[plant.name], self.meter.present("level_m")
        if self._ramp is None or self._ramp[0] != setpoint.step:
            self._ramp = (setpoint.step, self._steady_flow_m3s(plant))
        if order.available_share < self._share:
            self._ramp = (setpoint.step, None)
        self._share = order.available_share
        head_m, band = self._head_m(plant, level_below_m, order.turbine_m3s), self.band(plant, setpoint.step)
        allowed = order
        if held_to:  # the flow itself is capped, so that the ramp cannot hold it in the reserves' room
            for _pass in range(_HEAD_PASSES):  # a smaller flow lowers the tailwater, and so gives more power
                allowed, _ = plant_within(plant, order, band, head_m, held_to)
                head_m = self._head_m(plant, level_below_m, allowed.turbine_m3s)
            _, band = plant_within(plant, order, band, head_m, replace(held_to, up_mw=0))
        values = clamp(plant, allowed, OperatingPoint(head_m, level_m, self._ramp[1], band))
        sizes = {"turbine_m3s": plant.flow_max_m3s, "pump_m3s": plant.flow_max_m3s}
        self._note_changes(order, values, sizes, plant.power_max_mw)
        return values | self._barrage_values(plant, band)

    def _barrage_values(self, plant: Plant, band: Band) -> dict[str, float]:
        """Return the limits for the barrage's own control.

        One that has no register raises an alarm, to be set by hand.
        """
        values = {"spill_min_m3s": band.spill_min_m3s, "level_max_m": band.level_max_m}
        untold = [
            f"{signal} {value:g}"
            for signal, value in values.items()
            if value != getattr(plant, signal) and signal not in self.scada.commands
        ]
        message = f"No register tells the barrage of {plant.name} its limit: {', '.join(untold)}"
        self._by_hand = Condition("limit_by_hand", plant.name, message) if untold else None
        return values

    def _battery_values(self, battery: Battery, setpoint: Setpoint, held_to: Load | None) -> dict[str, float]:
        order = setpoint.batteries[battery.name]
        values = clamp_battery(battery, battery_within(order, held_to) if held_to else order, self._reserves)
        self._note_changes(order, values, {"power_mw": battery.power_mw}, battery.power_mw)
        return values

    def _note_changes(
        self, order: PlantOrder | BatteryOrder, values: dict[str, float], sizes: dict[str, float], rating_mw: float
    ) -> None:
        """Note an alarm if clamping changed the order notably. `sizes` gives the full scale of each of its fields."""
        ordered = {signal: getattr(order, signal) for signal in sizes}
        ordered |= {RESERVES[name].held_signal: mw for name, mw in order.held_mw.items()}
        changes = [
            f"{signal} from {value:.4g} to {values.get(signal, 0):.4g}"
            for signal, value in ordered.items()
            if abs(values.get(signal, 0) - value) > _NOTABLE_SHARE * sizes.get(signal, rating_mw)
        ]
        message = f"The order for {self.asset.name} was brought within its limits: {', '.join(changes)}"
        self._clamped = Condition("setpoint_clamped", self.asset.name, message) if changes else None

    def _steady_flow_m3s(self, plant: Plant) -> float | None:
        """Return the turbines' flow less their answers to the frequency and to calls, which come on top of the ramp."""
        flow_m3s, answering_mw = self.meter.present("turbine_m3s"), self.meter.answering_mw
        return None if flow_m3s is None else max(flow_m3s - answering_mw / hydraulics.mw_per_m3s(plant), 0)
