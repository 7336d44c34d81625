"""Offers become bids that keep each operator's published rules."""

import random
from uuid import UUID

import pytest
from lxml import etree
from pydantic import ValidationError

from forebay.errors import InputError
from forebay.formats.operators.bids import replacing, split_offer
from forebay.formats.operators.profiles import PROFILES
from forebay.formats.operators.provider import operator_link, provider_of
from forebay.formats.operators.readiness import link_notes
from forebay.market.products import PRODUCTS
from forebay_gateway.counterparts.operator.counterpart import bids_of, order_document
from tests.operators.documents import HOUR, NOON, QUARTER, assert_valid, curve, linked, order, provider, texts

TWO = {"R1": ["upper"], "R2": ["lower"]}


def written(spec, offered):
    ours = provider_of(spec, operator_link(spec))
    return order_document(ours, offered, bids_of(ours, offered).bids)


def quarter(price, mw, start=NOON):
    return curve((price, mw), start=start, length=QUARTER)


def scheme(content, name):
    return etree.fromstring(content).find(f".//{{*}}{name}").get("codingScheme")


def test_an_fcr_bid_keeps_fingrids_rules():
    content = written(linked(), order("fcr", curve((4, 2), (12.345, 14), length=2 * HOUR)))
    assert [texts(content, name) for name in ("revisionNumber", "type", "process.processType")] == [
        ["1"],
        ["A24"],
        ["A52"],
    ]
    assert texts(content, "receiver_MarketParticipant.marketRole.type") == ["A04"]
    ids = [*texts(content, "mRID"), *texts(content, "Bid_TimeSeries/mRID")]
    assert len({UUID(each) for each in ids}) == 9
    codes = {"auction.mRID": "FCR", "businessType": "C26", "marketAgreement.type": "A13", "divisible": "A01"}
    codes |= {"flowDirection.direction": "A03", "Period/resolution": "PT60M", "currency_Unit.name": "EUR"}
    codes |= {"acquiring_Domain.mRID": "10YFI-1--------U", "connecting_Domain.mRID": "10YFI-1--------U"}
    for name, code in codes.items():
        assert texts(content, f"Bid_TimeSeries/{name}") == [code] * 8
    assert texts(content, "Bid_TimeSeries/Period/Point/quantity.quantity") == ["2", "4", "4", "4"] * 2
    assert texts(content, "Bid_TimeSeries/Period/Point/price.amount") == ["4.00", "12.35", "12.35", "12.35"] * 2


def test_a_lower_offer_keeps_its_ids_and_withdraws_the_rest_with_zero():
    before = [curve((5, 12)), curve((5, 3), start=NOON + HOUR)]
    ids = [bid.id for bid in split_offer(provider(), "fcr", "capacity", before).bids]
    after = replacing(provider(), "fcr", "capacity", [curve((6, 4)), curve((0, 0), start=NOON + HOUR)], [before])
    assert [(bid.id, bid.mw) for bid in after.bids] == list(zip(ids, [4, 0, 0, 0], strict=True))
    assert not set(ids) & {bid.id for bid in split_offer(provider(name="other"), "fcr", "capacity", before).bids}


def test_an_energy_bid_names_its_resource_and_three_areas_and_a_party_that_is_no_eic():
    spec = linked("statnett", party="7080000000012", area="NO3", resource="NOKG00001")
    content = written(spec, order("mfrr_down", quarter(-20_000, 12), energy_bid=True))
    areas = ("domain.mRID", "Bid_TimeSeries/acquiring_Domain.mRID", "Bid_TimeSeries/connecting_Domain.mRID")
    assert [texts(content, name) for name in areas] == [
        ["10YNO-0--------C"],
        ["10Y1001A1001A91G"],
        ["10YNO-3--------J"],
    ]
    assert [scheme(content, name) for name in ("sender_MarketParticipant.mRID", "registeredResource.mRID")] == [
        "A10",
        "NNO",
    ]
    assert texts(content, "Bid_TimeSeries/flowDirection.direction") == ["A02"]
    assert texts(content, "Bid_TimeSeries/Period/Point/*") == ["1", "12", "0", "-10000.00"]


def test_a_resources_successive_bids_share_a_link_that_no_other_bid_of_the_quarter_hour_has():
    offers = [("mfrr_up", NOON), ("mfrr_up", NOON + QUARTER), ("mfrr_down", NOON)]
    first, second, down = (
        [bid.chain for bid in split_offer(provider(resources=TWO), market, "energy", [quarter(50, 20, start)]).bids]
        for market, start in offers
    )
    assert first == second
    assert len({*first, *down}) == 4


