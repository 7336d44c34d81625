"""The schema of a hydro plant and its pond in portfolio.yaml, with the checks that refuse an impossible one."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from forebay.portfolio.base import Name, NonNegative, Positive, Share, Strict
from forebay.portfolio.limits import MAX_LIMITS, Limit
from forebay.portfolio.scada import Scada
from forebay.portfolio.tables import FlowLimitTable, PowerCurve, TailwaterTable
from forebay.portfolio.units import Efficiency as Efficiency
from forebay.portfolio.units import NamedUnits, Penstock, Unit
from forebay.portfolio.units import Units as Units

MACHINE_KEYS = {"power_max_mw", "flow_max_m3s", "head", "units", "power_curve", "penstocks"}
"""These keys of a plant say what power it gives for a flow."""


def _rises(values: list[float]) -> bool:
    return all(a < b for a, b in pairwise(values))


class VolumeCurve(Strict):
    """Level against volume: the power law level0_m + a (V - volume0_m3)^b, or a table of [level_m, volume_m3]."""

    level0_m: float | None = None
    a: Positive | None = None
    b: Positive | None = None
    volume0_m3: float = 0
    table: list[tuple[float, float]] | None = Field(None, min_length=2)

    @model_validator(mode="after")
    def _is_one_form(self) -> Self:
        law = [value is not None for value in (self.level0_m, self.a, self.b)]
        if any(law) if self.table else not all(law):
            raise ValueError("give either level0_m, a and b, or a table")
        if self.table and not (_rises([r[0] for r in self.table]) and _rises([r[1] for r in self.table])):
            raise ValueError("the table's levels and volumes must both rise")
        return self


class Head(Strict):
    """Makes power and flow limits depend on the head. Without it a plant yields a fixed power per flow."""

    nominal_m: Positive = Field(description="The head at which the turbines take flow_max_m3s")
    tailwater_m: float | None = Field(None, description="A fixed lower level; else the downstream pond's")
    tailwater_curve: TailwaterTable | None = Field(
        None,
        description="In place of tailwater_m: rows of [outflow m³/s, level_m], or of [pond_below_m, m³/s, level_m]",
    )
    friction_m: NonNegative = Field(0, description="Head lost at flow_max_m3s; it grows with the flow's square")
    efficiency: Efficiency | list[tuple[NonNegative, Efficiency]] = Field(
        0.9, description="One value, or rows of [share of flow_max_m3s, efficiency]"
    )

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        if isinstance(self.efficiency, list) and not (self.efficiency and _rises([r[0] for r in self.efficiency])):
            raise ValueError("the efficiency table needs rising flow shares")
        if self.friction_m >= self.nominal_m / 3:
            raise ValueError("friction_m must be under a third of nominal_m, or more flow would give less power")
        if self.tailwater_curve and self.tailwater_m is not None:
            raise ValueError("give either tailwater_m or tailwater_curve")
        return self

    @property
    def needs_pond_below(self) -> bool:
        """Whether the tailwater is unknown without the level of the pond below."""
        return len(self.tailwater_curve[0]) == 3 if self.tailwater_curve else self.tailwater_m is None


class Pump(Strict):
    """Lifts water from the downstream pond, or from the tailwater where there is none."""

    flow_max_m3s: Positive = Field(description="At the nominal head")
    power_max_mw: Positive | None = Field(None, description="Drawn at flow_max_m3s; for a plant without `head`")
    efficiency: Efficiency = Field(0.9, description="For a plant with `head`")
    friction_m: NonNegative = Field(0, description="Head lost at the pump's flow_max_m3s")
    flow_loss_m3s_per_m: NonNegative = Field(0, description="Flow lost for each metre above the nominal head")


class Spillway(Strict):
    """A gate that control may open below the top level."""

    flow_max_m3s: Positive
    downstream: Name | None = Field(description="A pond that the plant's own water passes; null if it leaves the river")
    delay_minutes: float = Field(0, ge=0, le=72 * 60)


class WaterValues(Strict):
    """The marginal worth of stored water, per MWh that it yields down the cascade, by day of the year and fill."""

    days: list[Annotated[int, Field(ge=1, le=366)]] = Field(min_length=1)
    fills: list[Share] = Field(min_length=2, description="Shares of the usable volume")
    per_mwh: list[list[float]] = Field(description="A row for each day, a column for each fill")

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        if not (_rises([float(day) for day in self.days]) and _rises(self.fills)):
            raise ValueError("days and fills must rise")
        if len(self.per_mwh) != len(self.days) or any(len(row) != len(self.fills) for row in self.per_mwh):
            raise ValueError("per_mwh needs a row for each day and a column for each fill")
        return self


class Plant(Strict):
    name: Name
    downstream: Name | None = None
    delay_minutes: float = Field(0, ge=0, le=72 * 60)
    surface_m2: Positive | None = None
    curve: VolumeCurve | None = None
    level_min_m: float
    level_max_m: float
    level_start_m: float
    power_max_mw: Positive
    flow_max_m3s: Positive
    flow_min_m3s: NonNegative = 0
    ramp_m3s_per_hour: Positive | None = None
    spill_min_m3s: NonNegative = 0
    fcr_max_mw: NonNegative = 0
    afrr_max_mw: NonNegative = Field(0, description="Each way, like mfrr_max_mw")
    mfrr_max_mw: NonNegative = 0
    head: Head | None = None
    pump: Pump | None = None
    units: Units | NamedUnits | None = None
    water_values: WaterValues | None = None
    scada: Scada | None = None
    level_rise_m_per_hour: Positive | None = None
    level_fall_m_per_hour: Positive | None = None
    limits: dict[Name, Limit] = Field(default_factory=dict, max_length=MAX_LIMITS, description="Dated, each by a name")
    spillway: Spillway | None = None
    reserve_max_mw: dict[Name, NonNegative] = Field(
        default_factory=dict, description="The most that it may hold of each further reserve, by the product's name"
    )
    power_curve: PowerCurve | None = Field(None, description="In place of `head`: rows of [m³/s, MW], of any shape")
    penstocks: list[Penstock] = Field(default_factory=list, description="Waterways that named units share")
    flow_max_by_level: FlowLimitTable | None = Field(
        None, description="Rows of [level_m, m³/s]: the most that the turbines take at the pond's level"
    )

    @field_validator("units", mode="before")
    @classmethod
    def _in_one_form(cls, given: Any) -> Any:
        """Checks only the form that was meant, so that a fault is named once."""
        form = NamedUnits if isinstance(given, list | tuple | NamedUnits) else Units
        return None if given is None else form.model_validate(given)

    @property
    def named_units(self) -> list[Unit]:
        """The plant's units if they are given as a list, and else none."""
        return self.units.root if isinstance(self.units, NamedUnits) else []

    @property
    def equal_units(self) -> Units | None:
        """The plant's units if they are given as a count of equal ones."""
        return self.units if isinstance(self.units, Units) else None

    @property
    def has_curves(self) -> bool:
        """Whether a head or a curve gives its power, so that `power_max_mw` is only the generators' rating."""
        return bool(self.head or self.power_curve or any(unit.power_curve for unit in self.named_units))

    @model_validator(mode="after")
    def _has_one_source_of_power(self) -> Self:
        if self.power_curve and self.head:
            raise ValueError("give either power_curve or head")
        if self.power_curve and self.power_curve[-1][0] < self.flow_max_m3s:
            raise ValueError(f"power_curve must reach flow_max_m3s, {self.flow_max_m3s:g}")
        for unit in self.named_units:
            if unit.efficiency is not None and not self.head:
                raise ValueError(f"unit {unit.name!r} has an efficiency, so the plant needs a head")
            if unit.power_curve and self.power_curve:
                raise ValueError(f"unit {unit.name!r} has a power_curve, so the plant cannot have one too")
            if unit.ranges_m3s[0][0] > self.flow_max_m3s:
                raise ValueError(f"unit {unit.name!r} needs more than the plant's flow_max_m3s to run")
        return self

    @model_validator(mode="after")
    def _penstocks_feed_its_units(self) -> Self:
        loss_m = {unit.name: self.head.friction_m if self.head else 0 for unit in self.named_units}
        for penstock in self.penstocks:
            if not self.head:
                raise ValueError("penstocks lose head, so the plant needs a head")
            for name in penstock.units:
                if name not in loss_m or penstock.units.count(name) > 1:
                    raise ValueError(f"penstock {penstock.name!r}: {name!r} must be a named unit, listed once")
                loss_m[name] += penstock.friction_m
                if loss_m[name] >= self.head.nominal_m / 3:
                    raise ValueError(f"the friction on the way to {name!r} must be under a third of nominal_m")
        return self

    @model_validator(mode="after")
    def _can_keep_its_limits(self) -> Self:
        for limit in self.limits.values():
            if why := beyond_reach(self, limit):
                raise ValueError(why)
        return self

    @model_validator(mode="after")
    def _has_a_pond(self) -> Self:
        if (self.surface_m2 is None) == (self.curve is None):
            raise ValueError("give either surface_m2 or curve")
        if self.level_min_m >= self.level_max_m:
            raise ValueError("level_min_m must be below level_max_m")
        lowest, highest = min(self.level_min_m, self.level_start_m), max(self.level_max_m, self.level_start_m)
        if self.curve and self.curve.table and (lowest < self.curve.table[0][0] or highest > self.curve.table[-1][0]):
            raise ValueError(f"curve.table must cover the levels from {lowest:g} to {highest:g} m")
        if self.curve and self.curve.level0_m is not None and lowest < self.curve.level0_m:
            raise ValueError(f"curve.level0_m must not be above the lowest level, {lowest:g} m")
        return self

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if self.flow_min_m3s > self.flow_max_m3s:
            raise ValueError("flow_min_m3s must not exceed flow_max_m3s")
        if self.equal_units and self.equal_units.flow_min_m3s > self.flow_max_m3s / self.equal_units.count:
            raise ValueError("units.flow_min_m3s must not exceed one unit's share of flow_max_m3s")
        if self.head and self.head.needs_pond_below and self.downstream is None:
            needed = "a tailwater_curve of two columns" if self.head.tailwater_curve else "tailwater_m"
            raise ValueError(f"head needs {needed}, as there is no downstream pond")
        if self.pump and self.flow_min_m3s:
            raise ValueError("a plant with a pump cannot have flow_min_m3s: it could never pump")
        if self.pump and not self.head and self.pump.power_max_mw is None:
            raise ValueError("a pump needs power_max_mw, or the plant needs a head")
        if self.pump and self.head and self.pump.power_max_mw is not None:
            raise ValueError("pump.power_max_mw is for a plant without head; give pump.efficiency instead")
        pump = self.pump
        if pump and pump.power_max_mw and pump.power_max_mw / pump.flow_max_m3s < self.power_max_mw / self.flow_max_m3s:
            raise ValueError("pumping a cubic metre must take at least the energy that it yields")
        return self


def beyond_reach(plant: Plant, limit: Limit) -> str | None:
    """Returns why this plant could never keep this limit, or None if it could."""
    if limit.limit == "level_min_m" and limit.value > plant.level_max_m:
        return f"level_min_m {limit.value:g} is above the top level of {plant.name}, {plant.level_max_m:g} m"
    if limit.limit == "level_max_m" and limit.value < plant.level_min_m:
        return f"level_max_m {limit.value:g} is below the bottom level of {plant.name}, {plant.level_min_m:g} m"
    if limit.limit == "flow_min_m3s" and limit.value > plant.flow_max_m3s:
        return f"flow_min_m3s {limit.value:g} is more than the turbines of {plant.name} take, {plant.flow_max_m3s:g}"
    return None
