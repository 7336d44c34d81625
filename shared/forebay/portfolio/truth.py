"""Defines truth.yaml, which says how the real river differs from the portfolio.

Only the simulator and scoring use it.
"""

import hashlib
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

from pydantic import Field

from forebay.portfolio.base import NonNegative, Positive, Strict
from forebay.portfolio.corrections import LONGEST_DELAY_MINUTES
from forebay.portfolio.plant import Plant
from forebay.portfolio.portfolio import Portfolio


class RealPlant(Strict):
    """Describes a plant as it really is. A field that is left out is as in the portfolio."""

    surface_m2: Positive | None = Field(None, description="It takes the place of a curve too")
    delay_minutes: float | None = Field(None, ge=0, le=LONGEST_DELAY_MINUTES)
    power_max_mw: Positive | None = None


class Gauge(Strict):
    scale: NonNegative = Field(1, description="Readings and forecasts are this many times the truth")
    missing: bool = Field(False, description="The services get neither")


class Reality(Strict):
    plants: dict[str, RealPlant] = Field(default_factory=dict)
    gauges: dict[str, Gauge] = Field(default_factory=dict, description="By series, such as inflow.baix")
    level_noise_m: NonNegative = Field(0, description="Standard deviation of the error of each level reading")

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
    return plant.model_copy(update=changes)
