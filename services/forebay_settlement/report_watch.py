"""Holds the operator's reports of activated energy against its orders, so that the loss of either is noticed."""

from collections.abc import Iterator
from datetime import datetime

from pydantic import BaseModel

from forebay.alarming.board import AlarmBoard, Condition
from forebay.delivery.activations import Activations
from forebay.events import ActivatedEnergy, Event
from forebay.market.products import PRODUCTS
from forebay.run import Run
from forebay.steps import STEPS_PER_HOUR, time_of

_REPORT_DUE_STEPS = STEPS_PER_HOUR
"""A step's report is overdue this long after the step ended. In Fingrid's example, it takes 41 minutes."""
_WATCHED_STEPS = 3 * STEPS_PER_HOUR
"""A step is watched for this long, and its alarm then ends. The statement goes on naming a report that it lacks."""


class ReportWatch(BaseModel):
    """Part of settlement's state."""

    orders: Activations = Activations()
    reports: dict[str, ActivatedEnergy] = {}
    has_reports: bool = False
    """Not every operator is known to send reports, so none is missed until one has come."""
    alarms: AlarmBoard = AlarmBoard(service="settlement")

    def note_report(self, report: ActivatedEnergy) -> None:
        key, self.has_reports = f"{report.step} {report.subject}", True
        if key not in self.reports or report.revision > self.reports[key].revision:
            self.reports[key] = report

    def update(self, run: Run, step: int, now: datetime) -> list[Event]:
        """Raises and clears the alarms. The deadline of the round `step` is the last that has passed."""
        first = step - _WATCHED_STEPS
        self.orders.forget_before(first)
        self.reports = {key: report for key, report in self.reports.items() if report.step >= first}
        conditions = [*self._never_ordered(run), *self._never_reported(run, range(first, step - _REPORT_DUE_STEPS))]
        now = max([now, *(report.known_at for report in self.reports.values())])
        return self.alarms.update(run, now, conditions)

    def _never_ordered(self, run: Run) -> Iterator[Condition]:
        """A dispatcher's entry names no bid, and so answers for any report of its product."""
        ordered = {(h.order.market, h.order.bid, step) for h in self.orders.heard.values() for step in h.steps}
        for report in self.reports.values():
            is_known = any((report.market, bid, report.step) in ordered for bid in (report.bid, ""))
            if report.mw and PRODUCTS[report.market].is_ordered and not is_known:
                called = f"{report.mw:g} MW of {PRODUCTS[report.market].title} from {_clock(run, report.step)}"
                message = f"{report.link} settles {called}, but its order never came, so it was not delivered"
                yield Condition("activation_missed", report.market, message, "critical")

    def _never_reported(self, run: Run, due: range) -> Iterator[Condition]:
        reported = {(report.bid, report.step) for report in self.reports.values()}
        for heard in self.orders.standing() if self.has_reports else ():
            order = heard.order
            lacking = [step for step in heard.steps if step in due and (order.bid, step) not in reported]
            if order.bid and order.mw and lacking:
                called = f"{PRODUCTS[order.market].title} energy from {_clock(run, lacking[0])}"
                message = f"The operator has not reported the {called}. Its pay is only Forebay's estimate"
                yield Condition("report_missing", order.market, message, "critical")


def _clock(run: Run, step: int) -> str:
    return f"{time_of(step).astimezone(run.calendar.zone):%H:%M}"
