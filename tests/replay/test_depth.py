"""Awards within the zone's traded volume, the optimum under the same caps, and capacity that is paid as bid."""

from datetime import timedelta
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from forebay.delivery.commitments import Offer
from forebay.errors import InputError
from forebay.events import Bid, Curve, RunSettings
from forebay.forecasting.marginal_prices import likely_prices
from forebay.formats.bid_documents import reserve_bid_xml
from forebay.formats.case import load_case, save_case
from forebay.market.asking import marked_up
from forebay.market.calendar import Calendar
from forebay.market.products import PRODUCTS
from forebay.planning.hindsight import all_markets_profit, hindsight_profit
from forebay.portfolio import MarketRules
from forebay.steps import time_of
from forebay_study.replay import replay
from tests.replay.cases import DAY, case_of
from tests.support import plant, portfolio

LAKE = plant(surface_m2=18e6, fcr_max_mw=2, afrr_max_mw=3)
FLAT = {"price": 40, "inflow.upper": 50}
CALLS = {"afrr_up_share": 0.5, "afrr_up_energy_price": 60}
MARKETS = {"intraday": {"max_mw": 3}, "reserves": {"afrr": {}}}


def results(case, out):
    summary = replay(case, out, RunSettings())
    return summary, pd.read_csv(out / "market.csv"), pd.read_csv(out / "trades.csv").groupby("market")


def bid(market, points):
    start = time_of(Calendar(portfolio()).steps(DAY).start)
    curves = [Curve(start=start, end=start + timedelta(hours=4), points=points)]
    about = {"run": "test", "portfolio": "test", "time": start, "known_at": start, "market": market, "day": DAY}
    return Bid(**about, status="draft", curves=curves, expected_price=[0])


def test_an_award_is_cut_to_the_share_of_the_zones_volume_and_unknown_depth_is_named(tmp_path):
    """IDA1 is cheap until noon and dear after it. It trades 1.5 MW, of which half is 0.7 MW on the tick.

    FCR trades 9 MW, but 3 MW in one quarter-hour of the first block. aFRR has no volume.
    """
    series = FLAT | CALLS | {"afrr_up_price": 90, "fcr_price": 90, "ida1_volume": 1.5}
    series["ida1_price"] = lambda hours: np.where(hours % 24 < 12, 10, 90)
    series["fcr_volume"] = lambda hours: np.where(hours == 1.25, 3, 9)
    case = case_of(LAKE | {"afrr_max_mw": 1}, series=series, market=MARKETS)
    summary, market, trades = results(case, tmp_path)

    assert market.fcr_sold_mw.tolist() == [1] * 16 + [2] * 80
    assert (trades.mw.min()["ida1"], trades.mw.max()["ida1"]) == (-0.7, 0.7)
    assert summary["unknown_depth_mwh"] == {"afrr_up": 24}
    assert "The depth of aFRR up is unknown" in (tmp_path / "report.html").read_text("utf-8")
    assert summary["share_of_all_markets_optimum"] == pytest.approx(1, abs=1e-4)  # nothing here is uncertain
    assert summary["share_of_optimum"] > 1.1


@pytest.mark.parametrize(
    ("markets", "series", "gain_an_hour"),
    [
        (["ida1"], {"ida1_price": 50}, 3 * 10),
        (["ida1"], {"ida1_price": 50, "ida1_volume": 4}, 2 * 10),
        (["ida3"], {"ida3_price": 25, "ida3_volume": 4}, 2 * 15 / 2),  # it delivers for half the day
        (["ida1", "ida2"], {"ida1_price": 50, "ida1_volume": 0, "ida2_price": 30}, 3 * 10),
        (["afrr_up"], CALLS | {"afrr_up_price": 10, "afrr_up_volume": 5}, 2 * (10 + 0.5 * 20)),
        (["fcr"], {"fcr_price": 10, "fcr_volume": 3}, 1 * 10),
    ],
)
def test_the_optimum_trades_the_same_markets_within_the_same_depth(markets, series, gain_an_hour):
    case = case_of(LAKE, series=FLAT | series, market=MARKETS)
    steps = Calendar(case.portfolio).steps(DAY)
    gain = all_markets_profit(case, steps, ["energy", *markets]) - hindsight_profit(case, steps, fcr=False)
    assert gain == pytest.approx(24 * gain_an_hour, abs=0.01)


