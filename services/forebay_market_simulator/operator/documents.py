"""Reads any IEC 62325 document into plain fields, and writes the documents that an operator sends."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any
from uuid import uuid4

from lxml import etree

from forebay_market_simulator.operator.profiles import NORDIC_AREA, Parties
from forebay_market_simulator.times import MINUTE, to_minute, to_second

Fields = list[tuple[str, Any]]
"""The children of an element. Each value is text, a pair of text and coding scheme, or further fields."""
_URN = "urn:iec62325.351:tc57wg16:"


class Element:
    """An element of a document that has come in. Paths name no namespace."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self.name, self.namespace = str(etree.QName(node).localname), str(etree.QName(node).namespace)

    @classmethod
    def parse(cls, content: bytes) -> "Element":
        """Raises ValueError for anything but plain, well-formed XML."""
        try:
            root = etree.fromstring(content, etree.XMLParser(resolve_entities=False, remove_comments=True))
        except etree.XMLSyntaxError as error:
            raise ValueError(str(error)) from None
        if root.getroottree().docinfo.doctype:
            raise ValueError("it declares a document type")
        return cls(root)

    def all(self, path: str) -> list["Element"]:
        return [Element(node) for node in self._node.findall(_any_namespace(path))]

    def text(self, path: str) -> str:
        return str(self._node.findtext(_any_namespace(path)) or "").strip()

    def coded(self, path: str) -> tuple[str, str]:
        node = self._node.find(_any_namespace(path))
        return self.text(path), "" if node is None else node.get("codingScheme", "")


def _any_namespace(path: str) -> str:
    return "/".join(f"{{*}}{name}" for name in path.split("/"))


def acknowledgement(
    parties: Parties, now: datetime, received: Element, refusal: str = "", rejected: Sequence[tuple[str, str]] = ()
) -> bytes:
    """Accepts a document, or with a `refusal` rejects all of it. `rejected` has each faulty bid's id and fault."""
    copied = ("mRID", "revisionNumber", "type", "process.processType", "createdDateTime")
    return _written(
        "Acknowledgement_MarketDocument",
        "451-1:acknowledgementdocument:8:1",
        [
            ("mRID", uuid4()),
            ("createdDateTime", to_second(now)),
            *_addresses(parties, "A34", "A46"),
            *((f"received_MarketDocument.{name}", received.text(name)) for name in copied if received.text(name)),
            *(("Rejected_TimeSeries", [("mRID", bid), _reason("999", fault)]) for bid, fault in rejected),
            _reason("A02", refusal) if refusal else _reason("A01"),
        ],
    )


def activation(
    parties: Parties,
    now: datetime,
    order: tuple[str, int],
    is_direct: bool,
    span: tuple[datetime, datetime],
    series: Iterable[Fields],
) -> bytes:
    """Writes an activation order, given its id and revision."""
    return _written(
        "Activation_MarketDocument",
        "451-7:activationdocument:6:2",
        [
            *_header(parties, now, "A40" if is_direct else "A39", "A47", ("A04", "A46")),
            ("activation_Time_Period.timeInterval", _interval(*span)),
            ("domain.mRID", (parties.profile.domain, "A01")),
            ("subject_MarketParticipant.mRID", _provider(parties)),
            ("subject_MarketParticipant.marketRole.type", "A46"),
            ("order_MarketDocument.mRID", order[0]),
            ("order_MarketDocument.revisionNumber", order[1]),
            *(("TimeSeries", each) for each in series),
        ],
    )


def ordered_series(
    parties: Parties, bid: str, resource: str, direction: str, span: tuple[datetime, datetime], mw: Decimal
) -> Fields:
    return [
        ("mRID", bid),
        ("resourceProvider_MarketParticipant.mRID", _provider(parties)),
        ("businessType", "A97"),
        ("acquiring_Domain.mRID", (NORDIC_AREA, "A01")),
        ("connecting_Domain.mRID", (parties.zone, "A01")),
        ("measurement_Unit.name", "MAW"),
        ("flowDirection.direction", direction),
        ("marketObjectStatus.status", "A10"),
        ("registeredResource.mRID", (resource, parties.profile.resource_scheme)),
        _period(span, [("quantity", mw)]),
        _reason("B49"),
    ]


