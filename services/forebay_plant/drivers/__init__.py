"""The protocols in which the bridge reads and writes controllers.

A driver is a package named as `scada.protocol` names it, with `link.Link`, which is a `Driver`, and `server.serving`.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import datetime
from importlib import import_module
from types import ModuleType
from typing import Protocol

from forebay.errors import InputError
from forebay.events.operation import Quality
from forebay.portfolio import Battery, Plant, Portfolio, Renewable
from forebay.portfolio.scada import ControllerMap
from forebay_plant.simulated_site import Site

LAPSED = "is not written: the order, or this bridge's lease, has lapsed"


class LinkError(Exception):
    """The controller could not be reached, or refused. The message names it and the cause."""


class Driver(Protocol):
    """The connection to one asset's controller. It connects when it is used, and again after any failure.

    It never repeats a request, and a write that went unanswered must not arrive later.
    """

    @property
    def flagged(self) -> Mapping[str, Quality]:
        """Return the quality of each reading of the last `read` that its status or its type says is not good."""

    def read(self) -> dict[str, float]:
        """Read every signal in the map, and return the scaled values."""

    def write(self, signal: str, value: float) -> None:
        """Write one order. It is rounded towards 0, so that a value within its limit stays within it."""

    def close(self) -> None: ...


def mapped(portfolio: Portfolio) -> list[tuple[Plant | Renewable | Battery, ControllerMap]]:
    """Return each asset that has a register map, with that map."""
    return [(asset, asset.scada) for asset in portfolio.assets if asset.scada]


def connect(scada: ControllerMap, may_write: Callable[[], bool] = lambda: True) -> Driver:
    """Make the driver for a map. It asks `may_write` just before each write.

    Raises InputError if the driver cannot work here. No connection is opened yet.
    """
    link: Driver = driver_part(scada.protocol, "link").Link(scada, may_write)
    return link


@contextmanager
def serving(portfolio: Portfolio, site: Site, clock: Callable[[], datetime]) -> Iterator[None]:
    """Serve every map from simulated plants, each in its protocol, until the block ends."""
    with ExitStack() as servers:
        for protocol in sorted({scada.protocol for _, scada in mapped(portfolio)}):
            servers.enter_context(driver_part(protocol, "server").serving(portfolio, site, clock))
        yield


def served_maps(portfolio: Portfolio, protocol: str) -> dict[str, ControllerMap]:
    """Return one protocol's maps by asset. The simulator lets anyone give orders, so all must be on loopback."""
    maps = {asset.name: scada for asset, scada in mapped(portfolio) if scada.protocol == protocol}
    for name, scada in maps.items():
        if not scada.on_loopback:
            raise InputError(f"{name!r}: the simulator serves only on loopback; set scada.host to 127.0.0.1")
    return maps


def driver_part(protocol: str, part: str) -> ModuleType:
    try:
        return import_module(f"{__name__}.{protocol}.{part}")
    except ModuleNotFoundError as error:
        raise InputError(
            f"the {protocol} driver needs {error.name}: install Forebay with its extra [{protocol}]"
        ) from None
