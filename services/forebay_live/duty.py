"""What the clock, the sources and the bridge have in common: work for one run, under a lease."""

import logging
import math
import time
from abc import ABC, abstractmethod
from collections import deque
from typing import ClassVar, Protocol

from forebay.alarms import AlarmBoard, Condition
from forebay.errors import InputError, RunError
from forebay.events import Alarm, Event
from forebay.runtime.embedded import loss
from forebay.runtime.topics import Outgoing
from forebay_live import metrics
from forebay_live.crew import Crew
from forebay_live.live_run import LiveRun

logger = logging.getLogger(__name__)

RETRY_S = 2
IDLE = math.inf


class Holder(Protocol):
    """As `forebay.runtime.leases.Leases`."""

    def want(self, run: str) -> None: ...

    def forget(self, run: str) -> None: ...

    def epoch(self, run: str) -> int | None: ...

    def holds(self, run: str) -> bool: ...

    @property
    def valid(self) -> bool: ...


class SoleHolder:
    """Where there is only one process."""

    valid = True

    def want(self, run: str) -> None:
        pass

    def forget(self, run: str) -> None:
        pass

    def epoch(self, run: str) -> int | None:
        return 1

    def holds(self, run: str) -> bool:
        return True


class Duty(ABC):
    """No error ends it: it tells of the trouble, and tries again."""

    service: ClassVar[str]

    def __init__(self, live: LiveRun, holder: Holder, crew: Crew) -> None:
        self.live, self._holder, self._crew = live, holder, crew
        self.trouble: str | None = None
        self._epoch: int | None = None
        self._retry_at_s = 0.0

    @abstractmethod
    def work(self) -> float:
        """Do what is due, and say in how many seconds more will be."""

    @abstractmethod
    def drop(self) -> None:
        """Forget what was built: the run has gone to another copy, or is back from one."""

    def failed(self) -> None:  # noqa: B027
        """`work` has raised an error, which `trouble` describes."""

    @property
    def held(self) -> bool:
        """As last heard. Ask `may_send` before anything leaves the process."""
        return self._holder.epoch(self.live.key) is not None

    def may_send(self) -> bool:
        return self._holder.holds(self.live.key) and self._holder.epoch(self.live.key) == self._epoch

    def start(self) -> None:
        self._holder.want(self.live.key)
        self._crew.add(self)

    def stop(self) -> None:
        self._crew.remove(self)
        self.drop()
        self._holder.forget(self.live.key)

    def turn(self) -> float:
        if (epoch := self._holder.epoch(self.live.key)) != self._epoch:
            self.drop()
            self._epoch, self.trouble = epoch, None
        if epoch is None:
            return IDLE
        if (wait_s := self._retry_at_s - time.monotonic()) > 0:
            return wait_s
        try:
            return self.work()
        except Exception as error:
            known = isinstance(error, RunError | InputError)
            trouble = str(error) if known else f"{type(error).__name__}; see the server's log"
            if trouble != self.trouble:
                logger.error("%s: %s", self.live.key, error, exc_info=not known or error.__cause__ is not None)
            metrics.ERRORS.labels(self.service).inc()
            self.trouble, self._retry_at_s = trouble, time.monotonic() + RETRY_S
            self.failed()
            return RETRY_S

    def send(self, batches: list[list[Event]]) -> None:
        if not self.may_send():
            raise RunError(f"the {self.service}'s lease has lapsed: neither PostgreSQL nor Redis has renewed it")
        self.live.bus.send(batches)
        metrics.PUBLISHED.labels(self.service).inc(sum(map(len, batches)))


class Outbox:
    """Publishes on another crew's time, until it succeeds, so that a slow or absent broker costs no measurement."""

    def __init__(self, duty: Duty, crew: Crew) -> None:
        self._duty, self._crew = duty, crew
        self.batches: deque[list[Event]] = deque()

    def put(self, events: list[Event]) -> None:
        if events:
            self.batches.append([self._sendable(event) for event in events])
            self._crew.wake(self)

    def _sendable(self, event: Event) -> Event:
        """One that can never be sent would hold up all that follow it, so an alarm goes in its place."""
        try:
            Outgoing.of(event)
        except ValueError as error:
            logger.error("%s: %s cannot be sent: %s", self._duty.live.key, event.kind, error)
            return loss(self._duty.service, event, error)
        return event

    def turn(self) -> float:
        batches = self.batches
        if not (sending := list(batches)):
            return IDLE
        try:
            self._duty.send(sending)
        except RunError as error:
            logger.warning("%s: %d batches are not yet published: %s", self._duty.live.key, len(sending), error)
            return RETRY_S
        for _ in sending:
            batches.popleft()
        return 0


class Adapter(Duty):
    """A duty that brings the world's news. Its own trouble is an alarm, since nobody watches its process."""

    def __init__(self, live: LiveRun, holder: Holder, crew: Crew, publishers: Crew) -> None:
        super().__init__(live, holder, crew)
        self.outbox, self._publishers = Outbox(self, publishers), publishers
        self._alarms: AlarmBoard | None = None

    @abstractmethod
    def poll(self) -> float:
        """As `work`."""

    def work(self) -> float:
        if not self.live.begun:
            return IDLE
        if self._alarms is None:
            stored = self.live.history.latest(**self.live.run.address, kind=Alarm)
            own = {f"{a.code}:{a.about}": a for a in stored if (a.code, a.about) == ("stopped", self.service)}
            self._alarms = AlarmBoard(service="operation", newest=own)
        nap_s, self.trouble = self.poll(), None
        self.outbox.put(self._alarms.update(self.live.run, self.live.time.now(), []))
        return nap_s

    def failed(self) -> None:
        if self._alarms:
            stopped = Condition("stopped", self.service, f"The {self.service} cannot work: {self.trouble}", "critical")
            self.outbox.put(self._alarms.update(self.live.run, self.live.time.now(), [stopped]))

    def drop(self) -> None:
        self.outbox.batches, self._alarms = deque(), None

    def start(self) -> None:
        self._publishers.add(self.outbox)
        super().start()

    def stop(self) -> None:
        self._publishers.remove(self.outbox)
        super().stop()
