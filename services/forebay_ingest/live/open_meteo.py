"""Reads the GloFAS model's daily river flows from Open-Meteo's flood service."""

from datetime import datetime

import numpy as np

from forebay.arrays import Floats
from forebay.errors import InputError
from forebay.formats import NoDataError, read_ensemble
from forebay.portfolio.sources import OpenMeteoSource
from forebay.steps import STEPS_PER_DAY, time_of
from forebay_ingest.live.feed import SourceError, overlay
from forebay_ingest.live.remote import RemoteFeed, json_object


class OpenMeteo(RemoteFeed[OpenMeteoSource]):
    url = "https://flood-api.open-meteo.com/v1/flood"
    credit = "Open-Meteo.com (GloFAS), CC BY 4.0; modelled, not measured"
    every_minutes = 180
    spacing_s = 1  # 5,000 requests an hour are allowed

    def _usual_url(self) -> str:
        return self.url.replace("//", "//customer-") if self._token else self.url

    def _read(self, steps: range, now: datetime) -> Floats:
        if self.source.stamps == "end":
            steps = range(steps.start + STEPS_PER_DAY, steps.stop + STEPS_PER_DAY)
        query = {
            "latitude": str(self.source.latitude),
            "longitude": str(self.source.longitude),
            "daily": "river_discharge",
            "start_date": str(time_of(steps[0]).date()),
            "end_date": str(time_of(steps[-1]).date()),
        }
        query |= {"ensemble": "true"} if self.source.ensemble else {}
        query |= {"apikey": self._token} if self._token else {}
        reply = self._web.get(self._endpoint, "", query)
        if not json_object(reply, "reason"):
            return overlay([], steps)
        try:
            members = read_ensemble(reply.body) if self.source.ensemble else []
        except NoDataError:
            members = []
        except InputError as error:
            raise SourceError(f"its ensemble cannot be used: {error}") from None
        return np.vstack([overlay(self._parse(reply.body), steps), *(overlay([m], steps) for m in members)])
