"""Orders reach Nord Pool once, with its sign, whatever happens to the replies or to the gateway."""

import logging

import pytest

from forebay.errors import InputError, RunError
from forebay.events import Award, BidSent, OrderChanged, encode
from forebay.steps import time_of
from forebay_gateway import counterparts
from forebay_gateway.seam import TRAINING_PREFIX, Context
from forebay_history.sqlite import SqliteHistory
from tests.gateway.scripted_exchange import PASSWORD, SECRET, Exchange, serving
from tests.gateway.trading_day import RISING, Day

SMALLER = [(-500, 0), (4000, 3)]


@pytest.fixture
def exchange():
    return Exchange()


@pytest.fixture
def day(tmp_path, exchange):
    with serving(exchange) as environment, SqliteHistory(tmp_path / "history.sqlite", durable=False) as history:

        def connect(day):
            context = Context(day.run.portfolio, lambda: day.now, lambda: day.has_lease, environment)
            return counterparts.connect(day.run.portfolio.market.links[0], context)

        day = Day(history, connect=connect)
        day.has_lease, day.environment = True, environment
        exchange.hold("ELSEWHERE", day.gate, day.steps, area="DE")
        exchange.hold("IDA1", day.gate + 12, day.steps)
        exchange.hold("YESTERDAY", day.gate - 96, range(day.steps.start - 96, day.steps.start))
        exchange.hold("DA", day.gate, day.steps)
        yield day


def points(order, k=0):
    return [(point["price"], point["volume"]) for point in order["curves"][k]["curvePoints"]]


def test_a_sale_is_negative_in_each_quarter_hour_of_the_right_auction_between_its_limits(day, exchange):
    day.submit()
    day.turn()
    (order,) = exchange.standing
    assert (order["auctionId"], order["portfolio"], order["areaCode"]) == ("DA", "OURS", "NO2")
    assert [curve["contractId"] for curve in order["curves"]] == [f"DA-{step}" for step in day.steps]
    assert points(order, 95) == [(-600, 2), (-500, 2), (20, 0), (60, -8), (4000, -8), (5000, -8)]
    assert [state.status for state in day.all(OrderChanged)] == ["sent", "accepted"]
    assert day.order.order_id == order["orderId"]


def test_narrower_limits_cut_the_curve_where_they_cross_it(day, exchange):
    exchange.hold("DA", day.gate, day.steps, floor=-240, cap=40)
    day.submit()
    day.turn()
    assert points(exchange.standing[0]) == [(-240, 1), (20, 0), (40, -4)]


def test_only_a_submitted_bid_leaves_and_only_before_its_gate(day, exchange):
    day.submit(status="draft")
    day.submit([(-500, 0), (4000, 0)], revision=2)
    day.turn()
    day.now = time_of(day.gate)
    day.submit(revision=3)
    day.turn()
    assert exchange.requests == []


def test_an_order_is_changed_withdrawn_and_placed_anew(day, exchange):
    for revision, curve in enumerate((RISING, RISING, SMALLER), 1):
        day.submit(curve, revision)
        day.turn(1)
    assert [points(order)[-1] for order in exchange.orders.values()] == [(5000, -3)]
    assert exchange.count("PATCH", "/curveorders") == 1
    day.submit([(-500, 0), (4000, 0)], 4)
    day.turn(1)
    assert (exchange.standing, day.order.status) == ([], "withdrawn")
    day.submit(RISING, 5)
    day.turn(1)
    assert (len(exchange.standing), day.order.standing.bid_revision) == (1, 5)


@pytest.mark.parametrize("fault", ["lost", "malformed", (500, {}), (429, {}), (302, {})], ids=str)
@pytest.mark.parametrize("restart", [False, True])
def test_a_spoilt_reply_places_one_order(day, exchange, fault, restart):
    exchange.faults["POST", "/curveorders"] = [fault]
    day.submit()
    day.turn()
    assert day.order.status == "sent"
    if restart:
        day.start_gateway()
    day.turn(30)
    assert day.order.status == "sent"
    day.turn(30)
    assert (len(exchange.orders), day.order.status) == (1, "accepted")


@pytest.mark.parametrize("fault", [(200, b"{}"), (200, b"<html>"), (503, {})], ids=str)
def test_nothing_is_placed_while_the_standing_orders_cannot_be_read(day, exchange, fault):
    exchange.faults["GET", "/auctions/DA/orders"] = [fault]
    day.submit()
    day.turn()
    assert (exchange.orders, day.order.status) == ({}, "sent")


def test_a_gateway_killed_just_after_sending_leaves_one_order_of_the_newest_bid(day, exchange):
    def die(news):
        if news:
            raise SystemExit

    day.start_gateway()
    day.session._take = die
    day.submit()
    with pytest.raises(SystemExit):
        day.turn()
    day.submit(SMALLER, 2)
    day.start_gateway()
    day.turn(5)
    assert [points(order)[-1] for order in exchange.orders.values()] == [(5000, -3)]


def test_nothing_leaves_that_history_has_not_stored_or_without_the_lease(day, exchange, monkeypatch):
    def down(events):
        raise RunError("the disk is full")

    day.submit()
    with monkeypatch.context() as patch, pytest.raises(RunError):
        patch.setattr(day.history, "write", down)
        day.turn()
    day.has_lease = False
    day.turn(60)
    assert exchange.requests == []
    day.has_lease = True
    day.turn(120)
    assert len(exchange.standing) == 1


