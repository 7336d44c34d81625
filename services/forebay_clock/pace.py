"""Keeps trainings on one clock."""

import threading
import time
from collections import Counter
from collections.abc import Callable


class TrainingPace:
    """Makes trainings that are in the same round go on together. One that is further behind holds nobody up."""

    def __init__(self, freed: Callable[[], None]) -> None:
        self._freed, self._lock = freed, threading.Lock()
        self._rounds: dict[str, int] = {}
        self._runs: Counter[int] = Counter()
        self._joined_s: dict[int, float] = {}

    def note(self, run: str, answered: int | None) -> None:
        """Notes the newest round of a run that the services have answered. None means: do not wait for this run."""
        with self._lock:
            if (before := self._rounds.get(run)) == answered:
                return
            self._rounds.pop(run, None)
            if answered is not None:
                self._rounds[run], self._joined_s[answered] = answered, time.monotonic()
                self._runs[answered] += 1
            if before is None:
                return
            self._runs[before] -= 1
            if self._runs[before]:
                return
            del self._runs[before], self._joined_s[before]
        self._freed()

    def holds_back(self, answered: int) -> bool:
        return self._runs[answered - 1] > 0

    def answered_s(self, step: int) -> float:
        """Returns when any run last got its answers to this round, on the monotonic clock."""
        return self._joined_s.get(step, 0)
