"""Tools for stating a linear plan in cvxpy.

A variable is a flat vector over scenario, row and period, or over scenario and period. Data that a block asks for and
does not find is an error, and so is data that no block asks for: a misspelt name cannot go unnoticed.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from forebay.model.grid import Grid
from forebay.model.solution import Expression, layer_names

_WORST_SHARE = 0.2
"""Risk aversion weighs the mean of this share of the scenarios, the worst ones."""


class ModelBuilder:
    """Collects variables, constraints and gains, and makes a problem of them.

    `data` holds a flat constant, or a parameter, for each name. With constants, `problem` can be solved as it is.
    With parameters, the variables' limits are left out: the solver sets them directly as column bounds.
    """

    problem: cp.Problem

    def __init__(self, grid: Grid, scenarios: int, rows: int, data: Mapping[str, Expression]) -> None:
        self.grid, self.shape = grid, (scenarios, rows, len(grid))
        self.variables: dict[str, Expression] = {}
        self.constraints: dict[str, Expression] = {}
        self._data, self._unread = data, set(data)
        self._gains: list[tuple[Expression, Expression]] = []

    def finish(self, risk_aversion: float) -> None:
        """Sets `problem`, once every block has been stated."""
        if self._unread:
            raise KeyError(f"no part of the model reads {', '.join(sorted(self._unread))}")
        objective = self._objective(risk_aversion)
        self.problem = cp.Problem(cp.Maximize(objective), list(self.constraints.values()))

    def data(self, name: str) -> Expression:
        self._unread.discard(name)
        return self._data[name]

    def times(self, factor: Expression | str, amount: Expression) -> Expression:
        """Multiplies entry by entry. A factor that is a name stands for the data of that name."""
        return cp.multiply(self.data(factor) if isinstance(factor, str) else factor, amount)

    def variable(self, name: str) -> Expression:
        """Adds a variable between the data NAME.low (or 0) and NAME.high. It earns NAME.gain, if there is such data."""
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
        """Adds the pieces of a piecewise linear quantity. Each earns less than the last, so they fill in order."""
        return [self.variable(layer) for layer in layer_names(self._data, name)]

    def require(self, name: str, constraint: Expression) -> None:
        if name in self.constraints:
            raise KeyError(f"the model has two constraints named {name}")
        self.constraints[name] = constraint

    def earn(self, gain: str, amount: Expression) -> None:
        """Add the data of this name, times the amount, to the profit."""
        self._gains.append((self.data(gain), amount))

    def tile(self, values: Any, rows: int | None = None) -> Any:
        """Spreads a constant over scenarios, rows and periods, as a flat vector. `rows` replaces the usual number."""
        return np.broadcast_to(values, self.shape if rows is None else (self.shape[0], rows, self.shape[2])).ravel()

    def before(self, amount: Expression) -> Expression:
        """Returns, for each period, the amount of the period before. The first period gets 0."""
        periods = self.shape[2]
        return sp.kron(sp.eye(amount.size // periods), sp.eye(periods, k=-1), "csr") @ amount

    def total(self, amount: Expression) -> Expression:
        """The sum over the rows, by scenario and period."""
        scenarios, _, periods = self.shape
        rows = np.ones((1, amount.size // (scenarios * periods)))
        return sp.kron(sp.eye(scenarios), sp.kron(rows, sp.eye(periods)), "csr") @ amount

    def products(self, numbers: tuple[int, ...]) -> tuple[Any, sp.csr_array]:
        """The offered periods of every scenario, and a matrix that gives each its product's value."""
        tiled = np.tile(numbers, self.shape[0])
        offered = np.flatnonzero(tiled >= 0)
        return offered, sp.csr_array((np.ones(len(offered)), (np.arange(len(offered)), tiled[offered])))

    def _objective(self, risk_aversion: float) -> Expression:
        """Returns the mean profit, mixed with the mean of the worst scenarios (their conditional value at risk).

        (1 - aversion) * mean + aversion * (threshold - sum(under) / (count * _WORST_SHARE))
        under >= threshold - profit, and under >= 0, in each scenario
        """
        count, aversion = self.shape[0], risk_aversion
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
