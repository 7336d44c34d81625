"""The history service on the stack: every topic into history, in batches."""

import logging
from bisect import bisect_left
from collections import deque
from itertools import accumulate

from forebay.errors import InputError
from forebay.events import TOPICS, Alarm, Event, RunFailed, RunStarted
from forebay.history import History
from forebay.runtime.checkpoints import Checkpoints, Lease
from forebay.runtime.client import StackClient
from forebay.runtime.embedded import failure, loss
from forebay.runtime.host import Host, Interval
from forebay.runtime.topics import Incoming, Outgoing

logger = logging.getLogger(__name__)

_BATCH_BYTES = 1_000_000
"""A batch holds about this much.

A run's past makes a row for every few bytes, so a fleet's would not be written within a transaction's time-out.
"""


class Recorder(Host):
    """Writes every topic to history.

    Its offsets are stored beside history, so a database that is restored from a backup catches up from Kafka.
    """

    linger_s = 0.1

    def __init__(self, history: History, client: StackClient, checkpoints: Checkpoints) -> None:
        super().__init__("history", TOPICS, client, checkpoints)
        self._history = history
        self._moved: set[int] = set()
        self._save = Interval(5)

    def recover(self, leases: list[Lease]) -> None:
        for lease in leases:
            self.claim(lease)

    def work(self, inbox: deque[Incoming]) -> list[Outgoing]:
        waiting, outputs = list(inbox.copy()), list[Outgoing]()
        count = bisect_left(list(accumulate(len(message.body) for message in waiting)), _BATCH_BYTES) + 1
        batch = [message for message in waiting[:count] if self.is_new(message)]
        read = [(message, event) for message in batch if (event := self.read(message, outputs))]
        try:
            if read:
                self._history.write(event for _, event in read)
        except InputError:
            for message, event in read:
                outputs += self._write_alone(message, event)
        for message in batch:
            offsets = self.leases[message.partition].offsets
            offsets[message.topic] = max(offsets.get(message.topic, 0), message.offset + 1)
            self._moved.add(message.partition)
        for _ in waiting[:count]:
            inbox.popleft()
        return outputs

    @property
    def save_due(self) -> bool:
        return self._save.due

    def save(self, *, last: bool = False) -> list[Outgoing]:
        moved = self._moved & set(self.leases)
        self._moved = {
            partition for partition in moved if not self.checkpoints.save_durably(self.leases[partition], {})
        }
        self._save.restart()
        return []

    def _write_alone(self, message: Incoming, event: Event) -> list[Outgoing]:
        try:
            self._history.write([event])
        except InputError as error:
            logger.error("cannot store %s: %s", event.kind, error, extra={"run": event.key})
            return [message.dead_letter(self.name, str(error)), *map(Outgoing.of, self._told(event, error))]
        return []

    def _told(self, event: Event, error: Exception) -> list[Event]:
        """Returns the news that an event was not stored: a failure for a replay, or an alarm for a live run.

        If that news cannot be stored either, nothing more is sent.
        """
        if isinstance(event, RunFailed) or (isinstance(event, Alarm) and event.service == self.name):
            return []
        live = any(started.settings.live for started in self._history.latest(event.run, event.portfolio, RunStarted))
        return [(loss if live else failure)(self.name, event, error)]
