from decimal import Decimal

import pytest
from pytest import approx

from forebay.market import revenue as settlement
from forebay.portfolio import MarketRules


@pytest.mark.parametrize(
    ("price", "alpha", "short", "long"),
    [(100, 0.08, 108, 92), (-50, 0.08, -46, -54), (40, 1.5, 100, -20), (-40, 3, 80, -160), (0, 1, 0, 0)],
)
def test_an_imbalance_never_beats_the_auction_under_the_alpha_rule(price, alpha, short, long):
    assert settlement.alpha_prices(MarketRules(imbalance_alpha=alpha), price) == approx((short, long))


@pytest.mark.parametrize(("mw", "revenue"), [(4, 90), (-4, -60), (0, 0)])
def test_a_surplus_gets_the_long_price_even_above_the_short_one(mw, revenue):
    assert settlement.imbalance_revenue(mw, short_price=60, long_price=90) == revenue


@pytest.mark.parametrize(("held", "revenue"), [(4, 20), (9, 20), (3, -10), (0, -100)])
def test_fcr_that_is_not_held_earns_nothing_and_is_fined(held, revenue):
    assert settlement.fcr_revenue(MarketRules(), 4, held, price=20) == revenue


@pytest.mark.parametrize(
    ("amounts", "text"),
    [([0.004] * 3, "0.01"), ([1.005], "1.01"), ([-1.005], "-1.01"), ([-0.001], "0.00"), ([1e15, 0.25, -1e15], "0.25")],
)
def test_a_line_is_summed_exactly_and_rounded_once(amounts, text):
    cents = settlement.to_cents(amounts)
    assert (cents, str(cents)) == (Decimal(text), text)
