"""Checks that a case's market settings and its series belong together."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date

import numpy as np

from forebay.market.calendar import Calendar
from forebay.market.products import DAY_AHEAD, FCR, PRODUCTS
from forebay.market.products.base import EnergyProduct
from forebay.physical_bounds import bounds
from forebay.portfolio import Portfolio
from forebay.series import Series
from forebay.steps import STEP_S

_SWISS_ZONES = ("Europe/Zurich", "Europe/Vaduz")


def call_series(portfolio: Portfolio, present: Collection[str]) -> dict[str, str]:
    """Returns the series of calls that a replay needs, each with the reason.

    A reserve that is never called would flatter the result.
    """
    return {
        name: f"{product.title} is offered, so a replay needs its calls"
        for product in PRODUCTS.values()
        if product.call_sign and product.is_offered(portfolio, present)
        for name in (product.call_price_series, product.call_share_series)
    }


def market_notes(portfolio: Portfolio, present: Collection[str], series: Mapping[str, Series]) -> Iterator[str]:
    """Yields the reasons why a market that the case seems to want would not be traded."""
    rules, period = portfolio.market, portfolio.period
    if portfolio.timezone in _SWISS_ZONES and rules.preset is None and rules.day_ahead.gate is None:
        yield "the Swiss day-ahead auction closes at 11:00, not 12:00: set market.preset to swiss"
    for product in PRODUCTS.values():
        name = product.price_series
        if product in (DAY_AHEAD, FCR):
            continue
        if name in present and not product.is_offered(portfolio, present):
            yield f"{product.title} has prices but is not traded: that needs {product.needs}"
        elif name not in present and product.is_offered(portfolio, [name]):
            yield f"{product.title} is not traded: there is no series {name}"
        elif period and name in series and product.may_be_cancelled:
            steps = Calendar(portfolio).steps(period.first_day, period.last_day)
            if not len(series[name].between(steps.start * STEP_S, steps.stop * STEP_S)):
                yield f"{name} has no value in the period, so every {product.title} counts as cancelled"


def price_limit_notes(portfolio: Portfolio, series: Mapping[str, Series]) -> Iterator[str]:
    """Yields a note for each auction with prices beyond the limits of its bids, unless their file notes them."""
    rules, calendar = portfolio.market, Calendar(portfolio)
    for product in PRODUCTS.values():
        if not isinstance(product, EnergyProduct) or (prices := series.get(product.price_series)) is None:
            continue
        # The limits have only ever widened, so the first ones pick out every price that may be beyond its day's.
        floor, cap = product.price_limits(rules, date.min)
        is_noted = bounds(portfolio, product.price_series).unusual(prices.values)
        beyond = []
        for at in np.flatnonzero(((prices.values < floor) | (prices.values > cap)) & ~is_noted):
            day, price = calendar.day_of(int(prices.start_s[at]) // STEP_S), float(prices.values[at])
            low, high = product.price_limits(rules, day)
            if not low <= price <= high:
                beyond.append(f"{price:,.10g} on {day} is beyond the bids' limits of {low:,.10g} to {high:,.10g}")
        if beyond:
            advice = "check market.currency, price_floor and price_cap"
            yield f"{product.price_series}: {beyond[0]} {rules.currency}/MWh ({len(beyond):,} in all); {advice}"
