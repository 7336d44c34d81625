"""The data that all blocks of a plan share, and the tools with which each writes its own. It has no solver code."""

import numpy as np

from forebay.arrays import Bools, Floats
from forebay.model.grid import Grid
from forebay.model.priorities import RankedGoal
from forebay.portfolio.reserves import FCR
from forebay.problem.cascade import Cascade
from forebay.problem.connections import connections_in
from forebay.problem.goal import Goal, Layout
from forebay.problem.period_limits import by_period
from forebay.problem.situation import Situation
from forebay.problem.stations import PlannedStation

_URGENCY_HALF_LIFE_H = 2
_TIE_BREAK = 1e-3
"""This share of the mean price is enough to choose between equal plans, and too little to change a better one."""
_LEAST_SPREAD = 0.01
"""Imbalance costs at least this share of the mean price. A plan that could gain from it would be unbounded."""


class BlockInputs:
    """Holds a plan's data while the blocks write it.

    The arrays in `data` have axes of scenario, asset and period. Those of the markets have no asset axis.
    """

    def __init__(self, cascade: Cascade, grid: Grid, situation: Situation, goal: Goal) -> None:
        self.cascade, self.grid, self.situation = cascade, grid, situation
        self.goal = goal
        self.shape = (len(situation.courses), len(cascade.plants), len(grid))
        """The shape of the plants' data."""
        self.data: dict[str, Floats] = {}
        self.fined: dict[str, Bools] = {}
        """The entries of each variable whose gain is the fine of a ranked goal."""
        self.ahead = (np.arange(len(grid)) >= grid.elapsed).astype(np.float64)
        self.available = grid.mean(situation.available_share)
        self.unit_share = np.ones((cascade.stations.unit_count, len(grid)))
        """The share of each named unit that is in service throughout each period."""
        if situation.unit_share is not None:
            self.unit_share[:, grid.elapsed :] = grid.lowest(situation.unit_share)[:, grid.elapsed :]
        self.bounds = by_period(cascade, grid, situation)
        """The plants' limits in each period."""
        self.connections = connections_in(cascade, situation)
        self.inflow_m3s = grid.mean(np.array([course.inflow_m3s for course in situation.courses]))

        prices = np.array([course.price[: grid.steps] for course in situation.courses])
        self.typical_price = float(np.abs(prices).mean()) or 1.0
        self.tie_break = _TIE_BREAK * self.typical_price
        self.money_scale = cascade.scale.power_mw * self.typical_price / 100
        self.money = grid.hours * cascade.scale.power_mw / self.money_scale
        """What the portfolio's capacity earns in each period, at a price of 1."""
        self.worth = cascade.mwh_per_m3 * cascade.scale.volume_m3 / self.money_scale
        """What one unit of each pond's volume earns, at a price of 1."""
        self.dearest = cascade.dearest_mwh_per_m3 * cascade.scale.volume_m3 / self.money_scale
        """What one unit of the dearest water that can reach a pond earns. A lower fine would be paid to save it."""
        self._set_prices(np.full_like(prices, self.typical_price) if goal.tracking else prices)

        self.layout = self._layout()

    def _set_prices(self, prices: Floats) -> None:
        grid, situation = self.grid, self.situation
        self.price = grid.mean(prices)
        by_rule = grid.mean(self.cascade.portfolio.market.imbalance_alpha * np.abs(prices))
        least = _LEAST_SPREAD * self.typical_price
        self.short_premium, self.long_discount = situation.imbalance_spreads(by_rule, situation.imbalance_floor, least)
        self.peak_price = float((np.abs(self.price) + np.maximum(self.short_premium, self.long_discount)).max())

    def _layout(self) -> Layout:
        goal, scenarios = self.goal, self.shape[0]
        return Layout(
            lengths=self.grid.lengths,
            scenarios=scenarios,
            energy_products=goal.energy_products,
            fcr_products=goal.fcr_products,
            risk_aversion=self.cascade.portfolio.strategy.risk_aversion if scenarios > 1 else 0,
            reserves=to_hold(self.cascade, self.grid, self.situation),
            reserve_products=tuple(goal.reserve_products.items()),
            connections=tuple(connection.assets for connection in self.connections),
            station_modes=tuple(station.modes(self.unit_share) for station in self.cascade.stations.all),
        )

    def outages_of(self, station: PlannedStation) -> list[tuple[tuple[float, ...], Bools]]:
        """Lists each set of shares that a station's named units are in service with, and the periods that have it."""
        shares = self.unit_share[station.units].T
        return [(each, (shares == each).all(axis=1)) for each in dict.fromkeys(map(tuple, shares.tolist()))]

    @property
    def holds_fcr(self) -> bool:
        return FCR.name in self.layout.reserves

    def put(self, name: str, values: Floats | float, rows: int | None = None) -> None:
        """Stores data that has a row for each plant, or `rows` rows for assets of another kind."""
        self.data[name] = np.empty(self.shape if rows is None else (self.shape[0], rows, self.shape[2]))
        self.data[name][...] = values

    def put_market(self, name: str, values: Floats | float) -> None:
        self.data[name] = np.empty(self.shape[::2])
        self.data[name][...] = values

    def penalty(self, now: float, far: float) -> Floats:
        """Returns a fine per MWh for each period, which fades from `now` to `far` times the highest price.

        A shortage that is only forecast, hours away, is no reason to break an obligation now.
        """
        far = now if self.goal.foresight else far  # in hindsight, no shortage is only forecast
        lead_h = np.cumsum(self.grid.hours) - self.grid.hours
        return np.asarray(self.peak_price * (far + (now - far) * 0.5 ** (lead_h / _URGENCY_HALF_LIFE_H)))

    def fine(self, goal: RankedGoal) -> Floats:
        """Returns what missing a ranked goal costs in each period, per MWh."""
        return self.penalty(goal.now, goal.far)

    def mark_fined(self, variable: str, where: Bools | bool = True) -> None:
        """Says that the gain just written for a variable is a fine, so that no price is taken from it."""
        self.fined[variable] = np.broadcast_to(where, self.data[f"{variable}.gain"].shape)

    def mean(self, solved: Floats) -> Floats:
        """Averages a flat vector of the solution over the scenarios. The result has a row for each asset, or one."""
        scenarios, _, periods = self.shape
        return solved.reshape(-1, periods) if scenarios == 1 else solved.reshape(scenarios, -1, periods).mean(axis=0)


def to_hold(cascade: Cascade, grid: Grid, situation: Situation) -> tuple[str, ...]:
    """The reserves that some asset may hold, and that are sold or still to sell within the horizon."""
    return tuple(
        name
        for name, market in situation.all_reserves.items()
        if (market.sold_mw[: grid.steps] != 0).any() and cascade.most_reserve_mw(name) > 0
    )
