from datetime import date

import pytest

from forebay.errors import InputError
from forebay.market import curves
from forebay.portfolio import MarketRules

RULES, DAY = MarketRules(), date(2026, 5, 28)


def test_the_price_floor_goes_by_the_day_of_delivery():
    assert curves.price_limits(RULES, DAY) == (-500, 4000)
    assert curves.price_limits(RULES, date(2026, 5, 29)) == (-600, 4000)


def test_an_energy_curve_clears_between_its_points_on_the_volume_tick():
    points = [(-500, -5), (20, -5), (50, 5), (4000, 5)]
    assert [curves.clear(RULES, "energy", points, price) for price in (-900, 30, 35, 9000)] == [-5, -1.7, 0, 5]


def test_an_fcr_offer_sells_what_was_asked_at_or_below_the_price():
    assert [curves.clear(RULES, "fcr", [(2, 5), (9, 8)], price) for price in (1.99, 2, 8.99, 9)] == [0, 5, 5, 8]


@pytest.mark.parametrize(
    ("market", "points", "cause"),
    [
        ("energy", [(-500, 5), (4000, 4)], "must not fall"),
        ("energy", [(-500, 1), (7, 1), (7, 2), (4000, 2)], "must rise"),
        ("energy", [(0, 5), (4000, 5)], "from the floor"),
        ("energy", [(-500, 0.25), (4000, 1)], "off the ticks"),
        ("energy", [(price, 1) for price in range(201)], "1 to 200"),
        ("fcr", [(1, 2.5)], "off the ticks"),
        ("fcr", [(1, -2)], "negative"),
    ],
)
def test_a_curve_outside_the_exchanges_limits_is_refused(market, points, cause):
    with pytest.raises(InputError, match=cause):
        curves.check(RULES, market, DAY, points)
