"""A battery's physics, a quarter-hour at a time. It shares no equation with the optimiser."""

from collections.abc import Mapping

from forebay.events.operation import BatteryOrder, BatteryReading, activation_fields, held_fields
from forebay.portfolio import Battery
from forebay.portfolio.reserves import FCR, RESERVES, ReservesByName, Way
from forebay.steps import STEP_H
from forebay_plant.calls import Stock, activated_mw, balancing_mw, hold

_IDLE = BatteryOrder(power_mw=0)


def run_battery(
    battery: Battery,
    start_mwh: float,
    order: BatteryOrder | None,
    activation: Mapping[str, float] | float,
    shares: Mapping[str, float],
    available_share: float = 1,
    reserves: ReservesByName = RESERVES,
) -> BatteryReading:
    """Follow the order as far as the energy allows, hold what fits beside it, and answer. With no order, stand idle.

    `activation` is the share of each frequency reserve that is activated, by name. A plain number is FCR's share.
    The lower of the real and the declared share in service scales its power.
    """
    order, root = order or _IDLE, battery.one_way_efficiency
    start_mwh = min(start_mwh, battery.energy_mwh)  # an amendment may have made it smaller
    to_give_mwh, to_take_mwh = start_mwh * root, (battery.energy_mwh - start_mwh) / root
    rating_mw = battery.power_mw * min(available_share, order.available_share)
    most_mw, least_mw = min(rating_mw, to_give_mwh / STEP_H), -min(rating_mw, to_take_mwh / STEP_H)
    ordered_mw = min(max(order.power_mw, least_mw), most_mw)

    backing = [_backing(battery, "up", to_give_mwh), _backing(battery, "down", to_take_mwh)]
    held = hold(battery, order.held_mw, most_mw - ordered_mw, ordered_mw - least_mw, backing, reserves)

    activated = activated_mw(held, activation if isinstance(activation, Mapping) else {FCR.name: activation})
    answer_mw = balancing_mw(held, shares)
    power_mw = ordered_mw + sum(activated.values()) + answer_mw
    end_mwh = start_mwh - (power_mw / root if power_mw > 0 else power_mw * root) * STEP_H
    return BatteryReading(
        energy_mwh=min(max(end_mwh, 0), battery.energy_mwh),
        power_mw=power_mw,
        balancing_mw=answer_mw,
        **held_fields(held),
        **activation_fields(activated),
    )


def _backing(battery: Battery, way: Way, energy_mwh: float) -> Stock:
    """Returns the energy (up) or the space (down) behind the reserves, as MW for the battery's `reserve_minutes`."""
    unit_hours = battery.reserve_minutes / 60 or 1
    return (
        energy_mwh / unit_hours,
        lambda reserve: reserve.room_per_mw(way) * reserve.battery_hours(battery) / unit_hours,
    )
