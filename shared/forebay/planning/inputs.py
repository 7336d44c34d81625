"""Turns a situation into the model's data: limits as bounds, and goals as gains. No solver code.

Goals are ranked by their penalties, in multiples of the horizon's highest price: levels, then obligations, then money.
"""

import numpy as np

from forebay.arrays import Floats
from forebay.planning.cascade import Cascade
from forebay.planning.grid import Grid
from forebay.planning.situation import Situation
from forebay.steps import STEP_H

_BELOW_BAND = (2000, 10)
_MINIMUM_FLOW = (500, 100)
_FCR_SHORTFALL = (8, 5)
"""Each now, and far ahead. A shortage that is only forecast, hours away, is no reason to break an obligation now."""
_URGENCY_HALF_LIFE_H = 2
_SAFETY_MARGIN = 1
_MARGIN_RENT = 0.004
"""What using the reserve or the room costs for an hour, as a share of that water's worth."""
_RAMP_IN_HAND = 0.12
_TIE_BREAK = 1e-3
"""Of the mean price: enough to choose between equal plans, too little to change a better one."""
_TRACKING_EDGES = np.array([0, 0.005, 0.015, 0.04, 0.1, 0.2, np.inf])
_TRACKING_COSTS = np.array([0.05, 0.1, 0.2, 0.4, 0.65, 0.9])


