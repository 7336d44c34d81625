"""A small linear programme, written term by term and solved by SciPy. It knows nothing of assets or markets."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from forebay.arrays import Floats, Ints

_TIME_LIMIT_S = 30


class CheckError(RuntimeError):
    """The delivery check's own programme could not be solved."""


class Sum:
    """A vector of linear expressions. It is added, subtracted and scaled like an array."""

    __array_ufunc__ = None  # so that `array * sum` comes here, and NumPy does not loop over it

    def __init__(self, size: int, terms: list[tuple[Ints, Ints, Floats]], constant: Any = 0.0) -> None:
        """Each term has the entries that it is in, its variables' numbers, and their factors."""
        self.size, self.terms, self.constant = size, terms, constant

    def __add__(self, other: "Sum | Floats | float") -> "Sum":
        if isinstance(other, Sum):
            return Sum(self.size, self.terms + other.terms, self.constant + other.constant)
        return Sum(self.size, self.terms, self.constant + other)

    __radd__ = __add__

    def __sub__(self, other: "Sum | Floats | float") -> "Sum":
        return self + other * -1.0

    def __rsub__(self, other: Floats | float) -> "Sum":
        return self * -1.0 + other

    def __mul__(self, factor: Floats | float) -> "Sum":
        by_entry = np.broadcast_to(factor, self.size)
        terms = [(entries, numbers, factors * by_entry[entries]) for entries, numbers, factors in self.terms]
        return Sum(self.size, terms, self.constant * factor)

    __rmul__ = __mul__

    def mixed(self, weights: Floats) -> "Sum":
        """Returns `weights @ self`."""
        terms = []
        for entries, numbers, factors in self.terms:
            into, taken = np.nonzero(weights[:, entries])
            terms.append((into, numbers[taken], factors[taken] * weights[into, entries[taken]]))
        return Sum(len(weights), terms, weights @ np.broadcast_to(self.constant, self.size))

    def earlier(self, first: float) -> "Sum":
        """Returns each entry's predecessor, with `first` before them all."""
        kept = [(e[e < self.size - 1] + 1, n[e < self.size - 1], f[e < self.size - 1]) for e, n, f in self.terms]
        return Sum(self.size, kept, np.append(first, np.broadcast_to(self.constant, self.size)[:-1]))

    def value(self, solved: Floats) -> Floats:
        """Returns the expressions' values in a solution."""
        values = np.zeros(self.size) + self.constant
        for entries, numbers, factors in self.terms:
            np.add.at(values, entries, factors * solved[numbers])
        return np.asarray(values)


class Programme:
    """Finds the values of least cost that meet every requirement."""

    def __init__(self) -> None:
        self._most: list[Floats] = []
        self._cost: list[Floats] = []
        self._count = 0
        self._required: list[tuple[Sum, bool]] = []

    def amounts(self, size: int, scale: float, most: Floats | float = np.inf, cost: Floats | float = 0) -> Sum:
        """Returns new unknowns from 0 to `most`. `scale` is a usual size of one, so that 1 kW and 1 GW solve alike."""
        self._most.append(np.broadcast_to(np.maximum(most, 0) / scale, size))
        self._cost.append(np.broadcast_to(cost * scale, size))
        entries, self._count = np.arange(size), self._count + size
        return Sum(size, [(entries, entries + self._count - size, np.full(size, float(scale)))])

    def at_most(self, left: Sum, right: Sum | Floats | float) -> None:
        """Requires `left <= right`. An entry whose right side is infinite requires nothing."""
        self._required.append((left - right, False))

    def equal(self, left: Sum, right: Sum | Floats | float) -> None:
        """Requires `left == right`."""
        self._required.append((left - right, True))

    def solve(self) -> Floats:
        """Returns the solution for `Sum.value`. Raises CheckError if there is none."""
        firsts = np.cumsum([0, *(each.size for each, _ in self._required)])
        terms = [
            (e + first, n, f)
            for (each, _), first in zip(self._required, firsts, strict=False)
            for e, n, f in each.terms
        ]
        rows, columns, factors = (np.concatenate(part) for part in zip(*terms, strict=True))
        high = -np.concatenate([np.broadcast_to(each.constant, each.size) for each, _ in self._required])
        is_equality = np.repeat([is_equal for _, is_equal in self._required], np.diff(firsts))
        largest = np.zeros(firsts[-1])
        np.maximum.at(largest, rows, np.abs(factors))
        largest[largest == 0] = 1
        matrix = sp.csc_array((factors / largest[rows], (rows, columns)), (firsts[-1], self._count))
        found = milp(
            np.concatenate(self._cost),
            constraints=LinearConstraint(matrix, np.where(is_equality, high / largest, -np.inf), high / largest),
            bounds=Bounds(0, np.concatenate(self._most)),
            options={"time_limit": _TIME_LIMIT_S},
        )
        if not found.success:
            raise CheckError(found.message)
        return np.asarray(found.x)
