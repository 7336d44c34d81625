"""How the safe rule loads a plant's named units: out of every forbidden zone, and with few starts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.assets.hydro.stations import ROOM_FACTOR
from forebay.hydraulics.loading import OFF, Mode
from forebay.portfolio.reserves import RESERVES, WAYS, needing_room
from forebay.problem.stations import PlannedStation
from forebay.problem.unit_history import bound_steps

_NEAR_SHARE = 0.03
"""No unit is started or stopped to come less than this share of the largest flow nearer to the wanted one. Assumed."""


@dataclass(frozen=True)
class Wish:
    """The reserves and the flow that the rule wants of a plant in one step, and the flows that bound it."""

    held_mw: Mapping[str, float]
    flow: float
    slowest: float
    fastest: float
    floor: float
    top: float
    most: float
    """The most that the pond can give."""


@dataclass(frozen=True, eq=False)
class Loaded:
    """A plant's named units in one step."""

    unit_m3s: Floats
    up_mw: float
    down_mw: float
    """How far the power can rise and fall with no unit starting, stopping or crossing a zone."""


def load(station: PlannedStation, wish: Wish, head_m: float, shares: Floats, ages: Floats) -> Loaded:
    """Returns the loading nearest to a wish.

    The flow yields to the reserves, and those to the least times, the minimum flow, the pond, the ramp and the limits.
    """
    plant, machines = station.plant, hydraulics.station_of(station.plant)
    was_running, is_bound = ages[station.units] > 0, bound_steps(station, ages) > 0
    room_mw = [ROOM_FACTOR * sum(wish.held_mw[name] for name in needing_room(wish.held_mw, way)) for way in WAYS]

    def tried(mode: Mode) -> tuple[tuple[float, ...], float, Mode]:
        (low, high), loading = machines.span_m3s(mode), machines.loading(mode, head_m)
        power_mw = np.maximum.accumulate(hydraulics.units_mw(plant, loading.unit_m3s, head_m).sum(axis=1))
        least_mw, most_mw = np.interp([wish.floor, wish.top], loading.flows_m3s, power_mw).tolist()
        flow = wish.flow
        if any(room_mw):
            flow = np.clip(flow, *np.interp([least_mw + room_mw[1], most_mw - room_mw[0]], power_mw, loading.flows_m3s))
            flow = np.clip(min(flow, max(wish.most, wish.flow)), wish.slowest, wish.fastest)
        flow = min(max(flow, low), high)
        given_mw, running = float(np.interp(flow, loading.flows_m3s, power_mw)), np.array([own != OFF for own in mode])
        unheld_mw = [room_mw[0] - (most_mw - given_mw), room_mw[1] - (given_mw - least_mw)]
        unheld_mw += [mw - RESERVES[name].running_mw(plant, running) for name, mw in wish.held_mw.items()]
        beyond = (flow - wish.fastest, wish.slowest - flow, flow - max(wish.most, wish.flow), wish.floor - flow)
        faults = (
            *(round(max(m3s, 0) / plant.flow_max_m3s, 6) for m3s in beyond),
            (is_bound & (running != was_running)).sum(),
            round(max(*unheld_mw, 0) / plant.power_max_mw, 3),
            abs(flow - wish.flow) // (_NEAR_SHARE * plant.flow_max_m3s),
            station.start_cost @ (running & ~was_running),
            -given_mw / flow if flow else 0,
        )
        return faults, flow, mode

    _, flow, mode = min(map(tried, machines.modes(shares[station.units].tolist())))
    unit_m3s = machines.loading(mode, head_m).split_m3s(np.array([flow, wish.top, wish.floor]))
    power_mw, most_mw, least_mw = hydraulics.units_mw(plant, unit_m3s, head_m).sum(axis=1).tolist()
    return Loaded(unit_m3s[0], max(most_mw - power_mw, 0), max(power_mw - least_mw, 0))
