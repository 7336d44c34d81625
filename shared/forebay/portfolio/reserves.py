"""The reserves that an asset can hold: what activates each one, and what must stand behind it.

How a reserve is sold and paid is in `forebay.market.products`, whose `register` also adds a reserve here.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar

from forebay.portfolio.battery import Battery
from forebay.portfolio.plant import Plant
from forebay.portfolio.units import Unit

Way = Literal["up", "down"]
WAYS: tuple[Way, Way] = ("up", "down")
NOMINAL_HZ = 50
_Value = TypeVar("_Value")


@dataclass(frozen=True, kw_only=True)
class Droop:
    """How a reserve answers the frequency in one direction. Both figures are distances from 50 Hz.

    The answer is zero within the dead band, and rises in a straight line from its edge to the whole reserve.
    """

    dead_band_hz: float = 0
    full_hz: float

    def __post_init__(self) -> None:
        if not 0 <= self.dead_band_hz < self.full_hz:
            raise ValueError("a droop needs 0 <= dead_band_hz < full_hz")

    def share(self, deviation_hz: float) -> float:
        """Returns the share of the reserve, from 0 to 1, that a deviation in this droop's direction activates."""
        return min(max((deviation_hz - self.dead_band_hz) / (self.full_hz - self.dead_band_hz), 0), 1)


@dataclass(frozen=True, kw_only=True)
class Endurance:
    """What an asset must keep behind each MW of a reserve, beside the MW itself."""

    battery_minutes: float | None = None
    """How long a battery must be able to give the whole reserve. With None, its own `reserve_minutes` applies."""
    battery_least_minutes: float = 0
    """The least that a battery's own `reserve_minutes` counts as, for this reserve."""
    pond_minutes: float = 0
    """How long a pond must have the water for the whole reserve."""
    battery_margin_up: float = 0
    """The extra MW of upward power that a battery keeps free for each MW held, so that it can manage its charge."""
    battery_margin_down: float = 0
    """The extra MW of downward power that a battery keeps free for each MW held."""

    def __post_init__(self) -> None:
        if any(figure < 0 for figure in vars(self).values() if figure is not None):
            raise ValueError("an endurance has no negative time or margin")


_FOR_CALLS = Endurance(pond_minutes=60)
"""A call can last an hour before an energy price that is set now takes the plant out of merit."""


