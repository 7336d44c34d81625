"""The seasonal strategy of Olofsson, Berg and Lundström."""

from datetime import UTC, datetime
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from forebay.errors import InputError
from forebay.formats import read_series
from forebay.seasonal import ForecastReach, SeasonalPlant, backtest, parse_years, years
from forebay.seasonal.strategy import SeasonalStrategy
from forebay.seasonal.study import sensitivities
from forebay.series import Series
from tests.support import reference

SMALL_DAM = SeasonalPlant(dam_days=2, flow_settings=3, levels=21, switching_cost=0.0005)
RIVER = SeasonalPlant(kind="run-of-river", switching_cost=0.0005)
TOP_KW = 9.82 * 5 * (0.92 - 0.45 * 0.3**2) * 13 - 100
START_KWH = 0.0005 * TOP_KW * 8760


def output_kw(flow, head=5):
    return 9.82 * head * (0.92 - 0.45 * (flow / 10 - 1) ** 2) * flow


def dam_profit(flows, inflows, prices):
    """The small dam, written out: it holds 20 days of 1 m³/s, starts full and off, and ends off."""
    volume, profit = 20, 0
    for flow, inflow, price in zip(flows, inflows, prices, strict=True):
        if flow:
            wet = volume + inflow >= flow
            profit += 24 * (price * output_kw(flow, 5 * (volume / 20) ** (1 / 3)) - 100 if wet else -1100)
        volume = min(max(volume + inflow - flow, 0), 20)
    for before, after in zip((0, *flows), (*flows, 0), strict=True):
        profit -= 0 if before == after else START_KWH / 25 if before and after else START_KWH
    return profit - (20 - volume) * 24 * output_kw(10) / 10


def river_day_kwh(units, inflow, price):
    def unit(flow):
        return np.where(flow < 5, -1100, price * output_kw(np.minimum(flow, 13)) - 100)

    share = np.append(np.linspace(0, inflow, 2001), 5)
    return 24 * [0, unit(inflow), (unit(share) + unit(inflow - share)).max()][units]


def trained(plant, days, **foresight):
    return SeasonalStrategy(plant, ForecastReach(**foresight), np.full(days, 9.0), np.full(days, 1000.0))


@pytest.mark.parametrize("seed", range(4))
def test_the_dams_hindsight_is_the_best_of_all_sequences(seed):
    rng = np.random.default_rng(seed)
    inflows, prices = rng.integers(0, 16, 6).astype(float), rng.uniform(0.3, 2, 6)
    best = max(dam_profit(flows, inflows, prices) for flows in product([0, 5, 9, 13], repeat=6))
    found = trained(SMALL_DAM, 6).hindsight(inflows, 1000 * prices)
    assert best > 0 and found.profit == pytest.approx(best)
    assert dam_profit(tuple(found.turbine_m3s), inflows, prices) == pytest.approx(best)


@pytest.mark.parametrize("seed", range(4))
def test_the_two_units_hindsight_is_the_best_of_all_sequences(seed):
    rng = np.random.default_rng(seed)
    inflows, prices = rng.uniform(3, 30, 7), rng.uniform(0.3, 2, 7)
    payoff = np.array([[river_day_kwh(n, q, p) for n in range(3)] for q, p in zip(inflows, prices, strict=True)])
    plans = np.array(list(product(range(3), repeat=7)))
    profits = payoff[range(7), plans].sum(axis=1) - START_KWH * abs(np.diff(plans, prepend=0, append=0)).sum(axis=1)
    found = trained(RIVER, 7).hindsight(inflows, 1000 * prices)
    assert found.profit == pytest.approx(profits.max(), rel=1e-3)
    assert found.mode.tolist() == plans[profits.argmax()].tolist()


def wet_and_dry(days, seed=0):
    return 9 * np.exp(np.sin(np.arange(days) / 6) + np.random.default_rng(seed).normal(0, 0.3, days))


@pytest.mark.parametrize("plant", [SMALL_DAM, RIVER])
def test_a_forecast_of_the_whole_year_gives_hindsight_and_none_gives_less(plant):
    flow, price = wet_and_dry(60), 100 * wet_and_dry(60, 1)[::-1]
    best = trained(plant, 60).hindsight(flow, price).profit
    assert trained(plant, 60, forecast_days=60).run(flow, price).profit == pytest.approx(best)
    assert trained(plant, 60, forecast_days=0).run(flow, price).profit < 0.97 * best