@pytest.mark.parametrize(
    ("service", "mw", "expected", "left_out"),
    [
        ("fingrid", 21.9, {"R1": 16, "R2": 5}, 0),
        ("fingrid", 1, {"R1": 1}, 0),
        ("statnett", 24, {"R1": 18, "R2": 6}, 0),
        ("statnett", 12, {"R1": 12}, 0),
        ("statnett", 7, {"R1": 7}, 0),
        ("statnett", 4, {}, 4),
    ],
)
def test_energy_is_divided_among_resources_in_sizes_that_the_operator_takes(service, mw, expected, left_out):
    offer = split_offer(provider(service, resources=TWO), "mfrr_up", "energy", [quarter(50, mw)])
    assert {bid.resource.id: bid.mw for bid in offer.bids} == expected
    assert sum(offer.left_out_mw.values()) == left_out


def test_at_no_price_do_the_bids_offer_more_than_the_curve_and_in_all_they_offer_the_same():
    draw, fingrid = random.Random(3), provider()
    for _ in range(100):
        points = list(
            zip(sorted(draw.sample(range(90), 4)), sorted(draw.randrange(300) / 10 for _ in range(4)), strict=True)
        )
        bids = split_offer(fingrid, "fcr", "capacity", [curve(*points)]).bids
        assert all(0.1 <= bid.mw <= 5 for bid in bids)
        for price, mw in points:
            assert sum(bid.mw for bid in bids if bid.price <= price) == pytest.approx(mw)


@pytest.mark.parametrize(
    ("spec", "offered", "cause"),
    [
        (linked(), order("mfrr_up", quarter(5, 5), energy_bid=True), "needs a resource"),
        (linked("svk"), order("mfrr_up", curve((5, 5))), "give its link an area, one of SE1"),
        (linked("svk", area="NO1"), order("fcr", curve((5, 5))), "must be one of SE1"),
        (linked("svk", area="SE2"), order("afrr_up", quarter(5, 5), energy_bid=True), "takes no bids"),
        (linked(), order("fcr", quarter(5, 5)), "periods of 60 minutes"),
        (linked(market={"currency": "NOK"}), order("fcr", curve((5, 5))), "takes bids in EUR"),
    ],
)
def test_a_bid_that_the_operator_would_refuse_is_not_written(spec, offered, cause):
    with pytest.raises(InputError, match=cause):
        written(spec, offered)


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        ({"resources": {"R1": ["middle"]}}, "no plant and no battery"),
        ({"resources": {"R1": ["upper"], "R2": ["upper"]}}, "more than once"),
        ({"resource": "R1", "resources": TWO}, "give one of them"),
        ({"party": "X" * 17}, "at most 16"),
    ],
)
def test_a_link_names_each_asset_once(link, cause):
    with pytest.raises(ValidationError, match=cause):
        linked(**link)


@pytest.mark.parametrize(("service", "profile"), PROFILES.items())
def test_every_sort_of_bid_and_its_withdrawal_passes_the_schema(service, profile):
    party = {"statnett": "7080000000012", "svk": "12345"}.get(service, "44X-EXAMPLE----A")
    spec = linked(service, party=party, area=next(iter(profile.zones)), resources=TWO)
    for markets, offered, is_energy in (
        (profile.capacity, curve((3, 24)), False),
        (profile.energy, quarter(3, 24), True),
    ):
        for market in markets.keys() & PRODUCTS.keys():
            assert_valid(written(spec, order(market, offered, energy_bid=is_energy)))
            assert_valid(withdrawal := written(spec, order(market, earlier=[[offered]], energy_bid=is_energy)))
            assert set(texts(withdrawal, "Bid_TimeSeries/Period/Point/quantity.quantity")) == {"0"}


def test_a_check_names_what_would_keep_a_traded_reserve_from_being_bid():
    series, market = ["fcr_price", "mfrr_up_price"], {"reserves": {"mfrr": {}}}
    assert link_notes(linked(market=market, resource="R1"), series) == []
    assert link_notes(linked(market=market, markets=["fcr"]), series) == []
    [note] = link_notes(linked(market=market, resources=TWO), series)
    assert "control shares an activation" in note
    [note] = link_notes(linked(market=market), series)
    assert note.startswith("mFRR up cannot be bid: Fingrid needs a resource")
    [note] = link_notes(linked(market={"fcr": {"block_minutes": 30}}), series)
    assert "periods of 60 minutes" in note
