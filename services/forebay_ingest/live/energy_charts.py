"""Reads day-ahead prices from Fraunhofer ISE's Energy-Charts."""

from collections.abc import Mapping
from datetime import datetime

from forebay.arrays import Floats
from forebay.errors import InputError
from forebay.portfolio import Portfolio
from forebay.portfolio.sources import EnergyChartsSource
from forebay.series import Series
from forebay.steps import STEP_S
from forebay_ingest.live.feed import overlay, pieces
from forebay_ingest.live.remote import RemoteFeed, json_object
from forebay_ingest.live.web import Web


class EnergyCharts(RemoteFeed[EnergyChartsSource]):
    url = "https://api.energy-charts.info"
    credit = "Energy-Charts; in most zones Bundesnetzagentur | SMARD.de, CC BY 4.0, elsewhere for internal use only"
    every_minutes = 10
    spacing_s = 2
    a_minute = 2  # as its users report

    def __init__(self, source: EnergyChartsSource, portfolio: Portfolio, environ: Mapping[str, str], web: Web) -> None:
        super().__init__(source, portfolio, environ, web)
        if portfolio.market.currency != "EUR":
            raise InputError(f"Energy-Charts has prices in EUR, but market.currency is {portfolio.market.currency}")

    def _read(self, steps: range, now: datetime) -> Floats:
        return overlay((part for piece in pieces(steps, 366) for part in self._ask(piece)), steps)

    def _ask(self, steps: range) -> list[Series]:
        """Asks for these steps and an hour more at both ends, as only the spacing of the times tells a
        price's length.
        """
        span = {"start": (steps.start - 4) // 4 * 3600, "end": (steps.stop + 4) * STEP_S}
        reply = self._web.get(self._endpoint, "/price", {"bzn": self.source.zone, **span})
        return self._parse(reply.body) if reply.status != 404 and json_object(reply, "detail") else []
