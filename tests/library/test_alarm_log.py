"""An alarm's course, and what becomes of a critical one that clears before anybody has acknowledged it."""

from datetime import date, timedelta

import pytest

from forebay.alarming.board import AlarmBoard, Condition
from forebay.alarming.log import AlarmLog
from forebay.events import Alarm, AlarmAcknowledged, AlarmShelved
from forebay.run import Run
from forebay_history.sqlite import SqliteHistory
from forebay_live.notify.addresses import Addresses
from forebay_live.notify.escalation import Notifier
from tests.failure.receivers import webhook
from tests.support import plant, portfolio, run_started

HIGH = Condition("level_high", "upper", "0.4 m above the top", "critical")
NEAR = Condition("level_high", "upper", "0.1 m above the top")
LOST = Condition("link_lost", "upper", "No readings", "critical")
UNWRITTEN = Condition("write_failed", "upper", "Orders do not arrive", "critical")


class Shift:
    """A board that sees new conditions every ten minutes, and the log that is read after each."""

    def __init__(self, history):
        self.run = Run(run_started(portfolio(plant()), date(2024, 6, 4), live=True))
        self.history, self.board, self.now = history, AlarmBoard(service="control"), self.run.opening.known_at
        self.log = AlarmLog(history, self.run.address)

    def sees(self, *conditions, minutes=10):
        self.now += timedelta(minutes=minutes)
        self.history.write(self.board.update(self.run, self.now, conditions))
        return self.standing()

    def standing(self):
        """A server that has just started must say the same."""
        found = self.log.standing(self.now, courses=True)
        assert AlarmLog(self.history, self.run.address).standing(self.now, courses=True) == found
        return found

    def does(self, kind, **fields):
        self.now += timedelta(minutes=1)
        stamp = {"time": self.now, "known_at": self.now, "action": self.now.isoformat(), "by": "ann"}
        self.history.write([kind(**self.run.address, **stamp, **fields)])
        return self.standing()


@pytest.fixture
def shift(tmp_path):
    with SqliteHistory(tmp_path / "history.sqlite") as history:
        yield Shift(history)


