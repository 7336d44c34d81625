"""Numbers to and from 16-bit words."""

from typing import cast

from pymodbus.client import ModbusTcpClient

from forebay.portfolio.scada import ControllerMap, Register


def decode(scada: ControllerMap, register: Register, words: list[int]) -> float:
    raw = ModbusTcpClient.convert_from_registers(words, _datatype(register), scada.word_order)
    return register.offset + register.scale * cast(float, raw)


def encode(scada: ControllerMap, register: Register, value: float, *, round_down: bool = False) -> list[int]:
    raw = register.raw(value, round_down=round_down)
    return ModbusTcpClient.convert_to_registers(raw, _datatype(register), scada.word_order)


def is_no_value(register: Register, value: float) -> bool:
    return register.is_no_value(value)


def _datatype(register: Register) -> ModbusTcpClient.DATATYPE:
    return ModbusTcpClient.DATATYPE[register.type.upper()]
