"""The best way to share a flow among a plant's named units. It is worked out once, outside any solve.

A mode says which units run, and in which of its ranges each one does. Within a mode the plant's flow can move freely,
as no unit starts, stops or crosses a forbidden zone.
"""

import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from forebay.arrays import Bools, Floats
from forebay.hydraulics.tables import Quantity
from forebay.hydraulics.units import bends_m3s, units_mw
from forebay.portfolio import Plant
from forebay.portfolio.plant import MACHINE_KEYS

Mode = tuple[tuple[float, float], ...]
"""The least and the most flow of each unit. Both are 0 for one that stands still."""
OFF = (0.0, 0.0)

_HEAD_STEP = 0.04
"""Loadings are worked out at heads this share of the nominal one apart. Power is always read at the true head."""
_SAMPLES = 33
_MOST_BENDS = 120
_SHARPEST_BENDS = 6
_NEARLY_BEST = 0.002
_MOST_MODES = 27
"""This is all that three units with a zone each have. Beyond it, only the best modes are kept."""
_IDLE_SHARE = 0.01
"""A running unit passes at least this share of its largest flow, so that a flow of 0 always means standing still."""
_EDGE = 1e-9
_METER_ERROR_SHARE = 0.02
"""A flow meter may be off by this share of the largest flow. The share is assumed."""
_NOISE = 1e-6
"""A flow may miss a range by this share of the plant's largest, as a solver's may."""


@dataclass(frozen=True, eq=False)
class Loading:
    """The best split of each flow in one mode, at one head."""

    flows_m3s: Floats
    unit_m3s: Floats
    """A row for each flow, and a column for each unit."""
    power_mw: Floats

    def split_m3s(self, flow_m3s: Quantity) -> Floats:
        """Returns the units' flows along a new last axis. A flow outside the mode gets that of its nearer end."""
        return np.stack([np.interp(flow_m3s, self.flows_m3s, unit) for unit in self.unit_m3s.T], axis=-1)


