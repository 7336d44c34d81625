"""Reserves and batteries in the plant, control and bidding services, each on its own."""

import pytest
from pytest import approx

from forebay.events import Alarm, Bid, PlantOrder, Setpoint, Telemetry
from forebay.events.feeds import Call
from forebay.events.operation import BatteryOrder, BatteryReading, ReserveDuty
from forebay.portfolio import Battery
from forebay.steps import time_of
from forebay_bidding.service import Bidding
from forebay_control.service import Control
from forebay_plant.batteries import run_battery
from forebay_plant.service import Plant
from tests.assets.fleet import MARKET, battery, spec_of
from tests.plant.rivers import nature
from tests.services.harness import Harness
from tests.support import plant

SPEC = spec_of(plants=[plant(afrr_max_mw=3, ramp_m3s_per_hour=40)], batteries=[battery(afrr_max_mw=2)], market=MARKET)
SERIES = ("price", "afrr_up_price")


def called(harness, step, published, *, product="afrr_up", share=0.5, flow=50, held=(3, 1)):
    setpoint = Setpoint(
        **harness.stamp(step),
        plants={"upper": PlantOrder(turbine_m3s=flow, reserve_mw={product: held[0]})},
        batteries={"cell": BatteryOrder(power_mw=0, reserve_mw={product: held[1]})},
        duties={product: ReserveDuty(sold_mw=4, energy_price=60)},
        expires_at=time_of(step + 1),
    )
    calls = {product: Call(share=share, energy_price=published)}
    (telemetry,) = harness.send(setpoint, nature(step, {"upper": 50}, {}).model_copy(update={"calls": calls}))
    return telemetry


@pytest.mark.parametrize(
    ("product", "published", "sign"),
    [("afrr_up", 60, 1), ("afrr_up", 59.99, 0), ("afrr_down", 60, -1), ("afrr_down", 60.01, 0)],
)
def test_a_call_in_merit_is_shared_in_proportion_to_what_each_asset_holds(product, published, sign):
    h = Harness(Plant, SPEC)
    read = called(h, h.first, published, product=product)
    assert (read.called_mw, read.energy_price) == ({product: 2 * abs(sign)}, {product: 60})
    assert (read.plants["upper"].balancing_mw, read.plants["upper"].power_mw) == approx((1.5 * sign, 5 + 1.5 * sign))
    assert (read.batteries["cell"].power_mw, read.plants["upper"].activation_mw) == approx((0.5 * sign, 0))


def test_the_ramp_is_on_the_power_less_the_call():
    h = Harness(Plant, SPEC)
    assert called(h, h.first, 99, share=1).plants["upper"].turbine_m3s == approx(80)
    assert called(h, h.first + 1, 0, flow=80).plants["upper"].turbine_m3s == approx(60)


def test_no_asset_gives_more_than_it_holds():
    h = Harness(Plant, SPEC)
    read = called(h, h.first, 99, share=1, held=(1, 1))
    assert (read.called_mw["afrr_up"], read.plants["upper"].balancing_mw, read.batteries["cell"].power_mw) == approx(
        (4, 1, 1)
    )


@pytest.mark.parametrize(
    ("start_mwh", "ordered_mw", "power_mw", "end_mwh"),
    [(4, 9, 4, 4 - 1 / 0.9), (4, -2, -2, 4.45), (0.5, 4, 1.8, 0), (7.82, -4, -0.8, 8), (11, 0, 0, 8)],
)
def test_a_battery_follows_its_order_within_its_power_and_energy(start_mwh, ordered_mw, power_mw, end_mwh):
    read = run_battery(Battery(**battery()), start_mwh, BatteryOrder(power_mw=ordered_mw), 0, {})
    assert (read.power_mw, read.energy_mwh) == approx((power_mw, end_mwh))


def test_a_battery_holds_fcr_first_and_only_what_its_energy_backs():
    order = BatteryOrder(power_mw=0, fcr_mw=1, reserve_mw={"afrr_up": 2, "afrr_down": 2})
    read = run_battery(Battery(**battery(fcr_max_mw=1, afrr_max_mw=2)), 2, order, -0.5, {"afrr_up": 1})
    assert (read.fcr_mw, read.reserve_mw) == (1, approx({"afrr_up": 0.8, "afrr_down": 2}))
    assert (read.activation_mw, read.balancing_mw, read.power_mw) == approx((-0.5, 0.8, 0.3))


def controlling(reserve_mw=4, **settings):
    h = Harness(Control, SPEC, SERIES, **settings)
    events = h.send(*h.sold(5), h.position("afrr_up", reserve_mw), h.outlook(h.first))
    return h, events


