"""The events for what comes in from outside, whether recorded or live."""

from typing import Literal

from pydantic import Field

from forebay.events.base import Event, Part, Time
from forebay.portfolio.truth import RealPlant, SensorFault
from forebay.steps import iso


class Reading(Event):
    """Quarter-hour values of one series, from `time` on. For a step, the value that became known last counts."""

    topic = "feeds"
    kind: Literal["reading"] = "reading"
    series: str
    role: Literal["actual", "forecast", "preview"] = Field(
        "actual", description="A forecast is issued at known_at; a preview is an auction price for the bidder alone"
    )
    values: list[float | None] = Field(description="Null where the source has no value")
    members: list[list[float | None]] = Field(default_factory=list, description="A forecast's ensemble")
    source: str = "replay"

    @property
    def subject(self) -> str:
        return f"{self.series}|{self.role}|{iso(self.known_at)}"


class OutageReport(Event):
    """An asset, or one unit, out of service from `time`. If its end is not yet known, a later revision gives it."""

    topic = "feeds"
    kind: Literal["outage_report"] = "outage_report"
    outage: str = Field(description="Names the outage across its revisions")
    plant: str
    end: Time | None
    unavailable_share: float = Field(ge=0, le=1)
    unit: str | None = Field(None, description="The one named unit that is out; else the whole asset")

    @property
    def subject(self) -> str:
        return self.outage


class Call(Part):
    """The system operator's use of one aFRR or mFRR product in a step."""

    share: float = Field(ge=0, le=1, description="Of the capacity sold, where its energy price is in merit")
    energy_price: float = Field(description="As published, per MWh")


class Nature(Event):
    """What really happened in a step. Only the simulator may read it."""

    topic = "nature"
    transient = True
    kind: Literal["nature"] = "nature"
    inflow_m3s: dict[str, float] = Field(description="By plant; one that is left out has none")
    output_mw: dict[str, float] = Field(description="Available, by renewable")
    available_share: dict[str, float] = Field(default_factory=dict, description="By asset; 1 if left out")
    frequency_hz: list[float] = Field(default_factory=list, description="Evenly spaced over the step")
    calls: dict[str, Call] = Field(default_factory=dict, description="By product; one left out is not called")
    real_plants: dict[str, RealPlant] = Field(default_factory=dict, description="How they differ from the portfolio")
    level_error_m: dict[str, float] = Field(default_factory=dict, description="Of this step's readings, by plant")
    sensor_faults: list[SensorFault] = Field(default_factory=list, description="Those that hold in this step")
