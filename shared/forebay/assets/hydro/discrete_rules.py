"""The rules that a linear relaxation can break: whole units, pumping or generating, and the barrage rule.

Each is tested on the relaxation's solution. A broken one is first repaired by fixing its switches, which costs
one warm re-solve. Only if that loses money are binaries used, and only for the plants that broke it.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Bools, Floats
from forebay.assets.hydro.least_times import held_to
from forebay.assets.hydro.ponds import solved_volume
from forebay.assets.hydro.water import drawing_down
from forebay.model.grid import travel
from forebay.model.solution import Solution, Solve, SolveError, layer_names
from forebay.portfolio.reserves import RESERVES, needing_room

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs

_SMALL = 1e-6
_GAP = 0.2
"""A repair that loses less than this needs no search. It is in per cent of an hour at full capacity, and assumed."""
_BARRAGE_PASSES = 3


class Machines:
    """Enforces whole units, and no pumping while generating, in the first `periods` periods."""

    def __init__(self, inputs: BlockInputs, solve: Solve, periods: int) -> None:
        self._inputs, self._solve = inputs, solve
        self._near = np.arange(inputs.shape[2]) < periods
        self._free = {name: values for name, values in inputs.data.items() if name.startswith(("units.", "pumping."))}

    def enforce(self, relaxed: Solution, *, search: bool) -> Solution:
        broken = self._broken(relaxed)
        if not broken:
            return relaxed
        found: list[Solution] = []
        with suppress(SolveError):
            found.append(self._rounded(relaxed, in_time=self._inputs.cascade.has.least_times))
        if not found or (search and relaxed.objective - found[0].objective > _GAP):
            self._inputs.data.update(self._free)
            with suppress(SolveError):
                found.append(self._rounded(self._solve(broken)))
        if not found:
            raise SolveError("no plan was found in which each unit is either off or above its minimum")
        best = max(found, key=lambda solution: solution.objective)
        self.fix(best)
        return best

    def fix(self, solution: Solution, *, in_time: bool = False) -> None:
        """Holds the switches where this solution has them. With `in_time`, least up and down times may delay them."""
        shape, data = self._inputs.shape, self._inputs.data
        turbine, settings = solution["turbine"].reshape(shape), {}
        if self._inputs.cascade.has.pumps:
            pumps_more = solution["pump"].reshape(shape) > turbine + _SMALL
            settings["pumping"] = np.where(pumps_more & (self._on_call(solution) <= _SMALL), 1.0, 0.0)
        if self._inputs.cascade.has.units:
            running = solution["units"].reshape(shape)
            more = np.ceil(running - _SMALL)
            settings["units"] = np.where(turbine >= more * data["unit_minimum"] - _SMALL, more, np.round(running))
            if in_time:
                settings["units"] = held_to(self._inputs, settings["units"])
        for name, setting in settings.items():
            low, high = self._free[f"{name}.low"], self._free[f"{name}.high"]
            for bound, free in ((f"{name}.low", low), (f"{name}.high", high)):
                data[bound] = np.where(self._near, np.clip(setting, low, high), free)

    def _on_call(self, solution: Solution) -> Floats:
        """The flow that the operator may call on top of the turbines'. A plant that holds any does not pump."""
        inputs, flow = self._inputs, np.zeros(self._inputs.shape)
        for name in needing_room(inputs.layout.reserves, "up"):
            if "down" not in RESERVES[name].ways:
                flow += solution[name].reshape(inputs.shape) * inputs.data["flow_per_reserve"]
        return flow

    def _rounded(self, solution: Solution, *, in_time: bool = False) -> Solution:
        self.fix(solution, in_time=in_time)
        return self._solve(None)

    def _broken(self, solution: Solution) -> dict[str, Bools]:
        shape, faults = self._inputs.shape, {}
        if self._inputs.cascade.has.pumps:
            generating = solution["turbine"].reshape(shape) + self._on_call(solution)
            faults["pumping"] = np.minimum(solution["pump"].reshape(shape), generating) > _SMALL
        if self._inputs.cascade.has.units:
            faults["units"] = np.abs(solution["units"] - solution["units"].round()).reshape(shape) > _SMALL
        plants = {name: (fault & self._near).any(axis=2, keepdims=True) for name, fault in faults.items()}
        return {name: plant & self._near for name, plant in plants.items() if plant.any()}


def _shortfall(solution: Solution) -> float:
    """Returns by how much a solution misses the bottom levels and the minimum flows, in total."""
    return float(sum(solution[name].sum() for name in ("deficit", "unmet") if name in solution))


