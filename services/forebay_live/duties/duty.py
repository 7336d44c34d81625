"""What the clock, the sources, the bridge and the gateway have in common: work for one run, under a lease."""

import logging
import math
import time
from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

from forebay.errors import InputError, RunError
from forebay.events import Event
from forebay_live.duties import metrics
from forebay_live.duties.pool import JobPool
from forebay_live.runs.live_run import OperatedRun

logger = logging.getLogger(__name__)

RETRY_S = 2
IDLE = math.inf


class LeaseHolder(Protocol):
    """What a duty needs of its leases. `forebay.runtime.leases.Leases` describes each method."""

    def want(self, run: str) -> None: ...

    def forget(self, run: str) -> None: ...

    def epoch(self, run: str) -> int | None: ...

    def holds(self, run: str) -> bool: ...

    @property
    def valid(self) -> bool: ...


class SoleHolder:
    """A lease holder for a single process, which always holds every run."""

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
    """Work for one run that only the holder of its lease does. After an error it reports it, and tries again."""

    service: ClassVar[str]

    def __init__(self, live: OperatedRun, holder: LeaseHolder, crew: JobPool) -> None:
        self.live, self._holder, self._pool = live, holder, crew
        self.trouble: str | None = None
        self._epoch: int | None = None
        self._retry_at_s = 0.0

    @abstractmethod
    def work(self) -> float:
        """Does what is due, and returns the seconds until more will be."""

    @abstractmethod
    def drop(self) -> None:
        """Forgets what the duty has built, because the run has gone to another copy or come back from one."""

    def failed(self) -> None:  # noqa: B027
        """Is called after `work` has raised an error, which `trouble` describes."""

    @property
    def held(self) -> bool:
        """Whether this copy held the run at its last renewal. Ask `may_send` before anything leaves the process."""
        return self._holder.epoch(self.live.key) is not None

    def may_send(self) -> bool:
        return self._holder.holds(self.live.key) and self._holder.epoch(self.live.key) == self._epoch

    def start(self) -> None:
        self._holder.want(self.live.key)
        self._pool.add(self)

    def stop(self) -> None:
        self._pool.remove(self)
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
