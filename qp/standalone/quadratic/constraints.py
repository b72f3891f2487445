"""The caller's constraints Gx ≤ h, Ax = b and lb ≤ x ≤ ub as one table of rows, and back."""

from typing import Any, NamedTuple

import numpy as np

from qp import validation
from qp._arrays import Floats, Ints


class Multipliers(NamedTuple):
    """One number for each constraint. `z`, `lower` and `upper` are never negative.

    They combine the constraints' normals into Gᵀz + Aᵀy − lower + upper.
    """

    z: Floats
    y: Floats
    lower: Floats
    upper: Floats


class Constraints:
    """Rows Cx ≤ c, of which the first `equalities` hold with equality.

    Each row has a label. With m rows in G and n variables, i is row i of G, m + j and m + n + j
    are the lower and upper bound of x_j, and m + 2n + i is row i of A. An infinite side has no
    row, and a fixed variable has one equality, with the label of its upper bound.
    """

    def __init__(self, n: int, G: Any, h: Any, A: Any, b: Any, lb: Any, ub: Any) -> None:
        G, h = validation.linear_system(G, h, n, ("G", "h"))
        A, b = validation.linear_system(A, b, n, ("A", "b"))
        self.lb, self.ub = _bound(lb, -np.inf, n, "lb"), _bound(ub, np.inf, n, "ub")
        if (h == -np.inf).any():
            raise ValueError("h has an entry of -inf, which no point can meet")
        self._ends = np.cumsum([len(G), n, n, len(A)])
        sides = np.concatenate([h, -self.lb, self.ub, validation.finite(b, "b")])
        fixed, no_rows = self.lb == self.ub, np.zeros(len(G), bool)
        equal = np.concatenate([no_rows, np.zeros(n, bool), fixed, np.ones(len(A), bool)])
        unequal = np.concatenate([~no_rows, ~fixed, ~fixed, np.zeros(len(A), bool)])
        self.labels = np.append(np.flatnonzero(equal), np.flatnonzero(unequal & (sides < np.inf)))
        self.equalities = int(equal.sum())
        self.C = np.vstack([G, -np.eye(n), np.eye(n), A])[self.labels]
        self.c = sides[self.labels]
        self.general = np.flatnonzero((self.labels < len(G)) | (self.labels >= self._ends[2]))

    def rows(self, working_set: Any) -> list[int]:
        """Return the rows for a caller's working set, less those that have no finite side."""
        labels = np.array(list(working_set))
        if labels.size and (labels.ndim != 1 or labels.dtype.kind not in "iu"):
            raise ValueError("working_set must be a list of integers, as in a result")
        if labels.size and not 0 <= labels.min() <= labels.max() < self._ends[2]:
            raise ValueError(
                f"working_set must have indices from 0 to {self._ends[2] - 1}: the rows of G, "
                "then the lower bounds, then the upper bounds"
            )
        rows = np.flatnonzero(np.isin(self.labels, labels))
        return rows[rows >= self.equalities].tolist()

    def working_set(self, rows: list[int]) -> Ints:
        return np.sort(self.labels[[row for row in rows if row >= self.equalities]])

    def multipliers(self, per_row: Floats) -> Multipliers:
        spread = np.zeros(self._ends[-1])
        spread[self.labels] = per_row
        z, lower, upper, y = np.split(spread, self._ends[:-1])
        return Multipliers(z, y, lower + np.maximum(-upper, 0.0), np.maximum(upper, 0.0))

    def snapped(self, x: Floats, rows: list[int]) -> Floats:
        """Return x inside its bounds, and exactly on those among `rows`."""
        held = np.zeros(self._ends[-1], bool)
        held[self.labels[rows]] = True
        _, at_lower, at_upper, _ = np.split(held, self._ends[:-1])
        return np.where(at_lower, self.lb, np.where(at_upper, self.ub, x.clip(self.lb, self.ub)))


def _bound(values: Any, absent: float, n: int, name: str) -> Floats:
    bound = validation.dense(absent if values is None else values, name)
    if (bound == -absent).any():
        raise ValueError(f"{name} has an entry of {-absent}, which no point can meet")
    return validation.vector(bound, n, name) if bound.ndim else np.full(n, bound)
