"""Intraday bids trade the difference between a new plan and the position, and nothing else."""

import highspy
import numpy as np
import pytest
from pytest import approx

from forebay.events import BidOutlook, Future
from forebay.market.products import PRODUCTS
from forebay.planning.knowledge import Knowledge
from forebay_bidding.drafting import Drafter
from forebay_bidding.service import Bidding
from tests.services.harness import DAY, Harness
from tests.services.test_week import week
from tests.support import plant, portfolio

IDA1 = PRODUCTS["ida1"]
MARKET = {"intraday": {"max_mw": 3}}
LAKE = portfolio(plant(surface_m2=1e9), market=MARKET)


def bid(spec, sold_mw, price=50, output_mw=None, solve=True, **fields):
    """A function from the auction's price to the MW sold in each quarter-hour."""
    harness, knowledge = Harness(Bidding, spec, series=("price", "ida1_price")), Knowledge()
    if sold_mw is not None:
        knowledge.note(harness.position("energy", sold_mw))
    step = harness.run.draft_round("ida1", DAY)
    count = harness.first + 192 - step
    prices = np.resize(np.roll(np.broadcast_to(price, 96), harness.first - step), count).tolist()
    future = Future(
        price=prices, inflow_m3s={}, output_mw={name: [mw] * count for name, mw in (output_mw or {}).items()}
    )
    outlook = BidOutlook(
        **harness.stamp(step), market="ida1", day=DAY, expected=future, prices={"ida1": prices}, **fields
    )
    draft = Drafter(harness.run).draft(outlook, knowledge, solve=solve)
    for curve in draft.curves:
        IDA1.check(spec.market, DAY, curve.points)
    return lambda at: [
        IDA1.clear(spec.market, curve.points, p) for curve, p in zip(draft.curves, np.broadcast_to(at, 96), strict=True)
    ]


def test_a_lake_buys_back_below_its_water_value_and_sells_more_above_it_within_max_mw():
    cleared = bid(LAKE, 5, week=week(usual_price=50))
    assert (cleared(30), cleared(70), cleared(9999)) == ([-3] * 96, [3] * 96, [3] * 96)


@pytest.mark.parametrize(("sold_mw", "price", "mw"), [(9, 9999, 1), (1, -9999, -1)])
def test_no_price_trades_more_than_the_plant_can_back(sold_mw, price, mw):
    assert bid(LAKE, sold_mw, week=week())(price) == [mw] * 96


@pytest.mark.parametrize("solve", [True, False])
def test_what_an_outage_takes_is_bought_back_up_to_a_limit_price(solve, monkeypatch):
    if not solve:
        monkeypatch.setattr(highspy.Highs, "run", lambda _: pytest.fail("the rule needs no solver"))
    cleared = bid(LAKE, 6, solve=solve, week=week(usual_price=30), available_share={"upper": [0.4] * 300})
    assert (cleared(50), cleared(85), cleared(90)) == ([-2] * 96, [-2] * 96, [0] * 96)


def test_more_wind_than_was_sold_is_offered_and_all_is_bought_back_at_a_negative_price():
    spec = portfolio(renewables=[{"name": "wind", "capacity_mw": 9}], market=MARKET).model_copy(update={"plants": []})
    cleared = bid(spec, 2, output_mw={"wind": 4.5})
    assert (cleared(40), cleared(5), cleared(-1)) == ([2.5] * 96, [0] * 96, [-2] * 96)


def test_nothing_is_traded_while_the_day_ahead_result_is_unknown():
    cleared = bid(LAKE, None, week=week())
    assert cleared(-9999) == cleared(9999) == [0] * 96


@pytest.mark.parametrize("level", [0.5, 1, 1.3])
def test_a_battery_sells_no_more_than_it_has_or_buys(level):
    battery = {"name": "cell", "power_mw": 2, "energy_mwh": 4, "start_mwh": 1, "efficiency": 0.81}
    spec = portfolio(batteries=[battery], market=MARKET).model_copy(update={"plants": []})
    price = 60 - 40 * np.cos(np.arange(96) * 2 * np.pi / 96)
    traded_mw = np.array(bid(spec, 0, price)(price * level))
    stored_mwh = 1 - np.cumsum(np.where(traded_mw > 0, traded_mw / 0.9, traded_mw * 0.9)) / 4
    assert traded_mw.max() == approx(2)
    assert stored_mwh.min() > -0.1 and stored_mwh.max() < 4.1
