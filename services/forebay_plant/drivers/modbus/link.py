"""Reads and writes one asset's registers."""

import math
from collections.abc import Callable, Iterable
from functools import partial

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from forebay.events.operation import Quality
from forebay.portfolio.scada import SCALE_FACTORS, ControllerMap, Register
from forebay_plant.drivers import LAPSED
from forebay_plant.drivers import LinkError as LinkError
from forebay_plant.drivers.modbus.connection import line_to
from forebay_plant.drivers.modbus.registers import decode, decode_scaled, encode, scale_factor_in

_Place = tuple[str, int]
"""A register is found by its table and its address."""
_REFUSALS = {code.value: code.name.lower().replace("_", " ") for code in ExcCodes}


class Link:
    """The Modbus `Driver` for one unit."""

    def __init__(self, scada: ControllerMap, may_write: Callable[[], bool] = lambda: True) -> None:
        self._scada, self._may_write = scada, may_write
        self._line, sensors = line_to(scada.host, scada.port), scada.sensors.values()
        self._blocks = _blocks((sensor.table, address) for sensor in sensors for address in sensor.addresses)
        self._factor_blocks = _blocks(
            (sensor.table, sensor.scale_factor_address) for sensor in sensors if sensor.scale_factor_address is not None
        )
        self.flagged: dict[str, Quality] = {}
        """This stays empty, because Modbus does not report a reading's quality."""

    def read(self) -> dict[str, float]:
        """Read every signal in the map, and return the scaled values."""
        factors_before = self._read_words(self._factor_blocks)
        words = self._read_words(self._blocks)
        factors_after = self._read_words(self._factor_blocks)
        values = {}
        for signal, sensor in self._scada.sensors.items():
            own = [words[sensor.table, address] for address in sensor.addresses]
            if sensor.scale_factor_address is None:
                values[signal] = decode(self._scada, sensor, own)
                continue
            # A factor that changed while the value was read may not be the value's own.
            place = (sensor.table, sensor.scale_factor_address)
            value = decode_scaled(self._scada, sensor, own, scale_factor_in(factors_after[place]))
            values[signal] = value if factors_before[place] == factors_after[place] else math.nan
        return values

    def write(self, signal: str, value: float) -> None:
        """Write one order. It is rounded towards 0, so that a value within its limit stays within it."""
        register = self._as_scaled_now(signal, value)
        words = encode(self._scada, register, value, round_down=True)
        request = partial(self._line.write_registers, register.address, words, device_id=self._scada.unit)
        what = f"writing {signal} to register {register.address}"
        echo = self._ask(what, request, self._fence)
        if (echo.address, echo.count) != (register.address, len(words)):
            raise self._failure(f"confirmed {echo.count} registers at {echo.address} on {what}")

    def close(self) -> None:
        with self._line.turn:
            self._line.close()  # type: ignore[no-untyped-call]

    def _read_words(self, blocks: list[tuple[str, range]]) -> dict[_Place, int]:
        words: dict[_Place, int] = {}
        for table, block in blocks:
            read = self._line.read_input_registers if table == "input" else self._line.read_holding_registers
            what = f"reading {table} registers {block[0]} to {block[-1]}"
            reply = self._ask(what, partial(read, block.start, count=len(block), device_id=self._scada.unit))
            if len(reply.registers) != len(block):
                raise self._failure(f"sent {len(reply.registers)} words on {what}")
            words.update(zip(((table, address) for address in block), reply.registers, strict=True))
        return words

    def _as_scaled_now(self, signal: str, value: float) -> Register:
        """Return an order's register with its present scale factor applied. Refuse a value that would not fit."""
        register = self._scada.commands[signal]
        if (address := register.scale_factor_address) is None:
            return register
        [word] = self._read_words(_blocks([(register.table, address)])).values()
        exponent = scale_factor_in(word)
        if exponent not in SCALE_FACTORS or not register.with_scale_factor(exponent).holds(value):
            raise self._error(f"cannot take {signal} = {value:g}: its scale factor, register {address}, is {exponent}")
        return register.with_scale_factor(exponent)

    def _ask(self, what: str, request: Callable[[], ModbusPDU], first: Callable[[], None] = lambda: None) -> ModbusPDU:
        with self._line.turn:
            self._line.before_sending = first
            try:
                self._line.open(self._scada.timeout_s)
            except (OSError, UnicodeError) as error:
                raise self._failure(f"cannot be reached: {getattr(error, 'strerror', None) or error}") from None
            try:
                reply = request()
            except (ConnectionException, OSError):
                raise self._failure(f"closed the connection on {what}") from None
            except ModbusException:
                raise self._failure(f"gave no valid answer in {self._scada.timeout_s:g} s to {what}") from None
        if reply.isError():
            raise self._error(f"refused {what}: {_REFUSALS.get(reply.exception_code, reply.exception_code)}")
        return reply

    def _fence(self) -> None:
        """Refuse a write that has lapsed.

        This is the last step before the socket, leaving next to no time to freeze.
        """
        if not self._may_write():
            raise self._error(LAPSED)

    def _failure(self, cause: str) -> LinkError:
        """Close the connection, on which nothing more can be trusted, and return the error to raise."""
        self.close()
        return self._error(cause)

    def _error(self, cause: str) -> LinkError:
        return LinkError(f"{self._scada.host}:{self._scada.port} unit {self._scada.unit} {cause}")


def _blocks(places: Iterable[_Place]) -> list[tuple[str, range]]:
    """Group neighbouring registers into one request each. Many controllers refuse the addresses in between."""
    blocks: list[tuple[str, range]] = []
    for table, address in sorted(set(places)):
        start = address
        if blocks and (blocks[-1][0], blocks[-1][1].stop) == (table, address):
            start = blocks.pop()[1].start
        blocks.append((table, range(start, address + 1)))
    return blocks
