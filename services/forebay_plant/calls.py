"""Simulates the system operator's calls on aFRR and mFRR, and what one asset holds and gives of them."""

from collections.abc import Mapping

from forebay.events import PlantOrder, Setpoint
from forebay.events.feeds import Call
from forebay.events.operation import BatteryOrder
from forebay.portfolio import Battery, Plant
from forebay.portfolio.reserves import RESERVES


def called_mw(setpoint: Setpoint, calls: Mapping[str, Call]) -> dict[str, float]:
    """Returns the MW called of each product sold. The operator's share is called if the published price
    reaches ours.
    """
    called = dict.fromkeys(setpoint.duties, 0.0)
    for name, duty in setpoint.duties.items():
        if (call := calls.get(name)) and RESERVES[name].call_sign * (call.energy_price - duty.energy_price) >= 0:
            called[name] = duty.sold_mw * call.share
    return called


def answering_shares(setpoint: Setpoint, called: Mapping[str, float]) -> dict[str, float]:
    """The share of its reserve that each asset must give. A call is shared in proportion to what they were to hold."""
    orders: list[PlantOrder | BatteryOrder] = [*setpoint.plants.values(), *setpoint.batteries.values()]
    ordered = {name: sum(order.reserve_mw.get(name, 0) for order in orders) for name in called}
    return {name: min(mw / ordered[name], 1) for name, mw in called.items() if ordered[name] > 0}


def hold(asset: Plant | Battery, ordered_mw: Mapping[str, float], up_mw: float, down_mw: float) -> dict[str, float]:
    """As much of each ordered reserve as fits in the room that FCR leaves, the fastest first."""
    room_mw, held = {1: up_mw, -1: down_mw}, {}
    for name, reserve in RESERVES.items():
        if reserve.is_called and name in ordered_mw:
            held[name] = max(min(ordered_mw[name], reserve.most_mw(asset), room_mw[reserve.call_sign]), 0)
            room_mw[reserve.call_sign] -= held[name]
    return held


def balancing_mw(held_mw: Mapping[str, float], shares: Mapping[str, float]) -> float:
    """What an asset adds to its power in answer to the calls."""
    return sum((RESERVES[name].call_sign * mw * shares.get(name, 0) for name, mw in held_mw.items()), 0.0)