def next_round(h, step, price=50, **cell):
    read = BatteryReading(**{"energy_mwh": 4, "power_mw": 0} | cell)
    outlook = h.outlook(step).model_copy(update={"expected": h.future(step, 148, price=price)})
    return h.send(h.telemetry(step - 1).model_copy(update={"batteries": {"cell": read}}), outlook)


def held_mw(setpoint):
    return sum(
        order.reserve_mw.get("afrr_up", 0) for order in (*setpoint.plants.values(), *setpoint.batteries.values())
    )


@pytest.mark.parametrize("controller", ["empc", "schedule"])
def test_an_energy_price_is_announced_three_steps_ahead_and_then_stands(controller):
    h, (first,) = controlling(controller=controller)
    (bid,) = first.energy_bids
    assert (bid.market, bid.time, bid.mw, held_mw(first)) == ("afrr_up", time_of(h.first + 3), 4, approx(4))
    *_, third = (next_round(h, h.first + k, price=200)[0] for k in (1, 2, 3))
    assert third.duties == {"afrr_up": ReserveDuty(sold_mw=4, energy_price=bid.price)}
    assert third.energy_bids[0].price > 2 * bid.price


def test_reserve_that_cannot_be_held_raises_an_alarm():
    _, (setpoint, alarm) = controlling(reserve_mw=6)
    assert held_mw(setpoint) == approx(5)
    assert (alarm.code, alarm.about) == ("reserve_shortfall", "afrr_up")
    assert "Only 5.00 MW of the 6 MW of aFRR up" in alarm.message


def test_a_battery_with_a_doubtful_reading_stands_idle_while_the_plants_are_still_planned():
    h, _ = controlling(reserve_mw=3)
    setpoint, *alarms = next_round(h, h.first + 1, quality="frozen")
    assert (setpoint.batteries["cell"].power_mw, setpoint.batteries["cell"].reserve_mw) == (0, {})
    assert (setpoint.fallback, held_mw(setpoint)) == (False, approx(3))
    assert [(alarm.code, alarm.about) for alarm in alarms if isinstance(alarm, Alarm)] == [("telemetry", "cell")]


def offers(spec, markets, inflow=50, **outlook):
    """Each market's curve for 03:00, when energy is cheap, and for noon, when it is dear."""
    h = Harness(Bidding, spec, ("price", *(f"{market}_price" for market in markets)))
    prices = {market: [10.0] for market in markets}
    bids = h.send(*(h.bid_outlook(market, inflow, prices=prices, **outlook) for market in markets), kind=Bid)
    return {bid.market: (bid.curves[3].points, bid.curves[12].points) for bid in bids}


def test_capacity_is_offered_from_the_price_of_what_it_displaces():
    river = spec_of(plants=[plant(mfrr_max_mw=3)], market=MARKET)
    found = offers(river, ["mfrr_up", "mfrr_down"])
    (up_by_night, up_by_day), (down_by_night, down_by_day) = found["mfrr_up"], found["mfrr_down"]
    assert up_by_night[0][0] <= 2.5 and down_by_day[0][0] <= 2.5
    assert 10 <= up_by_day[0][0] <= 40 and 10 <= down_by_night[0][0] <= 40
    assert {points[-1][1] for pair in found.values() for points in pair} == {3}


def test_the_gain_expected_from_calls_lowers_the_price_asked():
    river = spec_of(plants=[plant(mfrr_max_mw=3)], market=MARKET)
    _, by_day = offers(river, ["mfrr_up"], calls={"mfrr_up": [(200, 0.4)]})["mfrr_up"]
    assert by_day == [(0, 3)]


def test_offers_at_one_gate_can_all_be_held_together():
    alone = spec_of(batteries=[battery(afrr_max_mw=4, mfrr_max_mw=4)], market=MARKET)
    found = offers(alone, ["afrr_up", "afrr_down", "mfrr_up", "mfrr_down"])
    most = {market: by_day[-1][1] for market, (_, by_day) in found.items()}
    up_mw, down_mw = most["afrr_up"] + most["mfrr_up"], most["afrr_down"] + most["mfrr_down"]
    assert up_mw + down_mw >= 4
    assert 1.25 * (up_mw / 0.9 + down_mw * 0.9) <= 8


def test_a_battery_without_an_order_stands_idle():
    h = Harness(Plant, SPEC)
    setpoint = Setpoint(**h.stamp(h.first), plants={}, expires_at=time_of(h.first + 1))
    (read,) = h.send(setpoint, nature(h.first, {"upper": 50}, {}), kind=Telemetry)
    assert (read.called_mw, read.batteries["cell"]) == ({}, BatteryReading(energy_mwh=4, power_mw=0))
