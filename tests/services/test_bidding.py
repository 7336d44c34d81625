import highspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from forebay.events import Alarm, Bid, BidApproved, BidEdited, GateClosed
from forebay.market import curves
from forebay.portfolio import MarketRules
from forebay.steps import time_of
from forebay_bidding.curves import EnergyOffer, energy_curve
from forebay_bidding.service import Bidding
from tests.services.harness import DAY, Harness
from tests.support import plant, portfolio

RULES = MarketRules()
ENERGY = {"market": "energy", "day": DAY}


def drafted(auto_submit=True, live=True):
    harness = Harness(Bidding, portfolio(strategy={"auto_submit": auto_submit}), live=live)
    (draft,) = harness.send(harness.bid_outlook("energy"), kind=Bid)
    return harness, draft, harness.run.calendar.gate("energy", DAY)


def cleared(bid, price):
    return [curves.clear(RULES, bid.market, curve.points, price) for curve in bid.curves]


def test_the_bid_sells_in_the_dear_hours_and_is_submitted_before_the_gate():
    harness, draft, gate = drafted(live=False)
    assert cleared(draft, 50) == [0] * 7 + [10] * 12 + [0] * 5
    (closed,) = harness.send(harness.tick(gate), harness.tick(gate), harness.bid_outlook("energy"), kind=GateClosed)
    assert (closed.curves, closed.submitted_at) == (draft.curves, time_of(gate - 1))


def test_fcr_is_offered_at_what_it_displaces():
    """In a flood each MW of headroom is a MW of energy lost: 30 at night and 70 by day."""
    harness = Harness(Bidding, portfolio(plant(fcr_max_mw=2, level_start_m=102)), series=("price", "fcr_price"))
    (bid,) = harness.send(harness.bid_outlook("fcr", inflow=150, fcr_price=[48] * 300), kind=Bid)
    assert (bid.curves[0].points, bid.curves[3].points) == ([(36, 2)], [(72, 2)])


def test_no_more_fcr_is_offered_than_the_river_can_hold():
    spec = portfolio(plant(fcr_max_mw=4, flow_min_m3s=10, level_start_m=100.02, surface_m2=1000))
    harness = Harness(Bidding, spec, series=("price", "fcr_price"))
    (bid,) = harness.send(harness.bid_outlook("fcr", inflow=35, fcr_price=[20] * 300), kind=Bid)
    assert cleared(bid, 1000) == [2] * 6


def test_an_edited_and_approved_bid_is_the_one_that_stands():
    harness, draft, gate = drafted(auto_submit=False)
    curve = draft.curves[3].model_copy(update={"points": curves.flat(RULES, "energy", DAY, 4.2)})
    edit = harness.action(BidEdited, gate - 3, 1, curves=[curve], **ENERGY)
    approval = harness.action(BidApproved, gate - 2, 2, bid_revision=1, **ENERGY)
    (closed,) = harness.send(edit, edit, approval, harness.tick(gate), kind=GateClosed)
    assert closed.curves == [*draft.curves[:3], curve, *draft.curves[4:]]
    assert closed.submitted_at == time_of(gate - 2)


@pytest.mark.parametrize(
    ("early", "revision", "cause"), [(0, 0, "gate had closed"), (2, 5, "changed after it was reviewed")]
)
def test_a_late_or_outdated_approval_submits_nothing(early, revision, cause):
    harness, _, gate = drafted(auto_submit=False)
    (alarm,) = harness.send(harness.action(BidApproved, gate - early, bid_revision=revision, **ENERGY))
    assert cause in alarm.message
    assert harness.send(harness.deadline(gate), kind=GateClosed)[0].curves == []


def test_a_gate_missed_during_downtime_is_an_alarm_and_never_a_backdated_bid():
    harness = Harness(Bidding, live=True)
    gate = harness.run.calendar.gate("energy", DAY)
    closed, alarm = harness.send(harness.deadline(gate + 4), harness.bid_outlook("energy"), harness.tick(gate))
    assert (closed.curves, closed.submitted_at) == ([], None)
    assert (alarm.code, alarm.severity) == ("missed_gate", "critical")


def test_a_failed_solve_still_gives_a_bid_with_an_alarm(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda _: None)
    harness = Harness(Bidding)
    bid, alarm = harness.send(harness.bid_outlook("energy"))
    assert sum(cleared(bid, 50)) == approx(24 * 5, rel=0.25)
    assert isinstance(alarm, Alarm)
    assert "safe rule" in alarm.message


@given(
    price=st.floats(-700, 5000),
    spread=st.floats(0, 300),
    hydro=st.floats(-50, 100),
    slope=st.floats(0, 20),
    wind=st.floats(0, 50),
)
def test_every_energy_curve_is_within_the_exchanges_and_the_plants_limits(price, spread, hydro, slope, wind):
    offer = EnergyOffer(
        price, hydro, slope, price - spread, price + spread, -50, 100, wind, -abs(price) / 10, 2 * abs(price) + 1, wind
    )
    points = energy_curve(RULES, DAY, offer)
    curves.check(RULES, "energy", DAY, points)
    assert -50 <= points[0][1] <= points[-1][1] <= 100.05 + wind
    assert curves.clear(RULES, "energy", points, -500) <= 0


@pytest.mark.parametrize(("surface_m2", "spike_mw"), [(1e9, 10), (1e5, 0)])
def test_a_price_spike_sells_idle_turbines_only_if_the_water_would_last_all_day(surface_m2, spike_mw):
    harness = Harness(Bidding, portfolio(plant(surface_m2=surface_m2)))
    (bid,) = harness.send(harness.bid_outlook("energy", inflow=0), kind=Bid)
    assert cleared(bid, 30)[2] == 0
    assert cleared(bid, 3000)[2] == approx(spike_mw, abs=0.1)


@pytest.mark.parametrize("approved", [False, True])
def test_an_outage_before_the_gate_redrafts_a_bid_or_cuts_back_an_approved_one(approved):
    harness, _, gate = drafted()
    if approved:
        harness.send(harness.action(BidApproved, gate - 3, bid_revision=0, **ENERGY))
    revised = harness.bid_outlook("energy", revision=1, available_share={"upper": [0.4] * 300})
    (closed,) = harness.send(harness.tick(gate - 1), revised, revised, harness.tick(gate), kind=GateClosed)
    assert max(cleared(closed, 50)) == 4
