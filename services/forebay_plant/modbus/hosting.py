"""Runs a bridge in the background of any process."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from threading import Event as Flag
from threading import Thread

from forebay.events import Event, RunStarted
from forebay.history import History
from forebay_plant.modbus.bridge import Bridge

logger = logging.getLogger(__name__)

TOPICS = ("setpoints",)
_RETRY_S = 1
_LISTEN_S = 0.2


def serve(
    started: RunStarted,
    history: History,
    poll: Callable[[float], list[Event]],
    publish: Callable[[list[Event]], None],
    stop: Flag,
) -> None:
    """Bridge a run on the wall clock until told to stop. `poll` waits so many seconds for the run's set-points."""
    with hosted(Bridge(started, lambda: datetime.now(UTC), history), publish) as bridge:
        while not stop.is_set():
            for event in poll(_LISTEN_S):
                bridge.accept(event)


@contextmanager
def hosted(bridge: Bridge, publish: Callable[[list[Event]], object], speed: float = 1) -> Iterator[Bridge]:
    """Poll until the block ends, then close the bridge. `speed` is that of its clock.

    Publishing has its own thread and is tried until it succeeds, so a slow or absent broker costs no measurement.
    """
    outbox: deque[list[Event]] = deque()
    stopping, stopped, waiting = Flag(), Flag(), Flag()

    def poll() -> None:
        while not stopping.is_set():
            began = time.monotonic()
            try:
                if events := bridge.poll():
                    outbox.append(events)
                    waiting.set()
            except Exception:
                logger.exception("the bridge's poll failed")
            stopping.wait(began + bridge.poll_s / speed - time.monotonic())

    def send() -> None:
        while outbox or not stopped.is_set():
            if not outbox:
                waiting.wait()
                waiting.clear()
                continue
            try:
                publish(outbox[0])
                outbox.popleft()
            except Exception as error:
                logger.warning("%d batches from the bridge are not yet published: %s", len(outbox), error)
                if stopped.wait(_RETRY_S):
                    return

    poller, sender = Thread(target=poll, name="bridge-poll"), Thread(target=send, name="bridge-publish")
    poller.start()
    sender.start()
    try:
        yield bridge
    finally:
        stopping.set()
        poller.join()
        stopped.set()
        waiting.set()
        sender.join()
        bridge.close()
