"""Works out what an auction bought from the portfolio."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from forebay.events import AuctionPrices, Award, AwardImported, GateClosed, OrderChanged, Position, TradesConfirmed
from forebay.market.calendar import Market
from forebay.market.depth import most_awarded_mw
from forebay.market.products import PRODUCTS
from forebay.run import Run
from forebay.steps import step_of, time_of
from forebay_settlement.day_books import DayBook

Result = TradesConfirmed | AwardImported | Award | OrderChanged
"""A counterpart's own result. An order's state is one only if it says that the auction is cancelled."""


def clear(run: Run, book: DayBook, market: Market, *, prices_overdue: bool = False) -> Position | None:
    """Returns the position's next revision, or None if there is no news.

    The volumes are the counterpart's own result, or else what the bid sells at the published prices, within the
    auction's depth. A result does not wait for prices, and its own replace them. Once they are overdue, neither does a
    bid whose volume no price changes.
    """
    published, source = book.prices.get(market), _result(book, market) or _at_the_gate(run, book, market)
    if source is None:
        return None
    steps, blocks = run.calendar.delivery(market, book.day), run.calendar.products(market, book.day)
    prices: list[float | None] = published.prices if published else [None] * len(steps)
    if not isinstance(source, GateClosed):
        sold_mw, own_prices = _by_step(source, blocks)
        prices = _paid(run, _at_the_gate(run, book, market), sold_mw, prices)
        prices = [price if own is None else own for own, price in zip(own_prices, prices, strict=True)]
    elif published:
        by_block = [prices[b.start - steps.start : b.stop - steps.start] for b in blocks]
        sold_mw = _spread(_within_depth(run, published, _at_mean_prices(run, source, by_block)), blocks)
        prices = _paid(run, source, sold_mw, prices)
    elif prices_overdue and (fixed := _at_any_price(run, source)) is not None:
        sold_mw = _spread(fixed, blocks)
    else:
        return None
    is_own = isinstance(source, GateClosed)
    content: dict[str, Any] = {
        "sold_mw": sold_mw,
        "prices": [0.0 if price is None else price for price in prices],
        "unpriced": [k for k, price in enumerate(prices) if price is None],
        "confirmed": not is_own,
        "awaits_award": is_own and book.may_stand(market) and run.link_for(market, book.day) is not None,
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


def _result(book: DayBook, market: Market) -> Result | None:
    """Returns the result that became known last. At the same moment, a person's counts before a link's."""
    order = book.orders.get(market)
    entered = [each for each in (book.trades.get(market), book.imported.get(market)) if each]
    results: list[Result | None] = [
        max(entered, key=lambda action: action.action, default=None),
        book.awards.get(market),
        order if order and order.status == "cancelled" else None,
    ]
    known = [result for result in results if result]
    return max(known, key=lambda result: result.known_at) if known else None


def _at_the_gate(run: Run, book: DayBook, market: Market) -> GateClosed | None:
    """Returns the bid to clear. Where a bid must be sent, it has only the curves that the counterpart has."""
    gate = book.gates.get(market)
    if gate is None or not run.must_be_sent(market, book.day):
        return gate
    known_at = max(each.known_at for each in (gate, book.sent.get(market), book.orders.get(market)) if each)
    return gate.model_copy(update={"curves": book.standing(market), "known_at": known_at})


def _by_step(result: Result, blocks: list[range]) -> tuple[list[float], Sequence[float | None]]:
    """Returns a result's MW and prices for each step."""
    if isinstance(result, Award | AwardImported):
        return result.sold_mw, result.prices
    sold_mw = _spread(result.sold_mw if isinstance(result, TradesConfirmed) else [0.0] * len(blocks), blocks)
    prices = result.prices if isinstance(result, TradesConfirmed) else None
    return sold_mw, _spread(prices, blocks) if prices else [None] * len(sold_mw)


def _spread(values: list[float], blocks: list[range]) -> list[float]:
    return [value for block, value in zip(blocks, values, strict=True) for _ in block]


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


def _paid(run: Run, gate: GateClosed | None, sold_mw: list[float], prices: list[float | None]) -> list[float | None]:
    """Returns the price that the sale earns in each step. Where capacity is paid as bid, that is the bid's own."""
    if gate is None:
        return prices
    product, rules = PRODUCTS[gate.market], run.calendar.rules_on(gate.day)
    if not product.is_paid_as_bid(rules):
        return prices
    offers, blocks = {step_of(c.start): c.points for c in gate.curves}, run.calendar.products(gate.market, gate.day)
    curves = [offers.get(block.start, []) for block in blocks for _ in block]
    return [
        None if price is None else product.paid_price(rules, points, price, mw)
        for points, mw, price in zip(curves, sold_mw, prices, strict=True)
    ]


def _within_depth(run: Run, published: AuctionPrices, volumes: list[float]) -> list[float]:
    """Cuts each block's sale or purchase to what the auction could award in the block's thinnest step."""
    if not published.traded_mw:
        return volumes
    market, day, traded_mw = published.market, published.day, np.array(published.traded_mw, dtype=np.float64)
    by_step = most_awarded_mw(PRODUCTS[market], run.calendar.rules_on(day), traded_mw)
    most_mw = np.minimum.reduceat(by_step, [b.start - published.step for b in run.calendar.products(market, day)])
    return [float(mw) + 0.0 for mw in np.clip(volumes, -most_mw, most_mw)]


def _at_any_price(run: Run, gate: GateClosed) -> list[float] | None:
    """Returns the MW that the bid sells in each block, or None if any volume depends on the price."""
    blocks = run.calendar.products(gate.market, gate.day)
    prices = [0.0, *(price for curve in gate.curves for price, _ in curve.points)]
    least, most = (
        _at_mean_prices(run, gate, [[price] * len(b) for b in blocks]) for price in (min(prices), max(prices))
    )
    return least if least == most else None
