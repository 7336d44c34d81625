"""The events for what operators do. `time` and `known_at` are both when they did it, on the run's clock."""

from datetime import date
from typing import Literal

from pydantic import Field

from forebay.events.base import Event, Part, Time
from forebay.events.trading import Curve
from forebay.market.calendar import Market
from forebay.market.trades import Trade


class Changed(Part):
    """One changed value, as people read it. It is null where there was none before, or is none now."""

    name: str
    before: str | None = None
    after: str | None = None


class AuditNote(Part):
    """What the audit trail shows of an action. No service reads it."""

    what: str = ""
    changes: list[Changed] = Field(default_factory=list)


class Action(Event):
    topic = "actions"
    action: str = Field(description="Unique in the run, and sorting in the order in which actions were taken")
    by: str
    comment: str = ""
    audit: AuditNote | None = None

    @property
    def subject(self) -> str:
        return self.action


class BidEdited(Action):
    """Replaces the curves of the same products in the draft. A submitted bid stands until the edit is submitted."""

    kind: Literal["bid_edited"] = "bid_edited"
    market: Market
    day: date
    curves: list[Curve]


class BidRedrafted(Action):
    """Asks the optimiser for a new draft. A bid that an operator submitted stands until that one is submitted."""

    kind: Literal["bid_redrafted"] = "bid_redrafted"
    market: Market
    day: date


class BidApproved(Action):
    """Submits the revision that the operator saw, if it is still the newest and the gate is open.

    Where two must approve, the first approval only marks the draft.
    """

    kind: Literal["bid_approved"] = "bid_approved"
    market: Market
    day: date
    bid_revision: int
    overrules: bool | None = Field(
        None, description="Whether the approver accepted the delivery check's shortfalls. Null counts as true"
    )


class BidWithdrawn(Action):
    """Submits a bid of nothing in place of the revision that the operator saw. It counts as one approval."""

    kind: Literal["bid_withdrawn"] = "bid_withdrawn"
    market: Market
    day: date
    bid_revision: int


class TradesConfirmed(Action):
    """The exchange's own result, which replaces Forebay's clearing."""

    kind: Literal["trades_confirmed"] = "trades_confirmed"
    market: Market
    day: date
    sold_mw: list[float] = Field(description="For each product")
    prices: list[float] | None = Field(None, description="For each product. Null leaves the published prices")


class TradesBooked(Action):
    """Trades made elsewhere. One with the name, start and end of an earlier one corrects it; 0 MW withdraws it."""

    kind: Literal["trades_booked"] = "trades_booked"
    trades: list[Trade]


class MetersImported(Action):
    """Revenue-meter readings for quarter-hours from `start` on. In settlement they supersede telemetry."""

    kind: Literal["meters_imported"] = "meters_imported"
    start: Time
    injected_mw: list[float | None] = Field(description="Net, of the whole portfolio; null leaves a step as it is")


class OutageDeclared(Action):
    """Declares an outage, or changes the one of the same name. A share of 0 withdraws it."""

    kind: Literal["outage_declared"] = "outage_declared"
    outage: str
    plant: str
    start: Time
    end: Time | None
    unavailable_share: float = Field(ge=0, le=1)
    planned: bool = False
    unit: str | None = Field(None, description="The one named unit that is out; else the whole asset")


class ManualSet(Action):
    """Holds a plant's turbines at a flow until the expiry. With no flow, it returns the plant to control."""

    kind: Literal["manual_set"] = "manual_set"
    plant: str
    turbine_m3s: float | None = Field(ge=0)
    expires_at: Time


class AlarmAcknowledged(Action):
    kind: Literal["alarm_acknowledged"] = "alarm_acknowledged"
    alarm: str = Field(description="The id of the event that raised it")
