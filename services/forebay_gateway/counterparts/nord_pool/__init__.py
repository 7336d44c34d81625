"""Nord Pool's auction API, for the day-ahead and intraday auctions."""

from forebay_gateway.counterparts.nord_pool.curves import preview
from forebay_gateway.counterparts.nord_pool.trading import NordPool as connect

__all__ = ["connect", "preview"]
