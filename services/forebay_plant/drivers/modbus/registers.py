"""Numbers to and from 16-bit words."""

import math
from typing import cast

from pymodbus.client import ModbusTcpClient

from forebay.portfolio.scada import SCALE_FACTORS, ControllerMap, Register


def decode(scada: ControllerMap, register: Register, words: list[int]) -> float:
    raw = ModbusTcpClient.convert_from_registers(words, _datatype(register), scada.word_order)
    return register.offset + register.scale * cast(float, raw)


def encode(scada: ControllerMap, register: Register, value: float, *, round_down: bool = False) -> list[int]:
    raw = register.raw(value, round_down=round_down)
    return ModbusTcpClient.convert_to_registers(raw, _datatype(register), scada.word_order)


def scale_factor_in(word: int) -> int:
    """Return the power of ten in a scale factor's register, which is a signed 16-bit integer."""
    return int.from_bytes(word.to_bytes(2), signed=True)


def decode_scaled(scada: ControllerMap, register: Register, words: list[int], exponent: int) -> float:
    """Decode a register that has a scale factor. Return NaN if either of them says that there is no value."""
    if exponent not in SCALE_FACTORS:
        return math.nan
    plain = register.with_scale_factor(exponent)
    value = decode(scada, plain, words)
    return math.nan if plain.is_no_value(value) else value


def is_no_value(register: Register, value: float) -> bool:
    return register.is_no_value(value)


def _datatype(register: Register) -> ModbusTcpClient.DATATYPE:
    return ModbusTcpClient.DATATYPE[register.type.upper()]
