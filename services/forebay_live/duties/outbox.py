"""What a duty has to publish and has not yet."""

import logging
from collections import deque

from forebay.errors import RunError
from forebay.events import Event
from forebay.runtime.embedded import loss
from forebay.runtime.topics import Outgoing
from forebay_live.duties.duty import IDLE, RETRY_S, Duty
from forebay_live.duties.pool import JobPool

logger = logging.getLogger(__name__)


class Outbox:
    """Publishes a duty's events until that succeeds. It uses other threads, so a slow broker costs no measurement."""

    def __init__(self, duty: Duty, crew: JobPool) -> None:
        self._duty, self._pool = duty, crew
        self.batches: deque[list[Event]] = deque()

    def put(self, events: list[Event]) -> None:
        if events:
            self.batches.append([self._sendable(event) for event in events])
            self._pool.wake(self)

    def _sendable(self, event: Event) -> Event:
        """Returns the event, or an alarm in its place if it can never be sent and would hold up all that follow."""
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
