"""The clock, the sources, the bridge and the gateway of one process, each for any number of runs."""

import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

from forebay.amendments import stored_run
from forebay.history import History
from forebay.portfolio.links import NordPoolLink, OperatorLink
from forebay.run import Run
from forebay.steps import step_of
from forebay_clock.pace import TrainingPace
from forebay_ingest.live import Poller
from forebay_live.duties import metrics
from forebay_live.duties.adapter import AdapterDuty
from forebay_live.duties.bridge import BridgeDuty, linked
from forebay_live.duties.clock import ClockDuty
from forebay_live.duties.duty import Duty, LeaseHolder
from forebay_live.duties.gateway import GatewayDuty
from forebay_live.duties.notifications import NotificationDuty
from forebay_live.duties.pool import JobPool
from forebay_live.duties.sources import SourcesDuty
from forebay_live.notify.addresses import Addresses
from forebay_live.notify.heartbeat import Heartbeat
from forebay_live.runs.live_run import OperatedRun
from forebay_live.runs.programme import Programme
from forebay_plant.field.bridge import Bridge, check_links

_THREADS = {"clock": 8, "sources": 8, "bridge": 128, "gateway": 64}
"""Each service has at most this many threads. A silent controller ties up one of the bridge's, and one for links."""
_LINK_THREADS = 512
_PUBLISHERS = 8
_NOTIFIERS = 16
_LAST_PUBLISHING_S = 5
_STUCK_S = 900


def needed(run: Run, *, training: bool) -> list[str]:
    """Returns which of the services "sources", "bridge" and "gateway" a run needs."""
    needs = {"sources": run.portfolio.sources and not training, "bridge": run.settings.plant != "simulator"}
    newest_step = max(step_of(run.opening.known_at), run.timeline.revisions[-1].first_step)
    needs["gateway"] = any(link.send for link in run.links(newest_step))
    return [service for service, need in needs.items() if need]


class DutyHost:
    """Starts, watches and stops the duties of one process. `holders` has the leases of each service that it hosts."""

    def __init__(self, holders: Mapping[str, LeaseHolder]) -> None:
        self._holders, self._addresses = holders, Addresses(os.environ if "sources" in holders else {})
        self.pools = {service: JobPool(service, _THREADS[service]) for service in holders}
        self._publishers, self._links = JobPool("publish", _PUBLISHERS), ThreadPoolExecutor(_LINK_THREADS, "link")
        self._pace = TrainingPace(lambda: self.pools["clock"].wake())
        self._duties: dict[str, list[Duty]] = {}
        self._notifiers = JobPool("notify", _NOTIFIERS)
        for address in self._addresses.heartbeats:
            self._notifiers.add(Heartbeat(address, self._health))

    def check(self, programme: Programme, history: History) -> None:
        """Raises InputError for a missing register map, or a missing token or key that this process needs.

        Without this check, the fault would show only later, as an alarm.
        """
        started = programme.started
        run = stored_run(history, started, programme.amendment)
        last_step = max(step_of(started.known_at), run.timeline.revisions[-1].first_step)
        if programme.sources and "sources" in self._holders:
            Poller(run.at(last_step))
        if "bridge" in needed(run, training=programme.speed is not None):
            check_links(links := linked(run, last_step))
            if "bridge" in self._holders:
                Bridge(links, lambda: started.known_at).close()

    def begin(self, live: OperatedRun, programme: tuple[Programme, Callable[[], Programme]] | None) -> ClockDuty | None:
        """Starts a run's duties, and returns its clock.

        Without a programme and its factory, the run gets no clock here.
        """
        holders, pools, duties = self._holders, self.pools, list[Duty]()
        clock = ClockDuty(live, holders["clock"], pools["clock"], self._pace, *programme) if programme else None
        hosted = set(holders) & set(needed(live.run, training=live.training))
        if "sources" in hosted:
            duties.append(SourcesDuty(live, holders["sources"], pools["sources"], self._publishers))
        if "sources" in holders:
            duties.append(NotificationDuty(live, holders["sources"], self._notifiers, self._addresses))
        if "bridge" in hosted:
            duties.append(BridgeDuty(live, holders["bridge"], pools["bridge"], self._publishers, self._links))
        if "gateway" in holders and live.run.may_link:  # even without a link, as an amendment may add one
            gateway = (live, holders["gateway"], pools["gateway"], self._publishers)
            duties += [GatewayDuty(*gateway, NordPoolLink), GatewayDuty(*gateway, OperatorLink)]
        self._duties[live.key] = duties = [*duties, clock] if clock else duties
        for duty in duties:
            duty.start()
        return clock

    def end(self, key: str) -> None:
        for duty in self._duties.pop(key, []):
            duty.stop()

    def measure(self) -> None:
        for service in self._holders:
            duties = [duty for duty in self._all() if duty.service == service]
            metrics.WANTED.labels(service).set(len({duty.live for duty in duties}))
            metrics.HELD.labels(service).set(len({duty.live for duty in duties if duty.may_send()}))
            metrics.TROUBLED.labels(service).set(len({duty.live for duty in duties if duty.trouble}))
            for counter in (metrics.PUBLISHED, metrics.ERRORS):
                counter.labels(service)

    def fault(self) -> str | None:
        """Returns what is wrong with this process itself. A run's own trouble is an alarm, as no restart mends it."""
        for service, holder in self._holders.items():
            if not holder.valid:
                return f"the {service}'s leases have lapsed: neither PostgreSQL nor Redis has renewed them"
            if (turn_s := self.pools[service].longest_turn_s) > _STUCK_S:
                return f"the {service} has been at one task for {turn_s:.0f} s"
        return None

    def close(self) -> None:
        """Stops every duty. What has been measured first gets a few seconds to be published."""
        for pool in (*self.pools.values(), self._notifiers):
            pool.close()
        outboxes = [duty.outbox for duty in self._all() if isinstance(duty, AdapterDuty)]
        until_s = time.monotonic() + _LAST_PUBLISHING_S
        while any(outbox.batches for outbox in outboxes) and time.monotonic() < until_s:
            time.sleep(0.05)
        self._publishers.close()
        for key in list(self._duties):
            self.end(key)
        self._links.shutdown()

    def _health(self) -> list[tuple[str, bool]]:
        held = [duty for duty in self._all() if isinstance(duty, NotificationDuty) and duty.held]
        return [(duty.live.started.portfolio, duty.well) for duty in held]

    def _all(self) -> list[Duty]:
        return [duty for duties in list(self._duties.values()) for duty in duties]
