"""The Lagrangian dual of set covering."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.optimize import Bounds

from oracles._checks import finite_array, real_array, require_count, sparse_copy
from oracles.contract import Floats
from oracles.duals.base import Dual
from oracles.duals.covering.columns import AllColumns
from oracles.duals.covering.greedy import covers
from oracles.duals.relaxation import Screen
from oracles.lagrangian.blocks import Block
from oracles.lagrangian.problem import Lagrangian
from oracles.mip.model import Mip


class CoveringDual(Dual):
    """The dual of min costsᵀx with matrix @ x ≥ 1 and 0 ≤ x ≤ 1, every row dualized.

    The dual's maximum over λ ≥ 0 is the value of that linear program.

    Args:
        costs: One for each column.
        matrix: Zeros and ones, dense or sparse.

    Raises:
        ValueError: If the shapes disagree, a cost is not finite, or an entry is not 0 or 1.

    Example:
        >>> import bundle, oracles
        >>> dual = oracles.CoveringDual([1, 1, 1], [[1, 1, 0], [0, 1, 1], [1, 0, 1]])
        >>> print(round(bundle.maximize(dual, dual.x0, dual.bounds).fun, 4))
        1.5
    """

    def __init__(self, costs: ArrayLike, matrix: Any) -> None:
        self._costs = finite_array(costs, "costs", 1)
        incidence = _incidence(matrix)
        rows, columns = incidence.shape
        if columns != self._costs.size:
            raise ValueError(f"matrix has {columns} columns, but costs has {self._costs.size}")
        self._order = np.argsort(np.diff(incidence.indptr), kind="stable")
        ordered = incidence[:, self._order]
        self._starts, self._rows = (
            ordered.indptr.astype(np.int64),
            ordered.indices.astype(np.uint32),
        )
        self._screen = Screen(AllColumns(rows, self._costs[self._order], self._starts, self._rows))
        super().__init__(rows, f"set covering, {rows} rows, {columns} columns")

    @property
    def bounds(self) -> Bounds:
        """λ ≥ 0."""
        return Bounds(np.zeros(self.dim), np.full(self.dim, np.inf))

    @property
    def costs(self) -> Floats:
        """A copy of the columns' costs."""
        return self._costs.copy()

    @property
    def matrix(self) -> sparse.csc_array:
        """A copy of the covering matrix."""
        starts, rows = self._starts, self._rows
        index = np.int32 if rows.size < 2**31 else np.int64
        entries = np.ones(rows.size), rows.astype(index), starts.astype(index)
        ordered = sparse.csc_array(entries, shape=(self.dim, self._costs.size))
        return ordered[:, np.argsort(self._order)]

    def lagrangian(self) -> Lagrangian:
        """One block that holds all the columns, for `bundle.solve_dual`."""
        model = partial(_columns, len(self._costs))
        block = Block(self._costs, self.matrix, _profitable, model=model, restrict=_restricted)
        greedy = partial(covers, self._costs, block.coupling)
        return Lagrangian([block], 1.0, None, candidates=greedy)

    def __call__(self, multipliers: ArrayLike) -> tuple[float, Floats]:
        return self._screen(multipliers)


def _profitable(reduced_cost: Floats) -> NDArray[np.bool_]:
    return reduced_cost < 0.0


def _restricted(lb: Floats, ub: Floats) -> Callable[[Floats], Floats]:
    return lambda reduced_cost: np.where(reduced_cost < 0.0, ub, lb)


def _columns(count: int) -> Mip:
    names, no_rows = [f"x{j + 1}" for j in range(count)], sparse.csc_array((0, count))
    return Mip(np.zeros(count), no_rows, ub=1.0, integrality=True, column_names=names)


def random_covering(rows: int, columns: int, density: float = 0.02, seed: int = 0) -> CoveringDual:
    """A random covering problem with costs from 1 to 100, and about `density` of its entries one.

    A few more entries make sure that each column covers a row, and each row has two columns.

    Args:
        rows, columns: The matrix's shape.
        density: The share of its entries that are one.
        seed: The same seed gives the same problem.

    Returns:
        A `CoveringDual`.

    Raises:
        ValueError: If a size or the density is out of range.
    """
    require_count(rows, "rows")
    require_count(columns, "columns", 2)
    if not 0 <= density <= 1:
        raise ValueError(f"density must be between 0 and 1, not {density!r}")
    rng = np.random.default_rng(seed)
    cells = rng.choice(rows * columns, round(density * rows * columns), replace=False)
    first = rng.integers(columns, size=rows)
    second = (first + rng.integers(1, columns, size=rows)) % columns
    bare = np.setdiff1d(np.arange(columns), cells % columns)
    row = np.r_[cells // columns, :rows, :rows, rng.integers(rows, size=bare.size)]
    column = np.r_[cells % columns, first, second, bare]
    costs = rng.integers(1, 101, size=columns)
    return CoveringDual(costs, ones_at(row, column, (rows, columns)))


def ones_at(row: NDArray[Any], column: NDArray[Any], shape: tuple[int, int]) -> sparse.csc_array:
    """The matrix that is one at the given places, however often they are listed."""
    return sparse.csc_array((np.ones(row.size, dtype=bool), (row, column)), shape=shape)


def _incidence(matrix: Any) -> sparse.csc_array:
    """A checked copy of `matrix`, by columns."""
    matrix = sparse_copy(matrix) if sparse.issparse(matrix) else real_array(matrix, "matrix", 2)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"matrix needs rows and columns, but has shape {matrix.shape}")
    incidence = sparse.csc_array(matrix)
    incidence.sum_duplicates()
    incidence.eliminate_zeros()
    others = incidence.data[incidence.data != 1]
    if others.size:
        raise ValueError(f"matrix must hold only zeros and ones, but holds {others[0]}")
    incidence.data = np.ones(incidence.nnz, bool)  # the cheapest to reorder
    covers = np.bincount(incidence.indices, minlength=incidence.shape[0])
    if not covers.all():
        raise ValueError(f"no column covers row {covers.argmin()} (counting from 0)")
    return incidence
