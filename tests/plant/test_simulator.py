import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from forebay import hydraulics
from tests.plant.rivers import River, forests
from tests.support import plant

PUMP = {"flow_max_m3s": 80, "power_max_mw": 10}
UNITS = {"count": 4, "flow_min_m3s": 15}


def lower(**changes):
    return plant("lower", **{"level_min_m": 50, "level_max_m": 52, "level_start_m": 51} | changes)


def test_the_level_follows_the_balance_and_power_the_flow():
    reading = River(plant(spill_min_m3s=5), upper=45).upper(80)
    assert (reading.level_m, reading.spill_m3s, reading.power_mw) == approx((101 - 40 * 900 / 1.8e6, 5, 8))


@pytest.mark.parametrize(
    ("minutes", "extra_m3s"), [(0, [30, 0, 0]), (5, [20, 10, 0]), (15, [0, 30, 0]), (25, [0, 10, 20])]
)
def test_a_release_is_split_over_the_steps_around_its_delay(minutes, extra_m3s):
    river = River(plant(downstream="lower", delay_minutes=minutes), lower(), upper=40)
    levels = [51] + [river.step(upper=flow, lower=40)["lower"].level_m for flow in (70, 40, 40)]
    assert [(levels[k + 1] - levels[k]) * 2000 for k in range(3)] == approx(extra_m3s, abs=1e-6)


def test_a_flood_fills_the_pond_before_the_barrage_opens():
    river = River(plant(spill_min_m3s=5), upper=1305)
    first, second = river.upper(100), river.upper(100)
    assert (first.level_m, first.spill_m3s) == approx((101.6, 5))
    assert (second.level_m, second.spill_m3s) == approx((102, 405))


def test_a_drought_cuts_the_turbines_past_their_ramp_and_then_the_environmental_flow():
    river = River(plant(level_start_m=100.01, spill_min_m3s=5, ramp_m3s_per_hour=40), upper=85)
    river.inflow = {"upper": 2}
    first, second = river.upper(80), river.upper(80)
    assert (first.level_m, first.turbine_m3s, first.spill_m3s) == approx((100, 17, 5))
    assert (second.level_m, second.turbine_m3s, second.spill_m3s) == approx((100, 0, 2), abs=1e-9)


def test_a_pond_below_its_band_is_not_drawn_lower_and_one_above_it_spills():
    low = River(plant(level_start_m=99.5), upper=20).upper(100)
    high = River(plant(level_start_m=102.1), upper=20).upper(100)
    assert (low.level_m, low.turbine_m3s) == approx((99.5, 20))
    assert (high.level_m, high.spill_m3s) == approx((102, 120))


def test_the_ramp_holds_except_where_an_outage_begins():
    river = River(plant(ramp_m3s_per_hour=40), upper=80)
    steps = [(0, 1), (0, 0.8), (100, 0.8), (100, 0), (100, 1)]
    assert [river.upper(flow, share={"upper": share}).turbine_m3s for flow, share in steps] == approx(
        [70, 0, 10, 0, 10]
    )


def test_the_lower_of_the_real_and_the_declared_availability_counts():
    river = River(plant(), upper=50)
    assert river.upper({"turbine_m3s": 100, "available_share": 0.3}, share={"upper": 0.6}).turbine_m3s == approx(30)
    assert river.upper({"turbine_m3s": 100, "available_share": 0.6}, share={"upper": 0.2}).turbine_m3s == approx(20)


@pytest.mark.parametrize(("inflow", "flow"), [(65, 60), (8, 10), (500, 100)])
def test_a_plant_without_an_order_passes_on_its_inflow_within_its_limits(inflow, flow):
    assert River(plant(spill_min_m3s=5, flow_min_m3s=10), upper=inflow).step()["upper"].turbine_m3s == approx(flow)


@pytest.mark.parametrize(("flow", "share", "held"), [(50, 1, 2), (90, 1, 1), (15, 1, 0.5), (5, 1, 0), (50, 0.5, 0)])
def test_fcr_is_held_as_far_as_there_is_room_both_ways(flow, share, held):
    river = River(plant(flow_min_m3s=10, fcr_max_mw=2), upper=50)
    assert river.upper({"turbine_m3s": flow, "fcr_mw": 3}, share={"upper": share}).fcr_mw == approx(held)


