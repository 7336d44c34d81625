"""Small cases to replay, and a check of a result's water and money that uses none of the product's equations."""

import json
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from forebay.case import Case, Outage
from forebay.events import RunSettings
from forebay.market.calendar import Calendar
from forebay.series import Series
from forebay.steps import time_of
from forebay_study.replay import replay
from tests.support import portfolio

DAY = date(2024, 6, 11)


def peaks(hours):
    return 60 + 25 * np.sin(2 * np.pi * np.floor(hours) / 12) + 8 * np.sin(np.floor(hours) / 7)


def case_of(*plants, series=None, outages=(), day=DAY, days=1, **changes):
    """A series is a number, or a function of the hours since the first day began. Outages are in such hours too."""
    period = {"from": day, "to": day + timedelta(days - 1)}
    spec = portfolio(*plants, period=period, strategy={"horizon_hours": 12, "scenarios": 3}, **changes)
    first = Calendar(spec).steps(day).start
    hours = np.arange(-96 * 10, 96 * (days + 2)) / 4

    def regular(source):
        return Series.regular((first - 96 * 10) * 900, 900, source(hours) if callable(source) else 0 * hours + source)

    def at(hour):
        return time_of(first) + timedelta(hours=hour)

    given = {"price": peaks, **(series or {})}
    trips = [Outage(plant, at(start), at(end), share) for plant, start, end, share in outages]
    return Case(spec, {name: regular(source) for name, source in given.items()}, {}, trips)


@dataclass
class Result:
    summary: dict
    plants: dict[str, pd.DataFrame]
    market: pd.DataFrame
    bids: pd.DataFrame
    statements: pd.DataFrame
    alarms: pd.DataFrame

    @classmethod
    def of(cls, folder):
        plants, *others = (
            pd.read_csv(folder / f"{name}.csv") for name in ("plants", "market", "bids", "statements", "alarms")
        )
        by_plant = {name: rows.reset_index() for name, rows in plants.groupby("plant")}
        return cls(json.loads((folder / "summary.json").read_text()), by_plant, *others)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def replayed(case, out, **settings):
    """The result, once its water and money are found to add up."""
    replay(case, out, RunSettings(**settings))
    result, period = Result.of(out), case.portfolio.period
    steps = Calendar(case.portfolio).steps(period.first_day, period.last_day)
    truth = {name: series.on_steps(steps) for name, series in case.series.items()}
    assert list(pd.to_datetime(result.market.time)) == [time_of(step) for step in steps]
    assert result.bids.submitted_at.is_monotonic_increasing
    _check_money(case, truth, result, _check_water(case, truth, result))
    return result


def _check_water(case, truth, result):
    """Returns the change in stored and travelling energy."""
    spec, stored_mwh, steady = case.portfolio, 0, {}
    for plant in spec.upstream_first():
        rows, own = result.plants[plant.name], truth.get(f"inflow.{plant.name}", 0 * truth["price"])
        mwh_per_m3 = sum(p.power_max_mw / p.flow_max_m3s for p in spec.path_to_sea(plant)) / 3600
        arriving, steady[plant.name], steps = own.copy(), own[0], np.arange(len(own))
        for above in spec.upstream_of(plant.name):
            released = result.plants[above.name].eval("turbine_m3s + spill_m3s").to_numpy()
            arrived = np.interp(steps - above.delay_minutes / 15, [-1, *steps], [steady[above.name], *released])
            arriving, steady[plant.name] = arriving + arrived, steady[plant.name] + steady[above.name]
            stored_mwh += (released - arrived).sum() * 900 * mwh_per_m3
        level = plant.level_start_m + np.cumsum(arriving - rows.turbine_m3s - rows.spill_m3s) * 900 / plant.surface_m2
        np.testing.assert_allclose(rows.level_m, level, rtol=0, atol=1e-5)
        np.testing.assert_allclose(rows.power_mw, rows.turbine_m3s * plant.power_max_mw / plant.flow_max_m3s, atol=1e-8)
        assert rows.level_m.between(min(plant.level_min_m, plant.level_start_m) - 1e-6, plant.level_max_m + 1e-6).all()
        assert rows.turbine_m3s.between(0, plant.flow_max_m3s + 1e-8).all()
        assert (rows.level_m[rows.spill_m3s > plant.spill_min_m3s + 1e-8] > plant.level_max_m - 1e-6).all()
        stored_mwh += (level.iloc[-1] - plant.level_start_m) * plant.surface_m2 * mwh_per_m3
    return stored_mwh


def _check_money(case, truth, result, stored_mwh):
    market, rules, price = result.market, case.portfolio.market, truth["price"]

    def of_plants(column):
        return sum((rows[column] for rows in result.plants.values()), 0 * market.sold_mw)

    surplus_mwh = (market.renewable_mw + of_plants("power_mw") - of_plants("activation_mw") - market.sold_mw) / 4
    short = truth.get("short_price", price + rules.imbalance_alpha * abs(price))
    long = truth.get("long_price", price - rules.imbalance_alpha * abs(price))
    held_mw = np.minimum(of_plants("fcr_mw"), market.fcr_sold_mw)
    paid_mw = held_mw - rules.fcr_shortfall_factor * (market.fcr_sold_mw - held_mw)
    due = {
        "energy_revenue": price * market.sold_mw / 4,
        "fcr_revenue": truth.get("fcr_price", 0) * paid_mw / 4,
        "imbalance_revenue": surplus_mwh * np.where(surplus_mwh > 0, long, short),
    }
    for column, amounts in due.items():
        np.testing.assert_allclose(market[column], amounts, atol=1e-5)
    profit = sum(amounts.sum() for amounts in due.values())
    np.testing.assert_allclose(result.summary["profit"], profit, atol=1e-4)
    adjusted = profit + stored_mwh * price.mean()
    np.testing.assert_allclose(result.summary["storage_adjusted_profit"], adjusted, rtol=1e-6, atol=1e-4)
    days = result.statements.query("span == 'day'")
    assert abs(days.total.sum() - profit) <= 0.015 * len(days) + 1e-4
    assert round(days.total.sum(), 2) == round(result.statements.query("span == 'month'").total.sum(), 2)
