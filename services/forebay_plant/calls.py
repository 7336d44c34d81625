"""What the frequency and the operator's calls ask of the reserves, and what one asset holds and gives of them."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from forebay.events import PlantOrder, PlantReading, Setpoint
from forebay.events.feeds import Call
from forebay.events.operation import BatteryOrder, BatteryReading, course_mean_mw
from forebay.portfolio import Battery, Plant
from forebay.portfolio.reserves import RESERVES, Reserve, ReservesByName, frequency_reserves

_Reading = TypeVar("_Reading", PlantReading, BatteryReading)
Stock = tuple[float, Callable[[Reserve], float]]
"""How much an asset has of something that reserves use up, and how much of it each MW of a reserve takes."""


def called_mw(setpoint: Setpoint, calls: Mapping[str, Call]) -> dict[str, float]:
    """Returns the MW called of each product. The operator's share is called if the published price reaches ours.

    In a step with an activation order for a product, that order alone counts.
    """
    called = dict.fromkeys(setpoint.duties, 0.0)
    for name, duty in setpoint.duties.items():
        if (call := calls.get(name)) and RESERVES[name].call_sign * (call.energy_price - duty.energy_price) >= 0:
            called[name] = duty.sold_mw * call.share
    return called | {name: course_mean_mw(course_mw) for name, course_mw in setpoint.activation_mw.items()}


def answering_shares(setpoint: Setpoint, called: Mapping[str, float]) -> dict[str, float]:
    """The share of its reserve that each asset must give. A call is shared in proportion to what they were to hold."""
    orders: list[PlantOrder | BatteryOrder] = [*setpoint.plants.values(), *setpoint.batteries.values()]
    ordered = {name: sum(order.reserve_mw.get(name, 0) for order in orders) for name in called}
    return {name: min(mw / ordered[name], 1) for name, mw in called.items() if ordered[name] > 0}


def activation_shares(frequency_hz: Sequence[float], reserves: ReservesByName = RESERVES) -> dict[str, float]:
    """Returns the mean share of each frequency reserve that these samples activate. Up is positive."""
    return {reserve.name: reserve.activation_share(frequency_hz) for reserve in frequency_reserves(reserves)}


def with_opposed(
    readings: dict[str, _Reading], frequency_hz: Sequence[float], reserves: ReservesByName
) -> dict[str, _Reading]:
    """Returns the readings with what each reserve gave both up and down, if the frequency crossed 50 Hz."""
    shares = {reserve.name: reserve.opposed_share(frequency_hz) for reserve in frequency_reserves(reserves)}
    if not any(shares.values()):
        return readings
    noted = {}
    for name, reading in readings.items():
        opposed_mw = {reserve: mw for reserve, mw in activated_mw(reading.held_mw, shares).items() if mw}
        noted[name] = reading.model_copy(update={"opposed_mw": opposed_mw})
    return noted


def hold(
    asset: Plant | Battery,
    ordered_mw: Mapping[str, float],
    up_mw: float,
    down_mw: float,
    stocks: Sequence[Stock] = (),
    reserves: ReservesByName = RESERVES,
) -> dict[str, float]:
    """Returns as much of each ordered reserve as fits in the asset's room and its further stocks, the fastest first."""
    per_mw = Reserve.battery_room_per_mw if isinstance(asset, Battery) else Reserve.room_per_mw
    left, held = [up_mw, down_mw, *(amount for amount, _ in stocks)], {}
    for name, reserve in reserves.items():
        if name in ordered_mw:
            needs = [per_mw(reserve, "up"), per_mw(reserve, "down"), *(need(reserve) for _, need in stocks)]
            fits_mw = min(amount / need for amount, need in zip(left, needs, strict=True) if need)
            held[name] = max(min(ordered_mw[name], reserve.most_mw(asset), fits_mw), 0)
            left = [amount - need * held[name] for amount, need in zip(left, needs, strict=True)]
    return held


def activated_mw(held_mw: Mapping[str, float], shares: Mapping[str, float]) -> dict[str, float]:
    """Returns what each frequency reserve that an asset holds adds to its power."""
    return {name: shares[name] * mw for name, mw in held_mw.items() if name in shares}


def balancing_mw(held_mw: Mapping[str, float], shares: Mapping[str, float]) -> float:
    """Returns what an asset adds to its power in answer to the operator's calls."""
    called = [RESERVES[name] for name in held_mw if RESERVES[name].is_called]
    return sum((each.call_sign * held_mw[each.name] * shares.get(each.name, 0) for each in called), 0.0)
