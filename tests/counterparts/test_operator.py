"""The simulated operator enforces the bid rules and the deadlines. The documents sent to it are written by hand."""

from datetime import UTC, timedelta
from decimal import Decimal
from uuid import uuid4

import pytest
from lxml import etree

from forebay_market_simulator.faults import Fault
from forebay_market_simulator.operator.documents import Element
from forebay_market_simulator.operator.profiles import PROFILES
from forebay_market_simulator.simulator import MarketSimulator
from tests.counterparts.trading import FIRST_DAY, LINKS, ZONE, local
from tests.replay.cases import case_of
from tests.support import reference

DOCUMENT = """<ReserveBid_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-7:reservebiddocument:7:4">
<mRID>{id}</mRID><revisionNumber>1</revisionNumber><type>{type}</type><process.processType>{process}</process.processType>
<sender_MarketParticipant.mRID codingScheme="{profile.party_scheme}">{party}</sender_MarketParticipant.mRID>
<sender_MarketParticipant.marketRole.type>A46</sender_MarketParticipant.marketRole.type>
<receiver_MarketParticipant.mRID codingScheme="A01">{profile.code}</receiver_MarketParticipant.mRID>
<receiver_MarketParticipant.marketRole.type>{role}</receiver_MarketParticipant.marketRole.type>
<createdDateTime>{created:%Y-%m-%dT%H:%M:%SZ}</createdDateTime>
<reserveBid_Period.timeInterval><start>2025-10-24T22:00Z</start><end>2025-10-25T22:00Z</end></reserveBid_Period.timeInterval>
<domain.mRID codingScheme="A01">{profile.domain}</domain.mRID>
<subject_MarketParticipant.mRID codingScheme="{profile.party_scheme}">{party}</subject_MarketParticipant.mRID>
<subject_MarketParticipant.marketRole.type>A46</subject_MarketParticipant.marketRole.type>
{bids}</ReserveBid_MarketDocument>"""
BID = """<Bid_TimeSeries><mRID>{id}</mRID><connecting_Domain.mRID codingScheme="A01">{zone}</connecting_Domain.mRID>
<quantity_Measurement_Unit.name>MAW</quantity_Measurement_Unit.name><currency_Unit.name>EUR</currency_Unit.name>
<divisible>A01</divisible>{own}<Period><timeInterval><start>{start:%Y-%m-%dT%H:%MZ}</start>
<end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval><resolution>PT{minutes}M</resolution>
<Point><position>1</position><quantity.quantity>{mw}</quantity.quantity>{point}</Point></Period></Bid_TimeSeries>"""
FCR = """<auction.mRID>FCR</auction.mRID><businessType>C26</businessType>
<acquiring_Domain.mRID codingScheme="A01">10YFI-1--------U</acquiring_Domain.mRID>
<price_Measurement_Unit.name>MAW</price_Measurement_Unit.name><flowDirection.direction>A03</flowDirection.direction>
<marketAgreement.type>A13</marketAgreement.type>"""
MFRR = "<businessType>B74</businessType><flowDirection.direction>A01</flowDirection.direction>"
ENERGY = """<auction.mRID>MFRR_ENERGY_ACTIVATION_MARKET</auction.mRID><status><value>A06</value></status>
<acquiring_Domain.mRID codingScheme="A01">10Y1001A1001A91G</acquiring_Domain.mRID>
<linkedBidsIdentification>one</linkedBidsIdentification>
<registeredResource.mRID codingScheme="{profile.resource_scheme}">{resource}</registeredResource.mRID>
<energyPrice_Measurement_Unit.name>MWH</energyPrice_Measurement_Unit.name>
<standard_MarketProduct.marketProductType>A07</standard_MarketProduct.marketProductType>"""
HEADERS = {"fcr": ("A24", "A52", "A04"), "mfrr": ("B40", "A47", "A34"), "energy": ("A37", "A47", "A34")}
SCHEMAS = {
    "Acknowledgement_MarketDocument": "iec62325-451-1-acknowledgement_v8_1.xsd",
    "Activation_MarketDocument": "iec62325-451-7-activationdocument_v6_2.xsd",
    "ReserveAllocationResult_MarketDocument": "iec62325-451-7-reserveallocationresult_v6_4.xsd",
}
SCHEDULED, DIRECT = "10:00", "10:15"
"""The simulator calls the first of these quarter-hours by schedule, and the second directly."""


