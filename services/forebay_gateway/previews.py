"""Writes the messages that a plan's bids to an exchange would become. It sends nothing, and needs no address."""

from collections import Counter
from collections.abc import Sequence

from forebay.events import GateClosed
from forebay.market.products import PRODUCTS
from forebay.run import Run
from forebay_gateway import counterparts
from forebay_gateway.order_book import Key, identity
from forebay_gateway.seam import Order


def previews(run: Run, gates: Sequence[GateClosed]) -> dict[str, bytes]:
    """Returns a file's name and content for each bid that a link carries.

    A local day may lie in two of a market's days. The longer part is named after the market, and the other also by day.
    """
    files, written = {}, Counter[str]()
    for gate in sorted((gate for gate in gates if gate.curves), key=lambda gate: -len(gate.curves)):
        product = PRODUCTS[gate.market]
        for link in run.portfolio.market.links:
            if link.carries(gate.market, product.family, product.sells):
                suffix, content = counterparts.preview(link, run.portfolio, _order(run, gate))
                files[gate.market + (f"-{gate.day}" if written[gate.market] else "") + suffix] = content
                written[gate.market] += 1
    return files


def _order(run: Run, gate: GateClosed) -> Order:
    lasting_id = identity(run, Key(gate.market, gate.time))
    return Order(
        identity=lasting_id,
        reference=str(lasting_id),
        created=gate.submitted_at or gate.known_at,
        market=gate.market,
        day=gate.day,
        start=gate.curves[0].start,
        end=gate.curves[-1].end,
        gate=gate.known_at,
        curves=gate.curves,
    )