@pytest.mark.parametrize(("hz", "mw"), [([49.9], 1), ([49.5], 2), ([50.05], -0.5), ([49.0, 50.1], 0.5), ([], 0)])
def test_activation_is_linear_to_200_mhz_and_moves_water(hz, mw):
    reading = River(plant(fcr_max_mw=2), upper=50).upper({"turbine_m3s": 50, "fcr_mw": 2}, frequency_hz=hz)
    assert (reading.activation_mw, reading.power_mw) == approx((mw, 5 + mw))
    assert reading.level_m == approx(101 - mw * 10 / 2000, abs=1e-9)


def test_reserve_without_the_water_to_answer_is_not_held():
    river = River(plant(fcr_max_mw=2, level_start_m=100), upper=55)
    reading = river.upper({"turbine_m3s": 50, "fcr_mw": 2}, frequency_hz=[49.9])
    assert (reading.activation_mw, reading.fcr_mw, reading.level_m) == approx((0.5, 1, 100))


def test_power_follows_the_mean_head_less_friction():
    head = {"nominal_m": 50, "friction_m": 4, "efficiency": [(0.2, 0.7), (0.8, 0.9)]}
    upper = plant(downstream="lower", surface_m2=90_000, power_max_mw=50, head=head)
    reading = River(upper, lower(surface_m2=90_000)).step(upper=50, lower=0)["upper"]
    assert reading.power_mw == approx(9.81e-3 * 0.8 * 50 * (100.75 - 51.25 - 4 * 0.25))


def test_a_low_head_limits_the_flow():
    upper = plant(surface_m2=1e12, power_max_mw=100, head={"nominal_m": 100, "tailwater_m": 37})
    assert River(upper).upper(100).turbine_m3s == approx(80)


def test_a_pump_draws_at_once_whatever_the_delay():
    river = River(plant(downstream="lower", delay_minutes=60, pump=PUMP), lower())
    readings = river.step(upper={"pump_m3s": 500}, lower=0)
    assert (readings["upper"].level_m, readings["lower"].level_m) == approx((101.04, 50.96))
    assert readings["upper"].power_mw == approx(-10)


def test_pumps_share_a_pond_and_leave_it_its_environmental_flow():
    pumps = [plant(name, downstream="lower", pump=PUMP) for name in "ab"]
    readings = River(*pumps, lower(level_start_m=50.05, spill_min_m3s=4)).step(
        a={"pump_m3s": 80}, b={"pump_m3s": 80}, lower=0
    )
    assert (readings["a"].pump_m3s, readings["b"].pump_m3s) == approx((80, 16))
    assert (readings["lower"].level_m, readings["lower"].spill_m3s) == approx((50, 4))


def test_a_pump_takes_what_its_neighbour_releases_in_the_same_step():
    river = River(plant("a", downstream="lower", pump=PUMP), plant("b", downstream="lower"), lower(level_start_m=50))
    assert river.step(a={"pump_m3s": 80}, b=60, lower=0)["a"].pump_m3s == approx(60)


def test_pumps_in_a_row_lift_water_through_an_empty_pond():
    river = River(plant(downstream="lower", pump=PUMP), lower(level_start_m=50, pump=PUMP))
    readings = river.step(upper={"pump_m3s": 80}, lower={"pump_m3s": 70})
    assert (readings["upper"].pump_m3s, readings["lower"].level_m) == approx((70, 50))


def test_a_pump_stops_at_a_full_pond_and_while_the_turbines_run():
    full = River(plant(level_start_m=101.99, pump=PUMP)).upper({"pump_m3s": 80})
    both = River(plant(pump=PUMP)).upper({"turbine_m3s": 10, "pump_m3s": 80})
    assert (full.pump_m3s, full.spill_m3s, both.pump_m3s) == approx((20, 0, 0))


def test_units_are_off_or_within_their_range_and_their_starts_are_counted():
    river = River(plant(units=UNITS))
    readings = [river.upper(flow) for flow in (10, 20, 27, 60, 0, 100)]
    assert [r.turbine_m3s for r in readings] == approx([0, 20, 25, 60, 0, 100])
    assert [(r.units_on, r.starts) for r in readings] == [(0, 0), (1, 1), (1, 0), (3, 2), (0, 0), (4, 4)]


def test_units_that_pass_the_starting_flow_need_no_start():
    assert River(plant(units=UNITS), upper=40).upper({"turbine_m3s": 60, "units_on": 3}).starts == 1


def test_units_that_an_outage_keeps_under_their_minimum_stay_off():
    order, river = {"turbine_m3s": 100, "units_on": 4}, River(plant(units=UNITS))
    assert [river.upper(order, share={"upper": share}).turbine_m3s for share in (0.6, 0.5, 0)] == approx([60, 0, 0])


