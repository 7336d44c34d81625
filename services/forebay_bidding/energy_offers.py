"""Works out what each energy product can offer when the bid rests on one plan, without a price ladder."""

import numpy as np

from forebay.arrays import Floats
from forebay.planning.unfined_prices import unfined_water_values
from forebay.problem.cascade import Cascade
from forebay.problem.connections import connections_in, further_export_mw
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Course, Situation
from forebay.steps import STEP_S
from forebay_bidding.bid_day import BidDay
from forebay_bidding.curves import EnergyOffer

_RETREAT_SHARE = 0.1
"""At this share of the day's mean price below 0, the plants sell only what they must. The share is assumed."""
_SPIKE_FACTOR = 1.5
"""Spare water is offered from this many times the day's highest price, or the water's value if higher. It is
assumed.
"""
_SPARE_SHARE = 0.8


def energy_offers(
    cascade: Cascade,
    day: BidDay,
    situation: Situation,
    courses: list[Course],
    schedule: Schedule,
    periods: range,
    hydro_mw: Floats,
) -> list[EnergyOffer]:
    """`periods` are the schedule's for the day; `hydro_mw` is its plan for each product."""
    prices = day.per_product(np.array([course.price for course in courses]))
    available, bounds = situation.available_share, (situation.limits or cascade.own_limits).approach
    floor_m3s = np.minimum(bounds.flow_min_m3s, cascade.flow_max_m3s * available)
    least_mw = (floor_m3s * cascade.mw_per_m3s - cascade.pumps.flow_max_m3s * cascade.pumps.mw_per_m3s * available).sum(
        axis=0
    )
    allowed = np.minimum(available, bounds.flow_max_m3s / cascade.flow_max_m3s)
    rated_mw = np.array([plant.power_max_mw for plant in cascade.plants]) @ allowed

    lowest_m3 = schedule.volume_m3[:, periods].min(axis=1) - bounds.during(slice(day.lead, None)).bottom_m3.max(axis=1)
    unused_m3s = _SPARE_SHARE * lowest_m3[:, None] / (day.length * STEP_S)
    headroom_m3s = schedule.turbine_limit_m3s - schedule.turbine_m3s
    more_mw = np.minimum(unused_m3s, headroom_m3s).clip(0) * cascade.mw_per_m3s
    renewable_mw = day.per_product(situation.courses[0].renewable_mw)
    if schedule.renewable_reach_mw is not None:
        # The rule's schedule is of the day alone, and so starts later than the situation.
        connections = [each.after(0 if periods.start else day.lead) for each in connections_in(cascade, situation)]
        more_mw = further_export_mw(cascade, connections, schedule, more_mw)
        renewable_mw = schedule.renewable_reach_mw[1, periods].reshape(len(hydro_mw), -1).mean(axis=1)
    water_price = np.nan_to_num(unfined_water_values(cascade, schedule)[:, periods] / cascade.mwh_per_m3).max(initial=0)

    columns = {
        "price": prices.mean(axis=0),
        "hydro_mw": hydro_mw,
        "mw_per_price": schedule.offer_mw_per_price.clip(0) if len(courses) > 1 else 0 * hydro_mw,
        "lowest_price": prices.min(axis=0),
        "highest_price": prices.max(axis=0),
        "least_mw": np.minimum(day.per_product(least_mw + situation.room_sold_mw("down")), hydro_mw),
        "most_mw": day.per_product(np.maximum(rated_mw - situation.room_sold_mw("up"), 0)),
        "renewable_mw": renewable_mw,
        "spare_mw": more_mw[:, periods].sum(axis=0).reshape(len(hydro_mw), -1).min(axis=1),
        "retreat_price": np.full(len(hydro_mw), -_RETREAT_SHARE * np.abs(prices).mean()),
        "spike_price": np.full(len(hydro_mw), _SPIKE_FACTOR * max(np.abs(prices).max(), water_price, 1)),
    }
    return [EnergyOffer(**{name: float(values[k]) for name, values in columns.items()}) for k in range(len(hydro_mw))]
