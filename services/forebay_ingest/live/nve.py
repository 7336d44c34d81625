"""Reads Norway's river gauges from NVE's HydAPI."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from forebay.arrays import Floats
from forebay.errors import InputError
from forebay.portfolio import Portfolio
from forebay.portfolio.sources import NveSource
from forebay.series import Series
from forebay.steps import STEPS_PER_DAY, step_of, time_of
from forebay_ingest.live.feed import Refused, overlay, pieces
from forebay_ingest.live.remote import GaugeFeed, json_object
from forebay_ingest.live.web import Web, refusal

_DISCHARGE = 1001
_HOUR_MINUTES, _DAY_MINUTES = 60, 1440
_DAYS_A_REQUEST = 366
_NOON_S = 12 * 3600
"""A daily mean is stamped at the noon of its day, in Norwegian winter time."""


class Nve(GaugeFeed[NveSource]):
    url = "https://hydapi.nve.no/api/v1"
    credit = "NVE HydAPI, Norwegian Licence for Open Government Data (NLOD)"
    every_minutes = 15
    spacing_s = 0.5

    def __init__(self, source: NveSource, portfolio: Portfolio, environ: Mapping[str, str], web: Web) -> None:
        super().__init__(source, portfolio, environ, web)
        if not self._token:
            raise InputError("NVE needs your API key in the environment variable FOREBAY_NVE_TOKEN")

    def _read(self, steps: range, now: datetime) -> Floats:
        """Hourly means, and daily ones where there are none."""
        parts = []
        for piece in pieces(range(steps.start, min(steps.stop, step_of(now) + 1)), _DAYS_A_REQUEST):
            daily, hourly = self._ask(piece, _DAY_MINUTES, -_NOON_S), self._ask(piece, _HOUR_MINUTES, 0)
            if daily is None and hourly is None:
                raise Refused(f"the service has no discharge at station {self.source.gauge} (HTTP 404)")
            parts += (daily or []) + (hourly or [])
        return overlay(parts, steps)

    def _ask(self, steps: range, minutes: int, shift_s: int) -> list[Series] | None:
        """Returns the station's series at this resolution, or None if it has none."""
        span = "/".join(
            f"{time_of(step):%Y-%m-%dT%H:%M:%S}" for step in (steps.start - STEPS_PER_DAY, steps.stop + STEPS_PER_DAY)
        )
        query = {"StationId": self.source.gauge, "Parameter": str(_DISCHARGE), "ResolutionTime": str(minutes)}
        headers = {"X-API-Key": self._token, "Accept": "application/json"}
        reply = self._web.get(self._endpoint, "/Observations", query | {"ReferenceTime": span}, headers)
        if reply.status in (401, 403):
            raise refusal(reply, "check FOREBAY_NVE_TOKEN")
        if reply.status == 404:
            return None
        parts = self._parse(reply.body) if json_object(reply, "title") else []
        return [_lasting(part, shift_s, 60 * minutes) for part in parts]


def _lasting(series: Series, shift_s: int, length_s: int) -> Series:
    start_s = series.start_s + shift_s
    return Series(
        start_s, np.minimum(start_s + length_s, np.append(start_s[1:], start_s[-1] + length_s)), series.values
    )
