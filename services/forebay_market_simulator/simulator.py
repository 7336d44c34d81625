"""The counterparts of one case's market links, on one clock."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from forebay.case import Case
from forebay.errors import InputError
from forebay.portfolio.links import NordPoolLink, OperatorLink
from forebay_market_simulator.books import Books
from forebay_market_simulator.exchange.api import API_PATH, TOKEN_PATH, Exchange, Reply, Request
from forebay_market_simulator.exchange.server import serving
from forebay_market_simulator.faults import Fault, Faults
from forebay_market_simulator.operator.desk import Operator
from forebay_market_simulator.operator.profiles import PROFILES, Parties
from forebay_market_simulator.prices import Prices

_PREFIX = "FOREBAY_TRAINING_"


class MarketSimulator:
    """`clock` gives the training's time, or None while that is not known. Nothing happens until it is."""

    def __init__(
        self, case: Case, folder: Path, clock: Callable[[], datetime | None], faults: Iterable[Fault] = ()
    ) -> None:
        rules = case.portfolio.market
        if not rules.links:
            raise InputError("portfolio.yaml has no market.links, so there is no counterpart to simulate")
        if rules.currency != "EUR":
            raise InputError(f"the simulated markets trade in EUR, and market.currency is {rules.currency}")
        self.books, self.faults, prices = Books(), Faults(faults), Prices(case.series, rules.max_share)
        self._clock, self._lock = clock, threading.Lock()
        self._now: datetime | None = None
        self.exchange: Exchange | None = None
        self.operator: Operator | None = None
        for link in rules.links:
            if isinstance(link, NordPoolLink):
                self.exchange = Exchange(link.portfolio, link.area, prices, self.books, self.faults)
            else:
                self.operator = Operator(_parties(link), folder, prices, self.books, self.faults)

    def advance(self) -> None:
        """Does all that is due by the clock. Call it often: the operator's folders are read only then."""
        with self._lock:
            now = self._time()
            if now and self.exchange:
                self.exchange.advance(now)
            if now and self.operator:
                self.operator.advance(now)

    @contextmanager
    def open(self, port: int = 0) -> Iterator[dict[str, str]]:
        """Serves the exchange until the block ends, and gives the environment that points a training at both."""
        with serving(self._handle, port) as address:
            settings = {}
            if self.exchange:
                settings = {f"NORD_POOL_{name.upper()}": value for name, value in vars(self.exchange.login).items()}
                settings |= {"NORD_POOL_URL": address + API_PATH, "NORD_POOL_TOKEN_URL": address + TOKEN_PATH}
            if self.operator:
                post = self.operator.post
                settings |= {"ECP_INBOX": str(post.inbox.resolve()), "ECP_OUTBOX": str(post.outbox.resolve())}
            yield {_PREFIX + name: value for name, value in settings.items()}

    def _handle(self, request: Request) -> Reply | None:
        with self._lock:
            now = self._time()
            return self.exchange.handle(request, now) if self.exchange and now else Reply(503, b"{}")

    def _time(self) -> datetime | None:
        """Returns the clock's time, which for the markets never runs backwards."""
        if now := self._clock():
            now = self._now = max(now, self._now or now)
        return now


def _parties(link: OperatorLink) -> Parties:
    profile = PROFILES[link.service]
    area = link.area or (next(iter(profile.zones)) if len(profile.zones) == 1 else "")
    if area not in profile.zones:
        raise InputError(f"market.links: {link.service} needs an area, one of {', '.join(profile.zones)}")
    return Parties(profile, link.party, profile.zones[area], frozenset(filter(None, [link.resource, *link.resources])))
