"""Writes what a provider sends to its operator: bids, acknowledgements and the answers to activations."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from forebay.errors import InputError
from forebay.formats.iec_xml import (
    BALANCING_PROVIDER,
    DIRECTION_CODES,
    RESERVE_BID,
    SYSTEM_OPERATOR,
    Coded,
    Node,
    decimal,
    document,
    interval,
)
from forebay.formats.operators.bids import SingleBid
from forebay.formats.operators.messages import Activation, Document, Identifier, Order
from forebay.formats.operators.profiles import Platform
from forebay.formats.operators.provider import Provider
from forebay.market.products import PRODUCTS
from forebay.portfolio.markets import COUPLED_ZONE
from forebay.steps import STEP, iso

MAX_BIDS = 2000
"""The most bids that Fingrid recommends in one document."""
_ACKNOWLEDGEMENT = "urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:8:1"
_ACTIVATION = "urn:iec62325.351:tc57wg16:451-7:activationdocument:6:2"
_ACCEPTED, _REFUSED = "A01", "A02"
_DIVISIBLE, _AVAILABLE = "A01", "A06"
_RESPONSE, _ACTIVATED, _UNAVAILABLE, _UNIT_UNAVAILABLE = "A41", "A07", "A11", "B59"
_LONGEST_REASON, _LONGEST_TITLE = 512, 150


def bid_document(
    provider: Provider,
    platform: Platform,
    bids: Sequence[SingleBid],
    span: tuple[datetime, datetime],
    *,
    document_id: str,
    created: datetime,
) -> bytes:
    """Writes a ReserveBid_MarketDocument. Each sending needs a new UUID as its id, and a later time of creation."""
    first_day, last_day = (time.astimezone(ZoneInfo(COUPLED_ZONE)).date() for time in (span[0], span[1] - STEP))
    if first_day != last_day:
        raise InputError(f"{provider.profile.title} trades by Central European days; set market.preset to nordic")
    if len(bids) > MAX_BIDS:
        raise InputError(f"the offer makes {len(bids):,} bids, and a document may have {MAX_BIDS:,}")
    nodes: list[Node] = [
        ("mRID", document_id),
        ("revisionNumber", 1),
        ("type", platform.document_type),
        ("process.processType", platform.process),
        *_parties(provider, Coded(provider.profile.eic), platform.receiver_role),
        ("createdDateTime", iso(created)),
        ("reserveBid_Period.timeInterval", interval(*span)),
        ("domain.mRID", Coded(provider.profile.control_area)),
        *_subject(provider),
        *(("Bid_TimeSeries", _bid_series(provider, bid)) for bid in bids),
    ]
    return document(RESERVE_BID, "ReserveBid_MarketDocument", nodes)


def _bid_series(provider: Provider, bid: SingleBid) -> list[Node]:
    rules, platform, reserve = bid.rules, bid.rules.platform, PRODUCTS[bid.market].reserve
    assert reserve, "a profile names only markets that sell a reserve"
    is_energy = platform.sells == "energy"
    point: list[Node] = [
        ("quantity.quantity", decimal(bid.mw)),
        ("minimum_Quantity.quantity", 0 if rules.has_minimum else None),
        ("energy_Price.amount" if is_energy else "price.amount", f"{bid.price:z.2f}"),
    ]
    return [
        ("mRID", bid.id),
        ("auction.mRID", platform.auction),
        ("businessType", rules.business),
        ("acquiring_Domain.mRID", Coded(platform.acquiring_area or provider.profile.control_area)),
        ("connecting_Domain.mRID", provider.connecting_area(platform)),
        ("quantity_Measurement_Unit.name", "MAW"),
        ("currency_Unit.name", "EUR"),
        ("price_Measurement_Unit.name", None if is_energy else "MAW"),
        ("divisible", _DIVISIBLE),
        ("linkedBidsIdentification", bid.chain),
        ("status", [("value", _AVAILABLE)] if is_energy else None),
        ("registeredResource.mRID", bid.resource),
        ("flowDirection.direction", DIRECTION_CODES[reserve.ways]),
        ("energyPrice_Measurement_Unit.name", "MWH" if is_energy else None),
        ("marketAgreement.type", rules.agreement),
        ("standard_MarketProduct.marketProductType", rules.product),
        _period(bid.start, bid.end, point),
    ]


def acknowledgement(
    provider: Provider, received: Document | str, *, document_id: str, created: datetime, refusal: str | None = None
) -> bytes:
    """Writes an Acknowledgement_MarketDocument for a document, or for the name of a file that could not be read."""
    about: list[Node]
    if isinstance(received, str):
        parties = _parties(provider, Coded(provider.profile.eic), SYSTEM_OPERATOR)
        about = [("received_MarketDocument.title", _as_text(received, _LONGEST_TITLE))]
    else:
        parties = _parties(provider, _coded(received.sender), received.sender.role)
        about = [
            ("received_MarketDocument.mRID", received.id),
            ("received_MarketDocument.revisionNumber", received.revision),
            ("received_MarketDocument.type", received.type),
            ("received_MarketDocument.process.processType", received.process),
            ("received_MarketDocument.createdDateTime", iso(received.created)),
        ]
    reason = _reason(_ACCEPTED, "") if refusal is None else _reason(_REFUSED, refusal)
    nodes: list[Node] = [("mRID", document_id), ("createdDateTime", iso(created)), *parties, *about, reason]
    return document(_ACKNOWLEDGEMENT, "Acknowledgement_MarketDocument", nodes)


def activation_response(
    provider: Provider, activation: Activation, unavailable: Mapping[str, str], *, document_id: str, created: datetime
) -> bytes:
    """Answers an activation or a heartbeat. `unavailable` gives the cause for each bid that cannot be delivered."""
    by_bid: dict[str, list[Order]] = {}
    for order in activation.orders:
        by_bid.setdefault(order.bid, []).append(order)
    nodes: list[Node] = [
        ("mRID", document_id),
        ("revisionNumber", 1),
        ("type", _RESPONSE),
        ("process.processType", activation.process),
        *_parties(provider, _coded(activation.sender), activation.sender.role or SYSTEM_OPERATOR),
        ("createdDateTime", iso(created)),
        ("activation_Time_Period.timeInterval", interval(activation.start, activation.end)),
        ("domain.mRID", _coded(activation.domain) if activation.domain else None),
        *_subject(provider),
        ("order_MarketDocument.mRID", activation.order),
        ("order_MarketDocument.revisionNumber", activation.order_revision),
        *(("TimeSeries", _answered_series(orders, unavailable.get(bid))) for bid, orders in by_bid.items()),
    ]
    return document(_ACTIVATION, "Activation_MarketDocument", nodes)


def _answered_series(orders: Sequence[Order], trouble: str | None) -> list[Node]:
    first = orders[0]
    return [
        ("mRID", first.bid),
        ("resourceProvider_MarketParticipant.mRID", _coded(first.provider)),
        ("businessType", first.business),
        ("acquiring_Domain.mRID", _coded(first.acquiring_area)),
        ("connecting_Domain.mRID", _coded(first.zone)),
        ("measurement_Unit.name", "MAW"),
        ("flowDirection.direction", DIRECTION_CODES[(first.direction,)]),
        ("marketObjectStatus.status", _ACTIVATED if trouble is None else _UNAVAILABLE),
        ("registeredResource.mRID", _coded(first.resource) if first.resource else None),
        *(_period(order.start, order.end, [("quantity", decimal(order.mw))]) for order in orders),
        *([] if trouble is None else [_reason(_UNIT_UNAVAILABLE, trouble)]),
    ]


def _period(start: datetime, end: datetime, point: list[Node]) -> Node:
    resolution = f"PT{(end - start) // timedelta(minutes=1)}M"
    only_point = ("Point", [("position", 1), *point])
    return "Period", [("timeInterval", interval(start, end)), ("resolution", resolution), only_point]


def _parties(provider: Provider, receiver: Coded, receiver_role: str | None) -> list[Node]:
    return [
        ("sender_MarketParticipant.mRID", provider.party),
        ("sender_MarketParticipant.marketRole.type", BALANCING_PROVIDER),
        ("receiver_MarketParticipant.mRID", receiver),
        ("receiver_MarketParticipant.marketRole.type", receiver_role),
    ]


def _subject(provider: Provider) -> list[Node]:
    return [
        ("subject_MarketParticipant.mRID", provider.party),
        ("subject_MarketParticipant.marketRole.type", BALANCING_PROVIDER),
    ]


def _coded(identifier: Identifier) -> Coded:
    return Coded(identifier.id, identifier.scheme)


def _reason(code: str, text: str) -> Node:
    return "Reason", [("code", code), ("text", _as_text(text, _LONGEST_REASON) or None)]


def _as_text(text: str, longest: int) -> str:
    """Fits any text into an element, which has a limit of length and takes no control character."""
    return "".join(character if character.isprintable() else " " for character in text[:longest])
