"""What an order would do, before it is given."""

from datetime import datetime

import numpy as np
from pydantic import BaseModel, Field

from forebay import hydraulics
from forebay.events import Plan
from forebay.portfolio import Plant
from forebay.steps import STEP, STEP_S


class ManualPreview(BaseModel):
    """With the water that reaches the pond in control's present plan, and without the ramp."""

    start: datetime
    until: datetime = Field(description="The expiry, or the plan's end if that is earlier")
    level_m: list[float] = Field(description="At the end of each quarter-hour")
    empty_at: datetime | None = Field(description="By when the pond is at its bottom level")
    spills_at: datetime | None = Field(description="By when it is full, and spills")


def manual_preview(plant: Plant, plan: Plan, level_m: float, flow_m3s: float, expires_at: datetime) -> ManualPreview:
    """`level_m` is the pond's at the start of the plan."""
    own, steps = plan.plants[plant.name], np.array(plan.period_steps)
    planned_m3 = hydraulics.volume_m3(plant, np.array([level_m, *own.level_m]))
    leaving_m3s = np.array(own.turbine_m3s) + np.array(own.spill_m3s) - np.array(own.pump_m3s)
    arriving_m3s = np.repeat(np.diff(planned_m3) / (steps * STEP_S) + leaving_m3s, steps)
    count = max(1, int(np.ceil((expires_at - plan.time) / STEP)))
    top_m3, volume_m3 = float(hydraulics.volume_m3(plant, plant.level_max_m)), float(planned_m3[0])
    levels_m: list[float] = []
    empty_at = spills_at = None
    for k, arrival_m3s in enumerate(arriving_m3s[:count], start=1):
        volume_m3 += (arrival_m3s - flow_m3s - plant.spill_min_m3s) * STEP_S
        if volume_m3 < 0:
            empty_at = empty_at or plan.time + k * STEP
        if volume_m3 > top_m3:
            spills_at = spills_at or plan.time + k * STEP
        volume_m3 = min(max(volume_m3, 0), top_m3)
        levels_m.append(float(hydraulics.level_m(plant, volume_m3)))
    until = plan.time + len(levels_m) * STEP
    return ManualPreview(start=plan.time, until=until, level_m=levels_m, empty_at=empty_at, spills_at=spills_at)
