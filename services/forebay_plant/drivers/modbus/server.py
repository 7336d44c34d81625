"""Serves a portfolio's register maps over Modbus TCP, with simulated plants behind them."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from forebay.errors import InputError
from forebay.portfolio import Portfolio
from forebay.portfolio.scada import SCALE_FACTORS, ControllerMap, Register
from forebay.portfolio.scada_checks import signal_spans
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
    spans = {asset.name: signal_spans(asset) for asset in portfolio.assets}
    servers: list[ModbusTcpServer] = []

    async def listen() -> None:
        for (host, port), units in endpoints.items():
            devices = [_Unit(maps, spans, site, clock).device(unit) for unit, maps in units.items()]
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

    def __init__(
        self,
        maps: dict[str, ControllerMap],
        spans: dict[str, dict[str, tuple[float, float]]],
        site: Site,
        clock: Callable[[], datetime],
    ) -> None:
        self._maps, self._site, self._clock = maps, site, clock
        self._heartbeats: dict[str, float] = {}
        self._exponents = _finest_exponents(
            (register, value)
            for name, scada in maps.items()
            for signal, register in scada.commands.items()
            for value in spans[name].get(signal, ())
        )
        """Each scale factor starts as the finest that its orders fit, and grows when a reading needs that."""

    def device(self, unit: int) -> SimDevice:
        readonly: dict[str, dict[int, bool]] = {"holding": {}, "input": {}}
        for scada in self._maps.values():
            for sensor in scada.sensors.values():
                readonly[sensor.table] |= dict.fromkeys(sensor.addresses, True)
            for register in scada.commands.values():
                readonly["holding"] |= dict.fromkeys(register.addresses, False)
            for register in [*scada.sensors.values(), *scada.commands.values()]:
                if register.scale_factor_address is not None:
                    readonly[register.table][register.scale_factor_address] = True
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
        shown = []
        for name, scada in self._maps.items():
            values = self._site.readings(name, now_s)
            shown += [
                (scada, sensor, values[signal]) for signal, sensor in scada.sensors.items() if sensor.table == table
            ]
        for place, exponent in _finest_exponents((sensor, value) for _, sensor, value in shown).items():
            self._exponents[place] = max(exponent, self._exponents.get(place, exponent))
        for (factor_table, address), exponent in self._exponents.items():
            if factor_table == table:
                words[address - first] = int.from_bytes(exponent.to_bytes(2, signed=True))
        for scada, sensor, value in shown:
            words[sensor.address - first : sensor.addresses.stop - first] = encode(scada, self._plain(sensor), value)

    def _plain(self, register: Register) -> Register:
        """Return the register with its present scale factor applied, if it has one."""
        if register.scale_factor_address is None:
            return register
        return register.with_scale_factor(self._exponents.get((register.table, register.scale_factor_address), 0))

    def _latch(self, words: list[int], first: int, now_s: float) -> None:
        for name, scada in self._maps.items():
            order = {
                signal: decode(
                    scada, self._plain(register), words[register.address - first : register.addresses.stop - first]
                )
                for signal, register in scada.commands.items()
            }
            if (heartbeat := order.pop("heartbeat", 0)) != self._heartbeats.get(name, 0):
                self._heartbeats[name] = heartbeat
                self._site.latch(name, order, now_s)


def _finest_exponents(values: Iterable[tuple[Register, float]]) -> dict[tuple[str, int], int]:
    """Return the least power of ten at which all its values fit, for each scale factor's table and address."""
    exponents: dict[tuple[str, int], int] = {}
    for register, value in values:
        if register.scale_factor_address is not None and math.isfinite(value):
            place = (register.table, register.scale_factor_address)
            fitting = (each for each in SCALE_FACTORS if _fits(register.with_scale_factor(each), value))
            exponents[place] = max(next(fitting, SCALE_FACTORS[-1]), exponents.get(place, SCALE_FACTORS[0]))
    return exponents


def _fits(register: Register, value: float) -> bool:
    return register.holds(value) and not register.is_no_value(value)
