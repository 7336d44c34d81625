"""The schema of a battery in portfolio.yaml."""

from math import sqrt
from typing import Self

from pydantic import Field, model_validator

from forebay.portfolio.base import Name, NonNegative, Positive, Strict
from forebay.portfolio.scada import BatteryScada


class Battery(Strict):
    name: Name
    power_mw: Positive = Field(description="The most that it takes or gives, at the grid")
    energy_mwh: Positive
    start_mwh: NonNegative
    efficiency: float = Field(gt=0, le=1, description="Of a round trip; its square root applies each way")
    wear_per_mwh: NonNegative = Field(0, description="The cost of each MWh discharged")
    fcr_max_mw: NonNegative = 0
    afrr_max_mw: NonNegative = Field(0, description="Each way, like mfrr_max_mw")
    mfrr_max_mw: NonNegative = 0
    reserve_minutes: float = Field(
        60, ge=0, le=24 * 60, description="At a step's start there is energy, and space, for all reserve for this long"
    )
    scada: BatteryScada | None = None
    reserve_max_mw: dict[Name, NonNegative] = Field(
        default_factory=dict, description="The most that it may hold of each further reserve, by the product's name"
    )

    @model_validator(mode="after")
    def _starts_within_its_size(self) -> Self:
        if self.start_mwh > self.energy_mwh:
            raise ValueError("start_mwh must not exceed energy_mwh")
        return self

    @property
    def one_way_efficiency(self) -> float:
        return sqrt(self.efficiency)
