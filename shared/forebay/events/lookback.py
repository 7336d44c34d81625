"""The events that are kept only so that people can look back."""

from typing import Literal

from pydantic import Field

from forebay.events.base import Event, Time
from forebay.events.operation import BatteryPlan, Plan, PlantPlan
from forebay.events.outlooks import Foresight


class KeptPlan(Event):
    """The plan behind a live bid's draft, or control's plan on the hour, with the forecast that it rested on.

    `time` is when the plan was made. For a bid, `revision` is the draft's.
    """

    topic = "plans"
    kind: Literal["kept_plan"] = "kept_plan"
    purpose: str = Field(description="`control`, or the market")
    forecast_start: Time
    forecasts: dict[str, list[float]] = Field(description="By series, a value for each step")
    plan_start: Time
    period_steps: list[int] = Field(description="Each period's length")
    plants: dict[str, PlantPlan]
    batteries: dict[str, BatteryPlan] = Field(default_factory=dict)

    @property
    def subject(self) -> str:
        return self.purpose


class Samples(Event):
    """The plant link's own readings from `time` on, as often as it polls."""

    topic = "plans"
    kind: Literal["samples"] = "samples"
    seconds: list[float] = Field(description="When each was read, after `time`")
    values: dict[str, dict[str, list[float | None]]] = Field(description="By asset, then signal; null where unread")


def kept_plan(
    purpose: str, of: Event, sight: Foresight, plan_start: Time, period_steps: list[int], plants: dict[str, PlantPlan]
) -> KeptPlan:
    """Returns the record of a plan. `of` is the bid that the plan led to, or control's plan itself."""
    expected = sight.expected
    return KeptPlan(
        run=of.run,
        portfolio=of.portfolio,
        time=of.known_at,
        known_at=of.known_at,
        revision=of.revision,
        purpose=purpose,
        forecast_start=sight.time,
        forecasts={
            "price": expected.price,
            **{f"inflow.{plant}": values for plant, values in expected.inflow_m3s.items()},
            **{f"output.{farm}": values for farm, values in expected.output_mw.items()},
        },
        plan_start=plan_start,
        period_steps=period_steps,
        plants=plants,
        batteries=of.batteries if isinstance(of, Plan) else {},
    )
