"""The events that pass between control and the plants: orders, plans, readings and alarms."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from forebay.events.base import Event, Part, Time
from forebay.portfolio.reserves import FCR, with_fcr, without_fcr
from forebay.portfolio.units import Unit
from forebay.steps import STEP

Quality = Literal["good", "stale", "frozen", "impossible", "estimated"]
_NOISE_SHARE = 0.005


def held_fields(held_mw: Mapping[str, Any], none: Any = 0) -> dict[str, Any]:
    """Returns the fields in which an order, a plan or a reading stores the reserves that are held.

    FCR was released with a field of its own, which gets `none` if no FCR is held. `held_mw` reads them back by name.
    """
    return {"fcr_mw": held_mw.get(FCR.name, none), "reserve_mw": without_fcr(held_mw)}


def activation_fields(activated_mw: Mapping[str, float]) -> dict[str, Any]:
    """Returns the fields in which a reading stores each reserve's answer to the frequency."""
    further_mw = {name: mw for name, mw in without_fcr(activated_mw).items() if mw}
    return {"activation_mw": sum(activated_mw.values(), 0.0), "activated_mw": further_mw}


def course_mean_mw(course_mw: Sequence[float]) -> float:
    """Returns the mean of a power that runs in straight lines between evenly spaced values."""
    return (sum(course_mw) - (course_mw[0] + course_mw[-1]) / 2) / (len(course_mw) - 1)


def _added(by_asset: Iterable[Mapping[str, float]]) -> dict[str, float]:
    parts = list(by_asset)
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: sum(part.get(name, 0) for part in parts) for name in names}


class PlantOrder(Part):
    turbine_m3s: float
    pump_m3s: float = 0
    fcr_mw: float = 0
    reserve_mw: dict[str, float] = Field(default_factory=dict, description="Other reserves to hold, by product")
    units_on: int | None = Field(None, description="For a plant with `units`")
    available_share: float = Field(1, description="As control knows it, declared outages included")
    planned_mw: float = Field(0, description="The net power that control expects from this order")
    manual: bool = False
    water_value_per_m3: float | None = Field(None, description="What one more cubic metre in the pond would earn")
    generate_above: float | None = Field(None, description="The price per MWh above which releasing water pays")
    pump_below: float | None = Field(None, description="The price per MWh below which pumping pays")
    binding: list[str] = Field(default_factory=list, description="The limits that hold the plant in this step")
    gate_m3s: float = Field(0, description="For a plant with a `spillway`")
    unit_m3s: dict[str, float] = Field(default_factory=dict, description="Each named unit's flow; 0 to stand still")
    unit_share: dict[str, float] = Field(
        default_factory=dict, description="What is left of each named unit that has an outage, as control knows it"
    )

    @property
    def held_mw(self) -> dict[str, float]:
        """The MW of each reserve that the plant is to hold, by name."""
        return with_fcr(self.fcr_mw, self.reserve_mw)


class BatteryOrder(Part):
    power_mw: float = Field(description="Discharge is positive. Answers to the frequency and to calls come on top")
    fcr_mw: float = 0
    reserve_mw: dict[str, float] = Field(default_factory=dict, description="Other reserves to hold, by product")
    discharge_above: float | None = Field(None, description="The price per MWh above which discharging pays")
    charge_below: float | None = Field(None, description="The price per MWh below which charging pays")
    binding: list[str] = Field(default_factory=list, description="The limits that hold the battery in this step")
    available_share: float = Field(1, description="Of its power, as control knows it, declared outages included")

    @property
    def held_mw(self) -> dict[str, float]:
        """The MW of each reserve that the battery is to hold, by name."""
        return with_fcr(self.fcr_mw, self.reserve_mw)


class ReserveDuty(Part):
    """What the system operator may call of one product in a step."""

    sold_mw: float
    energy_price: float = Field(description="Our price per MWh called, fixed 30 minutes or more before the step")


class EnergyBid(Part):
    """Our price for the energy of one product in one later step, as it goes to the system operator."""

    market: str
    time: Time
    mw: float
    price: float = Field(description="Per MWh. Up is called at this price or above it, down at this or below")


