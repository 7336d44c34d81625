"""Says what physics and the markets' limits rule out for a portfolio, in its own figures and in its series.

The bounds are wide on purpose. They catch a wrong unit or a logger's mark for no value, not a faulty gauge.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from forebay.arrays import Bools, Floats
from forebay.hydraulics import capacity_m3, tailwater_m
from forebay.portfolio.market_series import MARKET_SERIES
from forebay.portfolio.plant import Plant
from forebay.portfolio.portfolio import Portfolio
from forebay.steps import STEP_S

_MW_PER_M3S_AND_M = 9.81e-3
_HIGHEST_HEAD_M = 2500
"""No plant has more head than this. The highest in the world is under 1,900 m."""
_LOWEST_HEAD_M = 0.3
_LARGEST_AUCTION_MW = 9000
"""An intraday or reserve auction seldom trades more in one zone, so a larger volume is doubted. This is assumed."""
_LARGEST_RIVER_M3S = 400_000
_LARGEST = {"_mw": 30_000, "_mwh": 1e6, "_m3s": _LARGEST_RIVER_M3S, "_m2": 4e11, "_m": 9000, "": 1e15}
"""These limits go by the ending of a key. They lie above any power station, battery, river, lake and mountain."""
_USUAL_HEAD_SHARES = (0.7, 1.3)
"""With its ponds half full, a plant's head is assumed to lie within these shares of the nominal one."""
_USUAL_FLOW_SHARE, _HIGHEST_FLOW_SHARE = 1.25, 2
"""Turbines take more than flow_max_m3s above the nominal head, but twice as much would need four times that head."""
_SMALLEST_POND_S = 300
_FLOOD_M3S = 5000
"""An inflow up to this is possible at any plant, as a small turbine may stand beside a large river."""
_LEVEL_ERROR_M = 0.02
"""A level may be misread by this much in a step, so an inflow worked out from levels can be that far below zero."""
_LOWEST_FLOOR = -600
_PER_EURO = {"EUR": 1, "CHF": 1, "GBP": 2, "BGN": 2, "BAM": 2, "PLN": 5, "RON": 5, "DKK": 8, "NOK": 12, "SEK": 12}
_PER_EURO |= {"CZK": 25, "USD": 5, "CAD": 5, "AUD": 5, "NZD": 10}
"""These are rough units of each currency per euro.

They are set higher where the currency's markets have higher caps.
"""
_PER_EURO_ELSEWHERE = 1000
_NINES = [float("9" * digits + tail) for digits in range(3, 9) for tail in ("", ".9", ".99")]


@dataclass(frozen=True)
class SeriesBounds:
    unit: str
    usual: tuple[float, float]
    possible: tuple[float, float]
    nines_occur: bool = False
    """If this is true, an unusual value such as 9999 may be a real one, and not a mark for no value."""

    def unusual(self, values: Floats) -> Bools:
        return (values < self.usual[0]) | (values > self.usual[1])

    def impossible(self, values: Floats) -> Bools:
        is_mark = self.unusual(values) & np.isin(np.abs(values), _NINES) & (not self.nines_occur)
        return (values < self.possible[0]) | (values > self.possible[1]) | is_mark


def bounds(portfolio: Portfolio, series: str) -> SeriesBounds:
    kind, _, name = series.partition(".")
    if kind == "inflow":
        return _inflow(portfolio, next(plant for plant in portfolio.plants if plant.name == name))
    if kind == "output":
        capacity_mw = next(renewable.capacity_mw for renewable in portfolio.renewables if renewable.name == name)
        return SeriesBounds("MW", (-0.02 * capacity_mw, 1.01 * capacity_mw), (-0.1 * capacity_mw, 10 * capacity_mw))
    if kind == "frequency":
        return SeriesBounds("Hz", (45, 55), (45, 55))
    read_as = MARKET_SERIES[series].read_as if series in MARKET_SERIES else kind
    if read_as == "output":
        return SeriesBounds("MW", (0, _LARGEST_AUCTION_MW), (0, 10 * _LARGEST_AUCTION_MW))
    return SeriesBounds("", (0, 1), (0, 1)) if read_as == "share" else _price(portfolio, series, read_as)


def _inflow(portfolio: Portfolio, plant: Plant) -> SeriesBounds:
    """Bounds an inflow.

    Few rivers flood at twenty times what their plant takes, and a pond loses no more than can reach or leave it.
    """
    passing_m3s = plant.flow_max_m3s + plant.spill_min_m3s
    arriving_m3s = sum(p.flow_max_m3s + p.spill_min_m3s for p in portfolio.plants if p.downstream == plant.name)
    error_m3s = capacity_m3(plant) / (plant.level_max_m - plant.level_min_m) * _LEVEL_ERROR_M / STEP_S
    highest_m3s = min(max(200 * passing_m3s, _FLOOD_M3S) + error_m3s, _LARGEST_RIVER_M3S)
    lowest_m3s = -2 * (passing_m3s + arriving_m3s) - error_m3s
    return SeriesBounds("m³/s", (-0.2 * passing_m3s, 20 * passing_m3s), (lowest_m3s, highest_m3s))


