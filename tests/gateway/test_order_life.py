"""What settlement makes of orders that are not sent, not answered or answered late, and of results entered by hand."""

from datetime import timedelta

import pytest

from forebay.events import (
    ActivatedEnergy,
    ActivationAnswered,
    ActivationOrder,
    ActivationOrdered,
    AwardImported,
    BidSent,
    Position,
    Setpoint,
    TradesConfirmed,
)
from forebay.events.operation import EnergyBid
from forebay.steps import STEP, time_of
from forebay_gateway.seam import Accepted, Activated, Awarded, Called, LinkError, Notice, Refused
from forebay_history.sqlite import SqliteHistory
from tests.gateway.trading_day import DAY, NORD_POOL, RISING, Day

SMALLER = [(-500, 0), (4000, 3)]
OPERATOR = {"links": [{"service": "fingrid", "party": "US", "send": True}], "reserves": {"mfrr": {}}}


class Letters:
    """A counterpart that answers only when the test says so."""

    poll_s = 1

    def __init__(self):
        self.sent, self.coming, self.answers, self.is_down = [], [], [], False

    def send(self, order):
        self.sent.append(order)
        return []

    def poll(self, orders, awaited):
        return list(self.coming)

    def stored(self):
        self.coming = []

    def answer(self, answers):
        if self.is_down:
            raise LinkError("the outbox is gone")
        self.answers.append([(answer.order.id, answer.available) for answer in answers])

    def close(self):
        pass


@pytest.fixture
def letters():
    return Letters()


@pytest.fixture
def history(tmp_path):
    with SqliteHistory(tmp_path / "history.sqlite", durable=False) as opened:
        yield opened


@pytest.fixture
def day(history, letters):
    return Day(history, connect=lambda day: letters)


@pytest.fixture
def reserve_day(history, letters):
    return Day(history, OPERATOR, ("price", "mfrr_up_price"), connect=lambda day: letters)


def test_with_a_dead_gateway_the_alarm_comes_before_the_gate_and_nothing_is_sold():
    day = Day()
    day.submit()
    day.deadline(day.gate - 3)
    assert list(day.alarms()) == ["gateway_silent"]
    day.deadline(day.gate - 2)
    alarm = day.alarms()["order_not_accepted"]
    assert alarm.severity == "critical" and time_of(day.gate) - alarm.known_at == timedelta(minutes=28)
    day.close_gate()
    day.publish_prices()
    assert set(day.position.sold_mw) == {0}


def test_a_link_that_may_not_send_says_so():
    day = Day(market={"links": [NORD_POOL | {"send": False}]})
    day.submit()
    day.deadline(day.gate - 2)
    assert [alarm.message for alarm in day.alarms().values()] == [
        "The energy bid for 2025-06-04, version 1, is not sent, as nord-pool has send: false. Its gate closes at 12:00"
    ]


@pytest.mark.parametrize(
    "settings",
    [{"run": "training"}, {"live": False}, {"market": {}}, {"market": {"mark_sent": False}, "mark_sent": True}],
    ids=["training", "replay", "stored or simulated", "opted out"],
)
def test_these_runs_clear_what_is_submitted_as_ever(settings):
    day = Day(**settings)
    day.submit()
    day.deadline(day.gate - 1)
    day.close_gate()
    day.publish_prices()
    assert (set(day.position.sold_mw), day.position.awaits_award, day.alarms()) == ({4}, False, {})


def test_without_a_link_a_bid_counts_once_it_is_marked_as_sent_and_a_file_gives_its_award():
    day = Day(market={}, mark_sent=True)
    day.submit()
    day.deadline(day.gate - 2)
    assert "is not marked as sent" in day.alarms()["order_not_accepted"].message
    day.close_gate()
    day.publish_prices()
    assert set(day.position.sold_mw) == {0}
    day.act(BidSent, bid_revision=1, curves=day.curves(RISING))
    assert (set(day.position.sold_mw), day.alarms()) == ({4}, {})
    day.act(AwardImported, sold_mw=[70] + [0] * 95, prices=[55.5] + [None] * 95)
    assert (day.position.sold_mw[:2], day.position.prices[:2]) == ([70, 0], [55.5, 40])
    day.act(TradesConfirmed, sold_mw=[1] * 24, prices=[12] * 24)
    assert (set(day.position.sold_mw), set(day.position.prices)) == ({1}, {12})