class Provider:
    def __init__(self, folder, service="fingrid", faults=(), now=None):
        series = {"fcr_price": 20, "fcr_volume": 12, "mfrr_up_price": 8, "mfrr_up_energy_price": 90, "mfrr_up_share": 1}
        case = case_of(series=series, day=FIRST_DAY, days=2, market={"links": [{"service": service, **LINKS[service]}]})
        self.names, self.now = {"profile": PROFILES[service], **LINKS[service]}, now or local(0, "07:00")
        self.simulator = MarketSimulator(case, folder, lambda: self.now, faults)
        self.post, self.everything = self.simulator.operator.post, []
        self.simulator.advance()

    def bid(self, market, mw, price=10, clock="10:00", name=None):
        start, minutes = local(1, clock).astimezone(UTC), 15 if market == "energy" else 60
        own = {"fcr": FCR, "mfrr": MFRR, "energy": MFRR + ENERGY.format(**self.names)}[market]
        point = f"<price.amount>{price}</price.amount>"
        if market == "energy":
            point = "<minimum_Quantity.quantity>0</minimum_Quantity.quantity>" + point.replace("price", "energy_Price")
        span = {"start": start, "end": start + timedelta(minutes=minutes), "minutes": minutes}
        zone = self.names["profile"].zones[self.names["area"]]
        return BID.format(id=name or uuid4(), zone=zone, own=own, mw=mw, point=point, **span)

    def offer(self, market, *bids, change=("", ""), age=timedelta()):
        header = dict(zip(("type", "process", "role"), HEADERS[market], strict=True))
        created = (self.now - age).astimezone(UTC)
        text = DOCUMENT.format(id=uuid4(), created=created, bids="".join(bids), **header, **self.names)
        return self.send(text.replace(*change))

    def send(self, text):
        (self.post.outbox / "document.xml").write_text(text)
        return self.receive(self.now + timedelta(seconds=1))

    def receive(self, now):
        self.now = now
        self.simulator.advance()
        paths = sorted(self.post.inbox.iterdir())
        contents = [path.read_bytes() for path in paths if "heartbeat" not in path.name]
        self.everything += [path.read_bytes() for path in paths]
        for path in paths:
            path.unlink()
        self.newest = contents
        return [Element.parse(content) for content in contents]

    def answer(self, order, status="A07"):
        ours, theirs = b"receiver_MarketParticipant", b"sender_MarketParticipant"
        text = order.replace(ours, b"\0").replace(theirs, ours).replace(b"\0", theirs).decode()
        return self.send(text.replace(">A39<", ">A41<").replace(">A10<", f">{status}<"))

    def breaches(self):
        return [breach.text for breach in self.simulator.books.breaches if "heartbeat" not in breach.text]

    def standing_mw(self):
        return sorted(bid.mw for bid in self.simulator.operator.bids.standing())

    def books(self):
        return self.simulator.books.by_day(ZONE)[FIRST_DAY + timedelta(1)]


def verdict(replies):
    [reply] = replies
    return reply.text("Rejected_TimeSeries/Reason/text") or reply.text("Reason/text") or reply.text("Reason/code")


def test_fcr_is_awarded_at_the_marginal_price_cheapest_first_and_within_the_depth(tmp_path):
    provider = Provider(tmp_path)
    assert verdict(provider.offer("fcr", *(provider.bid("fcr", 4.5, price) for price in (21, 15, 3)))) == "A01"
    [result] = provider.receive(local(0, "18:00"))
    awards = [(each.text("Period/Point/quantity"), each.text("Reason/code")) for each in result.all("TimeSeries")]
    assert awards == [("4.5", "A73"), ("1.5", "A72"), ("0", "B09")]
    assert provider.books() == {"fcr": Decimal(120)}


@pytest.mark.parametrize(
    ("service", "market", "mw", "change", "cause"),
    [
        ("fingrid", "fcr", 5.1, ("", ""), "0.1 to 5 MW"),
        ("fingrid", "fcr", 1.25, ("", ""), "tenths"),
        ("fingrid", "fcr", 1, (">A03<", ">A01<"), "direction A03"),
        ("fingrid", "fcr", 1, (">C26<", ">A95<"), "FCR-N is C26"),
        ("fingrid", "fcr", 1, (">A13<", ">A01<"), "marketAgreement.type"),
        ("fingrid", "fcr", 1, (">A04<", ">A34<"), "marketRole.type must be A04"),
        ("fingrid", "fcr", 1, ("Number>1<", "Number>2<"), "revisionNumber"),
        ("fingrid", "fcr", 1, ("24T22:00Z", "24T21:00Z"), "one CET day"),
        ("fingrid", "fcr", 1, ("T09:00Z", "T12:00Z"), "one PT60M"),
        ("fingrid", "fcr", "NaN", ("", ""), "must be a number"),
        ("fingrid", "mfrr", 1.5, ("", ""), "whole MW"),
        ("fingrid", "energy", 1, (">10<", ">10000.01<"), "within ±10000"),
        ("fingrid", "energy", 1, ("divisible>A01", "divisible>A02"), "indivisible"),
        ("fingrid", "energy", 1, ("minimum_Quantity", "other"), "Minimum quantity required"),
        ("svk", "energy", 1, (">ZZZ<", ">YYY<"), "resource is not known"),
        ("svk", "energy", 1, ('"NSE">99999', '"A01">99999'), "sender_MarketParticipant.mRID"),
        ("statnett", "energy", 4, ("", ""), "least bid is 5"),
    ],
)
def test_a_bid_that_breaks_a_rule_is_refused(tmp_path, service, market, mw, change, cause):
    provider = Provider(tmp_path, service)
    assert cause in verdict(provider.offer(market, provider.bid(market, mw), change=change))
    assert provider.standing_mw() == []


