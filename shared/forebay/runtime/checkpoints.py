"""Where workers keep their state: often in Redis, and in a durable store that Redis only runs ahead of.

A worker claims a partition and gets an epoch higher than any before. Both stores refuse a lower epoch,
so a worker that has lost a partition without knowing it cannot overwrite its successor.
"""

import logging
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, runtime_checkable

import redis
from pydantic import BaseModel, ValidationError
from redis.backoff import NoBackoff
from redis.retry import Retry

from forebay.errors import InputError, RunError
from forebay.runtime import metrics
from forebay.runtime.checkpoint_patches import Chain, patched
from forebay.runtime.topics import Outgoing

logger = logging.getLogger(__name__)

_REST_S = 5
"""A store that has failed is left alone for this long, so that its time-outs do not slow every save."""
_ATTEMPTS_KEPT_S = 86_400
_DAMAGED = (0, 0)
"""A damaged checkpoint gets this order, so the other store's copy wins. With no other copy, its run is halted."""
_FENCED_WRITE = """
if tonumber(redis.call('GET', KEYS[1]) or '0') > tonumber(ARGV[1]) then return 0 end
redis.call('SET', KEYS[1], ARGV[1])
for i = 2, #ARGV, 2 do
  if ARGV[i + 1] == '' then redis.call('HDEL', KEYS[2], ARGV[i])
  else redis.call('HSET', KEYS[2], ARGV[i], ARGV[i + 1]) end
end
return 1
"""


class Fenced(Exception):
    """Another worker has claimed the partition."""


class RunCheckpoint(BaseModel):
    """One service's state for one run."""

    version: Literal[1] = 1
    order: tuple[int, int]
    """A newer checkpoint has a higher order: the epoch, and then the number of the save within it."""
    log_id: str
    offsets: dict[str, int]
    """For each topic, the state includes every event before this offset."""
    handler: str | None
    """This is the handler's own checkpoint, or None once the run is over."""
    outbox: list[Outgoing] = []
    """The state has caused these messages, and Kafka may not have them yet."""


@dataclass
class Lease:
    """One worker's hold on one partition of its service's topics."""

    service: str
    partition: int
    log_id: str
    epoch: int = 0
    offsets: dict[str, int] = field(default_factory=dict)
    """For each topic, this is the offset of the next event to handle."""


class DurableStore(Protocol):
    """A store of checkpoints that survives a restart. It raises RunError while it cannot be reached."""

    def claim(self, lease: Lease, partitions: int) -> dict[str, str]:
        """Gives the lease its epoch and the saved offsets. Returns the partition's checkpoints, by run."""

    def save(self, lease: Lease, checkpoints: Mapping[str, str | None]) -> None:
        """Saves the checkpoints and the lease's offsets atomically.

        None removes a run. Raises Fenced for an old epoch.
        """


@runtime_checkable
class PatchStore(DurableStore, Protocol):
    """A durable store that also takes patches to a checkpoint. They are removed when it is next saved whole."""

    def patches(self, lease: Lease, partitions: int) -> dict[str, list[bytes]]:
        """Returns the patches of each of the partition's runs, oldest first."""

    def save(
        self, lease: Lease, checkpoints: Mapping[str, str | None], patches: Sequence[tuple[str, int, bytes]] = ()
    ) -> None:
        """Saves whole checkpoints and patches atomically. Each patch comes with its run and its number."""


def connect_redis(url: str) -> redis.Redis:
    """Returns a client that gives up quickly, because all that Redis holds can also be had elsewhere."""
    try:
        return redis.Redis.from_url(url, socket_timeout=2, socket_connect_timeout=1, retry=Retry(NoBackoff(), 1))
    except ValueError:
        raise InputError("FOREBAY_REDIS_URL must look like redis://:password@host:6379/0") from None


