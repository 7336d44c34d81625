"""The operator's rules for a bid document, and the bids that stand."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation
from uuid import UUID

from forebay_market_simulator.operator.documents import Element
from forebay_market_simulator.operator.profiles import (
    FCR,
    MARKETS,
    MFRR_ENERGY,
    NORDIC_AREA,
    RESTORATION_GATE,
    Market,
    Parties,
)
from forebay_market_simulator.prices import CENT, TENTH
from forebay_market_simulator.times import DAY, HOUR, MINUTE, QUARTER, at, day_of

MOST_BIDS = 2000
_WAYS = {"A01": "up", "A02": "down"}
_FCR_LINES = {("C26", "A03"): "fcr", ("C27", "A01"): "fcr_d_up", ("C27", "A02"): "fcr_d_down"}
_VERSIONS = ("reservebiddocument:7:4", "reservebiddocument:7:2")


class RuleError(Exception):
    """A document, or one of its bids, breaks a rule."""

    def __init__(self, text: str, rejected: list[tuple[str, str]] | None = None) -> None:
        super().__init__(text)
        self.rejected = rejected or []


@dataclass(frozen=True)
class Bid:
    id: str
    market: Market
    line: str
    """The product, named as in a statement."""
    business: str
    direction: str
    start: datetime
    end: datetime
    gate: datetime
    resource: str
    mw: Decimal
    least_mw: Decimal
    price: Decimal
    allows_direct: bool
    link: str
    created: datetime


class BidBook:
    def __init__(self, parties: Parties) -> None:
        self._parties = parties
        self._bids: dict[str, Bid] = {}
        self._documents: set[str] = set()

    def standing(self, market: Market | None = None) -> list[Bid]:
        return [bid for bid in self._bids.values() if bid.mw and market in (None, bid.market)]

    def is_stale(self, document: Element, now: datetime) -> bool:
        """Says whether the operator passes over this document without an answer."""
        oldest = self._parties.profile.oldest_energy_bid
        try:
            return bool(oldest and _market(document) is MFRR_ENERGY and now - _created(document) > oldest)
        except RuleError:
            return False

    def take(self, document: Element, now: datetime) -> None:
        """Takes all of a document's bids, or raises RuleError and takes none."""
        market, span = _market(document), _span(document, "reserveBid_Period.timeInterval")
        self._check_header(document, market, span)
        self._documents.add(document.text("mRID"))
        bids, rejected = dict[str, Bid](), []
        for series in document.all("Bid_TimeSeries"):
            try:
                bid = self._bid(series, market, _created(document))
                _require(bid.id not in bids, "The bid is given twice")
                _require(span[0] <= bid.start and bid.end <= span[1], "The bid lies outside the document's period")
                _require(now < bid.gate, "Message was received after deadline, GateClosure.")
                self._check_change(bid)
                bids[bid.id] = bid
            except RuleError as error:
                rejected.append((series.text("mRID"), str(error)))
        kept = self._bids
        if document.text("type") == "B40":
            day = day_of(span[0])
            _require(now < at(day - DAY, RESTORATION_GATE), "Message was received after deadline, GateClosure.")
            kept = {name: bid for name, bid in kept.items() if (bid.market, day_of(bid.start)) != (market, day)}
        if rejected := rejected or list(self._too_many_small(bids, kept | bids)):
            raise RuleError("Message fully rejected.", rejected)
        self._bids = kept | bids

    def _check_header(self, document: Element, market: Market, span: tuple[datetime, datetime]) -> None:
        profile = self._parties.profile
        provider = (self._parties.provider, profile.party_scheme)
        _require(document.namespace.endswith(_VERSIONS), "The version of the schema is not supported")
        _require(_is_uuid(document.text("mRID")), "The message reference is not a UUID")
        _require(document.text("mRID") not in self._documents, "The message reference has been used before")
        _expect(document, {"revisionNumber": "1", "receiver_MarketParticipant.marketRole.type": market.receiver_role})
        _expect(document, {f"{side}_MarketParticipant.marketRole.type": "A46" for side in ("sender", "subject")})
        _expect(document, {f"{side}_MarketParticipant.mRID": provider for side in ("sender", "subject")})
        _expect(document, {"receiver_MarketParticipant.mRID": (profile.code, "A01")})
        _expect(document, {"domain.mRID": (profile.domain, "A01")})
        _require(day_of(span[0]) == day_of(span[1] - MINUTE), "The document must lie within one CET day")
        _require(len(document.all("Bid_TimeSeries")) <= MOST_BIDS, f"A document has at most {MOST_BIDS} bids")

    def _bid(self, series: Element, market: Market, created: datetime) -> Bid:
        _require(_is_uuid(series.text("mRID")), "The bid's id is not a UUID")
        _require(len(series.all("Period")) == len(series.all("Period/Point")) == 1, "A bid has one period and point")
        _require(_unit(series, "quantity") == "MAW", "Quantities must be in MAW")
        _expect(series, {"currency_Unit.name": "EUR", "connecting_Domain.mRID": (self._parties.zone, "A01")})
        start, end = _span(series, "Period/timeInterval")
        length, resolutions = (QUARTER, ["PT15M"]) if market.energy_lead else (HOUR, ["PT60M", "PT1H"])
        _require(end - start == length and not start.timestamp() % length.seconds, f"A bid covers one {resolutions[0]}")
        _require(series.text("Period/resolution") in resolutions, f"The resolution must be {resolutions[0]}")
        mw = _number(series, "quantity.quantity")
        price = _number(series, "energy_Price.amount" if market.energy_lead else "price.amount")
        _require(mw >= 0 and not price % CENT, "The quantity must not be negative, and the price is in whole cents")
        business, direction = series.text("businessType"), series.text("flowDirection.direction")
        if market is FCR:
            line, least_mw = self._check_fcr(series, mw), Decimal(0)
        else:
            _require(direction in _WAYS and not mw % 1, "A bid is up or down, and in whole MW")
            _expect(series, {"businessType": "B74"})
            line, least_mw = f"{market.reserve}_{_WAYS[direction]}", _least_mw(series, mw, market)
        if market.energy_lead:
            self._check_energy(series, market, mw, price)
            gate = start - market.energy_lead
        else:
            gate = at(day_of(start) - DAY, self._parties.profile.fcr_gate if market is FCR else RESTORATION_GATE)
        return Bid(
            id=series.text("mRID"),
            market=market,
            line=line,
            business=business,
            direction=direction,
            start=start,
            end=end,
            gate=gate,
            resource=series.text("registeredResource.mRID"),
            mw=mw,
            least_mw=least_mw,
            price=price,
            allows_direct=series.text("standard_MarketProduct.marketProductType") == "A07",
            link=series.text("linkedBidsIdentification"),
            created=created,
        )

    def _check_fcr(self, series: Element, mw: Decimal) -> str:
        """Checks an FCR bid, and returns its product."""
        profile = self._parties.profile
        line = _FCR_LINES.get((series.text("businessType"), series.text("flowDirection.direction")), "")
        _require(line, "FCR-N is C26 in direction A03, and FCR-D is C27 in direction A01 or A02")
        _expect(series, {"auction.mRID": "FCR", "divisible": "A01", "marketAgreement.type": "A13"})
        _require(_unit(series, "price") == "MAW", "Prices must be per MAW")
        _require(not mw % TENTH, "An FCR bid is in tenths of a MW")
        product = series.text("standard_MarketProduct.marketProductType")
        _require(line == "fcr" or product in ("Z02", "Z03"), "FCR-D is of product Z02 or Z03")
        if profile.limits_fcr_sizes:
            _expect(series, {"acquiring_Domain.mRID": (profile.domain, "A01")})
            least, most = (TENTH, 5) if line == "fcr" else (Decimal(1), 10)
            _require(not mw or least <= mw <= most, f"The bid must be of {least} to {most} MW")
        return line

    def _check_energy(self, series: Element, market: Market, mw: Decimal, price: Decimal) -> None:
        _require(abs(price) <= (market.price_limit or 0), f"The price must be within ±{market.price_limit}")
        _require(_unit(series, "energyPrice") == "MWH", "Energy prices must be per MWH")
        product, profile = series.text("standard_MarketProduct.marketProductType"), self._parties.profile
        if market is not MFRR_ENERGY:
            _require(product == "A01", "The product must be A01")
            return
        _require(product in ("A05", "A07"), "The product must be A05 or A07")
        _expect(series, {"auction.mRID": "MFRR_ENERGY_ACTIVATION_MARKET", "status/value": "A06"})
        _expect(series, {"acquiring_Domain.mRID": (NORDIC_AREA, "A01")})
        resource, scheme = series.coded("registeredResource.mRID")
        _require(resource in self._parties.resources and scheme == profile.resource_scheme, "The resource is not known")
        _require(not mw or mw >= profile.least_single_mw, f"The least bid is {profile.least_single_mw} MW")

    def _check_change(self, bid: Bid) -> None:
        if before := self._bids.get(bid.id):
            is_same = (before.market, before.start, before.resource) == (bid.market, bid.start, bid.resource)
            _require(is_same, "A bid's period and resource cannot be changed")
            _require(bid.created > before.created, "The document must be created later than the one that it changes")

    def _too_many_small(self, new: dict[str, Bid], after: dict[str, Bid]) -> Iterator[tuple[str, str]]:
        least = self._parties.profile.least_energy_mw
        small = {
            name: (bid.resource, bid.direction, bid.start)
            for name, bid in after.items()
            if bid.market is MFRR_ENERGY and 0 < bid.mw < least
        }
        for name in new.keys() & small.keys():
            if list(small.values()).count(small[name]) > 1:
                yield name, f"Only one bid may be below {least} MW"


