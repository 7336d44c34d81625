"""What it would earn or cost to run one station otherwise than a relaxed plan does, at that plan's marginal values.

Figures are in the solver's units. Time counts the periods that are to be made exact, from 0.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats, Ints
from forebay.assets.hydro import stations
from forebay.assets.hydro.ponds import solved_volume
from forebay.model.grid import travel
from forebay.model.solution import Solution, layer_names
from forebay.portfolio.reserves import WAYS, Way, needing_room

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs

_WATER_SLOPE = 0.5
"""Water is worth this share less in a pond that is fuller than the relaxed plan's by all that it holds. Assumed."""
_FAR = 1e3
_SMALL = 1e-7


class StationWorth:
    """Values the options of station number `k` in the periods `near`. An option is a flow within one piece."""

    def __init__(self, inputs: BlockInputs, relaxed: Solution, k: int, near: Ints) -> None:
        self.inputs, self.near, self._relaxed = inputs, near, relaxed
        self.station, self.points, self._rows = inputs.cascade.stations.points(inputs.layout.station_modes)[k]
        self._row, self._flow_m3s = self.station.row, self.station.plant.flow_max_m3s
        self.hours = inputs.grid.hours[near]
        self._has_ramp = self.station.plant.ramp_m3s_per_hour is not None

        self._flow, self._power = self._solved("turbine"), self._near(relaxed["station_power"], k)
        self._power_worth = self._near(relaxed.worth("station_power"), k)
        self._held = {name: self._solved(name) for name in inputs.layout.reserves}
        self._qualified = {
            name: stations.qualified_mw(self.station, self.points, name) / inputs.cascade.scale.power_mw
            for name in self._held
        }
        self._by_point = {
            name: inputs.data[f"point_{name}"][0, self._rows][:, near].T
            for name in ("power", *(f"room_{way}" for way in WAYS if self._held))
        }
        self._set_limits()
        self._spare_export = self._spare_behind_connections()
        self._set_options()
        self._set_pond()

    def _near(self, flat: Floats, row: int = 0) -> Floats:
        return np.asarray(flat.reshape(-1, len(self.inputs.grid))[row, self.near])

    def _solved(self, name: str) -> Floats:
        return self._near(self._relaxed[name], self._row)

    def _data(self, name: str) -> Floats:
        return self._near(self.inputs.data[name], self._row)

    def _set_limits(self) -> None:
        """Finds the flows that the limits, the ramp, a pump and any equal units leave the station."""
        has = self.inputs.cascade.has
        self._low, self._high = self._data("turbine.low"), self._data("turbine.high")
        if has.units:
            self._low = np.maximum(self._low, self._data("units.low") * self._data("unit_minimum"))
            self._high = np.minimum(self._high, self._data("units.high") * self._data("top"))
        if has.pumps:
            self._high = self._high * (1 - self._data("pumping.low"))
        self._rise, self._fall = (self._data(f"{way}.0.high") + self._data(f"{way}.1.high") for way in ("rise", "fall"))
        self._floor = self._data("unmet.high") if "unmet.high" in self.inputs.data else 0 * self._low

    def _spare_behind_connections(self) -> Floats | None:
        """Returns the further power that the station's grid connections take, if wind and solar give way to it."""
        inputs, cascade, spares = self.inputs, self.inputs.cascade, []
        power = self._relaxed["turbine"].reshape(inputs.shape[1:]) * cascade.scale.flow_m3s * cascade.mw_per_m3s
        power /= cascade.scale.power_mw
        power[cascade.stations.rows] = self._relaxed["station_power"].reshape(-1, len(inputs.grid))
        for name in needing_room(self._held, "up"):
            power += self._relaxed[name].reshape(power.shape)
        for k, assets in enumerate(inputs.layout.connections):
            if self.station.plant.name in assets:
                behind = np.array([plant.name in assets for plant in cascade.plants])
                spare = inputs.data["connection_up"][0, k] - power[behind].sum(axis=0)
                spares.append(spare.clip(0)[self.near] / behind[cascade.stations.rows].sum())
        return np.min(spares, axis=0) if spares else None

    def _set_options(self) -> None:
        """Lists, for each piece: its points, and its flows nearest to the relaxed flow, power and reserve room."""
        points, modes = self.points, np.arange(len(self.points.modes))
        flows, (first, last) = points.flow_m3s / self._flow_m3s, points.pieces.T
        by_point = self._by_point["power"]
        self._power_axis = np.maximum.accumulate(by_point + _FAR * points.mode, axis=1)
        wanted = [self._power]
        if self._held:
            power, up, down = (self._by_point[name] for name in ("power", "room_up", "room_down"))
            most, least = (power + up)[:, points.ends[:, 0]], (power - down)[:, points.ends[:, 1]]
            wanted += [most.T - self._room("up"), least.T + self._room("down")]
        powers = np.array([each + np.zeros((len(modes), 1)) for each in wanted])
        by_mode = np.array([self._flow_for(t, powers[:, :, t]) for t in range(len(self.near))])
        special = list(by_mode.transpose(1, 0, 2)[:, :, points.mode[first]])
        special += [each[:, None] + 0 * first for each in (self._flow, self._floor)[: 1 + self._floor.any()]]
        own = np.hstack([np.arange(start, stop + 1) for start, stop in points.pieces])
        numbers = np.arange(len(first))
        self.piece: Ints = np.hstack([np.repeat(numbers, last - first + 1), *[numbers] * len(special)])
        self._same_power = slice(len(own), len(own) + len(first))
        self.mode: Ints = points.mode[first][self.piece]
        self._least = np.maximum(flows[first][self.piece], self._low[:, None])
        self._most = np.minimum(flows[last][self.piece], self._high[:, None])
        in_service = self.inputs.data["point.high"][0, self._rows][:, self.near].T[:, first[self.piece]] > 0
        self._most = np.where(in_service, self._most, -1)
        listed = np.hstack([flows[own] + np.zeros((len(self.near), 1)), *special])
        self._ends = flows[first][self.piece], flows[last][self.piece]
        self._options = listed.clip(self._least, self._most).clip(*self._ends)
        self._more, earned = self._earn(slice(None), self._options)
        self._earned = np.where(self._least <= self._most + _SMALL, earned, -np.inf)

    def _room(self, way: Way) -> Floats:
        names = needing_room(self._held, way)
        return np.asarray(stations.ROOM_FACTOR * sum((self._held[name] for name in names), 0 * self.hours))

    def _flow_for(self, t: int, power: Floats) -> Floats:
        """Returns each mode's least flow that gives a power, or comes nearest. The last axis is the modes."""
        points, axis = self.points, self._power_axis[t]
        at = np.minimum(
            np.maximum(power + _FAR * np.arange(len(points.modes)), axis[points.ends[:, 0]]), axis[points.ends[:, 1]]
        )
        return np.asarray(np.interp(at, axis, points.flow_m3s)) / self._flow_m3s

    def options(
        self, t: int, flow_before: Floats | None = None, others: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Returns each option's flow, its power beyond the relaxed one, and what that earns; -inf if it is ruled out.

        There is a row for each flow in the period before, and for each change of the `others'` power to make up for.
        """
        flow, least, most = self._options[t], self._least[t], self._most[t]
        if flow_before is None or not (self._has_ramp or others is not None):
            return flow, self._more[t], self._earned[t]
        flow = np.tile(flow, (len(flow_before), 1))
        if others is not None:
            flow[:, self._same_power] = self._flow_for(t, self._power[t] - others[:, None])[
                :, self.mode[self._same_power]
            ]
        if self._has_ramp:  # the flow before is NaN where it is unknown
            least = np.fmax(least, flow_before[:, None] - self._fall[t])
            most = np.fmin(most, flow_before[:, None] + self._rise[t])
        flow = flow.clip(least, most).clip(*self._ends)
        more, earned = self._earn(slice(t, t + 1), flow[None])
        return flow, more[0], np.where(least <= most + _SMALL, earned[0], -np.inf)

    def _earn(self, times: slice, flow: Floats) -> tuple[Floats, Floats]:
        """Returns the power of these flows beyond the relaxed one, and what it earns. Their first axis is `times`."""
        inputs = self.inputs

        def each(by_period: Floats) -> Floats:
            return by_period[times].reshape(-1, *[1] * (flow.ndim - 1))

        def read(name: str) -> Floats:
            return self.points.read(self._by_point[name][times], self.mode, flow * self._flow_m3s)

        def market(name: str) -> Floats:
            return each(self._near(inputs.data[name]))

        more = read("power") - each(self._power)
        earned = each(self._power_worth) * more
        if self._spare_export is not None:
            earned += market("overload_up.gain") * (more - each(self._spare_export)).clip(0)
        if self._floor.any():
            earned += each(self._data("unmet.gain")) * (each(self._floor) - flow).clip(0)
        if self._held:
            lacking = np.maximum(*(each(self._room(way)) - read(f"room_{way}") for way in WAYS)).clip(0)
            all_held = each(np.maximum(self._room("up"), self._room("down"))).clip(_SMALL)
            for name, held in self._held.items():
                unheld = np.maximum(
                    each(held) * np.minimum(lacking / all_held, 1), each(held) - self._qualified[name][self.mode]
                )
                is_sold = market(f"{name}_sold.low") > 0
                price = np.maximum(market(f"{name}_sold.gain"), each(self._near(self._relaxed.worth(name))))
                earned -= unheld * np.where(is_sold, -market(f"{name}_short.gain"), price)
        return more, earned

    def _set_pond(self) -> None:
        """Finds what the pond's margins cost at each volume, and what water is worth in it and on its way down."""
        inputs, cascade, row = self.inputs, self.inputs.cascade, self._row
        layers = layer_names(inputs.data, "volume")
        low, high, gain = (np.array([self._data(f"{k}.{part}") for k in layers]) for part in ("low", "high", "gain"))
        widths = np.vstack([np.full(len(self.near), _FAR), high - low])
        gains = np.vstack([-self._data("deficit.gain"), gain])
        self._edges = (low.sum(axis=0) - _FAR + np.vstack([0 * widths[0], widths.cumsum(axis=0)])).T
        self._rents = (np.vstack([0 * widths[0], (widths * gains).cumsum(axis=0)]) - _FAR * gains[0]).T
        self._volume = self._near(solved_volume(self._relaxed), row)
        start = inputs.situation.river.volume_m3[row] / cascade.scale.volume_m3[row, 0]
        self._volume_before = (
            solved_volume(self._relaxed).reshape(inputs.shape[1:])[row, self.near[0] - 1]
            if self.near[0] > inputs.grid.elapsed
            else start
        )
        self._spilt = (self._solved("spill") - self._data("spill.low")) * self.hours
        self.capacity = float(cascade.capacity_m3[row, 0] / cascade.scale.volume_m3[row, 0])

        values = self._relaxed.worth("water").reshape(inputs.shape[1:])
        self._water_worth = values[row, self.near]
        self._kept_worth = values[row, np.minimum(self.near + 1, len(inputs.grid) - 1)]
        self._released_worth, self.timing = 0 * self.hours, np.zeros((len(self.near), len(self.near)))
        """`timing` has a row for each period: what a release in it brings to the pond below, in each period."""
        if (below := cascade.below[row]) is not None:
            shares = travel(inputs.grid.lengths, *cascade.delays[row]).toarray()
            timing = shares.T * self._flow_m3s / cascade.plants[below].flow_max_m3s
            at_the_end = inputs.data["travelling.gain"][0, row] * (1 - shares.sum(axis=0))
            self._released_worth = (timing @ values[below] + at_the_end)[self.near]
            self.timing = timing[np.ix_(self.near, self.near)]
        self._spill_worth = self._released_worth + self._data("spill.gain") / self.hours

    def pond(self, t: int, extra: Floats, arriving: Floats, flow: Floats) -> tuple[Floats, Floats, Floats]:
        """Returns the extra water after a period at this flow, the extra release, and what the water earned.

        `arriving` is the extra water from the stations above, which have already counted its worth.
        """
        period, data = self.near[t], self.inputs.data
        released = (flow - self._flow[t]) * self.hours[t]
        unspilt = self._volume[t] + self._spilt[t] + extra + arriving - released
        volume = np.minimum(unspilt, self._edges[t, -1])
        spill = unspilt - volume - self._spilt[t]
        earned = np.interp(volume, self._edges[t], self._rents[t]) + released * self._released_worth[t]
        earned += spill * self._spill_worth[t] - arriving * self._water_worth[t]
        if self.inputs.cascade.has.level_rates:
            before = self._volume[t - 1] if t else self._volume_before
            rise, at = volume - before - extra, (0, self._row, period)
            too_fast = abs(rise - rise.clip(data["level_change.low"][at], data["level_change.high"][at]))
            earned += too_fast * data["too_fast_up.gain"][at]
        return volume - self._volume[t], released + spill, earned

    def of_water_left(self, t: int, extra: Floats) -> Floats:
        """Returns what extra water at a period's end will earn later."""
        worth = self._kept_worth[t]
        return np.asarray(extra * (worth - abs(worth) * _WATER_SLOPE / 2 * extra / self.capacity))

    def of_release(self, t: int, flow: Floats) -> Floats:
        """Returns what these flows' water earns below, less its worth in the pond, whatever the pond holds."""
        return np.asarray((flow - self._flow[t]) * self.hours[t] * (self._released_worth[t] - self._water_worth[t]))
