"""The plants that are planned on operating points, and those points as arrays.

Such a station has named units, or a power curve that is too far from concave for its envelope to stand in for it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forebay import hydraulics
from forebay.arrays import Bools, Floats, Ints
from forebay.hydraulics.loading import OFF, Mode
from forebay.hydraulics.pieces import concave_pieces
from forebay.portfolio import Portfolio
from forebay.steps import steps_in

_TOLERANCE = 0.0015
"""A plan's power curve stays within this share of the plant's largest power of the true one."""
_SAMPLES = 65
_WHOLE_PLANT: Mode = ()
"""This is the one mode of a plant without named units."""


@dataclass(frozen=True, eq=False)
class Points:
    """A station's operating points, by mode and then by rising flow. A plan may move freely within one piece."""

    modes: tuple[Mode, ...]
    mode: Ints
    """The number of each point's mode."""
    flow_m3s: Floats
    unit_m3s: Floats
    """A row for each point, and a column for each named unit."""
    pieces: Ints
    """A row for each concave piece, with its first and its last point."""

    def __len__(self) -> int:
        return len(self.mode)

    @cached_property
    def ends(self) -> Ints:
        """A row for each mode, with its first and its last point."""
        first = np.searchsorted(self.mode, np.arange(len(self.modes) + 1))
        return np.column_stack([first[:-1], first[1:] - 1])

    @cached_property
    def running(self) -> Bools:
        """A row for each mode, which marks the named units that run in it."""
        return np.array([[own != OFF for own in mode] for mode in self.modes], dtype=bool)

    @cached_property
    def _axis(self) -> tuple[float, Floats]:
        """Lays the modes' flows end to end, so that one interpolation serves them all."""
        stride = 2 * float(self.flow_m3s.max())
        return stride, self.mode * stride + self.flow_m3s

    def read(self, by_point: Floats, mode: Ints, flow_m3s: Floats) -> Floats:
        """Interpolates a figure, which has a row for each period and a column for each point, within these modes.

        The first axis of `flow_m3s` is the periods, and each flow must lie within its mode.
        """
        stride, axis = self._axis
        periods = np.arange(len(by_point)) * stride * len(self.modes)
        at = periods.reshape(-1, *[1] * (flow_m3s.ndim - 1)) + mode * stride + flow_m3s
        return np.asarray(np.interp(at, (periods[:, None] + axis).ravel(), by_point.ravel()))


