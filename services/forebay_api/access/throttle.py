"""Limits how fast passwords can be guessed."""

import math
import threading
import time
from collections.abc import Callable

WINDOW_S = 300
TRIES_PER_NAME = 5
TRIES_PER_ADDRESS = 20


class Throttle:
    """Counts login attempts by network address, so that a stranger elsewhere cannot lock the dispatcher out."""

    def __init__(self, seconds: Callable[[], float] = time.monotonic) -> None:
        self._seconds, self._lock = seconds, threading.Lock()
        self._tries: dict[str, list[tuple[float, str]]] = {}

    def attempt(self, address: str, name: str) -> int:
        """Count an attempt before its outcome is known. Return the seconds to wait if it is one too many, or else 0."""
        now_s, name = self._seconds(), name.lower()
        with self._lock:
            recent = ((key, [t for t in tries if t[0] > now_s - WINDOW_S]) for key, tries in self._tries.items())
            self._tries = {key: tries for key, tries in recent if tries}
            tries = self._tries.setdefault(address, [])
            for counted, limit in (([t for t in tries if t[1] == name], TRIES_PER_NAME), (tries, TRIES_PER_ADDRESS)):
                if len(counted) >= limit:
                    return math.ceil(counted[0][0] + WINDOW_S - now_s)
            tries.append((now_s, name))
            return 0

    def succeeded(self, address: str, name: str) -> None:
        with self._lock:
            self._tries[address] = [t for t in self._tries.get(address, []) if t[1] != name.lower()]
