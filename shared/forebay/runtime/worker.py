"""One copy of a service, as a Faust worker. The event loop moves messages; the host works on a thread beside it."""

import asyncio
import logging
import signal
import socket
import sys
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from aiokafka.errors import KafkaError
from prometheus_client import start_http_server

from forebay.errors import InputError, RunError
from forebay.runtime import metrics
from forebay.runtime.checkpoints import Fenced
from forebay.runtime.faust_app import App, Offsets
from forebay.runtime.host import Host, Interval
from forebay.runtime.topics import PREFIX, Incoming, Outgoing

logger = logging.getLogger(__name__)
T = TypeVar("T")

_INBOX_MESSAGES = 1000
_REPORT_S = 0.25
_STOP_S = 10
_REJOIN_S = 30


def run_worker(host: Host, metrics_host: str, metrics_port: int) -> None:
    """Runs a worker until SIGTERM or SIGINT.

    Raises RunError if it cannot go on. When it is started again, it resumes from its checkpoints.
    """
    metrics.begin(host.name)
    port = start_http_server(metrics_port, metrics_host)[0].server_port
    address = f"{socket.gethostname() if metrics_host in ('0.0.0.0', '::') else metrics_host}:{port}"
    logger.info("serving metrics", extra={"address": address})
    sys.setswitchinterval(0.001)  # a busy handler delays each hop of a message by this much

    async def main() -> None:
        await _Worker(host, address).run()

    asyncio.run(main())


class _Worker:
    def __init__(self, host: Host, address: str) -> None:
        self._host, self.linger_s = host, host.linger_s
        self._thread = ThreadPoolExecutor(1, "host")
        self._turn = asyncio.Lock()
        """This lock is held while the host is called and its outputs are sent, so a rebalance falls between two turns.
        """
        self._inbox: deque[Incoming] = deque()
        self._arrived = asyncio.Event()
        self._unacknowledged: list[asyncio.Future[Any]] = []
        self._expected: Offsets = {}
        self._published: Offsets = {}
        """Kafka has all that the events before these offsets caused."""
        self._generation = -2
        self._owning = False
        self._ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._app = App(host.name, address, host.client.settings, self)
        self._app.consume(host.topics, self._receive)

    async def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self._end)
        tasks = [asyncio.create_task(job()) for job in (self._serve, self._pump, self._report)]
        for task in tasks:
            task.add_done_callback(lambda done: self._end(None if done.cancelled() else done.exception()))
        try:
            await self._ended
            with suppress(TimeoutError):
                await asyncio.wait_for(self.revoked(), _STOP_S)
        except InputError:
            raise
        except Exception as error:
            logger.exception("the worker cannot go on")
            raise RunError(f"{self._host.name} stopped: {error!r}") from error
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait([asyncio.create_task(self._app.stop())], timeout=_STOP_S)

    def offsets(self) -> Offsets:
        leases, topics = self._host.leases.values(), self._host.topics
        return {(topic, lease.partition): lease.offsets.get(topic, 0) for lease in leases for topic in topics}

    async def revoked(self) -> None:
        async with self._turn:
            was_owning, self._owning = self._owning, False
            self._inbox.clear()
            if was_owning:
                await self._guarded(partial(self._save, last=True))

    async def assigned(self, partitions: set[int], generation: int) -> None:
        async def take_over() -> None:
            if generation != self._generation + 1:  # another worker may have had these partitions meanwhile
                self._host.leases = {}
            while not self._ended.done():
                with suppress(RunError):
                    await self._call(partial(self._host.assign, partitions))
                    self._generation, self._expected, self._owning = generation, {}, True
                    logger.info("assigned", extra={"partitions": sorted(partitions)})
                    return

        async with self._turn:
            self._published = {}
            await self._guarded(take_over)

    async def _guarded(self, job: Callable[[], Any]) -> None:
        """Ends the worker if the job fails. The Kafka client would only log an error in a rebalance, and carry on."""
        try:
            await job()
        except Exception as error:
            self._end(error)

    def _end(self, error: BaseException | None = None) -> None:
        if self._ended.done():
            return
        if error:
            self._ended.set_exception(error)
        else:
            self._ended.set_result(None)

    async def _serve(self) -> None:
        await self._app.start()
        await self._app.wait_until_stopped()
        raise RunError(f"Faust stopped: {self._app.crash_reason!r}")

    async def _receive(self, message: Any) -> None:
        while len(self._inbox) >= _INBOX_MESSAGES:
            await asyncio.sleep(0.02)
        if not self._owning or message.generation_id != self._generation:
            return
        place = (message.topic.removeprefix(PREFIX), message.partition)
        if place not in self._expected and message.offset > self.offsets().get(place, message.offset):
            logger.error(
                "Kafka no longer has the events before this one", extra={"topic": place[0], "offset": message.offset}
            )
        expected = self._expected.get(place, message.offset)
        if message.offset > expected + 1:  # a transaction's marker takes one offset; compaction leaves wider gaps
            logger.warning("offsets skip from %d", expected, extra={"topic": place[0], "offset": message.offset})
        self._expected[place] = max(expected, message.offset + 1)
        self._inbox.append(Incoming(*place, message.offset, message.value or b""))
        self._arrived.set()

    async def _pump(self) -> None:
        settle = Interval(_REPORT_S)
        while True:
            if not self._inbox:
                self._arrived.clear()
                timer = asyncio.get_running_loop().call_later(_REPORT_S, self._arrived.set)
                await self._arrived.wait()
                timer.cancel()
            async with self._turn:
                if not self._owning:
                    self._inbox.clear()
                    continue
                with suppress(RunError):
                    await self._send(await self._call(partial(self._host.work, self._inbox)))
                if self._host.save_due:
                    await self._save()
                if settle.due and self._owning:
                    await self._acknowledged()
                    self._published = self.offsets()
                    settle.restart()

    async def _save(self, *, last: bool = False) -> None:
        await self._acknowledged()
        try:
            await self._send(await self._call(partial(self._host.save, last=last)))
        except Fenced as error:
            self._give_way(error)
        if last:
            await self._acknowledged()

    def _give_way(self, error: Fenced) -> None:
        """Stops work, because the group has gone on without this worker.

        It ends unless it soon gets partitions again.
        """
        logger.warning("fenced: %s", error)
        self._owning, self._host.leases, generation = False, {}, self._generation

        def end_unless_rejoined() -> None:
            if generation == self._generation:
                self._end(error)

        asyncio.get_running_loop().call_later(_REJOIN_S, end_unless_rejoined)

    async def _call(self, method: Callable[[], T]) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, method)
        except RunError as error:
            logger.warning("waiting: %s", error)
            await asyncio.sleep(1)
            raise

    async def _send(self, messages: list[Outgoing]) -> None:
        for message in messages:
            partition = self._host.client.partition_of(message.key)
            sending = self._app.producer.send(
                PREFIX + message.topic, message.key.encode(), message.body, partition, None, None
            )
            self._unacknowledged.append(await sending)

    async def _acknowledged(self) -> None:
        for sent in self._unacknowledged:
            await sent
        self._unacknowledged = []

    async def _report(self) -> None:
        reported: Offsets = {}
        while True:
            await asyncio.sleep(_REPORT_S / 2)
            offsets = self._published
            if not self._owning or not offsets:
                reported = {}
                continue
            metrics.LAG.labels(self._host.name).set(self._app.lag(offsets))
            if moved := dict(offsets.items() - reported.items()):
                with suppress(KafkaError):
                    await self._app.report(moved)
                    reported = offsets
