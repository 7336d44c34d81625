"""The gateway's counterpart for an operator, on real folders."""

import os
from datetime import timedelta
from uuid import uuid4

import pytest

from forebay.errors import InputError
from forebay.formats.operators.provider import operator_link
from forebay.formats.operators.reading import read_message
from forebay.steps import step_of
from forebay_gateway.counterparts import connect
from forebay_gateway.seam import Accepted, Activated, Answer, Context, LinkError, Refused
from tests.operators import documents
from tests.operators.documents import HOUR, MINUTE, NOON, QUARTER, assert_valid, curve, linked, order, result, texts

STEP = step_of(NOON)


class Endpoint:
    """An ECP endpoint's two folders, with the clock and the lease of the gateway that uses them."""

    def __init__(self, folder):
        self.inbox, self.outbox, self.now, self.has_lease = folder / "in", folder / "out", NOON, True
        self.inbox.mkdir()
        self.outbox.mkdir()

    def connect(self, *args, **link):
        spec = linked(*args, **{"resource": "R1"} | link)
        folders = {"FOREBAY_ECP_INBOX": str(self.inbox), "FOREBAY_ECP_OUTBOX": str(self.outbox)}
        return connect(operator_link(spec), Context(spec, lambda: self.now, lambda: self.has_lease, folders))

    def deliver(self, content, name=None):
        (path := self.inbox / (name or f"{uuid4()}.xml")).write_bytes(content)
        return path

    def take(self):
        """Empties the outbox, and returns its files by the message type in their names."""
        taken = {path.name.split("_")[2]: path.read_bytes() for path in self.outbox.iterdir()}
        assert len(taken) == len(list(self.outbox.iterdir()))
        for path in self.outbox.iterdir():
            path.unlink()
        return taken

    @property
    def waiting(self):
        return [path.name for path in self.inbox.iterdir() if path.is_file()]


@pytest.fixture
def endpoint(tmp_path):
    return Endpoint(tmp_path)


def news_of(operator, *orders):
    news = operator.poll(orders, orders)
    operator.stored()
    return news


def test_a_bid_stands_only_once_it_is_acknowledged(endpoint):
    operator, offered = endpoint.connect(), order("fcr", curve((5, 3)))
    assert operator.send(offered) == []
    assert texts(endpoint.take()["FI-FCR-BID-CIM"], "mRID") == [offered.reference]
    endpoint.deliver(documents.acknowledgement(offered.reference))
    assert news_of(operator) == [Accepted(offered.reference)]
    endpoint.deliver(documents.acknowledgement("other", "A02"))
    assert news_of(operator) == [Refused("other", "reason A02")]
    assert endpoint.take() == {} and endpoint.waiting == []


def test_another_copy_sends_the_same_bids_and_so_adds_none(endpoint):
    ids = []
    for _ in range(2):
        endpoint.connect().send(order("mfrr_up", curve((40, 9), length=QUARTER), energy_bid=True))
        ids.append(texts(endpoint.take()["FI-MFRR-BID-CIM"], "Bid_TimeSeries/mRID"))
    assert ids[0] == ids[1] != []


def test_an_offer_of_nothing_needs_no_document_and_wins_nothing(endpoint):
    operator, nothing = endpoint.connect(), order("fcr", curve((0, 0)))
    assert operator.send(nothing) == [Accepted(nothing.reference)] and endpoint.take() == {}
    [award] = news_of(operator, nothing)
    assert list(award.sold_mw.values()) == [0] * 96


def test_an_energy_bid_below_the_least_size_is_refused_here_or_withdraws_the_larger_one(endpoint):
    operator, (small, large) = (
        endpoint.connect("statnett", area="NO2"),
        [curve((9, mw), length=QUARTER) for mw in (3, 12)],
    )
    [refused] = operator.send(order("mfrr_up", small, energy_bid=True))
    assert "3 MW of mFRR up energy" in refused.reason and endpoint.take() == {}
    [notice] = operator.send(order("mfrr_up", small, earlier=[[large]], energy_bid=True))
    [sent] = endpoint.take().values()
    assert "smallest bid" in notice.text and [volume.mw for volume in read_message(sent).volumes] == [0]


