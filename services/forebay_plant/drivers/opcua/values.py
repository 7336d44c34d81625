"""OPC UA's values and status codes, to and from Forebay's numbers and qualities."""

import math
from typing import Any

from asyncua import ua

from forebay.events.operation import Quality
from forebay.portfolio.scada import Register

VARIANT_TYPES = {
    "int16": ua.VariantType.Int16,
    "uint16": ua.VariantType.UInt16,
    "int32": ua.VariantType.Int32,
    "uint32": ua.VariantType.UInt32,
    "int64": ua.VariantType.Int64,
    "uint64": ua.VariantType.UInt64,
    "float32": ua.VariantType.Float,
    "float64": ua.VariantType.Double,
}
_LAST_KNOWN = {
    "UncertainLastUsableValue",
    "UncertainNoCommunicationLastUsableValue",
    "BadNoCommunication",
    "BadCommunicationError",
    "BadNotConnected",
    "BadWaitingForInitialData",
    "BadOutOfService",
}
"""These statuses say that the server has lost its own source, so whatever it shows is old."""


def quality_of(status: ua.StatusCode) -> Quality:
    if status.is_good():
        return "good"
    if status.name in _LAST_KNOWN:
        return "frozen"
    return "impossible" if status.is_bad() else "estimated"


def number_of(register: Register, raw: Any) -> float:
    """Scale a raw value. Return NaN if it is missing, or is not a single number."""
    return register.offset + register.scale * raw if isinstance(raw, int | float) else math.nan


def variant_of(register: Register, value: float, *, round_down: bool = False) -> ua.Variant:
    """Encode a value in the type that the map gives, because a server refuses any type but its node's own."""
    return ua.Variant(register.raw(value, round_down=round_down), VARIANT_TYPES[register.type])
