"""What a worker hosts: the part of a service that owns partitions, handles their messages and saves its place."""

import logging
import math
import time
from abc import ABC, abstractmethod
from collections import deque

from forebay.events import Event, UnreadableEvent
from forebay.runtime import metrics
from forebay.runtime.checkpoints import Checkpoints, Lease, RunCheckpoint
from forebay.runtime.client import StackClient
from forebay.runtime.topics import Incoming, Outgoing

logger = logging.getLogger(__name__)


class Host(ABC):
    """The part of a worker that owns partitions.

    Its methods block, and are called one at a time, away from the event loop. After a RunError, call again later.
    """

    linger_s: float = 0
    """Messages may gather for this long before they are fetched."""

    def __init__(self, name: str, topics: tuple[str, ...], client: StackClient, checkpoints: Checkpoints) -> None:
        self.name, self.topics = name, topics
        self.client, self.checkpoints = client, checkpoints
        self.leases: dict[int, Lease] = {}

    def assign(self, partitions: set[int]) -> None:
        """Makes the host own exactly these partitions. One that it owns already keeps its state in memory."""
        self.leases = {partition: lease for partition, lease in self.leases.items() if partition in partitions}
        leases = [Lease(self.name, partition, self.client.log_id) for partition in partitions - set(self.leases)]
        self.recover(leases)
        self.leases |= {lease.partition: lease for lease in leases}

    @abstractmethod
    def recover(self, leases: list[Lease]) -> None:
        """Claims these partitions, and forgets those that are neither among them nor in `self.leases`."""

    @abstractmethod
    def work(self, inbox: deque[Incoming]) -> list[Outgoing]:
        """Handles some messages from the left of the inbox, and moves the leases' offsets. Returns what to publish."""

    @property
    @abstractmethod
    def save_due(self) -> bool: ...

    @abstractmethod
    def save(self, *, last: bool = False) -> list[Outgoing]:
        """Saves the host's place, once Kafka has all that was returned so far.

        Returns what had to wait for the save.
        """

    def claim(self, lease: Lease) -> dict[str, RunCheckpoint]:
        """Claims a partition, and returns its checkpoints.

        A topic that has lost its end, as in a power cut, is read again from its start. Event ids make that harmless.
        """
        found = self.checkpoints.claim(lease, self.client.partitions)
        ends = self.client.ends(lease.partition)
        for offsets in (lease.offsets, *(checkpoint.offsets for checkpoint in found.values())):
            for topic in [topic for topic, offset in offsets.items() if offset > ends[topic]]:
                logger.error("Kafka has lost events that were already handled", extra={"topic": topic})
                del offsets[topic]
        return found

    def is_new(self, message: Incoming) -> bool:
        lease = self.leases.get(message.partition)
        return lease is not None and message.offset >= lease.offsets.get(message.topic, 0)

    def read(self, message: Incoming, outputs: list[Outgoing]) -> Event | None:
        """Returns a message's event.

        For an unreadable message it adds a dead letter to the outputs, and returns None.
        """
        try:
            event = message.event(self.client.partitions)
        except UnreadableEvent as error:
            logger.warning("dead letter: %s", error, extra={"topic": message.topic, "offset": message.offset})
            metrics.DEAD_LETTERS.labels(self.name).inc()
            outputs.append(message.dead_letter(self.name, str(error)))
            return None
        metrics.EVENTS.labels(self.name).inc()
        return event


class Interval:
    """A timer that is due when its seconds have passed since `restart`. A new one is due at once."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._since = seconds, -math.inf

    @property
    def due(self) -> bool:
        return time.monotonic() - self._since >= self._seconds

    def restart(self) -> None:
        self._since = time.monotonic()
