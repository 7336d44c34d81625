"""Finds Nord Pool's auction for an order, places the order there, and reads the result."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta
from urllib.parse import quote
from uuid import UUID

from forebay.errors import InputError
from forebay.portfolio.links import NordPoolLink
from forebay.steps import iso, step_of
from forebay_gateway.counterparts.nord_pool import replies
from forebay_gateway.counterparts.nord_pool.client import Client, RefusalError, parsed
from forebay_gateway.counterparts.nord_pool.curves import contract_curves, curve_order
from forebay_gateway.seam import (
    Accepted,
    Answer,
    Awarded,
    Cancelled,
    Context,
    LinkError,
    News,
    Notice,
    Order,
    Refused,
)

_GATE_TOLERANCE = timedelta(minutes=45)
"""An auction may close this far from our gate. The next one for the same day is hours away."""
_LISTED_AROUND = timedelta(days=1)
_CANCELLED, _PUBLISHED = "Cancelled", "ResultsPublished"


class NordPool:
    """Implements `Counterpart`. Before each order it reads those that stand, so it changes one rather than add one."""

    poll_s = 30.0

    def __init__(self, link: NordPoolLink, context: Context) -> None:
        self._link, self._client, self._currency = link, Client(context), context.portfolio.market.currency
        self._own = {"portfolios": link.portfolio, "areas": link.area}
        self._paths: dict[UUID, str] = {}
        """The path of each order's auction, once it is found."""

    def send(self, order: Order) -> Sequence[News]:
        try:
            auction = self._auction(order)
            if auction.state == _CANCELLED:
                return [Cancelled(order.market, order.day)]
            news: list[News] = [Accepted(order.reference, self._place(order, auction))]
        except (RefusalError, InputError) as error:
            return [Refused(order.reference, str(error))]
        if auction.close_for_bidding < order.gate:
            closes = f"{auction.id} closes at {iso(auction.close_for_bidding)}"
            news.append(Notice(f"{closes}, before our gate at {iso(order.gate)}: amend the portfolio", critical=True))
        return news

    def poll(self, orders: Sequence[Order], awaited: Sequence[Order]) -> Sequence[News]:
        """One auction's fault does not hold up another's result."""
        news: list[News] = []
        fault: LinkError | None = None
        for order in awaited:
            try:
                news += self._result(order)
            except InputError:  # there is no such auction: the order was refused for that, which is its alarm
                continue
            except LinkError as error:
                fault = error
        if fault and not news:
            raise fault
        return news

    def stored(self) -> None:
        """Does nothing, as Nord Pool keeps its results."""

    def answer(self, answers: Sequence[Answer]) -> None:
        raise LinkError("an exchange orders no activation")

    def close(self) -> None:
        self._client.close()

    def _auction(self, order: Order) -> replies.Auction:
        """Finds the auction by its gate, its area and its contracts' times. Its id is never guessed."""
        if path := self._paths.get(order.identity):
            return self._client.get(replies.Auction, path)
        span = {
            "closeBiddingFrom": iso(order.gate - _LISTED_AROUND),
            "closeBiddingTo": iso(order.gate + _LISTED_AROUND),
        }
        listed = self._client.get(list[replies.Listed], "/auctions", span)
        near = {each.id for each in listed if abs(each.close_for_bidding - order.gate) <= _GATE_TOLERANCE}
        auctions = [self._client.get(replies.Auction, _path(name)) for name in sorted(near)]
        fitting = [auction for auction in auctions if self._delivers(auction, order)]
        ours = [a for a in fitting if any(member.name == self._link.portfolio for member in a.portfolios or ())]
        found = ours or fitting
        found = [auction for auction in found if auction.state != _CANCELLED] or found[:1]
        if len(found) != 1:
            which = f"several auctions ({', '.join(a.id for a in found)})" if found else "no auction"
            raise InputError(f"Nord Pool lists {which} for {self._link.area} with a gate near {iso(order.gate)}")
        self._paths[order.identity] = _path(found[0].id)
        return found[0]

    def _delivers(self, auction: replies.Auction, order: Order) -> bool:
        contracts = auction.contracts_in(self._link.area)
        return any(c.delivery_start == order.start for c in contracts) and any(
            c.delivery_end == order.end for c in contracts
        )

    def _place(self, order: Order, auction: replies.Auction) -> str:
        """Makes the order the only one of ours in the auction, and returns its id."""
        limits = self._limits(auction)
        curves = contract_curves(
            order.curves, auction.contracts_in(self._link.area), limits.min_price, limits.max_price
        )
        listed = self._client.get(replies.Orders, f"{_path(auction.id)}/orders", self._own).curve_orders or []
        standing = list(dict.fromkeys(o.order_id for o in listed if self._is_ours(o) and o.state != _CANCELLED))
        for place, order_id in enumerate(standing):
            path = f"/curveorders/{quote(order_id, safe='')}"
            self._client.request("PATCH", path, json={"curves": [] if place else curves})
        if standing or not curves:
            return standing[0] if standing else ""
        reply = self._client.request("POST", "/curveorders", json=curve_order(self._link, auction.id, curves))
        return parsed(replies.Placed, reply, "the order").order_id

    def _limits(self, auction: replies.Auction) -> replies.Currency:
        for member in auction.portfolios or ():
            if member.name == self._link.portfolio and member.currency not in (None, self._currency):
                raise InputError(f"{member.name} trades in {member.currency}, and our books are in {self._currency}")
        if (limits := next((c for c in auction.currencies if c.currency_code == self._currency), None)) is None:
            raise InputError(f"{auction.id} does not trade in {self._currency}")
        return limits

    def _is_ours(self, order: replies.CurveOrder | replies.OrderTrades) -> bool:
        return (order.portfolio, order.area_code) == (self._link.portfolio, self._link.area)

    def _result(self, order: Order) -> list[News]:
        auction = self._auction(order)
        if auction.state != _PUBLISHED:
            return [Cancelled(order.market, order.day)] if auction.state == _CANCELLED else []
        trades = self._trades(auction)
        prices, is_final = self._prices(auction)
        traded: dict[int, list[tuple[float, float]]] = defaultdict(list)
        for trade in trades:
            mw = abs(trade.volume) if trade.side == "Sell" else -abs(trade.volume)
            for step in _steps(trade):
                traded[step].append((mw, trade.price))
        sold_mw = dict.fromkeys(range(step_of(order.start), step_of(order.end)), 0.0)
        for step, parts in traded.items():
            sold_mw[step] = round(math.fsum(mw for mw, _ in parts), 9) + 0.0
            if sold_mw[step]:
                prices[step] = round(math.fsum(mw * price for mw, price in parts) / sold_mw[step], 9)
        is_final = is_final and not any(_is_preliminary(trade.status) for trade in trades)
        return [Awarded(order.market, order.day, sold_mw, prices, is_final)]

    def _trades(self, auction: replies.Auction) -> list[replies.Trade]:
        """Returns each trade of the portfolio in its area once, even of an order that a person placed."""
        listed = self._client.get(list[replies.OrderTrades], f"{_path(auction.id)}/trades", self._own)
        ours = [each for each in listed if self._is_ours(each)]
        if other := next((o.currency_code for o in ours if o.currency_code not in (None, self._currency)), None):
            raise LinkError(f"the trades of {auction.id} are in {other}, and our books in {self._currency}")
        trades = {(o.order_id, t.trade_id, t.delivery_start): t for o in ours for t in o.trades or ()}
        return [trade for trade in trades.values() if trade.status != _CANCELLED]

    def _prices(self, auction: replies.Auction) -> tuple[dict[int, float], bool]:
        """Returns the area's prices by step, and whether they are final. The trades do not wait for them."""
        try:
            reply = self._client.get(replies.Prices | list[replies.Prices], f"{_path(auction.id)}/prices")  # type: ignore[arg-type]
        except LinkError:
            return {}, False
        contracts = [c for each in (reply if isinstance(reply, list) else [reply]) for c in each.contracts]
        prices, is_final = dict[int, float](), True
        for contract in sorted(contracts, key=lambda c: c.delivery_start - c.delivery_end):  # the shortest counts
            for price in (p for area in contract.areas if area.area_code == self._link.area for p in area.prices):
                if price.currency_code == self._currency:
                    is_final = is_final and not _is_preliminary(price.status)
                    if price.market_price is not None:
                        prices |= dict.fromkeys(_steps(contract), price.market_price)
        return prices, is_final and bool(prices)


def _path(auction_id: str) -> str:
    return f"/auctions/{quote(auction_id, safe='')}"


def _steps(contract: replies.Trade | replies.ContractPrices) -> range:
    if not timedelta(0) < contract.delivery_end - contract.delivery_start <= 2 * _LISTED_AROUND:
        raise LinkError(f"a result from {iso(contract.delivery_start)} to {iso(contract.delivery_end)} is malformed")
    return range(step_of(contract.delivery_start), step_of(contract.delivery_end))


def _is_preliminary(status: str | None) -> bool:
    return (status or "").lower().startswith(("prelim", "notavailable"))