def test_a_token_is_reused_until_it_expires_or_is_revoked(day, exchange):
    day.submit()
    day.turn()
    assert exchange.count("POST", "/token") == 1
    exchange.token = "token-2"
    day.submit(SMALLER, 2)
    day.turn(1)
    assert (exchange.count("POST", "/token"), day.order.status) == (2, "accepted")
    day.turn(3600)
    assert exchange.count("POST", "/token") == 3


def test_a_refusal_is_a_critical_alarm_at_once_with_no_secret_and_sells_nothing(day, exchange, caplog):
    caplog.set_level(logging.DEBUG)
    exchange.faults["POST", "/curveorders"] = [(400, {"Message": f"No credit\0 for {PASSWORD}:{SECRET}, token-1"})] * 99
    day.deadline(day.gate - 3)
    day.submit()
    day.turn()
    alarm = day.alarms()["order_not_accepted"]
    assert alarm.severity == "critical" and "refused by nord-pool (No credit for ***:***, ***)" in alarm.message
    for _ in range(8):
        day.turn(240)
    assert exchange.count("POST", "/curveorders") == 5
    day.close_gate()
    day.publish_prices()
    assert set(day.position.sold_mw) == {0} and not day.position.awaits_award
    written = caplog.text + "".join(map(encode, day.events))
    assert not any(secret in written for secret in (PASSWORD, SECRET, "token-1"))


def test_a_wrong_login_is_an_alarm_that_names_it(day):
    day.environment["FOREBAY_NORD_POOL_PASSWORD"] = "wrong"
    day.submit()
    day.turn()
    day.turn(120)
    assert "the login gave HTTP 400" in day.alarms()["link_failed"].message


def test_the_position_is_the_award_at_its_price_whatever_its_size(day, exchange):
    day.submit()
    day.turn()
    day.close_gate()
    day.publish_prices(40)
    day.turn()
    assert (day.position.sold_mw[0], day.position.confirmed, day.position.awaits_award) == (4, False, True)
    day.deadline(day.gate + 5)
    assert day.alarms()["award_missing"].severity == "critical"

    first = day.steps.start
    exchange.auctions["DA"]["state"], exchange.price_status = "ResultsPublished", "Preliminary"
    for _ in range(2):
        exchange.trade(first, "Sell", -250, 43.21, name="listed twice")
    exchange.trade(first + 1, "Buy", 1.5, -7)
    exchange.trade(first + 2, "Sell", 2, 41.5)
    exchange.faults["GET", "/auctions/DA/trades"] = ["malformed"]
    day.turn(30)
    assert not day.position.confirmed
    day.turn(30)
    assert (day.position.sold_mw[:4], day.position.prices[:4]) == ([250, -1.5, 2, 0], [43.21, -7, 41.5, 41.5])
    assert day.position.confirmed and "award_missing" not in day.alarms()

    exchange.price, exchange.price_status = 42, "Final"
    day.start_gateway()
    day.turn(30)
    asked = len(exchange.requests)
    day.turn(30)
    assert [award.final for award in day.all(Award)] == [False, True] and len(exchange.requests) == asked
    assert day.position.prices[3] == 42


@pytest.mark.parametrize("before_the_order", [True, False])
def test_a_cancelled_auction_sells_nothing(day, exchange, before_the_order):
    day.submit()
    if not before_the_order:
        day.turn()
    exchange.auctions["DA"]["state"] = "Cancelled"
    day.turn(60)
    day.close_gate()
    day.turn()
    day.publish_prices()
    day.turn()
    assert set(day.position.sold_mw) == {0} and day.position.confirmed
    assert list(day.alarms()) == ["auction_cancelled"]


def test_an_auction_that_a_person_took_over_gets_no_order_but_its_award_is_read(day, exchange):
    day.submit()
    day.act(BidSent, bid_revision=1, curves=day.curves(RISING))
    day.turn()
    exchange.auctions["DA"]["state"] = "ResultsPublished"
    exchange.trade(day.steps.start, "Sell", 3, 41.5)
    day.close_gate()
    day.turn()
    assert exchange.orders == {} and day.position.sold_mw[0] == 3


def test_an_auction_in_another_currency_or_at_another_gate_is_refused(day, exchange):
    exchange.auctions["DA"]["portfolios"][0]["currency"] = "NOK"
    day.submit()
    day.turn()
    assert "OURS trades in NOK" in day.order.reason
    del exchange.auctions["DA"]
    day.start_gateway()
    day.turn(60)
    assert "lists no auction for NO2" in day.order.reason and exchange.orders == {}


def test_there_is_no_default_address_and_a_training_cannot_use_the_real_one(day):
    link, given = day.run.portfolio.market.links[0], (day.run.portfolio, lambda: day.now, lambda: False)
    with pytest.raises(InputError, match="FOREBAY_NORD_POOL_URL is not set"):
        counterparts.connect(link, Context(*given, {}))
    with pytest.raises(InputError, match="FOREBAY_TRAINING_NORD_POOL_URL is not set"):
        counterparts.connect(link, Context(*given, day.environment, TRAINING_PREFIX))
    with pytest.raises(InputError, match="must be an https address"):
        counterparts.connect(link, Context(*given, day.environment | {"FOREBAY_NORD_POOL_URL": "http://plain.invalid"}))
