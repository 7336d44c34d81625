"""A linear problem as arrays, and the way to hand it to HiGHS."""

from dataclasses import dataclass

import highspy
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from forebay.arrays import Floats

TOLERANCE = 1e-5
_OPTIONS = {
    "output_flag": False,
    "parallel": "off",
    "simplex_scale_strategy": 0,  # the model's units are already scaled
    "mip_max_nodes": 200,  # ends a search at the same point on every machine; the time limit is a backstop
    "mip_rel_gap": 1e-5,
}


@dataclass(frozen=True, eq=False)
class Linear:
    """Minimise `cost @ x`, with x between `low` and `high`, and `matrix @ x` between `row_low` and `row_high`."""

    cost: Floats
    low: Floats
    high: Floats
    matrix: sp.csc_array
    row_low: Floats
    row_high: Floats

    def load(self, highs: highspy.Highs, is_integer: NDArray[np.int32] | None = None) -> None:
        """Hands the whole problem to HiGHS, which keeps its basis."""
        basis, matrix = highs.getBasis(), self.matrix
        kinds = np.zeros(len(self.cost), dtype=np.int32) if is_integer is None else is_integer
        form = (*matrix.shape[::-1], matrix.nnz, highspy.MatrixFormat.kColwise, highspy.ObjSense.kMinimize, 0.0)
        limits = (self.low, self.high, self.row_low, self.row_high)
        highs.passModel(*form, self.cost, *limits, matrix.indptr, matrix.indices, matrix.data, kinds)
        if basis.valid:
            highs.setBasis(basis)

    def replace_in(self, highs: highspy.Highs, loaded: "Linear | None") -> None:
        """Hands HiGHS only what differs from `loaded`, as each entry costs time and most stay as they were."""
        if loaded is None or not (loaded.matrix is self.matrix or np.array_equal(loaded.matrix.data, self.matrix.data)):
            return self.load(highs)
        at = np.flatnonzero(self.cost != loaded.cost).astype(np.int32)
        highs.changeColsCost(len(at), at, self.cost[at])
        at = np.flatnonzero((self.low != loaded.low) | (self.high != loaded.high)).astype(np.int32)
        highs.changeColsBounds(len(at), at, self.low[at], self.high[at])
        at = np.flatnonzero(self.row_high != loaded.row_high).astype(np.int32)
        highs.changeRowsBounds(len(at), at, self.row_low[at], self.row_high[at])

    def is_met_by(self, values: Floats) -> bool:
        if len(values) != len(self.cost):
            return False
        rows = self.matrix @ values
        excess = np.concatenate([self.low - values, values - self.high, self.row_low - rows, rows - self.row_high])
        return bool(excess.max() <= TOLERANCE)


def new_highs() -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    return highs


def run(highs: highspy.Highs, time_limit_s: float) -> None:
    highs.setOptionValue("time_limit", highs.getRunTime() + time_limit_s)
    highs.run()


def found_by(highs: highspy.Highs) -> tuple[Floats, Floats]:
    """Each column's value, and what one more unit on each row's right-hand side would save."""
    found = highs.getSolution()
    values, duals = found.col_value, found.row_dual
    return np.fromiter(values, np.float64, len(values)), -np.fromiter(duals, np.float64, len(duals))


def part_of_duals(highs: highspy.Highs, cost: Floats) -> Floats | None:
    """Returns how much of each dual of `found_by` is due to this part of the columns' costs.

    The duals are linear in the costs of the basic columns, so the part is exact. None means that there is no basis.
    """
    status, basic = highs.getBasicVariables()
    if status != highspy.HighsStatus.kOk:
        return None
    basic_cost = np.where(basic >= 0, cost[basic.clip(0)], 0)  # a negative number is a row's slack
    if not basic_cost.any():
        return np.zeros(len(basic))
    status, duals = highs.getBasisTransposeSolve(basic_cost)
    return -np.asarray(duals) if status == highspy.HighsStatus.kOk else None
