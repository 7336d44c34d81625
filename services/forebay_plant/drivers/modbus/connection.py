"""One TCP connection to a Modbus address. Many gateways take only one, so all units behind it share it."""

import socket
import struct
from collections.abc import Callable
from threading import Lock, RLock
from weakref import WeakValueDictionary

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ConnectionException

_LARGEST_REPLY = 4096


class Line(ModbusTcpClient):
    """A Modbus client that several units share. Hold the lock `turn` while using it."""

    def __init__(self, host: str, port: int) -> None:
        super().__init__(host, port=port, retries=0)
        self.turn = RLock()
        self.before_sending: Callable[[], None] = lambda: None
        self._address = (host, port)

    def open(self, timeout_s: float) -> None:
        self.comm_params.timeout_connect = timeout_s
        if self.socket is None:
            connection = socket.create_connection(self._address, timeout_s)
            # Closing must discard what is unsent. Otherwise TCP delivers an old order when a cut link comes back.
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.socket = connection
        self.socket.settimeout(timeout_s)

    def send(self, request: bytes, addr: tuple[object, ...] | None = None) -> int:
        self.before_sending()
        return int(super().send(request, addr))

    def recv(self, size: int | None) -> bytes:
        """Receive without `select`, which pymodbus would use, and which fails with more than 1,024 open files."""
        try:
            received = self.socket.recv(size or _LARGEST_REPLY) if self.socket else b""
        except TimeoutError:
            return b""
        if not received:
            raise ConnectionException("closed")
        return received


_LINES: WeakValueDictionary[tuple[str, int], Line] = WeakValueDictionary()
_FINDING = Lock()


def line_to(host: str, port: int) -> Line:
    with _FINDING:
        return _LINES.setdefault((host, port), Line(host, port))
