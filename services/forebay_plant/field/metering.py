"""From one controller's polls to quarter-hours: means weighted by time, and estimates where readings lapsed."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from forebay.alarming.board import Condition
from forebay.capability.bands import Band
from forebay.events import PlantReading, Telemetry, UnitReading
from forebay.events.operation import BatteryReading, Quality, activation_fields, held_fields
from forebay.portfolio import Battery, Plant, Unit
from forebay.portfolio.reserves import RESERVES, Reserve, ReservesByName, frequency_reserves, signalled_reserves
from forebay.portfolio.scada import ControllerMap, is_of_a_unit, unit_signal
from forebay.steps import STEP_S
from forebay_plant.field.energy_counter import EnergyCounter
from forebay_plant.field.plausibility import Asset, PollScreen, possible_ranges
from forebay_plant.field.unit_meter import UnitMeter

_CALLED = {f"{name}_called_mw": reserve for name, reserve in RESERVES.items() if reserve.is_called}
"""These derived signals split a call by direction at every poll, so up and down in one step do not cancel."""
_SIGNED = ("level_m", "power_mw", "energy_mwh", *(reserve.call_signal for reserve in _CALLED.values()))
_AUXILIARY = ("inflow_m3s", "available_mw", "energy_mwh", "frequency_hz", *_CALLED)
"""Control can do without these signals, so a fault in one does not mark the plant's telemetry."""
_ALARMED = {"frozen": "frozen", "impossible": "impossible", "estimated": "uncertain"}
_FINEST_COUNT_H = 0.001
"""A counter held as a float is taken to move in steps of this long at full power, or finer."""


def _activations(reserves: ReservesByName = RESERVES) -> dict[str, Reserve]:
    """Returns each frequency reserve by the signal for its answer, which is worked out at every poll."""
    return {f"{reserve.name}_activation_mw": reserve for reserve in frequency_reserves(reserves)}


def _upward(activation: str) -> str:
    """Returns the signal for the upward part of an answer, so that up and down in one step can be settled apart."""
    return f"upward_{activation}"


def _is_vital(signal: str) -> bool:
    """Returns whether control needs this signal, so that a fault in it marks the plant's telemetry."""
    return (
        not is_of_a_unit(signal) and signal not in _AUXILIARY and signal.removeprefix(_upward("")) not in _activations()
    )


@dataclass
class _Signal:
    """One signal's running state. A good reading holds until the next one, and for `stale_s` at most."""

    value: float = 0
    read_s: float = -math.inf
    fault: Quality = "stale"
    """This says why no newer good reading has come."""
    refused: float = math.nan
    area: float = 0
    measured_s: float = 0


@dataclass(frozen=True)
class Quarter:
    """What was measured of one asset in one step."""

    means: dict[str, float]
    """Each mean is over the time that was measured. If none was, it is the last good reading."""
    unmeasured_s: dict[str, float]
    ends: dict[str, float]
    """These are the last good readings at the step's end."""
    quality: Quality
    starts: int
    meter_mwh: float | None
    """This is the energy counter at the step's end, if that is known."""
    unit_starts: dict[str, int] = field(default_factory=dict)
    """These are the starts of each named unit that has readings."""

    def measured(self, signal: str) -> float | None:
        return self.means[signal] if self.unmeasured_s.get(signal) == 0 else None

    def _shown(self, signal: str) -> float:
        """Return a reserve signal's mean, counting as 0 the time in which it was not seen."""
        return self.means[signal] * (1 - self.unmeasured_s[signal] / STEP_S) if signal in self.means else 0

    @property
    def called_mw(self) -> dict[str, float]:
        """Return what the system operator asked of this asset, by reserve."""
        return {reserve.name: self._shown(signal) for signal, reserve in _CALLED.items() if signal in self.means}

    @property
    def _opposed_mw(self) -> dict[str, float]:
        """Return what each frequency reserve gave both up and down, beyond its net answer."""
        opposed_mw = {}
        for signal, reserve in _activations().items():
            up_mw = self._shown(_upward(signal))
            if (mw := min(up_mw, up_mw - self._shown(signal))) > 0:
                opposed_mw[reserve.name] = mw
        return opposed_mw

    def _reserves(self, asset: Plant | Battery) -> dict[str, Any]:
        return {
            **held_fields({reserve.name: self._shown(reserve.held_signal) for reserve in signalled_reserves(asset)}),
            **activation_fields({reserve.name: self._shown(signal) for signal, reserve in _activations().items()}),
            "opposed_mw": self._opposed_mw,
            "balancing_mw": sum(RESERVES[name].call_sign * mw for name, mw in self.called_mw.items()),
        }

    @property
    def _units(self) -> dict[str, UnitReading]:
        """Return the readings of the named units that were measured throughout the step."""
        found = {}
        for name, starts in self.unit_starts.items():
            flow_m3s, power_mw = (self.measured(unit_signal(name, signal)) for signal in ("turbine_m3s", "power_mw"))
            if flow_m3s is not None and power_mw is not None:
                found[name] = UnitReading(turbine_m3s=flow_m3s, power_mw=power_mw, starts=starts)
        return found

    def battery_reading(self, battery: Battery) -> BatteryReading:
        return BatteryReading(
            energy_mwh=self.ends["stored_mwh"],
            power_mw=self.means["power_mw"],
            quality=self.quality,
            **self._reserves(battery),
        )

    def plant_reading(self, plant: Plant, band: Band | None = None) -> PlantReading:
        """Return the step as a plant's telemetry. A barrage without a meter is taken to pass the environmental flow."""

        return PlantReading(
            level_m=self.ends["level_m"],
            turbine_m3s=self.means["turbine_m3s"],
            spill_m3s=self.means.get("spill_m3s", (band or plant).spill_min_m3s + self.means.get("gate_m3s", 0)),
            gate_m3s=self.means.get("gate_m3s", 0),
            pump_m3s=self.means.get("pump_m3s", 0),
            power_mw=self.means["power_mw"],
            units_on=round(self.ends["units_on"]) if plant.units else None,
            starts=self.starts,
            units=self._units,
            quality=self.quality,
            **self._reserves(plant),
        )


