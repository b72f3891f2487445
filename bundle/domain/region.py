"""The polyhedron that x stays in: bounds, linear constraints and the oracle's feasibility cuts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import qp
from bundle._types import EPSILON, Floats, Ints
from bundle.checkpoint.saved import Arrays
from oracles.batch import Origin
from oracles.replies import Separation

# A row holds if its violation is below this share of its terms.
_FEASIBLE = 1e-13
# Rows that disagree by less than this share of their terms are taken to agree.
_DISAGREEMENT = 1e-9


class Region:
    """lower ≤ x ≤ upper and Ax ≤ b, where each row of A has unit length, or is zero."""

    A: sparse.csr_array

    def __init__(self, lower: Floats, upper: Floats, A: sparse.csr_array, b: Floats) -> None:
        lengths = np.sqrt(np.asarray(A.multiply(A).sum(axis=1)).ravel())
        lengths[lengths == 0.0] = 1.0
        self.replace(lower, upper, sparse.csr_array(A.multiply(1.0 / lengths[:, None])))
        self.b = b / lengths
        # How far inside each row the trial points are aimed.
        self.margins = np.zeros(len(b))
        self.origins: list[Origin | None] = [None] * len(b)

    def save(self) -> dict[str, Any]:
        rows = {"indptr": self.A.indptr, "indices": self.A.indices, "values": self.A.data}
        return rows | {"rhs": self.b, "margins": self.margins}

    def restore(self, arrays: Arrays) -> None:
        self.b, self.margins = arrays["rhs"].copy(), arrays["margins"].copy()
        rows = arrays["values"], arrays["indices"], arrays["indptr"]
        A = sparse.csr_array(rows, shape=(len(self.b), len(self.lower)))
        A.check_format()
        self._set_rows(A)

    def normal(self, row: int) -> Floats:
        dense, span = np.zeros(len(self.lower)), slice(*self.A.indptr[row : row + 2])
        dense[self.A.indices[span]] = self.A.data[span]
        return dense

    def add(self, cuts: Sequence[Separation], x: Floats | None = None) -> range:
        """Add rows, with which the oracle refused x if that is given. Return their indices."""
        first = len(self.b)
        if cuts:
            margins = [0.0 if x is None else self._margin(cut, x) for cut in cuts]
            normals = [sparse.csr_array(cut.normal[None]) for cut in cuts]
            self._set_rows(sparse.csr_array(sparse.vstack([self.A, *normals])))
            self.b = np.append(self.b, [cut.rhs for cut in cuts])
            self.margins = np.append(self.margins, margins)
            self.origins += [cut.origin for cut in cuts]
        return range(first, len(self.b))

    def replace(self, lower: Floats, upper: Floats, A: sparse.csr_array) -> None:
        """Take these variables, and these normals for the rows."""
        self.lower, self.upper = lower, upper
        self._set_rows(A)
        self.has_bounds = bool((lower > -np.inf).any() or (upper < np.inf).any())
        # The bounds as the two rows of one array, or no rows without any.
        self.box = np.array([lower, upper]) if self.has_bounds else np.empty((0, 0))

    def _set_rows(self, A: sparse.csr_array) -> None:
        self.A, self._magnitudes, self.has_rows = A, abs(A), A.shape[0] > 0

    def _margin(self, cut: Separation, x: Floats) -> float:
        """An oracle that tests a row exactly refuses points that are on it but for rounding.

        Such a row gets a margin, which grows each time.
        """
        terms = abs(cut.rhs) + float(np.abs(cut.normal) @ np.abs(x))
        excess = float(cut.normal @ x) - cut.rhs
        if excess > _DISAGREEMENT * terms:
            return 0.0
        alike = self.A @ cut.normal > 1.0 - _DISAGREEMENT
        return 4.0 * max(excess, EPSILON * terms, self.margins[alike].max(initial=0.0))

    def rooms(self, x: Floats) -> Floats:
        """b − Ax for a feasible x, whose violations are rounding."""
        return np.maximum(self.b - self.A @ x, 0.0)

    def violations(self, x: Floats) -> tuple[Ints, Floats]:
        """The rows that x violates, the worst first, and by how much more than is allowed."""
        excess = self.A @ x - self.b + self.margins
        rows = (excess > 0.0).nonzero()[0]
        if not len(rows):
            return rows, np.empty(0)
        terms = np.abs(self.b) + self._magnitudes @ np.abs(x)
        beyond = excess - np.where(self.margins > 0.0, self.margins / 2, _FEASIBLE * terms)
        rows = rows[beyond[rows] > 0.0]
        rows = rows[np.argsort(-excess[rows])]
        return rows, beyond[rows]

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.has_bounds else x

    def project(self, x: Floats, settles: bool = False) -> Floats | None:
        """The feasible point nearest to x, or None if there is none.

        Rows that disagree by rounding are eased. With `settles` that lasts, or every trial point
        would be projected again.
        """
        lower, upper = self.lower, self.upper
        if ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
            return None
        if (self.b == -np.inf).any():
            return None
        point = self.clip(x)
        if not self.has_rows or not len(self.violations(point)[0]):
            return point
        # Redundant equalities agree only to rounding, so further tries ease the rows.
        for slack in (0.0, _FEASIBLE, 1e-2 * _DISAGREEMENT, _DISAGREEMENT):
            try:
                # The second pass removes the rounding that a distant x leaves.
                point = self._project(self._project(x, slack), slack)
            except qp.InfeasibleError:
                continue
            self.b = np.maximum(self.b, self.A @ point) if slack and settles else self.b
            return point
        return None

    def _project(self, x: Floats, slack: float) -> Floats:
        """A master with one zero cut is a projection. Rows join it as they are violated."""
        backend = qp.BTT(len(x))
        backend.add(np.zeros(len(x)), 0.0)
        backend.set_bounds(self.lower - x, self.upper - x)
        terms = np.abs(self.b) + self._magnitudes @ np.abs(x)
        rooms = self.b - self.margins - self.A @ x + slack * terms
        point, added = self.clip(x), np.zeros(len(self.b), bool)
        while len(rows := (found := self.violations(point)[0])[~added[found]][: len(x) + 1]):
            for row in rows:
                backend.add_row(self.normal(row), rooms[row])
            added[rows] = True
            point = self.clip(x + backend.solve(1.0).d)
        return point

    def lowest(self, z: Floats, x: Floats) -> float:
        """A lower bound on zᵀ(y − x) over the region."""
        over_box = self.lowest_in_box(z, x)
        if over_box > -np.inf or not self.has_rows:
            return over_box
        scale = np.abs(z).max()
        box = np.column_stack([self.lower - x, self.upper - x])
        answer = linprog(z / scale, self.A, self.rooms(x), bounds=box)
        if not answer.success:
            return -np.inf
        # HiGHS meets optimality to 1e-7 only, so the proof is by its multipliers.
        weights = scale * np.maximum(-answer.ineqlin.marginals, 0.0)
        rest = z + self.A.T @ weights
        rest[np.abs(rest) <= _FEASIBLE * (scale + self._magnitudes.T @ weights)] = 0.0
        return self.lowest_in_box(rest, x) - float(weights @ self.rooms(x))

    def lowest_in_box(self, z: Floats, x: Floats) -> float:
        step = np.where(z > 0.0, self.lower, self.upper)
        step -= x
        step[z == 0.0] = 0.0  # which would make NaN of an infinite end
        return float(z @ step)
