"""Reads prices, and forecasts of wind and solar, from the ENTSO-E Transparency Platform."""

import html
import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime

from forebay.arrays import Floats
from forebay.errors import InputError
from forebay.formats.series.reading import kind_of
from forebay.portfolio import Portfolio
from forebay.portfolio.sources import ENTSOE_ZONES, EntsoeSource
from forebay.series import Series
from forebay.steps import STEPS_PER_DAY, step_of, time_of
from forebay_ingest.live.feed import SourceError, overlay, pieces
from forebay_ingest.live.remote import RemoteFeed
from forebay_ingest.live.web import Web, refusal, without

_DAYS_A_REQUEST = 90
"""One request spans at most this many days. The platform allows a year, but answers long requests slowly."""
_PAGE_SERIES = 100
_LAST_OFFSET = 4800
_PSR_TYPES = {"onshore": "B19", "offshore": "B18", "solar": "B16"}
_LATER_FORECASTS = ("A40", "A18")
"""These are the codes of the intraday and the current forecast. Each replaces the one before where it has a value."""
_CAPACITY_PROCESSES = {"fcr": "A52", "afrr": "A51", "mfrr": "A47"}
_ENERGY_BUSINESSES = {"afrr": "A96", "mfrr": "A97"}
_PER = {"hour": "/h", "quarter-hour": "/15min", "block": ""}
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_GERMANY = "10Y1001A1001A83F"
_GERMAN_AREAS = (ENTSOE_ZONES["DE-LU"], "10YDE-VE-------2", "10YDE-RWENET---I", "10YDE-EON------1", "10YDE-ENBW-----N")
"""The zone and its four control areas have one imbalance price, which is said to be served only for `_GERMANY`."""
_REALISED = "A16"
_ACTIVATION_PROCESSES = {"afrr": ("A68", "A67"), "mfrr": ("A61", "A60")}
"""Some operators, such as Belgium's, file energy prices under these in place of `_REALISED`.

They are aFRR's local and central selection, and mFRR's direct and scheduled activation. Where both have a price, the
second counts.
"""
_BALANCING_DOCUMENTS = ("A81", "A84", "A85")
_BALANCING_DAYS_A_REQUEST, _BALANCING_PATIENCE = 31, 3
"""Balancing requests are said to take 10 to 30 s. So they are shorter than others, and get thrice the time."""
_TWO_AUCTIONS = (ENTSOE_ZONES["DE-LU"], ENTSOE_ZONES["AT"])


