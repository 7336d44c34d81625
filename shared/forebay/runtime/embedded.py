"""The embedded runtime: every service in one process, joined by a queue."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from typing import Any

from forebay.errors import RunError
from forebay.events import Event, RunFailed
from forebay.service import Service


class EmbeddedRuntime:
    """Runs the services of one run and portfolio."""

    def __init__(self, services: Iterable[Service[Any]], record: Callable[[list[Event]], None]) -> None:
        self.services = list(services)
        self._record = record
        self._consumers: dict[str, list[Service[Any]]] = defaultdict(list)
        for service in self.services:
            for topic in service.topics:
                self._consumers[topic].append(service)

    def publish(self, events: Iterable[Event]) -> list[Event]:
        """Deliver these events and all that they cause. Records them all, and returns them in order."""
        queue, delivered = deque(events), []
        try:
            while queue:
                delivered.append(event := queue.popleft())
                for service in self._consumers[event.topic]:
                    try:
                        queue.extend(service.handle(event))
                    except Exception as error:
                        delivered.append(failed := failure(service.name, event, error))
                        raise RunError(f"{failed.service} failed: {failed.reason}") from error
        finally:
            self._record(delivered)
        return delivered


def failure(service: str, event: Event, error: Exception) -> RunFailed:
    """The event that fails a run because a service could not process one of its events."""
    reason = f"{type(error).__name__} on {event.id}: {error}"
    return RunFailed(
        run=event.run,
        portfolio=event.portfolio,
        time=event.time,
        known_at=event.known_at,
        service=service,
        reason=reason,
    )
