"""The counterparts, a module or package for each.

Each has `connect(link, context)`, which returns a `Counterpart` and contacts nobody. An exchange also has
`preview(link, portfolio, order)`, which returns a file's suffix and the message that would be sent.
"""

from importlib import import_module
from types import ModuleType

from forebay.errors import InputError
from forebay.portfolio import Portfolio
from forebay.portfolio.links import MarketLink
from forebay_gateway.seam import Context, Counterpart, Order

_MODULES = {"nord-pool": "nord_pool", "fingrid": "operator", "statnett": "operator", "svk": "operator"}
"""The module in this package that serves each `service` of `market.links`."""


def connect(link: MarketLink, context: Context) -> Counterpart:
    """Returns a link's counterpart. Raises InputError if the environment lacks one of its settings."""
    counterpart: Counterpart = _module(link).connect(link, context)
    return counterpart


def preview(link: MarketLink, portfolio: Portfolio, order: Order) -> tuple[str, bytes]:
    """Returns a file's suffix, such as `.xml`, and the message that would carry an order. It sends nothing."""
    written: tuple[str, bytes] = _module(link).preview(link, portfolio, order)
    return written


def _module(link: MarketLink) -> ModuleType:
    if link.service not in _MODULES:
        raise InputError(f"the gateway has no counterpart for {link.service}")
    return import_module(f"{__name__}.{_MODULES[link.service]}")
