"""An order without its report is an alarm, and so is a report without its order."""

from datetime import date

from forebay.events import ActivatedEnergy, ActivationEntered, ActivationOrder, ActivationOrdered
from forebay.run import Run
from forebay.steps import time_of
from forebay_settlement.report_watch import ReportWatch
from tests.support import portfolio, run_started

RUN = Run(run_started(portfolio(), date(2025, 10, 24), live=True))
STEP = RUN.first_step + 40
CALLED = {"market": "mfrr_up", "type": "scheduled", "mw": 10}


def stamp(step):
    return {**RUN.address, "time": time_of(step), "known_at": time_of(step)}


def order(bid):
    return ActivationOrder(id="order", direction="up", start=time_of(STEP), end=time_of(STEP + 1), bid=bid, **CALLED)


def report(bid, step=STEP):
    return ActivatedEnergy(**stamp(step), link="fingrid", bid=bid, price=90, **CALLED)


def changes(watch, step):
    return [(alarm.code, alarm.active) for alarm in watch.update(RUN, step, time_of(step))]


def test_a_report_is_missed_after_an_hour_if_the_operator_sends_any():
    watch = ReportWatch()
    watch.orders.note(ActivationOrdered(**stamp(STEP), link="fingrid", order=order("bid")))
    assert changes(watch, STEP + 5) == []
    watch.note_report(report("earlier", STEP - 40))
    assert changes(watch, STEP + 4) == [] and changes(watch, STEP + 5) == [("report_missing", True)]
    watch.note_report(report("bid"))
    assert changes(watch, STEP + 5) == [("report_missing", False)]


def test_a_report_without_an_order_is_an_alarm_unless_a_dispatcher_took_the_order():
    watch = ReportWatch()
    watch.note_report(report("bid"))
    assert changes(watch, STEP + 2) == [("activation_missed", True)]
    watch.orders.note(ActivationEntered(**stamp(STEP), action="1", by="dispatcher", order=order("")))
    assert changes(watch, STEP + 2) == [("activation_missed", False)]