class Setpoint(Event):
    """Control's orders for one step. Replanning within the step gives a new revision."""

    topic = "setpoints"
    kind: Literal["setpoint"] = "setpoint"
    plants: dict[str, PlantOrder]
    renewable_limit_mw: dict[str, float] = Field(default_factory=dict, description="Only for those curtailed")
    batteries: dict[str, BatteryOrder] = Field(default_factory=dict)
    duties: dict[str, ReserveDuty] = Field(default_factory=dict, description="By aFRR or mFRR product that is sold")
    energy_bids: list[EnergyBid] = Field(default_factory=list, description="For later steps; the newest counts")
    activation_mw: dict[str, list[float]] = Field(
        default_factory=dict,
        description="By product ordered: the MW to give at each whole minute, from the step's start to its end. "
        "It comes out of the reserve held, on top of the orders",
    )
    expires_at: Time
    fallback: bool = Field(False, description="From the safe rule, not from a solve")

    @property
    def sequence(self) -> int:
        """This number rises with every new order."""
        return self.step * 1000 + self.revision

    def holders_mw(self, reserve: str) -> dict[str, float]:
        """Returns what each asset is to hold of a reserve. They share a call in these proportions."""
        orders: dict[str, PlantOrder | BatteryOrder] = {**self.plants, **self.batteries}
        return {name: mw for name, order in orders.items() if (mw := order.held_mw.get(reserve, 0)) > 0}

    def activation_at(self, reserve: str, time: datetime) -> float:
        """Returns the MW that activation orders ask of a reserve at a moment of this step."""
        course_mw = self.activation_mw.get(reserve, [0, 0])
        place = min(max((time - self.time) / STEP, 0), 1) * (len(course_mw) - 1)
        k = min(int(place), len(course_mw) - 2)
        return course_mw[k] + (place - k) * (course_mw[k + 1] - course_mw[k])


class PlantPlan(Part):
    """One plant's plan, with a value for each period. Levels are at the period's end."""

    level_m: list[float]
    turbine_m3s: list[float]
    pump_m3s: list[float]
    spill_m3s: list[float]
    power_mw: list[float]
    fcr_mw: list[float]
    reserve_mw: dict[str, list[float]] = Field(default_factory=dict, description="Other reserves held, by product")
    water_value_per_m3: list[float] = Field(
        default_factory=list, description="Empty, like the next two, without a solve"
    )
    generate_above: list[float] = Field(default_factory=list)
    pump_below: list[float] = Field(default_factory=list)

    @property
    def held_mw(self) -> dict[str, list[float]]:
        """The MW of each reserve that the plant plans to hold, by name."""
        return with_fcr(self.fcr_mw, self.reserve_mw)


class BatteryPlan(Part):
    """One battery's plan, with a value for each period. The energy is at the period's end."""

    energy_mwh: list[float]
    power_mw: list[float] = Field(description="Discharge is positive")
    fcr_mw: list[float]
    reserve_mw: dict[str, list[float]] = Field(default_factory=dict, description="Other reserves held, by product")
    discharge_above: list[float] = Field(default_factory=list, description="Empty, like the next, without a solve")
    charge_below: list[float] = Field(default_factory=list)

    @property
    def held_mw(self) -> dict[str, list[float]]:
        """The MW of each reserve that the battery plans to hold, by name."""
        return with_fcr(self.fcr_mw, self.reserve_mw)


class Plan(Event):
    """What control intends from `time` on. The reasons for the first step are in its set-point."""

    topic = "plans"
    transient = True
    kind: Literal["plan"] = "plan"
    period_steps: list[int] = Field(description="Each period's length")
    price: list[float]
    sold_mw: list[float | None] = Field(description="Null where the auction is still to come")
    marginal_price: float | None = Field(None, description="What one more MWh is worth in the first period")
    open_mw: list[float] = Field(
        default_factory=list, description="Planned injection less net position, for each step that has a position"
    )
    closing_price: list[float] = Field(
        default_factory=list, description="For those steps: buying pays below it, selling above. Empty without a solve"
    )
    injected_mw: list[float]
    renewable_mw: list[float]
    plants: dict[str, PlantPlan]
    batteries: dict[str, BatteryPlan] = Field(default_factory=dict)


class UnitReading(Part):
    """What one named unit did in a step, as means."""

    turbine_m3s: float
    power_mw: float
    starts: int = 0

    def runs(self, unit: Unit) -> bool:
        """Says whether the unit ran, rather than its meter reading a little noise at rest."""
        return self.turbine_m3s > max(unit.ranges_m3s[0][0] / 2, _NOISE_SHARE * unit.flow_max_m3s)


