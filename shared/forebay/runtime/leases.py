"""Shares out live runs among the copies of the clock, the sources or the bridge.

A copy's leases expire together, unless it renews them. It stops using them after half of their life, so whatever it
sent has arrived, or been given up, before a successor begins. PostgreSQL decides who holds what. Redis is a second
witness that a copy lives, so that the holders carry on while PostgreSQL is away.

A holder that has lost PostgreSQL cannot be told that it was replaced. So nobody takes its runs unless Redis says that
its key is gone, and it can make a new key only while PostgreSQL confirms its leases.
"""

import logging
import math
import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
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
    vouched: bool = True
    """Whether it may carry on by its key in Redis. If not, its runs are free as soon as its leases expire."""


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

        An expired copy keeps its runs if it was `vouched` at its last renewal, and `lives` says that it may be alive.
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
        self._confirmed_until_s = -math.inf
        """The leases are valid until then by PostgreSQL's word alone."""
        self._witnessed_s = _seconds()
        """Redis last took this copy's key then. A new copy is given the benefit of the doubt."""
        self._known_as_vouched = False
        """Whether PostgreSQL is sure to make the other copies ask Redis before they take this one's runs."""
        self._witness_is_away = False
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
        with self._lock:
            vouched = asked_s - self._witnessed_s < self._copy.life_s
            self._known_as_vouched &= vouched
        share = self._store.renew(replace(self._copy, vouched=vouched), sorted(wants), releases, self._may_live)
        unused = share.surplus | (set(share.epochs) - wants)
        with self._lock:
            self._epochs = {run: epoch for run, epoch in share.epochs.items() if run not in unused}
            self._confirmed_until_s, self._known_as_vouched = asked_s + self._usable_s, vouched
            self._valid_until_s = max(self._valid_until_s, self._confirmed_until_s)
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
            if self.valid:
                try:
                    self._vouch_once()
                    self._witness_is_away = False
                except redis.RedisError as error:
                    if not self._witness_is_away:
                        logger.warning("without Redis, runs of a copy that it vouched for are not taken: %s", error)
                    self._witness_is_away = True

    def _vouch_once(self) -> None:
        """Prolongs this copy's key. If Redis has lost it, another copy may have seen that and taken the runs."""
        asked_s, key, life_ms = _seconds(), _witness_key(self._copy.id), round(self._copy.life_s * 1000)
        if asked_s < self._confirmed_until_s:
            self._witness.set(key, 1, px=life_ms)
        elif not self._witness.set(key, 1, px=life_ms, xx=True):
            return
        with self._lock:
            self._witnessed_s = asked_s
            if self.valid and self._known_as_vouched:
                self._valid_until_s = max(self._valid_until_s, asked_s + self._usable_s)

    def _may_live(self, copy: str) -> bool:
        """Says whether another copy may still be using its leases. Only Redis can say that it is not."""
        if self._witness_is_away:  # asking would keep every copy's renewal waiting for the time-out
            return True
        try:
            return bool(self._witness.exists(_witness_key(copy)))
        except redis.RedisError:
            return True


def _witness_key(copy: str) -> str:
    return f"forebay:copy:{copy}"


def _seconds() -> float:
    """Reads a monotonic clock. Where the system can, it also counts the time in which the machine was suspended."""
    return time.clock_gettime(time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic()
