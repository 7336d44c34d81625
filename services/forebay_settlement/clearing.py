"""Works out what an auction bought from the portfolio."""

from typing import Any

from forebay.events import GateClosed, Position, TradesConfirmed
from forebay.market.calendar import Market
from forebay.market.products import PRODUCTS
from forebay.run import Run
from forebay.steps import step_of, time_of
from forebay_settlement.day_books import DayBook


def clear(run: Run, book: DayBook, market: Market, *, prices_overdue: bool = False) -> Position | None:
    """Returns the position's next revision, or None if there is no news.

    The volumes are the exchange's confirmation, or else what the bid sells at the published prices. A confirmation does
    not wait for prices. Once they are overdue, neither does a bid whose volume no price changes.
    """
    published, source = book.prices.get(market), book.trades.get(market) or book.gates.get(market)
    if source is None:
        return None
    steps, blocks = run.calendar.delivery(market, book.day), run.calendar.products(market, book.day)
    prices: list[float | None] = published.prices if published else [None] * len(steps)
    if isinstance(source, TradesConfirmed):
        volumes = source.sold_mw
    elif published:
        volumes = _at_mean_prices(run, source, [prices[b.start - steps.start : b.stop - steps.start] for b in blocks])
    elif prices_overdue and (fixed := _at_any_price(run, source)) is not None:
        volumes = fixed
    else:
        return None
    content: dict[str, Any] = {
        "sold_mw": [mw for block, mw in zip(blocks, volumes, strict=True) for _ in block],
        "prices": [0.0 if price is None else price for price in prices],
        "unpriced": [k for k, price in enumerate(prices) if price is None],
        "confirmed": market in book.trades,
    }
    last = book.positions.get(market)
    if last and all(getattr(last, name) == value for name, value in content.items()):
        return None
    book.positions[market] = Position(
        **run.address,
        **content,
        time=time_of(steps.start),
        known_at=max(published.known_at, source.known_at) if published else source.known_at,
        revision=last.revision + 1 if last else 0,
        market=market,
        day=book.day,
    )
    return book.positions[market]


def _at_mean_prices(run: Run, gate: GateClosed, prices_by_block: list[list[float | None]]) -> list[float]:
    """Returns the MW that the bid sells in each block, at its mean price. A block without a price had no auction."""
    product, rules = PRODUCTS[gate.market], run.calendar.rules_on(gate.day)
    offers, volumes = {step_of(curve.start): curve.points for curve in gate.curves}, []
    for block, prices in zip(run.calendar.products(gate.market, gate.day), prices_by_block, strict=True):
        known = [price for price in prices if price is not None]
        is_cleared = block.start in offers and len(known) == len(block)
        volumes.append(
            product.clear(rules, offers[block.start], round(sum(known) / len(block), 9)) if is_cleared else 0.0
        )
    return volumes


def _at_any_price(run: Run, gate: GateClosed) -> list[float] | None:
    """Returns the MW that the bid sells in each block, or None if any volume depends on the price."""
    blocks = run.calendar.products(gate.market, gate.day)
    prices = [0.0, *(price for curve in gate.curves for price, _ in curve.points)]
    least, most = (
        _at_mean_prices(run, gate, [[price] * len(b) for b in blocks]) for price in (min(prices), max(prices))
    )
    return least if least == most else None
