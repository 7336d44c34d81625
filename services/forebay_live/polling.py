"""The sources' duty: asking a run's publishers for prices, flows and forecasts."""

import time
from datetime import UTC, datetime

from forebay.events import Alarm
from forebay.portfolio import Portfolio
from forebay.steps import step_of
from forebay_ingest.live import Poller
from forebay_live.duty import Adapter

_EVERY_S = 5


class Polling(Adapter):
    """What is read now is used in the next round, so it follows the revision of the portfolio that holds then."""

    service = "sources"
    _poller: Poller | None = None
    _spec: Portfolio | None = None
    _due_s = 0.0

    def drop(self) -> None:
        super().drop()
        self._poller, self._due_s = None, 0

    def poll(self) -> float:
        """What could not be published goes before anything new. A poller that has failed is made anew."""
        live = self.live
        if (wait_s := self._due_s - time.monotonic()) > 0:
            return wait_s
        if self.outbox.batches and self._poller:
            return _EVERY_S
        run = live.run.at(step_of(live.time.now()) + 1)
        poller, self._poller = self._poller, None
        if poller is None or run.portfolio is not self._spec:
            poller, self._spec = Poller(run, live.history.latest(**run.address, kind=Alarm)), run.portfolio
        self.outbox.put(poller.poll(datetime.now(UTC)))
        self._poller, self._due_s = poller, time.monotonic() + _EVERY_S
        return _EVERY_S