def test_a_ramp_starts_and_stops_units_one_after_another():
    river = River(plant(units=UNITS, ramp_m3s_per_hour=100))
    orders = [{"turbine_m3s": 100, "units_on": 4}] * 2 + [{"turbine_m3s": 0, "units_on": 0}] * 2
    assert [(r.turbine_m3s, r.units_on) for r in map(river.upper, orders)] == [(25, 1), (50, 3), (25, 1), (0, 0)]


def random_step(river, rng):
    plants = river.spec.plants
    river.inflow = {p.name: p.flow_max_m3s * rng.choice([0, 0, 0.02, 0.5, 8]) * rng.random() for p in plants}
    share = {p.name: rng.choice([1, 1, 1, 1, 0.4, 0]) for p in plants}
    orders = {
        p.name: {
            "turbine_m3s": p.flow_max_m3s * rng.choice([-1, 0, 0, 1.3, 1.3]) * rng.random(),
            "pump_m3s": p.flow_max_m3s * rng.choice([0, 2]) * rng.random(),
            "fcr_mw": p.power_max_mw * rng.choice([0, 0.2]),
            "units_on": rng.choice([None, 0, 1, 3, 7]),
        }
        for p in plants
        if rng.random() < 0.9
    }
    return share, river.step(share=share, frequency_hz=[rng.uniform(49.7, 50.3)], **orders)


@settings(max_examples=80)
@given(forests(), st.integers(0, 1000))
def test_any_orders_on_any_river_keep_the_water_and_every_limit(plants, seed):
    rng, river = random.Random(seed), River(*plants, **{p["name"]: p["flow_max_m3s"] / 4 for p in plants})
    spec = river.spec
    levels = {p.name: p.level_start_m for p in spec.plants}
    released = {
        p.name: [sum(river.inflow[q.name] for q in spec.plants if p in spec.path_to_sea(q))] * 6 for p in spec.plants
    }
    for _ in range(16):
        share, readings = random_step(river, rng)
        for name, reading in readings.items():
            released[name].append(reading.turbine_m3s + reading.spill_m3s)
        for p in spec.plants:
            reading, noise = readings[p.name], 1e-6 * p.flow_max_m3s
            net = river.inflow[p.name] + reading.pump_m3s - released[p.name][-1]
            for above in spec.upstream_of(p.name):
                whole, part = divmod(above.delay_minutes / 15, 1)
                older, newer = released[above.name][-2 - int(whole) :][:2]
                net += part * older + (1 - part) * newer - readings[above.name].pump_m3s
            stored = hydraulics.volume_m3(p, reading.level_m) - hydraulics.volume_m3(p, levels[p.name])
            assert stored / 900 == approx(net, abs=noise)
            assert min(levels[p.name], p.level_min_m) - 1e-7 <= reading.level_m <= p.level_max_m + 1e-7
            assert_machines_keep_their_limits(p, reading, share[p.name])
            assert reading.spill_m3s <= p.spill_min_m3s + noise or reading.level_m == approx(p.level_max_m)
            assert reading.spill_m3s >= p.spill_min_m3s - noise or reading.level_m <= p.level_min_m + 1e-7
            levels[p.name] = reading.level_m


def assert_machines_keep_their_limits(p, reading, share):
    assert min(reading.turbine_m3s, reading.spill_m3s, reading.pump_m3s, reading.fcr_mw) >= 0
    assert reading.turbine_m3s * reading.pump_m3s == 0
    assert reading.turbine_m3s <= p.flow_max_m3s * share * (1.03 if p.head else 1 + 1e-9)
    assert reading.pump_m3s <= (p.pump.flow_max_m3s if p.pump else 0) * share
    assert reading.power_mw <= p.power_max_mw * (1 + 1e-9) and reading.fcr_mw <= p.fcr_max_mw
    if p.units:
        assert reading.turbine_m3s >= reading.units_on * p.units.flow_min_m3s * (1 - 1e-5)
        assert reading.turbine_m3s <= reading.units_on * p.flow_max_m3s / p.units.count * 1.03


def test_water_pumped_into_an_empty_pond_first_serves_its_environmental_flow():
    reading = River(plant(level_start_m=100, spill_min_m3s=5, pump=PUMP)).upper({"pump_m3s": 80})
    assert (reading.spill_m3s, reading.level_m) == approx((5, 100 + 75 * 900 / 1.8e6))