def test_an_alarm_keeps_every_text_and_severity_even_from_before_the_days_that_are_listed(shift):
    start, eased = shift.now, Condition("level_high", "upper", "Above the top tonight", "critical")
    for condition in (NEAR, HIGH, HIGH):
        shift.sees(condition)
    [active] = shift.sees(eased)
    shift.sees(minutes=3 * 24 * 60)
    [ended] = shift.log.cleared(shift.now - timedelta(days=1))
    assert (active.message, ended.message, ended.course) == (eased.message, HIGH.message, active.course)
    assert [((text.time - start).seconds // 60, text.severity, text.message) for text in ended.course] == [
        (10, "warning", NEAR.message),
        (20, "critical", HIGH.message),
        (40, "critical", eased.message),
    ]
    assert [each.turned_critical for each in shift.log.cleared(start)] == [False, True]


def test_a_critical_alarm_that_clears_unacknowledged_stays_however_long_nobody_acknowledges_it(shift):
    [raised] = shift.sees(HIGH)
    shift.sees()
    [returned] = shift.sees(minutes=90 * 24 * 60)
    assert (returned.id, returned.returned, returned.calls) == (raised.id, True, True)
    assert shift.does(AlarmAcknowledged, alarm=raised.id) == []


def test_a_warning_and_an_acknowledged_alarm_leave_when_they_clear(shift):
    lost, _ = shift.sees(LOST, NEAR)
    shift.does(AlarmAcknowledged, alarm=lost.id)
    assert shift.sees() == []


def test_acknowledging_the_warning_does_not_acknowledge_what_it_grew_into(shift):
    shift.does(AlarmAcknowledged, alarm=shift.sees(NEAR)[0].id)
    shift.sees(HIGH)
    assert [each.returned for each in shift.sees()] == [True]


def test_a_later_warning_does_not_hide_a_returned_alarm_and_a_later_critical_one_takes_its_place(shift):
    [first] = shift.sees(HIGH)
    shift.sees()
    assert [(each.severity, each.returned) for each in shift.sees(NEAR)] == [("critical", True), ("warning", False)]
    assert [each.id for each in shift.sees()] == [first.id]
    [second] = shift.sees(HIGH)
    assert [each.id for each in shift.sees()] == [second.id] != [first.id]


def test_an_active_critical_alarm_comes_before_a_returned_one_even_once_acknowledged(shift):
    [lost] = shift.sees(LOST)
    shift.sees(LOST, HIGH)
    shift.sees(LOST)
    assert [each.code for each in shift.does(AlarmAcknowledged, alarm=lost.id)] == ["link_lost", "level_high"]


@pytest.mark.parametrize(
    ("severity", "minutes", "returns"), [("critical", 15, False), ("critical", 5, True), ("warning", 15, True)]
)
def test_an_alarm_that_clears_on_the_shelf_does_not_return(shift, severity, minutes, returns):
    [alarm] = shift.sees(HIGH)
    shift.does(AlarmShelved, alarm=alarm.subject, severity=severity, until=shift.now + timedelta(minutes=minutes))
    assert len(shift.sees()) == returns
    assert len(shift.does(AlarmShelved, alarm=alarm.subject, until=None)) == returns
    assert len(shift.sees(minutes=60)) == returns


def test_a_consequence_returns_only_if_it_ever_stood_by_itself(shift):
    shift.sees(LOST)
    shift.sees(LOST, UNWRITTEN)
    assert [each.code for each in shift.sees(LOST)] == [each.code for each in shift.sees()] == ["link_lost"]
    shift.sees(LOST, UNWRITTEN)
    assert [(each.code, each.calls) for each in shift.sees(UNWRITTEN)] == [("write_failed", True), ("link_lost", True)]
    assert [each.returned for each in shift.sees()] == [True, True]


def test_what_cleared_in_the_rounds_before_the_run_was_opened_does_not_return(shift):
    shift.sees(HIGH, minutes=-60)
    assert shift.sees() == []


@pytest.mark.parametrize("names_its_origin", [False, True])
def test_what_an_earlier_release_cleared_is_listed_and_does_not_return(shift, names_its_origin):
    """The first release's clearing events name no origin, and the second's do."""
    fields, end = {**shift.run.address, "service": "control", **vars(HIGH)}, shift.now + timedelta(hours=1)
    raised = Alarm(**fields, time=shift.now, known_at=shift.now)
    origin = {"raised": raised.id, "raised_at": raised.time} if names_its_origin else {}
    shift.history.write([raised, Alarm(**fields, **origin, time=end, known_at=end, active=False)])
    [listed] = shift.log.cleared(shift.now)
    assert (listed.id, listed.cleared_at, len(listed.course), shift.standing()) == (raised.id, end, 1, [])


def test_people_hear_once_of_a_critical_alarm_that_came_and_went_and_it_is_not_escalated(shift):
    shift.sees(HIGH)
    shift.sees(Condition("level_high", "upper", "Above the top tonight", "critical"))
    shift.sees()
    with webhook() as web:
        places = {"FOREBAY_NOTIFY_CRITICAL": web.address("shift"), "FOREBAY_NOTIFY_ESCALATION": web.address("chief")}
        for _ in range(2):
            notifier = Notifier(shift.history, shift.run, Addresses(places), training=False)
            for address, notices in notifier.due(shift.run, shift.now, shift.log.newest()).items():
                shift.history.write(notifier.send(shift.run, shift.now, address, notices))
            shift.sees(minutes=60)
    [told] = web.at("shift")
    assert "Cleared, not acknowledged" in told["title"] and HIGH.message in told["message"]
    assert web.at("chief") == []
