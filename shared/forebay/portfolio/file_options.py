"""Holds what a user can say about a file that does not say it itself."""

from typing import Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, field_validator

from forebay.time_zones import zone_named

Kind = Literal["price", "short_price", "long_price", "fcr_price", "inflow", "output", "frequency", "share"]
KINDS: tuple[Kind, ...] = get_args(Kind)


class FileOptions(BaseModel):
    """Each is an option of `forebay read`, a key under `files` in portfolio.yaml and a keyword of `read_series`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    column: str | None = Field(None, description="a unique part of the column's name, or a series code such as B19")
    timezone: str | None = Field(None, description="of times whose zone neither the file nor its publisher fixes")
    unit: str | None = Field(None, description="of the values, such as l/s, kWh or EUR/MW, in place of the file's")
    time_column: str | None = Field(None, description="a unique part of the time column's name")
    stamps: Literal["start", "end"] | None = Field(None, description="which end of its interval a time marks")
    readings: Literal["counter", "intervals"] | None = Field(
        None, description="whether amounts are a counter's running totals, or each interval's own"
    )
    date_order: Literal["dmy", "mdy"] | None = Field(None, description="whether 01/02/2024 has the day or month first")
    day: str | None = Field(None, description="of a table with only times of day, if it names none or several")
    period_minutes: int | None = Field(None, ge=1, le=60, description="of numbered periods, if no whole day shows it")
    decimal: Literal["point", "comma"] | None = Field(None, description="the decimal mark")
    encoding: str | None = Field(None, description="of text that is not Unicode, such as cp1250; by default cp1252")
    sheet: str | None = Field(None, description="the workbook's sheet, where several hold times")
    doubtful: Literal["keep", "drop"] = Field("keep", description="values that a gauge flags as doubtful")
    duplicates: Literal["refuse", "drop"] = Field("refuse", description="a time that has two different values")
    hold_minutes: float | None = Field(
        None, gt=0, le=366 * 24 * 60, description="let a value hold until the next one, for at most this long"
    )
    scale: float = Field(1, description="multiply the values, say from a gauge's catchment to a pond's")
    minimum: float | None = Field(None, description="raise lower values to this")

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        if name is not None:
            zone_named(name)
        return name

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str | None) -> str | None:
        try:
            "time".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f"unknown encoding {name!r}; use a name such as cp1250") from None
        return name
