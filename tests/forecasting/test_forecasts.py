from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pytest import approx

from forebay.forecasting import prices, scenarios
from forebay.forecasting.daytypes import REST_DAY, SATURDAY, WORKING_DAY, day_type
from forebay.forecasting.flows import Flow
from forebay.forecasting.local_days import to_steps, to_table
from forebay.forecasting.track import Track
from forebay.market.calendar import Calendar
from tests.support import portfolio

NOW = 96 * 20_000


def flow(history, capacity=None):
    tracks = {name: Track(first=NOW - 96 * 130) for name in ("measured", "issued", "superseded")}
    made = Flow(capacity=capacity, half_life_h=6, **tracks)
    made.measure(NOW - len(history), np.asarray(history, dtype=float), 0, NOW)
    made.begin_day(NOW)
    return made


def test_the_value_known_last_wins_in_any_order():
    track = Track(first=10)
    assert track.put(9, np.array([1, 2, np.nan, 4]), known_s=5, now=10) == [10, 12]
    assert track.put(10, np.array([7.0, 7]), known_s=3, now=10) == [11]
    assert_array_equal(track.get(range(9, 14)), [np.nan, 2, 7, 4, np.nan])


def test_a_forecasts_measured_error_halves_each_half_life():
    river = flow([110] * 96)
    river.issue(NOW - 4, np.full(200, 100.0), [], 0, NOW)
    assert river.expect(range(NOW, NOW + 96))[[47, 71]] == approx([102.5, 101.25], abs=0.1)


@pytest.mark.parametrize(("real_swing", "believed_swing"), [(0, 0), (20, 20)])
def test_a_forecast_change_is_believed_for_the_next_step_only_if_such_changes_have_come_true(
    real_swing, believed_swing
):
    river, zigzag = flow([100] * 96), np.arange(41) % 2
    river.issue(NOW, 100 + 20.0 * zigzag, [], 0, NOW)
    for k, real in enumerate(100.0 + real_swing * zigzag[:39]):
        river.expect(range(NOW + k, NOW + k + 1))
        river.measure(NOW + k, np.array([real]), 1, NOW + k + 1)
    assert river.expect(range(NOW + 39, NOW + 40)) == approx(100 + believed_swing, abs=0.1)


def test_with_no_forecast_a_river_returns_to_last_years_season():
    last_year, dry_weeks = [100] * (96 * 380), [25] * (96 * 2)
    assert flow(last_year + dry_weeks).expect(range(NOW, NOW + 960))[[0, -1]] == approx([25, 49], abs=1.5)


def test_a_solar_error_does_not_shine_at_night():
    day = np.repeat(np.sin((np.arange(24) - 6) * np.pi / 12).clip(0), 4)
    solar = flow(np.tile(5 * day, 10), capacity=10)
    solar.measure(NOW, 8 * day[:48], 1, NOW + 48)
    expected = solar.expect(range(NOW + 48, NOW + 96))
    assert expected[0] > 7
    assert expected[-20:] == approx(0, abs=1e-9)


def test_the_blend_learns_to_average_forecasts_whose_errors_are_independent():
    random, river = np.random.default_rng(1), flow([100] * 96)
    for now in range(NOW, NOW + 96 * 40, 96):
        river.issue(now, 100 + random.normal(0, 20) * np.linspace(0, 1, 288), [], now, now)
        river.take_lesson(now)
        river.measure(now, np.full(96, 100.0), now, now + 96)
    assert river.blend.weights.sum() > 0.4


def test_the_price_forecast_beats_the_naive_one_on_a_noisy_weekly_pattern():
    random, types = np.random.default_rng(2), np.resize([0, 0, 0, 0, 0, 1, 2], 70)
    level = np.cumsum(random.normal(0, 1.5, 70))[:, None] - 9 * types[:, None]
    days = 20 + level + 25 * np.sin(np.arange(24) / 4) + random.normal(0, 4, (70, 24))
    ours = [prices.forecast(days[:k], types[: k + 1], np.zeros((k + 1, 24)))[0] - days[k] for k in range(35, 70)]
    naive = [prices.naive(days[:k], types) - days[k] for k in range(35, 70)]
    assert days.min() < 0
    assert np.abs(ours).mean() < 0.85 * np.abs(naive).mean()


@pytest.mark.parametrize("known_days", [1, 3, 30])
@pytest.mark.parametrize("price", [-20, 0, 45])
def test_a_constant_price_is_forecast_to_stay(known_days, price):
    types = np.resize([0, 0, 0, 0, 0, 1, 2], known_days + 2)
    assert prices.forecast(np.full((known_days, 24), price, float), types, np.zeros((len(types), 24))) == approx(price)


def test_public_holidays_are_those_of_the_time_zones_country():
    days = [("Europe/Paris", 14), ("Europe/Warsaw", 14), ("UTC", 14), ("UTC", 15)]
    assert [day_type(zone, date(2017, 7, day)) for zone, day in days] == [REST_DAY, WORKING_DAY, WORKING_DAY, SATURDAY]


@pytest.mark.parametrize(("day", "steps"), [(date(2017, 3, 26), 92), (date(2017, 10, 29), 100)])
def test_local_hours_keep_their_place_across_a_clock_change(day, steps):
    calendar = Calendar(portfolio())
    by_step = to_steps(calendar, [day], np.arange(96.0)[None])
    assert (len(by_step), by_step[-1]) == (steps, 95)
    assert to_table(calendar, [day], by_step)[0] == approx(np.arange(96))


@pytest.mark.parametrize("count", [4, 5, 8])
def test_scenarios_are_centred_keep_the_spread_and_are_uncorrelated(count):
    paths = np.random.default_rng(3).normal(2, 5, (20, 1)) * np.ones(10)
    rows = np.array([scenarios.deviations(paths, count, pattern)[:, 0] for pattern in range(3)])
    assert rows.mean(axis=1) == approx(0, abs=1e-9)
    assert (rows**2).mean(axis=1) == approx((paths**2).mean())
    assert np.corrcoef(rows)[1, [0, 2]] == approx(0, abs=1e-9)


@pytest.mark.parametrize(("half_life_h", "left_after_two_days"), [(20, (0, 0.45)), (2000, (0.75, 1))])
def test_a_flood_recedes_as_fast_as_the_rivers_earlier_floods_did(half_life_h, left_after_two_days):
    hours = np.arange(96 * 100 + 4) / 4
    period_h = 240 if half_life_h < 100 else 1200
    history = 20 + 200 * 0.5 ** (hours % period_h / half_life_h) * (half_life_h < 100 or hours // period_h + 1)
    river = flow(history)
    excess = river.expect(range(NOW, NOW + 193)) - river.level
    assert left_after_two_days[0] < excess[-1] / excess[0] < left_after_two_days[1]


def test_far_days_keep_their_types_shape_and_forget_yesterdays_spike():
    types = np.resize([0, 0, 0, 0, 0, 1, 2], 45)
    days = 60 - 15.0 * types[:, None] + 20 * np.sin(np.arange(24) / 4)
    past = days[:35] + 40 * (np.arange(35) == 34)[:, None] * (types[:35, None] == 2)
    expected = prices.forecast(past, types, np.zeros((45, 24)))
    assert (expected[0] - days[35]).mean() > 10
    assert expected[7:] == approx(days[42:], abs=1)
