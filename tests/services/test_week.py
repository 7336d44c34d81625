"""The week-ahead plan, and the curves that follow its water values."""

from dataclasses import replace

import highspy
import numpy as np
import pytest
from pytest import approx

from forebay.events import Alarm, Bid, Future, GateClosed, Plan, Setpoint, WeekAhead, WeekPlan
from forebay.market import curves
from forebay.planning import week as week_planning
from forebay.planning.planner import Planner
from forebay.planning.solver import SolveError
from forebay.steps import time_of
from forebay_bidding.service import Bidding
from forebay_control.service import Control
from tests.services.harness import Harness
from tests.support import plant, portfolio

LAKE = {"surface_m2": 9e6}
"""Fifty hours of the largest flow, and half full."""


def week(price=50, inflow=20, usual_price=50):
    """Each argument is a number, or a value for each of the ten days."""
    prices, inflows = (np.repeat(np.broadcast_to(by_day, 10), 24).tolist() for by_day in (price, inflow))
    return WeekAhead(
        expected=Future(price=prices, inflow_m3s={"upper": inflows}, output_mw={}), usual_price=usual_price
    )


def bid_at_a_flat_price(spec, ahead, inflow=20, **fields):
    harness = Harness(Bidding, spec)
    outlook = harness.bid_outlook("energy", week=ahead, **fields)
    expected = harness.future(outlook.step, len(outlook.expected.price), inflow, price=50)
    return harness.send(outlook.model_copy(update={"expected": expected}))


def sold_mwh(events, price):
    (bid,) = [event for event in events if isinstance(event, Bid)]
    return sum(curves.clear(portfolio().market, "energy", curve.points, price) for curve in bid.curves)


def alarms(events):
    return {event.code: event.message for event in events if isinstance(event, Alarm) and event.active}


@pytest.mark.parametrize(("delays_h", "days"), [((), 10), ((48, 20), 10), ((72, 72, 72), 16)])
def test_the_week_is_ten_days_or_a_week_longer_than_the_river(delays_h, days):
    above = [plant(f"p{k}", downstream=f"p{k + 1}", delay_minutes=60 * hours) for k, hours in enumerate(delays_h)]
    assert week_planning.week_grid(portfolio(*above, plant(f"p{len(above)}"))).steps == 96 * days


def test_a_lake_keeps_its_water_for_dear_days_beyond_the_bids_horizon():
    events = bid_at_a_flat_price(portfolio(plant(**LAKE)), week(price=[50] * 4 + [120] * 6))
    (plan,) = [event for event in events if isinstance(event, WeekPlan)]
    assert sold_mwh(events, 50) == 0
    assert plan.plants["upper"].generate_above[40] == approx(120, rel=0.05)


def test_a_lake_makes_room_for_a_flood_beyond_the_bids_horizon():
    dry, flood = week(price=[50] * 4 + [60] * 6), week(price=[50] * 4 + [60] * 6, inflow=[20] * 3 + [250] * 7)
    assert sold_mwh(bid_at_a_flat_price(portfolio(plant(**LAKE)), dry), 50) == 0
    assert sold_mwh(bid_at_a_flat_price(portfolio(plant(**LAKE)), flood), 50) > 100


def test_seasonal_water_values_end_the_week():
    seasonal = {"days": [1], "fills": [0, 1], "per_mwh": [[90, 90]]}
    events = bid_at_a_flat_price(portfolio(plant(surface_m2=1e9, water_values=seasonal)), week())
    assert (sold_mwh(events, 75), sold_mwh(events, 130)) == (0, approx(240))


def test_a_large_lake_is_off_below_its_water_value_and_full_above_it():
    events = bid_at_a_flat_price(portfolio(plant(surface_m2=1e9)), week(usual_price=60))
    assert [sold_mwh(events, price) for price in (-20, 10, 54, 76, 3000)] == approx([0, 0, 0, 240, 240])


def test_a_spike_sells_no_more_than_the_water_can_make():
    """The pond holds 50 MWh, and 72 more come by the day's end."""
    assert 80 < sold_mwh(bid_at_a_flat_price(portfolio(), week()), 3000) <= 50 + 48 + 1


