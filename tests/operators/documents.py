"""Invented documents of a system operator, and a portfolio that is linked to it."""

from datetime import UTC, date, datetime, timedelta
from uuid import uuid4

from lxml import etree

from forebay.events import Curve
from forebay.formats.operators.provider import operator_link, provider_of
from forebay_gateway.seam import Order
from tests.support import plant, portfolio, reference

FINGRID, PARTY = "10X1001A1001A264", "44X-EXAMPLE----A"
DAY, MIDNIGHT = date(2026, 2, 10), datetime(2026, 2, 9, 23, tzinfo=UTC)
HOUR, QUARTER, MINUTE = timedelta(hours=1), timedelta(minutes=15), timedelta(minutes=1)
NOON = MIDNIGHT + 12 * HOUR
SCHEMAS = {
    "ReserveBid_MarketDocument": "iec62325-451-7-reservebiddocument_v7_4.xsd",
    "Activation_MarketDocument": "iec62325-451-7-activationdocument_v6_2.xsd",
    "Acknowledgement_MarketDocument": "iec62325-451-1-acknowledgement_v8_1.xsd",
}
_compiled = {}


def assert_valid(content):
    root = etree.fromstring(content)
    name = SCHEMAS[etree.QName(root).localname]
    if name not in _compiled:
        _compiled[name] = etree.XMLSchema(file=str(reference("schemas", name)))
    _compiled[name].assertValid(root)


def texts(content, path):
    """The texts at a path such as `Bid_TimeSeries/mRID`."""
    return [each.text for each in etree.fromstring(content).iterfind("/".join(f"{{*}}{p}" for p in path.split("/")))]


def linked(service="fingrid", name="test", market=None, **link):
    """Two plants, which may hold 30 and 10 MW of mFRR."""
    plants = [plant(n, power_max_mw=50, mfrr_max_mw=mw, fcr_max_mw=8) for n, mw in (("upper", 30), ("lower", 10))]
    links = [{"service": service, "party": PARTY, **link}]
    return portfolio(*plants, name=name, market={"preset": "nordic", "links": links, **(market or {})})


def provider(*args, **changes):
    spec = linked(*args, **changes)
    return provider_of(spec, operator_link(spec))


def curve(*points, start=NOON, length=HOUR):
    return Curve(start=start, end=start + length, points=list(points))


def order(market, *curves, earlier=(), energy_bid=False):
    start, end = (NOON, NOON + QUARTER) if energy_bid else (MIDNIGHT, MIDNIGHT + 24 * HOUR)
    times = {"created": MIDNIGHT - 20 * HOUR, "start": start, "end": end, "gate": start - 7 * HOUR}
    return Order(
        uuid4(), str(uuid4()), market=market, day=DAY, curves=curves, earlier=earlier, energy_bid=energy_bid, **times
    )


def _span(name, start, end):
    return f"<{name}><start>{start:%Y-%m-%dT%H:%MZ}</start><end>{end:%Y-%m-%dT%H:%MZ}</end></{name}>"


def _reasons(*codes):
    return "".join(f"<Reason><code>{code}</code></Reason>" for code in codes)


def _document(root, body, kind="", process="", sender=FINGRID, receiver=PARTY):
    typed = f"<revisionNumber>1</revisionNumber><type>{kind}</type><process.processType>{process}</process.processType>"
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<{root} xmlns="urn:example"><mRID>{uuid4()}</mRID>{typed if kind else ""}
<sender_MarketParticipant.mRID codingScheme="A01">{sender}</sender_MarketParticipant.mRID>
<sender_MarketParticipant.marketRole.type>A04</sender_MarketParticipant.marketRole.type>
<receiver_MarketParticipant.mRID codingScheme="A01">{receiver}</receiver_MarketParticipant.mRID>
<createdDateTime>2026-02-10T10:52:30Z</createdDateTime>
{body}</{root}>""".encode()


def _period(start, end, point):
    resolution = f"<resolution>PT{(end - start) // MINUTE}M</resolution>"
    return (
        f"<Period>{_span('timeInterval', start, end)}{resolution}<Point><position>1</position>{point}</Point></Period>"
    )


def acknowledgement(document, code="A01", more=""):
    body = f"<received_MarketDocument.mRID>{document}</received_MarketDocument.mRID>{more}{_reasons(code)}"
    return _document("Acknowledgement_MarketDocument", body)


def activation(bids, kind="A39", start=NOON, end=NOON + QUARTER, revision=1, **parties):
    """`bids` has the MW of each bid, and down is negative."""
    series = "".join(
        f"""<TimeSeries><mRID>{bid}</mRID>
