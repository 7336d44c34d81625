"""Which of a controller's readings to believe."""

import math

from forebay import hydraulics
from forebay.events.operation import Quality
from forebay.portfolio import Battery, Plant, Renewable
from forebay.portfolio.scada import ControllerMap
from forebay.portfolio.scada_checks import reserve_spans, unit_spans

_OVERLOAD = 1.5
_NOISE = 0.05
"""A sensor at rest, or a plant's own consumption, may read this share of full scale below 0."""
_LEVEL_MARGIN_M = 5
_LARGEST_FLOOD = 1000
"""No flood exceeds this multiple of the turbines' largest flow."""

Asset = Plant | Renewable | Battery


def possible_ranges(asset: Asset, scada: ControllerMap) -> dict[str, tuple[float, float]]:
    """Return the least and most that each signal can read.

    The defaults are generous, because a real flood must not be taken for a broken sensor.
    """
    if isinstance(asset, Renewable):
        ranges = dict.fromkeys(("power_mw", "available_mw"), _up_to(asset.capacity_mw))
    elif isinstance(asset, Battery):
        most_mw = _OVERLOAD * asset.power_mw
        ranges = {"power_mw": (-most_mw, most_mw), "stored_mwh": _up_to(asset.energy_mwh)}
    else:
        ranges = _plant_ranges(asset)
    if not isinstance(asset, Renewable):
        ranges["frequency_hz"] = (45, 55)
        for signal, (least, most) in reserve_spans(asset).items():
            ranges[signal] = (_OVERLOAD * least - _NOISE * most, _OVERLOAD * most)
    for signal, sensor in scada.sensors.items():
        least, most = ranges.get(signal, (-math.inf, math.inf))
        ranges[signal] = (least if sensor.min is None else sensor.min, most if sensor.max is None else sensor.max)
    return ranges


def _plant_ranges(plant: Plant) -> dict[str, tuple[float, float]]:
    levels_m = (plant.level_min_m, plant.level_start_m, plant.level_max_m)
    margin_m = max(plant.level_max_m - plant.level_min_m, _LEVEL_MARGIN_M)
    pump_m3s = plant.pump.flow_max_m3s if plant.pump else 0.0
    pump_mw = float(hydraulics.pump_mw(plant, pump_m3s, hydraulics.nominal_head_m(plant)))
    return {
        "level_m": (min(levels_m) - margin_m, max(levels_m) + margin_m),
        "power_mw": (-_OVERLOAD * pump_mw - _NOISE * plant.power_max_mw, _OVERLOAD * plant.power_max_mw),
        "turbine_m3s": _up_to(plant.flow_max_m3s),
        "pump_m3s": _up_to(pump_m3s),
        "spill_m3s": _up_to(plant.flow_max_m3s, _LARGEST_FLOOD),
        "gate_m3s": _up_to(plant.spillway.flow_max_m3s if plant.spillway else 0),
        "inflow_m3s": _up_to(plant.flow_max_m3s, _LARGEST_FLOOD),
        "units_on": (0, plant.units.count if plant.units else math.inf),
        **{signal: _up_to(most) for signal, (_, most) in unit_spans(plant).items()},
    }


def _up_to(full_scale: float, times: float = _OVERLOAD) -> tuple[float, float]:
    return -_NOISE * full_scale, times * full_scale


class PollScreen:
    """Judges each poll of one controller against the polls before it."""

    def __init__(self, asset: Asset, scada: ControllerMap) -> None:
        self._scada, self._sensors = scada, scada.sensors
        self._ranges = possible_ranges(asset, scada)
        self._last: dict[str, float] = {}
        self._changed_s: dict[str, float] = {}

    def judge(self, now_s: float, values: dict[str, float]) -> dict[str, Quality]:
        """Return the quality of each reading in this poll, except the life counter."""
        for signal, value in values.items():
            if signal not in self._last or repr(value) != repr(self._last[signal]):  # NaN equals NaN here
                self._changed_s[signal] = now_s
        self._last = values
        still_s = now_s - max(self._changed_s.values())
        if "life_counter" in values:
            stopped = still_s > 0
        else:
            stopped = values["power_mw"] != 0 and still_s > (self._scada.frozen_s or math.inf)
        return {signal: self._quality(signal, now_s, stopped) for signal in values if signal != "life_counter"}

    def _quality(self, signal: str, now_s: float, stopped: bool) -> Quality:
        sensor, value, (least, most) = self._sensors[signal], self._last[signal], self._ranges[signal]
        if sensor.is_no_value(value) or not least <= value <= most:
            return "impossible"
        stuck = value != 0 and now_s - self._changed_s[signal] > (sensor.frozen_s or math.inf)
        return "frozen" if stopped or stuck else "good"
