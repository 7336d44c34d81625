"""Plans a whole portfolio by the law, within its limits and with no solver.

Ponds are planned from the top down, and each takes what really arrives from above as its rain. Where no delay and no
limit interferes, that is equation (39) exactly. Pumps stay off. Water is counted in steps of 1 m³/s throughout.
"""

from math import ceil, inf, isnan

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.closed_form.law import passed_on, weights, zones
from forebay.portfolio import Plant, Portfolio, Units
from forebay.problem.situation import Course, River
from forebay.steps import STEP_H, STEP_S

_RECOVERY_SHARE_OF_INFLOW = 0.5


def plan_flows(portfolio: Portfolio, river: River, course: Course, available_share: Floats) -> Floats:
    """Turbine flows in m³/s, with a row for each plant and a column for each step of the course.

    Each pond fills while the price is below its mean, empties while it is above, and ends no lower than
    `level_start_m`. One that is far from that level moves towards it, by at most half the water that reaches it.
    """
    return plan_releases(portfolio, river, course, available_share)[0]


def plan_releases(portfolio: Portfolio, river: River, course: Course, available_share: Floats) -> tuple[Floats, Floats]:
    """The turbine flows, and the whole releases with what is spilt."""
    steps, row = len(course.price), {plant.name: i for i, plant in enumerate(portfolio.plants)}
    turbine_m3s, released_m3s = np.zeros((2, len(row), steps))
    if not turbine_m3s.size:
        return turbine_m3s, released_m3s
    arriving_m3s = np.array(course.inflow_m3s[:, :steps], dtype=np.float64)
    natural_m3s = passed_on(portfolio, arriving_m3s)
    under_way = river.arriving_m3s[:, :steps]
    arriving_m3s[:, : under_way.shape[1]] += under_way
    weighted_zones = [(zone, weights(course.price[zone.periods])) for zone in zones(course.price)]

    for plant in portfolio.upstream_first():
        i = row[plant.name]
        top = _turbine_limit_m3s(portfolio, plant, river.volume_m3[i], arriving_m3s[i]) * available_share[i, :steps]
        pond = _Pond(plant, river.volume_m3[i], river.turbine_m3s[i], arriving_m3s[i], top, course.price)
        for zone, weight in weighted_zones:
            pond.run(pond.law(zone.periods, zone.earning, weight, natural_m3s[i]))
        turbine_m3s[i], released_m3s[i] = pond.turbine_m3s, pond.released_m3s
        if plant.downstream is not None:
            arriving_m3s[row[plant.downstream]] += delayed(plant, released_m3s[i])
    return turbine_m3s, released_m3s


class _Pond:
    """One pond on its way through the horizon."""

    def __init__(
        self, plant: Plant, volume_m3: float, before_m3s: float, arriving: Floats, top: Floats, price: Floats
    ) -> None:
        self.plant, self.top = plant, top
        self.water, self.flow = float(volume_m3) / STEP_S, float(before_m3s)
        self.capacity = hydraulics.capacity_m3(plant) / STEP_S
        self.ramp = (plant.ramp_m3s_per_hour or inf) * STEP_H
        self.net = arriving - plant.spill_min_m3s
        self.low = np.minimum(plant.flow_min_m3s, top)
        self.high = np.where(price < 0, self.low, top)

        reach = _RECOVERY_SHARE_OF_INFLOW * max(float(self.net.sum()), 0)
        home = float(hydraulics.volume_m3(plant, plant.level_start_m)) / STEP_S
        end = min(max(min(max(home, self.water - reach), self.water + reach), 0), self.capacity)
        # Without this, a plan that is made anew at every step would put off refilling a large pond for ever.
        self.lowest = min(home - reach, self.water, self.capacity)
        # The water needed after each step to keep the minimum flow and reach the end, and the most that never spills.
        self.floor = _needed(self.low - self.net, end, self.capacity)
        self.ceiling = self.capacity - _needed(self.net - self.high, 0, self.capacity)

        ahead = min(ceil(float(top.max()) / self.ramp) + 1, len(top))
        self.per_step = 1 / np.arange(1, ahead + 1)
        self.most = _braking(self.net, self.floor, self.ramp, ahead)
        self.least = -_braking(-self.net, -self.ceiling, self.ramp, ahead)
        self.turbine_m3s: list[float] = []
        self.released_m3s: list[float] = []

    def law(self, zone: slice, earning: bool, weight: Floats, natural_m3s: Floats) -> Floats:
        """The zone's flows. What a flow limit cuts from one step goes to the others, in the law's proportions."""
        emptying = earning or zone.stop == len(self.net)
        target = max(self.floor[zone.stop - 1], self.lowest) if emptying else self.ceiling[zone.stop - 1]
        low, high = self.low[zone], self.high[zone]
        natural = np.clip(natural_m3s[zone].mean() - self.plant.spill_min_m3s, low, high)
        surplus = self.water + self.net[zone].sum() - natural.sum() - target
        room = high - natural if surplus > 0 else natural - low
        return np.asarray(natural + np.sign(surplus) * _shared(abs(surplus), weight, room))

    def run(self, wanted_m3s: Floats) -> None:
        """Runs these steps. Each wish yields to the next: the law, not spilling, later needs, the minimum flow, the
        ramp.
        """
        for step, wanted in enumerate(wanted_m3s.tolist(), len(self.turbine_m3s)):
            net, top = float(self.net[step]), float(self.top[step])
            least, most = self._safe_flows(step)
            flow = min(max(wanted, least), most, float(self.high[step]))
            slowest = float(self.low[step])
            fastest = min(top, max(self.water + net, 0))
            if not isnan(self.flow):
                slowest, fastest = max(slowest, self.flow - self.ramp), min(fastest, self.flow + self.ramp)
            self.flow = _in_units(self.plant, min(max(flow, slowest), fastest), slowest, fastest, top)

            left = self.water + net - self.flow
            spill_short = min(max(-left, 0), self.plant.spill_min_m3s)
            self.water = min(left + spill_short, self.capacity)
            self.turbine_m3s.append(self.flow)
            self.released_m3s.append(self.flow + self.plant.spill_min_m3s + left - self.water)

    def _safe_flows(self, step: int) -> tuple[float, float]:
        """The flows from which the ramp can still keep the pond between its ceiling and its floor."""
        if len(self.per_step) == 1:
            return self.water + float(self.least[step, 0]), self.water + float(self.most[step, 0])
        least, most = (self.water + self.least[step]) * self.per_step, (self.water + self.most[step]) * self.per_step
        return max(least.tolist()), min(most.tolist())