class Inputs:
    """`data` has arrays of scenario, plant and period; those of the markets have no plant axis.

    With `tracking`, only the prices' sign counts, and an imbalance costs more the larger it is.
    """

    def __init__(self, cascade: Cascade, grid: Grid, situation: Situation, *, tracking: bool = False) -> None:
        self.cascade, self.grid, self.situation = cascade, grid, situation
        self.shape = (len(situation.courses), len(cascade.plants), len(grid))
        self.data: dict[str, Floats] = {}
        self.ahead = (np.arange(len(grid)) >= grid.elapsed).astype(np.float64)
        self.available = grid.mean(situation.available_share)
        self.inflow_m3s = grid.mean(np.array([course.inflow_m3s for course in situation.courses]))

        prices = np.array([course.price[: grid.steps] for course in situation.courses])
        self.typical_price = float(np.abs(prices).mean()) or 1.0
        self.unit_money = cascade.unit_mw * self.typical_price / 100
        self._energy_market(prices, tracking)
        self.holds_fcr = bool(cascade.fcr_max_mw.any() and (situation.fcr_sold_mw[: grid.steps] != 0).any())
        if self.holds_fcr:
            self._fcr_market()
        if cascade.plants:
            self._worth = cascade.mwh_per_m3 * cascade.unit_m3 / self.unit_money
            """Of one unit of volume, at a price of 1."""
            self._water()
            self._ponds()
            self._ramps()
            self._machines()
            self.limit_flows(cascade.flow_max_m3s, cascade.pump_max_m3s, cascade.mw_per_m3s)

    def put(self, name: str, values: Floats | float) -> None:
        self.data[name] = np.empty(self.shape)
        self.data[name][...] = values

    def _put_market(self, name: str, values: Floats | float) -> None:
        self.data[name] = np.empty(self.shape[::2])
        self.data[name][...] = values

    def _penalty(self, now: float, far: float) -> Floats:
        lead_h = np.cumsum(self.grid.hours) - self.grid.hours
        return np.asarray(self._peak * (far + (now - far) * 0.5 ** (lead_h / _URGENCY_HALF_LIFE_H)))

    def _energy_market(self, prices: Floats, tracking: bool) -> None:
        negative, prices = self.grid.mean(prices) < 0, np.full_like(prices, self.typical_price) if tracking else prices
        grid, situation, unit_mw = self.grid, self.situation, self.cascade.unit_mw
        self.price = grid.mean(prices)
        by_rule = grid.mean(self.cascade.portfolio.market.imbalance_alpha * np.abs(prices))
        # Whatever the published prices promise, a plan never seeks imbalance: long above short would be unbounded.
        least = 10 * _TIE_BREAK * self.typical_price
        premium = np.maximum(by_rule if situation.short_premium is None else situation.short_premium, least)
        discount = np.maximum(by_rule if situation.long_discount is None else situation.long_discount, least)
        self._spread = (premium + discount) / 2 * np.ones_like(self.price)
        self._peak = float((np.abs(self.price) + np.maximum(premium, discount)).max())

        money = grid.hours * unit_mw / self.unit_money
        sold = grid.mean(situation.sold_mw) / unit_mw
        self._put_market("sold.low", np.where(np.isnan(sold), -np.inf, sold))
        self._put_market("sold.high", np.where(np.isnan(sold), np.inf, sold))
        self._put_market("sold.gain", self.price * money)
        self._put_market("renewable.high", grid.mean(np.array([c.renewable_mw for c in situation.courses])) / unit_mw)
        self._put_market("renewable.gain", _TIE_BREAK * self.typical_price * money)
        layers = [(np.inf, premium, discount)]
        if tracking:
            costs = _TRACKING_COSTS * self.typical_price
            # A surplus is never spilt or curtailed, unless the price is negative.
            surplus_costs = [cost + self.typical_price * negative for cost in costs]
            layers = list(zip(np.diff(_TRACKING_EDGES), costs, surplus_costs, strict=True))
        for k, (width, short, long) in enumerate(layers):
            for name, gain in (("long", self.price - long), ("short", -self.price - short)):
                self._put_market(f"{name}.{k}.high", width)
                self._put_market(f"{name}.{k}.gain", gain * money)

    def _fcr_market(self) -> None:
        grid, cascade = self.grid, self.cascade
        money = grid.hours * cascade.unit_mw / self.unit_money
        sold, price = grid.highest(self.situation.fcr_sold_mw) / cascade.unit_mw, grid.mean(self.situation.fcr_price)
        self._put_market("fcr_sold.low", np.nan_to_num(sold))
        self._put_market("fcr_sold.high", np.where(np.isnan(sold), cascade.fcr_max_mw.sum() / cascade.unit_mw, sold))
        self._put_market("fcr_sold.gain", price * money)
        fine = (1 + cascade.portfolio.market.fcr_shortfall_factor) * np.abs(price) + self._penalty(*_FCR_SHORTFALL)
        self._put_market("fcr_short.high", np.inf)
        self._put_market("fcr_short.gain", -fine * money)
        self.put("fcr.high", cascade.fcr_max_mw / cascade.unit_mw)
        # A fixed order among equally good plants keeps the reserve from hopping between them.
        order = np.linspace(0, 1, self.shape[1])[:, None]
        self.put("fcr.gain", -_TIE_BREAK * self.typical_price * money * order)

    def _water(self) -> None:
        grid, cascade, river = self.grid, self.cascade, self.situation.river
        arriving = np.zeros((self.shape[1], grid.steps))
        known = river.arriving_m3s[:, : grid.steps]
        arriving[:, : known.shape[1]] = known
        self.put("supply", (self.inflow_m3s + grid.mean(arriving)) * grid.hours / cascade.unit_m3s)
        # A pond that starts above its band spills the excess at once, in the first period ahead.
        start = river.volume_m3 / cascade.unit_m3[:, 0]
        held = np.minimum(start, (cascade.capacity_m3 / cascade.unit_m3)[:, 0])
        self.data["supply"][:, :, 0] += held
        self.data["supply"][:, :, grid.elapsed] += start - held
        self.put("spill.low", cascade.spill_min_m3s / cascade.unit_m3s * self.ahead)
        self.put("spill.high", np.where(self.ahead, np.inf, 0))
        # Spilling later is slightly better, so that the relaxation mostly obeys the barrage rule by itself.
        earliness = 2 - np.cumsum(grid.hours) / grid.hours.sum()
        self.put("spill.gain", -_TIE_BREAK * self.typical_price * self._worth * earliness * grid.hours)

        end, money = self.situation.end_value, cascade.unit_m3 / self.unit_money
        for k in range(end.per_m3.shape[1]):
            self.data[f"left.{k}.high"] = np.tile(end.slice_m3[:, k] / cascade.unit_m3[:, 0], (self.shape[0], 1))
            self.data[f"left.{k}.gain"] = np.tile(end.per_m3[:, k] * money[:, 0], (self.shape[0], 1))
        self.put("travelling.gain", cascade.from_below(end.travelling_per_m3[:, None]) * money)

    def _ponds(self) -> None:
        """A pond's volume is layers: the safety margin, the reserve, the free middle and the room at the top."""
        grid, cascade, margins = self.grid, self.cascade, self.situation.margins
        self.put("deficit.high", np.inf)
        # Pumps can lift a pond's water to where it is worth more, so its level is priced at the best of that.
        worth = cascade.best_mwh_per_m3 * cascade.unit_m3 / self.unit_money
        self.put("deficit.gain", -self._penalty(*_BELOW_BAND) * worth)
        layers: list[tuple[Floats, Floats | float]] = [(cascade.capacity_m3, 0.0)]
        if margins:
            safety, reserve, room = (
                margins.safety_m3[:, None],
                grid.mean(margins.reserve_m3),
                grid.mean(margins.room_m3),
            )
            rent = _MARGIN_RENT * self.typical_price * grid.hours
            # Where a pond has to spill, it has to be full: no rent on the room there.
            passable = cascade.flow_max_m3s * self.available + cascade.spill_min_m3s
            spills = (cascade.natural_m3s(self.inflow_m3s) > passable) | (self.price[:, None] <= 0)
            middle = cascade.capacity_m3 - safety - reserve - room
            layers = [(safety, _SAFETY_MARGIN * self._peak), (reserve, rent), (middle, 0.0), (room, -rent * ~spills)]
        for k, (width_m3, gain) in enumerate(layers):
            self.put(f"volume.{k}.high", width_m3 / cascade.unit_m3)
            self.put(f"volume.{k}.gain", gain * worth)
            self.put(f"volume.{k}.low", 0)

    def _ramps(self) -> None:
        """A change beyond one step's ramp takes several steps, and so causes imbalance beside a flat product."""
        grid, cascade, now = self.grid, self.cascade, self.grid.elapsed
        before = self.situation.river.turbine_m3s / cascade.unit_m3s[:, 0]
        self.put("turbine_before", 0)
        self.data["turbine_before"][:, :, now] = np.nan_to_num(before)
        previous_hours = np.concatenate([[STEP_H], grid.hours[:-1]])
        ramp = cascade.ramp_m3s_per_hour / cascade.unit_m3s
        rise = np.minimum(ramp * (grid.hours + previous_hours) / 2, 2)  # finite, and no limit at that
        # Later falls leave some of the ramp in hand, to stop in time if less water comes than was forecast.
        in_hand = _RAMP_IN_HAND * (np.arange(len(grid)) > now) if self.situation.margins else 0
        # A unit starts or stops at once, whatever the ramp.
        limits = {"rise": rise, "fall": rise * (1 - in_hand)}
        self._reach = {way: np.maximum(limit, cascade.unit_min_m3s / cascade.unit_m3s) for way, limit in limits.items()}
        self._quick = ramp * STEP_H
        self._unbound = np.zeros(self.shape[1:], dtype=bool)
        self._unbound[:, now] = np.isnan(before)
        power = cascade.mw_per_m3s * cascade.unit_m3s / self.unit_money * STEP_H
        wear = _TIE_BREAK * self.typical_price * power
        for name in ("rise", "fall"):
            self.put(f"{name}.0.gain", -wear)
            self.put(f"{name}.1.gain", -wear - self._spread[:, None] * power)

    def _machines(self) -> None:
        cascade, now = self.cascade, self.grid.elapsed
        if cascade.has_pumps:
            self.put("pumping.low", 0)
            self.put("pumping.high", (cascade.pump_max_m3s > 0) * self.ahead)
            self.put("pump.gain", -_TIE_BREAK * self.typical_price * self._worth * self.grid.hours)
        if cascade.has_units:
            fixed, always_on = self.situation.units_on, cascade.unit_min_m3s == 0
            most = cascade.unit_count * self.ahead if fixed is None else self.grid.highest(fixed)
            self.put("units.high", most)
            self.put("units.low", most * always_on if fixed is None else most)
            self.put("unit_minimum", cascade.unit_min_m3s / cascade.unit_m3s)
            self.put("units_before", 0)
            self.data["units_before"][:, :, now] = self.situation.river.units_on
            self.put("starts.high", np.inf)
            self.put("starts.gain", -cascade.start_cost / self.unit_money)

    def limit_flows(self, turbine_m3s: Floats, pump_m3s: Floats, mw_per_m3s: Floats) -> None:
        """Set every limit that follows from the machines' largest flows, which move with the head."""
        cascade, data = self.cascade, self.data
        top = np.broadcast_to(turbine_m3s * self.available / cascade.unit_m3s, self.shape)
        self.put("turbine.low", 0)
        self.put("turbine.high", top)
        self.put("top", top / cascade.unit_count)
        self.put("flow_per_fcr", cascade.unit_mw / mw_per_m3s / cascade.unit_m3s)
        if self.holds_fcr or cascade.flow_min_m3s.any():
            self.put("unmet.high", np.minimum(cascade.flow_min_m3s / cascade.unit_m3s, top))
            self.put("unmet.gain", -self._penalty(*_MINIMUM_FLOW) * self._worth * self.grid.hours)
        if cascade.has_pumps:
            self.put("turbine_limit", top)
            self.put("pump_limit", pump_m3s * self.available / cascade.unit_m3s)
            self.put("pump.low", 0)
            self.put("pump.high", data["pump_limit"])

        # No ramp holds where an outage begins, or where the limit itself falls faster than the ramp.
        earlier_top = np.concatenate([np.zeros((*self.shape[:2], 1)), top[:, :, :-1]], axis=2) + data["turbine_before"]
        for way, forced in (("rise", 0), ("fall", np.maximum(earlier_top - top - self._reach["fall"], 0))):
            quick = np.minimum(self._quick, self._reach[way])
            self.put(f"{way}.0.high", np.where(self._unbound, np.inf, quick + forced))
            self.put(f"{way}.1.high", self._reach[way] - quick)
        if self.situation.manual_m3s is not None:
            self._obey_operators(self.grid.mean(self.situation.manual_m3s) / cascade.unit_m3s)

    def _obey_operators(self, wanted: Floats) -> None:
        """A plant on manual moves to the operator's flow as fast as its ramp allows."""
        data, manual = self.data, ~np.isnan(wanted) & (self.ahead > 0)
        flow = data["turbine_before"][:, :, self.grid.elapsed]
        for t in range(self.grid.elapsed, self.shape[2]):
            up, down = (np.where(self._unbound[:, t], np.inf, reach[:, t]) for reach in self._reach.values())
            flow = np.minimum(np.clip(wanted[:, t], flow - down, flow + up), data["turbine.high"][:, :, t])
            for name in ("turbine.low", "turbine.high"):
                data[name][:, manual[:, t], t] = flow[:, manual[:, t]]
        for name in ("fcr.high", "pump.high", "unit_minimum"):
            if name in data:
                data[name][:, manual] = 0
