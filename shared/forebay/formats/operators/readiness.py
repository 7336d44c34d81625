"""Finds out before a gate whether a portfolio's bids could be written for its operator."""

from collections.abc import Collection, Iterator
from datetime import date

from forebay.errors import InputError
from forebay.events import Curve
from forebay.formats.operators.bids import split_offer
from forebay.formats.operators.provider import Provider, operator_link, provider_of
from forebay.formats.operators.writing import bid_document
from forebay.market.calendar import Calendar
from forebay.market.products import PRODUCTS, CapacityProduct
from forebay.portfolio import Portfolio
from forebay.steps import time_of

_ANY_DAY = date(2026, 1, 1)
_SHARED_CALLS = "bids name each resource, but control shares an activation among all assets that hold the reserve"


def link_notes(portfolio: Portfolio, series: Collection[str]) -> list[str]:
    """Returns what would keep a bid from being sent, for each reserve that a run with these series trades.

    It also warns of several resources, which control does not keep apart.
    """
    if (link := operator_link(portfolio)) is None:
        return []
    try:
        provider = provider_of(portfolio, link)
    except InputError as error:
        return [f"no reserve can be bid: {error}"]
    return [_SHARED_CALLS] * (len(provider.resources) > 1) + [
        note
        for product in PRODUCTS.values()
        if isinstance(product, CapacityProduct) and product.is_offered(portfolio, series)
        if link.carries(product.name, product.family, product.sells)
        for note in _product_notes(provider, product)
    ]


def _product_notes(provider: Provider, product: CapacityProduct) -> Iterator[str]:
    """Writes a trial bid of all that the assets may hold, for capacity and then for energy."""
    blocks, most_mw = Calendar(provider.portfolio).products(product.name, _ANY_DAY), product.most_mw(provider.portfolio)
    span = time_of(blocks[0].start), time_of(blocks[-1].stop)
    trial = [Curve(start=span[0], end=time_of(blocks[0].stop), points=[(0, most_mw)])]
    try:
        platform = provider.rules(product.name, "capacity").platform
        bids = split_offer(provider, product.name, "capacity", trial).bids
        bid_document(provider, platform, bids, span, document_id="trial", created=span[0])
        if product.name in provider.profile.energy and not split_offer(provider, product.name, "energy", trial).bids:
            yield f"{most_mw:g} MW of {product.title} is less than the smallest energy bid at {provider.profile.title}"
    except InputError as error:
        yield f"{product.title} cannot be bid: {error}"
