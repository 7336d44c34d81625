"""What the bridge tells plants with zones and curves when it must change their orders. Each m³/s gives 0.1 MW."""

from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from forebay.capability.connections import flow_within_m3s
from forebay.events import PlantOrder
from forebay.portfolio import Plant
from forebay_plant.field.answers import with_answers
from forebay_plant.field.orders import OperatingPoint, clamp
from forebay_plant.field.zone_watch import ZoneWatch
from tests.support import plant

BIG = {"name": "big", "flow_min_m3s": 30, "flow_max_m3s": 80, "forbidden_m3s": [[40, 60]]}
SMALL = {"name": "small", "flow_min_m3s": 5, "flow_max_m3s": 20}


def told(order, before_m3s, units=(BIG, SMALL), **changes):
    station = Plant(**plant(units=list(units), **changes))
    return clamp(station, order, OperatingPoint(head_m=0, level_m=101, ramp_from_m3s=before_m3s))


def test_a_unit_that_the_ramp_holds_near_a_zone_holds_only_the_reserve_that_fits():
    order = PlantOrder(turbine_m3s=70, fcr_mw=1, unit_m3s={"big": 70})
    assert told(order, 70, fcr_max_mw=2, ramp_m3s_per_hour=4)["fcr_mw"] == approx(1)
    slowed = told(order, 35, [BIG | {"flow_min_m3s": 10}], fcr_max_mw=2, ramp_m3s_per_hour=108)
    assert (slowed["turbine_m3s"], slowed["fcr_mw"]) == approx((62, 0.2))


def test_a_unit_starts_whatever_the_ramp_while_the_smaller_one_is_out():
    order = PlantOrder(turbine_m3s=30, unit_share={"small": 0})
    assert told(order, 0, ramp_m3s_per_hour=20)["turbine_m3s"] == approx(30)


@pytest.mark.parametrize(("read_m3s", "ordered_m3s"), [(39.5, 60), (60.5, 40)])
def test_a_meters_error_keeps_no_unit_from_crossing_a_zone(read_m3s, ordered_m3s):
    units = [BIG | {"flow_min_m3s": 10}]
    assert told(PlantOrder(turbine_m3s=ordered_m3s), read_m3s, units, ramp_m3s_per_hour=4)["turbine_m3s"] == approx(
        ordered_m3s
    )


def test_an_activation_follows_a_power_curve_across_its_flat_stretch():
    curved = Plant(**plant(power_curve=[[0, 0], [40, 5], [60, 5], [100, 10]], mfrr_max_mw=5))
    values, given_mw = with_answers(curved, {"turbine_m3s": 40, "mfrr_up_mw": 5}, {"mfrr_up": 1}, (0, 100, 0))
    assert (values["turbine_m3s"], given_mw["mfrr_up"]) == approx((68, 1))


def test_a_connections_cut_finds_a_peak_before_the_curves_end():
    curved = Plant(**plant(power_curve=[[0, 0], [80, 10], [100, 9]]))
    assert flow_within_m3s(curved, 9.5, 0) == approx(76)


def test_a_unit_that_stays_in_a_zone_is_an_alarm_and_one_that_crosses_it_is_not():
    watch, start = ZoneWatch(Plant(**plant(units=[BIG, SMALL]))), datetime(2025, 6, 4, tzinfo=UTC)
    flows_m3s = {0: 50, 4: 50, 5: 59, 6: 50, 11: 50, 12: 50, 13: None}
    alarmed = [
        minute
        for minute, flow_m3s in flows_m3s.items()
        if list(watch.conditions({"units.big.turbine_m3s": flow_m3s}.get, start + timedelta(minutes=minute)))
    ]
    assert alarmed == [12]
