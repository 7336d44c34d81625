"""The products that a portfolio can trade. Each is a module here, and an entry in `PRODUCTS`."""

from typing import Annotated

from pydantic import AfterValidator

from forebay.market.products import intraday, restoration
from forebay.market.products.base import BidLimits, CapacityProduct, EnergyProduct, Holding, Product
from forebay.market.products.day_ahead import DayAhead
from forebay.market.products.fcr import FCR_D, Fcr, FrequencyReserve
from forebay.portfolio.market_series import MARKET_SERIES, VOLUME, MarketSeries
from forebay.portfolio.reserves import add_reserve

__all__ = [
    "DAY_AHEAD",
    "FCR",
    "PRODUCTS",
    "BidLimits",
    "CapacityProduct",
    "EnergyProduct",
    "FrequencyReserve",
    "Holding",
    "Market",
    "Product",
    "families",
    "register",
]

DAY_AHEAD, FCR = DayAhead(), Fcr()
PRODUCTS: dict[str, Product] = {p.name: p for p in (FCR, *FCR_D, *restoration.RESERVES, DAY_AHEAD, *intraday.AUCTIONS)}
"""All products by name. Bids that share a gate are drafted in this order."""


def register(product: Product) -> None:
    """Adds a product of your own, with its series and with the reserve that the assets hold for it.

    Every process of a run that trades the product must do so before it reads a portfolio or an event.
    """
    PRODUCTS[product.name] = product
    if product.reserve:
        add_reserve(product.reserve)
    read_as = MarketSeries("price" if product.sells == "energy" else "fcr_price", product.may_be_cancelled)
    MARKET_SERIES[product.price_series] = read_as
    MARKET_SERIES[product.volume_series] = VOLUME
    if product.call_sign:
        MARKET_SERIES[product.call_price_series] = MarketSeries("price")
        MARKET_SERIES[product.call_share_series] = MarketSeries("share")


def families() -> list[str]:
    """Returns the families of products, which are the names that `--markets` takes."""
    return list(dict.fromkeys(product.family for product in (DAY_AHEAD, *PRODUCTS.values())))


def _registered(name: str) -> str:
    if name not in PRODUCTS:
        raise ValueError(f"unknown market; the markets are {', '.join(PRODUCTS)}")
    return name


Market = Annotated[str, AfterValidator(_registered)]
"""A market is the name of a registered product."""
