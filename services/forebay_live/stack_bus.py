"""A live run's services as the stack's workers."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import timedelta

from forebay.errors import RunError
from forebay.events import Action, Bid, BidApproved, BidEdited, Event, RunFailed, RunStarted, Setpoint
from forebay.history import History
from forebay.runtime.client import Follower, StackClient
from forebay_api.ports import ServiceState
from forebay_history.postgres_database import Database
from forebay_live.bus import Listener

logger = logging.getLogger(__name__)

_CLAIM_EVERY_S = 2
_HEALTH_EVERY_S = 3
_ACTION_PATIENCE_S = 10
_LOCK = "SELECT pg_try_advisory_lock(hashtextextended(%s, 0))"


class StackBus:
    """The clock belongs to whoever holds the run's lock in PostgreSQL. While that is away, it stays where it is."""

    def __init__(self, started: RunStarted, client: StackClient, history: History) -> None:
        self._key, self._client, self._history = (started.run, started.portfolio), client, history
        self._database = Database(client.settings.postgres_url.get_secret_value())
        self._claimed, self._ask_at_s = False, 0.0
        self._closing = threading.Event()
        self._reader: threading.Thread | None = None

    def claim(self) -> bool:
        if time.monotonic() >= self._ask_at_s:
            failures, name = [], f"clock of {'/'.join(self._key)}"
            with suppress(RunError):
                self._claimed = self._database.transact(lambda db: db.execute(_LOCK, [name]).fetchall()[0][0])
                failures = self._history.latest(*self._key, RunFailed)
            if failures:
                raise RunError(f"{failures[0].service} failed: {failures[0].reason}. Begin a new run with --run NAME")
            self._ask_at_s = time.monotonic() + _CLAIM_EVERY_S
        return self._claimed

    def listen(self, listener: Listener) -> None:
        if self._reader is None:
            follower = self._client.follow(*self._key, [Setpoint.topic, Bid.topic])
            self._reader = threading.Thread(target=self._read, args=(follower, listener), name="follow", daemon=True)
            self._reader.start()

    def send(self, batches: Sequence[list[Event]]) -> None:
        self._client.publish(event for batch in batches for event in batch)

    def act(self, action: Action) -> None:
        """It also waits for the bid that an edit or an approval makes, so that the next one is checked against that."""
        history, key, second = self._history, self._key, (action.time, action.time + timedelta(seconds=1))
        bids = history.latest(*key, Bid)
        self._client.publish([action], _ACTION_PATIENCE_S)
        if not _soon(lambda: any(e.id == action.id for e in history.read(*key, type(action), *second))):
            raise RunError("the action was sent and will be taken, but history has not recorded it yet")
        if isinstance(action, BidEdited | BidApproved) and not _soon(lambda: history.latest(*key, Bid) != bids):
            raise RunError("the action is recorded, but bidding has not answered: do not count on it before it does")

    def close(self) -> None:
        self._closing.set()
        if self._reader:
            self._reader.join()
        self._database.close()

    def _read(self, follower: Follower, listener: Listener) -> None:
        while not self._closing.is_set():
            try:
                listener(follower.poll(0.2))
            except RunError as error:
                logger.warning("%s", error)
                self._closing.wait(1)
        follower.close()


class StackHealth:
    """Asks Kafka in the background, so that no page waits for it."""

    def __init__(self, client: StackClient) -> None:
        self._client, self._closing = client, threading.Event()
        self._states, self._seen_s = list[ServiceState](), time.monotonic()
        threading.Thread(target=self._watch, name="health", daemon=True).start()

    def __call__(self) -> list[ServiceState]:
        if time.monotonic() - self._seen_s > 4 * _HEALTH_EVERY_S:
            return [ServiceState(name="kafka", ok=False, detail="does not answer")]
        return self._states

    def close(self) -> None:
        self._closing.set()

    def _watch(self) -> None:
        while not self._closing.is_set():
            with suppress(RunError):
                self._states = [
                    ServiceState(name=s.name, ok=s.ok, detail=f"{len(s.workers)} running, {s.lag} behind")
                    for s in self._client.health()
                ]
                self._seen_s = time.monotonic()
            self._closing.wait(_HEALTH_EVERY_S)


def _soon(holds: Callable[[], bool]) -> bool:
    deadline_s = time.monotonic() + _ACTION_PATIENCE_S
    while not (held := holds()) and time.monotonic() < deadline_s:
        time.sleep(0.05)
    return held
