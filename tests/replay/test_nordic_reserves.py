"""FCR-N and FCR-D, from the bid to the statement and over the plant link. Every figure is worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from forebay.capability.lookup import Capability
from forebay.events import RunSettings
from forebay.events.operation import BatteryOrder
from forebay.portfolio.timeline import Revision, Timeline
from forebay.series import Series
from forebay.steps import STEP_S
from forebay_plant.field.metering import StepMeter
from forebay_plant.field.orders import clamp_battery
from forebay_study.replay import replay
from tests.replay.cases import case_of
from tests.support import plant, portfolio

NORDIC = {"preset": "nordic"}
CELL = {"name": "cell", "power_mw": 10, "energy_mwh": 100, "start_mwh": 50, "efficiency": 1, "wear_per_mwh": 5}
FLAT = {"price": 40, "inflow.upper": 50, "fcr_price": 90}


def results(case, out, **settings):
    replay(case, out, RunSettings(**settings))
    return {path.stem: pd.read_csv(path) for path in out.glob("*.csv")}


def with_frequency(case, *thirds_hz):
    """Gives every quarter-hour these three frequencies, for five minutes each."""
    price = case.series["price"]
    case.series["frequency"] = Series.regular(int(price.start_s[0]), STEP_S // 3, np.tile(thirds_hz, len(price)))
    return case


def test_fcr_n_and_fcr_d_are_activated_and_paid_by_their_own_rules(tmp_path):
    """The frequency is 49.7, 49.95 and 50.2 Hz in turn, and the single imbalance price is 70.

    The 2 MW of FCR-N give all and then half, which is 1 MW on average at 70. They take all, which is 2/3 MW at 40.
    The 3 MW of FCR-D up give half for a third of the time, and the 1 MW of FCR-D down takes a quarter for a third.
    """
    holder = plant(power_max_mw=20, surface_m2=18e6, fcr_max_mw=2, reserve_max_mw={"fcr_d_up": 3, "fcr_d_down": 1})
    series = FLAT | {"fcr_d_up_price": 100, "fcr_d_down_price": 80, "short_price": 70, "long_price": 70}
    found = results(with_frequency(case_of(holder, series=series, market=NORDIC), 49.7, 49.95, 50.2), tmp_path)
    plants, market, day = found["plants"], found["market"], found["statements"].iloc[0]

    disturbance_mw = 3 / 2 / 3 - 1 / 4 / 3
    assert plants.activation_mw.tolist() == pytest.approx([1 - 2 / 3 + disturbance_mw] * 96, abs=1e-6)
    assert (day.fcr, day.fcr_d_up, day.fcr_d_down) == (2 * 90 * 24, 3 * 100 * 24, 1 * 80 * 24)
    assert day.fcr_energy == pytest.approx((70 - 2 / 3 * 40) * 24) == market.balancing_revenue.sum()
    assert market.activation_mw.tolist() == pytest.approx([1 / 3] * 96, abs=1e-6)
    assert market.filter(like="_revenue").sum().sum() == pytest.approx(day.total, abs=0.05)


@pytest.mark.parametrize(("market", "activated_mw", "paid"), [(NORDIC, 1, 40 * 24), ({}, 0.5, None)])
def test_only_the_nordic_preset_turns_fcr_into_fcr_n(tmp_path, market, activated_mw, paid):
    holder = plant(power_max_mw=20, surface_m2=18e6, fcr_max_mw=2)
    found = results(case_of(holder, series=FLAT | {"frequency": 49.95}, market=market), tmp_path)
    assert found["plants"].activation_mw.tolist() == pytest.approx([activated_mw] * 96, abs=1e-6)
    assert found["statements"].iloc[0].get("fcr_energy") == paid


@pytest.mark.parametrize("controller", ["empc", "schedule"])
def test_a_battery_keeps_its_margin_beside_fcr_n_while_it_trades(tmp_path, controller):
    """10 MW hold 10 / 1.34, so 7 MW, and the 0.62 MW that are left may follow the prices."""
    cell = CELL | {"fcr_max_mw": 10, "wear_per_mwh": 0}
    case = case_of(batteries=[cell], series={"inflow.upper": 50, "fcr_price": 200}, market=NORDIC)
    found = results(case, tmp_path, controller=controller)
    rows = found["batteries"]
    assert found["market"].fcr_sold_mw.tolist() == [7] * 96
    assert rows.fcr_mw.tolist() == pytest.approx([7] * 96, abs=1e-6)
    assert (rows.power_mw.abs() + 1.34 * rows.fcr_mw).max() <= 10 + 1e-6


def test_a_batterys_capability_follows_the_preset():
    cell = CELL | {"fcr_max_mw": 20, "reserve_max_mw": {"fcr_d_up": 20}, "reserve_minutes": 15}
    for market, most_mw, hours in ((NORDIC, 10 / 1.34, 1), ({}, 10, 0.25)):
        spec = portfolio(batteries=[cell], market=market)
        able = Capability(Timeline(Revision(first_step=0, spec=spec, series=[]))).battery("cell", range(1))
        assert able.reserve_mw("fcr") == pytest.approx([most_mw])
        assert able.reserve_mw("fcr_d_up") == pytest.approx([20 / 1.2])
        assert spec.market.reserve_rules["fcr"].battery_hours(spec.batteries[0]) == hours


def test_the_plant_link_keeps_the_margin_and_meters_up_and_down_apart():
    names = ("power_mw", "stored_mwh", "frequency_hz", "fcr_mw")
    readings = {name: {"address": 2 * k, "type": "float32"} for k, name in enumerate(names)}
    scada = {"host": "127.0.0.1", "stale_s": STEP_S, "readings": readings}
    spec = portfolio(batteries=[CELL | {"fcr_max_mw": 10, "scada": scada}], market=NORDIC)
    cell, reserves = spec.batteries[0], spec.market.reserve_rules
    clamped = clamp_battery(cell, BatteryOrder(power_mw=3.3, fcr_mw=6), reserves)
    assert clamped == pytest.approx({"power_mw": 3.3, "fcr_mw": 5})

    meter = StepMeter(cell, cell.scada, 0, None, reserves)
    meter.note(0, {"power_mw": 2, "stored_mwh": 50, "frequency_hz": 49.95, "fcr_mw": 4})
    meter.note(STEP_S / 2, {"power_mw": -4, "stored_mwh": 49.75, "frequency_hz": 50.1, "fcr_mw": 4})
    read = meter.close_step(STEP_S).battery_reading(cell)
    assert (read.activation_mw, read.opposed_mw) == (pytest.approx(1 - 2), {"fcr": pytest.approx(1)})


def test_entsoe_is_not_asked_for_fcr_d():
    with pytest.raises(ValidationError, match="entsoe cannot feed 'fcr_d_up_price'"):
        portfolio(sources=[{"service": "entsoe", "series": "fcr_d_up_price", "zone": "FI", "per": "hour"}])
