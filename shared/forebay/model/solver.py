"""Compiles a model once with cvxpy, and re-solves it in a HiGHS instance that keeps its basis."""

from collections.abc import Callable, Mapping
from functools import cached_property

import cvxpy as cp
import highspy
import numpy as np
import scipy.sparse as sp

from forebay.arrays import Bools, Floats
from forebay.model.builder import ModelBuilder
from forebay.model.linear import TOLERANCE, Linear, found_by, new_highs, part_of_duals, run
from forebay.model.pools import Pools
from forebay.model.solution import Expression, Solution, SolveError

Data = dict[str, Floats]
"""A model's data is arrays by name. A name that ends in a number is one layer of a piecewise quantity."""

_ZERO = np.zeros(1)
_INTERIOR_POINT_COLUMNS = 25_000
"""Beyond this size, an interior point solve is faster than pivoting from a basis whose periods have moved on."""
_POOLED_COLUMNS = 20_000
"""Pools are used from this size on, which is control's at about 50 plants. At half of it they saved only a third."""


class ReusableSolver:
    """Solves all problems of one shape, whose data has the same names and sizes.

    `state` builds the model from a parameter for each name. `shared` names the constraints in which all rows add up.
    """

    has_run = False
    """Whether this process has called HiGHS, which may then keep threads."""

    def __init__(
        self, state: Callable[[Mapping[str, Expression]], ModelBuilder], data: Data, shared: tuple[str, ...]
    ) -> None:
        parameters = {name: cp.Parameter(values.size, name=name) for name, values in data.items()}
        model = state(parameters)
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

        self._shared = shared

        self.fined: Mapping[str, Bools] = {}
        """The entries of each variable whose gain is a fine. Set it before a solve, for `Solution.fined_worth`."""
        self._highs = new_highs()
        self._loaded: Linear | None = None
        self.ran_out_of_time = False
        """Whether the last solve stopped at its time limit."""
        self._matrix = sp.csc_array((np.full(len(self._indices), np.nan), self._indices, self._starts), self._shape)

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
        problem, constant = self._problem(data)
        fresh = fresh or self._loaded is None
        if integer:
            highs, kinds = new_highs(), np.zeros(self._shape[1], dtype=np.int32)
            for name, marked in integer.items():
                kinds[self._columns[name]] = marked.ravel()
            problem.load(highs, kinds)
        else:
            highs = self._highs
            problem.replace_in(highs, self._loaded)
            self._loaded = problem
        ReusableSolver.has_run = True
        is_large = self._shape[1] > _INTERIOR_POINT_COLUMNS
        highs.setOptionValue("solver", "ipm" if is_large and fresh and not integer else "choose")
        run(highs, time_limit_s)
        if not integer and highs.getModelStatus() == highspy.HighsModelStatus.kUnknown:
            highs.clearSolver()  # the kept basis led to numerical trouble
            highs.run()

        status, (values, duals) = highs.getModelStatus(), found_by(highs)
        self.ran_out_of_time = status == highspy.HighsModelStatus.kTimeLimit
        # A search that hits a limit may still hold a good plan, or only zeros: trust the residuals, not the status.
        if not (integer or status == highspy.HighsModelStatus.kOptimal) or not problem.is_met_by(values):
            self._highs, self._loaded = new_highs(), None
            raise SolveError(f"the solver found no plan ({highs.modelStatusToString(status).lower()})")
        fined = None if integer else self._fined_duals(problem, values, duals, highs)
        return Solution(-float(problem.cost @ values + constant), values, duals, self._columns, self._rows, fined)

    def _fined_duals(
        self, problem: Linear, values: Floats, duals: Floats, highs: highspy.Highs | None
    ) -> Floats | None:
        """Returns each dual's part that is due to `fined`. Without a basis, a fine that is paid taints all."""
        fines = np.zeros(len(problem.cost))
        for name, where in self.fined.items():
            fines[self._columns[name]] = problem.cost[self._columns[name]] * where.ravel()
        if highs and (part := part_of_duals(highs, fines)) is not None:
            return part
        is_paid = (fines != 0) & (values > problem.low + TOLERANCE) & (values < problem.high - TOLERANCE)
        return duals if is_paid.any() else None

    def shares(self, solution: Solution) -> dict[str, Floats]:
        """Returns what each pool gives in each period, for energy and each reserve. It is empty without pools."""
        if not self._pools:
            return {}
        by_constraint = np.split(-self._pools.shares(self._matrix, solution.values), len(self._shared), axis=1)
        return dict(zip(self._shared, by_constraint, strict=True))

    def sweep(self, data: Data, shares: Mapping[str, Floats], time_limit_s: float) -> Solution | None:
        """Solves pool by pool, each beside these shares of the others. Returns None if that gives no plan."""
        if not self._pools or [len(shares.get(name, ())) for name in self._shared] != [len(self._pools)] * len(shares):
            return None
        problem, constant = self._problem(data)
        ReusableSolver.has_run, self.ran_out_of_time = True, False
        self._loaded = None  # the whole problem's basis falls behind
        if found := self._pools.sweep(problem, -np.hstack([shares[name] for name in self._shared]), time_limit_s):
            return Solution(
                -float(problem.cost @ found[0] + constant),
                *found,
                self._columns,
                self._rows,
                self._fined_duals(problem, *found, None),
            )
        return None

    @cached_property
    def _pools(self) -> Pools | None:
        if self._shape[1] < _POOLED_COLUMNS:
            return None
        return Pools(self._matrix, np.concatenate([np.arange(self._shape[0])[self._rows[n]] for n in self._shared]))

    def _problem(self, data: Data) -> tuple[Linear, float]:
        """Returns the linear problem for this data, and the constant part of its cost."""
        for name, place in self._inputs.items():
            self._vector[place] = data[name].ravel()
        numbers = self._map @ self._vector
        low, high = np.full(self._shape[1], -np.inf), np.full(self._shape[1], np.inf)
        for name, place in self._columns.items():
            low[place], high[place] = data.get(f"{name}.low", _ZERO).ravel(), data[f"{name}.high"].ravel()
        if not (np.isfinite(numbers).all() and (low <= high + TOLERANCE).all()):
            raise SolveError("the problem's data has gaps or crossed limits")
        np.minimum(low, high, out=low)
        first, second = self._cuts
        cost, row_high, entries = numbers[:first], numbers[first:second], numbers[second:]
        row_low = row_high.copy()
        row_low[self._equalities :] = -np.inf
        if not np.array_equal(entries, self._matrix.data):
            self._matrix = sp.csc_array((entries, self._indices, self._starts), self._shape)
        return Linear(cost[:-1], low, high, self._matrix, row_low, row_high), cost[-1]
