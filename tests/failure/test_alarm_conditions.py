"""What raises an alarm in live operation, and what must not.

FOREBAY_QUIET_WEEKS="2,2025-01-13" tries other synthetic weeks, each a seed and a first day.
"""

import os
import re
from dataclasses import replace
from datetime import date, timedelta

import pytest

from forebay.alarming.guide import ADVICE, explains
from forebay.case import Outage
from forebay.events import Alarm, BidApproved, ManualSet, OutageDeclared, Setpoint, Telemetry, TradesConfirmed
from forebay.market.calendar import DAY
from forebay.steps import STEPS_PER_HOUR, time_of
from forebay_control.service import Control
from tests.failure.cases import FIRST_DAY, synthetic_with_reserves, valley
from tests.failure.network import Network
from tests.services.harness import Harness
from tests.support import ROOT, plant, portfolio

DAY_STEPS = 24 * STEPS_PER_HOUR
WEEKS = os.environ.get("FOREBAY_QUIET_WEEKS", "1,2025-06-02").split()


def at(hour, **changes):
    """On its first day, with the round before this hour done."""
    network = Network(valley(**changes))
    network.play_until(network.run.first_step + int(hour * STEPS_PER_HOUR))
    return network


def raised(network):
    return [alarm for alarm in network.history.values() if isinstance(alarm, Alarm) and not alarm.raised]


def altering(network, change):
    """From now on control hears of the lower plant as `change` has it."""

    def route(service, event):
        if service != "control" or not isinstance(event, Telemetry):
            return [event]
        lower = event.plants["lower"].model_copy(update=change(event.plants["lower"]))
        return [event.model_copy(update={"plants": event.plants | {"lower": lower}})]

    network.route = route


@pytest.mark.parametrize("week", WEEKS)
def test_an_undisturbed_week_raises_no_alarm_and_then_a_trip_at_most_three(week):
    seed, first_day = week.split(",")
    case = synthetic_with_reserves(int(seed), date.fromisoformat(first_day), 9)
    quiet_until = Network(case).run.first_step + 7 * DAY_STEPS
    trip = time_of(quiet_until) + timedelta(hours=6)
    network = Network(replace(case, outages=[Outage("upper-gorge", trip, trip + timedelta(hours=7), 1)]))
    network.play_until(quiet_until + 6 * STEPS_PER_HOUR)
    assert [alarm.message for alarm in raised(network)] == []
    called = {name for step in network.read(Telemetry) for name, mw in step.called_mw.items() if mw > 0}
    assert called == {"afrr_up", "afrr_down", "mfrr_up", "mfrr_down"}
    network.play(10 * STEPS_PER_HOUR)
    assert 1 <= len(raised(network)) <= 3, [alarm.message for alarm in raised(network)]


def test_what_is_sold_for_tomorrow_alarms_as_soon_as_an_outage_is_known_beyond_the_plans_horizon():
    network = at(13.5, strategy={"horizon_hours": 4, "scenarios": 1})
    network.act(TradesConfirmed, market="fcr", day=FIRST_DAY + DAY, sold_mw=[2] * 6)
    network.act(TradesConfirmed, market="energy", day=FIRST_DAY + DAY, sold_mw=[18] * 24)
    assert network.alarms() == {}
    start = time_of(network.run.first_step + DAY_STEPS + 18 * STEPS_PER_HOUR)
    outage = {"outage": "works", "plant": "upper", "start": start, "end": start + timedelta(hours=2)}
    declared = network.act(OutageDeclared, unavailable_share=1, **outage)
    assert {alarm.time for alarm in network.alarms().values()} == {declared.time}
    assert {alarm.message for alarm in network.alarms().values()} == {
        "The plan does not deliver the position: up to 4.0 MW short between 26 Mar 18:00 and 20:00, 8 MWh in all",
        "Only 0.00 MW of the 2 MW of FCR sold can be held between 26 Mar 18:00 and 20:00",
    }
    network.act(OutageDeclared, unavailable_share=0, **outage)
    assert network.alarms() == {}


