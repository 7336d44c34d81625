"""The clock, the sources and the bridge of one process, each for any number of runs."""

import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

from forebay.amendments import stored_run
from forebay.history import History
from forebay.run import Run
from forebay.steps import step_of
from forebay_clock.pace import Pace
from forebay_ingest.live import Poller
from forebay_live.duties import metrics
from forebay_live.duties.adapter import Adapter
from forebay_live.duties.bridge import Bridging, linked
from forebay_live.duties.clock import Ticking
from forebay_live.duties.duty import Duty, Holder
from forebay_live.duties.notifications import Notifying
from forebay_live.duties.pool import Crew
from forebay_live.duties.sources import Polling
from forebay_live.notify.addresses import Addresses
from forebay_live.notify.heartbeat import Heartbeat
from forebay_live.runs.live_run import LiveRun
from forebay_live.runs.programme import Programme
from forebay_plant.field.bridge import Bridge, check_links

_THREADS = {"clock": 8, "sources": 8, "bridge": 128}
"""At most. Each controller that does not answer keeps one of the bridge's waiting, and one for links."""
_LINK_THREADS = 512
_PUBLISHERS = 8
_NOTIFIERS = 16
_LAST_PUBLISHING_S = 5
_STUCK_S = 900


def needed(run: Run, *, training: bool) -> list[str]:
    """Which of the sources and the bridge a run needs."""
    needs = {"sources": run.portfolio.sources and not training, "bridge": run.settings.plant != "simulator"}
    return [service for service, need in needs.items() if need]


class Shifts:
    """`holders` are the leases of the services that this process hosts."""

    def __init__(self, holders: Mapping[str, Holder]) -> None:
        self._holders, self._addresses = holders, Addresses(os.environ if "sources" in holders else {})
        self.crews = {service: Crew(service, _THREADS[service]) for service in holders}
        self._publishers, self._links = Crew("publish", _PUBLISHERS), ThreadPoolExecutor(_LINK_THREADS, "link")
        self._pace = Pace(lambda: self.crews["clock"].wake())
        self._duties: dict[str, list[Duty]] = {}
        self._notifiers = Crew("notify", _NOTIFIERS)
        for address in self._addresses.heartbeats:
            self._notifiers.add(Heartbeat(address, self._health))

    def check(self, programme: Programme, history: History) -> None:
        """Refuse a missing register map now, and not by an alarm. Likewise a token or key that this process needs."""
        started = programme.started
        run = stored_run(history, started, programme.amendment)
        last_step = max(step_of(started.known_at), run.timeline.revisions[-1].first_step)
        if programme.sources and "sources" in self._holders:
            Poller(run.at(last_step))
        if "bridge" in needed(run, training=programme.speed is not None):
            check_links(links := linked(run, last_step))
            if "bridge" in self._holders:
                Bridge(links, lambda: started.known_at).close()

    def begin(self, live: LiveRun, programme: tuple[Programme, Callable[[], Programme]] | None) -> Ticking | None:
        """Without a programme, and a way to make it anew, this process cannot be the run's clock."""
        holders, crews, duties = self._holders, self.crews, list[Duty]()
        ticking = Ticking(live, holders["clock"], crews["clock"], self._pace, *programme) if programme else None
        hosted = set(holders) & set(needed(live.run, training=live.training))
        if "sources" in hosted:
            duties.append(Polling(live, holders["sources"], crews["sources"], self._publishers))
        if "sources" in holders:
            duties.append(Notifying(live, holders["sources"], self._notifiers, self._addresses))
        if "bridge" in hosted:
            duties.append(Bridging(live, holders["bridge"], crews["bridge"], self._publishers, self._links))
        self._duties[live.key] = duties = [*duties, ticking] if ticking else duties
        for duty in duties:
            duty.start()
        return ticking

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
        """What is wrong with this process itself. A run's own trouble is an alarm, and no restart would mend it."""
        for service, holder in self._holders.items():
            if not holder.valid:
                return f"the {service}'s leases have lapsed: neither PostgreSQL nor Redis has renewed them"
            if (turn_s := self.crews[service].longest_turn_s) > _STUCK_S:
                return f"the {service} has been at one task for {turn_s:.0f} s"
        return None

    def close(self) -> None:
        """What has been measured gets a last chance to be published."""
        for crew in (*self.crews.values(), self._notifiers):
            crew.close()
        outboxes = [duty.outbox for duty in self._all() if isinstance(duty, Adapter)]
        until_s = time.monotonic() + _LAST_PUBLISHING_S
        while any(outbox.batches for outbox in outboxes) and time.monotonic() < until_s:
            time.sleep(0.05)
        self._publishers.close()
        for key in list(self._duties):
            self.end(key)
        self._links.shutdown()

    def _health(self) -> list[tuple[str, bool]]:
        held = [duty for duty in self._all() if isinstance(duty, Notifying) and duty.held]
        return [(duty.live.started.portfolio, duty.well) for duty in held]

    def _all(self) -> list[Duty]:
        return [duty for duties in list(self._duties.values()) for duty in duties]