def allocation(
    parties: Parties, now: datetime, process: str, span: tuple[datetime, datetime], series: Iterable[Fields]
) -> bytes:
    """Writes the awards of a capacity auction, or a quarter-hour's activated energy."""
    return _written(
        "ReserveAllocationResult_MarketDocument",
        "451-7:reserveallocationresultdocument:6:4",
        [
            *_header(parties, now, "A38", process, ("A11", "A12") if process == "A28" else ("A04", "A46")),
            ("reserveBid_Period.timeInterval", _interval(*span)),
            ("domain.mRID", (parties.profile.domain, "A01")),
            *(("TimeSeries", each) for each in series),
        ],
    )


def allocated_series(
    parties: Parties,
    bid: str,
    codes: tuple[str, str, str],
    span: tuple[datetime, datetime],
    point: Fields,
    reasons: Sequence[str],
) -> Fields:
    """Writes one bid's result. `codes` has its auction, its business type and its direction."""
    auction, business, direction = codes
    is_energy = "energy_Price.amount" in dict(point)
    return [
        ("mRID", uuid4()),
        ("bid_Original_MarketDocument.bid_BidTimeSeries.mRID", bid),
        ("bid_Original_MarketDocument.tendering_MarketParticipant.mRID", _provider(parties)),
        ("auction.mRID", auction),
        ("businessType", business),
        ("acquiring_Domain.mRID", (NORDIC_AREA if is_energy else parties.profile.domain, "A01")),
        ("connecting_Domain.mRID", (parties.zone, "A01")),
        ("quantity_Measurement_Unit.name", "MAW"),
        ("currency_Unit.name", "EUR"),
        ("energy_Measurement_Unit.name", "MWH") if is_energy else ("price_Measurement_Unit.name", "MAW"),
        ("flowDirection.direction", direction),
        _period(span, point),
        *(_reason(code) for code in reasons),
    ]


def _header(parties: Parties, now: datetime, kind: str, process: str, roles: tuple[str, str]) -> Fields:
    return [
        ("mRID", uuid4()),
        ("revisionNumber", 1),
        ("type", kind),
        ("process.processType", process),
        *_addresses(parties, *roles),
        ("createdDateTime", to_second(now)),
    ]


def _addresses(parties: Parties, sender_role: str, receiver_role: str) -> Fields:
    return [
        ("sender_MarketParticipant.mRID", (parties.profile.code, "A01")),
        ("sender_MarketParticipant.marketRole.type", sender_role),
        ("receiver_MarketParticipant.mRID", _provider(parties)),
        ("receiver_MarketParticipant.marketRole.type", receiver_role),
    ]


def _provider(parties: Parties) -> tuple[str, str]:
    return parties.provider, parties.profile.party_scheme


def _interval(start: datetime, end: datetime) -> Fields:
    return [("start", to_minute(start)), ("end", to_minute(end))]


def _period(span: tuple[datetime, datetime], point: Fields) -> tuple[str, Fields]:
    resolution = f"PT{(span[1] - span[0]) // MINUTE}M"
    return "Period", [
        ("timeInterval", _interval(*span)),
        ("resolution", resolution),
        ("Point", [("position", 1), *point]),
    ]


def _reason(code: str, text: str = "") -> tuple[str, Fields]:
    return "Reason", [("code", code), *([("text", text[:512])] if text else [])]


def _written(name: str, version: str, fields: Fields) -> bytes:
    namespace = _URN + version

    def fill(parent: Any, children: Fields) -> None:
        for child, value in children:
            node = etree.SubElement(parent, f"{{{namespace}}}{child}")
            if isinstance(value, list):
                fill(node, value)
            elif isinstance(value, tuple):
                node.text = value[0]
                node.set("codingScheme", value[1])
            else:
                node.text = f"{value:f}" if isinstance(value, Decimal) else str(value)

    root = etree.Element(f"{{{namespace}}}{name}", nsmap={None: namespace})
    fill(root, fields)
    return bytes(etree.tostring(root, xml_declaration=True, encoding="UTF-8"))