@pytest.mark.parametrize(
    ("limits", "out", "held_mw", "severity"),
    [
        ({}, 0.75, 1.25, "warning"),
        ({}, 0.85, 0.75, "critical"),
        ({"reserve_critical_share": 0.3}, 0.75, 1.25, "critical"),
        ({"reserve_critical_share": 1}, 1, 0, "warning"),
    ],
)
def test_losing_more_of_a_reserve_than_the_limit_says_is_critical(limits, out, held_mw, severity):
    network = at(0.25, alarms=limits, strategy={"horizon_hours": 4, "scenarios": 1})
    network.act(TradesConfirmed, market="fcr", day=FIRST_DAY, sold_mw=[2] * 6)
    network.act(OutageDeclared, outage="trip", plant="upper", start=network.now, end=None, unavailable_share=out)
    alarm = network.alarms()["control:fcr_shortfall:"]
    assert alarm.severity == severity and alarm.message.startswith(f"Only {held_mw:.2f} MW of the 2 MW")


@pytest.mark.parametrize(
    ("limits", "past_steps", "outlook", "alarms"),
    [
        ({}, 0, {}, 0),
        ({}, 2, {}, 0),
        ({}, 3, {}, 1),
        ({"reserve_minutes": 15}, 0, {}, 1),
        ({}, 0, {"available_share": {"upper": [0.9] * 148}}, 1),
    ],
)
def test_a_reserve_that_lacks_for_a_quarter_hour_alarms_only_after_others_or_with_an_outage(
    limits, past_steps, outlook, alarms
):
    spec = portfolio(plant(fcr_max_mw=2), alarms=limits)
    harness = Harness(Control, spec, series=("price", "fcr_price"), live=True)
    now = harness.first + 4
    sold = harness.position("fcr", 2).model_copy(update={"sold_mw": [2] * 4 + [3] + [2] * 91})
    past = [harness.telemetry(step, fcr_mw=2 * (step < now - past_steps)) for step in range(harness.first, now)]
    events = harness.send(*harness.sold(5), sold, *past, harness.outlook(now, **outlook), harness.deadline(now))
    assert sum(isinstance(event, Alarm) and event.code == "fcr_shortfall" for event in events) == alarms


def test_a_reserve_is_not_lacking_in_a_period_of_the_plan_that_is_only_partly_sold():
    """The plan's pairs of hours straddle the end of a day of 23 or 25 hours, and it takes that pair for unsold."""
    harness = Harness(Control, series=("price", "fcr_price"), live=True)
    short_day = harness.position("fcr", 2).model_copy(update={"sold_mw": [2] * 92, "prices": [0] * 92})
    assert harness.send(*harness.sold(5), short_day, harness.outlook(harness.first), kind=Alarm) == []


@pytest.mark.parametrize(("limits", "steps"), [({}, 2), ({"setpoint_minutes": 60}, 4)])
def test_a_plant_off_its_setpoint_for_as_long_as_the_limit_says(limits, steps):
    network = at(1, alarms=limits)
    altering(network, lambda reading: {"power_mw": reading.power_mw + 2})
    network.play(steps - 1)
    assert "control:off_setpoint:lower" not in network.alarms()
    network.play(1)
    assert f"for {15 * steps} min" in network.alarms()["control:off_setpoint:lower"].message


@pytest.mark.parametrize(("start_m", "flow_m3s", "level"), [(101.99, 0, "top"), (100.02, 100, "bottom")])
def test_a_pond_that_a_manual_order_holds_at_its_limit(start_m, flow_m3s, level):
    network = at(0.25, plants=[plant("upper", level_start_m=start_m)])
    network.act(ManualSet, plant="upper", turbine_m3s=flow_m3s, expires_at=network.now + timedelta(hours=9))
    network.play(3 * STEPS_PER_HOUR)
    assert f"at its {level} level" in network.alarms()["control:pond_at_limit:upper"].message


