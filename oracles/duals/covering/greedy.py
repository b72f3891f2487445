"""The Lagrangian greedy for set covering (Caprara, Fischetti and Toth, 1999).

It takes columns by their reduced cost on the rows that are still open, and at last drops those that
have become needless. It looks only at a core: the few cheapest columns of each row.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from oracles.batch import Ints
from oracles.contract import Floats

_COLUMNS_PER_ROW = 5
# The best prices leave most reduced costs at zero, which tells no column from another. So each try
# scales them by a factor from this range, and moves each by a little noise.
_FACTORS, _NOISE, _TRIES = (0.6, 0.95), 0.03, 200


def covers(
    costs: Floats, matrix: sparse.csc_array, primal: list[Floats], multipliers: Floats, answers: Any
) -> Iterator[list[Floats]]:
    """A `Lagrangian`'s candidates. Every other one starts from the primal's surest columns."""
    prices, rng = np.maximum(multipliers[: matrix.shape[0]], 0.0), np.random.default_rng(0)
    core = _core(matrix, costs - prices @ matrix)
    by_column = matrix[:, core]
    by_row = by_column.tocsr()
    for attempt in range(_TRIES):
        moved = prices * (rng.uniform(*_FACTORS) + _NOISE * rng.uniform(-1.0, 1.0, len(prices)))
        is_sure = primal[0][core] > (rng.uniform(0.3, 1.0, len(core)) if attempt % 2 else 1.0)
        first = np.flatnonzero(is_sure | (costs[core] < 0.0)).tolist()
        x = np.zeros(len(costs))
        x[core[_cover(costs[core], by_column, by_row, moved, first)]] = 1.0
        yield [x]


def _core(matrix: sparse.csc_array, reduced: Floats) -> Ints:
    order = np.argsort(reduced, kind="stable")
    rows = matrix[:, order].tocsr()
    ranks = np.arange(rows.nnz) - np.repeat(rows.indptr[:-1], np.diff(rows.indptr))
    return np.union1d(order[rows.indices[ranks < _COLUMNS_PER_ROW]], np.flatnonzero(reduced < 0.0))


def _cover(
    costs: Floats, by_column: sparse.csc_array, by_row: sparse.csr_array, prices: Floats,
    first: list[int],
) -> list[int]:  # fmt: skip
    def rows_of(j: int) -> Ints:
        return by_column.indices[by_column.indptr[j] : by_column.indptr[j + 1]]

    chosen, times = list(first), np.zeros(len(prices))
    for j in first:
        times[rows_of(j)] += 1.0
    reduced, counts = costs - (prices * (times == 0.0)) @ by_row, (times == 0.0) @ by_row
    while not times.all():
        scores = np.where(reduced > 0.0, reduced / np.maximum(counts, 1.0), reduced * counts)
        chosen.append(int(np.where(counts > 0.0, scores, np.inf).argmin()))
        rows = rows_of(chosen[-1])
        for i in rows[times[rows] == 0.0].tolist():
            others = by_row.indices[by_row.indptr[i] : by_row.indptr[i + 1]]
            reduced[others] += prices[i]
            counts[others] -= 1.0
        times[rows] += 1.0
    for j in sorted(chosen, key=lambda j: -costs[j]):
        if costs[j] >= 0.0 and (times[rows_of(j)] > 1.0).all():
            times[rows_of(j)] -= 1.0
            chosen.remove(j)
    return chosen
