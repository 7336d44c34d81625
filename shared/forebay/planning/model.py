"""The one statement of the optimisation, in cvxpy: for bids, control and hindsight alike.

Each kind of asset and each market states its own block with the tools here. A variable is a flat vector over scenario,
asset and period (or scenario and period), in `Cascade`'s units. `forebay.planning.inputs` prepares the data.

Which constraints exist follows from the portfolio and the `Layout` alone. Data that a block asks for and does not find
is an error, and so is data that no block asks for: a misspelt name cannot go unnoticed.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from forebay.assets.kinds import kinds_in
from forebay.planning import energy_market, reserve_markets
from forebay.planning.cascade import Cascade
from forebay.planning.goal import Layout as Layout
from forebay.planning.grid import Grid
from forebay.planning.solution import Expression as Expression
from forebay.planning.solution import layer_names

_WORST_SHARE = 0.2


class Model:
    """`data` holds a flat constant, or a parameter, for each name.

    With constants, `problem` can be solved as it is. With parameters, the variables' limits are left out:
    the solver sets them directly as column bounds.
    """

    def __init__(self, cascade: Cascade, layout: Layout, data: Mapping[str, Expression]) -> None:
        self.cascade, self.layout, self.grid = cascade, layout, Grid(layout.lengths)
        self.shape = (layout.scenarios, len(cascade.plants), len(layout.lengths))
        self.variables: dict[str, Expression] = {}
        self.constraints: dict[str, Expression] = {}
        self._data, self._unread = data, set(data)
        self._gains: list[tuple[Expression, Expression]] = []

        supplies = [kind.constrain(self) for kind in kinds_in(cascade)]
        energy_market.constrain(self, sum(supply.power for supply in supplies))
        for name in layout.reserves:
            reserve_markets.constrain(self, name, sum(supply.held.get(name, 0) for supply in supplies))
        if self._unread:
            raise KeyError(f"no part of the model reads {', '.join(sorted(self._unread))}")
        objective = self._objective()
        self.problem = cp.Problem(cp.Maximize(objective), list(self.constraints.values()))

    def data(self, name: str) -> Expression:
        self._unread.discard(name)
        return self._data[name]

    def times(self, factor: Expression | str, amount: Expression) -> Expression:
        """Entry by entry. A name stands for its data."""
        return cp.multiply(self.data(factor) if isinstance(factor, str) else factor, amount)

    def variable(self, name: str) -> Expression:
        """Between NAME.low (or 0) and NAME.high, earning NAME.gain (or nothing)."""
        if name in self.variables:
            raise KeyError(f"the model has two variables named {name}")
        high = self.data(f"{name}.high")
        low = self.data(f"{name}.low") if f"{name}.low" in self._data else np.zeros(high.size)
        bounds = None if isinstance(high, cp.Parameter) else [low, high]
        variable = self.variables[name] = cp.Variable(high.size, name=name, bounds=bounds)
        if f"{name}.gain" in self._data:
            self.earn(f"{name}.gain", variable)
        return variable

    def layers(self, name: str) -> list[Expression]:
        """The pieces of a piecewise linear quantity. Each earns less than the last, so they fill in order."""
        return [self.variable(layer) for layer in layer_names(self._data, name)]

    def require(self, name: str, constraint: Expression) -> None:
        if name in self.constraints:
            raise KeyError(f"the model has two constraints named {name}")
        self.constraints[name] = constraint

    def earn(self, gain: str, amount: Expression) -> None:
        """Add the data of this name, times the amount, to the profit."""
        self._gains.append((self.data(gain), amount))

    def tile(self, values: Any, rows: int | None = None) -> Any:
        """A constant as a flat vector: for each plant, or for this many other assets."""
        return np.broadcast_to(values, self.shape if rows is None else (self.shape[0], rows, self.shape[2])).ravel()

    def before(self, amount: Expression) -> Expression:
        """Each period's predecessor; 0 for the first."""
        periods = self.shape[2]
        return sp.kron(sp.eye(amount.size // periods), sp.eye(periods, k=-1), "csr") @ amount

    def total(self, amount: Expression) -> Expression:
        """The sum over the assets, by scenario and period."""
        scenarios, _, periods = self.shape
        rows = np.ones((1, amount.size // (scenarios * periods)))
        return sp.kron(sp.eye(scenarios), sp.kron(rows, sp.eye(periods)), "csr") @ amount

    def products(self, numbers: tuple[int, ...]) -> tuple[Any, sp.csr_array]:
        """The offered periods of every scenario, and a matrix that gives each its product's value."""
        tiled = np.tile(numbers, self.layout.scenarios)
        offered = np.flatnonzero(tiled >= 0)
        return offered, sp.csr_array((np.ones(len(offered)), (np.arange(len(offered)), tiled[offered])))

    def _objective(self) -> Expression:
        """The mean profit, mixed by the risk aversion with the mean of the worst scenarios."""
        count, aversion = self.layout.scenarios, self.layout.risk_aversion
        mean = sum(gain @ amount for gain, amount in self._gains) / count
        if not aversion:
            return mean
        profit = sum(
            sp.kron(sp.eye(count), np.ones((1, amount.size // count)), "csr") @ cp.multiply(gain, amount)
            for gain, amount in self._gains
        )
        threshold, under = cp.Variable(), cp.Variable(count)
        self.require("not_worse", under >= 0)
        self.require("worst", under >= threshold - profit)
        return (1 - aversion) * mean + aversion * (threshold - cp.sum(under) / (count * _WORST_SHARE))
