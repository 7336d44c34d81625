"""Reads a training's time from its control room."""

import logging
from datetime import datetime

import httpx

from forebay.errors import InputError

logger = logging.getLogger(__name__)


class TrainingClock:
    def __init__(self, control_room: httpx.Client, portfolio: str) -> None:
        self._control_room, self._portfolio, self._trouble = control_room, portfolio, ""

    def __call__(self) -> datetime | None:
        """Returns the training's time, or None while the control room does not give it."""
        try:
            reply = self._control_room.get("/api/v1/portfolios")
            if reply.status_code in (401, 403):
                raise InputError("the control room refuses FOREBAY_TOKEN; make one with `forebay users token`")
            clocks = {each["name"]: each["clock"] for each in reply.raise_for_status().json()}
        except (httpx.HTTPError, ValueError, KeyError, TypeError):
            self._wait_for(f"the control room at {self._control_room.base_url}")
            return None
        if not (clock := clocks.get(self._portfolio)):
            self._wait_for(f"a training of {self._portfolio}")
            return None
        if not clock["training"]:
            raise InputError(f"{self._portfolio} runs on the wall clock, and the simulator serves only a training")
        self._trouble = ""
        return datetime.fromisoformat(clock["now"])

    def _wait_for(self, what: str) -> None:
        if what != self._trouble:
            logger.info("Waiting for %s", what)
        self._trouble = what
