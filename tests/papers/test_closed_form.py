"""The law of Ignaciuk and Morawski, and the planner built on it."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forebay import hydraulics
from forebay.closed_form import Zone, controlled_m3, plan_flows, zones
from forebay.closed_form.optimum import optimal_flows
from forebay.problem.situation import Course, River
from forebay.steps import STEP_H, STEP_S
from tests.support import plant, portfolio

TREE = portfolio(plant("1", downstream="3"), plant("2", downstream="3"), plant("3", downstream="4"), plant("4"))
THETA = np.array([[-1, 0, 0, 0], [0, -1, 0, 0], [1, 1, -1, 0], [0, 0, 1, -1]])
PRICE = np.array([80.0, 40, 20, 50, 100, 90])
CHANGE_M3 = np.array([1000.0, 1500, 2500, 3000])
RAIN_M3 = np.random.default_rng(1).uniform(0, 100, (4, 6))


def test_zones_are_the_runs_above_and_below_the_mean_price():
    assert zones(PRICE) == [Zone(slice(0, 1), True), Zone(slice(1, 4), False), Zone(slice(4, 6), True)]
    assert zones(np.full(7, 0.1)) == [Zone(slice(0, 7), False)]


def test_the_law_is_equation_39():
    published = np.outer(np.linalg.inv(THETA) @ (CHANGE_M3 - RAIN_M3.sum(axis=1)), 1 / PRICE / (1 / PRICE).sum())
    assert controlled_m3(TREE, PRICE, CHANGE_M3, RAIN_M3) == pytest.approx(published)


def test_p1_flow_follows_the_price_of_the_moment_whatever_the_level_has_become():
    flow_times_price = controlled_m3(TREE, PRICE, CHANGE_M3, RAIN_M3) * PRICE
    assert np.ptp(flow_times_price, axis=1) == pytest.approx(0, abs=1e-8)


@given(st.lists(st.integers(-500, 4000), min_size=1, max_size=24), st.sampled_from([-1, 1]))
def test_p2_flow_keeps_its_sign_through_a_zone_even_at_zero_and_negative_prices(prices, sign):
    flows = controlled_m3(TREE, np.array(prices, dtype=float), sign * CHANGE_M3)
    assert (np.sign(flows) == -sign).all()
    assert THETA @ flows.sum(axis=1) == pytest.approx(sign * CHANGE_M3)


def test_p3_flow_depends_on_the_rain_only_through_its_total():
    cloudburst = np.zeros_like(RAIN_M3)
    cloudburst[:, 2] = RAIN_M3.sum(axis=1)
    flows = controlled_m3(TREE, PRICE, CHANGE_M3, RAIN_M3)
    assert controlled_m3(TREE, PRICE, CHANGE_M3, cloudburst) == pytest.approx(flows)
    assert (controlled_m3(TREE, PRICE, CHANGE_M3, 2 * RAIN_M3) > flows).all()


def stored_with_delays(flows, rain):
    """The paper's (3), with its delays of 3, 2 and 1 periods: the ponds, and the water on its way to each."""
    gained, travelling = rain - flows, np.zeros_like(flows)
    for source, target, delay in ((0, 2, 3), (1, 2, 2), (2, 3, 1)):
        arrived = np.pad(flows[source], (delay, 0))[:-delay]
        gained[target] += arrived
        travelling[target] += np.cumsum(flows[source] - arrived)
    return gained.cumsum(axis=1), travelling


def test_p4_the_ponds_and_travelling_water_integrate_one_gain_over_price_up_to_the_target():
    ponds, travelling = stored_with_delays(controlled_m3(TREE, PRICE, CHANGE_M3, RAIN_M3), RAIN_M3)
    gain = (CHANGE_M3 - RAIN_M3.sum(axis=1)) / (1 / PRICE).sum()
    assert ponds + travelling == pytest.approx(np.cumsum(np.outer(gain, 1 / PRICE) + RAIN_M3, axis=1))
    assert (ponds + travelling)[:, -1] == pytest.approx(CHANGE_M3)


