"""Two invented frequency reserves, declared here alone, beside the ordinary FCR. Every figure is worked out by hand."""

from datetime import time

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from forebay.events import RunSettings
from forebay.events.operation import BatteryOrder
from forebay.market.products import PRODUCTS, FrequencyReserve, register
from forebay.portfolio import Battery
from forebay.portfolio.market_series import MARKET_SERIES
from forebay.portfolio.markets import Terms
from forebay.portfolio.reserves import RESERVES, Droop, Endurance, frequency_reserve
from forebay.steps import STEP_S
from forebay_plant.batteries import run_battery
from forebay_plant.calls import activation_shares
from forebay_plant.field.metering import StepMeter
from forebay_plant.field.orders import clamp_battery
from forebay_study.replay import replay
from tests.replay.cases import case_of
from tests.support import plant, portfolio

STEADY = frequency_reserve(
    "steady",
    "steady reserve",
    up=Droop(dead_band_hz=0.02, full_hz=0.12),
    down=Droop(dead_band_hz=0.05, full_hz=0.25),
    endurance=Endurance(battery_minutes=120, pond_minutes=120, battery_margin_up=0.25, battery_margin_down=0.25),
)
RESCUE = frequency_reserve(
    "rescue",
    "rescue reserve",
    up=Droop(dead_band_hz=0.05, full_hz=0.25),
    endurance=Endurance(battery_minutes=20, battery_margin_down=0.2),
)
TERMS = Terms(gate=time(9), results=time(9, 30), block_minutes=240)
CELL = {"name": "cell", "power_mw": 10, "energy_mwh": 100, "start_mwh": 50, "efficiency": 1}


@pytest.fixture(autouse=True)
def declared():
    register(FrequencyReserve(STEADY, TERMS, energy_pay="regulating_price"))
    register(FrequencyReserve(RESCUE, TERMS, energy_pay="as_imbalance"))
    yield
    for name in ("steady", "rescue"):
        del PRODUCTS[name], RESERVES[name], MARKET_SERIES[f"{name}_price"], MARKET_SERIES[f"{name}_volume"]


def results(case, out, **settings):
    replay(case, out, RunSettings(**settings))
    return {path.stem: pd.read_csv(path) for path in out.glob("*.csv")}


def test_they_are_bid_held_activated_and_settled_beside_fcr(tmp_path):
    """The frequency is 49.9 Hz until noon, and 50.15 Hz after it. Energy costs 40, short is 50 and long is 30.

    FCR gives 0.1 / 0.2 of its 2 MW, and then takes 0.15 / 0.2.
    The steady reserve gives 0.08 / 0.1 of its 3 MW, and then takes 0.1 / 0.2.
    The rescue reserve gives 0.05 / 0.2 of its 1 MW, and then nothing.
    """
    holder = plant(power_max_mw=20, surface_m2=18e6, fcr_max_mw=2, reserve_max_mw={"steady": 3, "rescue": 1})
    series = {"price": 40, "inflow.upper": 50, "fcr_price": 90, "steady_price": 100, "rescue_price": 80}
    series |= {"short_price": 50, "long_price": 30}
    series["frequency"] = lambda hours: np.where(hours % 24 < 12, 49.9, 50.15)
    found = results(case_of(holder, series=series), tmp_path)
    plants, market, day = found["plants"], found["market"], found["statements"].iloc[0]

    assert set(found["bids"].market) == {"energy", "fcr", "steady", "rescue"}
    for column, mw in {"fcr_mw": 2, "steady_mw": 3, "rescue_mw": 1}.items():
        assert plants[column].tolist() == pytest.approx([mw] * 96, abs=1e-6)
    assert plants.activation_mw.tolist() == pytest.approx([1 + 2.4 + 0.25] * 48 + [-1.5 - 1.5] * 48, abs=1e-6)
    assert (day.fcr, day.steady, day.rescue) == (2 * 90 * 24, 3 * 100 * 24, 1 * 80 * 24)
    assert day.steady_energy == pytest.approx(2.4 * 12 * 50 - 1.5 * 12 * 30)
    assert "rescue_energy" not in day
    assert market.imbalance_mw.tolist() == pytest.approx([0.25] * 48 + [0] * 48, abs=1e-6)
    assert day.imbalance == 0.25 * 12 * 30


