"""Improves a large plan river by river.

Rivers share only the rows in which their power and their reserves add up. Solved together, each pivot takes time in
proportion to all of them, so the whole takes its square. Here each is solved in turn, against what the others were last
planned to give. The result meets every constraint, but it misses any gain that needs two rivers to change at once.
"""

from dataclasses import dataclass, field

import highspy
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from forebay.arrays import Floats, Ints
from forebay.model.linear import Linear, found_by, new_highs, run

_LEAST_POOLS = 3
_MOST_POOLS = 20
"""For a hundred plants, 20 pools were faster than 5 or 10. Each count lost about 0.01% of the horizon's revenue."""


@dataclass
class _Pool:
    """A group of rivers that is solved as one. Its own columns and rows come first, then those that all pools share."""

    columns: Ints
    rows: Ints
    own_columns: int
    entries: sp.csc_array
    """The pool's part of the matrix, with each entry's place in the whole matrix, plus 1, as its value."""
    highs: highspy.Highs = field(default_factory=new_highs)
    loaded: Linear | None = None


class Pools:
    """Splits every problem that has this matrix's pattern into groups of rivers. A battery counts as a river."""

    def __init__(self, matrix: sp.csc_array, shared_rows: Ints) -> None:
        self._shared_rows, self._sweeps = shared_rows, 0
        numbered = sp.csr_array(sp.csc_array((np.arange(matrix.nnz) + 1, matrix.indices, matrix.indptr), matrix.shape))
        own_rows = np.setdiff1d(np.arange(matrix.shape[0]), shared_rows)
        pattern = numbered[own_rows].astype(bool)
        is_shared = pattern.sum(axis=0) == 0
        _, part = connected_components(pattern.T @ pattern, directed=False)
        rivers, self._pools = np.unique(part[~is_shared]), list[_Pool]()
        for group in np.array_split(rivers, min(len(rivers), _MOST_POOLS)) if len(rivers) >= _LEAST_POOLS else ():
            own = np.flatnonzero(np.isin(part, group))
            columns = np.append(own, np.flatnonzero(is_shared))
            rows = np.append(own_rows[pattern[:, own].sum(axis=1) > 0], shared_rows)
            self._pools.append(_Pool(columns, rows, len(own), sp.csc_array(numbered[rows][:, columns])))

    def __len__(self) -> int:
        return len(self._pools)

    def shares(self, matrix: sp.csc_array, values: Floats) -> Floats:
        """Returns what each pool adds to each shared row, with a row for each pool."""
        shared, owned = sp.csc_array(matrix[self._shared_rows]), [p.columns[: p.own_columns] for p in self._pools]
        return np.array([shared[:, own] @ values[own] for own in owned])

    def sweep(self, whole: Linear, shares: Floats, time_limit_s: float) -> tuple[Floats, Floats] | None:
        """Solves each pool in turn beside the others' shares, and returns the values and the duals.

        Returns None if a pool finds no plan within its time.
        """
        values, duals, shares = np.zeros(len(whole.cost)), np.zeros(len(whole.row_high)), shares.copy()
        self._sweeps += 1
        # They take turns at going first.
        for k in np.roll(np.arange(len(self)), self._sweeps):
            pool, shares[k] = self._pools[k], 0
            problem = _part_of(whole, pool, shares.sum(axis=0))
            problem.replace_in(pool.highs, pool.loaded)
            pool.loaded = problem
            run(pool.highs, time_limit_s)
            if pool.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                pool.highs, pool.loaded = new_highs(), None
                return None
            found, duals[pool.rows] = found_by(pool.highs)
            values[pool.columns] = found
            found[pool.own_columns :] = 0
            shares[k] = (problem.matrix @ found)[-len(self._shared_rows) :]
        return (values, duals) if whole.is_met_by(values) else None


def _part_of(whole: Linear, pool: _Pool, from_others: Floats) -> Linear:
    columns, rows, places = pool.columns, pool.rows, pool.entries
    taken = np.append(np.zeros(len(rows) - len(from_others)), from_others)
    indices, starts = places.indices.astype(np.int32), places.indptr.astype(np.int32)
    return Linear(
        cost=whole.cost[columns],
        low=whole.low[columns],
        high=whole.high[columns],
        matrix=sp.csc_array((whole.matrix.data[places.data - 1], indices, starts), places.shape),
        row_low=whole.row_low[rows] - taken,
        row_high=whole.row_high[rows] - taken,
    )
