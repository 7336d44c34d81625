"""The messages that a day's bids would be sent in, as files for a plan's `orders` folder."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date

from forebay.events import Bid
from forebay.formats.operators.exports import capacity_document
from forebay.formats.operators.provider import operator_link, provider_of
from forebay.market.products import PRODUCTS
from forebay.portfolio import Portfolio


def goes_to_operator(portfolio: Portfolio, market: str) -> bool:
    """Returns whether the portfolio's link to its system operator carries a market's bids."""
    link, product = operator_link(portfolio), PRODUCTS[market]
    return link is not None and link.carries(market, product.family, product.sells)


def operator_files(portfolio: Portfolio, bids: Iterable[Bid], day: date) -> dict[str, bytes]:
    """Returns `fcr.xml`, `afrr.xml` and `mfrr.xml` by name, each if there is a bid for it.

    Where the local day has hours of another market day, their file has that day in its name.
    """
    if (link := operator_link(portfolio)) is None:
        return {}
    provider, by_name = provider_of(portfolio, link), defaultdict[str, list[Bid]](list)
    for bid in bids:
        if goes_to_operator(portfolio, bid.market):
            platform = provider.rules(bid.market, "capacity").platform.name
            by_name[f"{platform}.xml" if bid.day == day else f"{platform}-{bid.day}.xml"].append(bid)
    return {
        name: capacity_document(
            provider,
            together,
            document_id=provider.lasting_id("plan", day, name, [bid.curves for bid in together]),
            created=max(bid.known_at for bid in together),
        )
        for name, together in by_name.items()
    }
