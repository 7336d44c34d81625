"""The week-ahead plan."""

from typing import Literal

from pydantic import Field

from forebay.events.base import Event
from forebay.events.operation import PlantPlan
from forebay.steps import iso


class WeekPlan(Event):
    """A coarse plan over ten days or more, from `time` on. Its water values end a shorter plan's horizon."""

    topic = "plans"
    kind: Literal["week_plan"] = "week_plan"
    by: Literal["bidding", "control"] = Field(description="Bidding's is the one behind a day-ahead bid")
    period_steps: list[int] = Field(description="Each period's length")
    price: list[float] = Field(description="As published where it is, else forecast")
    usual_price: float = Field(description="What the water left at the end is worth, without seasonal values")
    inflow_m3s: dict[str, list[float]] = Field(description="Expected, by plant")
    injected_mw: list[float]
    plants: dict[str, PlantPlan]

    @property
    def subject(self) -> str:
        return f"{self.by}|{iso(self.known_at)}"
