"""What a solve gives, in the solver's units. Nothing here needs the solver itself."""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Any

from forebay.arrays import Bools, Floats

Expression = Any
"""A cvxpy expression, or a constant in its place."""


def layer_names(data: Container[str], name: str) -> list[str]:
    """The pieces of a piecewise quantity: NAME.0, NAME.1 and so on, as far as the data gives them a limit."""
    return list(takewhile(lambda layer: f"{layer}.high" in data, (f"{name}.{k}" for k in count())))


class SolveError(RuntimeError):
    """The solver gave no plan that satisfies the constraints."""


@dataclass(frozen=True, eq=False)
class Solution:
    objective: float
    _values: Floats
    _duals: Floats
    _columns: Mapping[str, slice]
    _rows: Mapping[str, slice]
    _fined_duals: Floats | None = None

    @property
    def values(self) -> Floats:
        return self._values

    def __getitem__(self, variable: str) -> Floats:
        return self._values[self._columns[variable]]

    def __contains__(self, variable: str) -> bool:
        return variable in self._columns

    def layers(self, name: str) -> Floats:
        """The sum of a piecewise quantity's pieces."""
        total = self[f"{name}.0"].copy()
        k = 1
        while f"{name}.{k}" in self._columns:
            total, k = total + self[f"{name}.{k}"], k + 1
        return total

    def worth(self, equality: str) -> Floats:
        """What the objective gains for each unit added to the right-hand side."""
        return self._duals[self._rows[equality]]

    def fined_worth(self, equality: str) -> Floats:
        """Returns the part of `worth` that comes from fines, and not from money."""
        return 0 * self.worth(equality) if self._fined_duals is None else self._fined_duals[self._rows[equality]]


Solve = Callable[[Mapping[str, Bools] | None], Solution]
"""Solves the inputs as they stand, with these entries as integers."""
