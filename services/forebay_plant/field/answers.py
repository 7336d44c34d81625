"""Puts an asset's part of the operator's activation orders on top of its clamped order, and into its readings."""

from collections.abc import Mapping

from forebay import hydraulics
from forebay.portfolio import Battery, Plant
from forebay.portfolio.reserves import RESERVES


def with_answers(
    asset: Plant | Battery,
    values: Mapping[str, float],
    asked_mw: Mapping[str, float],
    limits: tuple[float, float, float],
) -> tuple[dict[str, float], dict[str, float]]:
    """Return the values to write, and the MW that they give of each reserve.

    An answer comes out of the reserve that is held, so the controller is told to hold that much less. `limits` has a
    plant's least and largest turbine flow, and its head.
    """
    answered, given_mw = dict(values), {}
    for name, mw in asked_mw.items():
        reserve = RESERVES[name]
        change_mw = reserve.call_sign * min(mw, answered.get(reserve.held_signal, 0))
        if isinstance(asset, Battery):
            answered["power_mw"] += change_mw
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


def as_called(readings: Mapping[str, float], given_mw: Mapping[str, float]) -> dict[str, float]:
    """Return a controller's readings as if it had been called itself: what it gives counts as held and as called."""
    readings = dict(readings)
    for name, mw in given_mw.items():
        reserve = RESERVES[name]
        for signal, more_mw in ((reserve.held_signal, mw), (reserve.call_signal, reserve.call_sign * mw)):
            if signal in readings:
                readings[signal] += more_mw
    return readings
