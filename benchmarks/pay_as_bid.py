"""Measures what a free MW earns where capacity is paid as bid, as a share of the marginal price.

python -m benchmarks.pay_as_bid FILE --from DAY

FILE has the columns day, product (such as POS_00_04) and marginal, with a row for each four-hour block, compiled
from regelleistung.net's results. Each day is bid by Forebay's own forecast and asking price, on the days before it
alone, and is cleared and paid by the product. The MW is taken to move no price.
"""

import argparse
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from forebay.forecasting.marginal_prices import likely_prices
from forebay.market.asking import marked_up
from forebay.market.products import PRODUCTS
from forebay.portfolio import MarketRules

MARKETS = {"POS": "afrr_up", "NEG": "afrr_down"}
FREE_MW = [(0.0, 1.0)]
NAIVE_SHARE = 0.75


def earnings(market: str, table: pd.DataFrame, first_day: date) -> pd.DataFrame:
    """Returns a row for each block from the first day on, with its marginal price and what each rule earned."""
    product, rules, days, prices = PRODUCTS[market], MarketRules(preset="german"), list(table.index), table.to_numpy()
    rows = []
    for k in range(days.index(first_day), len(days)):
        for likely, marginal, before in zip(likely_prices(days[:k], prices[:k]), prices[k], prices[k - 1], strict=True):
            row = {"market": market, "month": f"{days[k]:%Y-%m}", "marginal": marginal}
            for rule, points in (("forebay", marked_up(FREE_MW, likely)), ("naive", [(NAIVE_SHARE * before, 1.0)])):
                sold_mw = product.clear(rules, points, marginal)
                row[rule] = sold_mw * product.paid_price(rules, points, marginal, sold_mw)
            rows.append(row)
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--from", dest="first_day", type=date.fromisoformat, required=True)
    args = parser.parse_args()
    results = pd.read_csv(args.file, converters={"day": date.fromisoformat})
    table = results.pivot_table(index="day", columns="product", values="marginal")
    if table.isna().to_numpy().any() or (np.diff(table.index.map(date.toordinal)) != 1).any():
        raise SystemExit("the file must have every block of consecutive days")
    blocks = pd.concat(earnings(market, table.filter(like=way), args.first_day) for way, market in MARKETS.items())
    print(f"{'':10}{'Forebay':>9}  {NAIVE_SHARE} of yesterday's")
    for name, part in [*blocks.groupby("month"), *blocks.groupby("market"), ("all", blocks)]:
        print(f"{name:10}{part.forebay.sum() / part.marginal.sum():9.3f}{part.naive.sum() / part.marginal.sum():9.3f}")


if __name__ == "__main__":
    main()
