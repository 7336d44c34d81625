"""Tells people that a run's alarms cannot reach them. It needs no history, which is usually what has failed."""

import logging
import math
import time

from forebay_live.notify.addresses import Addresses, OutboundAddress

logger = logging.getLogger(__name__)

_PATIENCE_S = 120
"""A failure is told only after this long, so that a restart of PostgreSQL wakes nobody."""
_RETRY_S = 30
_ADVICE = "What to do: Call the administrator, and watch the levels in the plants' own control."


class FallbackNotifier:
    """Tells each alarm address once that alarms cannot be sent, and once that they are sent again."""

    def __init__(self, portfolio: str, addresses: Addresses, *, training: bool) -> None:
        self._title = f"Forebay{' training' if training else ''}, {portfolio}"
        self._addresses = addresses.of(portfolio, "warning", "critical")
        self._since_s: float | None = None
        self._tried_s = -math.inf
        self._told: set[OutboundAddress] = set()

    def failing(self, cause: str) -> None:
        self._since_s = self._since_s or time.monotonic()
        if time.monotonic() - self._since_s >= _PATIENCE_S:
            untold = [address for address in self._addresses if address not in self._told]
            self._told |= self._send(untold, "Critical", f"No alarm can be sent: {cause}\n{_ADVICE}", "failure")

    def working(self) -> None:
        self._since_s = None
        self._told -= self._send(list(self._told), "Cleared", "Alarms are sent again.", "success")

    def _send(self, addresses: list[OutboundAddress], heading: str, body: str, kind: str) -> set[OutboundAddress]:
        """Sends one message to the addresses, and returns those that it reached."""
        if not addresses or time.monotonic() - self._tried_s < _RETRY_S:
            return set()
        self._tried_s, title = time.monotonic(), f"{self._title}: {heading}: alarms not sent"
        reached = {address for address in addresses if address.notify(title, body, kind)}
        for address in set(addresses) - reached:
            logger.error("%s: a notification did not reach %s", self._title, address.place)
        return reached