@pytest.mark.parametrize("forecast_days", [0, 1, 5])
@pytest.mark.parametrize("plant", [SMALL_DAM, RIVER])
def test_no_decision_depends_on_a_flow_or_price_beyond_the_forecast(plant, forecast_days):
    strategy, flow, price = trained(plant, 50, forecast_days=forecast_days), wet_and_dry(50), np.full(50, 1000.0)
    modes = strategy.run(flow, price).mode
    for day in range(0, 40, 4):
        unseen = np.arange(50) >= day + forecast_days
        for other in ((np.where(unseen, 0, flow), price), (flow, np.where(unseen, -5000, price))):
            changed = strategy.run(*other).mode
            assert (changed[: day + 1] == modes[: day + 1]).all() and (changed != modes).any()


def test_after_the_forecast_the_gap_to_the_mean_halves_every_ten_days():
    inflows, _ = trained(RIVER, 120)._estimate(np.array([3.0, 25]), np.ones(2))
    assert inflows[[0, 1, 11, 21, 119]] * RIVER.unit_m3s == pytest.approx([3, 25, 17, 13, 9], abs=0.01)


def test_the_default_dam_keeps_the_papers_flows_and_loses_no_water_to_rounding():
    flow = np.full(80, 7.1) - np.linspace(3, 0, 80)
    year = trained(SeasonalPlant(), 80).hindsight(flow, np.full(80, 1000.0))
    assert set(year.turbine_m3s) <= {0, *range(5, 14)}
    drawn = year.fill[:-1] < 1
    drawn &= year.fill[1:] < 1
    balance = (flow - year.turbine_m3s)[1:] - np.diff(year.fill) * 300
    assert drawn.sum() > 40 and abs(balance[drawn].sum()) < 1


def daily_series(values, year=2001, zone=UTC):
    return Series.regular(int(datetime(year, 1, 1, tzinfo=zone).timestamp()), 86400, np.array(values, dtype=float))


def test_a_year_leaves_out_the_leap_day_and_the_mean_spans_a_week_across_new_year():
    assert years.daily(daily_series(range(366), 2004), range(2004, 2005))[0, 57:61] == pytest.approx([57, 58, 60, 61])
    spike = np.zeros((2, 365))
    spike[0, 0] = 14
    assert years.seasonal_mean(spike)[[361, 362, 0, 3, 4]] == pytest.approx([0, 1, 1, 1, 0])


def test_hourly_values_become_means_over_local_days():
    zone = ZoneInfo("Asia/Tokyo")
    hourly = Series.regular(int(datetime(2001, 1, 1, tzinfo=zone).timestamp()), 3600, np.arange(54.0))
    assert years.daily(hourly, range(2001, 2002), zone)[0, :3] == pytest.approx([11.5, 35.5, np.nan], nan_ok=True)


def test_profit_is_in_the_prices_currency():
    flow, arguments = daily_series(wet_and_dry(730)), (range(2001, 2002), range(2002, 2003), RIVER)
    (at_one,), (at_fifty,) = backtest(flow, *arguments), backtest(flow, *arguments, price=daily_series([50] * 730))
    assert at_fifty.strategy.profit == pytest.approx(0.05 * at_one.strategy.profit)


def test_a_dry_river_earns_nothing_and_loses_nothing():
    (year,) = backtest(daily_series([0] * 730), range(2001, 2002), range(2002, 2003), SMALL_DAM)
    assert (year.strategy.profit, year.share_of_optimum) == (0, 1)


@pytest.mark.parametrize(
    ("values", "train", "test", "message"),
    [
        ([5] * 730, "2001-2002", "2002", "2002 is both a training and a test year"),
        ([5] * 730, "2001", "2003", "no flow for 2003: the series runs from 2001-01-01 to 2002-12-31"),
        ([5] * 700, "2001", "2002", "lacks a flow on 30 days, the first being 2002-12-02"),
        ([5] * 700, "2002", "2001", "no training year has a flow in the week around 5 December"),
        ([5] * 40 + [-9999] + [5] * 689, "2001", "2002", "negative on 2001-02-10"),
        ([5] * 730, "2001-1999", "2002", "must run forward"),
        ([5] * 730, "last year", "2002", "neither a year nor a span"),
    ],
)
def test_bad_years_and_flows_are_refused_with_the_cause(values, train, test, message):
    with pytest.raises(InputError, match=message):
        backtest(daily_series(values), parse_years(train), parse_years(test))


def test_the_study_shows_that_a_larger_dam_a_longer_forecast_and_cheaper_switching_all_pay():
    flow = read_series(reference("cases", "atnasjo-daily-flow.csv"), "inflow", timezone="UTC")
    table = sensitivities(flow, range(1980, 2008), range(2008, 2009)).set_index(["parameter", "value"])
    assert table.hindsight_profit["dam_days"].is_monotonic_increasing
    assert table.hindsight_profit["switching_cost"].is_monotonic_decreasing
    assert table.switches["switching_cost"].is_monotonic_decreasing
    assert table.share_of_optimum["forecast_days", 0] < table.share_of_optimum["forecast_days", 20] <= 1
