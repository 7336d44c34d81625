"""Water values from the seasonal value function."""

from datetime import UTC, datetime

import numpy as np
import pytest

from forebay.errors import InputError
from forebay.seasonal import water_values
from forebay.series import Series
from tests.support import plant, portfolio

START_S = int(datetime(2021, 1, 1, tzinfo=UTC).timestamp())
TRAIN, DAY = range(2021, 2022), np.arange(365)
PERIOD = {"from": "2022-01-01", "to": "2022-01-07"}


def series(values, interval_s=86400):
    return Series.regular(START_S, interval_s, np.array(values, dtype=float))


def table(flow, price, *below, train=TRAIN, **changes):
    """Of a lake that holds 46 days of its largest flow, 100 m³/s."""
    lake = plant("lake", surface_m2=2e8, downstream=below[0]["name"] if below else None, **changes)
    spec = portfolio(lake, *below, timezone="UTC", period=PERIOD)
    return np.array(water_values(spec, "lake", series(flow), price, train).per_mwh)


def test_at_one_price_water_that_cannot_spill_is_worth_that_price_down_the_whole_cascade():
    values = table([30] * 365, series([50] * 365), plant("below", power_max_mw=25))
    assert values == pytest.approx(50, abs=0.01)


def test_water_that_a_small_plant_below_must_spill_earns_only_at_the_lake():
    values = table([60] * 365, series([50] * 365), plant("below", flow_max_m3s=30, power_max_mw=9))
    assert values[:, 10] == pytest.approx(50 * 0.1 / (0.1 + 0.3), abs=0.01)


def test_water_is_worth_the_price_of_the_last_hour_that_it_lasts_for():
    hourly = series(np.tile(10 + 3 * np.arange(24), 365), 3600)
    assert table([100 * 6.5 / 24] * 365, hourly)[:, 10] == pytest.approx(10 + 3 * 17, abs=0.1)


def test_water_is_worthless_before_a_flood_and_dear_before_winter():
    flood = np.where((DAY >= 140) & (DAY < 200), 250, 10)
    values = table(flood, series(np.where((DAY < 60) | (DAY > 320), 90, 40)))
    assert (np.diff(values, axis=1) <= 0).all()
    assert values[133 // 7, 10] == pytest.approx(0, abs=0.5)
    assert values[300 // 7, 10] == pytest.approx(90, abs=0.5)


def test_water_in_a_low_lake_is_worth_what_it_will_yield_at_the_full_head():
    values = table([30] * 365, series([50] * 365), head={"nominal_m": 3, "tailwater_m": 98})
    assert values[:, 2] == pytest.approx(50 * 4 / 3, rel=0.01)


def test_nothing_from_the_cases_period_or_after_it_is_used():
    past = table([30] * 365, series([50] * 365))
    assert (table([30] * 365 + [900] * 365, series([50] * 365 + [999] * 365)) == past).all()
    with pytest.raises(InputError, match="must end before the case's period starts on 2022-01-01"):
        table([30] * 730, series([50] * 365), train=range(2021, 2023))
    with pytest.raises(InputError, match="prices from before 2022-01-01"):
        table([30] * 365, Series.regular(START_S + 365 * 86400, 3600, np.ones(99)))
