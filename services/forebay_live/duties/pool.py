"""A few threads that do the duties of many runs."""

import logging
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

logger = logging.getLogger(__name__)

_SHORTEST_IDLE_S = 0.5
_IDLE_TURNS_PER_S = 50


class PoolJob(Protocol):
    def turn(self) -> float:
        """Does what is due, and returns the seconds until more will be. The pool may call it sooner."""


class JobPool:
    """Gives turns to jobs on a few threads, which start as they are needed. A job has one turn at a time."""

    def __init__(self, name: str, threads: int) -> None:
        self._pool, self._changed = ThreadPoolExecutor(threads, name), threading.Condition()
        self._due_s: dict[PoolJob, float] = {}
        self._busy_since_s: dict[PoolJob, float] = {}
        self._closed = False
        threading.Thread(target=self._dispatch, name=name, daemon=True).start()

    def add(self, job: PoolJob) -> None:
        with self._changed:
            self._due_s[job] = 0
            self._changed.notify_all()

    def wake(self, job: PoolJob | None = None) -> None:
        """Gives this job a turn at once. With no job named, it wakes them all."""
        with self._changed:
            self._due_s |= {each: 0 for each in ([job] if job else self._due_s) if each in self._due_s}
            self._changed.notify_all()

    def remove(self, job: PoolJob) -> None:
        """Takes a job out of the pool, and returns once its last turn is over."""
        with self._changed:
            self._due_s.pop(job, None)
            self._changed.wait_for(lambda: job not in self._busy_since_s)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._pool.shutdown(cancel_futures=True)
        with self._changed:
            self._busy_since_s.clear()
            self._changed.notify_all()

    @property
    def longest_turn_s(self) -> float:
        """The age of the oldest turn that is under way, or waiting for a thread."""
        with self._changed:
            now_s = time.monotonic()
            return now_s - min(self._busy_since_s.values(), default=now_s)

    def _dispatch(self) -> None:
        with self._changed:
            while not self._closed:
                now_s, next_s = time.monotonic(), math.inf
                for job, due_s in self._due_s.items():
                    if job in self._busy_since_s:
                        continue
                    if due_s <= now_s:
                        self._due_s[job], self._busy_since_s[job] = math.inf, now_s
                        self._pool.submit(self._give_turn, job)
                    elif due_s < next_s:
                        next_s = due_s
                self._changed.wait(None if next_s == math.inf else next_s - now_s)

    def _give_turn(self, job: PoolJob) -> None:
        """Runs one turn, and sets the next.

        Even an idle job has a turn now and then, in case the wall clock was set.
        """
        nap_s = max(_SHORTEST_IDLE_S, len(self._due_s) / _IDLE_TURNS_PER_S)
        try:
            nap_s = min(nap_s, job.turn())
        except Exception:
            logger.exception("a job failed, and is tried again")
        with self._changed:
            self._busy_since_s.pop(job, None)
            if job in self._due_s:
                self._due_s[job] = min(self._due_s[job], time.monotonic() + nap_s)
            self._changed.notify_all()
