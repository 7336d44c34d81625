"""Every event that the services exchange."""

from forebay.events.actions import (
    Action,
    AlarmAcknowledged,
    AuditNote,
    BidApproved,
    BidEdited,
    Changed,
    ManualSet,
    OutageDeclared,
    TradesConfirmed,
)
from forebay.events.amendments import Amended
from forebay.events.base import Event, event_id
from forebay.events.clock import Deadline, RunEnded, RunFailed, RunSettings, RunStarted, Tick
from forebay.events.codec import EVENT_TYPES, TOPICS, AnyEvent, UnreadableEvent, decode, encode
from forebay.events.feeds import Nature, OutageReport, Reading
from forebay.events.operation import Alarm, Plan, PlantOrder, PlantPlan, PlantReading, Setpoint, Telemetry
from forebay.events.outlooks import (
    AuctionPrices,
    BidOutlook,
    Foresight,
    Future,
    ImbalancePrices,
    Outlook,
    PriceForecast,
    Uncertainty,
)
from forebay.events.trading import Basis, Bid, Curve, GateClosed, Position, Settled, Statement

__all__ = [
    "EVENT_TYPES",
    "TOPICS",
    "Action",
    "Alarm",
    "AlarmAcknowledged",
    "Amended",
    "AnyEvent",
    "AuctionPrices",
    "AuditNote",
    "Basis",
    "Bid",
    "BidApproved",
    "BidEdited",
    "BidOutlook",
    "Changed",
    "Curve",
    "Deadline",
    "Event",
    "Foresight",
    "Future",
    "GateClosed",
    "ImbalancePrices",
    "ManualSet",
    "Nature",
    "OutageDeclared",
    "OutageReport",
    "Outlook",
    "Plan",
    "PlantOrder",
    "PlantPlan",
    "PlantReading",
    "Position",
    "PriceForecast",
    "Reading",
    "RunEnded",
    "RunFailed",
    "RunSettings",
    "RunStarted",
    "Setpoint",
    "Settled",
    "Statement",
    "Telemetry",
    "Tick",
    "TradesConfirmed",
    "Uncertainty",
    "UnreadableEvent",
    "decode",
    "encode",
    "event_id",
]