def test_p5_fails_with_delays_as_a_lower_pond_overshoots_its_target():
    ponds, _ = stored_with_delays(controlled_m3(TREE, PRICE, CHANGE_M3), 0 * RAIN_M3)
    assert ponds[0].max() == pytest.approx(CHANGE_M3[0])
    assert ponds[2].max() > 1.2 * CHANGE_M3[2]


def given_state(spec, price, inflow_m3s, before_m3s=np.nan):
    count = len(spec.plants)
    volume = np.array([hydraulics.volume_m3(p, p.level_start_m) for p in spec.plants])
    river = River(volume, np.full(count, float(before_m3s)), np.zeros(count), np.zeros((count, 0)))
    inflow = np.broadcast_to(np.array(inflow_m3s, dtype=float).reshape(count, -1), (count, len(price)))
    return river, Course(np.array(price, dtype=float), inflow, np.zeros(len(price)))


def planned(spec, price, inflow_m3s, before_m3s=np.nan, share=1.0):
    river, course = given_state(spec, price, inflow_m3s, before_m3s)
    return plan_flows(spec, river, course, share * np.ones(course.inflow_m3s.shape))


def volumes_m3(spec, flows, inflow_m3s):
    """A water balance of the tests' own, in which only the environmental flow gives way to an empty pond."""
    names, steps = [p.name for p in spec.plants], flows.shape[1]
    arriving, volumes = np.zeros((len(names), steps + 300)), np.zeros(flows.shape)
    arriving[:, :steps] = np.reshape(inflow_m3s, (len(names), -1))
    for p in spec.upstream_first():
        i, volume = names.index(p.name), hydraulics.volume_m3(p, p.level_start_m)
        whole, part = divmod(p.delay_minutes / 15, 1)
        for t in range(steps):
            volume += (arriving[i, t] - flows[i, t]) * STEP_S
            spilt = max(np.clip(volume, 0, p.spill_min_m3s * STEP_S), volume - hydraulics.capacity_m3(p))
            volumes[i, t] = volume = volume - spilt
            if p.downstream:
                shares = (flows[i, t] + spilt / STEP_S) * np.array([1 - part, part])
                arriving[names.index(p.downstream), t + int(whole) : t + int(whole) + 2] += shares
    return volumes


def test_the_planner_is_the_law_where_no_limit_or_delay_interferes():
    small = portfolio(*(p.model_dump() | {"surface_m2": 3000} for p in TREE.plants))
    price = np.array([20.0, 30, 25, 40, 90, 70, 80, 100])
    half_m3 = np.full(4, 3000.0)
    law = np.hstack([controlled_m3(small, price[:4], half_m3), controlled_m3(small, price[4:], -half_m3)])
    natural = np.array([[10], [20], [30], [35]])
    assert planned(small, price, [10, 20, 0, 5]) == pytest.approx(natural + law / STEP_S)


