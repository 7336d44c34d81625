"""Searches through time for the stations' best run of real operating points, near a relaxed plan.

The relaxed plan says what water and power are worth in each period. The search decides one station in one period after
the other, from the top of the river down. After each decision it keeps a few dozen runs, which differ in their modes or
in the water that they have left in the ponds. Its work thus grows in proportion to stations times periods.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats, Ints
from forebay.assets.hydro import stations
from forebay.assets.hydro.imbalance_worth import ImbalanceWorth
from forebay.assets.hydro.station_worth import StationWorth
from forebay.model.solution import Solution, SolveError
from forebay.problem.unit_history import bound_steps

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs

_RUNS = 24
"""The search keeps about this many runs of one station, and twice as many of several."""
_LEAST_RUNS_PER_MODE = 3
_SAME_WATER_HOURS = 0.08
"""Runs count as one if their ponds differ by less than this long a full flow, for each hour of the period."""
_SORTED_QUOTAS = 6
"""Only this many times as many candidates as can be kept are looked at."""
_HASH = 1009


def best_pieces(inputs: BlockInputs, relaxed: Solution, near: Ints) -> Ints:
    """Returns the piece that each station runs on in each of the periods `near`, with a row for each station."""
    cascade, imbalance = inputs.cascade, ImbalanceWorth(inputs, relaxed, near)
    rows = cascade.stations.rows
    order = sorted(range(len(rows)), key=lambda k: cascade.upstream_first.index(rows[k]))
    has_help = len(cascade.plants) + len(cascade.batteries) > len(rows)
    runs, trail = _Runs([_Station(inputs, relaxed, k, near, imbalance) for k in range(len(rows))]), []
    for t in range(len(near)):
        runs.power[:] = 0
        for k in order:
            trail.append((k, t, *runs.extend(k, t, is_first=k == order[0], is_last=k == order[-1], has_help=has_help)))
    pieces, run = np.zeros((len(rows), len(near)), dtype=np.int64), 0
    for k, t, came_from, piece in reversed(trail):
        pieces[k, t], run = piece[run], came_from[run]
    return pieces


class _Station:
    """One station in the search: the worth of its options, its state at first, and what each mode promises."""

    def __init__(self, inputs: BlockInputs, relaxed: Solution, k: int, near: Ints, imbalance: ImbalanceWorth) -> None:
        self.worth, self.imbalance = (worth := StationWorth(inputs, relaxed, k, near)), imbalance
        cascade, grid, station, points = inputs.cascade, inputs.grid, worth.station, worth.points
        below = cascade.below[station.row]
        self.below = cascade.stations.rows.index(below) if below in cascade.stations.rows else None
        self.running, self.start_cost = points.running.astype(np.float64), station.start_cost / inputs.money_scale
        self.least_steps = np.where(points.running, station.least_up_steps, station.least_down_steps)
        self.hurry_fine, self.steps = stations.hurry_fine(inputs, station)[near], grid.starts[near - grid.elapsed]

        ages = cascade.unit_ages(inputs.situation.river)
        rows = cascade.stations.points(inputs.layout.station_modes)[k][2]
        relaxed_running = relaxed["point"].reshape(-1, len(grid))[rows].T @ self.running[points.mode]
        self.flow_before = inputs.situation.river.turbine_m3s[station.row] / station.plant.flow_max_m3s
        self.running_before, self.free_from = (ages[station.units] > 0) * 1.0, bound_steps(station, ages)
        if near[0] > grid.elapsed:
            self.flow_before, self.running_before = np.nan, relaxed_running[near[0] - 1].round()
        after = relaxed_running[near[-1] + 1] if near[-1] + 1 < len(grid) else np.zeros(len(self.start_cost))
        self.promise = self._promise(after, with_help=len(cascade.plants) + len(cascade.batteries) > 1)

    def _promise(self, running_after: Floats, *, with_help: bool) -> Floats:
        """Returns what the later periods can earn after each mode in each period, with start costs but no pond limits.

        Without this, no run that pays for a start would be kept long enough to earn it back.
        """
        worth, running = self.worth, self.running
        promise = np.zeros((len(worth.near), len(running)))
        if not self.start_cost.any():
            return promise
        starting = ((1 - running) * self.start_cost) @ running.T
        promise[-1] = -(running_after - running).clip(0) @ self.start_cost
        for t in range(len(promise) - 1, 0, -1):
            flow, more, earned = worth.options(t)
            earned = earned + worth.of_release(t, flow) - self.imbalance.lost(t, more, with_help=with_help)
            promise[t - 1] = (earned + promise[t, worth.mode] - starting[:, worth.mode]).max(axis=1)
        return np.nan_to_num(promise, neginf=0)

    def switching(self, t: int, running: Floats, free_from: Floats) -> Floats | float:
        """Returns what starts and broken least times cost on the way from each of these states to each option."""
        if not self.running.size:
            return 0
        fined = self.hurry_fine[t] * (free_from > self.steps[t])
        by_mode = ((1 - running) * (self.start_cost + fined)) @ self.running.T + (running * fined) @ (
            1 - self.running.T
        )
        return np.asarray(by_mode[:, self.worth.mode])


class _Runs:
    """The runs that the search keeps, the best first. Each array has a row for each run."""

    def __init__(self, listed: list[_Station]) -> None:
        self._stations = listed
        self.power = np.zeros(1)
        """The power in the present period beyond the relaxed plan's, of the stations that are decided."""
        self._earned = np.zeros(1)
        self._flow = np.array([[station.flow_before for station in listed]])
        self._extra, self._promise = np.zeros((2, 1, len(listed)))
        self._state = np.zeros((1, len(listed)))
        """A number for each station's mode and water."""
        self._arriving = np.zeros((1, len(listed), len(listed[0].steps)))
        self._running = np.hstack([station.running_before for station in listed])[None]
        self._free_from = np.hstack([station.free_from for station in listed])[None]

    def extend(self, k: int, t: int, *, is_first: bool, is_last: bool, has_help: bool) -> tuple[Ints, Ints]:
        """Decides one station in one period. Returns the run that each new one comes from, and the piece it takes."""
        station, count = self._stations[k], len(self._stations)
        worth, units = station.worth, station.worth.station.units
        flow, more, earned = worth.options(t, self._flow[:, k], None if is_first else self.power)
        extra, released, by_water = worth.pond(t, self._extra[:, k, None], self._arriving[:, k, t, None], flow)
        earned = earned + by_water + self._earned[:, None]
        earned -= station.switching(t, self._running[:, units], self._free_from[:, units])
        power = self.power[:, None] + more
        lost = station.imbalance.lost(t, power, with_help=has_help or not is_last)
        promise = worth.of_water_left(t, extra) + station.promise[t, worth.mode]
        prospects = earned - lost + promise + (self._promise.sum(axis=1) - self._promise[:, k])[:, None]

        same_water = min(_SAME_WATER_HOURS * worth.hours[t], worth.capacity / _RUNS)
        state = (extra / same_water).round() * len(station.running) + worth.mode
        others = self._state @ np.where(np.arange(count) == k, 0, _HASH * np.sqrt(2 + np.arange(count)))
        quota = max(_RUNS * min(count, 2) // len(station.running), _LEAST_RUNS_PER_MODE)
        run, option = kept = _best_few(prospects, state + others[:, None], worth.mode, quota * (1 if is_last else 2))

        mode = worth.mode[option]
        self.power, self._earned = power[kept], (earned - lost * is_last)[kept]
        self._flow, self._extra, self._promise = self._flow[run], self._extra[run], self._promise[run]
        self._state, self._arriving = self._state[run], self._arriving[run]
        self._running, self._free_from = self._running[run], self._free_from[run]
        self._flow[:, k] = flow[option] if flow.ndim == 1 else flow[kept]
        self._extra[:, k], self._promise[:, k], self._state[:, k] = extra[kept], promise[kept], state[kept]
        if station.below is not None:
            self._arriving[:, station.below] += released[kept][:, None] * worth.timing[t]
        changed = station.running[mode] != self._running[:, units]
        self._free_from[:, units] = np.where(
            changed, station.steps[t] + station.least_steps[mode], self._free_from[:, units]
        )
        self._running[:, units] = station.running[mode]
        return run, worth.piece[option]


def _best_few(prospects: Floats, state: Floats, mode: Ints, quota: int) -> tuple[Ints, Ints]:
    """Returns the runs and options to go on with, the best first: a quota for each mode, no two in the same state."""
    flat, most = prospects.ravel(), _SORTED_QUOTAS * quota * (mode.max() + 1)
    order = np.argpartition(-flat, most)[:most] if flat.size > most else np.arange(flat.size)
    order = order[np.argsort(-flat[order], kind="stable")]
    order = order[np.isfinite(flat[order])]
    if not len(order):
        raise SolveError("no plan was found in which each unit stays out of its forbidden zones")
    order = order[np.sort(np.unique(state.ravel()[order], return_index=True)[1])]
    modes = mode[order % len(mode)]
    places = np.cumsum(modes[:, None] == np.arange(mode.max() + 1), axis=0)[np.arange(len(order)), modes]
    run, option = np.divmod(order[places <= quota], len(mode))
    return run, option
