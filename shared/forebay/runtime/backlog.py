"""The events that a worker has read and not yet handled, by run, so that urgent runs can go first."""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass
from enum import IntEnum

from forebay.events import Event

_MOST_BYTES = 100_000_000
"""The backlog holds at most this much, which is room for the bid outlooks of some 600 small portfolios."""


class Urgency(IntEnum):
    LIVE = 0
    DRAFT = 1
    REPLAY = 2


@dataclass
class WaitingEvent:
    event: Event
    topic: str
    partition: int
    offset: int
    size: int
    handled: bool = False


class Backlog:
    """A queue of events for each run. A run's own events stay in order, and runs of equal urgency take turns."""

    def __init__(self) -> None:
        self._runs: dict[str, deque[WaitingEvent]] = {}
        self._turns: dict[Urgency, dict[str, None]] = {urgency: {} for urgency in Urgency}
        self._places: dict[tuple[str, int], deque[WaitingEvent]] = defaultdict(deque)
        self._read: dict[tuple[str, int], int] = {}
        self._counts: Counter[tuple[str, str]] = Counter()
        self._bytes = 0

    def __bool__(self) -> bool:
        return bool(self._runs)

    def __contains__(self, key: str) -> bool:
        return key in self._runs

    @property
    def full(self) -> bool:
        return self._bytes > _MOST_BYTES

    @property
    def has_live(self) -> bool:
        return bool(self._turns[Urgency.LIVE])

    @property
    def drafts(self) -> int:
        return len(self._turns[Urgency.DRAFT])

    def is_new(self, topic: str, partition: int, offset: int) -> bool:
        """Says whether this is the first time that a message is offered, and remembers that it was."""
        if offset < self._read.get((topic, partition), 0):
            return False
        self._read[topic, partition] = offset + 1
        return True

    def offset(self, topic: str, partition: int) -> int:
        """Returns the offset before which every event of this topic and partition has been handled."""
        waiting = self._places[topic, partition]
        while waiting and waiting[0].handled:
            waiting.popleft()
        return waiting[0].offset if waiting else self._read[topic, partition]

    def add(self, waiting: WaitingEvent) -> None:
        """Queues an event behind the others of its run. Call `rank` for that run afterwards."""
        self._runs.setdefault(waiting.event.key, deque()).append(waiting)
        self._places[waiting.topic, waiting.partition].append(waiting)
        self._counts[waiting.event.key, waiting.topic] += 1
        self._bytes += waiting.size

    def has(self, key: str, topic: str) -> bool:
        return (key, topic) in self._counts

    def rank(self, key: str, urgency: Urgency) -> None:
        """Puts a run in line among those of this urgency. If it is in that line already, it keeps its place."""
        for other, turns in self._turns.items():
            if other != urgency:
                turns.pop(key, None)
        if key in self._runs:
            self._turns[urgency].setdefault(key)

    def next_run(self) -> str:
        """Takes the next run out of line, and returns its key. Call `rank` for it after its turn."""
        turns = next(turns for turns in self._turns.values() if turns)
        del turns[key := next(iter(turns))]
        return key

    def take(self, key: str) -> WaitingEvent:
        waiting = self._runs[key].popleft()
        if not self._runs[key]:
            del self._runs[key]
        self._counts[key, waiting.topic] -= 1
        if not self._counts[key, waiting.topic]:
            del self._counts[key, waiting.topic]
        waiting.handled, self._bytes = True, self._bytes - waiting.size
        return waiting
