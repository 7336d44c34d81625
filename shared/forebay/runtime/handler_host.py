"""Hosts a service's handlers, one for each run, and brings them back after a crash.

Recovery repeats the work done since the last checkpoint. The events that it repeats have the same ids,
and as they follow the first ones in their partition, the first ones count everywhere. That is not enough where
a handler builds on its own output (a bid), or where arrival order decides what it says (a live run):
those events are saved with the checkpoint before they are published, and recovery publishes them again as they were.
"""

import logging
import math
import time
from collections import deque
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

from forebay.events import Action, Bid, BidOutlook, Deadline, Event, RunEnded, RunFailed, RunStarted, Tick
from forebay.runtime import metrics
from forebay.runtime.backlog import Backlog, Urgency, WaitingEvent
from forebay.runtime.checkpoints import Checkpoints, Lease, RunCheckpoint, as_json
from forebay.runtime.client import StackClient
from forebay.runtime.embedded import failure, loss
from forebay.runtime.guard import Guard
from forebay.runtime.host import Host, Interval
from forebay.runtime.misfit_events import claimed_step
from forebay.runtime.topics import Incoming, Outgoing
from forebay.runtime.watchdog import Watchdog, end_process
from forebay.service import Service

logger = logging.getLogger(__name__)

_SLICE_S = 0.01
"""Outputs wait no longer than this for the handling of further messages."""
_LINGER_S = {"bidding": 0.05, "settlement": 0.05}
"""These services wait this long to fetch several rounds at once. In an ordinary round no set-point waits for them."""
_GATHER_S = 0.25
"""While more live runs wait their turn, outputs gather for this long, and are saved together."""
_FLEET_DRAFTS, _OUTLOOKS_OVER_S, _GIVE_WAY_S = 2, 1, 60
"""When this many drafts are queued, they wait until no bid outlook has come for a second, or a minute at most."""
_SAVE_S = 2
_DURABLE_SAVE_S = 10
_FORGET_S = 86_400
"""A run that is over, never started, or an abandoned replay, is dropped after this long without an event."""


@dataclass
class _Hosted:
    partition: int
    handler: Guard | None
    """The handler is None once the run is over, and its late events are then ignored."""
    included: dict[str, int] = field(default_factory=dict)
    """For each topic, the run's events before this offset are handled. It may be ahead of the partition's offset."""
    unsaved: Event | None = None
    """This is the last event handled, if there has been one since the run's last checkpoint."""
    held: list[Outgoing] = field(default_factory=list)
    cached: bool = False
    """Whether Redis may have a checkpoint of this run."""
    touched_s: float = field(default_factory=time.monotonic)

    @property
    def started(self) -> bool:
        return self.handler is not None and self.handler.started

    @property
    def live(self) -> bool:
        return self.handler is not None and self.handler.live


