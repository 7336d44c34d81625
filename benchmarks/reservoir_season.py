"""A large reservoir replayed with its water values and without, on a real river and another case's prices.

    python benchmarks/reservoir_season.py FLOW.csv PRICE_CASE --train 1980-2007 --flow-year 2015

The plant is invented: its turbines take twice the training years' mean flow, and its lake holds 60 days of that mean
and starts half full. The flow of one unseen year is moved to the dates of the prices.
"""

import argparse
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from forebay.case import Case
from forebay.events import RunSettings
from forebay.formats import read_series
from forebay.formats.case import load_case
from forebay.portfolio import Plant, Portfolio
from forebay.seasonal import parse_years, water_values, years
from forebay.series import Series
from forebay_study.replay import replay


def with_and_without(case: Case, flow: Series, price: Series, train: range) -> tuple[float, float]:
    """The storage-adjusted profits of the case's period, whose first plant is the reservoir."""
    lake, *others = case.portfolio.plants
    profits = []
    for values in (water_values(case.portfolio, lake.name, flow, price, train), None):
        spec = case.portfolio.model_copy(update={"plants": [lake.model_copy(update={"water_values": values}), *others]})
        with TemporaryDirectory() as scratch:
            summary = replay(replace(case, portfolio=spec), Path(scratch, "out"), RunSettings())
        profits.append(summary["storage_adjusted_profit"])
    return profits[0], profits[1]


def lake_case(market: Case, flow: Series, train: range, flow_year: int) -> Case:
    mean_m3s, period = float(np.nanmean(years.daily(flow, train))), market.portfolio.period
    lake = Plant(
        name="lake",
        surface_m2=60 * years.DAY_S * mean_m3s / 20,
        level_min_m=500,
        level_max_m=520,
        level_start_m=510,
        flow_max_m3s=2 * mean_m3s,
        power_max_mw=4 * mean_m3s,
    )
    spec = Portfolio(name="lake", timezone=market.portfolio.timezone, synthetic=True, period=period, plants=[lake])
    new_year_s = int(datetime(period.first_day.year, 1, 1, tzinfo=UTC).timestamp())
    inflow = Series.regular(new_year_s, years.DAY_S, years.daily(flow, range(flow_year, flow_year + 1))[0])
    return Case(spec, {"price": market.series["price"], "inflow.lake": inflow})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("flow", type=Path)
    parser.add_argument("price_case", type=Path)
    parser.add_argument("--train", type=parse_years, required=True)
    parser.add_argument("--flow-year", type=int, required=True)
    args = parser.parse_args()
    river = read_series(args.flow, "inflow", timezone="UTC")
    season = lake_case(load_case(args.price_case), river, args.train, args.flow_year)
    valued, plain = with_and_without(season, river, season.series["price"], args.train)
    print(f"with water values {valued:,.0f}, without {plain:,.0f}: {valued / plain - 1:+.2%}")
