"""The plant link behind a grid connection. The plant is ordered 5 MW, and the wind could give 12."""

from pytest import approx

from forebay.events import Reading
from tests.grid.stations import line


def handed(rig, asset, signal):
    return [values[signal] for name, values, _ in rig.site.handed if name == asset]


def test_a_farm_is_capped_beside_the_plant_and_its_reserve_even_if_the_set_point_forgets(rig):
    signals = {"more": ["fcr_mw"], "orders": ["fcr_mw"], "write": True}
    r = rig({"fcr_max_mw": 2}, {"write": True}, connections=[line(export_max_mw=11)], **signals)
    r.order(0, 50, fcr_mw=2)
    r.run(2)
    assert (handed(r, "wind", "limit_mw")[-1], handed(r, "upper", "turbine_m3s")[-1]) == approx((4, 50))


def test_a_farm_gets_its_room_only_once_the_plant_has_left_it(rig):
    r = rig({}, {"write": True}, connections=[line(export_max_mw=11)], write=True)
    r.site.false = {"upper": {"power_mw": 9}}
    r.order(0, 50, limits={"wind": 6})
    r.run(1)
    r.site.false = {}
    r.run(1)
    assert handed(r, "wind", "limit_mw")[0] == approx(2) and handed(r, "wind", "limit_mw")[-1] == approx(6)


def test_the_plant_gives_way_to_a_farm_that_takes_no_orders_and_somebody_is_told(rig):
    r = rig({"ramp_m3s_per_hour": 20}, {}, connections=[line(export_max_mw=15)], write=True)
    r.site.false = {"wind": {"power_mw": 12}}
    r.order(0, 50)
    r.run(2)
    assert handed(r, "upper", "turbine_m3s")[-1] == approx(30, abs=0.011) and ("setpoint_clamped", True) in r.alarms


def test_a_pump_is_cut_to_the_wind_that_is_measured(rig):
    pump = {"pump": {"flow_max_m3s": 50, "power_max_mw": 6}}
    signals = {"more": ["pump_m3s"], "orders": ["pump_m3s"], "write": True}
    r = rig(pump, {"write": True}, connections=[line(import_max_mw=1)], **signals)
    r.site.false = {"wind": {"power_mw": 2}}
    r.order(0, 0, pump_m3s=50)
    r.run(1)
    assert handed(r, "upper", "pump_m3s")[-1] == approx(25)


def test_a_farm_well_under_its_cap_still_tells_the_forecast_its_output(rig):
    r = rig({}, {"write": True}, connections=[line(export_max_mw=20)], write=True)
    for k, (flow, cap_mw) in enumerate([(50, 15), (100, 10)]):
        r.order(k, flow, limits={"wind": cap_mw})
        r.run(15)
    assert [each.values for each in r.of(Reading) if each.series == "output.wind"] == [[approx(12)]]
