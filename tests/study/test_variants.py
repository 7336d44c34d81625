"""What a variant changes in a case, and which variants the ready studies have."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from forebay_cli.studying import ready

from forebay.case import Case, Forecast, Outage
from forebay.errors import InputError
from forebay.formats.case import load_case
from forebay.market.calendar import days
from forebay.series import Series
from forebay_study.variants import Variant, parts
from tests.support import ROOT, plant, portfolio

NOON = datetime(2024, 6, 10, 12, tzinfo=UTC)
TENS = Series.regular(int(NOON.timestamp()), 3600, np.full(3, 10.0))
CASE = Case(
    portfolio(
        plant("lower"),
        plant("upper", downstream="middle", fcr_max_mw=2),
        plant("middle", downstream="lower"),
        renewables=[{"name": "wind", "capacity_mw": 15}],
        market={"day_ahead_minutes": 15},
    ),
    dict.fromkeys(["price", "fcr_price", "inflow.upper", "output.wind"], TENS),
    {name: [Forecast(NOON, TENS)] for name in ("inflow.upper", "output.wind")},
    [Outage("upper", NOON, NOON + timedelta(hours=1), 1)],
)
HALF_YEAR = days(date(2017, 6, 1), date(2017, 11, 30))
OUTAGE = {"plant": "lower", "start": "2024-06-11 06:00", "end": "2024-06-11T08:00Z", "unavailable_share": 0.5}


def changed(**changes):
    return parts(CASE, Variant(name="changed", **changes))[""]


def test_a_variant_without_changes_is_the_case():
    assert changed() == CASE


def test_a_change_to_the_portfolio_keeps_everything_else():
    spec = changed(portfolio={"market": {"imbalance_alpha": 2}, "plants": {"upper": {"level_max_m": 103}}}).portfolio
    assert (spec.market.imbalance_alpha, spec.market.day_ahead_minutes) == (2, 15)
    lower, upper, middle = CASE.portfolio.plants
    assert spec.plants == [lower, upper.model_copy(update={"level_max_m": 103}), middle]


def test_a_files_text_becomes_what_the_portfolio_needs():
    changes = {"market": {"day_ahead_minutes": "30", "imbalance_alpha": "1.5"}, "strategy": {"fixed_head": "true"}}
    spec = changed(portfolio=changes).portfolio
    assert (spec.market.day_ahead_minutes, spec.market.imbalance_alpha, spec.strategy.fixed_head) == (30, 1.5, True)


def test_scaling_a_series_scales_its_forecasts_and_leaves_the_case_alone():
    case = changed(scale={"inflow.upper": 0.5})
    assert set(case.series["inflow.upper"].values) == set(case.forecasts["inflow.upper"][0].series.values) == {5}
    assert set(case.series["output.wind"].values) == set(CASE.series["inflow.upper"].values) == {10}


def test_a_series_left_out_takes_its_forecasts_with_it():
    case = changed(without=["inflow.upper"])
    assert "inflow.upper" not in case.series and list(case.forecasts) == ["output.wind"]


def test_an_added_outage_is_in_local_time_unless_it_says_otherwise():
    own, added = changed(outages=[OUTAGE]).outages
    assert own == CASE.outages[0]
    assert added == Outage("lower", datetime(2024, 6, 11, 4, tzinfo=UTC), datetime(2024, 6, 11, 8, tzinfo=UTC), 0.5)


def test_apart_each_side_has_its_own_assets_and_the_same_prices():
    hydro, wind = parts(CASE, Variant(name="apart", apart=True)).values()
    assert (len(hydro.portfolio.plants), hydro.portfolio.renewables, hydro.outages) == (3, [], CASE.outages)
    assert (wind.portfolio.plants, len(wind.portfolio.renewables), wind.outages) == ([], 1, [])
    assert (set(hydro.series) & set(wind.series), list(wind.forecasts)) == ({"price", "fcr_price"}, ["output.wind"])


def test_a_battery_is_changed_by_name_and_apart_it_and_a_trade_count_once():
    battery = {"name": "cell", "power_mw": 5, "energy_mwh": 10, "start_mwh": 5, "efficiency": 0.9}
    spec = portfolio(renewables=[{"name": "wind", "capacity_mw": 15}], batteries=[battery])
    trades = load_case(ROOT / "examples" / "all-markets").trades
    case = Case(spec, {"price": TENS, "output.wind": TENS}, trades=trades)
    larger = Variant(name="larger", apart=True, portfolio={"batteries": {"cell": {"energy_mwh": 20}}})
    hydro, wind = parts(case, larger).values()
    assert ([each.energy_mwh for each in hydro.portfolio.batteries], len(hydro.trades)) == ([20], 2)
    assert (wind.portfolio.batteries, wind.trades) == ([], [])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"portfolio": {"markt": {}}}, "portfolio: markt: unknown key"),
        ({"portfolio": {"plants": {"uper": {}}}}, "'uper' is not one of lower, upper, middle"),
        ({"portfolio": {"plants": [{"name": "upper"}]}}, "by name"),
        ({"portfolio": {"plants": {"upper": {"level_max_m": 99}}}}, "plants: upper: level_min_m must be below"),
        ({"portfolio": {"plants": {"upper": {"name": "top"}}}}, "name must be the same"),
        ({"portfolio": {"plants": {"lower": {"downstream": "upper"}}}}, "loop of ponds"),
        ({"portfolio": {"timezone": "UTC"}}, "timezone must be the same"),
        ({"portfolio": {"market": {"currency": "SEK"}}}, "currency must be the same"),
        ({"scale": {"inflow.lower": 2}}, "no series 'inflow.lower'"),
        ({"scale": {"output.wind": 2}}, "raise wind's capacity_mw too"),
        ({"without": ["price"]}, "a replay needs price"),
        ({"outages": [OUTAGE | {"plant": "sun"}]}, "unknown plant 'sun'"),
        ({"outages": [OUTAGE | {"end": "2024-06-11T03:00Z"}]}, "must end after its start"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        changed(**changes)


def test_the_controllers_study_has_the_papers_six_cells():
    cells = [(v.controller, v.fcr, v.apart) for v in ready.controllers(CASE, HALF_YEAR, 0).variants]
    assert cells == [(c, *trade) for c in ("rtmpc", "empc") for trade in ((False, True), (False, False), (True, False))]


def test_the_controllers_study_says_what_a_case_cannot_show():
    study = ready.controllers(Case(portfolio(), {"price": TENS}), HALF_YEAR, 0)
    assert [variant.name for variant in study.variants] == ["RTMPC, energy only", "EMPC, energy only"]
    assert all("left out" in note for note in study.notes) and len(study.notes) == 2


def test_the_alpha_study_sets_published_imbalance_prices_aside():
    case = replace(CASE, series=CASE.series | {"short_price": TENS, "long_price": TENS})
    cases = [parts(case, variant)[""] for variant in ready.alpha(case, HALF_YEAR, 0).variants]
    assert [c.portfolio.market.imbalance_alpha for c in cases] == [0.5, 1.5, 2, 3] * 2
    assert all(c.series.keys() == CASE.series.keys() for c in cases)


@pytest.mark.parametrize(("length", "few", "many"), [(183, 7, 14), (30, 1, 2), (1, 1, 1)])
def test_outages_hit_the_first_and_last_plant_on_the_papers_share_of_the_days(length, few, many):
    variants = ready.outages(CASE, HALF_YEAR[:length], 0).variants
    assert [v.outages for v in variants[:5]] == [v.outages for v in variants[5:]] and not variants[0].outages
    found = [(v.outages[0].plant, v.outages[0].unavailable_share, len(set(v.outages))) for v in variants[1:5]]
    assert found == [("upper", 0.6, few), ("lower", 0.6, few), ("upper", 0.8, many), ("lower", 0.8, many)]


def test_the_seed_decides_the_outages_days():
    assert ready.outages(CASE, HALF_YEAR, 1) == ready.outages(CASE, HALF_YEAR, 1)
    assert ready.outages(CASE, HALF_YEAR, 1).variants != ready.outages(CASE, HALF_YEAR, 2).variants