def _least_mw(series: Element, mw: Decimal, market: Market) -> Decimal:
    has_least = bool(series.text("Period/Point/minimum_Quantity.quantity"))
    if series.text("divisible") == "A02":
        _require(not has_least, "An indivisible bid has no minimum quantity")
        return mw
    _expect(series, {"divisible": "A01"})
    _require(has_least or market is not MFRR_ENERGY, "Minimum quantity required for divisible bids")
    least_mw = _number(series, "minimum_Quantity.quantity") if has_least else Decimal(0)
    _require(not mw or 0 <= least_mw <= mw, "The minimum quantity must not exceed the quantity")
    return least_mw


def _market(document: Element) -> Market:
    key = document.text("type"), document.text("process.processType")
    _require(key in MARKETS, f"No market takes type {key[0]} with process {key[1]}")
    return MARKETS[key]


def _require(holds: object, text: str) -> None:
    if not holds:
        raise RuleError(text)


def _expect(element: Element, wanted: Mapping[str, str | tuple[str, str]]) -> None:
    for path, value in wanted.items():
        found = element.coded(path) if isinstance(value, tuple) else element.text(path)
        _require(found == value, f"{path} must be {value}, and is {found or 'missing'}")


def _unit(series: Element, of: str) -> str:
    """Returns a unit, which versions 7.4 and 7.2 of the schema name differently."""
    return series.text(f"{of}_Measurement_Unit.name") or series.text(f"{of}_Measure_Unit.name")


def _is_uuid(text: str) -> bool:
    try:
        return bool(UUID(text))
    except ValueError:
        return False


def _number(series: Element, name: str) -> Decimal:
    try:
        if abs(number := Decimal(series.text(f"Period/Point/{name}"))) < 1_000_000:
            return number
    except InvalidOperation:
        pass
    raise RuleError(f"{name} must be a number")


def _moment(element: Element, path: str, spelling: str) -> datetime:
    try:
        return datetime.strptime(element.text(path), spelling).replace(tzinfo=UTC)
    except ValueError:
        raise RuleError(f"{path} must be a time in UTC") from None


def _created(document: Element) -> datetime:
    return _moment(document, "createdDateTime", "%Y-%m-%dT%H:%M:%SZ")


def _span(element: Element, path: str) -> tuple[datetime, datetime]:
    return _moment(element, f"{path}/start", "%Y-%m-%dT%H:%MZ"), _moment(element, f"{path}/end", "%Y-%m-%dT%H:%MZ")