class PlantReading(Part):
    """What one plant did in a step. The level is at the step's end, and the other values are means."""

    level_m: float
    turbine_m3s: float
    spill_m3s: float
    pump_m3s: float = 0
    power_mw: float = Field(description="Net of pumping, activation and balancing included")
    fcr_mw: float = Field(0, description="Held")
    activation_mw: float = 0
    reserve_mw: dict[str, float] = Field(default_factory=dict, description="Other reserves held, by product")
    balancing_mw: float = Field(0, description="The part of the power that answers the operator's calls")
    units_on: int | None = None
    starts: int = 0
    quality: Quality = Field("good", description="If not good, the values are the plant service's best estimate")
    gate_m3s: float = Field(0, description="The part of the spill that passed the gated spillway")
    activated_mw: dict[str, float] = Field(
        default_factory=dict, description="The parts of activation_mw that are not FCR's, by product"
    )
    opposed_mw: dict[str, float] = Field(
        default_factory=dict, description="By frequency reserve: given both up and down, beyond the net activation"
    )
    ordered_m3s: float | None = Field(
        None, description="The turbine flow asked for, answers included. Null if the plant had no order from Forebay"
    )
    units: dict[str, UnitReading] = Field(default_factory=dict, description="By named unit, where they are measured")

    @property
    def held_mw(self) -> dict[str, float]:
        """The MW of each reserve that the plant held, by name."""
        return with_fcr(self.fcr_mw, self.reserve_mw)


class BatteryReading(Part):
    """What one battery did in a step. The energy is at the step's end, and the other values are means."""

    energy_mwh: float
    power_mw: float = Field(description="Discharge is positive; activation and balancing included")
    fcr_mw: float = Field(0, description="Held")
    activation_mw: float = 0
    reserve_mw: dict[str, float] = Field(default_factory=dict, description="Other reserves held, by product")
    balancing_mw: float = Field(0, description="The part of the power that answers the operator's calls")
    quality: Quality = Field("good", description="If not good, the values are the plant service's best estimate")
    activated_mw: dict[str, float] = Field(
        default_factory=dict, description="The parts of activation_mw that are not FCR's, by product"
    )
    opposed_mw: dict[str, float] = Field(
        default_factory=dict, description="By frequency reserve: given both up and down, beyond the net activation"
    )

    @property
    def held_mw(self) -> dict[str, float]:
        """The MW of each reserve that the battery held, by name."""
        return with_fcr(self.fcr_mw, self.reserve_mw)


class Telemetry(Event):
    """What the plants did in one step."""

    topic = "telemetry"
    kind: Literal["telemetry"] = "telemetry"
    plants: dict[str, PlantReading]
    renewable_mw: dict[str, float] = Field(description="Injected, by renewable")
    batteries: dict[str, BatteryReading] = Field(default_factory=dict)
    called_mw: dict[str, float] = Field(
        default_factory=dict, description="What the system operator called, by product; 0 or more either way"
    )
    energy_price: dict[str, float] = Field(default_factory=dict, description="Our energy bid that stood, by product")
    estimated: bool = False
    simulated_truth: dict[str, dict[str, float]] = Field(
        default_factory=dict,
        description="By plant and field, what a simulated faulty sensor should have read. For settlement and results",
    )

    def without_sensor_faults(self) -> "Telemetry":
        """Return what the plants really did. No bid or order may rest on this."""
        if not self.simulated_truth:
            return self
        real = {name: self.plants[name].model_copy(update=fields) for name, fields in self.simulated_truth.items()}
        return self.model_copy(update={"plants": self.plants | real, "simulated_truth": {}})

    @property
    def holders(self) -> list[PlantReading | BatteryReading]:
        """The readings of the assets that can hold reserve."""
        return [*self.plants.values(), *self.batteries.values()]

    @property
    def held_mw(self) -> dict[str, float]:
        """The MW of each reserve that all assets held together, by name."""
        return _added(reading.held_mw for reading in self.holders)

    @property
    def activated_mw(self) -> dict[str, float]:
        """The net MW with which each reserve answered the frequency, by name. Up is positive."""
        further_mw = _added(reading.activated_mw for reading in self.holders)
        return with_fcr(sum(reading.activation_mw for reading in self.holders) - sum(further_mw.values()), further_mw)

    @property
    def opposed_mw(self) -> dict[str, float]:
        """The MW that each frequency reserve gave both up and down, beyond its net answer, by name."""
        return _added(reading.opposed_mw for reading in self.holders)


class Alarm(Event):
    """An alarm is raised, cleared or given newer figures at `time`. The newest event for a subject is its state."""

    topic = "alarms"
    kind: Literal["alarm"] = "alarm"
    service: str
    code: str
    about: str = Field("", description="The plant, series or market")
    severity: Literal["warning", "critical"]
    message: str
    active: bool = True
    raised: str | None = Field(None, description="The id of the event that raised it, if that is not this one")
    raised_at: Time | None = Field(None, description="That event's time")
    warned_at: Time | None = Field(None, description="When the warning that this critical alarm grew from was raised")
    returned: str | None = Field(
        None, description="The id of this subject's last critical alarm, if it has cleared and must be acknowledged"
    )

    @property
    def occurrence(self) -> str:
        """The id that an acknowledgement names. It stays the same from the alarm's raising to its clearing."""
        return self.raised or self.id

    @property
    def subject(self) -> str:
        return f"{self.service}:{self.code}:{self.about}"
