"""Kafka's topics and groups, and what travels on them."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from kafka.partitioner import murmur2
from pydantic import BaseModel

from forebay.events import Event, UnreadableEvent, decode, encode

WORKERS = ("ingest", "bidding", "control", "plant", "settlement", "history")
"""The workers are listed in the order in which a round passes through them."""
DEAD_LETTERS = "dead-letters"
MAX_EVENT_BYTES = 16_000_000
MAX_BATCH_BYTES = MAX_EVENT_BYTES + 100_000
PREFIX = "forebay."
"""The name of every topic and consumer group begins with this."""
_EXCERPT_BYTES = 100_000
_MAX_KEY_CHARACTERS = 300


@lru_cache(maxsize=4096)
def key_hash(key: str) -> int:
    """Hashes a key as Kafka's own clients do, so that any of them can publish to the right partition."""
    return int(murmur2(key.encode())) & 0x7FFFFFFF


@dataclass(frozen=True)
class Outgoing:
    topic: str
    key: str
    body: bytes

    @classmethod
    def of(cls, event: Event) -> "Outgoing":
        body = encode(event).encode()
        if len(body) > MAX_EVENT_BYTES:
            raise ValueError(f"{event.id} has {len(body):,} bytes, and the limit is {MAX_EVENT_BYTES:,}")
        return cls(event.topic, event.key, body)


class DeadLetter(BaseModel):
    """A message that a service could not read. Each service that consumes its topic reports it."""

    version: Literal[1] = 1
    service: str
    reason: str
    topic: str
    partition: int
    offset: int
    excerpt: str


@dataclass(frozen=True)
class Incoming:
    topic: str
    partition: int
    offset: int
    body: bytes

    def event(self, partitions: int) -> Event:
        """Decodes the message. Raises UnreadableEvent if it cannot, or if its topic or partition is the wrong one."""
        event = decode(self.body)
        if event.topic != self.topic:
            raise UnreadableEvent(f"{event.kind} belongs on the topic {PREFIX}{event.topic}")
        if "\0" in event.key or len(event.key) > _MAX_KEY_CHARACTERS:
            raise UnreadableEvent(f"run/portfolio must be text of at most {_MAX_KEY_CHARACTERS} characters")
        if key_hash(event.key) % partitions != self.partition:
            raise UnreadableEvent("on the wrong partition: the message's key must be run/portfolio")
        return event

    def dead_letter(self, service: str, reason: str) -> Outgoing:
        letter = DeadLetter(
            service=service,
            reason=reason[:1000],
            topic=PREFIX + self.topic,
            partition=self.partition,
            offset=self.offset,
            excerpt=self.body[:_EXCERPT_BYTES].decode(errors="backslashreplace"),
        )
        return Outgoing(DEAD_LETTERS, f"{self.topic}/{self.partition}/{self.offset}", letter.model_dump_json().encode())