class Checkpoints:
    def __init__(self, cache: redis.Redis, durable: DurableStore) -> None:
        self._cache, self._durable = cache, durable
        self._write = cache.register_script(_FENCED_WRITE)
        self._resting_until = {"redis": 0.0, "durable": 0.0}
        self._patching = durable if isinstance(durable, PatchStore) else None
        self._chains: dict[int, dict[str, Chain]] = {}
        """For each partition and run, this is the handler's state as the durable store is known to have it."""

    def claim(self, lease: Lease, partitions: int) -> dict[str, RunCheckpoint]:
        """Claims a partition, and returns the newest checkpoint of each of its runs from either store."""
        self.release(lease.partition)
        found = list(self._patched(lease, partitions, _parse(lease, self._durable.claim(lease, partitions).items())))
        self.save(lease, {})
        try:
            cached: Any = self._cache.hgetall(_keys(lease)[1])
            found += _parse(lease, ((key.decode(), body.decode(errors="replace")) for key, body in cached.items()))
        except redis.RedisError as error:
            logger.warning("recovering without Redis: %s", error)
        return dict(sorted(found, key=lambda item: item[1].order))

    def release(self, partition: int) -> None:
        """Forgets a partition that another worker now has."""
        self._chains.pop(partition, None)

    def save(self, lease: Lease, checkpoints: Mapping[str, str | None]) -> bool:
        """Saves checkpoints to Redis. Returns False if Redis is away."""
        if time.monotonic() < self._resting_until["redis"]:
            return False
        pairs = [text for key, body in checkpoints.items() for text in (key, body or "")]
        try:
            if not self._write(_keys(lease), [lease.epoch, *pairs]):
                raise Fenced(f"partition {lease.partition} belongs to another worker")
        except redis.RedisError as error:
            return self._rest("redis", error)
        metrics.CHECKPOINT_BYTES.labels(lease.service).inc(sum(map(len, pairs)))
        return True

    def save_durably(self, lease: Lease, checkpoints: Mapping[str, str | None]) -> bool:
        """Saves checkpoints to the durable store, and returns False if that is away.

        The caller must pass every run that has changed since the last durable save.
        """
        for key in checkpoints:
            self._chains.get(lease.partition, {}).pop(key, None)
        return self._durably(lambda: self._durable.save(lease, checkpoints))

    def save_changes(self, lease: Lease, checkpoints: Mapping[str, RunCheckpoint | None]) -> bool:
        """Does as `save_durably` does, but writes only what has changed if the store takes patches."""
        if (store := self._patching) is None:
            return self.save_durably(lease, as_json(checkpoints))
        return self._durably(lambda: self._write_changes(store, lease, checkpoints))

    def _write_changes(self, store: PatchStore, lease: Lease, checkpoints: Mapping[str, RunCheckpoint | None]) -> None:
        """Writes each checkpoint as a patch where it can, and otherwise whole.

        A run's chain is put back only after the write. After a failure nobody knows what the store has, so the run is
        then written whole.
        """
        chains = self._chains.setdefault(lease.partition, {})
        new_chains: dict[str, Chain] = {}
        whole: dict[str, RunCheckpoint | None] = {}
        patches: list[tuple[str, int, bytes]] = []
        for key, checkpoint in checkpoints.items():
            chain, patch = chains.pop(key, None), None
            if checkpoint is not None and checkpoint.handler is not None:
                if chain is None:
                    new_chains[key] = Chain(checkpoint.handler)
                else:
                    rest = checkpoint.model_copy(update={"handler": None}).model_dump_json()
                    new_chains[key], patch = chain.extended(key, checkpoint.handler, rest)
            if patch:
                patches.append((key, new_chains[key].patches, patch))
            else:
                whole[key] = checkpoint
        bodies = as_json(whole)
        store.save(lease, bodies, patches)
        chains |= new_chains
        written = sum(len(body or "") for body in bodies.values()) + sum(len(patch) for *_, patch in patches)
        metrics.CHECKPOINT_BYTES.labels(lease.service).inc(written)

    def _durably(self, write: Callable[[], None]) -> bool:
        if time.monotonic() < self._resting_until["durable"]:
            return False
        try:
            write()
        except RunError as error:
            return self._rest("durable", error)
        return True

    def _patched(
        self, lease: Lease, partitions: int, found: Iterable[tuple[str, RunCheckpoint]]
    ) -> Iterable[tuple[str, RunCheckpoint]]:
        """Applies the stored patches. A patch changes the handler's state, and its note holds the checkpoint's rest."""
        patches = self._patching.patches(lease, partitions) if self._patching else {}
        chains = self._chains[lease.partition] = {}
        for key, checkpoint in found:
            if checkpoint.handler is not None and checkpoint.order != _DAMAGED:
                try:
                    chain, rest = patched(checkpoint.handler, patches.get(key, ()))
                except ValueError:
                    yield key, _damaged(lease, key, checkpoint.handler)
                    continue
                [(_, checkpoint)] = _parse(lease, [(key, rest)]) if rest else [(key, checkpoint)]
                chains[key], checkpoint.handler = chain, chain.text
            yield key, checkpoint

    def attempts(self, service: str, key: str) -> "RedisAttempts":
        return RedisAttempts(self, f"forebay:attempts:{service}:{key}")

    def cached(self, call: Callable[[redis.Redis], Any]) -> Any:
        """Returns what Redis answers to a call, or None while Redis is away."""
        if time.monotonic() < self._resting_until["redis"]:
            return None
        try:
            return call(self._cache)
        except redis.RedisError as error:
            self._rest("redis", error)
            return None

    def _rest(self, store: str, error: Exception) -> bool:
        logger.warning("no checkpoint in the %s store: %s", store, error)
        self._resting_until[store] = time.monotonic() + _REST_S
        return False