def test_a_capacity_document_repeats_the_other_direction(endpoint):
    operator = endpoint.connect()
    news_of(operator, order("mfrr_up", curve((5, 7))), order("afrr_up", curve((5, 2))))
    operator.send(order("mfrr_down", curve((5, 4))))
    sent = read_message(endpoint.take()["MO-MCC-BIDS"])
    assert {volume.market: volume.mw for volume in sent.volumes} == {"mfrr_up": 7, "mfrr_down": 4}
    operator.send(order("mfrr_up", curve((5, 6))))
    following = read_message(endpoint.take()["MO-MCC-BIDS"])
    assert {volume.market: volume.mw for volume in following.volumes} == {"mfrr_up": 6, "mfrr_down": 4}
    assert following.created > sent.created


def test_an_award_adds_up_its_bids_and_counts_one_that_forebay_did_not_send(endpoint):
    operator, offered = endpoint.connect(), order("fcr", curve((5, 15)))
    operator.send(offered)
    whole, part, none = texts(endpoint.take()["FI-FCR-BID-CIM"], "Bid_TimeSeries/mRID")
    own = [result(whole, 5, 10), result(part, 1, 10, reason="A72"), result(none, 5, 10, reason="B09")]
    endpoint.deliver(documents.results(*own, result("by-hand", 2, 30)))
    award, notice = news_of(endpoint.connect(), offered)
    assert (award.market, award.day, award.final, len(award.sold_mw)) == ("fcr", documents.DAY, True, 96)
    assert {step: mw for step, mw in award.sold_mw.items() if mw} == dict.fromkeys(range(STEP, STEP + 4), 8)
    assert award.prices == dict.fromkeys(range(STEP, STEP + 4), 15)
    assert "1 bids that Forebay did not send" in notice.text
    assert list(endpoint.take()) == ["FI-FCR-ACCEPTED-BIDS-CIM-ACK"]


def test_the_hourly_totals_stand_in_only_until_the_awards_of_single_bids_come(endpoint):
    operator, offered = endpoint.connect(), order("fcr", curve((5, 4)))
    endpoint.deliver(documents.totals(3, 11))
    [award] = news_of(operator, offered)
    assert (award.sold_mw[STEP], award.prices[STEP], award.final) == (3, 11, False)
    endpoint.deliver(documents.totals(3, 11))
    assert operator.poll([offered], []) == []


def test_a_direction_that_the_accepted_bids_leave_out_has_won_nothing(endpoint):
    orders = [order(market, curve((5, 4))) for market in ("mfrr_up", "mfrr_down", "afrr_up", "fcr")]
    endpoint.deliver(documents.results(result("", 4, 6, "B74", "A01"), process="A47"))
    awards = news_of(endpoint.connect(), *orders)
    assert {award.market: award.sold_mw[STEP] for award in awards} == {"mfrr_up": 4, "mfrr_down": 0}


def test_activated_energy_is_the_mean_over_each_step_that_it_touches(endpoint):
    series = result("b", 10, -3.5, "A97", "A02", "Z59", NOON + 9 * MINUTE, NOON + 2 * QUARTER)
    endpoint.deliver(documents.results(series, process="A47", start=NOON, end=NOON + 2 * QUARTER))
    assert news_of(endpoint.connect()) == [
        Activated("mfrr_down", STEP, "b", "direct", 4, -3.5),
        Activated("mfrr_down", STEP + 1, "b", "direct", 10, -3.5),
    ]


