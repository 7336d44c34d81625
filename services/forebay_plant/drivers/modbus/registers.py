"""Numbers to and from 16-bit words."""

import math
from typing import cast

from pymodbus.client import ModbusTcpClient

from forebay.portfolio.scada import Controller, Register

_ROUNDING = 1e-6


def decode(scada: Controller, register: Register, words: list[int]) -> float:
    raw = ModbusTcpClient.convert_from_registers(words, _datatype(register), scada.word_order)
    return register.offset + register.scale * cast(float, raw)


def encode(scada: Controller, register: Register, value: float, *, round_down: bool = False) -> list[int]:
    """A value beyond an integer type stays at the type's end: it never wraps round."""
    raw = (value - register.offset) / register.scale
    least, most = register.raw_range
    if math.isfinite(most):
        raw = min(max(math.floor(raw + _ROUNDING) if round_down else round(raw), least), most)
    return ModbusTcpClient.convert_to_registers(raw, _datatype(register), scada.word_order)


def is_no_value(register: Register, value: float) -> bool:
    """Controllers report a broken sensor as NaN, or as the end of its integer type."""
    if not math.isfinite(value):
        return True
    return any(end and abs((value - register.offset) / register.scale - end) < 0.5 for end in register.raw_range)


def _datatype(register: Register) -> ModbusTcpClient.DATATYPE:
    return ModbusTcpClient.DATATYPE[register.type.upper()]
