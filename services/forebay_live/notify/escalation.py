"""Tells people of one run's alarms: by severity, again if nobody acknowledges, and when they clear."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from forebay.alarming.board import Condition
from forebay.alarming.log import AlarmLog, Occurrence, occurrence
from forebay.events import Alarm, Notified
from forebay.history import History
from forebay.run import Run
from forebay_live.notify.addresses import Addresses, OutboundAddress

logger = logging.getLogger(__name__)

Stage = Literal["raised", "escalated", "cleared"]

_RETRY_S = 30
_CLEARING_TOLD_FOR = timedelta(hours=6)
_MOST_IN_A_MESSAGE = 10
_RETURNED_ADVICE = "Read its course on the Alarms page, and acknowledge it."
_HEADINGS = {"raised": "{severity}", "escalated": "NOT ACKNOWLEDGED, {severity}", "cleared": "Cleared"}


class Notice(NamedTuple):
    alarm: Occurrence
    stage: Stage


class Notifier:
    """Decides who is told of one run's alarms, and tells them.

    History records what was sent, so another process can take over without sending it again.
    """

    def __init__(self, history: History, run: Run, addresses: Addresses, *, training: bool) -> None:
        self._history, self._log = history, AlarmLog(history, run.address)
        self._addresses, self._training = addresses, training
        self._told: set[tuple[str, str, str]] | None = None
        """Each message that was sent is kept as its alarm's id, its stage and its address's digest."""
        self._logged: set[str] = set()
        self._ended: dict[str, Occurrence] = {}
        self._failing: dict[OutboundAddress, float] = {}
        """For each address that could not be reached, this says when to try it again."""
        self.waiting = False
        """Whether a message can become due with no new event, by the passing of time alone."""

    def due(self, run: Run, now: datetime, newest: list[Alarm]) -> dict[OutboundAddress, list[Notice]]:
        """Returns the notices that are due, by address. `newest` holds the newest event of each alarm."""
        active = self._log.active(now, newest)
        cleared = self._cleared(now, newest)
        self._write_log(run, active, cleared)
        told, due = self._recall(run, [*active, *cleared]), defaultdict[OutboundAddress, list[Notice]](list)
        for notice, addresses in self._notices(run, now, active, cleared, told):
            for address in addresses:
                if (notice.alarm.id, notice.stage, address.digest) not in told:
                    due[address].append(notice)
        self.waiting = bool(due) or any(not alarm.acknowledged_by for alarm in active)
        self._failing = {address: at_s for address, at_s in self._failing.items() if address in due}
        return {address: due[address] for address in due if time.monotonic() >= self._failing.get(address, 0)}

    def send(self, run: Run, now: datetime, address: OutboundAddress, notices: list[Notice]) -> list[Notified]:
        """Sends the notices in one message. Returns the events that record it, or none if it was not delivered."""
        if not address.notify(*_message(run, notices, training=self._training)):
            logger.error("%s: a notification did not reach %s", run.portfolio.name, address.place)
            self._failing[address] = time.monotonic() + _RETRY_S
            return []
        self._failing.pop(address, None)
        self._told = (self._told or set()) | {(alarm.id, stage, address.digest) for alarm, stage in notices}
        return [
            Notified(**run.address, time=a.raised_at, known_at=now, alarm=a.id, stage=stage, address=address.digest)
            for a, stage in notices
        ]

    def conditions(self) -> Iterator[Condition]:
        if self._failing:
            places = ", ".join(sorted(address.place for address in self._failing))
            yield Condition("notify_failed", "", f"Notifications do not reach {places}; Forebay keeps trying")

    def _cleared(self, now: datetime, newest: list[Alarm]) -> list[Occurrence]:
        """Return the alarms that have cleared lately, each with the text that it was raised with, if history has it."""
        since = now - _CLEARING_TOLD_FOR
        lately = {a.occurrence: occurrence(a, a.time) for a in newest if not a.active and a.time > since}
        if lately.keys() - self._ended.keys():
            self._ended = lately | {each.id: each for each in self._log.cleared(since) if each.id in lately}
        returned = {each.id: each for each in self._log.returned(newest) if each.cleared_at and each.cleared_at > since}
        return list(({name: self._ended[name] for name in lately} | returned).values())

    def _notices(
        self,
        run: Run,
        now: datetime,
        active: list[Occurrence],
        cleared: list[Occurrence],
        told: set[tuple[str, str, str]],
    ) -> Iterator[tuple[Notice, list[OutboundAddress]]]:
        name, limits = run.portfolio.name, run.portfolio.alarms
        for alarm in active:
            if not alarm.calls or alarm.acknowledged_by:
                continue
            is_critical = alarm.severity == "critical"
            first = (
                self._addresses.of(name, "warning", "critical") if is_critical else self._addresses.of(name, "warning")
            )
            minutes = limits.escalate_minutes if is_critical else limits.escalate_warning_minutes
            if alarm.code == "notify_failed":  # those addresses would wait for it for ever
                first = [address for address in first if address not in self._failing]
            yield Notice(alarm, "raised"), first
            if minutes and now - alarm.raised_at >= timedelta(minutes=minutes):
                reminded = [address for address in first if (alarm.id, "raised", address.digest) in told]
                yield Notice(alarm, "escalated"), self._addresses.of(name, "escalation") or reminded
        for alarm in cleared:
            heard = {digest for told_of, _, digest in told if told_of == alarm.id}
            if alarm.returned:  # it may have come and gone before anybody could be told
                heard |= {address.digest for address in self._addresses.of(name, "warning", "critical")}
            everyone = self._addresses.of(name, "warning", "critical", "escalation")
            yield Notice(alarm, "cleared"), [address for address in everyone if address.digest in heard]

    def _recall(self, run: Run, alarms: list[Occurrence]) -> set[tuple[str, str, str]]:
        """Returns what has been sent about these alarms. History is asked once: after that, only this process sends."""
        if self._told is None and alarms:
            since = min(alarm.raised_at for alarm in alarms)
            sent = self._history.read(**run.address, kind=Notified, start=since)
            self._told = {(each.alarm, each.stage, each.address) for each in sent}
        ids = {alarm.id for alarm in alarms}
        if self._told:
            self._told = {each for each in self._told if each[0] in ids}
        return self._told or set()

    def _write_log(self, run: Run, active: list[Occurrence], cleared: list[Occurrence]) -> None:
        name, context = run.portfolio.name, {"run": run.opening.key}
        for alarm in [alarm for alarm in active if alarm.id not in self._logged]:
            level = logging.ERROR if alarm.severity == "critical" else logging.WARNING
            logger.log(level, "%s: %s alarm: %s", name, alarm.severity, _one_line(alarm.message), extra=context)
        for alarm in [alarm for alarm in cleared if alarm.id in self._logged]:
            logger.warning("%s: alarm cleared: %s", name, _one_line(alarm.message), extra=context)
        self._logged = {alarm.id for alarm in active}


def _message(run: Run, notices: list[Notice], *, training: bool) -> tuple[str, str, str]:
    """Returns a message's title, body and kind. The worst notice comes first."""
    notices = sorted(notices, key=lambda notice: (notice.stage == "cleared", notice.alarm.severity != "critical"))
    paragraphs = []
    for alarm, stage in notices[:_MOST_IN_A_MESSAGE]:
        heading = _heading(alarm, stage)
        raised = f"{alarm.raised_at.astimezone(run.calendar.zone):%d %b %H:%M %Z}"
        advice = _RETURNED_ADVICE if alarm.returned else "" if stage == "cleared" else alarm.advice
        paragraphs.append(f"{heading} (raised {raised}): {_one_line(alarm.message)}")
        paragraphs[-1] += f"\nWhat to do: {advice}" if advice else ""
    if (more := len(notices) - _MOST_IN_A_MESSAGE) > 0:
        paragraphs.append(f"And {more} more, in the control room.")
    alarm, stage = notices[0]
    heading = _heading(alarm, stage)
    title = f"Forebay{' training' if training else ''}, {run.portfolio.name}: {heading}: {alarm.code.replace('_', ' ')}"
    kind = "success" if stage == "cleared" else "failure" if alarm.severity == "critical" else "warning"
    return title, "\n\n".join(paragraphs), kind


def _heading(alarm: Occurrence, stage: Stage) -> str:
    if alarm.returned:
        return "Cleared, not acknowledged"
    return _HEADINGS[stage].format(severity=alarm.severity.capitalize())


def _one_line(text: str) -> str:
    return " ".join(text.split())