def test_an_activation_survives_a_kill_with_the_same_ids_and_any_copy_can_answer_it(endpoint):
    endpoint.deliver(documents.activation({"a": 7, "b": -2}, "A40", NOON + 9 * MINUTE, NOON + 2 * QUARTER))
    [before_the_kill] = endpoint.connect().poll([], [])
    assert list(endpoint.take()) == ["FI-MFRR-ACTIVATION-ORDER-CIM-ACK"]
    [called] = news_of(endpoint.connect())
    assert called == before_the_kill and endpoint.waiting == []
    assert [(each.market, each.mw, each.type) for each in called.orders] == [
        ("mfrr_up", 7, "direct"),
        ("mfrr_down", 2, "direct"),
    ]
    assert read_message(endpoint.take()["FI-MFRR-ACTIVATION-ORDER-CIM-ACK"]).accepted

    endpoint.connect().answer([Answer(called.orders[0], True), Answer(called.orders[1], False, "the pond is full")])
    content = endpoint.take()["FI-MFRR-ACTIVATION-RESPONSE-CIM"]
    response = read_message(content)
    assert (response.type, response.order, response.receiver.id) == ("A41", "order/7", documents.FINGRID)
    assert [(each.bid, each.status, list(map(str, each.reasons))) for each in response.orders] == [
        ("a", "A07", []),
        ("b", "A11", ["the pond is full (B59)"]),
    ]
    assert texts(content, "TimeSeries/Period/resolution") == ["PT21M"] * 2

    endpoint.deliver(documents.acknowledgement(response.id, "A02"))
    [notice] = news_of(endpoint.connect())
    assert notice.critical and "refused our answer" in notice.text


def test_an_order_that_is_sent_again_keeps_its_id(endpoint):
    for revision in (1, 2):
        endpoint.deliver(documents.activation({"a": 7}, revision=revision))
    orders = [each for called in news_of(endpoint.connect()) for each in called.orders]
    assert sorted((each.id, each.revision) for each in orders) == [("order/7 a", 1), ("order/7 a", 2)]


@pytest.mark.parametrize("bids", [{"ACTIVATION_HEARTBEAT": 0}, {}])
def test_a_heartbeat_is_answered_once_before_anything_is_stored_and_activates_nothing(endpoint, bids):
    operator = endpoint.connect()
    endpoint.deliver(documents.activation(bids))
    assert operator.poll([], []) == operator.poll([], []) == []
    sent = [read_message(content) for content in endpoint.take().values()]
    assert sorted(each.kind for each in sent) == ["acknowledgement", "activation_response"]
    operator.stored()
    assert endpoint.take() == {} and endpoint.waiting == []


def test_an_activation_reaches_control_though_the_outbox_is_gone(endpoint):
    operator = endpoint.connect()
    endpoint.deliver(documents.activation({"a": 7}))
    endpoint.outbox.rmdir()
    [called] = operator.poll([], [])
    assert called.orders[0].mw == 7
    with pytest.raises(LinkError, match="cannot write to the ECP outbox"):
        operator.stored()


def test_a_half_written_file_is_waited_for_then_reported_once_and_still_read_when_it_is_whole(endpoint):
    operator, whole = endpoint.connect(), documents.activation({"a": 7})
    path = endpoint.deliver(whole[:300], "slow.xml")
    endpoint.deliver(whole, "copying.tmp")
    assert news_of(operator) == []
    endpoint.now += timedelta(seconds=10)
    [notice] = news_of(operator)
    assert notice.critical and "'slow.xml'" in notice.text and news_of(operator) == []
    [refusal] = map(read_message, endpoint.take().values())
    assert (refusal.accepted, refusal.title) == (False, "slow.xml")
    path.write_bytes(whole)
    [called] = news_of(operator)
    assert called.orders[0].mw == 7 and endpoint.waiting == ["copying.tmp"]