class Station:
    """The modes and loadings of one plant's named units. `station_of` gives the one that is already worked out."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self.units = plant, plant.named_units
        self.stopped: Mode = (OFF,) * len(self.units)
        self._loadings: dict[tuple[Mode, int], Loading] = {}
        self._modes: dict[tuple[float, ...], list[Mode]] = {}
        self._best: dict[tuple[tuple[float, ...], int], tuple[Floats, Floats]] = {}
        self._whole = (1.0,) * len(self.units)
        self._nominal_rung = round(1 / _HEAD_STEP) if plant.head else 0
        self.top_m3s = max(self.span_m3s(mode)[1] for mode in self.modes())

    def ranges_m3s(self, j: int, share: float = 1) -> list[tuple[float, float]]:
        """Returns where a unit may run when an outage leaves this share of its largest flow."""
        unit = self.units[j]
        idle, top = _IDLE_SHARE * unit.flow_max_m3s, share * unit.flow_max_m3s
        cut = [(low or idle, min(high, top)) for low, high in unit.ranges_m3s]
        return [(low, high) for low, high in cut if low <= high]

    def span_m3s(self, mode: Mode) -> tuple[float, float]:
        """Returns the least and the most that the plant passes in a mode."""
        return sum(low for low, _ in mode), min(sum(high for _, high in mode), self._plant.flow_max_m3s)

    def modes(self, shares: Sequence[float] | None = None) -> list[Mode]:
        """Lists the modes, standing still first, when outages leave these shares of the units."""
        key = self._whole if shares is None else tuple(shares)
        if key not in self._modes:
            modes = [self.stopped]
            for j, share in enumerate(key):
                modes += [(*mode[:j], own, *mode[j + 1 :]) for own in self.ranges_m3s(j, share) for mode in modes]
                modes = [mode for mode in modes if self.span_m3s(mode)[0] <= self._plant.flow_max_m3s]
                if len(modes) > _MOST_MODES:
                    modes = self._worth_keeping(modes)
            self._modes[key] = modes
        return self._modes[key]

    def spans_m3s(self, shares: Sequence[float] | None = None) -> Floats:
        """Returns the least and the most flow of each mode, as rows in the order of the least."""
        return np.array(sorted(map(self.span_m3s, self.modes(shares))))

    def highest_m3s(self, limit_m3s: Quantity, shares: Sequence[float] | None = None) -> Quantity:
        """Returns the largest flow that the units can pass within a limit."""
        (low, high), limit = self.spans_m3s(shares).T, np.asarray(limit_m3s)[..., None]
        return np.where(low <= limit + _NOISE * self._plant.flow_max_m3s, limit.clip(low, high), 0).max(axis=-1)

    def edge_near_m3s(self, read_m3s: float, shares: Sequence[float] | None = None) -> float:
        """Returns the edge of a running range that a measured flow may stand for, or else that flow.

        A step crosses a zone only from its very edge, and a meter's error must not hold a unit back from that.
        """
        edges_m3s = self.spans_m3s(shares).ravel()
        nearest_m3s = float(edges_m3s[np.abs(edges_m3s - read_m3s).argmin()])
        return nearest_m3s if abs(nearest_m3s - read_m3s) <= _METER_ERROR_SHARE * self.top_m3s else read_m3s

    def widest_gap_m3s(self, shares: Sequence[float] | None = None) -> float:
        """Returns the widest stretch of flows that no mode passes."""
        low, high = self.spans_m3s(shares).T
        return float((low[1:] - np.maximum.accumulate(high)[:-1]).max(initial=0))

    def usual_split_m3s(self, flow_m3s: float) -> Floats:
        """Returns the units' flows in the best mode that comes nearest to this flow, at the nominal head."""

        def merit(each: Loading) -> tuple[float, float]:
            miss_m3s = max(each.flows_m3s[0] - flow_m3s, flow_m3s - each.flows_m3s[-1], 0)
            return -round(miss_m3s / self.top_m3s, 6), float(np.interp(flow_m3s, each.flows_m3s, each.power_mw))

        return max((self._loading(mode, self._nominal_rung) for mode in self.modes()), key=merit).split_m3s(flow_m3s)

    def mode_of(self, unit_m3s: Sequence[float], shares: Sequence[float] | None = None) -> Mode:
        """Returns the mode that is nearest to these flows of the units."""
        mode = []
        for j, (flow, share) in enumerate(zip(unit_m3s, shares or self._whole, strict=True)):
            choices = [OFF, *self.ranges_m3s(j, share)]
            mode.append(choices[int(np.argmin([max(low - flow, flow - high) for low, high in choices]))])
        return tuple(mode)

    def loading(self, mode: Mode, head_m: float) -> Loading:
        """Returns the best splits in a mode, as worked out for the head that is nearest to this one."""
        return self._loading(mode, round(float(self._rung(head_m))))

    def best_mw(self, flow_m3s: Quantity, head_m: Quantity, shares: Sequence[float] | None = None) -> Quantity:
        """Returns the power in the best mode for each flow. Across flows that no mode passes, it is a straight line."""
        key, rung = self._whole if shares is None else tuple(shares), self._rung(head_m)
        power_mw = 0.0 * flow_m3s * rung
        known = np.asarray(rung)[np.isfinite(rung)]
        for near in {*np.floor(known).astype(int).tolist(), *np.ceil(known).astype(int).tolist()}:
            if (key, near) not in self._best:
                flows, powers = self._side_by_side(self.modes(key), near)
                self._best[key, near] = flows, powers.max(axis=0)
            power_mw = power_mw + np.maximum(1 - abs(rung - near), 0) * np.interp(flow_m3s, *self._best[key, near])
        return power_mw

    def _rung(self, head_m: Quantity) -> Quantity:
        head = self._plant.head
        return head_m / (_HEAD_STEP * head.nominal_m) if head else 0.0 * head_m

    def _loading(self, mode: Mode, rung: int) -> Loading:
        if (mode, rung) not in self._loadings:
            head = self._plant.head
            head_m = rung * _HEAD_STEP * head.nominal_m if head else 0.0
            if running := [j for j, own in enumerate(mode) if own != OFF]:
                last = running[-1]
                others = self._loading((*mode[:last], OFF, *mode[last + 1 :]), rung)
                self._loadings[mode, rung] = self._joined(others, last, mode, head_m)
            else:
                self._loadings[mode, rung] = Loading(np.zeros(1), np.zeros((1, len(mode))), np.zeros(1))
        return self._loadings[mode, rung]

    def _joined(self, others: Loading, j: int, mode: Mode, head_m: float) -> Loading:
        """Adds unit `j` to the others' loading, by trying its flows against the rest of each total."""
        (low, high), (least, most) = mode[j], self.span_m3s(mode)
        bends = np.unique(np.clip([low, high, *bends_m3s(self._plant, self.units[j])], low, high))
        totals = np.linspace(least, max(most, least), _SAMPLES)
        if len(sums := np.add.outer(_bends_of(others), bends).ravel()) <= _MOST_BENDS or len(others.flows_m3s) == 1:
            totals = np.append(totals, sums.clip(least, totals[-1]))
        totals = np.unique(totals)
        totals = totals[np.diff(totals, append=np.inf) > _EDGE * most, None]
        tried = np.broadcast_to(
            np.append(np.linspace(low, high, _SAMPLES), bends), (len(totals), _SAMPLES + len(bends))
        )
        tried = np.hstack([tried, totals - _bends_of(others)])
        own = tried.clip(totals - others.flows_m3s[-1], totals - others.flows_m3s[0]).clip(low, high)
        splits = others.split_m3s(totals - own)
        splits[..., j] = own
        powers = units_mw(self._plant, splits, head_m).sum(axis=-1)
        # Among equally good splits, the one with the unit as far along its range as the plant is.
        even = low + (high - low) * (totals - least) / max(most - least, _EDGE)
        best = (powers * (1 - _EDGE * abs(own - even) / high)).argmax(axis=1)
        rows = np.arange(len(totals))
        return Loading(totals[:, 0], splits[rows, best], powers[rows, best])

    def _side_by_side(self, modes: list[Mode], rung: int) -> tuple[Floats, Floats]:
        """Returns flows that some mode passes, and each mode's power at them, which is -inf outside its span."""
        loadings = [self._loading(mode, rung) for mode in modes]
        nudge = _EDGE * self._plant.flow_max_m3s
        beside = [[each.flows_m3s[0] - nudge, each.flows_m3s[-1] + nudge] for each in loadings]
        flows = np.unique(np.concatenate([*(each.flows_m3s for each in loadings), *beside]))
        powers = np.array([np.interp(flows, each.flows_m3s, each.power_mw, -np.inf, -np.inf) for each in loadings])
        passed: Bools = np.isfinite(powers).any(axis=0)
        return flows[passed], powers[:, passed]

    def _worth_keeping(self, modes: list[Mode]) -> list[Mode]:
        """Keeps a few modes that pass every flow nearly at the best power, and then the next best up to the limit."""
        _, powers = self._side_by_side(modes, self._nominal_rung)
        good, kept = powers >= powers.max(axis=0) * (1 - _NEARLY_BEST), []
        while good.any():
            kept.append(int(good.sum(axis=1).argmax()))
            good = good & ~good[kept[-1]]
        next_best = np.argsort(-(powers / powers.max(axis=0).clip(_EDGE)).max(axis=1), kind="stable").tolist()
        ranked = list(dict.fromkeys([0, *kept, *next_best]))
        return [modes[k] for k in sorted(ranked[: max(len(kept) + 1, _MOST_MODES)])]


def _bends_of(loading: Loading) -> Floats:
    """Returns a loading's ends, and the few flows between them at which its power bends down most."""
    flows, powers = loading.flows_m3s, loading.power_mw
    turns = np.diff(np.diff(powers) / np.diff(flows))
    return np.unique([flows[0], flows[-1], *flows[1:-1][np.argsort(turns)[:_SHARPEST_BENDS]]])


_BY_IDENTITY: dict[int, Station] = {}


def station_of(plant: Plant) -> Station:
    """Returns the station of a plant with named units. Plants with the same machines share one."""
    if id(plant) not in _BY_IDENTITY:
        _BY_IDENTITY[id(plant)] = _shared(_Machines(plant))
        weakref.finalize(plant, _BY_IDENTITY.pop, id(plant), None)
    return _BY_IDENTITY[id(plant)]


class _Machines:
    """A plant that equals any other with the same machines."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self._text = plant.model_copy(), plant.model_dump_json(include=MACHINE_KEYS)

    def __hash__(self) -> int:
        return hash(self._text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Machines) and self._text == other._text


@lru_cache(maxsize=256)
def _shared(machines: _Machines) -> Station:
    return Station(machines.plant)