class HandlerHost(Host):
    def __init__(self, kind: type[Service[Any]], client: StackClient, checkpoints: Checkpoints) -> None:
        super().__init__(kind.name, kind.topics, client, checkpoints)
        self._kind, self._watchdog = kind, Watchdog(then=end_process)
        self.linger_s = _LINGER_S.get(kind.name, 0)
        self._runs: dict[str, _Hosted] = {}
        self._first: deque[Event] = deque()
        self._holding: set[int] = set()
        self._backlog = Backlog()
        self._last_read: Incoming
        self._not_durable: dict[int, dict[str, RunCheckpoint | None]] = {}
        self._durable_offsets: dict[int, dict[str, int]] = {}
        self._saves = count()
        self._save, self._durable_save = Interval(_SAVE_S), Interval(_DURABLE_SAVE_S)
        self._release_at_s = math.inf
        self._first_outlook_s = self._last_outlook_s = -math.inf

    def recover(self, leases: list[Lease]) -> None:
        self._runs = {key: run for key, run in self._runs.items() if run.partition in self.leases}
        self._first = deque(event for event in self._first if self.client.partition_of(event.key) in self.leases)
        self._backlog = Backlog()  # Kafka is read again from the leases' offsets
        for partition in set(self._not_durable) - set(self.leases):
            del self._not_durable[partition]
            self.checkpoints.release(partition)
        for lease in leases:
            found = self.claim(lease)
            self._runs |= {key: self._restore(lease, key, checkpoint) for key, checkpoint in found.items()}
            # Redis may have been ahead: the durable offsets must not move on without those states.
            self._not_durable[lease.partition] = dict(found)
            self._durable_offsets[lease.partition] = dict(lease.offsets)
        self._holding = {run.partition for run in self._runs.values() if run.held}
        self._first += self._news(leases)

    def work(self, inbox: deque[Incoming]) -> list[Outgoing]:
        """Handles a slice of the waiting events, those of live runs first.

        While events still wait, a message is left in the inbox, so that the worker calls again.
        """
        outputs: list[Outgoing] = []
        while self._first:
            outputs += self._handle(self._first.popleft())
        touched = self._read_inbox(inbox, outputs) | self._handle_a_slice(outputs)
        for topic, partition in touched:
            self.leases[partition].offsets[topic] = self._backlog.offset(topic, partition)
        if self._backlog and not inbox:
            inbox.append(self._last_read)
        return outputs

    def _read_inbox(self, inbox: deque[Incoming], outputs: list[Outgoing]) -> set[tuple[str, int]]:
        """Moves messages to the backlog until that is full. Returns the topics and partitions that they came from."""
        touched = set()
        while inbox and not self._backlog.full:
            self._last_read = message = inbox.popleft()
            if self.is_new(message) and self._backlog.is_new(message.topic, message.partition, message.offset):
                self._take_in(message, outputs)
                touched.add((message.topic, message.partition))
        return touched

    def _handle_a_slice(self, outputs: list[Outgoing]) -> set[tuple[str, int]]:
        """Handles events until the slice is over or held outputs need saving. Returns their topics and partitions."""
        backlog, touched = self._backlog, set[tuple[str, int]]()
        until_s = time.monotonic() + _SLICE_S
        while backlog and not self._drafts_give_way():
            key = backlog.next_run()
            while key in backlog:
                waiting = backlog.take(key)
                outputs += self._handle(waiting.event)
                self._runs[key].included[waiting.topic] = waiting.offset + 1
                touched.add((waiting.topic, waiting.partition))
                if time.monotonic() >= until_s:
                    break
            self._rank(key)
            if time.monotonic() >= until_s or (self._holding and not backlog.has_live):
                break
        return touched

    def _take_in(self, message: Incoming, outputs: list[Outgoing]) -> None:
        event = self.read(message, outputs)
        if event and message.offset >= self._run(event).included.get(message.topic, 0):
            self._backlog.add(WaitingEvent(event, message.topic, message.partition, message.offset, len(message.body)))
            self._rank(event.key)
            if isinstance(event, BidOutlook):
                now_s = time.monotonic()
                if now_s - self._last_outlook_s > _OUTLOOKS_OVER_S:
                    self._first_outlook_s = now_s
                self._last_outlook_s = now_s

    def _drafts_give_way(self) -> bool:
        """Says whether drafts should wait. While a fleet's bid outlooks come in, its round may need the same cores."""
        now_s, backlog = time.monotonic(), self._backlog
        arriving = now_s - self._last_outlook_s < _OUTLOOKS_OVER_S and now_s - self._first_outlook_s < _GIVE_WAY_S
        if giving_way := arriving and backlog.drafts >= _FLEET_DRAFTS and not backlog.has_live:
            time.sleep(_SLICE_S * 5)
        return giving_way

    def _rank(self, key: str) -> None:
        """Sets a run's urgency. A draft has an hour, so it goes after a gate or an operator, but before any replay."""
        run, urgency = self._runs[key], Urgency.LIVE
        if run.started and not run.live:
            urgency = Urgency.REPLAY
        elif self._backlog.has(key, BidOutlook.topic) and not self._backlog.has(key, Action.topic):
            urgency = Urgency.DRAFT
        self._backlog.rank(key, urgency)

    @property
    def save_due(self) -> bool:
        gathering = self._backlog.has_live and time.monotonic() < self._release_at_s
        return (bool(self._holding) and not gathering) or self._save.due

    def save(self, *, last: bool = False) -> list[Outgoing]:
        """Saves what is due, and returns the events that waited for it.

        If both stores are away, the events go out all the same, because the plants need their orders.
        """
        sweeping = last or self._durable_save.due
        by_partition: dict[int, dict[str, _Hosted]] = {
            partition: {} for partition in (self.leases if sweeping or self._save.due else self._holding)
        }
        for key, run in self._runs.items():
            if run.partition in by_partition:
                by_partition[run.partition][key] = run
        outputs: list[Outgoing] = []
        for partition, runs in by_partition.items():
            outputs += self._save_partition(self.leases[partition], runs, sweeping=sweeping)
        self._holding, self._release_at_s = set(), math.inf
        for interval in (self._save, self._durable_save):
            if interval.due:
                interval.restart()
        metrics.RUNS.labels(self.name).set(sum(run.handler is not None for run in self._runs.values()))
        return outputs

    def _run(self, event: Event) -> _Hosted:
        if event.key not in self._runs:
            self._runs[event.key] = _Hosted(self.client.partition_of(event.key), self._guard(event.key, None))
        return self._runs[event.key]

    def _guard(self, key: str, checkpoint: str | None) -> Guard:
        return Guard(self._kind, checkpoint, self.checkpoints.attempts(self.name, key), self._watchdog)

    def _restore(self, lease: Lease, key: str, checkpoint: RunCheckpoint) -> _Hosted:
        handler = None if checkpoint.handler is None else self._guard(key, checkpoint.handler)
        return _Hosted(lease.partition, handler, dict(checkpoint.offsets), held=list(checkpoint.outbox), cached=True)

    def _news(self, leases: list[Lease]) -> list[Event]:
        """Returns what each recovered run must hear before its backlog: that it is over, or else how late it is.

        A warning is believed unchecked, so a deadline becomes one only if it follows its own tick, within its step.
        """
        ends: dict[str, Event] = {}
        deadlines: dict[str, Event] = {}
        live: set[str] = set()
        ticked: set[tuple[str, int]] = set()
        for event in self.client.backlog("clock", {lease.partition: lease.offsets.get("clock", 0) for lease in leases}):
            if isinstance(event, RunStarted) and event.settings.live:
                live.add(event.key)
            elif isinstance(event, RunEnded) or (isinstance(event, RunFailed) and event.key not in live):
                ends[event.key] = event
            elif isinstance(event, Tick):
                ticked.add((event.key, event.step))
            elif isinstance(event, Deadline) and (event.revision or (event.key, claimed_step(event)) in ticked):
                deadlines[event.key] = max(deadlines.get(event.key, event), event, key=lambda e: (e.time, e.known_at))
        partitions = {lease.partition for lease in leases}
        # Ahead of its rounds, a deadline is only a warning.
        warnings = [event.model_copy(update={"revision": 1}) for event in deadlines.values()]
        return [event for event in (*ends.values(), *warnings) if self.client.partition_of(event.key) in partitions]

    def _handle(self, event: Event) -> list[Outgoing]:
        run = self._run(event)
        if run.handler is None or run.started:
            run.touched_s = time.monotonic()
        if run.handler is None:
            return []
        run.unsaved, start_s = event, time.perf_counter()
        try:
            events = run.handler.handle(event)
            outputs = [Outgoing.of(caused) for caused in events]
        except Exception as error:
            self._fail(run, event, error)
            return []
        metrics.observe(self.name, events, time.perf_counter() - start_s)
        if run.handler.over:
            run.handler = None
        if outputs and (run.held or run.live or any(caused.topic == Bid.topic for caused in events)):
            self._hold(run, outputs)
            return []
        return outputs

    def _hold(self, run: _Hosted, outputs: list[Outgoing]) -> None:
        run.held += outputs
        self._holding.add(run.partition)
        self._release_at_s = min(self._release_at_s, time.monotonic() + (_GATHER_S if run.live else 0))

    def _fail(self, run: _Hosted, event: Event, error: Exception) -> None:
        if run.live:  # its guard has dealt with the handler's faults, so this is an output too large to send
            logger.error("what %s caused cannot be sent or saved", event.id, exc_info=error, extra={"run": event.key})
            self._hold(run, [Outgoing.of(loss(self.name, event, error))])
            return
        logger.error("the run fails on %s", event.id, exc_info=error, extra={"run": event.key})
        metrics.FAILED_RUNS.labels(self.name).inc()
        run.handler = None
        self._hold(run, [Outgoing.of(failure(self.name, event, error))])

    def _save_partition(self, lease: Lease, runs: dict[str, _Hosted], *, sweeping: bool) -> list[Outgoing]:
        """Saves a partition's runs, and returns the events that waited for that.

        A sweep saves every run that has changed, and only a sweep moves the durable offsets. Between sweeps a live run
        is saved only when it has events to send, and to Redis only if the durable store is away.
        """
        changes: dict[str, RunCheckpoint | None] = {}
        outputs: list[Outgoing] = []
        for key, run in runs.items():
            if run.unsaved and (sweeping or run.held or not run.live):
                changes[key], run.unsaved = self._checkpoint(lease, run, run.unsaved), None
            elif not run.live and time.monotonic() - run.touched_s > _FORGET_S and key not in self._backlog:
                changes[key] = None
                del self._runs[key]
            outputs += run.held
            run.held = []
        self._not_durable[lease.partition] |= changes
        durably = sweeping or bool(outputs)
        stored = durably and self._save_durably(lease, sweeping=sweeping)
        cached = _for_redis(runs, changes, stored=stored)
        if cached and not self.checkpoints.save(lease, as_json(cached)) and not durably:
            self._save_durably(lease, sweeping=False)
        return outputs

    def _save_durably(self, lease: Lease, *, sweeping: bool) -> bool:
        pending, before = self._not_durable[lease.partition], self._durable_offsets[lease.partition]
        offsets = dict(lease.offsets) if sweeping else before
        if (pending or offsets != before) and not self.checkpoints.save_changes(
            replace(lease, offsets=offsets), pending
        ):
            return False
        pending.clear()
        self._durable_offsets[lease.partition] = offsets
        return True

    def _checkpoint(self, lease: Lease, run: _Hosted, event: Event) -> RunCheckpoint:
        try:
            state = run.handler.checkpoint() if run.handler else None
        except Exception as error:
            self._fail(run, event, error)
            state = run.handler.last_checkpoint if run.handler else None
        offsets = {topic: max(lease.offsets.get(topic, 0), run.included.get(topic, 0)) for topic in self.topics}
        order = (lease.epoch, next(self._saves))
        return RunCheckpoint(order=order, log_id=lease.log_id, offsets=offsets, handler=state, outbox=run.held)


def _for_redis(
    runs: dict[str, _Hosted], changes: dict[str, RunCheckpoint | None], *, stored: bool
) -> dict[str, RunCheckpoint | None]:
    """Returns what Redis must be given of these changes, and notes on each run whether Redis then has a copy.

    A live run that the durable store has `stored` needs no copy. Its old one is removed, or that might later stand in
    for a damaged checkpoint.
    """
    cached: dict[str, RunCheckpoint | None] = {}
    for key, checkpoint in changes.items():
        run = runs[key]
        if not (stored and run.live):
            cached[key], run.cached = checkpoint, True
        elif run.cached:
            cached[key], run.cached = None, False
    return cached
