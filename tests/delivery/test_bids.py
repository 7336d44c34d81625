"""What bidding lets through to the gate. The plant has 10 MW at 100 m³/s, and a lake unless a test says otherwise."""

from datetime import timedelta

import pytest
from pytest import approx

from forebay.amendments import revise
from forebay.delivery.programme import CheckError
from forebay.events import Alarm, Amended, Bid, BidApproved, BidEdited, BidRedrafted, GateClosed
from forebay.market.products import PRODUCTS
from forebay.portfolio.changes import Change
from forebay.steps import time_of
from forebay_bidding import day_ahead, vetting
from forebay_bidding.service import Bidding
from tests.assets.fleet import battery
from tests.services.harness import DAY, Harness
from tests.support import plant, portfolio

LAKE = {"surface_m2": 1e9, "fcr_max_mw": 3, "afrr_max_mw": 4}
ENERGY = {"market": "energy", "day": DAY}
OUTAGE = {"revision": 1, "available_share": {"upper": [0.4] * 300}}


def desk(*series, auto_submit=True, **changes):
    spec = portfolio(plant(**LAKE), strategy={"auto_submit": auto_submit}, **changes)
    return Harness(Bidding, spec, ("price", *series), live=True)


def most_mw(bid):
    return max(curve.points[-1][1] for curve in bid.curves)


def amend(harness, step, path, value, first_step=None):
    changes, now = [Change(path=path, after=value)], time_of(step) + timedelta(minutes=5)
    amended = harness.action(
        Amended, step, 9, changes=changes, revisions=revise(harness.run, changes, first_step or step + 1)
    )
    return amended.model_copy(update={"time": now, "known_at": now})


def to_the_gate(harness, market="energy"):
    gate = harness.run.calendar.gate(market, DAY)
    events = harness.send(harness.tick(gate - 1), harness.tick(gate), harness.deadline(gate))
    [closed] = [event for event in events if isinstance(event, GateClosed) and event.market == market]
    return closed, {event.code: event for event in events if isinstance(event, Alarm) and event.about == market}


@pytest.mark.parametrize(("path", "possible_mw"), [(("limits", "works"), 2.5), (("power_max_mw",), 7)])
def test_a_limit_or_a_lower_rating_during_the_review_brings_a_new_draft(path, possible_mw):
    harness = desk()
    [first] = harness.send(outlook := harness.bid_outlook("energy"), kind=Bid)
    span = {"start": time_of(harness.first).isoformat(), "end": time_of(harness.first + 96).isoformat()}
    value = {"limit": "flow_max_m3s", "value": 25, **span} if "limits" in path else 7
    amended = amend(
        harness, outlook.step, ("plants", "upper", *path), value, None if "limits" in path else harness.first
    )
    [second] = harness.send(amended, amended, kind=Bid | Alarm)
    assert (most_mw(first), most_mw(second), second.known_at) == (10, possible_mw, amended.known_at)


def test_an_amendment_beyond_the_bids_horizon_leaves_the_draft_alone():
    harness = desk()
    harness.send(outlook := harness.bid_outlook("energy"))
    assert not harness.send(amend(harness, outlook.step, ("plants", "upper", "power_max_mw"), 7, harness.first + 960))


def test_tomorrows_reserve_rating_binds_tomorrows_bid():
    harness = desk("fcr_price")
    outlook = harness.bid_outlook("fcr", fcr_price=[80] * 300)
    harness.send(amend(harness, outlook.step - 2, ("plants", "upper", "fcr_max_mw"), 1, harness.first))
    [bid] = harness.send(outlook, kind=Bid | Alarm)
    assert most_mw(bid) == 1


def test_an_outage_that_begins_within_a_block_counts_for_all_of_it():
    harness = desk()
    lead = harness.first - harness.run.draft_round("energy", DAY)
    [bid] = harness.send(
        harness.bid_outlook("energy", available_share={"upper": [1] * (lead + 43) + [0.3] * 300}), kind=Bid | Alarm
    )
    assert [curve.points[-1][1] for curve in bid.curves[9:12]] == [10, 3, 3]


@pytest.mark.parametrize(("result_comes", "offered_mw"), [(True, 2), (False, 0)])
def test_a_reserve_after_the_energy_gate_takes_only_the_room_that_is_left(result_comes, offered_mw):
    """Without its result, the energy bid may yet sell all 10 MW."""
    harness = desk("afrr_up_price", market={"preset": "iberian", "reserves": {"afrr": {"block_minutes": 240}}})
    harness.send(harness.bid_outlook("energy"))
    to_the_gate(harness)
    outlook = harness.bid_outlook("afrr_up", prices={"afrr_up": [300] * 300})
    sold = [harness.position("energy", 7.6)] * result_comes
    events = harness.send(*sold, harness.deadline(outlook.step), outlook)
    [bid] = [event for event in events if isinstance(event, Bid)]
    assert (most_mw(bid), bid.cut_back) == (offered_mw, [])


def test_a_gap_that_an_auction_without_a_result_may_have_closed_is_not_traded_again():
    harness = desk("ida1_price", "ida2_price", market={"intraday": {"max_mw": 9, "block_minutes": 60}})
    sight = {"prices": {"ida1": [50] * 300, "ida2": [50] * 300}, "available_share": {"upper": [0.4] * 300}}
    first, second = (harness.bid_outlook(market, **sight) for market in ("ida1", "ida2"))
    harness.send(harness.position("energy", 6), harness.deadline(first.step), first)
    closed, _ = to_the_gate(harness, "ida1")
    [bid] = harness.send(harness.deadline(second.step), second, kind=Bid)
    assert [
        PRODUCTS["ida1"].clear(harness.run.portfolio.market, closed.curves[12].points, 70),
        bid.curves[12].points[0][1],
    ] == [-2, 0]


