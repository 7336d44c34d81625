"""Shares the reserves that are sold among the assets without a solver, for the safe rule."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from forebay.arrays import Floats
from forebay.model.solution import Expression
from forebay.portfolio.reserves import RESERVES, WAYS, Reserve, needing_room

CALL_HOURS = 1.0
"""The water behind a reserve is counted as the MW that it could give for this long."""


@dataclass(frozen=True, eq=False)
class ReserveRoom:
    """The power that each asset has free for reserves, or that its reserves take, in each direction."""

    up_mw: Floats
    down_mw: Floats

    @staticmethod
    def taken_by(held_mw: Mapping[str, Floats]) -> "ReserveRoom":
        up_mw, down_mw = (np.sum([held_mw[name] for name in needing_room(held_mw, way)], axis=0) for way in WAYS)
        return ReserveRoom(up_mw, down_mw)


@dataclass(frozen=True, eq=False)
class Allowance:
    """Something that each asset has only so much of, such as power or stored energy, and that reserves use up."""

    left_mw: Floats | float
    per_mw: Callable[[Reserve], Floats | float]
    """Gives how much of it each MW of a reserve takes."""


def weighted(weight: float, amount: Expression) -> Expression:
    """Returns the amount times the weight. A weight of 1 adds nothing for the solver to compile."""
    return amount if weight == 1 else weight * amount


def share_out(
    to_hold_mw: Mapping[str, float],
    most_mw: Mapping[str, Floats],
    room: ReserveRoom,
    span_mw: Floats | float = np.inf,
    callable_up_mw: Floats | float = np.inf,
    further: Iterable[Allowance] = (),
    backed_hours: Callable[[Reserve], float] = lambda reserve: reserve.pond_hours,
) -> dict[str, Floats]:
    """Returns what each asset holds of each reserve, in the order given and in proportion to what it still can.

    `most_mw` has a column for each reserve. `span_mw` limits both directions together. `callable_up_mw` is what each
    pond's water could give for `CALL_HOURS`, and `backed_hours` says how long it must back a reserve.
    """
    allowances = [
        Allowance(room.up_mw, lambda reserve: reserve.room_per_mw("up")),
        Allowance(room.down_mw, lambda reserve: reserve.room_per_mw("down")),
        Allowance(span_mw, lambda reserve: len(reserve.ways)),
        Allowance(callable_up_mw, lambda reserve: reserve.room_per_mw("up") * backed_hours(reserve) / CALL_HOURS),
        *further,
    ]
    left, held = {allowance: allowance.left_mw for allowance in allowances}, {}
    for name, wanted_mw in to_hold_mw.items():
        needs = {allowance: per_mw for allowance in allowances if np.any(per_mw := allowance.per_mw(RESERVES[name]))}
        able = most_mw[name][:, 0]
        for allowance, per_mw in needs.items():
            able = np.minimum(able, left[allowance] / per_mw)
        able = able.clip(0)
        held[name] = able * min(wanted_mw / max(able.sum(), 1e-12), 1)
        for allowance, per_mw in needs.items():
            left[allowance] = left[allowance] - per_mw * held[name]
    return held