class RedisAttempts:
    """Implements `forebay.runtime.crash_counts.Attempts`."""

    def __init__(self, checkpoints: Checkpoints, name: str) -> None:
        self._checkpoints, self._name = checkpoints, name

    def begin(self, work: str) -> int:
        def count(cache: redis.Redis) -> Any:
            pipeline = cache.pipeline()
            pipeline.hincrby(self._name, work)
            pipeline.expire(self._name, _ATTEMPTS_KEPT_S)
            return pipeline.execute()[0] - 1

        return int(self._checkpoints.cached(count) or 0)

    def end(self, work: str) -> None:
        self._checkpoints.cached(lambda cache: cache.hdel(self._name, work))


def as_json(checkpoints: Mapping[str, RunCheckpoint | None]) -> dict[str, str | None]:
    return {key: checkpoint.model_dump_json() if checkpoint else None for key, checkpoint in checkpoints.items()}


def _damaged(lease: Lease, key: str, body: str) -> RunCheckpoint:
    logger.error("a copy of the %s checkpoint is damaged", lease.service, extra={"run": key})
    return RunCheckpoint(order=_DAMAGED, log_id=lease.log_id, offsets={}, handler=f"damaged: {body}")


def _keys(lease: Lease) -> list[str]:
    name = f"forebay:checkpoints:{lease.service}:{lease.log_id}:{lease.partition}"
    return [f"{name}:epoch", name]


def _parse(lease: Lease, found: Iterable[tuple[str, str]]) -> Iterable[tuple[str, RunCheckpoint]]:
    for key, body in found:
        try:
            checkpoint = RunCheckpoint.model_validate_json(body)
        except ValidationError as error:
            if any(fault["loc"] == ("version",) and isinstance(fault["input"], int) for fault in error.errors()):
                # Only a newer Forebay writes that, and for every run: this worker is out of date.
                raise InputError(f"the {lease.service} checkpoint of {key} is of an unknown version") from None
            checkpoint = _damaged(lease, key, body)
        if checkpoint.log_id != lease.log_id:
            checkpoint.offsets = {}
        yield key, checkpoint