def test_a_broken_file_holds_up_no_other_and_is_kept(endpoint):
    operator = endpoint.connect()
    endpoint.deliver(b"\x00\x01", "broken.xml")
    endpoint.deliver(documents.acknowledgement("d"))
    assert news_of(operator) == [Accepted("d")]
    endpoint.now += HOUR
    assert len(news_of(operator)) == 1 and endpoint.waiting == []
    assert [path.read_bytes() for path in endpoint.inbox.glob(".forebay/refused/*/*")] == [b"\x00\x01"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (documents.activation({"a": 7}, receiver="SOMEONE-ELSE"), "addressed to SOMEONE-ELSE"),
        (documents.activation({"a": 7}, sender="SOMEONE-ELSE"), "not from Fingrid"),
        (documents.activation({"a": 7}, "A41"), "a provider sends"),
        (documents.activation({"a": 7}).replace(b">A10<", b">A09<"), "status"),
        (documents.activation({"a": 7}).replace(b">7<", b">-7<"), "0 or more"),
        (documents.results(result("a", 1, 2)).replace(b"EUR", b"SEK"), "not in EUR"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_document_that_must_not_be_acted_on_is_refused_and_alarmed(endpoint, content, cause):
    endpoint.deliver(content)
    [notice] = news_of(endpoint.connect())
    assert notice.critical and cause in notice.text and endpoint.waiting == []
    assert [read_message(each).accepted for each in endpoint.take().values()] == [False]


def test_a_file_that_is_replaced_while_its_news_is_stored_is_read_again(endpoint):
    operator = endpoint.connect()
    endpoint.deliver(documents.acknowledgement("first"), "reply.xml")
    operator.poll([], [])
    endpoint.deliver(documents.acknowledgement("the second"), "reply.xml")
    operator.stored()
    assert news_of(operator) == [Accepted("the second")]


def test_parties_can_share_an_inbox_but_two_portfolios_cannot_share_a_party(endpoint):
    ours, theirs = endpoint.connect(), endpoint.connect(name="theirs", party="OTHER")
    news_of(theirs)
    endpoint.deliver(documents.activation({"a": 7}, receiver="OTHER"))
    assert news_of(ours) == [] and len(news_of(theirs)) == 1
    with pytest.raises(LinkError, match="the portfolio 'test' reads"):
        news_of(endpoint.connect(name="twin"))


def test_blocked_bids_are_told_unless_our_own_link_blocked_them(endpoint):
    for reason in ("B16", "B46"):
        endpoint.deliver(documents.unavailability(reason))
    [notice] = news_of(endpoint.connect())
    assert "blocked" in notice.text and "B46" in notice.text


def test_without_the_lease_nothing_leaves_and_nothing_is_put_away(endpoint):
    operator, endpoint.has_lease = endpoint.connect(), False
    endpoint.deliver(documents.acknowledgement("d"), "reply.xml")
    for attempt in (lambda: operator.send(order("fcr", curve((5, 3)))), lambda: news_of(operator)):
        with pytest.raises(LinkError, match="another copy"):
            attempt()
    assert endpoint.take() == {} and endpoint.waiting == ["reply.xml"]


def test_an_endpoint_that_takes_nothing_is_noticed_once_and_fails_while_it_lasts(endpoint):
    operator = endpoint.connect()
    operator.send(order("fcr", curve((5, 3))))
    os.utime(next(endpoint.outbox.iterdir()), (0, 0))
    [notice] = operator.poll([], [])
    assert notice.critical and "not taking files" in notice.text and operator.poll([], []) == []
    with pytest.raises(LinkError, match="not taking files"):
        operator.stored()


def test_the_folders_have_no_default_and_are_not_created(endpoint):
    spec = linked()
    with pytest.raises(InputError, match="FOREBAY_ECP_INBOX is not set"):
        connect(operator_link(spec), Context(spec, lambda: NOON, lambda: True, {}))
    endpoint.outbox.rmdir()
    with pytest.raises(LinkError, match="cannot write to the ECP outbox"):
        endpoint.connect().send(order("fcr", curve((5, 3))))


def test_acknowledgements_and_responses_pass_the_schemas(endpoint):
    operator = endpoint.connect()
    for content in (
        documents.activation({"a": 7, "b": 1}),
        documents.activation({}),
        documents.totals(1, 2),
        b"<a\x01",
    ):
        endpoint.deliver(content)
    [called] = news_of(operator)
    operator.answer([Answer(called.orders[0], True), Answer(called.orders[1], False, "tripped\x07" * 100)])
    endpoint.now += MINUTE
    news_of(operator)
    sent = [path.read_bytes() for path in endpoint.outbox.iterdir()]
    assert len(sent) == 6
    for content in sent:
        assert_valid(content)
