"""How much an auction can award one portfolio, given the volume that its whole zone traded."""

import numpy as np

from forebay.arrays import Floats
from forebay.market.products import Product
from forebay.portfolio import MarketRules

_DIGITS = 9
"""Rounding to this many decimals removes the noise of floating point, and keeps a 1 kW plant's volumes."""


def most_awarded_mw(product: Product, rules: MarketRules, traded_mw: Floats) -> Floats:
    """Returns the most that can be bought or sold in each step: `max_share` of the zone's volume, down to the tick.

    Where the volume is NaN, the depth is unknown and there is no limit.
    """
    most_mw, tick_mw = rules.max_share * traded_mw.clip(0), rules.volume_tick_mw if product.sells == "energy" else 1
    if tick_mw:
        most_mw = (np.floor((most_mw / tick_mw).round(_DIGITS)) * tick_mw).round(_DIGITS)
    return np.where(np.isnan(traded_mw), np.inf, most_mw)