@pytest.mark.parametrize(("spill_m3s", "alarms"), [(20, []), (25, ["control:pond_at_limit:lower"])])
def test_a_full_pond_may_spill_what_a_call_keeps_from_its_turbines_and_no_more(spill_m3s, alarms):
    network = at(1)
    altering(network, lambda reading: {"power_mw": reading.power_mw - 2, "balancing_mw": -2, "spill_m3s": spill_m3s})
    network.play(STEPS_PER_HOUR)
    assert [alarm for alarm in network.alarms() if "sensor" not in alarm] == alarms  # the altered power fits no flow


def test_a_gate_near_with_no_approved_bid_and_a_missed_one_until_its_trades_are_entered():
    network = Network(valley(strategy={"horizon_hours": 4, "scenarios": 1, "auto_submit": False}))
    gate = network.run.calendar.gate
    network.play_until(gate("fcr", FIRST_DAY) - 2)
    assert network.alarms() == {}
    network.play(1)
    assert "not approved, and its gate closes at 08:00, within 30" in network.alarms()["bidding:gate_near:fcr"].message
    network.act(BidApproved, market="fcr", day=FIRST_DAY, bid_revision=0)
    assert network.alarms() == {}
    network.play_until(gate("energy", FIRST_DAY) + 1)
    assert list(network.alarms()) == ["bidding:missed_gate:energy"]
    network.act(TradesConfirmed, market="energy", day=FIRST_DAY, sold_mw=[5] * 24)
    assert network.alarms() == {}


def test_a_refused_action_does_not_block_a_redraft():
    network = Network(valley())
    network.play_until(network.run.calendar.gate("energy", FIRST_DAY) - 3)
    network.act(BidApproved, market="energy", day=FIRST_DAY, bid_revision=7)
    assert list(network.alarms()) == ["bidding:action_refused:energy"]
    network.act(OutageDeclared, outage="trip", plant="upper", start=network.now, end=None, unavailable_share=1)
    bids = [event for event in network.history.values() if (event.kind, event.subject) == ("bid", "energy")]
    assert [bid.revision for bid in bids] == [0, 1] and bids[0].curves != bids[1].curves


def test_flagged_telemetry_at_one_plant_leaves_the_other_under_economic_control():
    network = at(1)
    altering(network, lambda reading: {"quality": "frozen"})
    network.play(2)
    setpoint = network.read(Setpoint)[-1]
    upper, lower = setpoint.plants["upper"], setpoint.plants["lower"]
    assert list(network.alarms()) == ["control:telemetry:lower"]
    assert not setpoint.fallback and upper.water_value_per_m3 and not lower.manual
    arriving = network.read(Telemetry)[-1].plants["upper"]
    assert lower.turbine_m3s == pytest.approx(arriving.turbine_m3s + arriving.spill_m3s, abs=1e-6)


def test_one_cause_is_one_alarm_but_a_warning_never_hides_a_critical_one():
    def alarm(code, about, severity):
        stamp = {"run": "live", "portfolio": "valley", "time": time_of(0), "known_at": time_of(0)}
        return Alarm(**stamp, service="any", code=code, about=about, severity=severity, message="")

    lost = alarm("link_lost", "upper", "critical")
    assert explains(lost, alarm("telemetry", "upper", "warning"))
    assert not explains(lost, alarm("telemetry", "lower", "warning"))
    assert not explains(alarm("link_lost", "upper", "warning"), alarm("write_failed", "upper", "critical"))


def test_every_alarm_says_what_to_do():
    sources = "".join(path.read_text() for part in ("shared", "services") for path in (ROOT / part).rglob("*.py"))
    codes = set(re.findall(r'(?:Condition|_alarm)\(\s*"(\w+)"', sources))
    assert len(codes) > 25 and codes - set(ADVICE) == set()