<resourceProvider_MarketParticipant.mRID codingScheme="A01">{PARTY}</resourceProvider_MarketParticipant.mRID>
<businessType>A97</businessType><acquiring_Domain.mRID codingScheme="A01">10Y1001A1001A91G</acquiring_Domain.mRID>
<connecting_Domain.mRID codingScheme="A01">10YFI-1--------U</connecting_Domain.mRID>
<measurement_Unit.name>MAW</measurement_Unit.name>
<flowDirection.direction>{"A02" if mw < 0 else "A01"}</flowDirection.direction>
<marketObjectStatus.status>A10</marketObjectStatus.status>
<registeredResource.mRID codingScheme="NFI">R1</registeredResource.mRID>
{_period(start, end, f"<quantity>{abs(mw)}</quantity>")}{_reasons("B49")}</TimeSeries>"""
        for bid, mw in bids.items()
    )
    body = f"""{_span("activation_Time_Period.timeInterval", NOON, end)}
<order_MarketDocument.mRID>order/7</order_MarketDocument.mRID>
<order_MarketDocument.revisionNumber>{revision}</order_MarketDocument.revisionNumber>{series}"""
    return _document("Activation_MarketDocument", body, kind, "A47", **parties)


def result(bid, mw, price, business="C26", direction="A03", reason="A73", start=NOON, end=NOON + HOUR):
    """One series of an allocation result. With the reason Z58 or Z59, it is activated energy."""
    amount = "energy_Price.amount" if reason.startswith("Z") else "price.amount"
    original = "bid_Original_MarketDocument.bid_BidTimeSeries.mRID"
    return f"""<TimeSeries><mRID>{uuid4()}</mRID><{original}>{bid}</{original}>
<businessType>{business}</businessType><currency_Unit.name>EUR</currency_Unit.name>
<flowDirection.direction>{direction}</flowDirection.direction>
{_period(start, end, f"<quantity>{mw}</quantity><{amount}>{price}</{amount}>")}{_reasons(reason)}</TimeSeries>"""


def results(*series, process="A28", start=MIDNIGHT, end=MIDNIGHT + 24 * HOUR):
    body = _span("reserveBid_Period.timeInterval", start, end) + "".join(series)
    return _document("ReserveAllocationResult_MarketDocument", body, "A38", process)


def totals(mw, price):
    """The day's FCR-N in the older layout, with this much at noon."""
    day = "2026-02-09T23:00Z/2026-02-10T23:00Z"
    return f"""<ReserveAllocationResultDocument><DocumentIdentification v="{uuid4()}"/><DocumentVersion v="1"/>
<DocumentType v="A38"/><ProcessType v="A28"/><SenderIdentification v="{FINGRID}" codingScheme="A01"/>
<ReceiverIdentification v="{PARTY}" codingScheme="A01"/><CreationDateTime v="2026-02-10T11:00:00Z"/>
<ReserveBidTimeInterval v="{day}"/><AllocationTimeSeries><BusinessType v="Z03"/><Direction v="A03"/>
<Period><TimeInterval v="{day}"/><Resolution v="PT1H"/>
<Interval><Pos v="13"/><Qty v="{mw}"/><Price v="{price}"/></Interval></Period>
</AllocationTimeSeries></ReserveAllocationResultDocument>""".encode()


def unavailability(reason):
    series = f"<BidTimeSeries><mRID>a-bid</mRID>{_reasons(reason)}</BidTimeSeries>"
    body = _span("time_Period.timeInterval", NOON, NOON + QUARTER) + series
    return _document("BidAvailability_MarketDocument", body, "B45", "A47")
