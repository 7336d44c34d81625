"""Compiles a model once with cvxpy, and re-solves it in a HiGHS instance that keeps its basis."""

from collections.abc import Mapping

import cvxpy as cp
import highspy
import numpy as np
import scipy.sparse as sp

from forebay.arrays import Bools, Floats
from forebay.planning.cascade import Cascade
from forebay.planning.goal import Layout
from forebay.planning.model import Model
from forebay.planning.solution import Solution as Solution
from forebay.planning.solution import SolveError as SolveError

Data = dict[str, Floats]
"""Arrays by name. A name that ends in a number is one layer of a piecewise quantity."""

_ZERO = np.zeros(1)
_TOLERANCE = 1e-5
_INTERIOR_POINT_COLUMNS = 25_000
"""Beyond this size, an interior point solve is faster than pivoting from a basis whose periods have moved on."""
_OPTIONS = {
    "output_flag": False,
    "parallel": "off",
    "simplex_scale_strategy": 0,  # the model's units are already scaled
    "mip_max_nodes": 200,  # ends a search at the same point on every machine; the time limit is a backstop
    "mip_rel_gap": 1e-5,
}


class Solver:
    """For all problems with this layout whose data has the same names and sizes."""

    has_run = False
    """Whether this process has called HiGHS, which may then keep threads."""

    def __init__(self, cascade: Cascade, layout: Layout, data: Data) -> None:
        parameters = {name: cp.Parameter(values.size, name=name) for name, values in data.items()}
        model = Model(cascade, layout, parameters)
        compiled = model.problem.get_problem_data(cp.HIGHS, enforce_dpp=True, canon_backend="COO")[0]["param_prob"]

        def span(start: int, size: int) -> slice:
            return slice(start, start + size)

        self._columns = {name: span(compiled.var_id_to_col[v.id], v.size) for name, v in model.variables.items()}
        first_rows = np.cumsum([0] + [constraint.size for constraint in compiled.constraints])
        rows = {c.id: span(first, c.size) for c, first in zip(compiled.constraints, first_rows, strict=False)}
        self._rows = {name: rows[constraint.id] for name, constraint in model.constraints.items()}
        used = {name: p for name, p in parameters.items() if p.id in compiled.param_id_to_col}
        self._inputs = {name: span(compiled.param_id_to_col[p.id], p.size) for name, p in used.items()}
        self._vector = np.ones(compiled.total_param_size + 1)
        self._shape = (compiled.constr_size, compiled.x.size)
        self._equalities = compiled.cone_dims.zero
        self._read_tensors(compiled.q, compiled.A)

        self._highs = _new_highs()
        self._loaded = False
        self._given = (_ZERO, _ZERO, _ZERO, _ZERO)
        """The costs and limits that HiGHS holds."""
        self.ran_out_of_time = False
        """In the last solve."""
        self._matrix = sp.csc_array(self._shape)

    def _read_tensors(self, cost: sp.sparray, rows: sp.sparray) -> None:
        """cvxpy gives each part of `minimise c x + d with A x + b = 0 or >= 0` as a linear map of the parameters."""
        height, width = self._shape
        rows = sp.coo_array(rows)
        in_matrix = rows.row < height * width
        places, entry = np.unique(rows.row[in_matrix], return_inverse=True)
        self._indices = (places % height).astype(np.int32)
        self._starts = np.searchsorted(places // height, np.arange(width + 1)).astype(np.int32)
        size = len(self._vector)
        entries = sp.coo_array((-rows.data[in_matrix], (entry, rows.col[in_matrix])), (len(places), size))
        limits = (rows.data[~in_matrix], (rows.row[~in_matrix] - height * width, rows.col[~in_matrix]))
        maps = [cost, sp.coo_array(limits, (height, size)), entries]
        self._map = sp.vstack(maps, format="csr")
        self._map.eliminate_zeros()
        self._cuts = np.cumsum([part.shape[0] for part in maps])[:-1]

    def solve(
        self, data: Data, time_limit_s: float, integer: Mapping[str, Bools] | None = None, *, fresh: bool = False
    ) -> Solution:
        """Solve the relaxation, or branch on the entries that `integer` marks.

        `fresh` marks the first solve on periods other than those of the last one.
        """
        for name, place in self._inputs.items():
            self._vector[place] = data[name].ravel()
        numbers = self._map @ self._vector
        low, high = np.full(self._shape[1], -np.inf), np.full(self._shape[1], np.inf)
        for name, place in self._columns.items():
            low[place], high[place] = data.get(f"{name}.low", _ZERO).ravel(), data[f"{name}.high"].ravel()
        if not (np.isfinite(numbers).all() and (low <= high + _TOLERANCE).all()):
            raise SolveError("the problem's data has gaps or crossed limits")
        np.minimum(low, high, out=low)
        first, second = self._cuts
        cost, row_high, entries = numbers[:first], numbers[first:second], numbers[second:]
        row_low = row_high.copy()
        row_low[self._equalities :] = -np.inf
        fresh = fresh or not self._loaded
        same_matrix = self._loaded and np.array_equal(entries, self._matrix.data)
        if not same_matrix:
            self._matrix = sp.csc_array((entries, self._indices, self._starts), self._shape)
        bounds = (low, high, row_low, row_high)
        if integer:
            highs, self._loaded = _new_highs(), same_matrix
            self._load(highs, cost[:-1], bounds, integer)
        elif same_matrix:
            highs = self._highs
            self._change(cost[:-1], low, high, row_low, row_high)
        else:
            highs, self._loaded = self._highs, True
            self._load(highs, cost[:-1], bounds, {})
            self._given = (cost[:-1], low, high, row_high)
        Solver.has_run = True
        highs.setOptionValue("time_limit", highs.getRunTime() + time_limit_s)
        is_large = self._shape[1] > _INTERIOR_POINT_COLUMNS
        highs.setOptionValue("solver", "ipm" if is_large and fresh and not integer else "choose")
        highs.run()
        if not integer and highs.getModelStatus() == highspy.HighsModelStatus.kUnknown:
            highs.clearSolver()  # the kept basis led to numerical trouble
            highs.run()

        status, found = highs.getModelStatus(), highs.getSolution()
        values, self.ran_out_of_time = _array(found.col_value), status == highspy.HighsModelStatus.kTimeLimit
        # A search that hits a limit may still hold a good plan, or only zeros: trust the residuals, not the status.
        if not (integer or status == highspy.HighsModelStatus.kOptimal) or not self._satisfies(values, *bounds):
            self._highs, self._loaded = _new_highs(), False
            raise SolveError(f"the solver found no plan ({highs.modelStatusToString(status).lower()})")
        objective = -float(cost[:-1] @ values + cost[-1])
        return Solution(objective, values, -_array(found.row_dual), self._columns, self._rows)

    def _change(self, cost: Floats, low: Floats, high: Floats, row_low: Floats, row_high: Floats) -> None:
        """HiGHS takes its time over each entry that it is given, and most stay as they were."""
        last_cost, last_low, last_high, last_row_high = self._given
        self._given = (cost, low, high, row_high)
        at = np.flatnonzero(cost != last_cost).astype(np.int32)
        self._highs.changeColsCost(len(at), at, cost[at])
        at = np.flatnonzero((low != last_low) | (high != last_high)).astype(np.int32)
        self._highs.changeColsBounds(len(at), at, low[at], high[at])
        at = np.flatnonzero(row_high != last_row_high).astype(np.int32)
        self._highs.changeRowsBounds(len(at), at, row_low[at], row_high[at])

    def _load(
        self, highs: highspy.Highs, cost: Floats, bounds: tuple[Floats, ...], integer: Mapping[str, Bools]
    ) -> None:
        kinds, basis, matrix = np.zeros(self._shape[1], dtype=np.int32), highs.getBasis(), self._matrix
        for name, marked in integer.items():
            kinds[self._columns[name]] = marked.ravel()
        form = (*self._shape[::-1], matrix.nnz, highspy.MatrixFormat.kColwise, highspy.ObjSense.kMinimize, 0.0)
        highs.passModel(*form, cost, *bounds, self._starts, self._indices, matrix.data, kinds)
        if basis.valid:
            highs.setBasis(basis)

    def _satisfies(self, values: Floats, low: Floats, high: Floats, row_low: Floats, row_high: Floats) -> bool:
        if len(values) != self._shape[1]:
            return False
        rows = self._matrix @ values
        excess = np.concatenate([low - values, values - high, row_low - rows, rows - row_high])
        return bool(excess.max() <= _TOLERANCE)


def _array(values: list[float]) -> Floats:
    return np.fromiter(values, np.float64, len(values))


def _new_highs() -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    return highs