class PlannedStation:
    """One station of a cascade. `row` is its plant's, and `units` are its rows among the portfolio's named units."""

    def __init__(self, portfolio: Portfolio, row: int, first_unit: int) -> None:
        self._portfolio, self.row, self.plant = portfolio, row, portfolio.plants[row]
        named = self.plant.named_units
        self.units = slice(first_unit, first_unit + len(named))
        self.start_cost = np.array([unit.start_cost for unit in named])
        self.least_up_steps = np.array([steps_in(unit.least_up_minutes) for unit in named])
        self.least_down_steps = np.array([steps_in(unit.least_down_minutes) for unit in named])
        self._points: dict[tuple[Mode, ...], Points] = {}

    def modes(self, unit_share: Floats) -> tuple[Mode, ...]:
        """Returns every mode that some step can use, given the share of each named unit in service in each step."""
        if not self.plant.named_units:
            return (_WHOLE_PLANT,)
        station, shares = hydraulics.station_of(self.plant), unit_share[self.units]
        outages = sorted({tuple(column) for column in shares.T[(shares < 1).any(axis=0)].tolist()})
        return tuple(dict.fromkeys(mode for each in (None, *outages) for mode in station.modes(each)))

    def points(self, modes: tuple[Mode, ...]) -> Points:
        """Returns the operating points of these modes. They are chosen with the ponds half full."""
        if modes not in self._points:
            numbers, flows, splits, pieces = list[int](), [], [], []
            for number, mode in enumerate(modes):
                flow_m3s, unit_m3s = self._samples(mode)
                head_m = self._head_m(0.5, flow_m3s)
                power_mw = self.power_mw(flow_m3s, unit_m3s, head_m)
                parts = concave_pieces(flow_m3s, power_mw, _TOLERANCE * self.plant.power_max_mw)
                at_the_minimum = np.flatnonzero(flow_m3s == self.plant.flow_min_m3s).tolist()
                kept = sorted({*(k for part in parts for k in part), *at_the_minimum})
                pieces += [[len(numbers) + kept.index(part[end]) for end in (0, -1)] for part in parts]
                numbers += [number] * len(kept)
                flows.append(flow_m3s[kept])
                splits.append(unit_m3s[kept])
            self._points[modes] = Points(
                modes, np.array(numbers), np.hstack(flows), np.vstack(splits), np.array(pieces)
            )
        return self._points[modes]

    def power_mw(self, flow_m3s: Floats, unit_m3s: Floats, head_m: Floats) -> Floats:
        """Returns the power at some operating points. The last axis of `head_m` is those points."""
        if self.plant.named_units:
            flows_m3s = np.broadcast_to(unit_m3s, (*head_m.shape, unit_m3s.shape[1]))
            return np.asarray(hydraulics.units_mw(self.plant, flows_m3s, head_m).sum(axis=-1))
        return np.asarray(hydraulics.turbine_mw(self.plant, flow_m3s + 0 * head_m, head_m))

    def _samples(self, mode: Mode) -> tuple[Floats, Floats]:
        """Returns flows all over a mode, among them those where its tables bend, and the units' parts of each."""
        plant = self.plant
        if plant.named_units:
            loading = hydraulics.station_of(plant).loading(mode, float(self._head_m(0.5, plant.flow_max_m3s / 2)))
            flows = _with(loading.flows_m3s, [plant.flow_min_m3s])
            return flows, loading.split_m3s(flows)
        heads_m = np.append(self._head_m(np.linspace(0, 1, _SAMPLES), 0.0), hydraulics.nominal_head_m(plant))
        top_m3s = float(hydraulics.turbine_limit_m3s(plant, heads_m).max())
        flows = _with(np.linspace(0, top_m3s, _SAMPLES), [plant.flow_min_m3s, *hydraulics.bends_m3s(plant)])
        return flows, np.zeros((len(flows), 0))

    def _head_m(self, fill: hydraulics.Quantity, flow_m3s: hydraulics.Quantity) -> Floats:
        """Returns the head with the pond this full, and the one below as empty."""
        plant, below = self.plant, self._portfolio.plant(self.plant.downstream or self.plant.name)
        level_m = plant.level_min_m + fill * (plant.level_max_m - plant.level_min_m)
        below_m = below.level_max_m - fill * (below.level_max_m - below.level_min_m)
        return np.asarray(hydraulics.head_m(plant, level_m, below_m, flow_m3s + plant.spill_min_m3s) + 0.0 * flow_m3s)


def _with(flows_m3s: Floats, further_m3s: list[float]) -> Floats:
    """Adds those of the further flows that lie within these. Each takes the place of any that is very near it."""
    near_m3s = 1e-6 * flows_m3s[-1]
    further = np.array([flow for flow in further_m3s if flows_m3s[0] + near_m3s < flow < flows_m3s[-1] - near_m3s])
    is_apart = (np.abs(flows_m3s[:, None] - further) > near_m3s).all(axis=1)
    return np.unique(np.append(flows_m3s[is_apart], further))


class Stations:
    """All stations of a portfolio. Arrays of named units have a row for each, in the portfolio's order."""

    def __init__(self, portfolio: Portfolio) -> None:
        self.all: list[PlannedStation] = []
        self.unit_count = 0
        for row, plant in enumerate(portfolio.plants):
            if hydraulics.is_station(plant):
                self.all.append(PlannedStation(portfolio, row, self.unit_count))
                self.unit_count += len(plant.named_units)
        self.named = [station for station in self.all if station.plant.named_units]
        self.rows = [station.row for station in self.all]
        self.start_cost = np.array([cost for station in self.named for cost in station.start_cost])

    def points(self, modes: tuple[tuple[Mode, ...], ...]) -> list[tuple[PlannedStation, Points, slice]]:
        """Lists each station with the points of its modes, and their rows among those of all stations."""
        listed, first = [], 0
        for station, own in zip(self.all, modes, strict=True):
            points = station.points(own)
            listed.append((station, points, slice(first, first := first + len(points))))
        return listed
