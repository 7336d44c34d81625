"""A live run's services as the stack's workers."""

import socket
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from datetime import timedelta

from forebay.errors import RunError
from forebay.events import Action, Bid, BidApproved, BidEdited, BidWithdrawn, Event, Reading, RunStarted, Setpoint, Tick
from forebay.history import History
from forebay.runtime.client import ServiceHealth, StackClient
from forebay.runtime.leases import Leases
from forebay_api.ports import ServiceState
from forebay_live.bus.interface import Listener
from forebay_live.bus.tap import Tap
from forebay_wiring.health import live_health
from forebay_wiring.stack import open_database, open_leases

_HEALTH_EVERY_S = 3
_ACTION_PATIENCE_S = 10


class StackBus:
    """A bus over Kafka. The runs of one process share a `tap`, and a bus without one reads Kafka by itself."""

    def __init__(self, started: RunStarted, client: StackClient, history: History, tap: Tap | None = None) -> None:
        self._key, self._name = (started.run, started.portfolio), started.key
        self._client, self._history, self._tap = client, history, tap
        self._leases: Leases | None = None
        self._exits = ExitStack()

    def claim(self) -> bool:
        """Asks a lease of this bus's own. The runs of a `LiveOperation` share their leases, and do not call this."""
        if self._leases is None:
            self._leases = self._exits.enter_context(open_leases(self._client.settings, "clock", socket.gethostname()))
            self._leases.want(self._name)
        return self._leases.holds(self._name)

    def listen(self, listener: Listener) -> None:
        if self._tap is None:
            topics = (Tick.topic, Setpoint.topic, Bid.topic, Reading.topic)
            self._tap = self._exits.enter_context(closing(Tap(self._client, topics, self._name)))
        self._tap.listen(self._name, listener)

    def send(self, batches: Sequence[list[Event]]) -> None:
        self._client.publish(event for batch in batches for event in batch)

    def act(self, action: Action) -> None:
        """Publishes an action, and waits until history has it.

        After an edit or an approval it also waits for the new bid, so that the next action is checked against that.
        """
        history, key, second = self._history, self._key, (action.time, action.time + timedelta(seconds=1))
        bids = history.latest(*key, Bid)
        self._client.publish([action], _ACTION_PATIENCE_S)
        if not _soon(lambda: any(e.id == action.id for e in history.read(*key, type(action), *second))):
            raise RunError("the action was sent and will be taken, but history has not recorded it yet")
        if isinstance(action, BidEdited | BidApproved | BidWithdrawn) and not _soon(
            lambda: history.latest(*key, Bid) != bids
        ):
            raise RunError("the action is recorded, but bidding has not answered: do not count on it before it does")

    def close(self) -> None:
        if self._tap:
            self._tap.forget(self._name)
        self._exits.close()


class StackHealth:
    """Gives the health of the stack's services. It asks Kafka in the background, so that no page waits."""

    def __init__(self, client: StackClient) -> None:
        self._client, self._closing = client, threading.Event()
        self._states, self._seen_s = list[ServiceState](), time.monotonic()
        self._live = list[ServiceState]()
        threading.Thread(target=self._watch, name="health", daemon=True).start()

    def __call__(self) -> list[ServiceState]:
        if time.monotonic() - self._seen_s > 4 * _HEALTH_EVERY_S:
            return [ServiceState(name="kafka", ok=False, detail="does not answer")]
        return self._states + self._live

    def close(self) -> None:
        self._closing.set()

    def _watch(self) -> None:
        with closing(open_database(self._client.settings)) as database:
            while not self._closing.is_set():
                with suppress(RunError):
                    self._states = [_state(health, "behind") for health in self._client.health()]
                    self._seen_s = time.monotonic()
                self._closing.wait(_HEALTH_EVERY_S / 2)
                try:
                    self._live = [_state(health, "portfolios unserved") for health in live_health(database)]
                except RunError:
                    self._live = [ServiceState(name="postgres", ok=False, detail="does not answer")]
                self._closing.wait(_HEALTH_EVERY_S / 2)


def _state(health: ServiceHealth, lag: str) -> ServiceState:
    return ServiceState(name=health.name, ok=health.ok, detail=f"{len(health.workers)} running, {health.lag} {lag}")


def _soon(holds: Callable[[], bool]) -> bool:
    deadline_s = time.monotonic() + _ACTION_PATIENCE_S
    while not (held := holds()) and time.monotonic() < deadline_s:
        time.sleep(0.05)
    return held
