"""The gateway's duty: a run's orders to the markets, and their awards and activations back."""

import os
from collections import deque
from typing import get_args

from forebay.alarming.board import cleared
from forebay.events import Alarm, Event
from forebay.portfolio.links import MarketLink
from forebay.steps import step_of
from forebay_gateway import counterparts
from forebay_gateway.seam import LIVE_PREFIX, TRAINING_PREFIX, Context
from forebay_gateway.session import HEARD, Session
from forebay_live.duties.adapter import AdapterDuty
from forebay_live.duties.duty import IDLE, LeaseHolder
from forebay_live.duties.pool import JobPool
from forebay_live.runs.live_run import OperatedRun

_MOST_UNHEARD = 10_000


class GatewayDuty(AdapterDuty):
    """Works a run's link of one kind. Each kind has a duty, so that a silent exchange holds up no activation."""

    service = "gateway"

    def __init__(
        self, live: OperatedRun, holder: LeaseHolder, crew: JobPool, publishers: JobPool, kind: type[MarketLink]
    ) -> None:
        super().__init__(live, holder, crew, publishers)
        self._kind, self.title = kind, f"gateway to the {kind.role}"
        self._session: Session | None = None
        self._terms: object = None
        self._may_have_alarms = True
        self._heard: deque[Event] = deque(maxlen=_MOST_UNHEARD)
        live.listeners.append(self._hear)

    def drop(self) -> None:
        super().drop()
        self._close()

    def poll(self) -> float:
        live = self.live
        run, step = live.run, step_of(live.time.now())
        link = self._link(step)
        if (terms := link and (link, run.portfolio_at(step))) != self._terms:
            self._close()
        if link is None:
            self._clear_alarms()
        if link is None or (live.training and (live.newest_round or 0) < step_of(live.started.known_at)):
            return IDLE
        if self._session is None:
            self._may_have_alarms = True
            prefix = TRAINING_PREFIX if live.training or run.is_training else LIVE_PREFIX
            context = Context(run.portfolio_at(step), live.time.now, self.may_send, os.environ, prefix)
            self._terms, counterpart = terms, counterparts.connect(link, context)
            try:
                self._session = Session(run, link.service, counterpart, live.history, self.outbox.put, live.time.now)
            except BaseException:
                counterpart.close()
                raise
        while self._heard:
            self._session.hear([self._heard.popleft()])
        return self._session.turn(run, live.time.speed)

    def _link(self, step: int) -> MarketLink | None:
        """Returns the link, if sending is on. An amendment that turns it off does not wait for the next step."""
        now, coming = (
            next((link for link in self.live.run.links(each) if isinstance(link, self._kind) and link.send), None)
            for each in (step, step + 1)
        )
        return now if coming else None

    def _clear_alarms(self) -> None:
        """Clears the alarms that a link has left behind, once it is out of use."""
        if self._may_have_alarms:
            live, services = self.live, get_args(self._kind.model_fields["service"].annotation)
            own = [a for a in live.history.latest(**live.run.address, kind=Alarm) if a.service == self.service]
            self.outbox.put([cleared(a, live.time.now()) for a in own if a.active and a.about in services])
            self._may_have_alarms = False

    def _close(self) -> None:
        session, self._session, self._terms = self._session, None, None
        self._heard.clear()
        if session:
            session.close()

    def _hear(self, events: list[Event]) -> None:
        if self._terms and (news := [event for event in events if isinstance(event, HEARD)]):
            self._heard.extend(news)
            self._pool.wake(self)
