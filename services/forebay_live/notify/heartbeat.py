"""Calls an outside monitor for as long as all is well, so that Forebay's own silence is noticed."""

import logging
import math
import time
from collections.abc import Callable, Iterable

import httpx

from forebay_live.notify.addresses import OutboundAddress

logger = logging.getLogger(__name__)

_EVERY_S = 60
_LOOK_S = 1
_TIME_LIMIT_S = 10


class Heartbeat:
    """Calls one monitor's address each minute, while this process has portfolios for it and all of them are well."""

    def __init__(self, address: OutboundAddress, health: Callable[[], Iterable[tuple[str, bool]]]) -> None:
        self._address, self._health, self._called_s = address, health, -math.inf

    def turn(self) -> float:
        if time.monotonic() - self._called_s >= _EVERY_S:
            well = [is_well for portfolio, is_well in self._health() if self._address.serves(portfolio)]
            if well and all(well):
                self._called_s = time.monotonic()
                self._call()
        return _LOOK_S

    def _call(self) -> None:
        try:
            with httpx.stream("GET", self._address.url, timeout=_TIME_LIMIT_S) as reply:
                fault = None if reply.is_success else f"status {reply.status_code}"
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            fault = type(error).__name__  # its message may quote the address
        if fault:
            logger.warning("the heartbeat did not reach %s: %s", self._address.place, fault)
