"""Bids as CSV, and as IEC 62325 documents checked against the published schemas."""

from datetime import date

import pytest
from lxml import etree

from forebay.errors import InputError
from forebay.events import Bid, Curve, Position, TradesBooked
from forebay.formats.bid_documents import bid_csv, net_schedule_xml, reserve_bid_xml, schedule_xml
from forebay.market.calendar import Calendar
from forebay.market.trades import Trade
from forebay.steps import STEP, time_of
from tests.support import portfolio, reference

CODES = {"party_eic": "11XEXAMPLE-----A", "operator_eic": "10XFR-RTE------Q", "area_eic": "10YFR-RTE------C"}
SPEC = portfolio(market=CODES)
CALENDAR = Calendar(SPEC)
SPRING, SUMMER, AUTUMN = date(2025, 3, 30), date(2025, 7, 1), date(2025, 10, 26)
SCHEDULE, RESERVE_BID = "iec62325-451-2-schedule_v5_2.xsd", "iec62325-451-7-reservebiddocument_v7_4.xsd"


def about(market, day, **changes):
    times = {"time": time_of(CALENDAR.delivery(market, day).start), "known_at": time_of(CALENDAR.gate(market, day) - 1)}
    return {"run": "test", "portfolio": "test", "market": market, "day": day, **times, **changes}


def bid(market, day, points, **changes):
    products = CALENDAR.products(market, day)
    curves = [Curve(start=time_of(p.start), end=time_of(p.stop), points=points) for p in products]
    expected = [10.0 * n for n in range(len(curves))]
    return Bid(**about(market, day, **changes), status="submitted", curves=curves, expected_price=expected)


def valid(document, schema):
    root = etree.fromstring(document)
    etree.XMLSchema(file=str(reference("schemas", schema))).assertValid(root)
    return root


def texts(element, name):
    return [found.text for found in element.iterfind(f".//{{*}}{name}")]


@pytest.mark.parametrize(("day", "steps"), [(SPRING, 92), (SUMMER, 96), (AUTUMN, 100)])
def test_a_position_becomes_production_and_consumption_for_each_quarter_hour_of_the_local_day(day, steps):
    sold_mw = [-12.5, 0.00001, *[40.0] * (steps - 2)]
    position = Position(**about("energy", day), sold_mw=sold_mw, prices=[50] * steps)
    root = valid(schedule_xml(SPEC, position), SCHEDULE)
    production, consumption = root.findall("{*}TimeSeries")
    assert texts(production, "quantity") == ["0", "0.00001", *["40"] * (steps - 2)]
    assert texts(consumption, "quantity") == ["12.5", *["0"] * (steps - 1)]
    assert texts(root, "businessType") == ["A01", "A04"]
    assert texts(consumption, "out_MarketParticipant.mRID") == [CODES["party_eic"]]


def test_a_bids_schedule_is_what_it_would_sell_at_the_expected_prices():
    root = valid(schedule_xml(SPEC, bid("energy", SUMMER, [(-500, -4), (0, -4), (20, 8), (4000, 8)])), SCHEDULE)
    production, consumption = root.findall("{*}TimeSeries")
    assert texts(production, "quantity") == ["0"] * 4 + ["2"] * 4 + ["8"] * 88
    assert texts(consumption, "quantity") == ["4"] * 4 + ["0"] * 92
    assert (texts(root, "start")[0], texts(root, "end")[0]) == ("2025-06-30T22:00Z", "2025-07-01T22:00Z")


@pytest.mark.parametrize(("day", "hours"), [(SPRING, 3), (SUMMER, 4), (AUTUMN, 5)])
def test_a_reserve_bid_offers_each_increment_at_its_price_for_the_whole_block(day, hours):
    root = valid(reserve_bid_xml(SPEC, bid("fcr", day, [(0, 0), (2.5, 3), (7, 3), (10, 8)])), RESERVE_BID)
    assert texts(root, "quantity.quantity") == ["3", "5"] * 6
    assert list(map(float, texts(root, "price.amount"))) == [2.5 * hours, 10 * hours, *[10, 40] * 5]
    assert texts(root, "resolution")[::2] == [f"PT{hours}H", *["PT4H"] * 5]
    assert len(set(texts(root, "mRID"))) == 13


def test_a_revision_keeps_the_documents_identifier_and_can_withdraw_every_offer():
    first = valid(reserve_bid_xml(SPEC, bid("fcr", SUMMER, [(0, 2)])), RESERVE_BID)
    second = valid(reserve_bid_xml(SPEC, bid("fcr", SUMMER, [(0, 0)], revision=1)), RESERVE_BID)
    assert texts(second, "mRID") == texts(first, "mRID")[:1]
    assert texts(first, "revisionNumber") + texts(second, "revisionNumber") == ["1", "2"]


def test_missing_codes_are_named_unless_the_portfolio_is_synthetic():
    offer = bid("fcr", SUMMER, [(0, 2)])
    with pytest.raises(InputError, match=r"need market\.operator_eic, market\.area_eic in"):
        reserve_bid_xml(portfolio(market={"party_eic": "X"}), offer)
    root = valid(reserve_bid_xml(portfolio(synthetic=True, market={"party_eic": "<b>&"}), offer), RESERVE_BID)
    assert texts(root, "sender_MarketParticipant.mRID") == ["<b>&"]
    assert texts(root, "receiver_MarketParticipant.mRID") == ["NO-OPERATOR-EIC"]


def test_each_document_refuses_the_other_market():
    with pytest.raises(InputError, match="FCR goes in a reserve bid"):
        schedule_xml(SPEC, bid("fcr", SUMMER, [(0, 2)]))
    with pytest.raises(InputError, match="energy goes in a schedule"):
        reserve_bid_xml(SPEC, bid("energy", SUMMER, [(-500, 1), (4000, 1)]))


def test_the_csv_has_a_row_for_each_point():
    lines = bid_csv(bid("energy", AUTUMN, [(-500, -0.00002), (4000, 1.5)])).splitlines()
    assert lines[:2] == ["market,start,end,price,mw", "energy,2025-10-25T22:00:00Z,2025-10-25T23:00:00Z,-500,-0.00002"]
    assert len(lines) == 1 + 2 * 25


@pytest.mark.parametrize(("market", "codes"), [("afrr_up", "A51 A96 A01"), ("mfrr_down", "A47 A97 A02")])
def test_a_restoration_reserves_bid_names_its_process_and_direction(market, codes):
    root = valid(reserve_bid_xml(SPEC, bid(market, AUTUMN, [(3, 2)])), RESERVE_BID)
    names = ("process.processType", "businessType", "flowDirection.direction")
    assert [set(texts(root, name)) for name in names] == [{code} for code in codes.split()]


def test_the_net_schedule_adds_every_auction_and_the_trades_that_stand():
    sold = {"energy": [10] * 96, "fcr": [3] * 96, "ida3": [-12] * 48}
    positions = [Position(**about(market, SUMMER), sold_mw=mw, prices=mw) for market, mw in sold.items()]
    start = positions[0].time
    stamp = {"run": "test", "portfolio": "test", "time": start, "known_at": start, "by": "trader"}
    booked = [
        TradesBooked(**stamp, action=action, trades=[Trade(name="t", start=start, end=start + STEP, mw=mw, price=9)])
        for action, mw in (("b", 1), ("a", 7))
    ]
    production, consumption = valid(net_schedule_xml(SPEC, positions, booked), SCHEDULE).findall("{*}TimeSeries")
    assert texts(production, "quantity") == ["11", *["10"] * 47, *["0"] * 48]
    assert texts(consumption, "quantity") == ["0"] * 48 + ["2"] * 48