def _needed(loss: Floats, at_end: float, capacity: float) -> Floats:
    """The stock needed after each step to bear the later steps' losses."""
    needed = [at_end]
    for lost in loss[:0:-1].tolist():
        needed.append(min(max(needed[-1] + lost, 0), capacity))
    return np.array(needed[::-1])


def _braking(gain: Floats, floor: Floats, ramp: float, ahead: int) -> Floats:
    """Entry (t, j) plus the stock, over j + 1, is the largest flow in step t that, ramping down, keeps floor[t + j]."""
    later = np.arange(len(gain))[:, None] + np.arange(ahead)
    within = later.clip(max=len(gain) - 1)
    saved = np.cumsum(np.arange(ahead) * ramp) if ahead > 1 else 0
    return np.where(later == within, gain[within].cumsum(axis=1) - floor[within] + saved, np.inf)


def _shared(total: float, weight: Floats, room: Floats) -> Floats:
    """Share a total in proportion to the weights, with no share above its room."""
    weight = np.maximum(weight, 1e-12)
    order = np.argsort(room / weight)
    saturating = (room / weight)[order]
    placed = room[order].cumsum() + saturating * (weight.sum() - weight[order].cumsum())
    gain = float(np.interp(total, np.append(0, placed), np.append(0, saturating)))
    return np.asarray(np.minimum(gain * weight, room))


def _in_units(plant: Plant, flow_m3s: float, slowest: float, fastest: float, top: float) -> float:
    """A flow that no number of units can take goes to the nearer one that some can, if the limits allow it."""
    if not isinstance(plant.units, Units) or flow_m3s <= 0:  # the safe rule keeps named units out of their zones
        return flow_m3s
    unit_top = top / plant.units.count
    running = ceil(flow_m3s / unit_top - 1e-9)
    above = running * plant.units.flow_min_m3s
    if flow_m3s >= above:
        return flow_m3s
    below = (running - 1) * unit_top if unit_top >= plant.units.flow_min_m3s else 0
    rather_up = below < slowest or above - flow_m3s < flow_m3s - below
    return above if rather_up and above <= min(fastest, running * unit_top) else below


def _turbine_limit_m3s(portfolio: Portfolio, plant: Plant, volume_m3: float, arriving_m3s: Floats) -> float:
    """The limit that holds at every head that the horizon can bring."""
    if plant.head is None:
        return plant.flow_max_m3s
    drawn_m3s = (plant.flow_max_m3s + plant.spill_min_m3s) * len(arriving_m3s)
    extremes_m3 = volume_m3 + np.array([-drawn_m3s, arriving_m3s.clip(0).sum()]) * STEP_S
    level_m = hydraulics.level_m(plant, extremes_m3.clip(0, hydraulics.capacity_m3(plant)))
    below = portfolio.plant(plant.downstream or plant.name)
    head_m = hydraulics.head_m(plant, level_m, np.array([below.level_max_m, below.level_min_m]), plant.flow_max_m3s)
    return float(hydraulics.turbine_limit_m3s(plant, head_m).min())


def delayed(plant: Plant, released_m3s: Floats) -> Floats:
    """When this plant's releases reach the pond below."""
    whole, part = hydraulics.delay_steps(plant)
    return np.convolve(released_m3s, [0] * whole + [1 - part, part])[: len(released_m3s)]
