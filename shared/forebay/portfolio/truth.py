"""Defines truth.yaml, which says how the real river differs from the portfolio.

Only the simulator and scoring use it.
"""

import hashlib
import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any, Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from forebay.portfolio.base import Name, NonNegative, Positive, Strict
from forebay.portfolio.corrections import LONGEST_DELAY_MINUTES, scaled_curves
from forebay.portfolio.plant import Plant
from forebay.portfolio.portfolio import Portfolio
from forebay.steps import STEP_S

SensorKind = Literal["level", "flow", "power"]
READING_FIELDS: dict[SensorKind, str] = {"level": "level_m", "flow": "turbine_m3s", "power": "power_mw"}
"""Maps each of a plant's sensors to its field in a reading."""
_LARGEST_AMOUNT = 1e9


class RealPlant(Strict):
    """Describes a plant as it really is. A field that is left out is as in the portfolio."""

    surface_m2: Positive | None = Field(None, description="It takes the place of a curve too")
    delay_minutes: float | None = Field(None, ge=0, le=LONGEST_DELAY_MINUTES)
    power_max_mw: Positive | None = None


class Gauge(Strict):
    scale: NonNegative = Field(1, description="Readings and forecasts are this many times the truth")
    missing: bool = Field(False, description="The services get neither")


class SensorFault(Strict):
    """Makes one sensor read wrongly in the steps that begin from `start` until `end`."""

    plant: Name
    reading: SensorKind
    fault: Literal["stuck", "drift", "offset", "scale"]
    start: AwareDatetime
    end: AwareDatetime
    amount: float | None = Field(
        None,
        ge=-_LARGEST_AMOUNT,
        le=_LARGEST_AMOUNT,
        description="In the reading's unit: the value stuck at (by default the span's first), the drift in an hour, "
        "or the offset. A scale is a factor, for a level on its height above level_min_m",
    )

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start")
        if self.amount is None and self.fault != "stuck":
            raise ValueError(f"the fault {self.fault} needs an amount")
        return self

    @property
    def steps(self) -> range:
        return range(*(math.ceil(time.timestamp() / STEP_S) for time in (self.start, self.end)))


class Reality(Strict):
    plants: dict[str, RealPlant] = Field(default_factory=dict)
    gauges: dict[str, Gauge] = Field(default_factory=dict, description="By series, such as inflow.baix")
    level_noise_m: NonNegative = Field(0, description="Standard deviation of the error of each level reading")
    sensors: list[SensorFault] = Field(default_factory=list)

    def level_error_m(self, plant: str, step: int) -> float:
        """Return a level reading's error.

        It depends on the plant and the step alone, so the scoring can take it off.
        """
        if not self.level_noise_m:
            return 0.0
        draw = int.from_bytes(hashlib.sha256(f"{plant}|{step}".encode()).digest()[:6])
        return NormalDist(0, self.level_noise_m).inv_cdf((draw + 0.5) / 2**48)


def real_portfolio(portfolio: Portfolio, plants: Mapping[str, RealPlant]) -> Portfolio:
    if not plants:
        return portfolio
    return portfolio.model_copy(
        update={"plants": [_real(p, plants.get(p.name, RealPlant())) for p in portfolio.plants]}
    )


def _real(plant: Plant, real: RealPlant) -> Plant:
    changes: dict[str, Any] = real.model_dump(exclude_none=True)
    if real.surface_m2:
        changes["curve"] = None
    if real.power_max_mw and plant.has_curves and not plant.head:
        changes |= scaled_curves(plant, real.power_max_mw / plant.power_max_mw)
    return plant.model_copy(update=changes)
