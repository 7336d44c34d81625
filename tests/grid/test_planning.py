"""Plans, the safe rule and set-points behind grid connections. Water is worth 50 per MWh, and 10 m³/s give 1 MW."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from forebay.events import Uncertainty
from forebay.planning.margins import margins
from forebay.planning.safe_rule import follow
from forebay.problem.connections import spare_mw
from forebay_control.connection_alarms import conflicts
from forebay_control.connection_orders import overriding_ramps
from forebay_control.orders import farm_limits, plant_orders
from tests.assets.fleet import MARKET, battery, spec_of
from tests.grid.stations import WIND, dated, line, plan, problem
from tests.support import plant

PUMP = {"flow_max_m3s": 50, "power_max_mw": 6}


def station(limits, *, others=(), farms=(WIND,), batteries=(), **changes):
    plants = [plant(**changes), *others]
    return spec_of(plants=plants, renewables=list(farms), batteries=batteries, connections=[limits], market=MARKET)


def by_rule(spec, flows_m3s, price=(80,), **keywords):
    planner, _, situation = problem(spec, price, **keywords)
    return follow(planner.cascade, situation, np.array(flows_m3s, dtype=float).reshape(len(spec.plants), -1))


def test_wind_goes_first_and_water_fills_what_is_left():
    found = plan(station(line(export_max_mw=11)), [80, 80, 80], {"wind": [0, 7, 12]})
    assert found.power_mw[0] == approx([10, 4, 0]) and found.renewable_mw == approx([0, 7, 11])


def test_assets_behind_no_connection_are_not_held():
    spec = station(line(export_max_mw=5), others=[plant("other")], farms=[WIND, WIND | {"name": "sun"}])
    found = plan(spec, [80], {"wind": 3, "sun": 9})
    assert found.power_mw[:, 0] == approx([2, 10]) and found.renewable_mw == approx([12])


def test_one_connection_within_another():
    connections = [line(export_max_mw=9), line("wind", name="cable", export_max_mw=4)]
    found = plan(spec_of(plants=[plant()], renewables=[WIND], connections=connections), [80], {"wind": 10})
    assert (found.power_mw[0, 0], found.farm_mw["wind"][0]) == approx((5, 4))


def test_without_connections_the_problem_has_nothing_of_them():
    planner, grid, situation = problem(spec_of(plants=[plant()], renewables=[WIND]), [80], {"wind": 3})
    data = planner.prepare(grid, situation, None)[1].data
    assert not [name for name in data if name.startswith(("farms", "connection", "overload", "calm"))]


def test_reserves_take_their_room_from_the_wind():
    """FCR of 2 MW needs 2 MW of flow below it and 2 MW of line above it, which leaves the wind 7 of 11 MW."""
    spec = station(line(export_max_mw=11), fcr_max_mw=2)
    keywords = {"wind": {"wind": 12}, "reserves": {"fcr": (2, 10)}}
    for found in (plan(spec, [80], **keywords), by_rule(spec, [50], **keywords)):
        assert (found.power_mw[0, 0], found.fcr_mw[0, 0], found.renewable_mw[0]) == approx((2, 2, 7))


def test_a_battery_stores_what_the_line_cannot_take_and_never_imports():
    spec = spec_of(
        renewables=[WIND],
        batteries=[battery(start_mwh=0)],
        connections=[line("wind", "cell", export_max_mw=9, import_max_mw=0)],
    )
    found = plan(spec, [1, 80, 90], {"wind": [0, 12, 0]})
    assert found.battery_mw == approx([0, -3, 3 * 0.81]) and found.injected_mw == approx([0, 9, 3 * 0.81])
    assert found.renewable_reach_mw[:, 1] == approx([3, 12])


def test_a_pump_draws_only_the_import_limit_and_the_wind():
    spec = station(line(import_max_mw=1), pump=PUMP)
    assert plan(spec, [5, 5], {"wind": [0, 2]}).power_mw[0] == approx([-1, -3])
    assert by_rule(spec, [-50], wind={"wind": 2}).power_mw[0] == approx([-3])


def test_a_reserve_on_offer_does_not_rest_on_the_wind_but_one_that_is_sold_may():
    connections = [line("wind", "cell", import_max_mw=1)]
    spec = spec_of(renewables=[WIND], batteries=[battery(fcr_max_mw=2)], connections=connections)
    for sold_mw, held_mw in ((np.nan, 1), (2, 2)):
        planner, grid, situation = problem(spec, [50], {"wind": 8}, reserves={"fcr": (sold_mw, 100)})
        kept = margins(planner.cascade, situation.courses[0].inflow_m3s, Uncertainty())
        assert planner.plan(grid, replace(situation, margins=kept)).batteries.held_mw["fcr"][0] == approx([held_mw])


def test_the_line_comes_before_the_minimum_flow_and_somebody_is_told():
    spec = station(line(limits=dated(1, 4, 8)), flow_min_m3s=30)
    planner, grid, situation = problem(spec, [80, 80], {"wind": 5})
    found = planner.plan(grid, situation)
    assert found.power_mw[0] == approx([10, 1]) and found.renewable_mw == approx([5, 0])
    (warning,) = conflicts(planner.cascade, situation, found)
    assert warning.severity == "warning" and "1 MW in 1 hours" in warning.message
    later = situation.after(4, found.river_at(planner.cascade, situation.river, 4))
    (alarm,) = conflicts(planner.cascade, later, follow(planner.cascade, later, np.array([[50.0]])))
    assert alarm.severity == "critical" and "the minimum flow of upper" in alarm.message


def test_plan_and_rule_ramp_down_in_time_for_a_dated_limit():
    spec = station(line(limits=dated(2, 12, 16)), ramp_m3s_per_hour=40)
    keywords = {"wind": {"wind": 0}, "inflow": 100, "step_lengths": 1}
    for found in (plan(spec, [80] * 4, **keywords), by_rule(spec, [100] * 16, [80] * 4, **keywords)):
        flows = found.turbine_m3s[0]
        assert flows[0] == approx(100) and flows[12:] == approx([20] * 4) and np.diff(flows).min() >= -10 - 1e-6


@pytest.mark.parametrize("manual_m3s", [None, 80])
def test_a_sudden_limit_overrides_the_ramp_and_a_manual_order(manual_m3s):
    planner, grid, situation = problem(
        station(line(export_max_mw=3), ramp_m3s_per_hour=40), [80, 80], {"wind": 5}, inflow=80, step_lengths=1
    )
    situation = replace(situation, manual_m3s=manual_m3s and np.full((1, 8), float(manual_m3s)))
    cascade = planner.cascade
    solved = planner.plan(grid, overriding_ramps(cascade, situation, planner.plan(grid, situation)))
    for found in (solved, follow(cascade, situation, np.array([[80.0]]))):
        assert found.injected_mw[0] == approx(3)
        (alarm,) = conflicts(cascade, situation, found)
        assert ("the manual order" if manual_m3s else "the ramp") in alarm.message


def test_the_rule_delivers_from_elsewhere_what_the_line_holds_back():
    spec = station(line(export_max_mw=8), others=[plant("other")])
    found = by_rule(spec, [50, 50], wind={"wind": 6}, sold_mw=16)
    assert found.power_mw[:, 0] == approx([2, 8]) and found.injected_mw == approx([16])


def test_the_rule_holds_a_blind_plant_within_the_line():
    planner, _, situation = problem(station(line(export_max_mw=4)), [80], {"wind": 0}, inflow=90)
    assert follow(planner.cascade, situation, np.array([[50.0]]), np.array([True])).injected_mw == approx([4])


def test_at_a_negative_price_the_wind_that_feeds_a_pump_is_not_curtailed():
    spec = station(line(import_max_mw=0), farms=[WIND, WIND | {"name": "sun"}], pump=PUMP)
    wind = {"wind": 10, "sun": 5}
    planner, grid, situation = problem(spec, [-20], wind, sold_mw=0)
    for found in (planner.plan(grid, situation), follow(planner.cascade, situation, np.array([[-50.0]]))):
        assert found.power_mw[0] == approx([-6])
        assert farm_limits(planner.cascade, wind, situation, found) == approx({"wind": 6, "sun": 0})


@pytest.mark.parametrize(
    ("price", "export_mw", "caps_mw"),
    [
        (80, 20, {"wind": 4 + 3 * 4.6 / 6.2, "sun": 1 + 3 * 1.6 / 6.2}),  # 3 MW are spare beside 10 + 2 + 5
        (20, 20, {"wind": 12, "sun": 4}),  # the plant gives 2 MW, and what the wind cannot take goes to the sun
        (80, 40, {}),
    ],
)
def test_farms_are_capped_at_all_the_room_that_is_left(price, export_mw, caps_mw):
    spec = station(
        line("upper", "wind", "sun", export_max_mw=export_mw),
        farms=[WIND, WIND | {"name": "sun"}],
        fcr_max_mw=2,
        power_max_mw=12,
    )
    wind = {"wind": 4, "sun": 1}
    planner, grid, situation = problem(spec, [price], wind, reserves={"fcr": (2, 10)})
    found = planner.plan(grid, situation)
    limits = farm_limits(planner.cascade, wind, situation, found)
    assert {"wind": 12, "sun": 12} | limits == approx({"wind": 12, "sun": 12} | caps_mw)
    assert "grid connection" not in plant_orders(planner.cascade, situation, found)["upper"].binding


@pytest.mark.parametrize("seed", [*range(20), 109, 147, 167, 217, 261, 367])
def test_the_rule_never_overloads_a_connection(seed):
    draw = np.random.default_rng(seed)
    head = {"head": {"nominal_m": 12, "tailwater_m": 89, "friction_m": 1}} if seed % 2 else {}
    names = ["upper", "other", "wind", "sun", "cell"]
    inner = list(draw.choice(names, 2, replace=False))
    spec = spec_of(
        plants=[plant(fcr_max_mw=2, ramp_m3s_per_hour=60, flow_min_m3s=10, **head), plant("other", pump=PUMP)],
        renewables=[WIND, WIND | {"name": "sun"}],
        batteries=[battery(fcr_max_mw=3, afrr_max_mw=2)],
        connections=[
            line(*names[: draw.integers(3, 6)], export_max_mw=draw.uniform(0, 20), import_max_mw=draw.uniform(0, 3)),
            line(*inner, name="cable", export_max_mw=draw.uniform(0, 10), import_max_mw=draw.uniform(0, 3)),
        ],
        market=MARKET,
    )
    planner, _, situation = problem(
        spec,
        [draw.choice([-10, 80])],
        {name: draw.choice([0, 3, 12]) for name in ("wind", "sun")},
        sold_mw=draw.uniform(-8, 30),
        reserves={name: (draw.integers(3), 10) for name in ("fcr", "afrr_up", "afrr_down")},
    )
    found = follow(planner.cascade, situation, np.array([[draw.uniform(0, 100)] * 4, [draw.uniform(-50, 100)] * 4]))
    for way in ("up", "down"):
        assert np.min(spare_mw(planner.cascade, situation.connections, found, way)) > -1e-5