class Entsoe(RemoteFeed[EntsoeSource]):
    url = "https://web-api.tp.entsoe.eu/api"
    credit = "ENTSO-E Transparency Platform"
    every_minutes = 5
    spacing_s = 0.2  # 400 requests a minute bring a ban of ten minutes
    refused_s = 600

    def __init__(self, source: EntsoeSource, portfolio: Portfolio, environ: Mapping[str, str], web: Web) -> None:
        super().__init__(source, portfolio, environ, web)
        if not self._token:
            raise InputError("ENTSO-E needs your security token in the environment variable FOREBAY_ENTSOE_TOKEN")

    def _read(self, steps: range, now: datetime) -> Floats:
        question = self._question()
        days = _BALANCING_DAYS_A_REQUEST if question["documentType"] in _BALANCING_DOCUMENTS else _DAYS_A_REQUEST
        parts = [part for piece in pieces(steps, days) for part in self._published(question, piece)]
        if self.source.generation and step_of(now) in steps:
            try:
                for process in _LATER_FORECASTS:
                    parts += self._pages(question | {"processType": process}, steps[: STEPS_PER_DAY * _DAYS_A_REQUEST])
            except SourceError as error:
                self.faults.append(f"its intraday forecast: {without(self._token, error)}")
        return overlay(parts, steps)

    def _published(self, question: dict[str, str], steps: range) -> list[Series]:
        """Returns what is published for these steps. Energy prices that are not under the usual process are sought."""
        if question["documentType"] != "A84":
            return list(self._pages(question, steps))
        others = _ACTIVATION_PROCESSES[self.source.kind.partition("_")[0]]
        usual = [] if question["controlArea_Domain"] == ENTSOE_ZONES["BE"] else list(self._pages(question, steps))
        return usual or [page for other in others for page in self._pages(question | {"processType": other}, steps)]

    def _pages(self, question: dict[str, str], steps: range) -> Iterator[Series]:
        query = question | {
            "periodStart": f"{time_of(steps.start - steps.start % 4):%Y%m%d%H%M}",
            "periodEnd": f"{time_of(steps.stop + -steps.stop % 4):%Y%m%d%H%M}",
        }
        paged = query["documentType"] in ("A44", "A81")
        for offset in range(0, _LAST_OFFSET + 1, _PAGE_SERIES):
            reply = self._ask(query | {"offset": str(offset)} if paged else query)
            parts, xml = (
                self._parse(reply, column=self.source.column or query.get("psrType"), unit=self._unit()),
                _xml(reply),
            )
            self._check_currency(xml)
            yield from parts
            if not paged or len(re.findall(rb"<(?:\w+:)?TimeSeries[\s>]", xml)) < _PAGE_SERIES:
                return
        raise SourceError(f"it has more than the {_LAST_OFFSET + _PAGE_SERIES} series that paging can reach")

    def _unit(self) -> str | None:
        return self.source.per and f"{self.portfolio.market.currency}/MW{_PER[self.source.per]}"

    def _check_currency(self, xml: bytes) -> None:
        """Refuses prices in another currency than the portfolio's. The file reader does not, once it is told a unit."""
        ours = self.portfolio.market.currency
        if others := {code.decode() for code in re.findall(rb"currency_Unit\.name>([A-Z]{3})<", xml)} - {ours}:
            raise SourceError(f"its prices are in {min(others)}, but the portfolio's currency is {ours}")

    def _advice(self, option: str) -> str:
        if option == "unit" and kind_of(self.source.series) == "fcr_price":
            return "; give the source `per: hour` or `per: block`, or `per: quarter-hour`"
        return "; give the source `column`, with the code that tells yours apart" if option == "column" else ""

    def _question(self) -> dict[str, str]:
        area, kind = self.source.area, self.source.kind
        if kind == "price":
            query = {"documentType": "A44", "in_Domain": area, "out_Domain": area}
            if area in _TWO_AUCTIONS:
                query[_SEQUENCE] = "1"
            return query | {"contract_MarketAgreement.type": "A01"}
        market = kind.partition("_")[0]
        if market.startswith("ida"):
            auction = {"contract_MarketAgreement.type": "A07", _SEQUENCE: market.removeprefix("ida")}
            return {"documentType": "A44", "in_Domain": area, "out_Domain": area, **auction}
        if kind.endswith("_energy_price"):
            energy = {"businessType": _ENERGY_BUSINESSES[market], "processType": _REALISED}
            return {"documentType": "A84", "controlArea_Domain": area, **energy}
        if market in _CAPACITY_PROCESSES:
            product = {
                "businessType": "B95",
                "processType": _CAPACITY_PROCESSES[market],
                "Type_MarketAgreement.Type": "A01",
            }
            return {"documentType": "A81", "controlArea_Domain": area, **product}
        if self.source.generation:
            psr_type = _PSR_TYPES[self.source.generation]
            return {"documentType": "A69", "processType": "A01", "in_Domain": area, "psrType": psr_type}
        return {"documentType": "A85", "controlArea_Domain": _GERMANY if area in _GERMAN_AREAS else area}

    def _ask(self, query: dict[str, str]) -> bytes:
        """Returns the reply's body, empty if nothing is published. The token goes in a header, so that no URL
        holds it.
        """
        is_slow = query["documentType"] in _BALANCING_DOCUMENTS
        endpoint = replace(self._endpoint, patience=_BALANCING_PATIENCE) if is_slow else self._endpoint
        reply = self._web.get(endpoint, "", query, {"SECURITY_TOKEN": self._token}, b"Unexpected error occurred")
        if reply.status in (401, 403):
            raise refusal(reply, "check FOREBAY_ENTSOE_TOKEN")
        reason = _acknowledged(reply.body)
        if reason.startswith("No matching data found"):
            return b""
        if reason or not 200 <= reply.status < 300:
            raise refusal(reply, reason)
        return reply.body


def _acknowledged(reply: bytes) -> str:
    """Returns the reason in an acknowledgement. Its code is 999 whatever the matter, so only the text tells."""
    found = b"Acknowledgement_MarketDocument" in reply[:500] and re.search(rb"<(?:\w+:)?text>([^<]*)<", reply)
    return html.unescape(found[1].decode(errors="replace")).strip() if found else ""


def _xml(reply: bytes) -> bytes:
    """Returns a reply's XML, unzipped if need be. The reader must have accepted the reply first, to limit its size."""
    if not reply.startswith(b"PK"):
        return reply
    with zipfile.ZipFile(io.BytesIO(reply)) as archive:
        return b"".join(archive.read(member) for member in archive.infolist())
