"""What a grid connection lets its assets do together in each of some steps."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.capability.dated_limits import Tightening
from forebay.portfolio import Connection, Plant
from forebay.portfolio.limits import CONNECTION_LIMIT_KINDS, ConnectionLimitKind
from forebay.portfolio.reserves import Way

_CURVE_SAMPLES = 65
_HALVINGS = 40
"""This many halvings find a flow to a millionth of a millionth of the plant's largest."""


@dataclass(frozen=True, eq=False)
class ConnectionRange:
    """A connection's limits in each step. They are infinite where it has none, or is not in the portfolio."""

    name: str
    assets: tuple[str, ...]
    export_mw: Floats
    import_mw: Floats

    def limit_mw(self, way: Way) -> Floats:
        """Returns the limit that power, and reserves, in this direction run into."""
        return self.export_mw if way == "up" else self.import_mw

    def after(self, steps: int) -> "ConnectionRange":
        """Returns this range from a later step on."""
        return replace(self, export_mw=self.export_mw[steps:], import_mw=self.import_mw[steps:])


def limits_through_time(connection: Connection, timezone: str) -> Tightening[ConnectionLimitKind]:
    """Returns a connection's own limits, with the dated ones that tighten them."""
    own = {kind: math.inf if (mw := getattr(connection, kind)) is None else mw for kind in CONNECTION_LIMIT_KINDS}
    return Tightening(own, list(connection.limits.values()), timezone)


def within_connections(
    wanted_mw: Mapping[str, Floats], connections: Iterable[ConnectionRange], way: Way = "up"
) -> dict[str, Floats]:
    """Returns what passes of each asset's power in one direction, if all behind a full connection give way alike.

    The sum is the most that they can give together, as long as any two connections lie apart or one within the other.
    """
    passing_mw = dict(wanted_mw)
    for connection in connections:
        if behind := [name for name in connection.assets if name in passing_mw]:
            total_mw = np.sum([passing_mw[name] for name in behind], axis=0)
            limit_mw = connection.limit_mw(way)[: len(total_mw)]
            share = np.divide(limit_mw, total_mw, out=np.ones(len(total_mw)), where=total_mw > limit_mw)
            passing_mw |= {name: passing_mw[name] * share for name in behind}
    return passing_mw


def flow_within_m3s(plant: Plant, most_mw: float, head_m: float) -> float:
    """Returns the turbine flow at which a plant's power first reaches this limit, or infinity if it never does."""
    flows_m3s = np.linspace(0, float(hydraulics.turbine_limit_m3s(plant, head_m)), _CURVE_SAMPLES)
    flows_m3s = np.union1d(flows_m3s, [m3s for m3s, _ in plant.power_curve or () if m3s < flows_m3s[-1]])
    is_over = np.asarray(hydraulics.turbine_mw(plant, flows_m3s, head_m)) > most_mw
    if not is_over.any():
        return math.inf
    low_m3s, high_m3s = 0.0, float(flows_m3s[is_over.argmax()])
    for _ in range(_HALVINGS if most_mw > 0 else 0):
        middle_m3s = (low_m3s + high_m3s) / 2
        fits = hydraulics.turbine_mw(plant, middle_m3s, head_m) <= most_mw
        low_m3s, high_m3s = (middle_m3s, high_m3s) if fits else (low_m3s, middle_m3s)
    return low_m3s
