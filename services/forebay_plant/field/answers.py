"""Puts an asset's part of the operator's activation orders on top of its clamped order, and into its readings."""

from collections.abc import Mapping

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.events import PlantOrder
from forebay.hydraulics.loading import Mode
from forebay.portfolio import Battery, Plant
from forebay.portfolio.reserves import RESERVES
from forebay_plant.field.orders import unit_values, written_mode
from forebay_plant.named_units import split_m3s, unit_shares

_CURVE_SAMPLES = 33


def with_answers(
    asset: Plant | Battery,
    values: Mapping[str, float],
    asked_mw: Mapping[str, float],
    limits: tuple[float, float, float],
    order: PlantOrder | None = None,
) -> tuple[dict[str, float], dict[str, float]]:
    """Return the values to write, and the MW that they give of each reserve.

    An answer comes out of the reserve that is held, so the controller is told to hold that much less. `limits` has a
    plant's least and largest turbine flow, and its head. Its `order` says which of its named units are out.
    """
    answered, given_mw = dict(values), {}
    for name, mw in asked_mw.items():
        reserve = RESERVES[name]
        change_mw = reserve.call_sign * min(mw, answered.get(reserve.held_signal, 0))
        if isinstance(asset, Battery):
            answered["power_mw"] += change_mw
        elif asset.named_units:
            mode = written_mode(asset, answered, unit_shares(asset, order, {}) if order else None)
            flows_m3s, change_mw = _moved_within(asset, mode, answered["turbine_m3s"], change_mw, limits)
            answered |= {"turbine_m3s": float(flows_m3s.sum()), **unit_values(asset, flows_m3s, limits[2])}
        else:
            answered["turbine_m3s"], change_mw = _moved(asset, answered["turbine_m3s"], change_mw, limits)
        if change_mw:
            given_mw[name] = abs(change_mw)
            answered[reserve.held_signal] = max(answered[reserve.held_signal] - abs(change_mw), 0)
    return answered, given_mw


def _moved(plant: Plant, flow_m3s: float, change_mw: float, limits: tuple[float, float, float]) -> tuple[float, float]:
    """Return the flow that changes the power by this much, as far as the limits allow, and the change that it makes."""
    least_m3s, most_m3s, head_m = limits
    towards_m3s = max(most_m3s, flow_m3s) if change_mw > 0 else min(least_m3s, flow_m3s)
    span_mw = float(hydraulics.turbine_mw(plant, towards_m3s, head_m) - hydraulics.turbine_mw(plant, flow_m3s, head_m))
    share = min(change_mw / span_mw, 1) if change_mw * span_mw > 0 else 0
    return flow_m3s + share * (towards_m3s - flow_m3s), share * span_mw


def _moved_within(
    plant: Plant, mode: Mode, flow_m3s: float, change_mw: float, limits: tuple[float, float, float]
) -> tuple[Floats, float]:
    """Return the named units' flows that change the power by this much within their mode, and the change made."""
    least_m3s, most_m3s, head_m = limits
    towards_m3s, sign = (max(most_m3s, flow_m3s), 1) if change_mw > 0 else (min(least_m3s, flow_m3s), -1)
    flows_m3s = np.linspace(flow_m3s, towards_m3s, _CURVE_SAMPLES)
    power_mw = hydraulics.units_mw(plant, split_m3s(plant, mode, flows_m3s, head_m), head_m).sum(axis=-1)
    reached_mw = np.maximum.accumulate(sign * (power_mw - power_mw[0]))
    made_mw = min(abs(change_mw), float(reached_mw[-1]))
    moved_m3s = np.interp(made_mw, reached_mw, flows_m3s) if made_mw else flow_m3s
    return split_m3s(plant, mode, moved_m3s, head_m), sign * made_mw


def as_called(readings: Mapping[str, float], given_mw: Mapping[str, float]) -> dict[str, float]:
    """Return a controller's readings as if it had been called itself: what it gives counts as held and as called."""
    readings = dict(readings)
    for name, mw in given_mw.items():
        reserve = RESERVES[name]
        for signal, more_mw in ((reserve.held_signal, mw), (reserve.call_signal, reserve.call_sign * mw)):
            if signal in readings:
                readings[signal] += more_mw
    return readings
