"""The failure policy of both runtimes: a live run never ends by itself, and never loses state.

An event that raises, hangs, or that the process dies in twice, is set aside, and the service is as it was before it.
A replay has nobody to try again, so there the error is passed on and ends the run.
"""

import logging
import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from forebay.alarming.board import AlarmBoard, Condition
from forebay.errors import RunError
from forebay.events import Deadline, Event, EventsRetried, RunEnded, RunStarted, Tick
from forebay.runtime.crash_counts import Attempts, Uncounted
from forebay.runtime.embedded import loss
from forebay.runtime.halted_service import HaltedService
from forebay.runtime.held_events import held_events, remove_events
from forebay.runtime.misfit_events import LEAP, claimed_step, confirms, misfit
from forebay.runtime.watchdog import Watchdog
from forebay.service import Service, SetAside, marks_a_round
from forebay.steps import time_of

logger = logging.getLogger(__name__)

_DEATHS = 2
"""An event is blamed after this many deaths. One proves nothing: the process may have been killed from outside."""
_DIED = "the process died twice while handling it"
_DIED_OR_HUNG = f"{_DIED}, or it hung"
_MOST_QUIET = 50
_MOST_SUSPECTS = 40
_MOST_SET_ASIDE = 500
_REASON_CHARACTERS = 300
_ONE_SUSPECT_AT_A_TIME = threading.Lock()
"""Work that has died once runs alone, so that a second death is not also blamed on another portfolio's work."""


class _Failed(Exception):
    """An attempt has failed, and the service has been put back as it was."""


