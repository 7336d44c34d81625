"""A small stand-in for Nord Pool's API, on a loopback socket, whose replies a test can spoil.

Unlike the real one, it takes any number of orders, so that one placed twice shows.
"""

import json
import threading
from base64 import b64encode
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from forebay.steps import iso, time_of

PASSWORD, SECRET = "pass word&1", "client-secret"


class Exchange:
    def __init__(self):
        self.auctions, self.orders, self.trades, self.requests = {}, {}, [], []
        self.token, self.price, self.price_status = "token-1", 41.5, "Final"
        self.faults = {}
        """By method and the start of a path: what happens to the next such requests."""

    def hold(self, name, gate, steps, area="NO2", floor=-600, cap=5000):
        contracts = [{"id": f"{name}-{s}", **span(s)} for s in steps]
        self.auctions[name] = {
            "id": name,
            "state": "Open",
            "closeForBidding": iso(time_of(gate)),
            "currencies": [{"currencyCode": "EUR", "minPrice": floor, "maxPrice": cap}],
            "contracts": [{"areaCode": area, "contracts": contracts}],
            "portfolios": [{"name": "OURS", "currency": "EUR"}],
        }

    def trade(self, step, side, volume, price, name=None):
        figures = {"side": side, "volume": volume, "price": price, "status": "Final"}
        self.trades.append({"tradeId": name or str(len(self.trades)), **span(step), **figures})

    @property
    def standing(self):
        return [order for order in self.orders.values() if order["state"] != "Cancelled"]

    def count(self, method, path):
        return sum(each == method and asked.startswith(path) for each, asked in self.requests)

    def reply(self, method, path, headers, body):
        self.requests.append((method, path))
        waiting = next(
            (f for (m, start), f in self.faults.items() if m == method and path.startswith(start) and f), [None]
        )
        fault = waiting.pop(0)
        if isinstance(fault, tuple):
            return fault
        status, content = self._serve(method, path, headers, body)
        return {None: (status, content), "lost": (None, None), "malformed": (status, b'{"orderId": ')}[fault]

    def _serve(self, method, path, headers, body):
        if path == "/token":
            form = parse_qs(body.decode())
            known = headers["Authorization"] == "Basic " + b64encode(f"client:{SECRET}".encode()).decode()
            known &= form == {
                "grant_type": ["password"],
                "scope": ["auction_api"],
                "username": ["u"],
                "password": [PASSWORD],
            }
            return (200, {"access_token": self.token, "expires_in": 3600}) if known else (400, {})
        if headers["Authorization"] != f"Bearer {self.token}":
            return 401, {}
        match method, path.split("/")[1:]:
            case "GET", ["auctions"]:
                return 200, list(self.auctions.values())
            case "GET", ["auctions", name]:
                return 200, self.auctions[name]
            case "GET", ["auctions", name, "orders"]:
                return 200, {"curveOrders": [order for order in self.orders.values() if order["auctionId"] == name]}
            case "GET", ["auctions", _, "trades"]:
                others = [trade | {"volume": 99} for trade in self.trades]
                ours = {"portfolio": "OURS", "areaCode": "NO2", "trades": self.trades}
                return 200, [ours, ours | {"portfolio": "THEIRS", "orderId": "x", "trades": others}]
            case "GET", ["auctions", name, "prices"]:
                prices = [{"currencyCode": "EUR", "marketPrice": self.price, "status": self.price_status}]
                prices.append({"currencyCode": "NOK", "marketPrice": 999, "status": "Final"})
                contracts = self.auctions[name]["contracts"][0]["contracts"]
                return 200, {"contracts": [c | {"areas": [{"areaCode": "NO2", "prices": prices}]} for c in contracts]}
            case "POST", ["curveorders"]:
                name = f"order-{len(self.orders)}"
                self.orders[name] = json.loads(body) | {"orderId": name, "state": "Accepted"}
                return 200, self.orders[name]
            case "PATCH", ["curveorders", name]:
                curves = json.loads(body)["curves"]
                self.orders[name] |= {"curves": curves, "state": "Accepted" if curves else "Cancelled"}
                return 204, b""
        return 404, {}


def span(step):
    return {"deliveryStart": iso(time_of(step)), "deliveryEnd": iso(time_of(step + 1))}


@contextmanager
def serving(exchange, prefix="FOREBAY_"):
    """Yields the environment that leads to the exchange."""

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, content = exchange.reply(self.command, urlsplit(self.path).path, self.headers, body)
            if status:
                self.send_response(status)
                self.end_headers()
                self.wfile.write(content if isinstance(content, bytes) else json.dumps(content).encode())

        do_GET = do_POST = do_PATCH = answer

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        settings = {"URL": url, "TOKEN_URL": f"{url}/token", "USER": "u", "PASSWORD": PASSWORD}
        settings |= {"CLIENT_ID": "client", "CLIENT_SECRET": SECRET}
        try:
            yield {f"{prefix}NORD_POOL_{name}": value for name, value in settings.items()}
        finally:
            server.shutdown()
