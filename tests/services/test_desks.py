"""The auctions of live operation: several open at once, taken up by an amendment, or confirmed without a price."""

from dataclasses import replace
from datetime import timedelta

import pytest

from forebay.amendments import revise
from forebay.events import Alarm, Amended, Bid, BidApproved, Deadline, GateClosed, Position, RunSettings, Setpoint
from forebay.portfolio import MarketRules
from forebay.portfolio.changes import Change
from forebay.run import Run
from forebay.runtime.embedded import EmbeddedRuntime
from forebay.steps import time_of
from forebay_bidding.service import Bidding
from forebay_control.service import Control
from forebay_replay.recording import Recording
from forebay_wiring.services import handler
from tests.replay.market_cases import all_markets
from tests.services.harness import DAY, Harness
from tests.support import plant, portfolio

RESERVES = ("afrr_up", "afrr_down")


def test_bids_that_share_a_gate_are_reviewed_side_by_side_and_none_holds_up_another():
    rules = {"reserves": {"afrr": {"gate": "07:30", "results": "09:15"}}}
    spec = portfolio(plant(afrr_max_mw=2), market=rules, strategy={"auto_submit": False, "method": "closed-form"})
    desk = Harness(Bidding, spec, ("price", "afrr_up_price", "afrr_down_price"), live=True)
    prices, gate = {market: [9] * 300 for market in RESERVES}, desk.run.calendar.gate("afrr_up", DAY)
    drafts = desk.send(*(desk.bid_outlook(market, prices=prices) for market in RESERVES), kind=Bid)
    assert [(bid.market, bid.status) for bid in drafts] == [(market, "draft") for market in RESERVES]
    (approved,) = desk.send(desk.action(BidApproved, gate - 2, market="afrr_down", day=DAY, bid_revision=0), kind=Bid)
    closed = desk.send(desk.tick(gate), desk.deadline(gate), kind=GateClosed)
    assert {event.market: event.curves for event in closed} == {"afrr_up": [], "afrr_down": approved.curves}


def test_a_market_that_an_amendment_takes_up_is_traded_from_the_first_day_not_yet_bid():
    case = all_markets(days=3)
    strategy = case.portfolio.strategy.model_copy(update={"method": "closed-form"})
    case = replace(case, portfolio=case.portfolio.model_copy(update={"market": MarketRules(), "strategy": strategy}))
    first_day = case.portfolio.period.first_day
    recording = Recording(case, "test", RunSettings(live=True, fcr=False), first_day, None)
    run, events = Run(recording.started), []
    runtime = EmbeddedRuntime([handler(name)() for name in ("ingest", "bidding", "settlement")], events.extend)
    changes, morning = [Change(path=("market", "intraday"), after={"max_mw": 2})], time_of(run.first_step + 30)
    stamp = {**run.address, "time": morning, "known_at": morning, "action": "1", "by": "test"}
    amended = Amended(**stamp, changes=changes, revisions=revise(run, changes, run.first_step + 60))
    runtime.publish([recording.started])
    for step in range(run.first_round, run.first_step + 96 + 64):
        deadline = Deadline(**run.address, time=time_of(step), known_at=time_of(step))
        runtime.publish([*recording.round(step), *[amended] * (step == amended.step), deadline])
    assert min(e.day for e in events if isinstance(e, Position) and e.market == "ida1") == first_day + timedelta(2)
    assert not [e.message for e in events if isinstance(e, Alarm) and e.code == "missed_gate"]


def test_control_holds_a_reserve_that_is_confirmed_before_its_price_is_known():
    desk = Harness(Control, series=("price", "fcr_price"), live=True)
    reserve = desk.position("fcr", 2).model_copy(update={"prices": [0] * 96, "unpriced": list(range(96))})
    (setpoint,) = desk.send(*desk.sold(9), reserve, desk.outlook(desk.first, inflow=90), kind=Setpoint)
    assert setpoint.plants["upper"].fcr_mw == pytest.approx(2)
