"""A plant of 10 MW at 100 m³/s."""

import pytest
from pytest import approx

from forebay.delivery import appraisal
from forebay.events import Bid, Curve
from forebay.market.products import PRODUCTS
from forebay.steps import time_of
from forebay_bidding.service import Bidding
from tests.assets.fleet import battery
from tests.services.harness import DAY, Harness
from tests.support import plant, portfolio

LAKE = {"surface_m2": 1e9, "fcr_max_mw": 4, "afrr_max_mw": 4}


def flat_bid(harness, market, mw):
    blocks = harness.run.calendar.products(market, DAY)
    points = PRODUCTS[market].flat(harness.run.portfolio.market, DAY, mw)
    curves = [Curve(start=time_of(block.start), end=time_of(block.stop), points=points) for block in blocks]
    fields = {"market": market, "day": DAY, "status": "draft", "curves": curves, "expected_price": [50] * len(blocks)}
    return Bid(**harness.stamp(blocks[0].start), **fields)


def possible(market, mw, sold=(), share=1, **sight):
    harness = Harness(Bidding, portfolio(plant(**LAKE), market={"intraday": {"max_mw": 9}}))
    outlook = harness.bid_outlook("energy", available_share={"upper": [share] * 300}, **sight)
    positions = [harness.position(*each) for each in sold]
    found = appraisal.shortfalls(harness.run.portfolio, flat_bid(harness, market, mw), outlook, positions, None)
    return {each.possible for each in found if each.of == "power"}


@pytest.mark.parametrize(
    ("market", "most_mw", "given"),
    [
        ("energy", 4, {"share": 0.4}),
        ("energy", 7, {"sold": [("fcr", 1), ("afrr_up", 2), ("afrr_down", 4)]}),
        ("energy", 8, {"elsewhere_mw": [2] * 300}),
        ("ida1", 3, {"sold": [("energy", 7)]}),
        ("ida1", 0, {"sold": [("energy", 7)], "share": 0}),
        ("fcr", 2, {"share": 0.4}),
        ("afrr_up", 3, {"share": 0.3}),
    ],
)
def test_a_bid_is_flagged_only_beyond_the_power_that_is_left(market, most_mw, given):
    assert possible(market, most_mw, **given) == set()
    assert list(possible(market, most_mw + 1, **given)) == [approx(most_mw)]


def test_the_water_is_the_inflow_and_a_full_pond():
    """30 m³/s make 72 MWh in a day, and the pond's 360,000 m³ another 10. Tolerance and ticks add up to 2."""
    harness = Harness(Bidding, portfolio(plant(surface_m2=180_000)))
    spec, outlook = harness.run.portfolio, harness.bid_outlook("energy", inflow=30)
    assert appraisal.shortfalls(spec, flat_bid(harness, "energy", 3.4), outlook, [], None) == []
    [water] = appraisal.shortfalls(spec, flat_bid(harness, "energy", 3.6), outlook, [], None)
    assert (water.offered, water.possible) == (approx(86.4), approx(83, abs=1))


def purchases(market, mw, sold=(), share=1, **sight):
    """Beside the plant, a battery of 4 MW and 8 MWh."""
    harness = Harness(Bidding, portfolio(plant(**LAKE), batteries=[battery()], market={"intraday": {"max_mw": 9}}))
    outlook = harness.bid_outlook("energy", available_share={"cell": [share] * 300}, **sight)
    positions = [harness.position(*each) for each in sold]
    return appraisal.shortfalls(harness.run.portfolio, flat_bid(harness, market, -mw), outlook, positions, None)


@pytest.mark.parametrize(
    ("market", "most_mw", "given"),
    [
        ("energy", 4, {}),
        ("energy", 1, {"share": 0.25}),
        ("energy", 1, {"sold": [("fcr", 1), ("afrr_up", 4), ("afrr_down", 2)]}),
        ("energy", 10, {"elsewhere_mw": [6] * 300}),
        ("ida1", 7, {"sold": [("energy", 3)]}),
        ("ida1", 0, {"sold": [("energy", -4)], "share": 0}),
    ],
)
def test_a_purchase_is_flagged_only_beyond_what_can_be_drawn_or_left_undelivered(market, most_mw, given):
    def possible_mw(mw):
        return list({each.possible for each in purchases(market, mw, **given) if each.of == "intake"})

    assert (possible_mw(most_mw), possible_mw(most_mw + 1)) == ([], [approx(most_mw)])


def test_a_battery_takes_its_size_and_what_it_can_lose():
    """Of 96 MWh moved in a day, 57.0 in and 39.0 out leave an empty one full. Rounding to the tick may add 1.2."""
    assert purchases("energy", 0.7) == []
    [storage] = purchases("energy", 0.9)
    assert (storage.of, storage.offered, storage.possible) == ("storage", approx(21.6), approx(18.6, abs=0.7))


def test_expected_money_has_the_sign_of_the_trade():
    harness = Harness(Bidding, portfolio(plant(**LAKE)))
    found = [
        appraisal.expectation(harness.run.portfolio, flat_bid(harness, *each)) for each in (("energy", -2), ("fcr", 3))
    ]
    assert [(each.volume, each.revenue) for each in found] == [(-48, -2400), (72, 3600)]
