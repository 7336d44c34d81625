"""Encloses a plant's power between planes, which hold at every flow and every level of its pond and the next."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import ConvexHull

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.portfolio import Plant, Portfolio

_FLOWS, _LEVELS = 257, 9
"""The planes are laid over this many flows, with those at which a curve bends, and this many levels of each pond."""
_MOST_LINES = 10
_CLOSE_ENOUGH = 2e-4
"""No further plane is added once they follow the envelope within this share of the largest power."""


@dataclass(frozen=True, eq=False)
class Enclosure:
    """A machine's power, which is negative for a pump, is under every plane and over its least yield times its flow."""

    planes: Floats
    """Each row has MW, MW per m³/s, MW per m³ in the pond, and MW per m³ in the pond below."""
    least_mw_per_m3s: float
    flow_max_m3s: float
    steepest_mw_per_m3s: float


class _Ponds:
    """Holds volumes of a plant's pond along a first axis, and of the pond below along a second."""

    def __init__(self, portfolio: Portfolio, plant: Plant) -> None:
        below = portfolio.plant(plant.downstream or plant.name)
        self.own_m3 = _volumes_m3(plant)[:, None, None] if plant.head else np.zeros((1, 1, 1))
        self.below_m3 = _volumes_m3(below)[:, None] if plant.head and plant.downstream else np.zeros((1, 1))
        self._plant, self._levels_m = (
            plant,
            (hydraulics.level_m(plant, self.own_m3), hydraulics.level_m(below, self.below_m3)),
        )

    def head_m(self, outflow_m3s: Floats | float = 0) -> Floats:
        return np.asarray(
            hydraulics.head_m(self._plant, *self._levels_m, outflow_m3s) + 0 * (self.below_m3 + outflow_m3s)
        )

    def enclose(self, flows_m3s: Floats, power_mw: Floats, full_mw: Floats) -> Enclosure:
        """Encloses the power at these flows, which lie along a third axis. `full_mw` is that at one high flow.

        Each pond's effect is either left out or taken as at that flow, which gives McCormick's planes of a product.
        """
        per_own = (full_mw[-1] - full_mw[0]).mean() / (np.ptp(self.own_m3) or 1)
        per_below = (full_mw[:, -1] - full_mw[:, 0]).mean() / (np.ptp(self.below_m3) or 1)
        planes = [
            [*line, own, lower]
            for own in sorted({0, per_own})
            for lower in sorted({0, per_below})
            for line in _lines_over(flows_m3s, power_mw - own * self.own_m3 - lower * self.below_m3, np.ptp(power_mw))
        ]
        top_m3s, running = float(flows_m3s.max()), flows_m3s > 0
        slopes = np.diff(power_mw, axis=2) / np.maximum(np.diff(flows_m3s, axis=2), top_m3s / _FLOWS / 2)
        least = float((power_mw[running] / flows_m3s[running]).min())
        return Enclosure(np.array(planes), least, top_m3s, float(slopes.max()))


def enclose_turbines(portfolio: Portfolio, plant: Plant) -> Enclosure:
    """Encloses the turbines' power. It is sampled without spill, which would only raise the tailwater."""
    ponds = _Ponds(portfolio, plant)
    still_m = ponds.head_m()
    unrated = plant.model_copy(update={"power_max_mw": np.inf}) if plant.head and not plant.named_units else plant
    shared = _flows_m3s(plant, float(hydraulics.turbine_limit_m3s(unrated, still_m.max())), still_m)
    at_the_rating = hydraulics.turbine_limit_m3s(plant, still_m)
    flows_m3s = np.sort(np.concatenate([shared + 0 * still_m, at_the_rating], axis=2), axis=2)
    power_mw = np.minimum(hydraulics.turbine_mw(plant, flows_m3s, ponds.head_m(flows_m3s)), plant.power_max_mw)
    full_m3s = float(at_the_rating.mean()) + 0 * still_m
    enclosure = ponds.enclose(flows_m3s, power_mw, hydraulics.turbine_mw(plant, full_m3s, ponds.head_m(full_m3s)))
    can_give_less = plant.named_units or (plant.head and plant.head.tailwater_curve)  # by a poor loading, or by spill
    return replace(enclosure, least_mw_per_m3s=0) if can_give_less else enclosure


def enclose_pump(portfolio: Portfolio, plant: Plant) -> Enclosure | None:
    ponds = _Ponds(portfolio, plant)
    head_m = ponds.head_m(plant.spill_min_m3s)
    limit_m3s = hydraulics.pump_limit_m3s(plant, head_m)
    if not limit_m3s.any():
        return None
    flows_m3s = np.linspace(0, 1, _FLOWS) * limit_m3s
    power_mw, full_mw = (-hydraulics.pump_mw(plant, m3s, head_m) for m3s in (flows_m3s, limit_m3s.mean() + 0 * head_m))
    return ponds.enclose(flows_m3s, power_mw, full_mw)


def _volumes_m3(plant: Plant) -> Floats:
    """Returns volumes all over a pond's band, and as far beyond it as the pond starts."""
    low_m, high_m = min(plant.level_min_m, plant.level_start_m), max(plant.level_max_m, plant.level_start_m)
    rows_m = [level_m for level_m, _ in (plant.curve and plant.curve.table) or [] if low_m < level_m < high_m]
    levels_m = np.append(np.linspace(low_m, high_m, _LEVELS), rows_m[:: len(rows_m) // _LEVELS + 1])
    return np.asarray(hydraulics.volume_m3(plant, np.unique(levels_m)))


def _flows_m3s(plant: Plant, top_m3s: float, heads_m: Floats) -> Floats:
    bends_m3s = [hydraulics.bends_m3s(plant)]
    if plant.named_units:
        station = hydraulics.station_of(plant)
        bends_m3s = [station.loading(mode, float(heads_m.max())).flows_m3s.tolist() for mode in station.modes()]
    return np.unique(np.concatenate([np.linspace(0, top_m3s, _FLOWS), *bends_m3s]).clip(0, top_m3s))


def _lines_over(x: Floats, y: Floats, usual_y: float) -> Floats:
    """Returns a few lines, as rows of height and slope, that lie on or above all these points and close to them."""
    points = np.column_stack([x.ravel() / x.max(), y.ravel() / usual_y])
    hull = ConvexHull(np.vstack([points, [0.5, points[:, 1].min() - 1]]))  # the last point keeps it from being flat
    across, upward, offset = hull.equations[hull.equations[:, 1] > 1e-6].T
    lines, at = np.column_stack([-offset / upward, -across / upward]), np.linspace(0, 1, _FLOWS)
    heights = lines[:, :1] + lines[:, 1:] * at
    kept = [int(heights[:, 0].argmin())]
    while len(kept) < _MOST_LINES and (excess := heights[kept].min(axis=0) - heights.min(axis=0)).max() > _CLOSE_ENOUGH:
        kept.append(int(heights[:, excess.argmax()].argmin()))
    return np.asarray(lines[kept] * [usual_y, usual_y / x.max()])
