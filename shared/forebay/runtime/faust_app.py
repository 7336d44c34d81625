"""A Faust app whose place in each topic comes from a checkpoint, not from the group's committed offsets.

Faust has no setting for that, so its Kafka consumer is subclassed here, and nowhere else.
"""

import asyncio
import tempfile
from collections.abc import Awaitable, Callable
from typing import Any, Protocol

import faust
from aiokafka import TopicPartition
from faust.transport.drivers import aiokafka as driver
from faust.types import TP

from forebay.errors import RunError
from forebay.runtime.settings import StackSettings
from forebay.runtime.topics import MAX_BATCH_BYTES, PREFIX

Offsets = dict[tuple[str, int], int]
"""An offset for each topic and partition."""


class Owner(Protocol):
    linger_s: float

    async def revoked(self) -> None: ...

    async def assigned(self, partitions: set[int], generation: int) -> None: ...

    def offsets(self) -> Offsets: ...


class _Thread(driver.AIOKafkaConsumerThread):  # type: ignore[misc]
    """Fetches and sends heartbeats on an event loop of its own."""

    async def seek_to_committed(self) -> dict[Any, int]:
        found: dict[Any, int] = await self.call_thread(self._seek, self.app.owner.offsets())
        return found

    async def _seek(self, offsets: Offsets) -> dict[Any, int]:
        consumer = self._ensure_consumer()
        places = {
            place: offsets.get((place.topic.removeprefix(PREFIX), place.partition), 0)
            for place in consumer.assignment()
        }
        for place, offset in places.items():
            consumer.seek(place, offset)
        return {TP(*place): offset for place, offset in places.items()}

    async def getmany(self, active_partitions: Any, timeout: float) -> Any:
        if self.app.owner.linger_s:
            await asyncio.sleep(self.app.owner.linger_s)
        return await super().getmany(active_partitions, timeout)

    async def report(self, offsets: Offsets) -> None:
        """Commits offsets to the group. Unlike Faust's own commit, a failure here does not end the worker."""
        places = {TopicPartition(PREFIX + topic, partition): offset for (topic, partition), offset in offsets.items()}
        await self.call_thread(self._ensure_consumer().commit, places)

    def verify_event_path(self, now: float, tp: Any) -> None:
        """Does nothing. Faust would report every quiet topic as a fault, and most are quiet for most of a day."""


class _Consumer(driver.Consumer):  # type: ignore[misc]
    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def on_partitions_revoked(self, revoked: set[Any]) -> None:
        await super().on_partitions_revoked(revoked)
        await self.app.owner.revoked()

    async def on_partitions_assigned(self, assigned: set[Any], generation_id: int = 0) -> None:
        await self.app.owner.assigned({place.partition for place in assigned}, generation_id)
        await super().on_partitions_assigned(assigned, generation_id)


class _Transport(driver.Transport):  # type: ignore[misc]
    Consumer = _Consumer


class App(faust.App):  # type: ignore[misc]
    """The Faust app of one worker. It gets the same partitions of all its topics, so a run stays on one worker."""

    def __init__(self, service: str, address: str, settings: StackSettings, owner: Owner) -> None:
        self.owner = owner
        self._scratch = tempfile.TemporaryDirectory(prefix="forebay-")
        super().__init__(
            PREFIX + service,
            broker=[f"kafka://{server}" for server in settings.kafka_servers.split(",")],
            broker_credentials=_credentials(settings),
            broker_client_id=f"{service}@{address}",
            broker_session_timeout=settings.session_timeout_s,
            broker_heartbeat_interval=1,
            broker_rebalance_timeout=300,
            broker_check_crcs=False,
            consumer_auto_offset_reset="earliest",
            producer_max_request_size=MAX_BATCH_BYTES,
            producer_max_batch_size=200_000,
            producer_request_timeout=60,
            stream_buffer_maxsize=256,
            stream_recovery_delay=0,
            stream_wait_empty=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            value_serializer="raw",
            datadir=self._scratch.name,
            web_enabled=False,
            loop=asyncio.get_running_loop(),
        )

    def consume(self, topics: tuple[str, ...], receive: Callable[[Any], Awaitable[None]]) -> None:
        async def agent(stream: Any) -> None:
            async for event in stream.events():
                await receive(event.message)

        self.agent(self.topic(*(PREFIX + topic for topic in topics), acks=False, allow_empty=True))(agent)

    async def report(self, offsets: Offsets) -> None:
        """Commits offsets to the group, for those who watch its lag."""
        await self.consumer._thread.report(offsets)

    def lag(self, offsets: Offsets) -> int:
        """Returns the lag as of the last fetch. Raises RunError if a topic now ends before its offset."""
        lag = 0
        for place in self.consumer.assignment():
            end, done = self.consumer.highwater(place), offsets.get((place.topic.removeprefix(PREFIX), place.partition))
            if end is not None and done is not None:
                if end < done:
                    raise RunError(f"{place.topic} has lost events that were already handled")
                lag += end - done
        return lag

    async def on_shutdown(self) -> None:
        self._scratch.cleanup()

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self)


def _credentials(settings: StackSettings) -> Any:
    context = settings.ssl_context()
    if settings.kafka_password is None:
        return faust.SSLCredentials(context) if context else None
    return faust.SASLCredentials(
        username=settings.kafka_username,
        password=settings.kafka_password.get_secret_value(),
        mechanism=settings.kafka_sasl_mechanism,
        ssl_context=context,
    )
