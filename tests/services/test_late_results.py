"""A draft under review, when the result of an earlier auction comes late or is corrected, or the rules are amended."""

from datetime import timedelta

import pytest

from forebay.amendments import revise
from forebay.events import Alarm, Amended, Bid, BidApproved, BidRedrafted, GateClosed
from forebay.market.products import PRODUCTS
from forebay.portfolio.changes import Change
from forebay.steps import time_of
from forebay_bidding.service import Bidding
from tests.services.harness import DAY, Harness
from tests.support import plant, portfolio

SPEC = portfolio(plant(surface_m2=1e9), market={"intraday": {"max_mw": 3}}, strategy={"method": "closed-form"})
IDA2 = {"market": "ida2", "day": DAY}


def desk_with_an_outage(*, sold_mw=6):
    """The plant can give 4 MW. IDA1 looks cancelled, so IDA2 is to buy back the rest."""
    desk = Harness(Bidding, SPEC, ("price", "ida1_price", "ida2_price"), live=True)
    outlook = desk.bid_outlook("ida2", prices={"ida2": [50] * 300}, available_share={"upper": [0.4] * 300})
    desk.send(desk.position("energy", sold_mw), desk.position("ida1", 0), desk.deadline(outlook.step - 1))
    return desk, outlook


def corrected(desk, market, mw, step, **changes):
    known_at = time_of(step) + timedelta(minutes=5)
    return desk.position(market, mw).model_copy(update={"revision": 1, "known_at": known_at, **changes})


def sold_at_40(bid):
    return {PRODUCTS[bid.market].clear(SPEC.market, curve.points, 40) for curve in bid.curves}


def test_what_a_late_result_has_bought_is_not_bought_again():
    desk, outlook = desk_with_an_outage()
    (first,) = desk.send(outlook, kind=Bid)
    late = corrected(desk, "ida1", -1.5, outlook.step + 1)
    (second,) = desk.send(late, late, kind=Bid)
    assert (sold_at_40(first), sold_at_40(second), second.known_at) == ({-2}, {-0.5}, late.known_at)
    gate = desk.run.calendar.gate("ida2", DAY)
    (closed,) = desk.send(desk.tick(gate - 1), desk.tick(gate), kind=GateClosed)
    assert closed.curves == second.curves


def test_a_corrected_price_alone_brings_no_new_draft():
    desk, outlook = desk_with_an_outage()
    desk.send(outlook)
    assert not desk.send(corrected(desk, "energy", 6, outlook.step + 1, prices=[51] * 96), kind=Bid)


def test_an_approved_bid_stands_under_an_alarm_and_a_redraft_knows_the_corrected_result():
    desk, outlook = desk_with_an_outage()
    desk.send(outlook, desk.action(BidApproved, outlook.step, 1, bid_revision=0, **IDA2))
    (alarm,) = desk.send(corrected(desk, "energy", 5, outlook.step + 1), kind=Bid | Alarm)
    assert alarm.message == f"The IDA2 bid for {DAY} was drafted before the newest energy result"
    (draft,) = desk.send(desk.action(BidRedrafted, outlook.step + 2, 2, **IDA2), kind=Bid | Alarm)
    (cleared,) = desk.send(desk.action(BidApproved, outlook.step + 2, 3, bid_revision=2, **IDA2), kind=Alarm)
    assert sold_at_40(draft) == {-1} and not cleared.active


@pytest.mark.parametrize(("max_mw", "bought_mw"), [(5, 3), (1, 1)])
def test_an_amended_max_mw_brings_no_bid_beyond_the_terms_that_clear_it(max_mw, bought_mw):
    desk, outlook = desk_with_an_outage(sold_mw=9)
    changes, step = [Change(path=("market", "intraday", "max_mw"), before=3, after=max_mw)], outlook.step - 2
    desk.send(desk.action(Amended, step, changes=changes, revisions=revise(desk.run, changes, step + 1)))
    (draft,) = desk.send(desk.tick(outlook.step), outlook, kind=Bid)
    assert min(mw for curve in draft.curves for _, mw in curve.points) == -bought_mw