def test_late_and_repeated_replies_end_in_the_newest_version_that_was_accepted(day, letters):
    day.submit()
    day.turn()
    day.turn(60)
    day.submit(SMALLER, 2)
    day.turn()
    first, repeat, second = letters.sent
    assert first.identity == second.identity and second.earlier == [first.curves]
    assert first.created < repeat.created < second.created and len({o.reference for o in letters.sent}) == 3

    letters.coming = [Accepted(repeat.reference), Accepted("another run's")]
    day.turn()
    assert (day.order.status, day.order.standing.bid_revision) == ("sent", 1)
    letters.coming = [Accepted(second.reference)]
    day.turn()
    settled = day.order
    letters.coming = [Accepted(first.reference), Refused(first.reference, "late"), Accepted(second.reference)]
    day.turn(600)
    assert day.order == settled and (settled.status, settled.standing.bid_revision) == ("accepted", 2)
    assert len(letters.sent) == 3


def test_when_a_change_is_refused_the_earlier_version_is_the_estimate(day, letters):
    day.submit()
    day.turn()
    day.submit(SMALLER, 2)
    day.turn()
    letters.coming = [Accepted(letters.sent[0].reference), Refused(letters.sent[1].reference, "no")]
    day.turn()
    day.close_gate(SMALLER)
    day.publish_prices()
    assert set(day.position.sold_mw) == {4}
    assert "an earlier version stands" in day.alarms()["order_not_accepted"].message


def test_an_award_in_parts_is_joined_and_a_bad_one_holds_up_nothing(day, letters):
    first = day.steps.start
    part = Awarded("energy", DAY, {first: 5}, {first: 10})
    letters.coming = [Awarded("energy", DAY, {first: float("nan")}, {}), part, part]
    day.turn()
    letters.coming = [Awarded("energy", DAY, {first + 1: 6}, {first + 1: 11}), Notice("only a warning")]
    day.turn()
    assert [position.sold_mw[:2] for position in day.all(Position)] == [[5, 0], [5, 6]]
    assert day.alarms()["link_notice"].severity == "critical"
    day.turn(3600)
    assert "link_notice" not in day.alarms()


def test_a_successor_publishes_what_its_predecessor_stored_and_could_not(day, letters):
    day.start_gateway()
    day.session._publish = lambda events: None
    letters.coming = [Awarded("energy", DAY, {day.steps.start: 5}, {})]
    day.turn()
    assert day.all(Position) == []
    day.start_gateway()
    assert day.position.sold_mw[0] == 5


def offer(day, step, offered, price, mw=5):
    bids = [EnergyBid(market="mfrr_up", time=time_of(offered), mw=mw, price=price)]
    stamp = {**day.run.address, "time": time_of(step), "known_at": time_of(step), "expires_at": time_of(step + 1)}
    day.now = time_of(step)
    day.tell(Setpoint(**stamp, plants={}, energy_bids=bids))
    day.turn()


def test_an_energy_bid_is_updated_until_its_gate_and_is_an_alarm_if_not_accepted_by_then(reserve_day, letters):
    day, quarter = reserve_day, reserve_day.steps[40]
    letters.coming = [Awarded("mfrr_up", DAY, {quarter: 5}, {quarter: 9})]
    offer(day, quarter - 5, quarter, 80)
    offer(day, quarter - 4, quarter, 85)
    day.deadline(quarter - 4)
    assert "gate closes at 09:15" in day.alarms()["energy_bid_not_accepted"].message
    letters.coming = [Accepted(letters.sent[-1].reference)]
    day.turn()
    assert day.alarms() == {}
    offer(day, quarter - 3, quarter, 90)
    assert [order.curves[0].points for order in letters.sent] == [[(80, 5)], [(85, 5)]]


def call(day, name, **changes):
    times = {"start": day.now + STEP / 2, "end": day.now + 3 * STEP / 2}
    fields = {"market": "mfrr_up", "direction": "up", "mw": 5, "type": "scheduled", "reference": "order", **times}
    return ActivationOrder(id=name, **fields | changes)


