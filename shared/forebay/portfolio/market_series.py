"""The series of the intraday and reserve markets, and how a file of each is read."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class MarketSeries:
    read_as: Literal["price", "fcr_price", "share", "output"]
    """The kind whose unit it has: per MWh, per MW and hour, from 0 to 1, or MW."""
    has_gaps: bool = False
    """Time with no value had no auction or, in a series of volumes, has an unknown depth."""


VOLUME = MarketSeries("output", has_gaps=True)
"""The MW that the whole zone traded in an auction."""

MARKET_SERIES: dict[str, MarketSeries] = {
    **{f"ida{number}_price": MarketSeries("price", has_gaps=True) for number in (1, 2, 3)},
    **{f"{market}_volume": VOLUME for market in ("ida1", "ida2", "ida3", "fcr", "fcr_d_up", "fcr_d_down")},
    **{f"fcr_d_{way}_price": MarketSeries("fcr_price") for way in ("up", "down")},
    **{
        f"{reserve}_{way}_{what}": series
        for reserve in ("afrr", "mfrr")
        for way in ("up", "down")
        for what, series in {
            "price": MarketSeries("fcr_price"),
            "energy_price": MarketSeries("price"),
            "share": MarketSeries("share"),
            "volume": VOLUME,
        }.items()
    },
}
"""The series of all these markets, by name. Registering a product adds its series."""


def has_gaps(name: str) -> bool:
    return name in MARKET_SERIES and MARKET_SERIES[name].has_gaps
