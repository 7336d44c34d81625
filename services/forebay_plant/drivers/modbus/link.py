"""Reads and writes one asset's registers."""

from collections.abc import Callable
from functools import partial

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from forebay.events.operation import Quality
from forebay.portfolio.scada import ControllerMap
from forebay_plant.drivers import LAPSED
from forebay_plant.drivers import LinkError as LinkError
from forebay_plant.drivers.modbus.connection import line_to
from forebay_plant.drivers.modbus.registers import decode, encode

_REFUSALS = {code.value: code.name.lower().replace("_", " ") for code in ExcCodes}


class Link:
    """The Modbus `Driver` for one unit."""

    def __init__(self, scada: ControllerMap, may_write: Callable[[], bool] = lambda: True) -> None:
        self._scada, self._may_write = scada, may_write
        self._line, self._blocks = line_to(scada.host, scada.port), _blocks(scada)
        self.flagged: dict[str, Quality] = {}
        """This stays empty, because Modbus does not report a reading's quality."""

    def read(self) -> dict[str, float]:
        """Read every signal in the map, and return the scaled values."""
        words: dict[tuple[str, int], int] = {}
        for table, block in self._blocks:
            read = self._line.read_input_registers if table == "input" else self._line.read_holding_registers
            what = f"reading {table} registers {block[0]} to {block[-1]}"
            reply = self._ask(what, partial(read, block.start, count=len(block), device_id=self._scada.unit))
            if len(reply.registers) != len(block):
                raise self._failure(f"sent {len(reply.registers)} words on {what}")
            words.update(zip(((table, address) for address in block), reply.registers, strict=True))
        return {
            signal: decode(self._scada, sensor, [words[sensor.table, address] for address in sensor.addresses])
            for signal, sensor in self._scada.sensors.items()
        }

    def write(self, signal: str, value: float) -> None:
        """Write one order. It is rounded towards 0, so that a value within its limit stays within it."""
        register = self._scada.commands[signal]
        words = encode(self._scada, register, value, round_down=True)
        request = partial(self._line.write_registers, register.address, words, device_id=self._scada.unit)
        what = f"writing {signal} to register {register.address}"
        echo = self._ask(what, request, self._fence)
        if (echo.address, echo.count) != (register.address, len(words)):
            raise self._failure(f"confirmed {echo.count} registers at {echo.address} on {what}")

    def close(self) -> None:
        with self._line.turn:
            self._line.close()  # type: ignore[no-untyped-call]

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


def _blocks(scada: ControllerMap) -> list[tuple[str, range]]:
    """Group neighbouring registers into one request each. Many controllers refuse the addresses in between."""
    blocks: list[tuple[str, range]] = []
    for sensor in sorted(scada.sensors.values(), key=lambda sensor: (sensor.table, sensor.address)):
        start = sensor.address
        if blocks and (blocks[-1][0], blocks[-1][1].stop) == (sensor.table, start):
            start = blocks.pop()[1].start
        blocks.append((sensor.table, range(start, sensor.addresses.stop)))
    return blocks
