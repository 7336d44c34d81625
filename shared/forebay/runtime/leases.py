"""Shares out live runs among the copies of the clock, the sources or the bridge.

A copy's leases expire together, unless it renews them. It stops using them after half of their life, so whatever it
sent has arrived, or been given up, before a successor begins. PostgreSQL decides who holds what. Redis is a second
witness that a copy lives, so that the holders carry on while PostgreSQL is away.
"""

import logging
import math
import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import redis

from forebay.errors import RunError

logger = logging.getLogger(__name__)

_RENEWALS_PER_LIFE = 10
_SOONEST_RENEWAL_S = 0.1


@dataclass(frozen=True)
class Copy:
    """One process of a service."""

    service: str
    id: str
    address: str
    life_s: float


@dataclass(frozen=True)
class Share:
    epochs: dict[str, int]
    """The copy holds these runs, each in this epoch. A run's epoch rises whenever it is taken."""
    surplus: set[str]
    """The copy should give up these of its runs."""


class LeaseStore(Protocol):
    """The store that decides who holds each run. It raises RunError while it cannot be reached."""

    def renew(self, copy: Copy, wants: list[str], releases: list[str], lives: Callable[[str], bool]) -> Share:
        """Renews a copy's leases, and takes its share of the free runs.

        An expired copy keeps its runs if it `lives`.
        """

    def leave(self, copy: Copy) -> None: ...


def share_out(holders: Mapping[str, str], wants: Mapping[str, Collection[str]]) -> dict[str, str]:
    """Returns who should hold each run. Every copy gets the same answer, and a run moves only to even out the load."""
    target, load = dict(holders), Counter(holders.values())

    def idlest(run: str) -> str | None:
        return min((copy for copy in wants if run in wants[copy]), key=lambda copy: (load[copy], copy), default=None)

    for run in sorted({run for runs in wants.values() for run in runs} - set(holders)):
        if copy := idlest(run):
            target[run] = copy
            load[copy] += 1
    for run, holder in sorted(holders.items()):
        if (copy := idlest(run)) and load[copy] + 1 < load[holder]:
            target[run] = copy
            load.update({copy: 1, holder: -1})
    return target


class Leases:
    """One copy's leases, renewed in the background. `changed` is called when it has gained or lost any."""

    def __init__(self, service: str, address: str, life_s: float, store: LeaseStore, witness: redis.Redis) -> None:
        self.changed: Callable[[], None] = lambda: None
        self._copy, self._store, self._witness = Copy(service, secrets.token_hex(8), address, life_s), store, witness
        self._usable_s, self._every_s = life_s / 2, life_s / _RENEWALS_PER_LIFE
        self._wants: frozenset[str] = frozenset()
        self._epochs: dict[str, int] = {}
        self._unused_since_s: dict[str, float] = {}
        """These runs are no longer used. They stay held until nothing that was sent for them can be on its way."""
        self._valid_until_s = -math.inf
        self._lock, self._closing, self._hurry = threading.Lock(), threading.Event(), threading.Event()
        self._threads = [
            threading.Thread(target=job, name=f"{service}-leases", daemon=True) for job in (self._renew, self._vouch)
        ]
        for thread in self._threads:
            thread.start()

    def want(self, run: str) -> None:
        with self._lock:
            self._wants |= {run}
        self._hurry.set()

    def forget(self, run: str) -> None:
        with self._lock:
            self._wants -= {run}
        self._hurry.set()

    def epoch(self, run: str) -> int | None:
        """Returns the run's epoch at the last renewal, or None if it is not held. A new epoch voids what was built."""
        return self._epochs.get(run)

    def holds(self, run: str) -> bool:
        """Says whether it is certain, at this moment, that no other copy has the run."""
        return self.valid and run in self._epochs

    @property
    def valid(self) -> bool:
        return _seconds() < self._valid_until_s

    def close(self) -> None:
        """Gives up every lease, so that a successor need not wait for the expiry. Call it once nothing more is sent."""
        self._closing.set()
        self._hurry.set()
        for thread in self._threads:
            thread.join()
        self._epochs = {}
        with suppress(RunError):
            self._store.leave(self._copy)

    def _renew(self) -> None:
        failing = False
        while not self._closing.is_set():
            self._hurry.clear()
            try:
                self._renew_once()
                failing = False
            except Exception as error:
                if not failing:
                    logger.warning("leases are not renewed: %s", error, exc_info=not isinstance(error, RunError))
                failing = True
            self._closing.wait(_SOONEST_RENEWAL_S)
            self._hurry.wait(self._every_s)

    def _renew_once(self) -> None:
        asked_s, wants, before = _seconds(), self._wants, (self._epochs, self.valid)
        releases = [run for run, since_s in self._unused_since_s.items() if asked_s - since_s >= self._usable_s]
        share = self._store.renew(self._copy, sorted(wants), releases, self._lives)
        unused = share.surplus | (set(share.epochs) - wants)
        with self._lock:
            self._epochs = {run: epoch for run, epoch in share.epochs.items() if run not in unused}
            self._valid_until_s = max(self._valid_until_s, asked_s + self._usable_s)
        self._unused_since_s = {run: self._unused_since_s.get(run, _seconds()) for run in unused}
        if self._epochs != before[0]:
            logger.info("holds %d of %d portfolios", len(self._epochs), len(wants))
        if (self._epochs, self.valid) != before:
            self.changed()

    def _vouch(self) -> None:
        """Keeps telling Redis that this copy lives, which prolongs its leases.

        It stops once they have lapsed. Another copy may have taken them then, and this one must not keep runs that it
        cannot serve.
        """
        while not self._closing.wait(self._every_s):
            asked_s = _seconds()
            if not self.valid:
                continue
            with suppress(redis.RedisError):
                self._witness.set(_witness_key(self._copy.id), 1, px=round(self._copy.life_s * 1000))
                with self._lock:
                    if self.valid:
                        self._valid_until_s = max(self._valid_until_s, asked_s + self._usable_s)

    def _lives(self, copy: str) -> bool:
        try:
            return bool(self._witness.exists(_witness_key(copy)))
        except redis.RedisError:
            return False


def _witness_key(copy: str) -> str:
    return f"forebay:copy:{copy}"


def _seconds() -> float:
    """Reads a monotonic clock. Where the system can, it also counts the time in which the machine was suspended."""
    return time.clock_gettime(time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic()
