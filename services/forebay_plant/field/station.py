"""One plant or renewable as the bridge sees it: its link, its meter and the orders that it is given."""

from collections.abc import Callable, Iterator
from datetime import datetime

from forebay import hydraulics
from forebay.alarms import Condition
from forebay.events import Setpoint, Telemetry
from forebay.portfolio import Plant
from forebay.portfolio.scada import Controller
from forebay_plant.drivers import LinkError, connect
from forebay_plant.field.gaps import GapLedger
from forebay_plant.field.metering import Meter, Quarter
from forebay_plant.field.orders import Standing, clamp
from forebay_plant.field.screening import Asset, possible_ranges

_HEARTBEAT_WRAP = 32767
_NOTABLE_SHARE = 0.02
"""Of a plant's size. A smaller correction to an order is rounding, or a head that has moved."""


class Station:
    def __init__(
        self,
        asset: Asset,
        scada: Controller,
        start_s: float,
        last: Telemetry | None,
        may_write: Callable[[], bool] = lambda: True,
    ) -> None:
        self.asset, self.scada = asset, scada
        self._in_time: Callable[[], bool] = lambda: False
        # A write may wait for its turn on a shared line, or for a session, so the driver asks again.
        self.link = connect(scada, lambda: self._in_time() and may_write())
        self.meter = Meter(asset, scada, start_s, last)
        self.ledger = GapLedger(possible_ranges(asset, scada)["power_mw"])
        self._heartbeat = 0
        self._share = 1.0
        self._ramp: tuple[int, float | None] | None = None
        """A step, and the flow from which it ramps."""
        self._clamped: Condition | None = None
        self._write_fault: tuple[datetime, str] | None = None

    def refit(self, asset: Asset) -> None:
        """The asset's limits have changed, and its map has not."""
        self.asset = asset
        self.meter.refit(asset, self.scada)

    def read(self) -> dict[str, float] | LinkError:
        try:
            return self.link.read()
        except LinkError as error:
            return error

    def close_step(self, end_s: float, *, curtailed: bool) -> tuple[Quarter, dict[str, float]]:
        """The step, and what it measured of the series that ingest forecasts."""
        quarter, name = self.meter.close_step(end_s), self.asset.name
        if isinstance(self.asset, Plant):
            series, value = f"inflow.{name}", quarter.measured("inflow_m3s")
        elif "available_mw" in self.scada.sensors:
            series, value = f"output.{name}", quarter.measured("available_mw")
        else:
            series, value = f"output.{name}", None if curtailed else quarter.measured("power_mw")
        return quarter, {} if value is None else {series: max(value, 0)}

    def command(self, setpoint: Setpoint, level_below_m: float | None, clock: Callable[[], datetime]) -> None:
        """Write the order, then the heartbeat that vouches for it. Send nothing that could arrive after its expiry."""
        if not isinstance(self.asset, Plant):
            limit_mw = setpoint.renewable_limit_mw.get(self.asset.name, self.asset.capacity_mw)
            values = {"limit_mw": min(max(limit_mw, 0), self.asset.capacity_mw)}
        elif self.asset.name in setpoint.plants:
            values = self._plant_values(self.asset, setpoint, level_below_m)
        else:
            return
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
            self._write_fault = None
        except LinkError as error:
            self._write_fault = (self._write_fault[0] if self._write_fault else clock(), str(error))

    def conditions(self, now: datetime) -> Iterator[Condition]:
        name = self.asset.name
        yield from self.meter.conditions()
        if self._clamped:
            yield self._clamped
        if self._write_fault and (now - self._write_fault[0]).total_seconds() > self.scada.stale_s:
            yield Condition("write_failed", name, f"Orders do not reach {name}: {self._write_fault[1]}", "critical")

    def _plant_values(self, plant: Plant, setpoint: Setpoint, level_below_m: float | None) -> dict[str, float]:
        order, level_m = setpoint.plants[plant.name], self.meter.present("level_m")
        if self._ramp is None or self._ramp[0] != setpoint.step:
            self._ramp = (setpoint.step, self._steady_flow_m3s(plant))
        if order.available_share < self._share:
            self._ramp = (setpoint.step, None)
        self._share = order.available_share
        head_m = hydraulics.nominal_head_m(plant)
        if plant.head and level_m is not None and (level_below_m is not None or plant.head.tailwater_m is not None):
            head_m = float(hydraulics.head_m(plant, level_m, level_below_m))
        values = clamp(plant, order, Standing(head_m, level_m, self._ramp[1]))
        sizes = {"turbine_m3s": plant.flow_max_m3s, "pump_m3s": plant.flow_max_m3s, "fcr_mw": plant.power_max_mw}
        changes = [
            f"{signal} from {getattr(order, signal):.4g} to {values[signal]:.4g}"
            for signal, size in sizes.items()
            if abs(values[signal] - getattr(order, signal)) > _NOTABLE_SHARE * size
        ]
        message = f"The order for {plant.name} was brought within its limits: {', '.join(changes)}"
        self._clamped = Condition("setpoint_clamped", plant.name, message) if changes else None
        return values

    def _steady_flow_m3s(self, plant: Plant) -> float | None:
        """The turbines' flow without their answer to the frequency, which comes on top of the ramp."""
        flow_m3s, activation_mw = self.meter.present("turbine_m3s"), self.meter.present("activation_mw") or 0
        return None if flow_m3s is None else max(flow_m3s - activation_mw / hydraulics.mw_per_m3s(plant), 0)
