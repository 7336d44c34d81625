"""Reads France's river gauges from Hub'Eau's hydrometry service."""

import json
from datetime import datetime
from typing import Any
from urllib.parse import parse_qsl

from forebay.arrays import Floats
from forebay.portfolio.sources import HubeauSource
from forebay.series import Series
from forebay.steps import STEPS_PER_DAY, iso, step_of, time_of
from forebay_ingest.live.feed import SourceError, overlay, pieces
from forebay_ingest.live.remote import LONGEST_SPACING_MINUTES, MAX_PAGES, GaugeFeed, json_object

_REAL_TIME_STEPS = STEPS_PER_DAY * 27
"""The service keeps a month of observations."""
_DAILY_DAYS_A_REQUEST = 3650
"""A query reaches only 20,000 daily rows, and a site may have several stations."""
_PAGE_ROWS = 5000


class Hubeau(GaugeFeed[HubeauSource]):
    url = "https://hubeau.eaufrance.fr/api/v2/hydrometrie"
    credit = "Hub'Eau (eaufrance.fr)"
    every_minutes = 10
    spacing_s = 0.2

    def _read(self, steps: range, now: datetime) -> Floats:
        """The gauge's observations, and its daily means where there are none."""
        recent = range(max(steps.start, step_of(now) - _REAL_TIME_STEPS), min(steps.stop, step_of(now) + 1))
        parts = []
        for piece in pieces(range(steps.start, recent.stop), _DAILY_DAYS_A_REQUEST):
            first, last = time_of(piece.start - STEPS_PER_DAY).date(), time_of(piece.stop).date()
            days = {"date_debut_obs_elab": str(first), "date_fin_obs_elab": str(last)}
            parts += self._ask("/obs_elab", {"grandeur_hydro_elab": "QmnJ", **days})
        if recent:
            span = {"date_debut_obs": iso(time_of(recent.start - 4)), "date_fin_obs": iso(time_of(recent.stop + 4))}
            parts += self._ask("/observations_tr", {"grandeur_hydro": "Q", **span}, LONGEST_SPACING_MINUTES)
        return overlay(parts, steps)

    def _ask(self, path: str, question: dict[str, str], hold_minutes: int | None = None) -> list[Series]:
        query = {"code_entite": self.source.gauge, **question, "size": str(_PAGE_ROWS)}
        rows: list[Any] = []
        for _ in range(MAX_PAGES):
            page = json_object(self._web.get(self._endpoint, path, query), "message")
            if page and not isinstance(page.get("data"), list):
                raise SourceError("its reply has no `data`")
            rows += page.get("data", [])
            if not page.get("next"):
                whole = json.dumps({"data": rows}).encode()
                return self._parse(whole, hold_minutes=hold_minutes)
            # Only the link's query is followed: the address stays the one that was configured.
            query = dict(parse_qsl(str(page["next"]).partition("?")[2]))
        raise SourceError(f"its reply has more than {MAX_PAGES} pages")

    def _advice(self, option: str) -> str:
        return "; give the source one of these stations' codes as its `gauge`" if option == "column" else ""