@dataclass(frozen=True)
class Reserve:
    """One reserve, as the assets see it. Either the operator calls it, or it answers the frequency."""

    name: str
    """The name of the market product that sells this reserve."""
    title: str
    ways: tuple[Way, ...]
    """The directions in which each MW held needs room."""
    limit_key: str | None = None
    """The key of portfolio.yaml that says how much an asset may hold. With None, its `reserve_max_mw` says so."""
    is_called: bool = True
    """Whether the operator calls the reserve for energy. If not, the reserve answers the frequency."""
    has_long_calls: bool = False
    """Whether the operator may call the whole reserve for hours on end."""
    up: Droop | None = None
    """How the reserve answers a low frequency."""
    down: Droop | None = None
    """How the reserve answers a high frequency."""
    endurance: Endurance = _FOR_CALLS

    def most_mw(self, asset: Plant | Battery) -> float:
        """Returns how much of this reserve the asset is qualified to hold."""
        if isinstance(asset, Plant) and asset.named_units:
            return self.running_mw(asset, [True] * len(asset.named_units))
        return self._stated_mw(asset) or 0.0

    def running_mw(self, plant: Plant, running: Iterable[bool]) -> float:
        """Returns how much a plant is qualified to hold while these of its named units run.

        A unit without a figure of its own has the plant's. A plant without one may hold all that its units may.
        """
        plant_mw = self._stated_mw(plant) or 0.0
        if not plant.named_units:
            return plant_mw
        stated = [self._stated_mw(unit) for unit, runs in zip(plant.named_units, running, strict=True) if runs]
        return min(sum((plant_mw if mw is None else mw for mw in stated), 0.0), plant_mw or math.inf)

    def _stated_mw(self, holder: Plant | Battery | Unit) -> float | None:
        stated = getattr(holder, self.limit_key) if self.limit_key else holder.reserve_max_mw.get(self.name)
        return None if stated is None else float(stated)

    def activation_share(self, frequency_hz: Sequence[float]) -> float:
        """Returns the mean share of the reserve that these frequency samples activate. Up is positive."""
        upward = [self.up.share(NOMINAL_HZ - hz) for hz in frequency_hz] if self.up else []
        downward = [-self.down.share(hz - NOMINAL_HZ) for hz in frequency_hz] if self.down else []
        return math.fsum(upward + downward) / len(frequency_hz) if frequency_hz else 0.0

    def opposed_share(self, frequency_hz: Sequence[float]) -> float:
        """Returns the mean share that these samples activate both up and down, and that their net answer hides."""
        shares = [self.activation_share([hz]) for hz in frequency_hz] if self.up and self.down else []
        upward, downward = (math.fsum(max(sign * share, 0) for share in shares) for sign in (1, -1))
        return min(upward, downward) / len(shares) if shares else 0.0

    def room_per_mw(self, way: Way) -> float:
        """Returns the MW of room that each MW held takes in one direction: 1 or 0."""
        return float(way in self.ways)

    def battery_room_per_mw(self, way: Way) -> float:
        """Returns the MW of a battery's power that each MW held takes in one direction, with the margin."""
        margin = self.endurance.battery_margin_up if way == "up" else self.endurance.battery_margin_down
        return self.room_per_mw(way) + margin

    def battery_hours(self, battery: Battery) -> float:
        """Returns how long this battery must be able to give the whole reserve."""
        minutes = self.endurance.battery_minutes
        own_minutes = max(battery.reserve_minutes, self.endurance.battery_least_minutes)
        return (own_minutes if minutes is None else minutes) / 60

    @property
    def pond_hours(self) -> float:
        """How long a pond must have the water for the whole reserve."""
        return self.endurance.pond_minutes / 60

    @property
    def call_sign(self) -> int:
        """The sign of the power that answers a call: 1 for an upward reserve, and -1 for a downward one."""
        return 1 if self.ways == ("up",) else -1

    @property
    def held_signal(self) -> str:
        """The controller's signal for how much of the reserve it is to hold, and for how much it holds."""
        return f"{self.name}_mw"

    @property
    def call_signal(self) -> str:
        """The controller's signal for what the operator asks of it. One serves both directions, and up is positive."""
        return self.limit_key.replace("_max_", "_call_") if self.limit_key else f"{self.name}_call_mw"


def frequency_reserve(
    name: str,
    title: str,
    *,
    up: Droop | None = None,
    down: Droop | None = None,
    endurance: Endurance | None = None,
    limit_key: str | None = None,
) -> Reserve:
    """Returns a reserve that answers the frequency. With both droops it is symmetric, and with one it is one-way."""
    ways = tuple(way for way, droop in zip(WAYS, (up, down), strict=True) if droop)
    if not ways:
        raise ValueError(f"the frequency reserve {name} needs a droop for up, for down or for both")
    return Reserve(name, title, ways, limit_key, is_called=False, up=up, down=down, endurance=endurance or Endurance())


