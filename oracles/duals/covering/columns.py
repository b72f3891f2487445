"""Pricing the columns of a covering problem."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oracles._jit import kernel, routine
from oracles.contract import Floats

# Unsigned, so that the kernels need not test for negative indices.
Indices = NDArray[np.unsignedinteger]


class Columns(NamedTuple):
    """Column j covers `rows[starts[j] : starts[j + 1]]`."""

    costs: Floats
    starts: Indices
    rows: Indices

    def core(self, multipliers: Floats, margin: float) -> "CoreColumns":
        """Those that may be bought while each multiplier rises by at most a relative `margin`."""
        sizes = np.abs(multipliers)
        ceiling = multipliers + margin * (sizes + sizes.mean())
        costs, starts = np.empty_like(self.costs), np.empty_like(self.starts)
        rows = np.empty_like(self.rows)
        count = _keep_profitable(*self, ceiling, costs, starts, rows)
        kept = Columns(costs[:count], starts[: count + 1], rows[: starts[count]])
        return CoreColumns(kept, ceiling, (kept.rows.size + ceiling.size) / self.rows.size)


class CoreColumns(NamedTuple):
    """The columns that are profitable at `ceiling`.

    No other is at lower multipliers. That holds in floating point too, where a sum in a fixed order
    rises with each of its terms.
    """

    columns: Columns
    ceiling: Floats
    cost: float

    def covers(self, multipliers: Floats) -> bool:
        return not np.count_nonzero(multipliers > self.ceiling)

    def relax(self, multipliers: Floats) -> tuple[float, Floats]:
        residual = np.empty(multipliers.size)
        return _buy_profitable(*self.columns, multipliers, residual), residual


@routine
def _worth(starts: Indices, rows: Indices, multipliers: Floats, j: int) -> float:
    worth = 0.0
    for k in range(starts[j], starts[j + 1]):
        worth += multipliers[rows[k]]
    return worth


@kernel
def _keep_profitable(
    costs: Floats,
    starts: Indices,
    rows: Indices,
    multipliers: Floats,
    kept_costs: Floats,
    kept_starts: Indices,
    kept_rows: Indices,
) -> int:
    """Copy the columns of negative reduced cost, in order, and count them. O(nnz)."""
    count = filled = kept_starts[0] = 0
    for j in range(costs.size):
        if _worth(starts, rows, multipliers, j) > costs[j]:
            for k in range(starts[j], starts[j + 1]):
                kept_rows[filled] = rows[k]
                filled += 1
            kept_costs[count], kept_starts[count + 1] = costs[j], filled
            count += 1
    return count


@kernel
def _buy_profitable(
    costs: Floats, starts: Indices, rows: Indices, multipliers: Floats, residual: Floats
) -> float:
    """Total the costs of the columns of negative reduced cost, and write 1 − Ax. O(nnz)."""
    for i in range(residual.size):
        residual[i] = 1.0
    total = 0.0
    for j in range(costs.size):
        if _worth(starts, rows, multipliers, j) > costs[j]:
            total += costs[j]
            for k in range(starts[j], starts[j + 1]):
                residual[rows[k]] -= 1.0
    return total