def test_the_law_releases_most_at_an_earning_zones_lowest_price_and_so_earns_less_than_the_optimum():
    spec, price = portfolio(plant(surface_m2=30_000)), np.repeat([20.0, 30, 70, 140], 4)
    flows = planned(spec, price, [40])[0]
    best = optimal_flows(spec, *given_state(spec, price, [40]), keep_water=True)[0]
    assert flows[8] > flows[12] and best[8:12].sum() < best[12:].sum()
    assert flows.sum() == pytest.approx(best.sum())
    assert 40 * price.sum() < flows @ price < best @ price


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_plans_keep_every_limit_on_random_forests(seed):
    rng = np.random.default_rng(seed)
    count, steps = rng.integers(1, 6), rng.integers(1, 150)
    spec = portfolio(
        *(
            plant(
                str(i),
                downstream=str(rng.integers(i)) if i and rng.random() < 0.8 else None,
                delay_minutes=rng.uniform(0, 200),
                surface_m2=10 ** rng.uniform(4, 7),
                level_start_m=rng.uniform(100, 102),
                flow_min_m3s=rng.choice([0, 10]),
                spill_min_m3s=rng.choice([0, 4]),
                ramp_m3s_per_hour=rng.choice([None, 20, 150]),
            )
            for i in range(count)
        )
    )
    inflow = rng.uniform(0, 1, (count, steps)) * rng.choice([3, 50, 300])
    share = np.where(np.arange(steps) > rng.integers(200), rng.choice([0, 0.4]), 1)
    flows = planned(spec, rng.normal(40, 40, steps).round(-1), inflow, 30, share)
    volumes = volumes_m3(spec, flows, inflow)
    assert (flows >= 0).all() and (flows <= 100 * share + 1e-9).all() and (volumes > -1e-4).all()
    for p, flow, volume in zip(spec.plants, flows, volumes, strict=True):
        free = (volume > 1e-4) & (np.diff(share, prepend=1) == 0)
        assert (abs(np.diff(flow, prepend=30))[free] <= (p.ramp_m3s_per_hour or np.inf) * STEP_H + 1e-9).all()
        reachable = np.append(30, flow[:-1]) + (p.ramp_m3s_per_hour or np.inf) * STEP_H
        assert (flow >= np.minimum(np.minimum(p.flow_min_m3s, 100 * share), reachable) - 1e-9)[free].all()


@pytest.mark.parametrize("surface_m2", [200_000, 2e6, 2e8])
def test_a_slow_ramp_brakes_in_time_and_the_pond_is_not_drained_at_the_end(surface_m2):
    spec = portfolio(plant(surface_m2=surface_m2, ramp_m3s_per_hour=20, flow_min_m3s=10, spill_min_m3s=3))
    price = np.repeat([30.0, 90, 20, 100], [30, 30, 40, 50])
    flows = planned(spec, price, [43], 40)
    assert abs(np.diff(flows)).max() <= 5 + 1e-9 and flows.min() >= 10
    assert surface_m2 - 1e-3 <= volumes_m3(spec, flows, [43])[0, -1] < 1.1 * surface_m2
    assert flows[0] @ price > 40 * price.sum()


def test_a_large_reservoir_does_not_run_down_when_each_plan_puts_off_refilling():
    spec = portfolio(plant(surface_m2=2e7))
    price = np.tile(np.repeat([30.0, 90], 48), 32)
    volume_m3 = 2e7
    for now in range(0, 30 * 96, 12):
        river, course = given_state(spec, price[now : now + 144], [20])
        river.volume_m3[0] = volume_m3
        volume_m3 += (20 - plan_flows(spec, river, course, np.ones((1, 144)))[0, :12]).sum() * STEP_S
    assert volume_m3 > 2e7 - 2 * 20 * 86400


def test_only_the_minimum_flow_runs_at_a_negative_price_even_in_a_flood():
    flows = planned(portfolio(plant(flow_min_m3s=5)), np.repeat([10.0, -20, 0, 50], 8), [900])[0]
    assert flows[8:16] == pytest.approx(5) and flows[24:] == pytest.approx(100)


def test_a_pond_below_its_band_refills_before_it_runs():
    flows = planned(portfolio(plant(surface_m2=90_000, level_start_m=99)), np.repeat([90.0, 10], 20), [20])[0]
    assert not flows[:5].any() and flows.any()


def test_units_are_off_or_above_their_minimum_and_flows_keep_to_the_heads_limit():
    units = portfolio(plant(surface_m2=100_000, units={"count": 2, "flow_min_m3s": 35}))
    flows = planned(units, np.repeat([20.0, 30, 70, 140], 12), [45])[0]
    assert flows.any() and all(q == 0 or 35 <= q <= 50 or 70 <= q <= 100 for q in flows)
    low_head = portfolio(plant(head={"nominal_m": 12, "tailwater_m": 97}))
    assert 49 < planned(low_head, np.repeat([90.0, 10], 40), [40]).max() <= 100 * np.sqrt(3 / 12)


def test_the_planner_loads_no_solver():
    code = "import sys, forebay.closed_form; sys.exit(bool({'cvxpy', 'highspy', 'scipy.optimize'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
