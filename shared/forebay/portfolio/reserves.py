"""The reserves that an asset can hold, whatever market they are sold in."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeVar

from forebay.portfolio.battery import Battery
from forebay.portfolio.plant import Plant

Way = Literal["up", "down"]
WAYS: tuple[Way, Way] = ("up", "down")
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Reserve:
    name: str
    """That of the market product."""
    title: str
    ways: tuple[Way, ...]
    """Where each MW held needs room."""
    limit_key: str
    """The key of portfolio.yaml that says how much one asset may hold."""
    is_called: bool = True
    """Whether the operator calls it for energy, at length. If not, it answers the frequency, which evens out."""
    has_long_calls: bool = False
    """Whether the operator may call all of it for hours on end."""

    def most_mw(self, asset: Plant | Battery) -> float:
        return float(getattr(asset, self.limit_key))

    @property
    def call_sign(self) -> int:
        """Of the power that answers a call."""
        return 1 if self.ways == ("up",) else -1

    @property
    def held_signal(self) -> str:
        """In a controller's map: what it is to hold, and what it holds."""
        return f"{self.name}_mw"

    @property
    def call_signal(self) -> str:
        """In a controller's map: what the operator asks of it. One signal serves both directions, up being positive."""
        return self.limit_key.replace("_max_", "_call_")


FCR = Reserve("fcr", "FCR", WAYS, "fcr_max_mw", is_called=False)
RESERVES = {
    reserve.name: reserve
    for reserve in (
        FCR,
        Reserve("afrr_up", "aFRR up", ("up",), "afrr_max_mw"),
        Reserve("afrr_down", "aFRR down", ("down",), "afrr_max_mw"),
        Reserve("mfrr_up", "mFRR up", ("up",), "mfrr_max_mw", has_long_calls=True),
        Reserve("mfrr_down", "mFRR down", ("down",), "mfrr_max_mw", has_long_calls=True),
    )
}
"""The fastest first: where room is short, they are held in this order."""


def called_reserves(asset: Plant | Battery) -> list[Reserve]:
    """Those that this asset may hold, and that the operator calls."""
    return [reserve for reserve in RESERVES.values() if reserve.is_called and reserve.most_mw(asset)]


def needing_room(names: Iterable[str], way: Way) -> list[str]:
    return [name for name in names if way in RESERVES[name].ways]


def with_fcr(fcr: _Value, others: Mapping[str, _Value]) -> dict[str, _Value]:
    """Events and schedules keep FCR in a field of its own. This gives all reserves by name, the fastest first."""
    return {FCR.name: fcr} | {name: others[name] for name in RESERVES if name in others}


def without_fcr(by_name: Mapping[str, _Value]) -> dict[str, _Value]:
    return {name: value for name, value in by_name.items() if name != FCR.name}
