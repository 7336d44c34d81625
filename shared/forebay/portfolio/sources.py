"""Where a portfolio's live data comes from. Addresses, tokens and the watched folder come from the environment."""

import re
from pathlib import PureWindowsPath
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from forebay.portfolio.base import Positive, Strict
from forebay.portfolio.file_options import FileOptions
from forebay.portfolio.market_series import MARKET_SERIES

Role = Literal["actual", "forecast"]

ENTSOE_ZONES = {
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "IT-NORTH": "10Y1001A1001A73I",
    "NL": "10YNL----------L",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J",
    "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H",
    "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
    "SI": "10YSI-ELES-----O",
}
_ENTSOE_MARKETS = [name for name in MARKET_SERIES if re.fullmatch(r"(ida|afrr|mfrr).*price", name)]
"""ENTSO-E is not asked for FCR-D, as its request for FCR would give FCR-N's prices in their place."""
_PRICES = ("price", "short_price", "long_price", "fcr_price", *_ENTSOE_MARKETS)
_CAPACITY_PRICES = ("fcr_price", *(name for name in _ENTSOE_MARKETS if MARKET_SERIES[name].read_as == "fcr_price"))


class _Source(Strict):
    kinds: ClassVar[tuple[str, ...]]

    service: str
    series: str = Field(description="What it feeds, such as `price` or `inflow.PLANT`")
    scale: Positive = Field(1, description="Multiplies a flow or an output, as by the ratio of two catchments")
    every_minutes: Annotated[int, Field(ge=1, le=24 * 60)] | None = Field(None, description="How often to ask")

    @property
    def kind(self) -> str:
        return self.series.partition(".")[0]

    def _feedable(self) -> tuple[str, ...]:
        return self.kinds

    @model_validator(mode="after")
    def _can_feed_it(self) -> Self:
        if self.kind not in self._feedable():
            raise ValueError(f"{self.service} cannot feed {self.series!r}; it has {', '.join(self._feedable())}")
        if self.scale != 1 and self.kind in _PRICES and self.service != "folder":
            raise ValueError("scale is for flows and outputs, not for prices")
        return self


class EntsoeSource(_Source):
    """Published prices, or a zone's wind or solar forecast."""

    kinds = (*_PRICES, "output")

    service: Literal["entsoe"]
    zone: str = Field(description="A name such as FR, or an area's EIC code")
    generation: Literal["onshore", "offshore", "solar"] | None = Field(None, description="For an output")
    per: Literal["hour", "quarter-hour", "block"] | None = Field(None, description="What a reserve's price is for")
    column: str | None = Field(None, description="Which of several series in a reply, such as A04 for generation")

    @property
    def role(self) -> Role:
        return "forecast" if self.kind == "output" else "actual"

    @property
    def area(self) -> str:
        return ENTSOE_ZONES.get(self.zone.upper(), self.zone.upper())

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not re.fullmatch(r"\d\dY[A-Z0-9-]{13}", self.area):
            raise ValueError(f"unknown zone {self.zone!r}; give an area's EIC code or one of {', '.join(ENTSOE_ZONES)}")
        if self.kind == "output" and (self.generation is None or self.scale == 1):
            raise ValueError("an output needs generation (onshore, offshore or solar) and scale, its share of the zone")
        if self.kind != "output" and self.generation:
            raise ValueError("generation is for an output")
        if self.kind not in _CAPACITY_PRICES and self.per:
            raise ValueError("per is for fcr_price and the other prices of reserve capacity")
        if self.kind in _CAPACITY_PRICES[1:] and not self.per:
            raise ValueError("ENTSO-E does not say what time a price is for; give per: hour, quarter-hour or block")
        return self


class EnergyChartsSource(_Source):
    """Day-ahead prices in EUR."""

    kinds = ("price",)
    role: ClassVar[Role] = "actual"

    service: Literal["energy-charts"]
    zone: str = Field(pattern=r"^[A-Za-z0-9-]{2,20}$", description="As the service spells it, such as FR or IT-North")


class GaugeSource(_Source):
    kinds = ("inflow",)
    role: ClassVar[Role] = "actual"

    gauge: str = Field(coerce_numbers_to_str=True, description="The station's code")
    doubtful: Literal["keep", "drop"] = Field("keep", description="Values that the gauge flags as doubtful")


class HubeauSource(GaugeSource):
    """A French river gauge, by a station's code or a site's."""

    service: Literal["hubeau"]

    @field_validator("gauge")
    @classmethod
    def _is_a_code(cls, gauge: str) -> str:
        code = gauge.replace(" ", "").upper()
        if not re.fullmatch(r"[A-Z0-9]{8}([A-Z0-9]{2})?", code):
            raise ValueError(f"{gauge!r} is neither a station's code (10 characters) nor a site's (8)")
        return code


class NveSource(GaugeSource):
    """A Norwegian river gauge."""

    service: Literal["nve"]

    @field_validator("gauge")
    @classmethod
    def _is_a_code(cls, gauge: str) -> str:
        if not re.fullmatch(r"\d{1,4}\.\d{1,4}\.\d{1,4}", gauge):
            raise ValueError(f"{gauge!r} is not a station's number, which has three parts, such as 62.5.0")
        return gauge


class UsgsSource(GaugeSource):
    """A river gauge in the United States."""

    service: Literal["usgs"]
    column: str | None = Field(None, description="The id of one time series, where a site has several")

    @field_validator("gauge")
    @classmethod
    def _is_a_code(cls, gauge: str) -> str:
        if not (code := re.fullmatch(r"(?:USGS-)?(\d{8,15})", gauge.upper())):
            raise ValueError(f"{gauge!r} is not a site's number of 8 to 15 digits, such as USGS-01646500")
        return f"USGS-{code[1]}"


class OpenMeteoSource(_Source):
    """The GloFAS model's daily river flow at a place."""

    kinds = ("inflow",)
    role: ClassVar[Role] = "forecast"

    service: Literal["open-meteo"]
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    ensemble: bool = Field(False, description="Also take the forecast's members, for the bid's scenarios")
    stamps: Literal["start", "end"] = Field("start", description="`end` takes each value for the day before its date")


class FolderSource(_Source, FileOptions):
    """Files that another system drops into the watched folder, and the options for reading them."""

    kinds = tuple(dict.fromkeys((*_PRICES, *MARKET_SERIES, "inflow", "output")))

    service: Literal["folder"]
    files: str = Field(description="A pattern within the watched folder, such as `prices/*.csv`")
    role: Role = "actual"

    def _feedable(self) -> tuple[str, ...]:
        """A folder can also feed the series of a product that was registered after this module was imported."""
        return tuple(dict.fromkeys((*self.kinds, *MARKET_SERIES)))

    @field_validator("files")
    @classmethod
    def _stays_inside(cls, files: str) -> str:
        path = PureWindowsPath(files)  # knows both kinds of slash, and drives
        if path.anchor or not path.parts or ".." in path.parts or "**" in files or "\0" in files:
            raise ValueError("give a pattern within the watched folder, without a leading /, .. or **")
        return files


Source = Annotated[
    EntsoeSource | EnergyChartsSource | HubeauSource | NveSource | UsgsSource | OpenMeteoSource | FolderSource,
    Field(discriminator="service"),
]
