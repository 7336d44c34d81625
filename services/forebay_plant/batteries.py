"""A battery's physics, a quarter-hour at a time. It shares no equation with the optimiser."""

import math
from collections.abc import Mapping

from forebay.events.operation import BatteryOrder, BatteryReading
from forebay.portfolio import Battery
from forebay.steps import STEP_H
from forebay_plant.calls import balancing_mw, hold

_IDLE = BatteryOrder(power_mw=0)


def run_battery(
    battery: Battery,
    start_mwh: float,
    order: BatteryOrder | None,
    activation: float,
    shares: Mapping[str, float],
    available_share: float = 1,
) -> BatteryReading:
    """Follow the order as far as the energy allows, hold what fits beside it, and answer. With no order, stand idle.

    The lower of the real and the declared share in service scales its power.
    """
    order, root = order or _IDLE, battery.one_way_efficiency
    start_mwh = min(start_mwh, battery.energy_mwh)  # an amendment may have made it smaller
    to_give_mwh, to_take_mwh = start_mwh * root, (battery.energy_mwh - start_mwh) / root
    rating_mw = battery.power_mw * min(available_share, order.available_share)
    most_mw, least_mw = min(rating_mw, to_give_mwh / STEP_H), -min(rating_mw, to_take_mwh / STEP_H)
    ordered_mw = min(max(order.power_mw, least_mw), most_mw)

    hours = battery.reserve_minutes / 60
    up_mw = min(most_mw - ordered_mw, to_give_mwh / hours if hours else math.inf)
    down_mw = min(ordered_mw - least_mw, to_take_mwh / hours if hours else math.inf)
    fcr_mw = max(min(order.fcr_mw, battery.fcr_max_mw, up_mw, down_mw), 0)
    held = hold(battery, order.reserve_mw, up_mw - fcr_mw, down_mw - fcr_mw)

    answer_mw = balancing_mw(held, shares)
    power_mw = ordered_mw + activation * fcr_mw + answer_mw
    end_mwh = start_mwh - (power_mw / root if power_mw > 0 else power_mw * root) * STEP_H
    return BatteryReading(
        energy_mwh=min(max(end_mwh, 0), battery.energy_mwh),
        power_mw=power_mw,
        fcr_mw=fcr_mw,
        activation_mw=activation * fcr_mw,
        reserve_mw=held,
        balancing_mw=answer_mw,
    )
