"""Puts an asset's part of the operator's activation orders on top of its clamped order, and into its readings."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.events import PlantOrder
from forebay.hydraulics import Quantity
from forebay.portfolio import Battery, Plant
from forebay.portfolio.reserves import RESERVES
from forebay_plant.field.orders import unit_values, written_mode
from forebay_plant.named_units import power_in_mode_mw, split_m3s, unit_shares

_CURVE_SAMPLES = 129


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
            in_mode = partial(power_in_mode_mw, asset, mode, head_m=limits[2])
            flow_m3s, change_mw = _moved(in_mode, answered["turbine_m3s"], change_mw, limits)
            flows_m3s = split_m3s(asset, mode, flow_m3s, limits[2])
            answered |= {"turbine_m3s": float(flows_m3s.sum()), **unit_values(asset, flows_m3s, limits[2])}
        else:
            curve = partial(hydraulics.turbine_mw, asset, head_m=limits[2])
            answered["turbine_m3s"], change_mw = _moved(curve, answered["turbine_m3s"], change_mw, limits)
        if change_mw:
            given_mw[name] = abs(change_mw)
            answered[reserve.held_signal] = max(answered[reserve.held_signal] - abs(change_mw), 0)
    return answered, given_mw


def _moved(
    power_mw: Callable[[Floats], Quantity], flow_m3s: float, change_mw: float, limits: tuple[float, float, float]
) -> tuple[float, float]:
    """Return the flow that changes the power by this much, as far as the limits allow, and the change that it makes."""
    least_m3s, most_m3s, _ = limits
    towards_m3s, sign = (max(most_m3s, flow_m3s), 1) if change_mw > 0 else (min(least_m3s, flow_m3s), -1)
    flows_m3s = np.linspace(flow_m3s, towards_m3s, _CURVE_SAMPLES)
    curve_mw = np.asarray(power_mw(flows_m3s))
    reached_mw = np.maximum.accumulate(sign * (curve_mw - curve_mw[0]))
    made_mw = min(abs(change_mw), float(reached_mw[-1]))
    needed = slice(int(np.argmax(reached_mw >= made_mw)) + 1)
    return float(np.interp(made_mw, reached_mw[needed], flows_m3s[needed])), sign * made_mw


def as_called(readings: Mapping[str, float], given_mw: Mapping[str, float]) -> dict[str, float]:
    """Return a controller's readings as if it had been called itself: what it gives counts as held and as called."""
    readings = dict(readings)
    for name, mw in given_mw.items():
        reserve = RESERVES[name]
        for signal, more_mw in ((reserve.held_signal, mw), (reserve.call_signal, reserve.call_sign * mw)):
            if signal in readings:
                readings[signal] += more_mw
    return readings
