"""The connection to one plant's controller."""

import socket
import struct
from collections.abc import Callable
from functools import partial

from pymodbus.client import ModbusTcpClient
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from forebay.portfolio.scada import Controller
from forebay_plant.drivers.modbus.registers import decode, encode

_FUNCTION_BYTE, _WRITE_REGISTERS = 7, 16
_REFUSALS = {code.value: code.name.lower().replace("_", " ") for code in ExcCodes}


class LinkError(Exception):
    """The controller could not be reached, or refused. The message names it and the cause."""


class Link:
    """Connects when it is used, and again after any failure. It never repeats a request by itself."""

    def __init__(self, scada: Controller, may_write: Callable[[], bool] = lambda: True) -> None:
        self._scada, self._may_write = scada, may_write
        self._client = ModbusTcpClient(
            scada.host, port=scada.port, timeout=scada.timeout_s, retries=0, trace_packet=self._fence
        )
        self._blocks = _blocks(scada)

    def read(self) -> dict[str, float]:
        """Every reading in the map, scaled."""
        words: dict[tuple[str, int], int] = {}
        for table, block in self._blocks:
            read = self._client.read_input_registers if table == "input" else self._client.read_holding_registers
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
        """Rounded down, so that a value within its limit stays within it."""
        register = self._scada.commands[signal]
        words = encode(self._scada, register, value, round_down=True)
        request = partial(self._client.write_registers, register.address, words, device_id=self._scada.unit)
        self._ask(f"writing {signal} to register {register.address}", request)

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _ask(self, what: str, request: Callable[[], ModbusPDU]) -> ModbusPDU:
        if not self._client.connected:
            self._connect()
        try:
            reply = request()
        except (ConnectionException, OSError):
            raise self._failure(f"closed the connection on {what}") from None
        except ModbusException:
            raise self._failure(f"gave no valid answer in {self._scada.timeout_s:g} s to {what}") from None
        if reply.isError():
            raise self._failure(f"refused {what}: {_REFUSALS.get(reply.exception_code, reply.exception_code)}")
        return reply

    def _fence(self, sending: bool, packet: bytes) -> bytes:
        """The last step before the socket, so that a process has next to no time to freeze after it."""
        if sending and packet[_FUNCTION_BYTE] == _WRITE_REGISTERS and not self._may_write():
            raise self._failure("is not written: this bridge's lease has lapsed")
        return packet

    def _connect(self) -> None:
        try:
            connection = socket.create_connection((self._scada.host, self._scada.port), self._scada.timeout_s)
        except (OSError, UnicodeError) as error:
            raise self._failure(f"cannot be reached: {getattr(error, 'strerror', None) or error}") from None
        # Closing must discard what is unsent. Otherwise TCP delivers an old order when a cut link comes back.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._client.socket = connection

    def _failure(self, cause: str) -> LinkError:
        self.close()
        return LinkError(f"{self._scada.host}:{self._scada.port} unit {self._scada.unit} {cause}")


def _blocks(scada: Controller) -> list[tuple[str, range]]:
    """One request for each run of neighbouring registers. Many controllers refuse the addresses in between."""
    blocks: list[tuple[str, range]] = []
    for sensor in sorted(scada.sensors.values(), key=lambda sensor: (sensor.table, sensor.address)):
        start = sensor.address
        if blocks and (blocks[-1][0], blocks[-1][1].stop) == (sensor.table, start):
            start = blocks.pop()[1].start
        blocks.append((sensor.table, range(start, sensor.addresses.stop)))
    return blocks
