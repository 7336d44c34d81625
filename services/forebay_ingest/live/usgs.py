"""Reads river gauges in the United States from the USGS Water Data API."""

import json
from datetime import datetime
from typing import Any
from urllib.parse import parse_qsl

from forebay.arrays import Floats
from forebay.portfolio.sources import UsgsSource
from forebay.series import Series
from forebay.steps import STEPS_PER_DAY, iso, step_of, time_of
from forebay_ingest.live.feed import SourceError, overlay, pieces
from forebay_ingest.live.remote import LONGEST_SPACING_MINUTES, MAX_PAGES, GaugeFeed, json_object

_DISCHARGE, _MEAN = "00060", "00003"
_PAGE_ROWS = 10_000
_DAYS_A_REQUEST = 366
"""The service allows three years of continuous values."""


class Usgs(GaugeFeed[UsgsSource]):
    url = "https://api.waterdata.usgs.gov/ogcapi/v1"
    credit = "U.S. Geological Survey, public domain; recent values are provisional"
    every_minutes = 15
    spacing_s = 1
    refused_s = 600  # its limit is by the hour

    def _read(self, steps: range, now: datetime) -> Floats:
        """The gauge's observations, and its daily means where there are none. Their days are the portfolio's."""
        daily, observed = [], []
        for piece in pieces(range(steps.start, min(steps.stop, step_of(now) + 1)), _DAYS_A_REQUEST):
            days = f"{time_of(piece.start - STEPS_PER_DAY).date()}/{time_of(piece.stop + STEPS_PER_DAY).date()}"
            daily += self._ask("daily", {"statistic_id": _MEAN, "time": days}, timezone=self.portfolio.timezone)
            span = f"{iso(time_of(piece.start - 4))}/{iso(time_of(piece.stop + 4))}"
            observed += self._ask("continuous", {"time": span}, hold_minutes=LONGEST_SPACING_MINUTES)
        return overlay(daily + observed, steps)

    def _ask(self, collection: str, question: dict[str, str], **options: Any) -> list[Series]:
        query = {"f": "json", "monitoring_location_id": self.source.gauge, "parameter_code": _DISCHARGE, **question}
        query |= {"limit": str(_PAGE_ROWS)}
        headers = {"X-Api-Key": self._token} if self._token else None
        features: list[Any] = []
        for _ in range(MAX_PAGES):
            reply = self._web.get(self._endpoint, f"/collections/{collection}/items", query, headers)
            page = json_object(reply, "description")
            if page and not isinstance(page.get("features"), list):
                raise SourceError("its reply has no `features`")
            features += page.get("features", [])
            link = next((link["href"] for link in page.get("links", []) if link.get("rel") == "next"), None)
            if not link or not page["features"]:
                return self._parse(json.dumps({"features": features}).encode(), column=self.source.column, **options)
            # Only the link's query is followed: the address stays the one that was configured.
            query = dict(parse_qsl(str(link).partition("?")[2]))
        raise SourceError(f"its reply has more than {MAX_PAGES} pages")

    def _advice(self, option: str) -> str:
        return "; give the source `column`, with one of these series' ids" if option == "column" else ""
