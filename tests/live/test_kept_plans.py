"""Each draft of a live run leaves its plan and its forecast."""

import pytest

from forebay.events import Bid, KeptPlan, Plan
from forebay.market.products import PRODUCTS
from forebay_bidding.service import Bidding
from forebay_control.service import Control
from tests.assets.fleet import battery
from tests.services.harness import DAY, Harness
from tests.support import plant, portfolio

MARKET = {
    "intraday": {"max_mw": 3},
    "reserves": {"afrr": {"gate": "09:00", "results": "09:30", "block_minutes": 240}},
}
SERIES = ("price", "fcr_price", "afrr_up_price", "afrr_up_energy_price", "afrr_up_share", "ida1_price", "ida3_price")
STEPS = 300


def kept(market, method):
    spec = portfolio(
        plant(fcr_max_mw=2, afrr_max_mw=2), batteries=[battery()], market=MARKET, strategy={"method": method}
    )
    desk = Harness(Bidding, spec, SERIES, live=True)
    prices = {name: [40] * STEPS for name in ("afrr_up", "ida1", "ida3")}
    outlook = desk.bid_outlook(market, prices=prices).model_copy(update={"fcr_price": [40] * STEPS})
    sold = [] if market == "energy" else [desk.position("energy", 5)]
    desk.send(*sold, desk.deadline(outlook.step - 1))
    bid, record = desk.send(outlook, desk.deadline(outlook.step), kind=Bid | KeptPlan)
    assert (record.purpose, record.revision, record.plan_start) == (market, bid.revision, bid.time)
    assert record.forecasts[PRODUCTS[market].price_series] == (
        outlook.expected.price if market == "energy" else [40] * STEPS
    )
    return record, len(desk.run.calendar.delivery(market, DAY))


@pytest.mark.parametrize(
    ("market", "method"),
    [
        ("energy", "closed-form"),
        ("fcr", "optimal"),
        ("afrr_up", "optimal"),
        ("ida3", "optimal"),
        ("ida1", "closed-form"),
    ],
)
def test_a_bids_plan_covers_its_delivery_and_holds_the_reserve_that_pays(market, method):
    record, steps = kept(market, method)
    plan = record.plants["upper"]
    assert (sum(record.period_steps), len(plan.level_m)) == (steps, len(record.period_steps))
    assert len(record.batteries["cell"].energy_mwh) == len(record.period_steps)
    if PRODUCTS[market].sells != "energy":
        assert max(plan.fcr_mw if market == "fcr" else plan.reserve_mw[market]) > 0


def test_controls_hourly_plan_is_kept_with_its_batteries():
    desk = Harness(Control, portfolio(batteries=[battery()]), live=True)
    plan, record = desk.send(*desk.sold(5), desk.outlook(desk.first), kind=Plan | KeptPlan)
    assert record.batteries == plan.batteries
    assert len(record.batteries["cell"].energy_mwh) == len(record.period_steps)


def test_reserve_offered_by_rule_keeps_its_forecast_alone():
    record, _ = kept("fcr", "closed-form")
    assert (record.period_steps, record.plants) == ([], {})