class Barrages:
    """Enforces that a barrage passes more than the environmental flow only if its pond ends full, with the pump off."""

    def __init__(self, inputs: BlockInputs, solve: Solve) -> None:
        self._inputs, self._solve = inputs, solve
        self._capacity = inputs.bounds.top_m3 / inputs.cascade.scale.volume_m3
        self._layers = layer_names(inputs.data, "volume")
        self._free = drawing_down(inputs)
        """Where a pond is never held full, and only a flood outweighs the price of spilling."""

    def enforce(self, relaxed: Solution, *, search: bool) -> Solution:
        spilling, full = self._states(relaxed)
        broken = spilling & (~full | (self._pumped(relaxed) > _SMALL))
        if not broken.any():
            return relaxed
        try:
            best = self._opened(self._overflows(relaxed))
        except SolveError:  # stopping a pump leaves its water in the pond below, whose barrage may be shut
            if not self._inputs.cascade.has.pumps:
                raise
            best = self._opened(self._overflows(relaxed, stop_pumps=False), stop_pumps=False)
        opened = self._overflows(best)
        for _ in range(_BARRAGE_PASSES):
            # Holding a pond full where it does not even spill can starve the one below.
            if _shortfall(best) <= _shortfall(relaxed) + _SMALL:
                break
            best = self._better(best, opened)
            opened = self._overflows(best)
        for _ in range(_BARRAGE_PASSES):
            # Full and not spilling satisfies the rule either way, so the other way is worth a try.
            spilling, full = self._states(best)
            if relaxed.objective - best.objective <= _GAP or not (full & ~spilling).any():
                break
            opened = opened ^ (full & ~spilling)
            tried = self._better(best, opened)
            if tried.objective - best.objective <= _GAP:
                break
            best = tried
        if search and relaxed.objective - best.objective > _GAP:
            with suppress(SolveError):
                best = max(best, self._searched(broken), key=lambda solution: solution.objective)
        return best

    def _better(self, best: Solution, opened: Bools) -> Solution:
        """Returns the better of `best` and a trial with these barrages open.

        The trial is infeasible if it shuts a barrage whose pond is full. `best` then stands.
        """
        with suppress(SolveError):
            return max(best, self._opened(opened), key=lambda solution: solution.objective)
        return best

    def _searched(self, broken: Bools) -> Solution:
        inputs, cascade = self._inputs, self._inputs.cascade
        most = inputs.data["supply"].clip(0) * cascade.scale.volume_m3 + cascade.capacity_m3
        flood = cascade.natural_m3s(most / 3600 / inputs.grid.hours + cascade.flow_max_m3s + cascade.pumps.flow_max_m3s)
        inputs.put("flood", flood.max(axis=2, keepdims=True) / cascade.scale.flow_m3s)
        inputs.put("full.high", 1)
        inputs.put("full_volume", self._capacity)
        linear, inputs.layout = inputs.layout, replace(inputs.layout, barrage_switches=True)
        try:
            searched = self._solve({"full": np.broadcast_to(broken.any(axis=2, keepdims=True), inputs.shape)})
        finally:
            inputs.layout = linear
            del inputs.data["flood"], inputs.data["full.high"], inputs.data["full_volume"]
        return self._opened(self._overflows(searched))

    def _states(self, solution: Solution) -> tuple[Bools, Bools]:
        shape = self._inputs.shape
        spilling = solution["spill"].reshape(shape) > self._inputs.data["spill.low"] + _SMALL
        spilling &= ~self._free
        return spilling, solved_volume(solution).reshape(shape) > self._capacity - _SMALL

    def _overflows(self, solution: Solution, *, stop_pumps: bool = True) -> Bools:
        """When each pond would overflow under this solution's turbine and pump flows, if it spilled only when full."""
        inputs, cascade = self._inputs, self._inputs.cascade
        spilled = (solution["spill"].reshape(inputs.shape) - inputs.data["spill.low"]) * inputs.grid.hours
        volume, more_arriving = solved_volume(solution).reshape(inputs.shape), np.zeros(inputs.shape)
        overflow: Floats = np.zeros(inputs.shape)
        for i in cascade.upstream_first:
            kept = volume[:, i] + np.cumsum(spilled[:, i] + more_arriving[:, i], axis=1)
            overflow[:, i] = np.diff(np.maximum.accumulate((kept - self._capacity[i]).clip(0), axis=1), prepend=0)
            if (below := cascade.below[i]) is not None:
                timing = travel(inputs.grid.lengths, *cascade.delays[i])
                change = (overflow[:, i] - spilled[:, i]) * cascade.scale.volume_m3[i] / cascade.scale.volume_m3[below]
                more_arriving[:, below] += (timing @ change.T).T
        return overflow - stop_pumps * self._pumped(solution) > _SMALL / 100

    def _pumped(self, solution: Solution) -> Floats:
        inputs = self._inputs
        return solution["pump"].reshape(inputs.shape) * inputs.grid.hours if inputs.cascade.has.pumps else np.zeros(1)

    def _opened(self, opened: Bools, *, stop_pumps: bool = True) -> Solution:
        """Solve with each barrage open, and its pond full, in just these periods."""
        data, opened = self._inputs.data, opened & ~self._free
        fixed = {
            f"{layer}.low": np.where(opened, data[f"{layer}.high"], data[f"{layer}.low"]) for layer in self._layers
        }
        fixed["spill.high"] = np.where(opened | self._free, data["spill.high"], data["spill.low"])
        if self._inputs.cascade.has.pumps and stop_pumps:
            # A pump that only feeds the barrage must be free to stop.
            fixed |= {"pump.high": data["pump.high"] * ~opened, "pump.low": 0 * data["pump.low"]}
        free = {name: data[name] for name in fixed}
        data.update(fixed)
        try:
            return self._solve(None)
        finally:
            data.update(free)