def test_an_optimisers_bid_that_fails_the_check_is_cut_back_with_an_alarm(monkeypatch):
    monkeypatch.setattr(day_ahead, "energy_curve", lambda rules, day, _: PRODUCTS["energy"].flat(rules, day, 14))
    harness = desk()
    bid, alarm = harness.send(harness.bid_outlook("energy"), kind=Bid | Alarm)
    assert (most_mw(bid), len(bid.cut_back), alarm.code) == (10, 24, "bid_cut_back")
    assert "it offered 14 MW where 10 is possible" in alarm.message


def test_a_sale_that_rests_on_a_purchase_which_may_not_clear_is_cut_to_the_charge():
    """The battery has 4 MW, and 4 MWh that deliver 3.6."""
    harness = Harness(Bidding, portfolio(plant(), batteries=[battery()]), live=True)
    [draft] = harness.send(harness.bid_outlook("energy", available_share={"upper": [0] * 300}), kind=Bid)
    points = {2: [(-500, -4), (20, -4), (21, 0), (4000, 0)], 18: [(-500, 3), (4000, 3)], 19: [(-500, 3), (4000, 3)]}
    curves = [
        c.model_copy(update={"points": points.get(k, [(-500, 0), (4000, 0)])}) for k, c in enumerate(draft.curves)
    ]
    step = harness.run.calendar.gate("energy", DAY) - 3
    harness.send(harness.action(BidEdited, step, 1, curves=curves, **ENERGY))
    harness.send(harness.action(BidApproved, step, 2, bid_revision=1, overrules=False, **ENERGY))
    closed, _ = to_the_gate(harness)
    assert sum(curve.points[-1][1] for curve in closed.curves) == approx(3.6, abs=0.11)


@pytest.mark.parametrize(
    ("auto_submit", "overrules", "sent_mw", "alarm"),
    [(True, False, 4, "bid_cut_back"), (False, False, 10, "bid_undeliverable"), (True, True, 10, None)],
)
def test_an_approved_bid_that_fails_is_cut_back_or_alarmed_unless_it_was_overruled(
    auto_submit, overrules, sent_mw, alarm
):
    harness = desk(auto_submit=auto_submit)
    [draft] = harness.send(outlook := harness.bid_outlook("energy"), kind=Bid)
    news = [harness.bid_outlook("energy", **OUTAGE)]
    edit = harness.action(BidEdited, outlook.step, 1, curves=draft.curves[:1], **ENERGY)
    edit.curves[0] = draft.curves[0].model_copy(update={"points": [(-500, 1), (4000, 1)]})
    approval = harness.action(BidApproved, outlook.step, 2, bid_revision=1, overrules=overrules, **ENERGY)
    harness.send(edit, *([*news, approval] if overrules else [approval, *news]))
    closed, alarms = to_the_gate(harness)
    assert (most_mw(closed), closed.curves[0].points[0][1]) == (sent_mw, 1)
    assert [code for code, each in alarms.items() if each.active] == [alarm] * bool(alarm)
    if alarm == "bid_undeliverable":
        assert "went to its gate although it offers 10 MW where 4 is possible" in alarms[alarm].message
        [handed_over] = harness.send(harness.position("energy", 10), kind=Alarm)
        assert not handed_over.active


def test_a_check_that_cannot_be_made_is_a_critical_alarm_and_costs_no_gate(monkeypatch):
    def broken(*_):
        raise CheckError("invented")

    monkeypatch.setattr(vetting, "check", broken)
    harness = desk()
    [alarm] = harness.send(harness.bid_outlook("energy"), kind=Alarm)
    assert (alarm.code, alarm.severity, most_mw(to_the_gate(harness)[0])) == ("bid_unchecked", "critical", 10)


def test_a_connections_limit_during_the_review_brings_a_new_draft():
    harness = desk(connections=[{"name": "line", "assets": ["upper"], "export_max_mw": 12}])
    harness.send(outlook := harness.bid_outlook("energy"))
    [bid] = harness.send(amend(harness, outlook.step, ("connections", "line", "export_max_mw"), 6), kind=Bid | Alarm)
    assert most_mw(bid) == 6


def test_a_check_that_fails_after_an_approval_is_an_alarm(monkeypatch):
    harness = desk()
    harness.send(outlook := harness.bid_outlook("energy"))
    harness.send(harness.action(BidApproved, outlook.step, bid_revision=0, overrules=False, **ENERGY))
    monkeypatch.setattr(vetting, "check", lambda *_: 1 / 0)
    [alarm] = harness.send(harness.bid_outlook("energy", **OUTAGE), kind=Alarm)
    assert (alarm.code, alarm.active) == ("bid_unchecked", True)


def test_a_redraft_that_arrives_after_the_gates_tick_leaves_the_submitted_bid_standing():
    harness = desk()
    gate = harness.run.calendar.gate("energy", DAY)
    [draft] = harness.send(harness.bid_outlook("energy"), kind=Bid)
    curve = draft.curves[0].model_copy(update={"points": [(-500, 1), (4000, 1)]})
    harness.send(harness.action(BidEdited, gate - 2, 1, curves=[curve], **ENERGY), harness.deadline(gate - 1))
    harness.send(harness.tick(gate), harness.action(BidRedrafted, gate - 1, 2, **ENERGY))
    [closed] = harness.send(harness.deadline(gate), kind=GateClosed)
    assert closed.curves == draft.curves
