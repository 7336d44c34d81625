"""Reads an operator's document. It must be small, and may declare no entity."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from forebay.errors import InputError
from forebay.formats.cells.content import decode, read_bytes
from forebay.formats.documents.entsoe import parse_xml
from forebay.formats.errors import quoted
from forebay.formats.operators.elements import Element
from forebay.formats.operators.messages import (
    Acknowledgement,
    Activation,
    Direction,
    Message,
    Order,
    Report,
    Unavailability,
    Volume,
)
from forebay.formats.operators.profiles import MFRR_ENERGY_AUCTION
from forebay.steps import STEP

MAX_BYTES = 10_000_000
"""A document with 2,000 bids, the most that Fingrid recommends, takes about 3 MB."""
_DIRECTIONS: dict[str, Direction] = {"A01": "up", "A02": "down", "A03": "both"}
_FAMILIES = {"A28": "fcr", "A52": "fcr", "A51": "afrr", "A47": "mfrr"}
"""The family of reserves that each process type stands for."""
_BUSINESSES = {"C26": "fcr", "Z03": "fcr", "C27": "fcr_d", "Z06": "fcr_d", "A96": "afrr", "A97": "mfrr"}
_FULLY_ACCEPTED = "A01"
_SCHEDULED, _DIRECT, _RESPONSE = "A39", "A40", "A41"
_NOT_AWARDED = "B09"
_ACTIVATION_TYPES = {"Z58", "Z59"}
_UNTIL_THE_NEXT_POINT = "A03"
_PRICES = ("energy_Price.amount", "price.amount", "procurement_Price.amount", "activation_Price.amount")
_REPORTS = {
    "ReserveAllocationResult_MarketDocument": ("awards", "reserveBid_Period.timeInterval", "TimeSeries"),
    "ReserveAllocationResultDocument": ("award_totals", "reserveBid_Period.timeInterval", "TimeSeries"),
    "Balancing_MarketDocument": ("prices", "period.timeInterval", "TimeSeries"),
    "ReserveBid_MarketDocument": ("bids", "reserveBid_Period.timeInterval", "Bid_TimeSeries"),
    "PlannedResourceSchedule_MarketDocument": ("plan", "schedule_Period.timeInterval", "PlannedResource_TimeSeries"),
}
"""For each root element: the kind of report, and the names of its interval and of its series."""


class NotXmlError(InputError):
    """The file is not whole XML, or is refused before it is parsed. It may still be being written."""


def read_message(source: Path | bytes) -> Message:
    """Returns what a document says. Raises InputError, with the cause, for one that cannot be understood whole."""
    try:
        root = Element(parse_xml(decode(read_bytes(source, MAX_BYTES))))
    except InputError as error:
        raise NotXmlError(str(error)) from None
    if root.name == "Acknowledgement_MarketDocument":
        return _acknowledgement(root)
    if root.name == "Activation_MarketDocument":
        return _activation(root)
    if root.name == "BidAvailability_MarketDocument":
        return _unavailability(root)
    if root.name in _REPORTS:
        return _report(root)
    raise InputError(f"{quoted(root.name)} is not a document of the reserve markets")


def _header(root: Element, interval: str | None = None) -> dict[str, Any]:
    header = {
        "id": root.id("mRID"),
        "revision": root.count("revisionNumber") if root.optional("revisionNumber") else None,
        "type": root.optional("type"),
        "process": root.optional("process.processType"),
        "created": root.time("createdDateTime"),
        "sender": root.party("sender"),
        "receiver": root.party("receiver"),
    }
    return header | (dict(zip(("start", "end"), root.span(interval), strict=True)) if interval else {})


def _family(root: Element) -> str | None:
    return _FAMILIES.get(root.optional("process.processType") or "")


def _acknowledgement(root: Element) -> Acknowledgement:
    if not (reasons := root.reasons()):
        raise root.fault("has no Reason, so it neither accepts nor refuses")
    rejected = {series.id("mRID"): series.reasons() for series in root.each("Rejected_TimeSeries")}
    return Acknowledgement(
        **_header(root),
        accepted=not rejected and any(reason.code == _FULLY_ACCEPTED for reason in reasons),
        document=root.optional("received_MarketDocument.mRID"),
        title=root.optional("received_MarketDocument.title"),
        reasons=reasons,
        rejected_bids=rejected,
    )


def _activation(root: Element) -> Activation:
    if (document_type := root.text("type")) not in (_SCHEDULED, _DIRECT, _RESPONSE):
        raise root.fault(f"has the type {quoted(document_type)}, which is no order and no response")
    orders = [order for series in root.each("TimeSeries") for order in _orders(series, _family(root))]
    is_heartbeat = all(is_heartbeat_order(order) for order in orders)
    has_order_id = root.optional("order_MarketDocument.mRID") is not None
    revision = "order_MarketDocument.revisionNumber" if has_order_id else "revisionNumber"
    return Activation(
        **_header(root, "activation_Time_Period.timeInterval"),
        kind="activation_response" if document_type == _RESPONSE else "heartbeat" if is_heartbeat else "activation",
        order=root.id("order_MarketDocument.mRID" if has_order_id else "mRID"),
        order_revision=root.count(revision) if root.optional(revision) else 1,
        direct=document_type == _DIRECT,
        domain=root.optional_identifier("domain.mRID"),
        orders=orders,
    )


def is_heartbeat_order(order: Order) -> bool:
    """Returns whether the order is a dummy, which tests the connection and asks for no power."""
    return "HEARTBEAT" in order.bid.upper()


def _orders(series: Element, family: str | None) -> Iterator[Order]:
    volumes = list(_volumes(series, series.id("mRID"), family, fills_period=True))
    if not volumes:
        raise series.fault("orders no quantity")
    for volume in volumes:
        if volume.direction == "both":
            raise series.fault("is ordered both up and down")
        yield Order(
            **dict(volume),
            status=series.text("marketObjectStatus.status"),
            provider=series.identifier("resourceProvider_MarketParticipant.mRID"),
            business=series.text("businessType"),
            acquiring_area=series.identifier("acquiring_Domain.mRID"),
            zone=series.identifier("connecting_Domain.mRID"),
        )


def _unavailability(root: Element) -> Unavailability:
    bids = {series.id("mRID"): series.reasons() for series in root.each("BidTimeSeries")}
    return Unavailability(**_header(root, "time_Period.timeInterval"), family=_family(root), bids=bids)


def _report(root: Element) -> Report:
    kind, interval, series_name = _REPORTS[root.name]
    header, all_series = _header(root, interval), list(root.each(series_name))
    if kind == "awards" and _is_about_energy(all_series, header["start"], header["end"]):
        kind = "activated_energy"
    bid_name = "mRID" if kind == "bids" else "bid_Original_MarketDocument.bid_BidTimeSeries.mRID"
    volumes = [
        volume
        for series in all_series
        for volume in _volumes(
            series,
            series.optional(bid_name),
            _family(root),
            fills_period=kind == "activated_energy",
            needs_quantity=kind != "prices",
        )
    ]
    return Report.model_validate(header | {"kind": kind, "family": _family(root), "volumes": volumes})


def _is_about_energy(all_series: list[Element], start: datetime, end: datetime) -> bool:
    """Tells activated energy from awarded capacity, which come in the same type of document.

    An empty report is told by its span: that of energy has one quarter-hour, or two after a direct activation.
    """
    if not all_series:
        return end - start <= 2 * STEP
    return any(
        series.optional("auction.mRID") == MFRR_ENERGY_AUCTION
        or any(reason.code in _ACTIVATION_TYPES for reason in series.reasons())
        or any(point.optional("energy_Price.amount") for each in series.each("Period") for point in each.each("Point"))
        for series in all_series
    )


def _volumes(
    series: Element, bid: str | None, family: str | None, *, fills_period: bool, needs_quantity: bool = True
) -> Iterator[Volume]:
    unit = series.optional("quantity_Measurement_Unit.name") or series.optional("measurement_Unit.name")
    if unit not in (None, "MAW"):
        raise series.fault(f"is in the unit {quoted(unit or '')}, not in MAW")
    reasons = series.reasons()
    for period in series.each("Period"):
        for point, start, end in _points(period, series.optional("curveType") == _UNTIL_THE_NEXT_POINT, fills_period):
            code = point.optional("flowDirection.direction") or series.text("flowDirection.direction")
            if (direction := _DIRECTIONS.get(code)) is None:
                raise series.fault(f"has the unknown direction {quoted(code)}")
            mw = point.number("quantity", "quantity.quantity")
            if (mw is None and needs_quantity) or (mw or 0) < 0:
                raise point.fault("needs a quantity of 0 or more")
            all_reasons = [*reasons, *point.reasons()]
            yield Volume(
                bid=bid,
                market=_market(_BUSINESSES.get(series.optional("businessType") or "", family), direction),
                direction=direction,
                mw=0 if any(reason.code == _NOT_AWARDED for reason in all_reasons) else mw or 0,
                start=start,
                end=end,
                price=point.number(*_PRICES),
                currency=series.optional("currency_Unit.name"),
                resource=series.optional_identifier("registeredResource.mRID"),
                reasons=all_reasons,
            )


def _points(period: Element, until_next: bool, fills_period: bool) -> Iterator[tuple[Element, datetime, datetime]]:
    """Yields each point with its start and end. With `fills_period`, a lone point lasts as long as its period."""
    (first, last), resolution = period.span("timeInterval"), period.duration("resolution")
    points = sorted(((point.count("position"), point) for point in period.each("Point")), key=lambda each: each[0])
    starts = [first + (position - 1) * resolution for position, _ in points]
    if len(set(starts)) < len(starts) or any(start >= last for start in starts):
        raise period.fault("has a position twice, or one beyond its end")
    until_next = until_next or (fills_period and starts == [first])
    for (_, point), start, following in zip(points, starts, [*starts[1:], last], strict=False):
        yield point, start, following if until_next else min(start + resolution, last)


def _market(product: str | None, direction: Direction) -> str | None:
    """Returns Forebay's name for a product. Only FCR-N, which is `fcr`, goes both ways, and FCR one way is FCR-D."""
    if direction == "both":
        return product if product == "fcr" else None
    return product and f"{'fcr_d' if product == 'fcr' else product}_{direction}"