@pytest.mark.parametrize("controller", ["empc", "schedule"])
@pytest.mark.parametrize(
    ("size", "sold_mw"),
    [
        ({}, 8),  # 10 MW of power hold 10 / 1.25
        ({"energy_mwh": 20, "start_mwh": 10}, 4),  # 10 MWh each way back 10 / 2.25, with the step in which it is used
    ],
)
def test_a_battery_sells_and_holds_what_its_power_and_energy_back(tmp_path, controller, size, sold_mw):
    cell = CELL | size | {"wear_per_mwh": 5, "reserve_max_mw": {"steady": 10}}
    case = case_of(batteries=[cell], series={"price": 40, "inflow.upper": 50, "steady_price": 100})
    found = results(case, tmp_path, controller=controller)
    assert found["trades"].mw.tolist() == [sold_mw] * 96
    assert found["statements"].steady[0] == pytest.approx(sold_mw * 100 * 24, abs=0.01)


def test_a_pond_sells_no_more_than_its_water_backs(tmp_path):
    """1 MW is 5 m³/s, so two hours of it are 36,000 m³. The pond holds 90,000 m³, which backs 2.5 MW at most."""
    holder = plant(power_max_mw=20, surface_m2=45_000, level_start_m=102, reserve_max_mw={"steady": 8})
    found = results(case_of(holder, series={"price": 40, "inflow.upper": 50, "steady_price": 100}), tmp_path)
    assert found["trades"].mw.max() == 2


def test_a_simulated_battery_backs_each_reserve_for_its_own_time():
    """Of 6 MWh, 1 MW of FCR takes 1 and 2 MW of the steady reserve take 4. The last backs 3 MW for 20 minutes."""
    cell = Battery(**CELL, fcr_max_mw=1, reserve_max_mw={"steady": 2, "rescue": 9})
    order = BatteryOrder(power_mw=0, fcr_mw=1, reserve_mw={"steady": 2, "rescue": 9})
    read = run_battery(cell, 6, order, activation_shares([49.9]), {})
    assert read.held_mw == pytest.approx({"fcr": 1, "steady": 2, "rescue": 3})
    assert read.activated_mw == pytest.approx({"steady": 1.6, "rescue": 0.75})
    assert read.power_mw == pytest.approx(0.5 + 1.6 + 0.75)


def mapped_cell(**readings):
    names = ("power_mw", "stored_mwh", "frequency_hz")
    signals = {name: {"address": 2 * k, "type": "float32"} for k, name in enumerate(names)}
    scada = {"host": "127.0.0.1", "stale_s": STEP_S, "readings": signals | readings}
    return portfolio(batteries=[CELL | {"reserve_max_mw": {"rescue": 9}, "scada": scada}]).batteries[0]


def test_the_plant_link_orders_and_meters_it():
    """Charging at 9 MW leaves 1 MW downward, which is the margin of 5 MW."""
    cell = mapped_cell(reserve_mw={"rescue": {"address": 10, "type": "float32"}})
    assert clamp_battery(cell, BatteryOrder(power_mw=-9, reserve_mw={"rescue": 9}))["rescue_mw"] == pytest.approx(5)
    meter = StepMeter(cell, cell.scada, 0, None)
    meter.note(0, {"power_mw": 1, "stored_mwh": 50, "frequency_hz": 49.9, "rescue_mw": 4})
    read = meter.close_step(STEP_S).battery_reading(cell)
    assert (read.held_mw["rescue"], read.activated_mw) == (4, {"rescue": pytest.approx(1)})
    with pytest.raises(ValidationError, match=r"readings needs reserve_mw\.rescue"):
        mapped_cell()


def test_its_gate_and_its_live_source_can_be_set():
    auction = {"gate": "06:00", "results": "06:30", "block_minutes": 60}
    source = {"service": "folder", "series": "steady_price", "files": "*.csv"}
    spec = portfolio(market={"frequency_reserves": {"steady": auction}}, sources=[source])
    assert PRODUCTS["steady"].terms(spec.market) == Terms(time(6), time(6, 30), 60)
    assert PRODUCTS["rescue"].terms(spec.market) == TERMS
    for wrong, cause in (({"stedy": {}}, "'stedy' is none of"), ({"steady": {"gate": "10:00"}}, "both gate and")):
        with pytest.raises(ValidationError, match=cause):
            portfolio(market={"frequency_reserves": wrong})


@pytest.mark.parametrize(("name", "cause"), [("stedy", "no registered reserve"), ("fcr", "give fcr_max_mw")])
def test_a_qualification_under_a_wrong_name_is_refused(name, cause):
    with pytest.raises(ValidationError, match=cause):
        portfolio(plant(reserve_max_mw={name: 1}))