def test_an_intraday_bid_at_any_price_may_still_come_to_nothing():
    purchase = [(-500, -2), (4000, -2)]
    assert [Offer.of(bid(market, purchase)).most_mw[0] for market in ("ida1", "energy")] == [0, -2]


def test_a_negative_volume_is_refused(tmp_path):
    save_case(case_of(series={"ida1_volume": -4}), tmp_path)
    with pytest.raises(InputError, match=r"ida1_volume.csv: line 2: -4 MW cannot be true"):
        load_case(tmp_path)


def test_capacity_paid_as_bid_earns_its_own_price_and_nothing_when_it_asks_too_much(tmp_path):
    """The marginal price has been 100. On the day it is 150, but 30 in the last block."""
    series = FLAT | CALLS | {"afrr_up_price": lambda hours: np.select([hours < 0, hours < 20], [100, 150], 30)}
    case = case_of(LAKE, series=series, market={"preset": "german", "reserves": {"afrr": {}}})
    _, market, trades = results(case, tmp_path)
    asked = pd.read_csv(tmp_path / "bids.csv").query("market == 'afrr_up'").price
    sold = trades.get_group("afrr_up")
    assert asked.nunique() == 1
    assert 30 < asked.max() <= 100
    assert (sold.mw.tolist(), set(sold.price)) == ([3] * 80, {asked.max()})
    assert market.reserve_revenue.sum() == pytest.approx(3 * 20 * asked.max())


def test_each_step_of_a_curve_is_paid_what_it_asked():
    product, points = PRODUCTS["afrr_up"], [(10, 2), (40, 5), (90, 6)]
    paid = [product.paid_price(MarketRules(preset="german"), points, 50, mw) for mw in (0, 1, 3, 5)]
    assert paid == [50, 10, (2 * 10 + 40) / 3, (2 * 10 + 3 * 40) / 5]
    assert product.paid_price(MarketRules(), points, 50, 5) == 50


def test_a_mw_asks_what_it_expects_to_gain_most_by_and_more_than_its_cost():
    """Free, it gains 4 x 10, 3 x 20, 2 x 25 or 40. At a cost of 18 it gains nothing, 3 x 2, 2 x 7 or 22."""
    likely = np.array([10, 20, 25, 40])
    assert marked_up([(0, 1), (1, 2), (18, 3), (80, 4)], likely) == [(20, 2), (40, 3), (100, 4)]


def test_the_marginal_price_is_forecast_with_its_weekend_and_its_spread():
    days = [DAY + timedelta(k - 52) for k in range(56)]  # until a Friday
    usual = np.outer([0.5 if day.weekday() >= 5 else 1 for day in days], [20, 80, 40])
    likely = likely_prices(days, usual * np.random.default_rng(3).lognormal(0, 0.1, usual.shape))
    assert np.median(likely, axis=1) == pytest.approx([10, 40, 20], rel=0.15)
    assert (likely[:, -1] / likely[:, 0]).tolist() == pytest.approx([1.7] * 3, abs=0.5)
    assert not likely_prices(days, 0 * usual).any()


@pytest.mark.parametrize(("market", "amount"), [("afrr_up", "12.00"), ("mfrr_down", "12.00"), ("fcr", "48.00")])
def test_only_fcr_is_exported_at_a_price_for_the_whole_block(market, amount):
    root = ElementTree.fromstring(reserve_bid_xml(portfolio(synthetic=True), bid(market, [(12, 1)])))
    assert root.findtext(".//{*}price.amount") == amount