class Guard:
    """Applies the failure policy to one service of one run. `service` is None while its checkpoint cannot be read."""

    def __init__(
        self,
        kind: type[Service[Any]],
        checkpoint: str | None = None,
        attempts: Attempts | None = None,
        watchdog: Watchdog | None = None,
    ) -> None:
        self.name, self.topics = kind.name, kind.topics
        self._kind, self._attempts, self._watchdog = kind, attempts or Uncounted(), watchdog
        self._restarted = checkpoint is not None
        self._halted = HaltedService.parse(checkpoint)
        self._base = self._halted.unreadable if self._halted else checkpoint
        self._quiet: list[Event] = []
        """These events were handled since `_base`.

        They caused nothing, so repeating them is quick and sends nothing.
        """
        self._fatal: list[str] = []
        self.service: Service[Any] | None = None
        self._restore()

    @property
    def live(self) -> bool:
        """Whether the run is live. A halted service's run may be, so it counts as live."""
        return self.service is None or self.service.live

    @property
    def started(self) -> bool:
        return self.service is None or self.service.saved.started is not None

    @property
    def last_checkpoint(self) -> str | None:
        return self._base

    @property
    def over(self) -> bool:
        return self.service is not None and self.service.over

    def handle(self, event: Event) -> list[Event]:
        if self._halted and isinstance(event, RunEnded):
            self._halted, self.service = None, self._kind()
        if self._halted and self.service is None:
            return self._halted.note(self.name, event)
        if halted := self._halted:
            self._halted = None
            missed = [caused for each in halted.missed for caused in self.handle(each)]
            return [*halted.cleared(event), *missed, *self.handle(event)]
        assert self.service
        opening = self.service.saved.started or event
        if isinstance(opening, RunStarted) and not opening.settings.live:
            return self._unguarded(self.service, event)
        if self._base is None:
            self._rebase()
        if isinstance(event, EventsRetried):
            return self._retry(event) if event.service == self.name else []
        caused = self._guarded(event)
        return caused + self._alarm(event) if opening is event and self.live else caused

    def checkpoint(self) -> str:
        if self._halted or self.service is None:
            assert self._halted
            return self._halted.model_dump_json()
        return self._rebase() if self._quiet or self._base is None else self._base

    def _unguarded(self, service: Service[Any], event: Event) -> list[Event]:
        """Handles a replay's event. Counting attempts takes time, so that is done only after a restart."""
        attempts, self._base = self._attempts if self._restarted else Uncounted(), None
        try:
            if attempts.begin(event.id) >= _DEATHS:
                raise RunError(_DIED)
            caused = service.handle(event)
        except Exception:
            attempts.end(event.id)
            raise
        attempts.end(event.id)
        return caused

    def _guarded(self, event: Event) -> list[Event]:
        assert self.service
        if self.service.live and (fault := misfit(self.service, event)):
            if fault == LEAP and isinstance(event, Tick | Deadline):
                return self._doubt(event)
            return self._set_aside([event], fault, event)
        try:
            return self._attempt(event)
        except _Failed as failed:
            logger.error("%s cannot handle %s", self.name, event.id, exc_info=failed, extra={"run": event.key})
            caused = self._recover(event, str(failed))
        while self._fatal:
            self._attempts.end(self._fatal.pop())
        return caused

    def _doubt(self, event: Tick | Deadline) -> list[Event]:
        """Sets aside an event that skips rounds. If it confirms the one just before it, both are handled instead."""
        assert self.service
        saved = self.service.saved
        first = saved.doubted
        if first is None or not confirms(event, first):
            saved.doubted = event
            return self._set_aside([event], LEAP, event)
        saved.opened_round, saved.doubted = claimed_step(event), None
        saved.set_aside = [each for each in saved.set_aside if each.event.id != first.id]
        return [*self._alarm(event), *self.handle(first), *self.handle(event)]

    def _recover(self, event: Event, reason: str) -> list[Event]:
        """Sets aside whatever made an event fail, so that time goes on.

        A tick, a deadline or an opening has usually only set off the fault of an earlier event, so that one is sought.
        """
        try:
            if isinstance(event, RunStarted | Tick | Deadline) and (culprits := self._culprits(event)):
                return self._attempt(event, without=culprits) + self._set_aside(culprits, reason, event)
            if isinstance(event, Deadline):
                return self._attempt(event, abandoning=True) + self._set_aside([event], reason, event)
        except _Failed:
            logger.exception("%s cannot go on without it either", self.name, extra={"run": event.key})
        if isinstance(event, RunStarted) and not self.started:  # the clock repeats it
            return [loss(self.name, event, RunError(reason))]
        if marks_a_round(event) and self.service:  # it came in its turn, so the next round is no leap
            self.service.saved.opened_round = max(self.service.saved.opened_round or 0, event.step)
        return self._set_aside([event], reason, event)

    def _culprits(self, event: Event) -> list[Event]:
        """Returns the held events that make this one fail.

        It takes all out, and puts them back one by one, newest first.
        """
        held = held_events(self.service) if self.service else []
        suspects = sorted(held, key=lambda each: each.known_at, reverse=True)[:_MOST_SUSPECTS]
        if not suspects or not self._passes(event, suspects):
            return []
        for suspect in list(suspects):
            others = [other for other in suspects if other is not suspect]
            if others and self._passes(event, others):
                suspects = others
        return suspects

    def _passes(self, event: Event, without: Sequence[Event]) -> bool:
        try:
            self._attempt(event, without=without, trial=True)
        except _Failed:
            return False
        return True

    def _attempt(
        self, event: Event, *, without: Sequence[Event] = (), abandoning: bool = False, trial: bool = False
    ) -> list[Event]:
        if (service := self.service) is None:
            raise _Failed("its state cannot be read")
        work = " ".join([event.id, *(each.id for each in without), "abandoning" if abandoning else ""])
        if (deaths := self._attempts.begin(work)) >= _DEATHS:
            self._fatal.append(work)
            raise _Failed(_DIED_OR_HUNG)
        try:
            with _ONE_SUSPECT_AT_A_TIME if deaths else nullcontext(), self._watched(event, work):
                remove_events(service, without)
                if abandoning:
                    service.abandon(event.step)
                caused = service.handle(event)
                if not trial:
                    self._keep(event, quiet=not (caused or without or abandoning))
        except Exception as error:
            self._attempts.end(work)
            self._restore()
            raise _Failed(f"{type(error).__name__}: {error}") from error
        self._attempts.end(work)
        if trial:
            self._restore()
        return caused

    def _watched(self, event: Event, work: str) -> AbstractContextManager[None]:
        """Watches the work for a hang. A hang leaves no doubt of its cause, so it counts as a second death."""
        if self._watchdog is None:
            return nullcontext()
        return self._watchdog.watching(self.name, event, blame=lambda: self._attempts.begin(work))

    def _keep(self, event: Event, *, quiet: bool) -> None:
        if quiet and len(self._quiet) < _MOST_QUIET:
            self._quiet.append(event)
        else:
            self._rebase()

    def _rebase(self) -> str:
        assert self.service
        self._base, self._quiet = self.service.checkpoint(), []
        return self._base

    def _restore(self) -> None:
        try:
            self.service = self._kind(self._base)
            for event in self._quiet:
                self.service.handle(event)
        except Exception as error:
            logger.error("the %s checkpoint cannot be read", self.name, exc_info=error)
            self._halted = self._halted or HaltedService(unreadable=self._base or "", missed=self._quiet)
            self._halted.explain(error)
            self.service, self._quiet = None, []

    def _retry(self, action: EventsRetried) -> list[Event]:
        assert self.service
        saved = self.service.saved
        if saved.retried_by >= action.action:
            return []
        waiting, saved.set_aside, saved.retried_by = saved.set_aside, [], action.action
        caused = self._alarm(action)
        for each in [] if action.discard else waiting:
            if self.service:  # two strays that are tried again together must not confirm each other
                self.service.saved.doubted = None
            caused += self.handle(each.event)
        return caused + self._alarm(action)

    def _set_aside(self, events: Sequence[Event], reason: str, present: Event) -> list[Event]:
        """Keeps the events for another try, and raises the alarm. Of a transient kind it keeps only the newest."""
        if self.service is None:
            return self.handle(present)
        saved = self.service.saved
        for event in events:
            saved.set_aside = [each for each in saved.set_aside if not _replaces(event, each.event)]
            saved.set_aside.append(SetAside.model_validate({"event": event, "reason": reason[:_REASON_CHARACTERS]}))
        del saved.set_aside[:-_MOST_SET_ASIDE]
        return self._alarm(present)

    def _alarm(self, present: Event) -> list[Event]:
        if (service := self.service) is None:
            return []
        saved, caused = service.saved, list[Event]()
        if service.live:
            board = saved.set_aside_alarm = saved.set_aside_alarm or AlarmBoard(service=self.name)
            step = saved.sent_round or service.run.first_round
            time = max(service.moment(step), min(present.known_at, time_of(step + 2)))
            caused = board.update(
                service.run, time, [_condition(self.name, saved.set_aside)] if saved.set_aside else []
            )
        self._rebase()
        return caused


def _replaces(new: Event, old: Event) -> bool:
    return new.id == old.id or (new.transient and (new.kind, new.subject) == (old.kind, old.subject))


def _condition(service: str, set_aside: list[SetAside]) -> Condition:
    newest = set_aside[-1]
    what = "an event" if len(set_aside) == 1 else f"{len(set_aside)} events, last"
    kind = newest.event.kind.replace("_", " ")
    message = f"{service.capitalize()} has set aside {what}: {kind} of {newest.event.time:%Y-%m-%d %H:%M} UTC"
    return Condition("set_aside", "", f"{message} ({newest.reason})", "critical")
