"""The sources' duty: asking a run's publishers for prices, flows and forecasts."""

import time
from datetime import UTC, datetime

from forebay.events import Alarm
from forebay.physical_bounds import bounds
from forebay.portfolio import Portfolio
from forebay.steps import step_of
from forebay_ingest.live import Poller
from forebay_live.duties.adapter import AdapterDuty

_EVERY_S = 5


class SourcesDuty(AdapterDuty):
    """Polls a run's live sources. What it reads is for the next round, so it follows that round's portfolio."""

    service = "sources"
    _poller: Poller | None = None
    _terms: object = None
    _due_s = 0.0

    def drop(self) -> None:
        super().drop()
        self._poller, self._due_s = None, 0

    def poll(self) -> float:
        """Asks the sources, once all earlier readings are published. A poller that has failed is made anew."""
        live = self.live
        if (wait_s := self._due_s - time.monotonic()) > 0:
            return wait_s
        if self.outbox.batches and self._poller:
            return _EVERY_S
        run, step = live.run, step_of(live.time.now()) + 1
        poller, self._poller, terms = self._poller, None, _terms(run.portfolio_at(step))
        if poller is None or terms != self._terms:
            poller, self._terms = Poller(run.at(step), live.history.latest(**run.address, kind=Alarm)), terms
        self.outbox.put(poller.poll(datetime.now(UTC)))
        self._poller, self._due_s = poller, time.monotonic() + _EVERY_S
        return _EVERY_S


def _terms(spec: Portfolio) -> object:
    """Returns all that a poller takes from its portfolio.

    A new poller fetches years of the past, so one is made only when these terms change.
    """
    return spec.sources, spec.market, [bounds(spec, source.series) for source in spec.sources]
