"""One LP in HiGHS, which takes the data of each scenario that `DualSimplex` hands back."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from oracles.batch import Ints
from oracles.contract import Floats
from oracles.mip.highs import Highs
from oracles.mip.model import Mip

_OPTIONS = {"presolve": "off", "solver": "simplex"}
_VERDICTS = ("kOptimal", "kInfeasible", "kUnbounded")


class Solved(NamedTuple):
    """`status` is HiGHS's. `prices` are an optimum's derivatives in the rows' limits."""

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

    def solve(self, lower: Floats, upper: Floats) -> Solved:
        """Start from the last basis."""
        highs = self._highs
        if hasattr(highs, "changeRowsBounds"):
            highs.changeRowsBounds(len(lower), self._rows, lower, upper)
        else:  # older versions
            for limits in zip(self._rows.tolist(), lower.tolist(), upper.tolist(), strict=True):
                highs.changeRowBounds(*limits)
        highs.run()
        if (status := highs.getModelStatus().name) not in _VERDICTS:
            self.forget()
            status = self.minimize(np.array(highs.getLp().col_cost_))
        if status != "kOptimal":
            return Solved(status)
        return Solved(status, highs.getObjectiveValue(), highs.getSolution().row_dual)

    def basis(self) -> Ints:
        """The last basis, in `DualSimplex`'s terms, where a row's variable has the other sign."""
        basis = self._highs.getBasis()
        columns, rows = ([s.value for s in own] for own in (basis.col_status, basis.row_status))
        return np.append(columns, np.take([2, 1, 0, 3, 0], np.array(rows, np.int64)))
