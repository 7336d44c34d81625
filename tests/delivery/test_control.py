"""What control shows, sends and alarms when a limit or an outage meets what is sold."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pytest import approx

from forebay.events import Alarm, Plan, Setpoint
from forebay.model import priorities
from forebay.run import Run
from forebay.steps import time_of
from forebay_control.controller import Controller
from forebay_control.service import Control
from tests.services.harness import DAY, Harness
from tests.support import plant, portfolio, run_started

FIRST = Run(run_started(portfolio(), DAY)).first_step
AFRR = {"series": ("price", "afrr_up_price"), "market": {"reserves": {"afrr": {"block_minutes": 60}}}}


def limit(kind, value, from_hour, to_hour):
    return {
        "works": {
            "limit": kind,
            "value": value,
            "start": time_of(FIRST + 4 * from_hour),
            "end": time_of(FIRST + 4 * to_hour),
        }
    }


def first_round(changes, sold_mw=5, afrr_mw=None, inflow=50, **sight):
    """Control's harness, and its events of the first step."""
    spec = portfolio(plant(**{"afrr_max_mw": 4} | changes), market=AFRR["market"])
    harness = Harness(Control, spec, AFRR["series"], live=True)
    closed, energy = harness.sold(0)
    positions = [
        position.model_copy(update={"sold_mw": np.broadcast_to(mw, 96).tolist()})
        for position, mw in ((energy, sold_mw), (harness.position("afrr_up", 0), 0 if afrr_mw is None else afrr_mw))
    ]
    return harness, harness.send(closed, *positions, harness.outlook(FIRST, inflow, **sight))


def one(events, kind):
    [found] = [event for event in events if isinstance(event, kind)]
    return found


def alarms(events):
    return {event.code: event.message for event in events if isinstance(event, Alarm) and event.active}


def test_a_pond_that_must_reach_a_lowered_top_shows_and_sends_no_penalty(monkeypatch):
    """Every price here is 50. Whatever the penalty's size, the same prices come out."""

    def prices():
        harness, events = first_round({"limits": limit("level_max_m", 100.2, 2, 6)}, afrr_mw=1, inflow=20)
        setpoint, plan = one(events, Setpoint), one(events, Plan)
        assert setpoint.plants["upper"].generate_above is None
        return [
            harness.service.state.energy_bids.prices[FIRST + 3]["afrr_up"],
            *plan.plants["upper"].generate_above[:4],
        ]

    usual = prices()
    monkeypatch.setattr(priorities, "NO_SUDDEN_SPILL", replace(priorities.NO_SUDDEN_SPILL, now=40, far=4))
    assert prices() == approx(usual) and all(-1 <= price <= 50 for price in usual)


def test_a_free_plant_shows_its_price():
    _, events = first_round({})
    assert 37 < one(events, Setpoint).plants["upper"].generate_above < 63


def test_a_spill_for_a_lowered_top_is_alarmed_when_first_planned():
    """By 02:00 the turbines can draw 360,000 m³ off the pond. The limit asks for 0.23 m, which is 414,000."""
    _, events = first_round({"limits": limit("level_max_m", 100.77, 2, 6)})
    assert alarms(events)["limit_high"].endswith("in 2 hours, only by spilling 54,000 m³ at once")
    assert "limit_high" not in alarms(first_round({"limits": limit("level_max_m", 100.9, 2, 6)})[1])


def test_a_minimum_flow_that_will_run_out_of_water_is_alarmed_hours_ahead():
    _, events = first_round({"limits": limit("flow_min_m3s", 95, 6, 24)}, sold_mw=0, inflow=10)
    assert "hours" in alarms(events).get("level_low", "") + alarms(events).get("minimum_flow", "")


def test_a_brief_sale_beyond_a_dated_limit_is_an_alarm():
    _, events = first_round({"limits": limit("flow_max_m3s", 44, 20, 21)})
    assert "0.6 MW short between 04 Jun 20:00 and 21:00" in alarms(events)["position"]


@pytest.mark.parametrize(("share", "offered_mw"), [(1, [4]), (0.25, [2]), (0, [])])
def test_an_energy_bid_offers_what_can_be_held(share, offered_mw):
    _, events = first_round({}, afrr_mw=4, available_share={"upper": [share] * 148})
    assert [bid.mw for bid in one(events, Setpoint).energy_bids] == offered_mw


def test_an_energy_bid_is_withdrawn_when_its_plant_trips():
    harness, _ = first_round({}, afrr_mw=4)
    events = harness.send(harness.telemetry(FIRST), harness.outlook(FIRST + 1, available_share={"upper": [0] * 148}))
    assert [(bid.time, bid.mw) for bid in one(events, Setpoint).energy_bids] == [(time_of(FIRST + 3), 0)]


def test_a_reserve_that_begins_inside_a_pair_of_hours_shows_no_shortfall():
    """At 21:00 the sale falls from 10 MW to 6, and 4 MW of reserve begins."""
    late = np.arange(96) >= 84
    sold_mw = np.where(np.arange(96) < 80, 5, np.where(late, 6, 10))
    _, events = first_round({}, sold_mw=sold_mw, afrr_mw=4 * late)
    assert one(events, Plan).open_mw[80:88] == approx([0] * 8) and not alarms(events)


@pytest.mark.parametrize("zone", ["Europe/Paris", "Europe/Helsinki"])
@pytest.mark.parametrize("day", [date(2024, 3, 31), date(2024, 10, 27), date(2024, 6, 4)])
def test_no_period_straddles_the_end_of_a_market_day(zone, day):
    run = Run(run_started(portfolio(plant(fcr_max_mw=2), timezone=zone), day, series=("price", "fcr_price")))
    controller, ends = Controller(run), [run.calendar.delivery(market, day).stop for market in ("energy", "fcr")]
    for step in range(run.calendar.results("energy", day), min(ends)):
        grid = controller.grid(step)
        assert all(end - step in grid.starts or end - step >= grid.steps for end in ends)
