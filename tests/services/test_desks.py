"""Several auctions open at once, in live operation."""

from forebay.events import Bid, BidApproved, GateClosed
from forebay_bidding.service import Bidding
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
