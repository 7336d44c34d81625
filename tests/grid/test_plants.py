"""The simulator behind a grid connection."""

from pytest import approx

from forebay.capability.lookup import Capability
from forebay.events import PlantOrder
from forebay.events.operation import BatteryOrder
from forebay_plant.simulator import Simulator, starting_ponds
from forebay_plant.whole_step import Asked, run_step
from tests.assets.fleet import battery, spec_of
from tests.grid.stations import WIND, line
from tests.plant.rivers import nature
from tests.support import plant


def step(limits, order=None, cell=None, wind_mw=0, frequency_hz=(), share=None, **changes):
    spec = spec_of(
        plants=[plant(fcr_max_mw=2, **changes)],
        renewables=[WIND],
        batteries=[battery(fcr_max_mw=2)],
        connections=[line("upper", "wind", "cell", **limits)],
    )
    inflow = {"upper": 80}
    happened = nature(0, inflow, {"wind": wind_mw}, frequency_hz=frequency_hz, available_share=share or {})
    asked = Asked(
        {"upper": PlantOrder(**order)} if order else {}, {"cell": BatteryOrder(**cell)} if cell else {}, {}, {}
    )
    connections = Capability.of_portfolio(spec).connections(range(1))
    return run_step(spec, Simulator(spec), starting_ponds(spec, inflow), {}, happened, asked, connections)


def test_the_wind_gives_way_first_and_a_called_reserve_still_fits():
    done = step({"export_max_mw": 11}, {"turbine_m3s": 50, "fcr_mw": 2}, wind_mw=12, frequency_hz=[49.8])
    assert (done.plants["upper"].power_mw, done.farm_mw["wind"], done.cut_mw["wind"]) == approx((7, 4, 8))


def test_then_the_battery_then_the_turbines_and_the_reserve_last():
    done = step({"export_max_mw": 5}, {"turbine_m3s": 50, "fcr_mw": 2}, {"power_mw": 3}, wind_mw=4)
    read = done.plants["upper"]
    assert (done.farm_mw["wind"], done.batteries["cell"].power_mw, read.power_mw, read.fcr_mw) == approx(
        (0, 0, 3, 2), abs=1e-9
    )


def test_a_plant_on_local_control_is_cut_whatever_its_ramp_and_keeps_the_water():
    read = step({"export_max_mw": 3}, ramp_m3s_per_hour=20, flow_min_m3s=40).plants["upper"]
    assert (read.turbine_m3s, read.level_m) == approx((30, 101 + 50 * 900 / 1.8e6))


def test_with_a_head_the_line_is_filled_and_not_exceeded():
    done = step({"export_max_mw": 6}, {"turbine_m3s": 100}, head={"nominal_m": 12, "tailwater_m": 89, "friction_m": 2})
    assert 5.999 < done.plants["upper"].power_mw <= 6 + 1e-9


def test_whole_units_stay_under_the_line_and_the_wind_takes_the_rest():
    done = step(
        {"export_max_mw": 7}, {"turbine_m3s": 100, "units_on": 2}, wind_mw=9, units={"count": 2, "flow_min_m3s": 40}
    )
    assert (done.plants["upper"].power_mw, done.plants["upper"].units_on, done.farm_mw["wind"]) == approx((5, 1, 2))


def test_when_the_wind_fails_charging_and_then_pumping_give_way():
    orders = {"order": {"turbine_m3s": 0, "pump_m3s": 50}, "cell": {"power_mw": -2, "fcr_mw": 1}}
    done = step({"import_max_mw": 1}, **orders, wind_mw=3, pump={"flow_max_m3s": 50, "power_max_mw": 6})
    cell = done.batteries["cell"]
    assert (cell.power_mw, cell.fcr_mw, done.plants["upper"].power_mw) == approx((0, 1, -3))


def test_an_outage_caps_a_farm_at_the_share_of_its_capacity_that_is_left():
    assert [step({}, wind_mw=mw, share={"wind": 0.25}).farm_mw["wind"] for mw in (2, 9)] == [2, 3]
