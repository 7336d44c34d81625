"""The schema of a plant's turbines in portfolio.yaml: equal units, or named ones and their penstocks."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, RootModel, TypeAdapter, field_validator, model_validator

from forebay.portfolio.base import Name, NonNegative, Positive, Strict
from forebay.portfolio.tables import EfficiencyTable, PowerCurve, Zones

MAX_UNITS = 20
Efficiency = Annotated[float, Field(gt=0, le=1)]
_ONE_EFFICIENCY, _EFFICIENCY_TABLE = TypeAdapter[float](Efficiency), TypeAdapter[Any](EfficiencyTable)


def unit_key(plant: str, unit: str) -> str:
    """Returns the name under which one unit's outage is listed beside those of whole assets. No name has a slash."""
    return f"{plant}/{unit}"


class Units(Strict):
    """Equal turbines that are each off, or between a minimum and their share of the plant's maximum flow."""

    count: int = Field(1, ge=1, le=MAX_UNITS)
    flow_min_m3s: Positive = Field(description="Of one running unit")
    start_cost: NonNegative = 0
    least_up_minutes: float = Field(0, ge=0, le=24 * 60, description="A unit that starts runs at least this long")
    least_down_minutes: float = Field(0, ge=0, le=24 * 60, description="A unit that stops rests at least this long")


class Penstock(Strict):
    """A waterway that some of a plant's units share. Its loss grows with the square of their joint flow."""

    name: Name
    units: list[Name] = Field(min_length=1, description="The units that it feeds")
    friction_m: NonNegative = Field(description="Head lost with all of those units at their flow_max_m3s")


class Unit(Strict):
    """One turbine with its generator. Without a curve or an efficiency of its own, it has the plant's."""

    name: Name
    flow_min_m3s: NonNegative = Field(0, description="While it runs")
    flow_max_m3s: Positive
    power_max_mw: Positive | None = Field(None, description="Its generator's rating")
    forbidden_m3s: Zones = Field(default_factory=list, description="Rows of [from, to] that it never runs between")
    power_curve: PowerCurve | None = Field(None, description="Rows of [m³/s, MW]; with a `head`, at the nominal one")
    efficiency: Efficiency | EfficiencyTable | None = Field(
        None, description="One value, rows of [m³/s, efficiency], or a hill chart's rows of [head_m, m³/s, efficiency]"
    )
    start_cost: NonNegative = 0
    least_up_minutes: float = Field(0, ge=0, le=24 * 60, description="Once started, it runs at least this long")
    least_down_minutes: float = Field(0, ge=0, le=24 * 60, description="Once stopped, it rests at least this long")
    fcr_max_mw: NonNegative | None = Field(None, description="What it may hold while it runs; by default the plant's")
    afrr_max_mw: NonNegative | None = None
    mfrr_max_mw: NonNegative | None = None
    reserve_max_mw: dict[Name, NonNegative] = Field(default_factory=dict, description="Further reserves, by product")

    @field_validator("efficiency", mode="before")
    @classmethod
    def _in_one_form(cls, given: Any) -> Any:
        """Checks only the form that was meant, so that a fault is named once."""
        form = _EFFICIENCY_TABLE if isinstance(given, list | tuple) else _ONE_EFFICIENCY
        return None if given is None else form.validate_python(given)

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if self.flow_min_m3s > self.flow_max_m3s:
            raise ValueError("flow_min_m3s must not exceed flow_max_m3s")
        if self.power_curve and self.efficiency is not None:
            raise ValueError("give either power_curve or efficiency")
        if self.power_curve and self.power_curve[-1][0] < self.flow_max_m3s:
            raise ValueError(f"power_curve must reach flow_max_m3s, {self.flow_max_m3s:g}")
        if not self.ranges_m3s:
            raise ValueError("forbidden_m3s leaves no flow at which the unit may run")
        return self

    @property
    def ranges_m3s(self) -> list[tuple[float, float]]:
        """The stretches of flow in which it may run, from the lowest. It may run at a zone's very edge."""
        ranges, low = [], self.flow_min_m3s
        for start, end in sorted(self.forbidden_m3s):
            ranges.append((low, min(start, self.flow_max_m3s)))
            low = max(low, end)
        return [(low, high) for low, high in [*ranges, (low, self.flow_max_m3s)] if low <= high and high > 0]


class NamedUnits(RootModel[Annotated[list[Unit], Field(min_length=1, max_length=MAX_UNITS)]]):
    """A plant's `units` as a list. It also answers what `Units` does, with the least figure of any unit."""

    model_config = ConfigDict(frozen=True)

    @model_validator(mode="after")
    def _have_their_own_names(self) -> Self:
        if twice := [name for name, count in Counter(unit.name for unit in self.root).items() if count > 1]:
            raise ValueError(f"the name {twice[0]!r} is used more than once")
        return self

    def __iter__(self) -> Iterator[Unit]:  # type: ignore[override]
        return iter(self.root)

    def __getitem__(self, index: int) -> Unit:
        return self.root[index]

    def __len__(self) -> int:
        return len(self.root)

    @property
    def count(self) -> int:
        return len(self.root)

    @property
    def flow_min_m3s(self) -> float:
        return min(unit.ranges_m3s[0][0] for unit in self.root)

    @property
    def start_cost(self) -> float:
        return min(unit.start_cost for unit in self.root)

    @property
    def least_up_minutes(self) -> float:
        return min(unit.least_up_minutes for unit in self.root)

    @property
    def least_down_minutes(self) -> float:
        return min(unit.least_down_minutes for unit in self.root)