def test_one_late_bid_sinks_the_document(tmp_path):
    provider = Provider(tmp_path, now=local(1, "09:15"))
    bids = [provider.bid("energy", 3, clock=clock) for clock in ("10:00", "10:15")]
    assert "GateClosure" in verdict(provider.offer("energy", *bids))
    assert provider.standing_mw() == []


def test_statnett_takes_one_small_bid_and_svk_passes_over_an_old_document(tmp_path):
    statnett, svk = Provider(tmp_path / "no", "statnett"), Provider(tmp_path / "se", "svk")
    assert verdict(statnett.offer("energy", statnett.bid("energy", 5), statnett.bid("energy", 10))) == "A01"
    assert "Only one bid" in verdict(statnett.offer("energy", statnett.bid("energy", 9)))
    assert svk.offer("energy", svk.bid("energy", 5), age=timedelta(minutes=7)) == []


def test_a_bid_is_changed_and_cancelled_by_its_id_in_a_later_document(tmp_path):
    provider, name = Provider(tmp_path), uuid4()
    provider.offer("fcr", provider.bid("fcr", 1, name=name), provider.bid("fcr", 2))
    same_second = provider.offer("fcr", provider.bid("fcr", 3, name=name), age=timedelta(seconds=1))
    assert "created later" in verdict(same_second)
    assert "cannot be changed" in verdict(provider.offer("fcr", provider.bid("fcr", 3, clock="11:00", name=name)))
    for mw, standing in ((3, [2, 3]), (0, [2])):
        provider.offer("fcr", provider.bid("fcr", mw, name=name))
        assert provider.standing_mw() == standing


def test_a_capacity_document_replaces_the_last_and_its_award_obliges_to_bid_energy(tmp_path):
    provider = Provider(tmp_path)
    for mw in (3, 7):
        provider.offer("mfrr", provider.bid("mfrr", mw, price=5))
    provider.offer("energy", provider.bid("energy", 6, price=200))
    provider.receive(local(1, "09:15"))
    assert provider.books() == {"mfrr_up": Decimal(56)}
    assert provider.breaches() == ["mfrr_up for 2025-10-25T08:00Z: 6 MW of energy is offered, and 7 MW was awarded"]


def test_a_direct_activation_blocks_the_next_bid_and_is_settled_from_its_minute(tmp_path):
    provider = Provider(tmp_path, now=local(1, "09:00"))
    provider.offer("energy", *(provider.bid("energy", 10, clock=clock) for clock in (DIRECT, "10:30")))
    assert provider.receive(local(1, "10:16")) == []
    [order] = provider.receive(local(1, "10:16:30"))
    assert (order.text("type"), order.text("TimeSeries/Period/resolution")) == ("A40", "PT21M")
    provider.receive(local(1, "11:00"))
    assert provider.books() == {"mfrr_up_energy": Decimal(315)}


@pytest.mark.parametrize(
    ("clock", "status", "breach"),
    [("09:54:29", "A07", None), ("09:54:30", "A07", "answered late"), ("09:53", "A11", "reason B59")],
)
def test_an_activation_needs_its_answer_within_two_minutes(tmp_path, clock, status, breach):
    provider = Provider(tmp_path, now=local(1, "09:00"))
    provider.offer("energy", provider.bid("energy", 10, clock=SCHEDULED))
    provider.receive(local(1, "09:52:30"))
    provider.now = local(1, clock)
    provider.answer(provider.newest[0], status)
    assert [breach in text for text in provider.breaches()] == [True] * bool(breach)


def test_a_lost_order_comes_again_with_a_higher_revision_and_binds_all_the_same(tmp_path):
    provider = Provider(tmp_path, faults=[Fault("lose", "activation")], now=local(1, "09:00"))
    provider.offer("energy", provider.bid("energy", 10, clock=SCHEDULED))
    assert provider.receive(local(1, "09:52:30")) == []
    [order] = provider.receive(local(1, "09:54:31"))
    assert order.text("order_MarketDocument.revisionNumber") == "2"
    provider.receive(local(1, "10:30"))
    assert provider.books() == {"mfrr_up_energy": Decimal(225)}


def test_what_is_not_plain_xml_is_a_breach(tmp_path):
    provider = Provider(tmp_path)
    assert provider.send("<ReserveBid") == provider.send('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>') == []
    assert ["cannot read" in text for text in provider.breaches()] == [True, True]


@pytest.mark.slow
def test_all_that_the_operator_sends_passes_the_schemas(tmp_path):
    schemas = {name: etree.XMLSchema(file=str(reference("schemas", file))) for name, file in SCHEMAS.items()}
    provider = Provider(tmp_path)
    for market, mw in (("fcr", 1), ("fcr", 99), ("mfrr", 2)):
        provider.offer(market, provider.bid(market, mw, price=5))
    provider.offer("energy", *(provider.bid("energy", 2, clock=clock) for clock in (SCHEDULED, DIRECT)))
    provider.receive(local(1, "11:00"))
    roots = [etree.fromstring(content) for content in provider.everything]
    for root in roots:
        schemas[etree.QName(root).localname].assertValid(root)
    assert {root.findtext("{*}type") for root in roots} == {None, "A38", "A39", "A40"}