FCR = frequency_reserve("fcr", "FCR", up=Droop(full_hz=0.2), down=Droop(full_hz=0.2), limit_key="fcr_max_mw")
FCR_N = frequency_reserve(
    FCR.name,
    "FCR-N",
    up=Droop(full_hz=0.1),
    down=Droop(full_hz=0.1),
    endurance=Endurance(battery_least_minutes=60, battery_margin_up=0.34, battery_margin_down=0.34),
    limit_key=FCR.limit_key,
)
"""What `fcr` stands for under the Nordic preset. The battery's rules, like FCR-D's, are Svenska kraftnät's."""
_DISTURBANCE = Droop(dead_band_hz=0.1, full_hz=0.5)
FCR_D_UP = frequency_reserve(
    "fcr_d_up", "FCR-D up", up=_DISTURBANCE, endurance=Endurance(battery_minutes=20, battery_margin_down=0.2)
)
FCR_D_DOWN = frequency_reserve(
    "fcr_d_down", "FCR-D down", down=_DISTURBANCE, endurance=Endurance(battery_minutes=20, battery_margin_up=0.2)
)
MFRR_UP = Reserve("mfrr_up", "mFRR up", ("up",), "mfrr_max_mw", has_long_calls=True)
RESERVES = {
    reserve.name: reserve
    for reserve in (
        FCR,
        FCR_D_UP,
        FCR_D_DOWN,
        Reserve("afrr_up", "aFRR up", ("up",), "afrr_max_mw"),
        Reserve("afrr_down", "aFRR down", ("down",), "afrr_max_mw"),
        MFRR_UP,
        Reserve("mfrr_down", "mFRR down", ("down",), "mfrr_max_mw", has_long_calls=True),
    )
}
"""All reserves by name, the fastest first. Where room is short, they are held in this order.

A reserve's directions and keys are the same everywhere. Take its droop and its battery's rules from `reserves_under`.
"""
ReservesByName = Mapping[str, Reserve]


def reserves_under(preset: str | None) -> ReservesByName:
    """Returns `RESERVES` as the markets of this preset define them."""
    return RESERVES | {FCR.name: FCR_N} if preset == "nordic" else RESERVES


def add_reserve(reserve: Reserve) -> None:
    """Adds a reserve to `RESERVES`. One that answers the frequency goes before those that the operator calls."""
    fastest_first = sorted((RESERVES | {reserve.name: reserve}).values(), key=lambda each: each.is_called)
    RESERVES.clear()
    RESERVES.update({each.name: each for each in fastest_first})


def check_qualifications(asset: Plant | Battery | Unit) -> None:
    """Refuses a name in the asset's `reserve_max_mw` that is no reserve, or whose reserve has a key of its own."""
    for name in asset.reserve_max_mw:
        if name not in RESERVES:
            raise ValueError(f"{asset.name!r}: reserve_max_mw names {name!r}, which is no registered reserve")
        if key := RESERVES[name].limit_key:
            raise ValueError(f"{asset.name!r}: give {key} in place of reserve_max_mw.{name}")


def frequency_reserves(reserves: ReservesByName = RESERVES) -> list[Reserve]:
    """Returns the reserves that answer the frequency."""
    return [reserve for reserve in reserves.values() if not reserve.is_called]


def called_reserves(asset: Plant | Battery) -> list[Reserve]:
    """Returns the reserves that the operator calls, and that this asset may hold."""
    return [reserve for reserve in RESERVES.values() if reserve.is_called and reserve.most_mw(asset)]


def signalled_reserves(asset: Plant | Battery) -> list[Reserve]:
    """Returns the reserves that the asset's controller is told of: FCR, and each other one that it may hold.

    A frequency reserve that it may no longer hold stays among them while its map has it, so that it is set to 0.
    """
    mapped = asset.scada.sensors if asset.scada else {}
    by_frequency = [r for r in frequency_reserves() if r is FCR or r.most_mw(asset) or r.held_signal in mapped]
    return [*by_frequency, *called_reserves(asset)]


def needing_room(names: Iterable[str], way: Way) -> list[str]:
    """Returns those of the named reserves that need room in this direction."""
    return [name for name in names if way in RESERVES[name].ways]


def with_fcr(fcr: _Value, others: Mapping[str, _Value]) -> dict[str, _Value]:
    """Returns all reserves by name, the fastest first, for a released class that keeps FCR in a field of its own."""
    return {FCR.name: fcr} | {name: others[name] for name in RESERVES if name in others}


def without_fcr(by_name: Mapping[str, _Value]) -> dict[str, _Value]:
    """Returns the reserves that such a class keeps beside its field for FCR."""
    return {name: value for name, value in by_name.items() if name != FCR.name}
