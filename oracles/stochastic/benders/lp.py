"""One LP in HiGHS, which takes the data of one scenario after another."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from oracles.batch import Ints
from oracles.contract import Floats
from oracles.mip.highs import Highs
from oracles.mip.model import Mip

# A solve takes a few pivots from a given basis, and exact steepest edges cost more than that.
_DEVEX = 1
_OPTIONS = {"presolve": "off", "solver": "simplex", "simplex_dual_edge_weight_strategy": _DEVEX}
_VERDICTS = ("kOptimal", "kInfeasible", "kUnbounded")


class Solved(NamedTuple):
    """`status` is HiGHS's. At an optimum, `prices` are the value's derivatives in the rows' limits."""

    status: str
    value: float = np.nan
    prices: Any = None


class Lp(Highs):
    """min costᵀy, with lb ≤ y ≤ ub and limits on matrix·y that each solve gives."""

    def __init__(self, cost: Floats, matrix: sparse.csc_array, lb: Floats, ub: Floats) -> None:
        super().__init__(Mip(cost, matrix, lb=None), {}, _OPTIONS)
        self._rows = np.arange(matrix.shape[0], dtype=np.int32)
        self.set_cost(cost)
        self.set_limits(lb, ub)

    def set_cost(self, cost: Floats) -> None:
        self._highs.changeColsCost(len(cost), self._columns, cost)

    def set_entries(self, rows: Ints, columns: Ints, values: Floats) -> None:
        for entry in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
            self._highs.changeCoeff(*entry)

    def solve(self, lower: Floats, upper: Floats, basis: Any = None) -> Solved:
        """Start from this basis, or else from the last one."""
        highs = self._highs
        if hasattr(highs, "changeRowsBounds"):
            highs.changeRowsBounds(len(lower), self._rows, lower, upper)
        else:  # older versions
            for limits in zip(self._rows.tolist(), lower.tolist(), upper.tolist(), strict=True):
                highs.changeRowBounds(*limits)
        if basis is not None:
            highs.setBasis(basis)
        highs.run()
        if (status := highs.getModelStatus().name) not in _VERDICTS:
            self.forget()
            status = self.minimize(np.array(highs.getLp().col_cost_))
        if status != "kOptimal":
            return Solved(status)
        return Solved(status, highs.getObjectiveValue(), highs.getSolution().row_dual)

    def basis(self) -> Any:
        return self._highs.getBasis()

    def statuses(self) -> tuple[Ints, Ints]:
        """For the columns and for the rows: 0 at the lower limit, 1 basic, and 2 at the upper."""
        basis = self.basis()
        columns, rows = ([s.value for s in own] for own in (basis.col_status, basis.row_status))
        return np.array(columns, np.int64), np.array(rows, np.int64)
