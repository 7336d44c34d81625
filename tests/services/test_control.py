import subprocess
import sys

import highspy
import pytest
from pytest import approx

from forebay.events import Alarm, ManualSet, Plan, Setpoint
from forebay.steps import time_of
from forebay_control.service import Control
from tests.services.harness import Harness
from tests.support import ROOT, plant, portfolio


def running(sold_mw=6, **settings):
    """A harness whose first step is done."""
    harness = Harness(Control, **settings)
    harness.send(*harness.sold(sold_mw), harness.outlook(harness.first))
    return harness, harness.first + 1


def order(events):
    (setpoint,) = [event for event in events if isinstance(event, Setpoint)]
    return setpoint.plants["upper"]


def raised(events):
    return {event.code: event.message for event in events if isinstance(event, Alarm) and event.active}


@pytest.mark.parametrize("controller", ["empc", "rtmpc", "schedule"])
def test_a_step_waits_for_its_inputs_and_then_delivers_the_sale_once(controller):
    harness, step = running(controller=controller)
    assert harness.send(harness.outlook(step)) == []
    assert order(harness.send(harness.telemetry(step - 1))).turbine_m3s == approx(60)
    assert harness.send(harness.telemetry(step - 1), harness.outlook(step)) == []


def test_a_solver_that_returns_nothing_gives_a_safe_setpoint_and_an_alarm(monkeypatch):
    harness, step = running()
    with monkeypatch.context() as broken:
        broken.setattr(highspy.Highs, "run", lambda _: None)
        events = harness.send(harness.outlook(step), harness.telemetry(step - 1))
    assert events[0].fallback
    assert order(events).turbine_m3s == approx(60)
    assert "safe rule" in raised(events)["fallback"]
    setpoint, cleared = harness.send(harness.outlook(step + 1), harness.telemetry(step))
    assert not setpoint.fallback
    assert not cleared.active


@pytest.mark.parametrize("controller", ["empc", "rtmpc", "schedule"])
def test_in_a_drought_the_level_comes_first_and_the_alarm_names_the_limit(controller):
    harness, step = running(controller=controller)
    events = harness.send(harness.outlook(step, inflow=2), harness.telemetry(step - 1, level_m=100))
    assert order(events).turbine_m3s <= 2 + 1e-6
    assert "under its minimum of 5" in raised(events)["minimum_flow"]


def test_a_level_outside_its_band_is_an_alarm():
    harness, step = running()
    events = harness.send(harness.outlook(step), harness.telemetry(step - 1, level_m=99.7))
    assert order(events).turbine_m3s == 0
    assert raised(events)["level_low"] == "upper is 0.30 m below its bottom level"


def test_fcr_that_an_outage_takes_away_is_an_alarm():
    harness = Harness(Control, series=("price", "fcr_price"))
    outlook = harness.outlook(harness.first, available_share={"upper": [0.25] * 148})
    events = harness.send(*harness.sold(2), harness.position("fcr", 2), outlook)
    assert order(events).fcr_mw == approx(1)
    assert "outage" in order(events).binding
    assert raised(events)["fcr_shortfall"] == "Only 1.00 MW of the 2 MW of FCR sold can be held"


def test_a_plant_with_a_frozen_reading_passes_on_its_inflow():
    harness, step = running(sold_mw=9)
    events = harness.send(harness.outlook(step, inflow=40), harness.telemetry(step - 1, quality="frozen"))
    assert order(events).turbine_m3s == approx(40)
    assert "frozen" in raised(events)["telemetry"]


def test_live_control_acts_at_the_deadline_and_again_when_the_input_comes():
    harness, step = running(live=True)
    (late,) = harness.send(harness.outlook(step), harness.deadline(step), kind=Setpoint)
    (again,) = harness.send(harness.telemetry(step - 1), kind=Setpoint)
    assert (late.fallback, again.fallback) == (True, False)
    assert again.sequence > late.sequence


def test_after_downtime_no_setpoint_is_given_for_a_step_that_is_over():
    harness, step = running(live=True)
    events = harness.send(harness.deadline(step + 8))
    assert [event.step for event in events if isinstance(event, Setpoint)] == [step + 8]
    assert "no_setpoint" in raised(events)


def test_a_declared_outage_changes_the_running_steps_plan():
    harness, step = running(live=True)
    revised = harness.outlook(step - 1, revision=1, available_share={"upper": [1] * 8 + [0] * 140})
    (plan,) = harness.send(revised, kind=Plan)
    assert plan.plants["upper"].turbine_m3s[7] > 0
    assert plan.plants["upper"].turbine_m3s[8] == 0


def test_manual_holds_until_it_expires():
    harness, step = running(live=True)
    manual = harness.action(ManualSet, step - 1, plant="upper", turbine_m3s=20, expires_at=time_of(step + 1))
    orders = [order(harness.send(manual))]
    orders += [order(harness.send(harness.outlook(s), harness.telemetry(s - 1))) for s in (step, step + 1)]
    assert [(o.turbine_m3s, o.manual) for o in orders] == [(approx(20), True), (approx(20), True), (approx(60), False)]


def test_the_safe_rule_keeps_the_ramp():
    harness, step = running(sold_mw=10, controller="schedule", spec=portfolio(plant(ramp_m3s_per_hour=40)))
    assert order(harness.send(harness.outlook(step), harness.telemetry(step - 1, flow=30))).turbine_m3s == approx(40)


def test_the_closed_form_method_bids_and_controls_with_no_solver_installed():
    script = """
import sys
sys.modules["cvxpy"] = sys.modules["highspy"] = None
from forebay_bidding.service import Bidding
from forebay_control.service import Control
from tests.services.harness import Harness
from tests.support import portfolio
spec = portfolio(strategy={"method": "closed-form"})
bidding, control = Harness(Bidding, spec), Harness(Control, spec)
events = bidding.send(bidding.bid_outlook("energy")) + control.send(*control.sold(6), control.outlook(control.first))
print(*[event.kind for event in events])
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split() == ["bid", "setpoint"]


def test_a_pond_that_its_environmental_flow_will_empty_is_an_alarm_in_advance():
    harness, step = running(spec=portfolio(plant(spill_min_m3s=30)))
    events = harness.send(harness.outlook(step, inflow=0), harness.telemetry(step - 1, level_m=100.1))
    assert "cannot keep both its environmental flow and its bottom level" in raised(events)["level_low"]
