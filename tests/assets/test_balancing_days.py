"""Whole days with batteries and calls, checked from the result files with none of the product's equations."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from forebay.events import RunSettings
from forebay.market.calendar import Calendar
from forebay_study.replay import replay
from tests.assets.fleet import MARKET, battery
from tests.replay.cases import DAY, case_of, peaks
from tests.support import plant

PRODUCTS = ("afrr_up", "afrr_down", "mfrr_up", "mfrr_down")
HOLDS = {"afrr_max_mw": 1, "mfrr_max_mw": 2, "ramp_m3s_per_hour": 120, "spill_min_m3s": 1}
PLANTS = (
    plant(downstream="lower", delay_minutes=20, **HOLDS),
    plant("lower", surface_m2=200_000, flow_min_m3s=5, **HOLDS),
)
TINY = 1e-4


def spring(hours):
    return np.where(np.isin(np.floor(hours) % 24, range(10, 16)), -20, peaks(hours))


def balancing_case(price, inflow, **changes):
    """mFRR is called in full for three hours each way in turn, at a price that is always in merit."""
    series = {"price": price, "inflow.upper": inflow} | {f"{product}_price": 30 for product in PRODUCTS}
    series |= {f"{product}_energy_price": 400 if product.endswith("up") else -100 for product in PRODUCTS}
    series |= {"afrr_up_share": 0.2, "afrr_down_share": lambda hours: 0.3 * (hours % 2 < 1)}
    series |= {"mfrr_up_share": lambda hours: 1.0 * (hours % 6 < 3), "mfrr_down_share": lambda h: 1.0 * (h % 6 >= 3)}
    return case_of(*PLANTS, series=series, batteries=[battery(afrr_max_mw=2)], market=MARKET, **changes)


def room_mw(rows, way):
    return rows.fcr_mw + sum(rows.get(f"{reserve}_{way}_mw", 0) for reserve in ("afrr", "mfrr"))


def check_battery(rows):
    base_mw = rows.power_mw - rows.get("balancing_mw", 0) - rows.get("activation_mw", 0)
    energy_mwh = 4 - np.cumsum(np.where(rows.power_mw > 0, rows.power_mw / 0.9, rows.power_mw * 0.9)) / 4
    before_mwh = np.append(4, energy_mwh[:-1])
    assert rows.energy_mwh.to_numpy() == approx(energy_mwh, abs=TINY)
    assert rows.energy_mwh.between(0, 8).all()
    assert (np.maximum(base_mw + room_mw(rows, "up"), room_mw(rows, "down") - base_mw) <= 4 + TINY).all()
    assert (room_mw(rows, "up") <= before_mwh * 0.9 + TINY).all()
    assert (room_mw(rows, "down") * 0.9 <= 8 - before_mwh + TINY).all()


def check_plant(spec, rows):
    base_mw = rows.power_mw - rows.balancing_mw
    assert rows.level_m.between(spec.level_min_m - TINY, spec.level_max_m + TINY).all()
    assert (base_mw + room_mw(rows, "up") <= 10 + TINY).all()
    assert (base_mw - room_mw(rows, "down") >= spec.flow_min_m3s / 10 - TINY).all()
    assert base_mw.diff().abs().max() <= 3 + TINY


@pytest.mark.parametrize(
    ("price", "inflow", "settings"),
    [(peaks, 45, {}), (spring, 160, {}), (peaks, 45, {"controller": "schedule"})],
    ids=["ordinary", "flood", "by rule"],
)
def test_reserve_sold_is_held_and_its_calls_are_answered_within_every_limit(price, inflow, settings, tmp_path):
    case = balancing_case(price, inflow)
    replay(case, tmp_path, RunSettings(**settings))
    plants, batteries, trades = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("plants", "batteries", "trades"))
    check_battery(batteries)
    for spec in case.portfolio.plants:
        check_plant(spec, plants[plants.plant == spec.name])
    held = pd.concat([plants, batteries]).groupby("time").sum(numeric_only=True)
    unheld_mw = sum(
        (rows.set_index("time").mw - held[f"{name}_mw"]).clip(0).sum() for name, rows in trades.groupby("market")
    )
    assert set(trades.market) == set(PRODUCTS)
    assert unheld_mw < (0.05 if settings else 0.01) * trades.mw.sum()
    signed_mw = trades.called_mw.where(trades.market.str.endswith("up"), -trades.called_mw).groupby(trades.time).sum()
    assert held.balancing_mw.sub(signed_mw, fill_value=0).abs().sum() < 0.05 * trades.called_mw.sum()


def without_plants(case):
    return replace(case, portfolio=case.portfolio.model_copy(update={"plants": []}))


def test_a_battery_alone_earns_most_of_its_hindsight(tmp_path):
    case = without_plants(case_of(batteries=[battery(wear_per_mwh=3)], series={"price": spring}))
    replay(case, tmp_path, RunSettings(prices="known"))
    rows, summary = pd.read_csv(tmp_path / "batteries.csv"), json.loads((tmp_path / "summary.json").read_text())
    check_battery(rows)
    price = case.series["price"].on_steps(Calendar(case.portfolio).steps(DAY))
    at_auction_prices = (price @ rows.power_mw - 3 * rows.power_mw.clip(0).sum()) / 4
    at_auction_prices += (rows.energy_mwh.iloc[-1] - 4) * 0.9 * price.mean()
    assert summary["storage_adjusted_profit"] == approx(at_auction_prices, rel=0.02)
    assert 0.85 < summary["share_of_optimum"] <= 1


def test_wind_and_a_battery_sell_fcr_and_answer_the_frequency(tmp_path):
    series = {"output.wind": lambda hours: 3 + 2 * np.sin(hours / 5), "fcr_price": 40, "frequency": 49.98}
    wind = [{"name": "wind", "capacity_mw": 6}]
    replay(
        without_plants(case_of(batteries=[battery(fcr_max_mw=2)], renewables=wind, series=series)),
        tmp_path,
        RunSettings(),
    )
    rows, market = pd.read_csv(tmp_path / "batteries.csv"), pd.read_csv(tmp_path / "market.csv")
    check_battery(rows)
    assert market.fcr_sold_mw.mean() > 1
    assert rows.fcr_mw.to_numpy() == approx(market.fcr_sold_mw, abs=TINY)
    assert market.activation_mw.to_numpy() == approx(0.1 * market.fcr_sold_mw, abs=TINY)
