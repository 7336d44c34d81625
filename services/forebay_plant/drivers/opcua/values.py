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
_CODE_BITS = 0xFFFF0000
"""The upper half of a status is its code. The lower half holds info bits, such as "the value is at a limit"."""
_INTEGER_ENDS = {
    ua.VariantType.SByte: (-(2**7), 2**7 - 1),
    ua.VariantType.Byte: (2**8 - 1,),
    ua.VariantType.Int16: (-(2**15), 2**15 - 1),
    ua.VariantType.UInt16: (2**16 - 1,),
    ua.VariantType.Int32: (-(2**31), 2**31 - 1),
    ua.VariantType.UInt32: (2**32 - 1,),
    ua.VariantType.Int64: (-(2**63), 2**63 - 1),
    ua.VariantType.UInt64: (2**64 - 1,),
}


def status_name(status: ua.StatusCode) -> str:
    """Return the name of a status's code, whatever its info bits say."""
    return str(ua.StatusCode(status.value & _CODE_BITS).name)


def is_end_of_type(variant: ua.Variant) -> bool:
    """Say whether a value is at the end of the integer type that the server gives it, which marks a broken sensor."""
    return variant.Value in _INTEGER_ENDS.get(variant.VariantType, ())


def quality_of(status: ua.StatusCode) -> Quality:
    if status.is_good():
        return "good"
    if status_name(status) in _LAST_KNOWN:
        return "frozen"
    return "impossible" if status.is_bad() else "estimated"


def number_of(register: Register, raw: Any) -> float:
    """Scale a raw value. Return NaN if it is missing, or is not a single number."""
    return register.offset + register.scale * raw if isinstance(raw, int | float) else math.nan


def variant_of(register: Register, value: float, *, round_down: bool = False) -> ua.Variant:
    """Encode a value in the type that the map gives, because a server refuses any type but its node's own."""
    return ua.Variant(register.raw(value, round_down=round_down), VARIANT_TYPES[register.type])
