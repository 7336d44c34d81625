"""Nord Pool's auction API and its token service, for one portfolio in one area. It knows nothing of sockets."""

import base64
import json
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from forebay_market_simulator.books import Books, Entry
from forebay_market_simulator.exchange.auctions import KINDS, Auction, CurveOrder, RefusalError
from forebay_market_simulator.faults import DELAY, Faults, garbled
from forebay_market_simulator.prices import TENTH, Prices
from forebay_market_simulator.times import DAY, HOUR, QUARTER, day_of, to_second

API_PATH, TOKEN_PATH = "/api/v1", "/connect/token"
TOKEN_LIFE = HOUR
_DAYS_OPEN = 3
"""An auction is listed, and takes orders, from this many days before its delivery. The number is assumed."""


@dataclass(frozen=True)
class Login:
    user: str = "training"
    password: str = field(default_factory=lambda: secrets.token_hex(16), repr=False)
    client_id: str = "training"
    client_secret: str = field(default_factory=lambda: secrets.token_hex(16), repr=False)


@dataclass(frozen=True)
class Request:
    method: str
    target: str
    authorization: str = field(default="", repr=False)
    body: bytes = field(default=b"", repr=False)


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes


class Exchange:
    def __init__(self, portfolio: str, area: str, prices: Prices, books: Books, faults: Faults) -> None:
        self.login, self._portfolio, self._area = Login(), portfolio, area
        self._prices, self._books, self._faults = prices, books, faults
        self.auctions: dict[str, Auction] = {}
        self._days: set[date] = set()
        self._tokens: dict[str, datetime] = {}
        self._held: list[tuple[datetime, Request]] = []

    def advance(self, now: datetime) -> None:
        """Opens, closes and clears the auctions whose time has come."""
        for day in {day_of(now) + ahead * DAY for ahead in range(_DAYS_OPEN + 1)} - self._days:
            self._days.add(day)
            self.auctions |= {auction.id: auction for auction in (Auction(kind, day) for kind in KINDS)}
        while self._held and self._held[0][0] <= now:
            arrival, request = self._held.pop(0)
            self._reply(request, arrival)
        for auction in self.auctions.values():
            if auction.state == "Open" and now >= auction.gate:
                is_struck = auction.orders and self._faults.strike("auction", auction.gate)
                auction.state = "Cancelled" if is_struck else "Closed"
            if auction.state == "Closed" and now >= auction.results_at:
                self._clear(auction)

    def handle(self, request: Request, now: datetime) -> Reply | None:
        """Answers a request. With None, the connection is to be closed without a reply."""
        self.advance(now)
        path = urlsplit(request.target).path
        if path != TOKEN_PATH and not self._is_authorised(request, now):
            return _json(401, {"Message": "Authorization has been denied for this request."})
        target = "token" if path == TOKEN_PATH else "order" if request.method != "GET" else path.rpartition("/")[2]
        fault = self._faults.strike(target, now) if target in ("token", "order", "trades") else None
        if fault == "refuse":
            return _json(400, {"Message": "The simulator was told to refuse this request"})
        if fault == "delay":  # the client gives up, and the request takes effect all the same, later
            self._held.append((now + DELAY, request))
            return None
        reply = self._reply(request, now)
        if fault == "repeat" and target == "order":
            return self._reply(request, now, is_repeat=True)
        if fault == "repeat" and reply.status == 200:
            return _json(200, json.loads(reply.body) * 2)
        return None if fault == "lose" else Reply(reply.status, garbled(reply.body)) if fault == "garble" else reply

    def _is_authorised(self, request: Request, now: datetime) -> bool:
        if self._tokens and self._faults.strike("token", now, only="expire"):
            self._tokens.clear()
        scheme, _, token = request.authorization.partition(" ")
        return scheme == "Bearer" and now < self._tokens.get(token, now)

    def _reply(self, request: Request, now: datetime, is_repeat: bool = False) -> Reply:
        address = urlsplit(request.target)
        if (request.method, address.path) == ("POST", TOKEN_PATH):
            return self._token(request, now)
        try:
            if not address.path.startswith(f"{API_PATH}/"):
                raise LookupError
            parts = [unquote(part) for part in address.path.removeprefix(API_PATH).strip("/").split("/")]
            return _json(*self._route(request, parts, dict(parse_qsl(address.query)), now))
        except RefusalError as refusal:
            if request.method != "GET" and not is_repeat:
                self._books.note_breach(now, f"The exchange refused an order: {refusal}")
            return _json(400, {"Message": str(refusal)})
        except LookupError:
            return _json(404, {"Message": "Not found"})

    def _token(self, request: Request, now: datetime) -> Reply:
        login, form = self.login, dict(parse_qsl(request.body.decode(errors="replace")))
        basic = base64.b64encode(f"{login.client_id}:{login.client_secret}".encode()).decode()
        wanted = {"grant_type": "password", "scope": "auction_api", "username": login.user, "password": login.password}
        if request.authorization != f"Basic {basic}":
            return _json(400, {"error": "invalid_client"})
        if any(form.get(key) != value for key, value in wanted.items()):
            return _json(400, {"error": "invalid_grant"})
        self._tokens = {token: until for token, until in self._tokens.items() if until > now}
        self._tokens[token := secrets.token_hex(16)] = now + TOKEN_LIFE
        return _json(200, {"access_token": token, "expires_in": TOKEN_LIFE.seconds, "token_type": "Bearer"})

    def _route(self, request: Request, parts: list[str], query: Mapping[str, str], now: datetime) -> tuple[int, Any]:
        match request.method, *parts:
            case "GET", "auctions":
                first, last = (_moment(query, key) for key in ("closeBiddingFrom", "closeBiddingTo"))
                found = sorted(self.auctions.values(), key=lambda auction: auction.gate)
                return 200, [self._summary(auction) for auction in found if first <= auction.gate <= last]
            case "GET", "auctions", name:
                return 200, self._details(self.auctions[name])
            case "GET", "auctions", name, "orders":
                auction = self.auctions[name]
                return 200, {"curveOrders": [self._order(auction, each) for each in auction.orders], "blockLists": []}
            case "GET", "auctions", name, "trades":
                return 200, self._trades(self._published(name))
            case "GET", "auctions", name, "prices":
                return 200, self._price_list(self._published(name))
            case "GET", "curveorders", name:
                return 200, self._order(*self._find(name))
            case "POST", "curveorders":
                body = _body(request)
                if (body.get("portfolio"), body.get("areaCode")) != (self._portfolio, self._area):
                    raise RefusalError("The member has no such portfolio in this area")
                if str(body.get("auctionId")) not in self.auctions:
                    raise RefusalError("There is no such auction")
                auction = self.auctions[body["auctionId"]]
                return 201, self._order(auction, auction.place(body.get("curves"), now))
            case "PATCH", "curveorders", name:
                auction, order = self._find(name)
                auction.change(order, _body(request).get("curves"), now)
                return 200, self._order(auction, order)
        raise LookupError

    def _clear(self, auction: Auction) -> None:
        """Clears an auction at the case's prices. One for which the case has none is cancelled."""
        series = auction.kind.series
        prices = {name: self._prices.mean(series, start, start + QUARTER) for name, start in auction.contracts.items()}
        if not (known := {name: price for name, price in prices.items() if price is not None}):
            auction.state = "Cancelled"
            return
        line, starts = auction.kind.line, auction.contracts.items()
        auction.clear(known, {name: self._prices.depth_mw(line, at, at + QUARTER, TENTH) for name, at in starts})
        for trade in auction.trades:
            start = auction.contracts[trade.contract]
            self._books.entries.append(Entry(line, start, start + QUARTER, -trade.volume, trade.price))

    def _find(self, order_id: str) -> tuple[Auction, CurveOrder]:
        return {order.id: (auction, order) for auction in self.auctions.values() for order in auction.orders}[order_id]

    def _published(self, name: str) -> Auction:
        if self.auctions[name].state != "ResultsPublished":
            raise RefusalError(f"Auction {name} has no published results")
        return self.auctions[name]

    def _summary(self, auction: Auction) -> dict[str, Any]:
        return {
            "id": auction.id,
            "name": auction.id,
            "state": auction.state,
            "closeForBidding": to_second(auction.gate),
            "deliveryStart": to_second(auction.start),
            "deliveryEnd": to_second(auction.end),
        }

    def _details(self, auction: Auction) -> dict[str, Any]:
        contracts = [{"id": name, **_delivery(start)} for name, start in auction.contracts.items()]
        return self._summary(auction) | {
            "currencies": [{"currencyCode": "EUR", "minPrice": auction.floor, "maxPrice": auction.cap}],
            "portfolios": [{"name": self._portfolio, "currency": "EUR", "areas": [{"code": self._area}]}],
            "contracts": [{"areaCode": self._area, "contracts": contracts}],
        }

    def _names(self, auction: Auction, order: CurveOrder) -> dict[str, Any]:
        return {"orderId": order.id, "auctionId": auction.id, "portfolio": self._portfolio, "areaCode": self._area}

    def _order(self, auction: Auction, order: CurveOrder) -> dict[str, Any]:
        return self._names(auction, order) | {
            "version": order.version,
            "state": "Cancelled" if order.is_cancelled else "Accepted",
            "modified": to_second(order.modified),
            "curves": [
                {"contractId": name, "curvePoints": [{"price": price, "volume": volume} for price, volume in curve]}
                for name, curve in order.curves.items()
            ],
        }

    def _trades(self, auction: Auction) -> list[dict[str, Any]]:
        """Lists each order's trades. Whether volumes are signed is not published, so only the day-ahead's are."""
        trades = [
            {
                "tradeId": f"{trade.order}-{trade.contract}",
                "contractId": trade.contract,
                **_delivery(auction.contracts[trade.contract]),
                "volume": trade.volume if auction.kind.line == "energy" else abs(trade.volume),
                "price": trade.price,
                "side": "Buy" if trade.volume > 0 else "Sell",
                "status": "Final",
            }
            for trade in auction.trades
        ]
        standing = [order for order in auction.orders if not order.is_cancelled]
        return [self._names(auction, order) | {"currencyCode": "EUR", "trades": trades} for order in standing]

    def _price_list(self, auction: Auction) -> dict[str, Any]:
        def areas(contract: str) -> list[dict[str, Any]]:
            price = {"currencyCode": "EUR", "marketPrice": auction.prices.get(contract), "status": "Final"}
            return [{"areaCode": self._area, "prices": [price]}]

        return {
            "auction": auction.id,
            "auctionDeliveryStart": to_second(auction.start),
            "auctionDeliveryEnd": to_second(auction.end),
            "contracts": [
                {"contractId": name, **_delivery(start), "areas": areas(name)}
                for name, start in auction.contracts.items()
            ],
        }


def _delivery(start: datetime) -> dict[str, str]:
    return {"deliveryStart": to_second(start), "deliveryEnd": to_second(start + QUARTER)}


def _moment(query: Mapping[str, str], key: str) -> datetime:
    try:
        moment = datetime.fromisoformat(query[key])
    except (KeyError, ValueError):
        raise RefusalError(f"{key} must be a time") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC)


def _body(request: Request) -> dict[str, Any]:
    try:
        body = json.loads(request.body, parse_float=Decimal)
    except ValueError:
        body = None
    if not isinstance(body, dict):
        raise RefusalError("The body is not a JSON object")
    return body


def _json(status: int, content: Any) -> Reply:
    return Reply(status, json.dumps(content, default=float).encode())
