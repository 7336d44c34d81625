"""The events that begin a run, move its time on and end it."""

from datetime import date
from typing import Any, Literal

from pydantic import Field, model_validator

from forebay.events.base import Event, Part, Time
from forebay.portfolio import Portfolio


class RunSettings(Part):
    controller: Literal["empc", "rtmpc", "schedule"] = "empc"
    prices: Literal["forecast", "known"] = "forecast"
    fcr: bool = True
    markets: list[str] | None = Field(None, description="The families of products to trade; null for all there are")
    live: bool = Field(False, description="Operators take part, and rounds have deadlines")
    plant: Literal["simulator", "modbus"] = "simulator"
    mark_sent: bool = Field(False, description="The default of `market.mark_sent`. New runs of real plants have it")
    market_simulator: bool = Field(False, description="A training's market links are used, and lead to a simulator")


class RunStarted(Event):
    """Opens a run. `time` is its first round."""

    topic = "clock"
    kind: Literal["run_started"] = "run_started"
    spec: Portfolio
    settings: RunSettings = RunSettings()
    series: list[str] = Field(description="The names of the series that the run is fed")
    first_day: date = Field(description="The first day to bid for")
    last_day: date | None = Field(description="The last day to bid for; live operation has none")
    operation_start: Time = Field(description="The first step to control")
    local_days: bool = Field(False, description="Every market's days are the portfolio's, as in the oldest runs")
    recorded_trades: bool = Field(False, description="Ticks name trades made elsewhere, which settlement waits for")

    @model_validator(mode="before")
    @classmethod
    def _keeps_its_days(cls, data: Any) -> Any:
        """A run that was stored before markets had a zone of their own has its books cut into local days."""
        spec = data.get("spec") if isinstance(data, dict) else None
        if isinstance(spec, dict) and isinstance(spec.get("market"), dict) and "timezone" not in spec["market"]:
            return {"local_days": True} | data
        return data


class Tick(Event):
    """Opens the round of the step that starts at `time`. No step is skipped."""

    topic = "clock"
    transient = True
    kind: Literal["tick"] = "tick"
    feeds: list[str] = Field(default_factory=list, description="Ids of the feed events that ingest must wait for")


class Deadline(Event):
    """Tells live services to stop waiting for the inputs of the round at `time` and of all before it.

    `known_at` is the present moment.
    """

    topic = "clock"
    transient = True
    kind: Literal["deadline"] = "deadline"


class RunFailed(Event):
    """A service could not process an event; the run stops."""

    topic = "clock"
    kind: Literal["run_failed"] = "run_failed"
    service: str
    reason: str

    @property
    def subject(self) -> str:
        return self.service


class RunEnded(Event):
    """Every result of the run is in history; services may forget it."""

    topic = "clock"
    kind: Literal["run_ended"] = "run_ended"
