"""What a duty has to publish and has not yet."""

import logging
from collections import deque

from forebay.errors import RunError
from forebay.events import Event
from forebay.runtime.embedded import loss
from forebay.runtime.topics import Outgoing
from forebay_live.duties.duty import IDLE, RETRY_S, Duty
from forebay_live.duties.pool import Crew

logger = logging.getLogger(__name__)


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
