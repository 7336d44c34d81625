"""The bridge's duty: a run's set-points to its plants, and their readings back."""

import time
from concurrent.futures import ThreadPoolExecutor

from forebay.errors import InputError
from forebay.events import Event, RunStarted
from forebay.run import Run
from forebay.steps import step_of
from forebay_live.duties.adapter import AdapterDuty
from forebay_live.duties.duty import LeaseHolder
from forebay_live.duties.pool import JobPool
from forebay_live.runs.live_run import OperatedRun
from forebay_plant.drivers import mapped
from forebay_plant.field.bridge import Bridge


def linked(run: Run, step: int) -> RunStarted:
    """Returns the run's opening as the bridge must see it in this step.

    A restart with an edited file amends the run from the next step. But a changed address or map, and above all `write:
    false`, must not wait, so the new maps are used at once.
    """
    started, coming = run.at(step).started, run.timeline.at(step + 1)
    if not any(a.file and a.revisions[0].first_step == coming.first_step > step for a in run.amendments):
        return started
    maps = {asset.name: scada for asset, scada in mapped(coming.spec)}
    groups = {
        group: [
            a.model_copy(update={"scada": maps[a.name]}) if a.name in maps else a for a in getattr(started.spec, group)
        ]
        for group in ("plants", "renewables", "batteries")
    }
    return started.model_copy(update={"spec": started.spec.model_copy(update=groups)})


class BridgeDuty(AdapterDuty):
    """Polls a run's plants, and writes their set-points.

    While its lease is in doubt it goes on measuring, but neither writes nor publishes.
    """

    service = "bridge"

    def __init__(
        self, live: OperatedRun, holder: LeaseHolder, crew: JobPool, publishers: JobPool, links: ThreadPoolExecutor
    ) -> None:
        super().__init__(live, holder, crew, publishers)
        self._links, self._due_s = links, 0.0
        self._bridge: Bridge | None = None
        self._linked = live.started
        self._looked_at: tuple[Run, int] | None = None
        live.listeners.append(self._hear)

    def drop(self) -> None:
        super().drop()
        self._close()

    def poll(self) -> float:
        live, began_s = self.live, time.monotonic()
        if self._bridge and began_s < self._due_s:
            return self._due_s - began_s
        run, step = live.run, step_of(live.time.now())
        if self._bridge and self._looked_at != (run, step):
            self._look_for_amendment(self._bridge, run, step)
        bridge = self._bridge or self._open(run, step)
        self.outbox.put(bridge.poll())
        self._due_s = began_s + bridge.poll_s / live.time.speed
        return self._due_s - time.monotonic()

    def _look_for_amendment(self, bridge: Bridge, run: Run, step: int) -> None:
        self._looked_at = (run, step)
        if (started := linked(run, step)).spec != self._linked.spec:
            self._linked = started
            try:
                bridge.amend(started, step)
            except InputError:  # it must not go on by the old limits; opening it again raises the alarm
                self._close()

    def _open(self, run: Run, step: int) -> Bridge:
        live = self.live
        self._linked, self._looked_at = linked(run, step), (run, step)
        self._bridge = Bridge(
            self._linked, live.time.now, live.history, may_write=self.may_send, pool=self._links, samples=True
        )
        if live.setpoint:  # history may not have it yet
            self._bridge.accept(live.setpoint)
        return self._bridge

    def _close(self) -> None:
        if bridge := self._bridge:
            self._bridge = None
            bridge.close()

    def _hear(self, events: list[Event]) -> None:
        if bridge := self._bridge:
            for event in events:
                bridge.accept(event)
