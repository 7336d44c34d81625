"""What an order would do, before it is given."""

from datetime import datetime

import numpy as np
from pydantic import BaseModel, Field

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.capability.bands import Bands
from forebay.events import Plan
from forebay.portfolio import Plant
from forebay.portfolio.limits import LimitKind
from forebay.steps import STEP, STEP_S


class Conflict(BaseModel):
    """A dated limit that an order runs into. Control keeps to `flow_max_m3s` even on manual; the others are broken."""

    limit: LimitKind
    value: float
    at: datetime = Field(description="The start of the first such quarter-hour")


class ManualPreview(BaseModel):
    """What a manual order would do to a pond. It assumes the inflow of control's present plan, and no ramp."""

    start: datetime
    until: datetime = Field(description="The expiry, or the plan's end if that is earlier")
    level_m: list[float] = Field(description="At the end of each quarter-hour")
    empty_at: datetime | None = Field(description="By when the pond is at its bottom level")
    spills_at: datetime | None = Field(description="By when it is full, and spills")
    conflicts: list[Conflict] = []


def manual_preview(
    plant: Plant, plan: Plan, level_m: float, flow_m3s: float, expires_at: datetime, timezone: str
) -> ManualPreview:
    """Work out the pond's level while the turbines are held at `flow_m3s`.

    `level_m` is the level at the start of the plan. Yearly limits repeat in `timezone`.
    """
    own, steps = plan.plants[plant.name], np.array(plan.period_steps)
    planned_m3 = hydraulics.volume_m3(plant, np.array([level_m, *own.level_m]))
    leaving_m3s = np.array(own.turbine_m3s) + np.array(own.spill_m3s) - np.array(own.pump_m3s)
    arriving_m3s = np.repeat(np.diff(planned_m3) / (steps * STEP_S) + leaving_m3s, steps)
    arriving_m3s = arriving_m3s[: max(1, int(np.ceil((expires_at - plan.time) / STEP)))]
    band = Bands(plant, timezone).over(range(plan.step, plan.step + len(arriving_m3s)))
    gains_m3s = arriving_m3s - np.minimum(flow_m3s, band["flow_max_m3s"]) - band["spill_min_m3s"]
    top_m3, volume_m3 = float(hydraulics.volume_m3(plant, plant.level_max_m)), float(planned_m3[0])
    levels_m: list[float] = []
    empty_at = spills_at = None
    for k, gain_m3s in enumerate(gains_m3s, start=1):
        volume_m3 += gain_m3s * STEP_S
        if volume_m3 < 0:
            empty_at = empty_at or plan.time + k * STEP
        if volume_m3 > top_m3:
            spills_at = spills_at or plan.time + k * STEP
        volume_m3 = min(max(volume_m3, 0), top_m3)
        levels_m.append(float(hydraulics.level_m(plant, volume_m3)))
    return ManualPreview(
        start=plan.time,
        until=plan.time + len(levels_m) * STEP,
        level_m=levels_m,
        empty_at=empty_at,
        spills_at=spills_at,
        conflicts=_conflicts(plant, band, plan.time, np.array(levels_m), flow_m3s),
    )


def _conflicts(
    plant: Plant, band: dict[LimitKind, Floats], start: datetime, levels_m: Floats, flow_m3s: float
) -> list[Conflict]:
    excesses: dict[LimitKind, Floats] = {
        "flow_max_m3s": flow_m3s - band["flow_max_m3s"],
        "flow_min_m3s": band["flow_min_m3s"] - flow_m3s,
        "level_max_m": levels_m - band["level_max_m"],
        "level_min_m": band["level_min_m"] - levels_m,
    }
    return [
        Conflict(limit=kind, value=band[kind][k], at=start + k * STEP)
        for kind, excess in excesses.items()
        for k in np.flatnonzero((excess > 0) & (band[kind] != getattr(plant, kind)))[:1].tolist()
    ]
