"""Serves a portfolio's register maps over Modbus TCP, with simulated plants behind them."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from forebay.errors import InputError
from forebay.portfolio import Portfolio
from forebay.portfolio.scada import ControllerMap
from forebay_plant.drivers import served_maps
from forebay_plant.drivers.event_loop import finish
from forebay_plant.drivers.modbus.registers import decode, encode
from forebay_plant.simulated_site import Site

_TABLES = {3: "holding", 4: "input"}
"""The register tables are keyed by the function code that reads them."""


@contextmanager
def serving(portfolio: Portfolio, site: Site, clock: Callable[[], datetime]) -> Iterator[None]:
    """Listen where the maps say, until the block ends. Modbus has no login, so the maps must be on loopback."""
    endpoints: dict[tuple[str, int], dict[int, dict[str, ControllerMap]]] = defaultdict(lambda: defaultdict(dict))
    for name, scada in served_maps(portfolio, "modbus").items():
        endpoints[scada.host, scada.port][scada.unit][name] = scada
    servers: list[ModbusTcpServer] = []

    async def listen() -> None:
        for (host, port), units in endpoints.items():
            devices = [_Unit(maps, site, clock).device(unit) for unit, maps in units.items()]
            servers.append(server := ModbusTcpServer(devices, address=(host, port)))
            if not await server.listen():
                raise InputError(f"cannot listen on {host}:{port}: the port is taken, or needs privileges")

    async def shut_down() -> None:
        for server in servers:
            await server.shutdown()  # type: ignore[no-untyped-call]

    try:
        finish(listen(), "simulator")
        yield
    finally:
        finish(shut_down(), "simulator")


class _Unit:
    """The registers of the plants that share one unit identifier. Any address outside their maps is refused."""

    def __init__(self, maps: dict[str, ControllerMap], site: Site, clock: Callable[[], datetime]) -> None:
        self._maps, self._site, self._clock = maps, site, clock
        self._heartbeats: dict[str, float] = {}

    def device(self, unit: int) -> SimDevice:
        readonly: dict[str, dict[int, bool]] = {"holding": {}, "input": {}}
        for scada in self._maps.values():
            for sensor in scada.sensors.values():
                readonly[sensor.table] |= dict.fromkeys(sensor.addresses, True)
            for register in scada.commands.values():
                readonly["holding"] |= dict.fromkeys(register.addresses, False)
        word = partial(SimData, datatype=DataType.REGISTERS)
        holding, inputs = (
            [word(address, readonly=flag) for address, flag in table.items()] or [SimData(0)]
            for table in readonly.values()
        )
        bits = [SimData(0, values=False, datatype=DataType.BITS, readonly=True)]
        return SimDevice(unit, (bits, bits, holding, inputs), action=self._access)

    async def _access(
        self, function: int, first: int, address: int, count: int, words: list[int], new: list[int] | list[bool] | None
    ) -> None:
        now_s = self._clock().timestamp()
        if new:
            words[address - first : address - first + count] = new
            self._latch(words, first, now_s)
        elif function in _TABLES:
            self._refresh(_TABLES[function], words, first, now_s)

    def _refresh(self, table: str, words: list[int], first: int, now_s: float) -> None:
        for name, scada in self._maps.items():
            values = self._site.readings(name, now_s)
            for signal, sensor in scada.sensors.items():
                if sensor.table == table:
                    words[sensor.address - first : sensor.addresses.stop - first] = encode(
                        scada, sensor, values[signal]
                    )

    def _latch(self, words: list[int], first: int, now_s: float) -> None:
        for name, scada in self._maps.items():
            order = {
                signal: decode(scada, register, words[register.address - first : register.addresses.stop - first])
                for signal, register in scada.commands.items()
            }
            if (heartbeat := order.pop("heartbeat", 0)) != self._heartbeats.get(name, 0):
                self._heartbeats[name] = heartbeat
                self._site.latch(name, order, now_s)