class StepMeter:
    """Turns one controller's polls into quarter-hours.

    Times are Unix seconds and never fall. Each step must be closed before any later poll is noted.
    """

    def __init__(
        self,
        asset: Asset,
        scada: ControllerMap,
        start_s: float,
        last: Telemetry | None,
        reserves: ReservesByName = RESERVES,
    ) -> None:
        self._name, self._stale_s, self._screen = asset.name, scada.stale_s, PollScreen(asset, scada)
        self._until_s = start_s
        self._watched_from_s = math.inf
        self._link_fault: str | None = None
        self._starts = 0
        held = _held_values(asset, last)
        self._signals = {s: _Signal(held.get(s) or 0) for s in scada.sensors if s != "life_counter"}
        self._activations = {
            signal: reserve
            for signal, reserve in _activations(reserves).items()
            if {reserve.held_signal, "frequency_hz"} <= self._signals.keys()
        }
        self._signals |= {name: _Signal() for signal in self._activations for name in (signal, _upward(signal))}
        self._signals |= {name: _Signal() for name, reserve in _CALLED.items() if reserve.call_signal in scada.sensors}
        read = last.plants.get(asset.name) if last else None
        self._units = UnitMeter(_metered_units(asset, scada), read.units if read else {})
        self._knows_units = held.get("units_on") is not None
        self._counter = EnergyCounter(_resolution_mwh(asset, scada))

    def refit(self, asset: Asset, scada: ControllerMap, reserves: ReservesByName | None = None) -> None:
        """Follow an asset whose limits or whose reserves' rules have changed, while its map has not."""
        if reserves:
            self._activations = {signal: reserves[reserve.name] for signal, reserve in self._activations.items()}
        self._screen, self._units.units = PollScreen(asset, scada), _metered_units(asset, scada)

    def note(self, now_s: float, values: dict[str, float], flagged: Mapping[str, Quality] | None = None) -> None:
        """Add one poll. `flagged` holds the controller's own doubts, which come before Forebay's."""
        self._begin_poll(now_s, None)
        qualities = self._screen.judge(now_s, values)
        qualities |= {name: quality for name, quality in (flagged or {}).items() if name in qualities}
        if qualities.get("energy_mwh") == "good":
            self._counter.note(values["energy_mwh"])
        for name, reserve in self._activations.items():
            if qualities.get(reserve.held_signal) == qualities.get("frequency_hz") == "good":
                answer_mw = max(values[reserve.held_signal], 0) * reserve.activation_share([values["frequency_hz"]])
                values = values | {name: answer_mw, _upward(name): max(answer_mw, 0)}
                qualities[name] = qualities[_upward(name)] = "good"
        for name, reserve in _CALLED.items():
            if qualities.get(reserve.call_signal) == "good":
                values, qualities[name] = values | {name: reserve.call_sign * values[reserve.call_signal]}, "good"
        if qualities.get("units_on") == "good":
            self._starts += max(round(values["units_on"] - self._signals["units_on"].value), 0) * self._knows_units
            self._knows_units = True
        for name, quality in qualities.items():
            signal, value = self._signals[name], values[name]
            if quality == "good":
                signal.value = value if name in (*_SIGNED, *self._activations) else max(value, 0)
                signal.read_s, signal.fault = now_s, "stale"
            else:
                signal.fault, signal.refused = quality, value
        self._units.note({name: values[name] for name, quality in qualities.items() if quality == "good"})

    def note_failure(self, now_s: float, cause: str) -> None:
        self._begin_poll(now_s, cause)
        for signal in self._signals.values():
            signal.fault = "stale"

    def present(self, name: str) -> float | None:
        """Return a signal's newest good reading, or None if it has lapsed."""
        signal = self._signals.get(name)
        return signal.value if signal and self._until_s <= signal.read_s + self._stale_s else None

    @property
    def answering_mw(self) -> float:
        """Return the part of the present power that answers the frequency and the system operator's calls."""
        calls_mw = (reserve.call_sign * (self.present(name) or 0) for name, reserve in _CALLED.items())
        return sum(self.present(name) or 0 for name in self._activations) + sum(calls_mw)

    @property
    def believed(self) -> dict[str, float]:
        """Return the good readings of the last poll."""
        parts = [_upward(name) for name in self._activations]
        return {name: s.value for name, s in self._signals.items() if s.read_s == self._until_s and name not in parts}

    def close_step(self, end_s: float) -> Quarter:
        self._integrate(end_s)
        signals = self._signals
        unmeasured_s = {name: max(round(STEP_S - signal.measured_s, 3), 0) for name, signal in signals.items()}
        needed = [name for name in signals if _is_vital(name)]
        partly: Quality = "estimated" if any(unmeasured_s[name] for name in needed) else "good"
        unit_starts, running = self._units.close_step()
        quarter = Quarter(
            means={name: s.area / s.measured_s if s.measured_s else s.value for name, s in signals.items()},
            unmeasured_s=unmeasured_s,
            ends={"units_on": running} | {name: signal.value for name, signal in signals.items()},
            quality=next((signals[name].fault for name in needed if self.present(name) is None), partly),
            starts=max(self._starts, sum(unit_starts.values())),
            unit_starts=unit_starts,
            meter_mwh=self._counter.standing_mwh,
        )
        self._starts = 0
        self._counter.restart()
        for signal in signals.values():
            signal.area = signal.measured_s = 0
        return quarter

    @property
    def has_verdict(self) -> bool:
        """Say whether the meter has watched for long enough to tell a lasting fault from a single bad poll."""
        return self._until_s - self._watched_from_s > self._stale_s

    def conditions(self) -> Iterator[Condition]:
        lapsed = {name: signal for name, signal in self._signals.items() if self.present(name) is None}
        if lapsed and self._link_fault:
            yield Condition("link_lost", self._name, f"No readings from {self._name}: {self._link_fault}", "critical")
        for fault, word in _ALARMED.items():
            faulty = [f"{name} = {signal.refused:g}" for name, signal in lapsed.items() if signal.fault == fault]
            if faulty:
                vital = any(signal.fault == fault and _is_vital(name) for name, signal in lapsed.items())
                message = f"{word.capitalize()} readings from {self._name}: {', '.join(faulty)}"
                yield Condition(f"reading_{word}", self._name, message, "critical" if vital else "warning")

    def _begin_poll(self, now_s: float, link_fault: str | None) -> None:
        self._integrate(now_s)
        self._link_fault, self._watched_from_s = link_fault, min(self._watched_from_s, now_s)

    def _integrate(self, now_s: float) -> None:
        for name, signal in self._signals.items():
            held_s = max(min(now_s, signal.read_s + self._stale_s) - self._until_s, 0)
            signal.area += signal.value * held_s
            signal.measured_s += held_s
            if name == "power_mw":
                self._counter.integrate(signal.value, held_s)
                if now_s > signal.read_s + self._stale_s:
                    self._counter.restart()
        self._until_s = now_s


def _metered_units(asset: Asset, scada: ControllerMap) -> list[Unit]:
    return asset.named_units if isinstance(asset, Plant) and any(map(is_of_a_unit, scada.sensors)) else []


def _resolution_mwh(asset: Asset, scada: ControllerMap) -> float:
    counter = scada.readings.energy_mwh
    whole_mwh = abs(counter.scale) if counter and "int" in counter.type else 0
    return max(whole_mwh, _FINEST_COUNT_H * possible_ranges(asset, scada)["power_mw"][1])


def _held_values(asset: Asset, last: Telemetry | None) -> dict[str, float | None]:
    """Return the values to assume until the first good reading."""
    if isinstance(asset, Battery):
        read = last.batteries.get(asset.name) if last else None
        return {"stored_mwh": read.energy_mwh if read else asset.start_mwh}
    if not isinstance(asset, Plant):
        return {"power_mw": last.renewable_mw.get(asset.name) if last else 0}
    return dict(last.plants[asset.name]) if last and asset.name in last.plants else {"level_m": asset.level_start_m}
