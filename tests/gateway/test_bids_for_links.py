"""What links change before the gateway: when a bid is submitted, its version, a plan's files, and who may send."""

import json
import shutil

import pandas as pd
import pytest
import yaml

from forebay.errors import InputError
from forebay.events import Bid, BidApproved, BidEdited, BidWithdrawn, GateClosed
from forebay.events.trading import offers_anything
from forebay_bidding.service import Bidding
from forebay_cli.main import main
from forebay_live.duties.host import needed
from forebay_live.duties.market_senders import check_senders
from tests.gateway.trading_day import NORD_POOL, Day
from tests.services.harness import DAY, Harness
from tests.support import ROOT, portfolio

ENERGY = {"market": "energy", "day": DAY}


def drafted(**strategy):
    harness = Harness(Bidding, portfolio(market={"links": [NORD_POOL]}, strategy=strategy), live=True)
    (draft,) = harness.send(harness.bid_outlook("energy"), kind=Bid)
    return harness, draft, harness.run.calendar.gate("energy", DAY)


def shown(bids):
    return [(bid.number, bid.status) for bid in bids]


def test_a_linked_bid_is_submitted_45_minutes_early_and_again_after_an_outage_but_an_edit_never_is():
    harness, draft, gate = drafted()
    assert harness.send(harness.tick(gate - 4), kind=Bid) == []
    assert shown([draft, *harness.send(harness.tick(gate - 3), kind=Bid)]) == [(1, "draft"), (1, "submitted")]
    curve = draft.curves[0].model_copy(update={"points": [(-500, 1), (4000, 1)]})
    edit = harness.action(BidEdited, gate - 3, curves=[curve], **ENERGY)
    outage = harness.bid_outlook("energy", revision=1, available_share={"upper": [0.4] * 300})
    bids = harness.send(edit, harness.tick(gate - 2), outage, kind=Bid)
    assert shown(bids) == [(2, "draft"), (3, "draft"), (3, "submitted"), (2, "draft")]
    assert max(mw for curve in bids[2].curves for _, mw in curve.points) == 4


def test_a_withdrawal_needs_its_second_approver_and_then_stands():
    harness, _, gate = drafted(second_approver=True)
    harness.send(harness.tick(gate - 3))
    assert shown(harness.send(harness.action(BidWithdrawn, gate - 3, bid_revision=1, **ENERGY), kind=Bid)) == [
        (2, "draft")
    ]
    second = harness.action(BidApproved, gate - 3, 2, bid_revision=2, **ENERGY).model_copy(update={"by": "another"})
    assert shown(harness.send(second, kind=Bid)) == [(2, "submitted")]
    news = harness.bid_outlook("energy", revision=1)
    (closed,) = harness.send(harness.tick(gate - 1), news, harness.tick(gate), kind=GateClosed)
    assert closed.curves and not offers_anything(closed.curves)


def test_two_runs_cannot_send_from_one_account():
    first, second = Day().run, Day(run="live-2").run
    silent, training = Day(market={"links": [NORD_POOL | {"send": False}]}, run="live-3"), Day(run="training")
    check_senders([silent.run, training.run], [first], first.first_round)
    with pytest.raises(InputError, match="the portfolio OURS in NO2 at nord-pool is used by the run 'live'"):
        check_senders([second], [first], first.first_round)
    assert [needed(run, training=False) for run in (first, silent.run, training.run)] == [["gateway"], [], []]


@pytest.mark.slow
def test_a_plan_writes_the_curve_order_with_its_signs_turned(tmp_path):
    case = shutil.copytree(ROOT / "examples" / "river-cascade", tmp_path / "case")
    spec = yaml.safe_load((case / "portfolio.yaml").read_text())
    spec.setdefault("market", {})["links"] = [NORD_POOL]
    (case / "portfolio.yaml").write_text(yaml.safe_dump(spec))
    assert main(["plan", str(case), "--day", "2024-06-11", "--out", str(tmp_path), "--no-fcr"]) == 0
    order, bids = json.loads((tmp_path / "orders" / "energy.json").read_text()), pd.read_csv(tmp_path / "bids.csv")
    sent = [(point["price"], -point["volume"]) for curve in order["curves"] for point in curve["curvePoints"]]
    assert sent == list(zip(bids.price, bids.mw, strict=True)) and max(bids.mw) > 0
    assert (order["portfolio"], order["areaCode"], len(order["curves"])) == ("OURS", "NO2", 24)
