"""Shares the reserves that are sold among the assets without a solver, for the safe rule."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from forebay.arrays import Floats
from forebay.portfolio.reserves import RESERVES, WAYS, needing_room


@dataclass(frozen=True, eq=False)
class ReserveRoom:
    """The power that each asset has free for reserves, or that its reserves take, in each direction."""

    up_mw: Floats
    down_mw: Floats

    @staticmethod
    def taken_by(held_mw: Mapping[str, Floats]) -> "ReserveRoom":
        up_mw, down_mw = (np.sum([held_mw[name] for name in needing_room(held_mw, way)], axis=0) for way in WAYS)
        return ReserveRoom(up_mw, down_mw)


def share_out(
    to_hold_mw: Mapping[str, float],
    most_mw: Mapping[str, Floats],
    room: ReserveRoom,
    span_mw: Floats | float = np.inf,
    callable_up_mw: Floats | float = np.inf,
) -> dict[str, Floats]:
    """Returns what each asset holds of each reserve. Reserves go in the order given, in proportion to the room left.

    `most_mw` has a column for each reserve. `span_mw` limits both directions together, and `callable_up_mw` what the
    operator can call up.
    """
    left, held = {"up": room.up_mw, "down": room.down_mw}, {}
    for name, wanted_mw in to_hold_mw.items():
        reserve = RESERVES[name]
        able = np.minimum(most_mw[name][:, 0], span_mw / len(reserve.ways))
        for way in reserve.ways:
            able = np.minimum(able, left[way])
        is_called_up = reserve.is_called and "up" in reserve.ways
        able = (np.minimum(able, callable_up_mw) if is_called_up else able).clip(0)
        held[name] = able * min(wanted_mw / max(able.sum(), 1e-12), 1)
        left |= {way: left[way] - held[name] for way in reserve.ways}
        span_mw = span_mw - len(reserve.ways) * held[name]
        if is_called_up:
            callable_up_mw = callable_up_mw - held[name]
    return held