def test_a_lake_runs_no_harder_than_the_plant_below_can_take_until_spilling_pays():
    """Each m³ yields as much below as at the lake, so one that is spilt there needs twice the water's value."""
    lake = plant(surface_m2=1e9, downstream="weir")
    weir = plant("weir", surface_m2=1e4, flow_max_m3s=40, power_max_mw=4)
    events = bid_at_a_flat_price(portfolio(lake, weir), week(usual_price=60))
    assert sold_mwh(events, 85) == approx(24 * (4 + 4), rel=0.02)
    assert sold_mwh(events, 300) == approx(24 * (10 + 4), rel=0.02)


def test_risk_aversion_sells_less_of_an_uncertain_river():
    def sold(aversion):
        spec = portfolio(plant(surface_m2=1e3), strategy={"risk_aversion": aversion})
        harness = Harness(Bidding, spec)
        futures = [harness.future(0, 300, inflow, price=50) for inflow in (10, 30, 50, 70, 90)]
        return sold_mwh(bid_at_a_flat_price(spec, week(inflow=50), 50, scenarios=futures), 50)

    assert sold(0) == approx(120, rel=0.02)
    assert sold(0.9) < 80


def test_a_search_that_runs_out_of_time_with_a_poor_plan_gives_way_to_the_safe_rule(monkeypatch):
    """The stand-in for a slow machine: each search says that its time is up, and its plan leaves the turbines off."""
    plan = Planner.plan

    def idle(self, grid, situation, goal=None):
        stopped = replace(situation, available_share=0 * situation.available_share)
        return replace(plan(self, grid, stopped, goal), stopped_early=True)

    monkeypatch.setattr(Planner, "plan", idle)
    events = bid_at_a_flat_price(portfolio(plant(level_start_m=102)), week(inflow=80), 80)
    assert sold_mwh(events, 50) > 150
    assert "safe rule: the solver ran out of time" in alarms(events)["fallback"]


@pytest.mark.parametrize("market", ["fcr", "afrr_up", "ida1"])
def test_no_other_market_is_bid_from_a_search_that_ran_out_of_time(market, monkeypatch):
    plan, rules = Planner.plan, {"intraday": {"max_mw": 3}, "reserves": {"afrr": {}}}
    monkeypatch.setattr(Planner, "plan", lambda *given: replace(plan(*given), stopped_early=True))
    spec = portfolio(plant(fcr_max_mw=2, afrr_max_mw=2), market=rules)
    harness = Harness(Bidding, spec, ("price", f"{market}_price"), live=True)
    outlook = harness.bid_outlook(market, fcr_price=[20] * 300, prices={market: [20] * 300})
    events = harness.send(harness.position("energy", 5), outlook)
    assert "safe rule: the solver ran out of time" in alarms(events)["fallback"]


def test_a_search_that_runs_out_of_time_with_a_good_plan_is_bid_with_an_alarm(monkeypatch):
    status = highspy.Highs.getModelStatus
    searching = lambda highs: any(kind != highspy.HighsVarType.kContinuous for kind in highs.getLp().integrality_)  # noqa: E731
    monkeypatch.setattr(
        highspy.Highs, "getModelStatus", lambda h: highspy.HighsModelStatus.kTimeLimit if searching(h) else status(h)
    )
    spec = portfolio(plant(surface_m2=1e5, units={"count": 1, "flow_min_m3s": 70, "start_cost": 40}))
    assert "ran out of time" in alarms(bid_at_a_flat_price(spec, week()))["fallback"]


def test_the_plan_behind_a_bid_never_pumps_and_generates_at_once():
    pump = {"flow_max_m3s": 80, "power_max_mw": 11}
    harness = Harness(Bidding, portfolio(plant(level_start_m=101.9, pump=pump)))
    futures = [harness.future(0, 300, 10, price=price) for price in (-40, 5, 200)]
    outlook = harness.bid_outlook("energy", 10, week=week(inflow=10), scenarios=futures)
    (closed,) = harness.send(outlook, harness.tick(outlook.step), harness.tick(outlook.step + 1), kind=GateClosed)
    plan = closed.basis.plants["upper"]
    assert max(plan.pump_m3s) > 0 and max(plan.turbine_m3s) > 0
    assert max(np.minimum(plan.pump_m3s, plan.turbine_m3s)) < 1e-6


