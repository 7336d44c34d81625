"""Writes capacity bids for a person to look at, or to take to the operator by hand."""

from collections.abc import Sequence
from datetime import datetime

from forebay.events import Bid
from forebay.formats.operators.bids import SingleBid, replacing
from forebay.formats.operators.provider import Provider
from forebay.formats.operators.writing import bid_document


def capacity_document(
    provider: Provider, bids: Sequence[Bid], others: Sequence[Bid] = (), *, document_id: str, created: datetime
) -> bytes:
    """Writes one day's bids for one platform. It withdraws whatever only the `others`, other revisions, offer."""
    singles: list[SingleBid] = []
    for bid in bids:
        versions = [other.curves for other in others if other.market == bid.market]
        singles += replacing(provider, bid.market, "capacity", bid.curves, versions).bids
    span = min(bid.curves[0].start for bid in bids), max(bid.curves[-1].end for bid in bids)
    platform = provider.rules(bids[0].market, "capacity").platform
    return bid_document(provider, platform, singles, span, document_id=document_id, created=created)
