"""The stack as seen from outside the workers: its topics, its events, and the services' health and lag."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from typing import Any, Self

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import OffsetSpec
from kafka.errors import (
    CoordinatorLoadInProgressError,
    CoordinatorNotAvailableError,
    KafkaError,
    NotCoordinatorError,
    TopicAlreadyExistsError,
)

from forebay.errors import InputError, RunError
from forebay.events import TOPICS, Event, UnreadableEvent, decode
from forebay.runtime.settings import StackSettings
from forebay.runtime.topics import DEAD_LETTERS, MAX_BATCH_BYTES, PREFIX, WORKERS, Outgoing, key_hash

_TIMEOUT_S = 60
_DAY_MS = 86_400_000

# kafka-python warns at length that it cannot decode what Faust's assignor tells the group. Nothing here needs that.
logging.getLogger("kafka.admin._groups").addFilter(lambda record: "Unable to decode" not in str(record.msg))


@dataclass(frozen=True)
class ServiceHealth:
    name: str
    workers: list[str]
    """Each worker is given by its host and metrics port."""
    lag: int
    """This many events are published, and the service has not yet handled them."""
    ok: bool
    """Whether the service has workers, and they have shared out the partitions."""


class Follower:
    """Reads one run's events as they are published: at least once, and in order within a topic.

    Use it from one thread.
    """

    def __init__(self, consumer: Any, key: str, beginnings: Iterable[str] = ()) -> None:
        """Follows the run with this key, and every run whose key has one of these `beginnings`."""
        self._consumer, self._key, self._beginnings = consumer, key.encode(), tuple(b.encode() for b in beginnings)

    def poll(self, timeout_s: float) -> list[Event]:
        with _reaching_kafka():
            batches = self._consumer.poll(timeout_ms=timeout_s * 1000)
        records = (record for batch in batches.values() for record in batch if record.key)
        return _readable(r for r in records if r.key == self._key or r.key.startswith(self._beginnings))

    def close(self) -> None:
        self._consumer.close()


class StackClient:
    """A client of the stack's Kafka, which creates any missing topics.

    It is safe to share between threads, and raises RunError while Kafka is away.
    """

    def __init__(self, settings: StackSettings) -> None:
        self.settings = settings
        self._lock = threading.Lock()
        self._producer: Any = None
        with _reaching_kafka(f" at {settings.kafka_servers} (is it up, and are the TLS and SASL settings right?)"):
            self._admin = KafkaAdminClient(**settings.kafka_options(), request_timeout_ms=15_000)
            try:
                topics = self._ensure_topics()
            except BaseException:
                self._admin.close()
                raise
        self.partitions = len(topics[0]["partitions"])
        self.log_id = sha256(str(sorted(str(topic["topic_id"]) for topic in topics)).encode()).hexdigest()[:16]
        """This id changes when a topic is made anew, which voids every stored offset."""

    def publish(self, events: Iterable[Event], timeout_s: float = 30) -> None:
        """Publishes events, and returns once Kafka has them all.

        After an error it is harmless to publish them again.
        """
        try:
            messages = [Outgoing.of(event) for event in events]
        except ValueError as error:
            raise InputError(str(error)) from None
        with _reaching_kafka():
            with self._lock:
                self._producer = producer = self._producer or self._new_producer()
            sent = [
                producer.send(PREFIX + m.topic, m.body, m.key.encode(), partition=self.partition_of(m.key))
                for m in messages
            ]
            producer.flush(timeout_s)
            for future in sent:
                future.get(timeout_s)

    def follow(self, run: str, portfolio: str, topics: Iterable[str] = TOPICS) -> Follower:
        """Returns a reader of the events that a run publishes from now on."""
        key = f"{run}/{portfolio}"
        with _reaching_kafka():
            ends = self._offsets(TopicPartition(PREFIX + topic, self.partition_of(key)) for topic in topics)
            return Follower(self._reader(ends), key)

    def follow_unrecorded(self, topics: Iterable[str], beginnings: Iterable[str]) -> Follower:
        """Returns a reader of the runs with these `beginnings`. It starts at the first event that history may lack."""
        places, group = (
            [TopicPartition(PREFIX + t, p) for t in topics for p in range(self.partitions)],
            f"{PREFIX}history",
        )
        with _reaching_kafka():
            with self._lock:
                recorded = _patiently(partial(self._admin.list_group_offsets, group))[group]
            ends = self._offsets(places)
            starts = {place: min(recorded[place].offset, ends[place]) if place in recorded else 0 for place in places}
            return Follower(self._reader(starts), "", beginnings)

    def backlog(self, topic: str, offsets: dict[int, int]) -> Iterator[Event]:
        """Yields a topic's readable events, from each partition's offset to its present end."""
        with _reaching_kafka():
            starts = self._offsets((TopicPartition(PREFIX + topic, p) for p in offsets), OffsetSpec.EARLIEST)
            starts = {place: max(start, offsets[place.partition]) for place, start in starts.items()}
            ends = {place: end for place, end in self._offsets(starts).items() if end > starts[place]}
            if not ends:
                return
            consumer, deadline = self._reader({place: starts[place] for place in ends}), time.monotonic() + _TIMEOUT_S
            try:
                while any(consumer.position(place) < end for place, end in ends.items()):
                    for batch in consumer.poll(timeout_ms=500).values():
                        yield from _readable(batch)
                        deadline = time.monotonic() + _TIMEOUT_S
                    if time.monotonic() > deadline:
                        raise RunError(f"Kafka stopped answering while {PREFIX}{topic} was read")
            finally:
                consumer.close()

    def health(self) -> list[ServiceHealth]:
        names = [PREFIX + name for name in WORKERS]
        with _reaching_kafka():
            with self._lock:
                groups = _patiently(partial(self._admin.describe_groups, names))
                committed = _patiently(partial(self._admin.list_group_offsets, names))
            ends = self._offsets({place for offsets in committed.values() for place in offsets})
        report = []
        for name in WORKERS:
            group, offsets = groups[PREFIX + name], committed[PREFIX + name]
            workers = sorted(member["client_id"].partition("@")[2] for member in group["members"])
            lag = sum(max(0, ends[place] - done.offset) for place, done in offsets.items())
            report.append(ServiceHealth(name, workers, lag, bool(offsets) and group["group_state"] == "Stable"))
        return report

    def dead_letters(self) -> int:
        """Returns how many dead letters Kafka still holds."""
        places = [TopicPartition(PREFIX + DEAD_LETTERS, partition) for partition in range(self.partitions)]
        with _reaching_kafka():
            return sum(self._offsets(places).values()) - sum(self._offsets(places, OffsetSpec.EARLIEST).values())

    def ends(self, partition: int) -> dict[str, int]:
        """Returns the offset at which each topic now ends in this partition."""
        with _reaching_kafka():
            ends = self._offsets(TopicPartition(PREFIX + topic, partition) for topic in TOPICS)
        return {place.topic.removeprefix(PREFIX): end for place, end in ends.items()}

    def handled(self, service: str, partition: int) -> dict[str, int]:
        """Returns how far a service has come in each of its topics. All that those events caused is published."""
        with _reaching_kafka(), self._lock:
            offsets = self._admin.list_group_offsets(PREFIX + service)[PREFIX + service]
        return {at.topic.removeprefix(PREFIX): done.offset for at, done in offsets.items() if at.partition == partition}

    def partition_of(self, key: str) -> int:
        return key_hash(key) % self.partitions

    def close(self) -> None:
        if self._producer:
            self._producer.close(timeout=5)
        self._admin.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _offsets(self, places: Iterable[Any], which: Any = OffsetSpec.LATEST) -> dict[Any, int]:
        wanted = dict.fromkeys(places, which)
        with self._lock:
            found = self._admin.list_partition_offsets(wanted) if wanted else {}
        return {place: answer.offset for place, answer in found.items()}

    def _reader(self, offsets: dict[Any, int]) -> Any:
        consumer = KafkaConsumer(
            **self.settings.kafka_options(),
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            metrics_enabled=False,
        )
        consumer.assign(list(offsets))
        for place, offset in offsets.items():
            consumer.seek(place, offset)
        return consumer

    def _new_producer(self) -> Any:
        # Event ids already make a repeated message harmless. One request at a time keeps their order on a retry.
        return KafkaProducer(
            **self.settings.kafka_options(),
            enable_idempotence=False,
            max_in_flight_requests_per_connection=1,
            max_request_size=MAX_BATCH_BYTES,
            batch_size=500_000,
            linger_ms=100,
            max_block_ms=10_000,
            metrics_enabled=False,
        )

    def _ensure_topics(self) -> list[dict[str, Any]]:
        settings, names = self.settings, [PREFIX + topic for topic in (*TOPICS, DEAD_LETTERS)]
        if missing := set(names) - set(self._admin.list_topics()):
            configs = {
                "retention.ms": settings.retention_days * _DAY_MS,
                "segment.ms": _DAY_MS,
                "max.message.bytes": MAX_BATCH_BYTES,
                "min.insync.replicas": settings.replicas // 2 + 1,
            }
            options = {
                "num_partitions": settings.partitions,
                "replication_factor": settings.replicas,
                "configs": {key: str(value) for key, value in configs.items()},
            }
            answer = self._admin.create_topics(dict.fromkeys(missing, options), raise_errors=False)
            for topic in answer["topics"]:
                if topic["error_code"] not in (0, TopicAlreadyExistsError.errno):
                    raise InputError(f"Kafka refused the topic {topic['name']}: {topic['error_message']}")
            self._admin.wait_for_topics(names, timeout_ms=_TIMEOUT_S * 1000)
        topics: list[dict[str, Any]] = self._admin.describe_topics(names)
        if len({len(topic["partitions"]) for topic in topics}) > 1:
            raise InputError(f"the topics {PREFIX}* must all have the same number of partitions")
        return [topic for topic in topics if topic["name"] != PREFIX + DEAD_LETTERS]


def _patiently(ask: Callable[[], Any]) -> Any:
    """Repeats a question about groups for up to 30 s, because a broker that has just started cannot answer it."""
    for _ in range(120):
        with suppress(CoordinatorNotAvailableError, CoordinatorLoadInProgressError, NotCoordinatorError):
            return ask()
        time.sleep(0.25)
    return ask()


def _readable(records: Iterable[Any]) -> list[Event]:
    """Decodes the records, and skips those that cannot be read. The workers report those as dead letters."""
    events = []
    for record in records:
        with suppress(UnreadableEvent):
            events.append(decode(record.value or b""))
    return events


@contextmanager
def _reaching_kafka(where: str = "") -> Iterator[None]:
    try:
        yield
    except (KafkaError, OSError) as error:
        raise RunError(f"cannot use Kafka{where}: {error}") from error