def no_plan(*_):
    raise SolveError("no plan")


def test_a_bid_does_without_a_week_plan_that_fails(monkeypatch):
    monkeypatch.setattr("forebay_bidding.drafting.plan_week", no_plan)
    events = bid_at_a_flat_price(portfolio(plant(**LAKE)), week(price=[50] * 4 + [120] * 6))
    assert sold_mwh(events, 60) > 0
    assert "week-ahead plan failed" in alarms(events)["fallback"]


def test_a_bid_whose_other_prices_have_no_plan_sells_its_plan_but_nothing_at_the_floor(monkeypatch):
    monkeypatch.setattr("forebay_bidding.day_ahead.climb", no_plan)
    events = bid_at_a_flat_price(portfolio(plant(surface_m2=1e9)), week(usual_price=30))
    assert (sold_mwh(events, 50), sold_mwh(events, -500)) == (approx(240), 0)
    assert "does not follow the price" in alarms(events)["fallback"]


def controlling(sold_mw=6, strategy=None, live=False, **fields):
    spec = portfolio(plant(surface_m2=1e9), strategy=strategy or {})
    harness = Harness(Control, spec, live=live)
    return harness, harness.send(*harness.sold(sold_mw), harness.outlook(harness.first, **fields))


def order(events):
    return next(event for event in events if isinstance(event, Setpoint)).plants["upper"]


def test_control_keeps_the_weeks_water_values_until_the_next_week_plan():
    harness, first = controlling(week=week(usual_price=58))
    later = harness.send(harness.outlook(harness.first + 1), harness.telemetry(harness.first))
    assert [event.by for event in first + later if isinstance(event, WeekPlan)] == ["control"]
    assert order(first).generate_above == approx(58, rel=0.03) == order(later).generate_above


def test_a_weeks_forecast_from_a_round_that_control_missed_is_planned_when_it_is_back():
    harness, _ = controlling(live=True)
    missed, now = harness.first + 1, harness.first + 3
    outlooks = [harness.outlook(step, week_at=time_of(missed)) for step in (missed + 1, now)]
    events = harness.send(harness.outlook(missed, week=week()), *outlooks, harness.deadline(now))
    assert [event.step for event in events if isinstance(event, WeekPlan)] == [now]
    assert "week_plan" not in alarms(events)


def test_control_says_when_a_week_plan_fails_or_its_forecast_never_came(monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr("forebay_control.week_plan.plan_week", no_plan)
        harness, failed = controlling(week=week(usual_price=58))
    assert "at the last day's price alone" in alarms(failed)["week_plan"]
    assert (order(failed).turbine_m3s, order(failed).generate_above) == (approx(60), approx(50, rel=0.03))

    step = harness.first + 1
    mended = harness.send(harness.outlook(step, week=week(), week_at=time_of(step)), harness.telemetry(step - 1))
    assert [event.active for event in mended if isinstance(event, Alarm) and event.code == "week_plan"] == [False]
    lost = harness.send(harness.outlook(step + 1, week_at=time_of(step + 1)), harness.telemetry(step))
    assert "lacks its newest forecast; control values water by an earlier one" in alarms(lost)["week_plan"]


@pytest.mark.parametrize(("strategy", "flow_m3s"), [({}, 60), ({"imbalance_floor": 0}, 0)])
def test_cheap_imbalance_is_no_reason_to_keep_water_that_was_sold_unless_the_user_says_so(strategy, flow_m3s):
    _, events = controlling(strategy=strategy, week=week(usual_price=58), short_premium=-5, long_discount=5)
    assert order(events).turbine_m3s == approx(flow_m3s)


def test_the_plan_shows_the_open_position_and_the_price_at_which_closing_it_pays():
    _, events = controlling(live=True, week=week(), available_share={"upper": [1] * 4 + [0.4] * 144})
    (plan,) = [event for event in events if isinstance(event, Plan)]
    assert plan.open_mw == approx([0] * 4 + [-2] * 92)
    assert plan.closing_price[:4] == approx([50] * 4, rel=0.03)
    assert plan.closing_price[4:] == approx([50 * 1.25] * 92)
