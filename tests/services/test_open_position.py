"""The open position by quarter-hour, where control's plan has only the means of an hour or two."""

import pytest
from pytest import approx

from forebay.events import Plan
from forebay_control.service import Control
from tests.services.harness import Harness
from tests.support import plant, portfolio

HOUR = slice(24, 28)
"""From 06:00, which is one period of the plan at midnight."""
BATTERY = {"name": "store", "power_mw": 2, "energy_mwh": 4, "start_mwh": 2, "efficiency": 1}
WIND = [{"name": "ridge", "capacity_mw": 8}]


def in_the_hour(values, otherwise, steps=148):
    return [otherwise] * HOUR.start + list(values) + [otherwise] * (steps - HOUR.stop)


def planned(spec, sold_mw, wind_mw=None, price=(50,) * 4, fcr_mw=0, **outlook):
    """5 MW is sold, and 5 MW of wind expected, but for that hour."""
    harness = Harness(Control, spec, series=("price", "fcr_price") if fcr_mw else ("price",), live=True)
    closed, position = harness.sold(5)
    position = position.model_copy(update={"sold_mw": in_the_hour(sold_mw, 5, 96)})
    sight = harness.outlook(harness.first, **outlook)
    expected = {"price": in_the_hour(price, 50), "output_mw": {"ridge": in_the_hour(wind_mw, 5)} if wind_mw else {}}
    sight = sight.model_copy(update={"expected": sight.expected.model_copy(update=expected)})
    reserve = [harness.position("fcr", fcr_mw)] if fcr_mw else []
    [plan] = harness.send(closed, position, *reserve, sight, kind=Plan)
    assert plan.period_steps[:13] == [1] * 8 + [4] * 5
    return plan


def hydro(**changes):
    return portfolio(plant(surface_m2=1e9, **changes))


@pytest.mark.parametrize(
    ("sold_mw", "open_mw"),
    [
        ([9, 1, 7, 3], [0, 0, 0, 0]),
        ([13, 1, 3, 3], [-3, 0, 0, 0]),
        ([-2, 7, 7, 7], [2, 0, 0, 0]),
        ([20, 16, 5, 5], [-10, -6, 0, 0]),
    ],
)
def test_a_plant_of_10_mw_leaves_open_only_the_quarter_hours_that_it_cannot_reach(sold_mw, open_mw):
    assert planned(hydro(), sold_mw).open_mw[HOUR] == approx(open_mw, abs=1e-4)


def test_room_that_is_kept_for_a_reserve_does_not_follow_the_position():
    plan = planned(hydro(fcr_max_mw=2), [9, 1, 5, 5], fcr_mw=2)
    assert plan.open_mw[HOUR] == approx([-1, 1, 0, 0], abs=1e-4)


def test_an_outage_within_the_hour_is_short_in_its_own_quarter_hours():
    plan = planned(hydro(), [4] * 4, available_share={"upper": in_the_hour([1, 1, 1, 0], 1)})
    assert plan.open_mw[HOUR] == approx([0, 0, 0, -4], abs=1e-4)


def test_what_the_plan_leaves_open_by_choice_is_spread_over_the_hour_as_far_as_the_plant_can_go():
    plan = planned(hydro(), [9, 5, 5, 1], price=[500] * 4)
    assert plan.injected_mw[12] == approx(10) and plan.open_mw[HOUR] == approx([1, 5, 5, 9], abs=1e-4)


@pytest.mark.parametrize(("batteries", "open_mw"), [([], [-3, -1, 1, 3]), ([BATTERY], [-1, 0, 0, 1])])
def test_wind_that_rises_through_the_hour_is_short_and_then_long_each_at_its_own_price(batteries, open_mw):
    spec = portfolio(plants=[], renewables=WIND, batteries=batteries)
    plan = planned(spec, [5] * 4, wind_mw=[2, 4, 6, 8], price=[40, 48, 52, 60])
    assert plan.open_mw[HOUR] == approx(open_mw, abs=1e-4)
    assert plan.closing_price[HOUR][::3] == approx([40 * 1.25, 60 * 0.75])
