"""Runs a bridge in the background of any process."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event as Flag
from threading import Thread

from forebay.events import Event
from forebay_plant.field.bridge import Bridge

logger = logging.getLogger(__name__)

_RETRY_S = 1


@contextmanager
def hosted(bridge: Bridge, publish: Callable[[list[Event]], object], speed: float = 1) -> Iterator[Bridge]:
    """Poll the bridge until the block ends, then close it. `speed` is how fast the bridge's clock runs.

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