def _price(portfolio: Portfolio, series: str, read_as: str) -> SeriesBounds:
    """Bounds a price.

    Europe's limits in EUR are 4,000 day-ahead, 9,999 intraday and 15,000 for balancing energy, and they have risen
    before.
    """
    market = portfolio.market
    rate, unit = _PER_EURO.get(market.currency, _PER_EURO_ELSEWHERE), f"{market.currency}/MWh"
    if series == "price":
        floor = min(market.price_floor or 0, _LOWEST_FLOOR * rate)
        cap = max(market.price_cap, 4000 * rate)
        return SeriesBounds(unit, (floor, cap), (3 * floor, 2 * cap))
    if read_as == "fcr_price":
        return SeriesBounds(f"{market.currency}/MW/h", (-100 * rate, 5000 * rate), (-1000 * rate, 50_000 * rate))
    is_balancing = not series.startswith("ida")
    limit = (50_000 if is_balancing else 20_000) * rate
    return SeriesBounds(unit, (-9000 * rate, 9000 * rate), (-limit, limit), nines_occur=is_balancing)


class Objection(NamedTuple):
    keys: tuple[str | int, ...]
    reason: str
    impossible: bool = True
    """An impossible figure is refused. One that is only unlikely gets a note."""


def objections(portfolio: Portfolio) -> list[Objection]:
    """Lists a portfolio's impossible or unlikely figures.

    The schema does not check these, so that a stored portfolio always opens.
    """
    if too_large := list(_too_large(portfolio.model_dump(exclude={"sources": True}), ())):
        return too_large
    found: list[Objection] = []
    for index, plant in enumerate(portfolio.plants):
        found += _of_plant(plant, ("plants", index))
        found += _of_head(portfolio, plant, ("plants", index, "head"))
    return found


def _too_large(data: Any, keys: tuple[str | int, ...]) -> Iterator[Objection]:
    if isinstance(data, dict | list | tuple):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from () if key == "scada" else _too_large(value, (*keys, key))
    elif isinstance(data, float):
        # A limit that is set very high, to mean none, harms nothing.
        name = "" if re.search(r"(?:fcr|frr)_max|^max_mw|limit", str(keys[-1])) else str(keys[-1])
        largest = next(limit for ending, limit in _LARGEST.items() if name.endswith(ending))
        if abs(data) > largest:
            yield Objection(keys, f"{data:g} is beyond anything real; the limit is {largest:g}")


def _of_plant(plant: Plant, at: tuple[str | int, ...]) -> Iterator[Objection]:
    head_m = plant.power_max_mw / plant.flow_max_m3s / _MW_PER_M3S_AND_M
    needs = f"{plant.power_max_mw:g} MW from {plant.flow_max_m3s:g} m³/s means a head of {head_m:,.5g} m"
    if head_m > _HIGHEST_HEAD_M:
        yield Objection((*at, "power_max_mw"), f"{needs}, which no plant has; is the power in kW?")
    elif plant.head and head_m > 1.5 * plant.head.nominal_m:
        yield Objection((*at, "power_max_mw"), f"{needs}, but nominal_m is {plant.head.nominal_m:g}", impossible=False)
    elif head_m < _LOWEST_HEAD_M:
        yield Objection((*at, "flow_max_m3s"), f"{needs}; is the flow in l/s?", impossible=False)
    if (holds_s := capacity_m3(plant) / plant.flow_max_m3s) < _SMALLEST_POND_S:
        small = f"the pond holds only {holds_s:.3g} s of the turbines' flow, so nothing can be stored; is it in m²?"
        yield Objection((*at, "surface_m2" if plant.surface_m2 else "curve"), small, impossible=False)


def _of_head(portfolio: Portfolio, plant: Plant, at: tuple[str | int, ...]) -> Iterator[Objection]:
    """Objects to an efficiency table that is not by shares of the flow, and to levels that belie the nominal head."""
    if (head := plant.head) is None:
        return
    if isinstance(head.efficiency, list) and (last := head.efficiency[-1][0]) > _USUAL_FLOW_SHARE:
        reason = f"each row begins with a share of flow_max_m3s, where 1 is all of it; is {last:g} in m³/s or percent?"
        yield Objection((*at, "efficiency"), reason, impossible=last > _HIGHEST_FLOW_SHARE)
    below = portfolio.plant(plant.downstream or plant.name)
    below_m = (below.level_min_m + below.level_max_m) / 2
    if head.tailwater_curve:
        lower_m, key = float(tailwater_m(plant, below_m, plant.flow_max_m3s)), "tailwater_curve"
        advice = "its last column is a level, on the same datum as the pond's"
    elif head.tailwater_m is None:
        lower_m, key = below_m, "nominal_m"
        advice = f"without tailwater_m, the head reaches down to the pond of {below.name}"
    else:
        lower_m, key, advice = (
            head.tailwater_m,
            "tailwater_m",
            "tailwater_m is a level, on the same datum as the pond's",
        )
    head_m = (plant.level_min_m + plant.level_max_m) / 2 - lower_m
    if not _USUAL_HEAD_SHARES[0] <= head_m / head.nominal_m <= _USUAL_HEAD_SHARES[1]:
        reason = f"the levels give a head of about {head_m:,.4g} m, but nominal_m is {head.nominal_m:g}; {advice}"
        yield Objection((*at, key), reason, impossible=False)
