"""The embedded runtime: every service in one process, joined by a queue."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from typing import Protocol

from forebay.errors import RunError
from forebay.events import Alarm, Event, RunFailed


class Handler(Protocol):
    """What the runtime delivers events to: a service, or the guard around a live one."""

    @property
    def name(self) -> str: ...

    @property
    def topics(self) -> tuple[str, ...]: ...

    def handle(self, event: Event) -> list[Event]: ...

    def checkpoint(self) -> str: ...


class EmbeddedRuntime:
    """Runs the services of one run and portfolio."""

    def __init__(self, services: Iterable[Handler], record: Callable[[list[Event]], None]) -> None:
        self.services = list(services)
        self._record = record
        self._consumers: dict[str, list[Handler]] = defaultdict(list)
        for service in self.services:
            for topic in service.topics:
                self._consumers[topic].append(service)

    def publish(self, events: Iterable[Event]) -> list[Event]:
        """Delivers these events and all that they cause. It records them all, and returns them in order."""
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
    """Returns the event that fails a run because a service could not process one of its events."""
    reason = f"{type(error).__name__} on {event.id}: {error}"
    return RunFailed(
        run=event.run,
        portfolio=event.portfolio,
        time=event.time,
        known_at=event.known_at,
        service=service,
        reason=reason,
    )


def loss(service: str, event: Event, error: Exception) -> Alarm:
    """Returns the alarm for an event of a live run that cannot be sent or stored. Acknowledging the alarm ends it."""
    time = event.known_at.replace(microsecond=0)
    return Alarm(
        run=event.run,
        portfolio=event.portfolio,
        time=time,
        known_at=time,
        service=service,
        code="event_lost",
        severity="critical",
        message=f"{service.capitalize()} has lost an event, on {event.kind.replace('_', ' ')}: {error}",
    )