def test_an_activation_counts_once_and_is_answered_with_or_without_control(reserve_day, letters):
    day = reserve_day
    message = Called([call(day, "a"), call(day, "b")])
    letters.coming = [message, message]
    day.turn()
    stamp = {**day.run.address, "time": message.orders[0].start, "known_at": day.now, "revision": 1}
    day.tell(ActivationAnswered(**stamp, order_id="a", available=False, reason="an outage"))
    day.turn(1)
    assert letters.answers == []
    day.start_gateway()
    day.turn(4)
    day.start_gateway()
    day.turn(60)
    assert letters.answers == [[("a", False), ("b", True)]]
    letters.coming = [message]
    day.turn()
    assert len(letters.answers) == 2 and len(day.all(ActivationOrdered)) == 2


def test_an_answer_that_cannot_leave_is_a_critical_alarm_until_it_does(reserve_day, letters):
    day, letters.is_down, letters.coming = reserve_day, True, [Called([call(reserve_day, "a")])]
    day.turn()
    day.turn(5)
    assert day.alarms()["link_failed"].severity == "critical"
    letters.is_down = False
    day.turn(1)
    assert (len(letters.answers), day.alarms()) == (1, {})


@pytest.mark.parametrize("steps_ago", [5, 1000])
def test_reported_energy_is_a_new_revision_only_when_it_changes(reserve_day, letters, steps_ago):
    for mw in (5, 5, 4):
        letters.coming = [Activated("mfrr_up", reserve_day.gate - steps_ago, "bid", "direct", mw, 80)]
        reserve_day.start_gateway()
        reserve_day.turn()
    assert [(event.revision, event.mw) for event in reserve_day.all(ActivatedEnergy)] == [(0, 5), (1, 4)]


def test_a_result_that_comes_again_after_its_correction_changes_nothing(reserve_day, letters):
    day, quarter = reserve_day, reserve_day.steps[40]
    early, late = day.now - STEP, day.now

    def results(mw, stated_at, step=quarter):
        return [
            Awarded("mfrr_up", DAY, {step: mw}, {step: mw}, stated_at=stated_at),
            Activated("mfrr_up", step, "bid", "direct", mw, 80, stated_at),
        ]

    for news in (results(10, early), results(4, late), results(10, early), results(7, early, quarter + 1)):
        letters.coming = news
        day.start_gateway()
        day.turn()
    assert day.position.sold_mw[40:42] == [4, 7]
    assert [event.mw for event in day.all(ActivatedEnergy)] == [10, 4, 7]


def accept_last(day, letters):
    letters.coming = [Accepted(letters.sent[-1].reference)]
    day.turn()


def test_a_cut_of_an_energy_bid_that_is_not_accepted_is_an_alarm(reserve_day, letters):
    day, quarter = reserve_day, reserve_day.steps[40]
    offer(day, quarter - 5, quarter, 80)
    accept_last(day, letters)
    offer(day, quarter - 4, quarter, 80, mw=2)
    day.deadline(quarter - 4)
    assert "stands at 5 MW, and must be cut to 2" in day.alarms()["energy_bid_not_accepted"].message
    accept_last(day, letters)
    assert day.alarms() == {}


def test_energy_bids_that_stand_while_their_link_is_off_are_an_alarm(reserve_day, letters):
    quarter = reserve_day.steps[40]
    offer(reserve_day, quarter - 8, quarter, 80)
    accept_last(reserve_day, letters)
    off = Day(market=OPERATOR | {"links": [OPERATOR["links"][0] | {"send": False}]}, series=("price", "mfrr_up_price"))
    off.publish([reserve_day.order])
    off.deadline(quarter - 7)
    assert "stand until 10:15" in off.alarms()["energy_bid_unattended"].message
    off.deadline(quarter + 1)
    assert off.alarms() == {}


def test_each_new_critical_notice_is_a_new_alarm(day, letters):
    raised = []
    for text in ("a stray file", "a stray file", "an unreadable activation"):
        letters.coming = [Notice(text, critical=True)]
        day.turn(5)
        raised.append(day.alarms()["link_notice"].occurrence)
    assert raised[0] == raised[1] != raised[2]


def test_a_new_run_is_told_of_the_orders_that_an_earlier_one_has_left(day, history, letters):
    history.write([day.started])
    day.submit()
    day.turn()
    accept_last(day, letters)
    following = Day(history, run="second", connect=lambda day: letters)
    following.turn()
    assert "the run 'live' has left orders there, 1 in all" in following.alarms()["link_notice"].message
