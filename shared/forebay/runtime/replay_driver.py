"""Plays a replay's rounds into the stack, a window ahead of the plant, until history has all its results."""

import time
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from functools import partial
from typing import Protocol, TypeVar

from forebay.errors import RunError
from forebay.events import Event, RunEnded, RunFailed, RunStarted, Telemetry
from forebay.run import Run
from forebay.runtime.client import Follower, StackClient
from forebay.runtime.topics import WORKERS
from forebay.steps import iso, time_of

T = TypeVar("T")

_WINDOW_ROUNDS = 48
_BATCH_ROUNDS = 16
_POLL_S = 0.05
_MARKER_WAIT_S = 5


class RecordedRounds(Protocol):
    started: RunStarted
    rounds: range

    def round(self, step: int) -> list[Event]: ...


def drive(client: StackClient, recording: RecordedRounds, progress: Callable[[int, int], None] | None = None) -> None:
    """Plays a replay to its end.

    Raises RunError if a service fails the run, or nothing moves for the stall time-out.
    """
    started = recording.started
    if absent := [health.name for health in client.health() if not health.workers]:
        time.sleep(client.settings.session_timeout_s)  # one may be restarting
        if absent := [health.name for health in client.health() if not health.workers and health.name in absent]:
            raise RunError(f"no worker runs {', '.join(absent)}: start the stack, or see `forebay status`")
    with closing(client.follow(started.run, started.portfolio, (RunFailed.topic, Telemetry.topic))) as follower:
        driver = _Driver(client, follower, recording)
        try:
            driver.play(progress or (lambda done, total: None))
        except BaseException as error:
            driver.abandon(error)
            raise


class _Driver:
    def __init__(self, client: StackClient, follower: Follower, recording: RecordedRounds) -> None:
        self._client, self._follower, self._recording = client, follower, recording
        self._run, self._partition = Run(recording.started), client.partition_of(recording.started.key)
        self._awaited = self._run.first_step
        """The telemetry of this step comes next."""
        self._moved_s = time.monotonic()
        self._failed = False

    def play(self, progress: Callable[[int, int], None]) -> None:
        rounds = self._recording.rounds
        self._publish([self._recording.started])
        unsent = rounds.start
        while self._run.controls(self._awaited) or unsent < rounds.stop:
            batch = range(unsent, min(unsent + _BATCH_ROUNDS, rounds.stop))
            if batch and batch.stop <= self._awaited + _WINDOW_ROUNDS:
                self._publish(event for step in batch for event in self._recording.round(step))
                unsent = batch.stop
            else:
                self._listen()
            progress(min(unsent, self._awaited) - rounds.start, len(rounds))
        self._drain(WORKERS)
        self._publish([RunEnded(**self._run.address, time=time_of(rounds[-1]), known_at=time_of(rounds[-1]))])
        self._drain(["history"])
        progress(len(rounds), len(rounds))

    def abandon(self, error: BaseException) -> None:
        """Tells the services and history that the run is over."""
        if not self._failed:
            now, reason = time_of(self._awaited), str(error) or "interrupted"
            with suppress(RunError):
                failed = RunFailed(**self._run.address, time=now, known_at=now, service="replay", reason=reason)
                self._client.publish([failed], timeout_s=5)

    def _drain(self, services: Iterable[str]) -> None:
        """Waits for each service in turn to handle all that those before it have published."""
        for service in services:
            ends, before = self._persist(partial(self._client.ends, self._partition)), None
            while True:
                handled = self._persist(partial(self._client.handled, service, self._partition))
                if handled and all(offset >= ends[topic] for topic, offset in handled.items()):
                    break
                if handled != before:
                    self._moved_s, before = time.monotonic(), handled
                elif (
                    handled and time.monotonic() - self._moved_s > _MARKER_WAIT_S and self._only_markers(handled, ends)
                ):
                    break
                self._listen()
        self._listen()

    def _only_markers(self, handled: dict[str, int], ends: dict[str, int]) -> bool:
        """Says whether all that is left to handle is markers.

        One ends each Kafka transaction, and no service is given it.
        """

        def has_events(topic: str) -> bool:
            return any(True for _ in self._client.backlog(topic, {self._partition: handled[topic]}))

        behind = [topic for topic in handled if handled[topic] < ends[topic]]
        return not any(self._persist(partial(has_events, topic)) for topic in behind)

    def _listen(self) -> None:
        time.sleep(_POLL_S)  # a fetch for every event would cost more than the round itself
        for event in self._persist(partial(self._follower.poll, _POLL_S)):
            if isinstance(event, RunFailed):
                self._failed = True
                raise RunError(f"{event.service} failed: {event.reason}")
            if isinstance(event, Telemetry) and event.step >= self._awaited:
                self._awaited, self._moved_s = event.step + 1, time.monotonic()
        if self._stalled:
            behind = ", ".join(health.name for health in self._client.health() if health.lag or not health.ok)
            stall = f"nothing has moved for {self._client.settings.stall_timeout_s:g} s"
            raise RunError(f"{stall} at {iso(time_of(self._awaited))}; down or behind: {behind or 'no service'}")

    def _publish(self, events: Iterable[Event]) -> None:
        self._persist(partial(self._client.publish, list(events)))

    def _persist(self, call: Callable[[], T]) -> T:
        """Repeats a call until it succeeds or the replay stalls, so that the replay survives a restart of Kafka."""
        while True:
            try:
                return call()
            except RunError:
                if self._stalled:
                    raise
                time.sleep(1)

    @property
    def _stalled(self) -> bool:
        return time.monotonic() - self._moved_s > self._client.settings.stall_timeout_s
