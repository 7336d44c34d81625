"""A station's schema, its curves, and its best loading."""

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from forebay import hydraulics
from forebay.hydraulics.pieces import concave_pieces
from forebay.portfolio import Plant
from forebay.portfolio.corrections import Correction, corrected_plant
from forebay.portfolio.reserves import FCR
from tests.stations.plants import HUMPS, SMALL, station, with_head
from tests.support import plant


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (station({"forbidden_m3s": [[50, 35]]}), "row 1: a zone is"),
        (station({"forbidden_m3s": [[30, 50], [40, 60]]}), "row 2: it overlaps"),
        (station({"forbidden_m3s": [[10, 80]]}), "leaves no flow"),
        (station({"power_curve": [[20, 1], [70, 7], [60, 6]]}), "row 3: the flow must rise"),
        (station({"power_curve": [[20, 1], [60, 6]]}), "must reach flow_max_m3s"),
        (station({"power_curve": None, "efficiency": 0.9}), "needs a head"),
        (station({"power_curve": None, "efficiency": [[20, 74], [70, 90]]}), "row 1: an efficiency lies from 0 to 1"),
        (station({"name": "small"}), "more than once"),
        (with_head(penstocks=[{"name": "p", "units": ["huge"], "friction_m": 1}]), "must be a named unit"),
        (with_head(head={"nominal_m": 11, "tailwater_curve": [[0, 90], [50, 89]]}), "row 2: the tailwater cannot fall"),
        (plant(power_curve=HUMPS, head={"nominal_m": 11, "tailwater_m": 90}), "either power_curve or head"),
    ],
)
def test_a_station_that_contradicts_itself_is_refused_for_one_reason(given, message):
    with pytest.raises(ValidationError, match=message) as refusal:
        Plant(**given)
    assert refusal.value.error_count() == 1


def test_named_units_are_stored_as_a_list_and_answer_as_equal_ones_do():
    named = Plant(**with_head())
    assert Plant.model_validate_json(named.model_dump_json()) == named
    assert [unit["name"] for unit in named.model_dump()["units"]] == ["big", "small"]
    assert (named.units.count, named.units.flow_min_m3s) == (2, 8)


def test_a_units_power_follows_its_hill_chart_at_the_head_that_the_shared_penstock_leaves():
    upper = Plant(**with_head())
    head_m = hydraulics.head_m(upper, 101, None, 80)
    net_m = 101 - 89.8 - 0.5 * 0.8**2
    efficiency = 0.9 + 0.04 * (net_m - 9) / 4
    expected_mw = 9.81e-3 * net_m * np.array([60 * efficiency, 20 * 0.85])
    assert hydraulics.units_mw(upper, np.array([60.0, 20]), head_m) == approx(expected_mw)


def test_a_tailwater_follows_the_outflow_and_the_pond_below():
    def level_m(rows, below_m, outflow_m3s):
        upper = Plant(**plant(downstream="lower", head={"nominal_m": 11, "tailwater_curve": rows}))
        return hydraulics.tailwater_m(upper, below_m, outflow_m3s)

    by_outflow, by_both = [[0, 89], [100, 90]], [[88, 0, 88], [88, 100, 90], [90, 0, 90], [90, 100, 91]]
    assert level_m(by_outflow, np.array([80, 80, 89.9]), np.array([50, 300, 50])) == approx([89.5, 92, 89.9])
    assert level_m(by_both, 89, 50) == approx(89.75)


@pytest.mark.parametrize("given", [station(), with_head()])
def test_the_best_loading_is_as_good_as_any_split_that_a_fine_search_finds(given):
    upper, head_m = Plant(**given), 11.3
    big = np.r_[0, np.arange(20, 35.1, 0.25), np.arange(50, 70.1, 0.25)]
    splits = np.stack(np.meshgrid(big, np.r_[0, np.arange(8, 30.1, 0.25)]), axis=-1).reshape(-1, 2)
    powers_mw = hydraulics.units_mw(upper, splits, head_m).sum(axis=1)
    for flow_m3s in np.arange(8, 100.1, 2.0):
        best_mw = powers_mw[splits.sum(axis=1) == flow_m3s].max()
        assert hydraulics.turbine_mw(upper, flow_m3s, head_m) == approx(best_mw, abs=0.01)


def test_many_units_keep_few_modes_and_still_pass_every_flow():
    units = [SMALL | {"name": f"g{n}", "flow_min_m3s": 8 + n / 2} for n in range(8)]
    machines = hydraulics.station_of(Plant(**plant(units=units, flow_max_m3s=240, power_max_mw=24)))
    assert len(machines.modes()) <= 30 and (machines.top_m3s, machines.widest_gap_m3s()) == (240, 8)


def test_a_curve_is_cut_where_it_bends_upwards():
    flows, powers = np.array(HUMPS, dtype=float).T
    assert concave_pieces(flows, powers, 0.01) == [[0, 1], [1, 2, 3], [3, 4, 5]]


@pytest.mark.parametrize(
    ("efficiency", "is_station"),
    [
        ([[0.1, 0.7], [0.75, 0.93], [1, 0.9]], False),
        ([[0.4, 0.9], [0.6, 0.8], [0.9, 0.9]], True),
        ([[0.3, 0.001], [0.6, 0.9], [1, 0.88]], True),
    ],
)
def test_only_an_irregular_efficiency_table_needs_operating_points(efficiency, is_station):
    head = {"nominal_m": 11, "tailwater_m": 90, "efficiency": efficiency}
    assert hydraulics.is_station(Plant(**plant(head=head))) == is_station


@pytest.mark.parametrize("given", [station(), with_head(), plant(power_curve=HUMPS)])
def test_a_learned_power_scales_every_curve(given):
    stated = Plant(**given)
    weaker = corrected_plant(stated, Correction(power_scale=0.9))
    assert hydraulics.turbine_mw(weaker, 80.0, 11.0) == approx(0.9 * hydraulics.turbine_mw(stated, 80.0, 11.0))


def test_a_reserve_is_limited_by_the_running_units_and_by_the_plant():
    by_unit, by_plant = Plant(**station({"fcr_max_mw": 2})), Plant(**station(small={"fcr_max_mw": 0}, fcr_max_mw=1))
    assert [FCR.most_mw(by_unit), FCR.running_mw(by_unit, [False, True])] == [2, 0]
    assert [FCR.most_mw(by_plant), FCR.running_mw(by_plant, [False, True])] == [1, 0]
