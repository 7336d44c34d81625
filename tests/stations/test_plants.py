"""What a simulated or a linked station does with its orders, and what it is known to be able to do."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from forebay.estimation.balance import PlantLog
from forebay.estimation.unit_power import power_on_units_mw
from forebay.events import PlantOrder
from forebay.portfolio import Plant
from forebay_plant.field.orders import OperatingPoint, clamp
from tests.capability.test_lookup import STEPS, capability
from tests.plant.rivers import River
from tests.stations.plants import HUMPS, station, with_head
from tests.support import plant, portfolio


def flows(reading):
    return [unit.turbine_m3s for unit in reading.units.values()]


@given(st.lists(st.tuples(st.floats(0, 120), st.floats(0, 70), st.sampled_from([0, 0.6, 1]), st.floats(49.7, 50.3))))
def test_no_order_outage_call_or_lack_of_water_puts_a_unit_into_a_zone(steps):
    river = River(with_head(surface_m2=40_000, fcr_max_mw=3, ramp_m3s_per_hour=80), upper=25)
    for flow, big_m3s, share, hz in steps:
        order = {"turbine_m3s": flow, "unit_m3s": {"big": big_m3s, "small": flow - big_m3s}, "fcr_mw": 2}
        reading = river.upper(order, share={"upper/big": share}, frequency_hz=[hz])
        big, small = np.round(flows(reading), 9)
        assert (big == 0 or 20 <= big <= 35 or 50 <= big <= 70) and big <= 70 * share
        assert small == 0 or 8 <= small <= 30
        assert big + small == approx(reading.turbine_m3s, abs=1e-3) and reading.level_m >= 100 - 1e-5


def test_the_ordered_units_run_even_where_others_would_give_more():
    river = River(station(), upper=22)
    reading = river.upper({"turbine_m3s": 22, "unit_m3s": {"big": 22, "small": 0}})
    assert (flows(reading), reading.power_mw, reading.starts) == ([22, 0], approx(1.5 + 1.7 * 2 / 15), 1)


def test_a_unit_that_trips_takes_its_flow_with_it_whatever_the_ramp():
    river = River(station(ramp_m3s_per_hour=20), upper=90)
    reading = river.upper({"turbine_m3s": 90, "unit_m3s": {"big": 65, "small": 25}}, share={"upper/big": 0})
    assert flows(reading) == [0, 30]


def test_a_call_on_a_humped_curve_gives_the_power_that_was_asked():
    river = River(plant(power_curve=HUMPS, fcr_max_mw=2), upper=40)
    reading = river.upper({"turbine_m3s": 40, "fcr_mw": 2}, frequency_hz=[49.9])
    assert reading.activation_mw == approx(1, abs=1e-3) and reading.turbine_m3s > 55


def test_the_level_limits_the_flow():
    assert River(plant(flow_max_by_level=[[100, 20], [102, 100]]), upper=0).upper(100).turbine_m3s == approx(60)


def test_a_linked_plant_is_never_told_a_flow_that_its_units_cannot_pass():
    order = PlantOrder(turbine_m3s=42, unit_share={"small": 0})
    told = clamp(Plant(**station()), order, OperatingPoint(head_m=0))
    assert (told["turbine_m3s"], told["units_on"]) == (35, 1)


def test_a_units_outage_takes_its_flow_its_power_and_its_room_for_reserves():
    found = capability(portfolio(station(fcr_max_mw=5)), out={"upper/big": [1, 0, 0.6, 1]})
    upper = found.plant("upper", STEPS[:3])
    assert found.in_service("upper", STEPS[:3]) == approx([1, 0.3, 0.65])
    assert upper.most_mw == approx([9.8, 2.8, 6])
    assert upper.reserve_mw("fcr") == approx([(2 + 2.2) / 2, 2.2 / 2, (1.7 + 2.2) / 2])


def test_a_mode_that_is_not_the_best_is_no_loss_of_power_with_or_without_the_units_meters():
    by_big_mw, nothing = 1.5 + 1.7 * 2 / 15, np.zeros(2)
    metered = np.array([[22, 0], [np.nan, np.nan]])
    log = PlantLog(nothing, nothing + 22, nothing, nothing, nothing + by_big_mw, nothing, nothing, unit_m3s=metered)
    assert power_on_units_mw(Plant(**station()), log, 0.0) == approx([by_big_mw] * 2)
