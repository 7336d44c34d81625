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
"""How long a store that failed is left alone, so that its time-outs do not slow every save."""
_ATTEMPTS_KEPT_S = 86_400
_DAMAGED = (0, 0)
"""It sorts before the other store's copy. If there is none, its run alone is halted."""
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
    """The epoch, and the number of the save within it."""
    log_id: str
    offsets: dict[str, int]
    """By topic: the state includes every event before this offset."""
    handler: str | None
    """None once the run is over."""
    outbox: list[Outgoing] = []
    """What this state has caused, and Kafka may not have yet."""


@dataclass
class Lease:
    """One worker's hold on one partition of its service's topics."""

    service: str
    partition: int
    log_id: str
    epoch: int = 0
    offsets: dict[str, int] = field(default_factory=dict)
    """By topic: the next event to handle."""


class DurableStore(Protocol):
    """Raises RunError while it cannot be reached. A checkpoint of None removes the run."""

    def claim(self, lease: Lease, partitions: int) -> dict[str, str]:
        """Give the lease its epoch and the saved offsets. Returns the partition's checkpoints, by run."""

    def save(self, lease: Lease, checkpoints: Mapping[str, str | None]) -> None:
        """Atomically, with the lease's offsets. Raises Fenced."""


@runtime_checkable
class PatchStore(DurableStore, Protocol):
    """One that also takes patches to a run's checkpoint. They go when it is next saved whole."""

    def patches(self, lease: Lease, partitions: int) -> dict[str, list[bytes]]:
        """By run, in order."""

    def save(
        self, lease: Lease, checkpoints: Mapping[str, str | None], patches: Sequence[tuple[str, int, bytes]] = ()
    ) -> None:
        """Each patch with its run and its number."""


def connect_redis(url: str) -> redis.Redis:
    """It gives up quickly, because all that Redis holds is also to be had elsewhere."""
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
        """By partition and run: the handler's state as the durable store is known to have it."""

    def claim(self, lease: Lease, partitions: int) -> dict[str, RunCheckpoint]:
        """The newest checkpoint of each run, from either store."""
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
        """It is another worker's now."""
        self._chains.pop(partition, None)

    def save(self, lease: Lease, checkpoints: Mapping[str, str | None]) -> bool:
        """To Redis. False if it is away."""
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
        """With every run that changed since the last such save. False if the store is away."""
        for key in checkpoints:
            self._chains.get(lease.partition, {}).pop(key, None)
        return self._durably(lambda: self._durable.save(lease, checkpoints))

    def save_changes(self, lease: Lease, checkpoints: Mapping[str, RunCheckpoint | None]) -> bool:
        """As `save_durably`, but it writes only what has changed in each, where the store takes patches."""
        if (store := self._patching) is None:
            return self.save_durably(lease, as_json(checkpoints))

        def write() -> None:
            # After a failure nobody knows what the store has, so these runs are then written whole.
            chains, longer = self._chains.setdefault(lease.partition, {}), dict[str, Chain]()
            whole, patches = dict(checkpoints), list[tuple[str, int, bytes]]()
            for key, checkpoint in checkpoints.items():
                chain = chains.pop(key, None)
                if checkpoint is None or checkpoint.handler is None:
                    continue
                rest = checkpoint.model_copy(update={"handler": None}).model_dump_json()
                longer[key], patch = (
                    chain.extended(key, checkpoint.handler, rest) if chain else (Chain(checkpoint.handler), None)
                )
                if patch:
                    patches.append((key, longer[key].patches, patch))
                    del whole[key]
            store.save(lease, bodies := as_json(whole), patches)
            chains |= longer
            written = sum(len(body or "") for body in bodies.values()) + sum(len(patch) for *_, patch in patches)
            metrics.CHECKPOINT_BYTES.labels(lease.service).inc(written)

        return self._durably(write)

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
        """A patch is of the handler's state, and its note is the rest of the checkpoint."""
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
        """What Redis answers; None while it is away."""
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
