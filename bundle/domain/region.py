"""The polyhedron that x stays in: bounds, linear constraints and the oracle's feasibility cuts."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from bundle._types import EPSILON, Floats, Ints
from bundle.checkpoint.saved import Arrays
from bundle.domain.polyhedron import DISAGREEMENT, FEASIBLE, Polyhedron
from bundle.domain.projection import UndecidedError, nearest
from oracles.batch import Origin
from oracles.replies import Separation

# Beyond this size, the rounding of a start could hide that the rows contradict each other.
_FAR = 1e3
# A limit of this size may have been typed to mean "free", so that the rows say more than it does.
_FREE = 1e9
# The side of a row must be finite for the LP solver. Sides over the second number upset it, and
# would come of an x that is near zero.
_LARGEST, _WIDEST = 1e300, 1e6


class Region:
    """lower ≤ x ≤ upper and Ax ≤ b, where each row of A has unit length, or is zero."""

    A: sparse.csr_array

    def __init__(self, lower: Floats, upper: Floats, A: sparse.csr_array, b: Floats) -> None:
        if len(b):  # SciPy takes as long for no rows as a small run does
            lengths = np.sqrt(np.asarray(A.multiply(A).sum(axis=1)).ravel())
            lengths[lengths == 0.0] = 1.0
            A, b = sparse.csr_array(A.multiply(1.0 / lengths[:, None])), b / lengths
        self.replace(lower, upper, A)
        self.b = b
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
        self.lower, self.upper = np.ascontiguousarray(lower), np.ascontiguousarray(upper)
        self._set_rows(A)
        self.has_bounds = bool((lower > -np.inf).any() or (upper < np.inf).any())

    def _set_rows(self, A: sparse.csr_array) -> None:
        self.A, self.has_rows = A, A.shape[0] > 0
        self._magnitudes = abs(A) if self.has_rows else A

    def _margin(self, cut: Separation, x: Floats) -> float:
        """An oracle that tests a row exactly refuses points that are on it but for rounding.

        Such a row gets a margin, which grows each time.
        """
        terms = abs(cut.rhs) + float(np.abs(cut.normal) @ np.abs(x))
        excess = float(cut.normal @ x) - cut.rhs
        if excess > DISAGREEMENT * terms:
            return 0.0
        alike = self.A @ cut.normal > 1.0 - DISAGREEMENT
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
        beyond = excess - np.where(self.margins > 0.0, self.margins / 2, FEASIBLE * terms)
        rows = rows[beyond[rows] > 0.0]
        rows = rows[np.argsort(-excess[rows])]
        return rows, beyond[rows]

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.has_bounds else x

    def project(
        self, x: Floats, pause: Callable[[], None] = lambda: None, fixed: Any = False
    ) -> Floats | None:
        """The feasible point nearest to x, or None if none is found.

        `pause` is called often, and may raise to leave a long projection. The variables in the mask
        `fixed` stay as they are, if that is feasible.
        """
        if np.any(fixed):
            face, point = copy(self), self.clip(x)
            face.lower, face.upper = np.where(fixed, point, [self.lower, self.upper])
            face.has_bounds = True
            if (found := face.project(x, pause)) is not None:
                return found
        try:
            return self._nearest(x, pause)
        except UndecidedError:
            return None

    def settle(self, x: Floats, pause: Callable[[], None] = lambda: None) -> Floats | None:
        """Project a start. Return None only if the set is empty, or raise `UndecidedError`.

        Rows that disagree by rounding are eased for good, or every trial point would be projected.
        """
        point = self._nearest(x, pause)
        if point is None or not self.has_rows:
            return point
        if np.abs(point).max() > _FAR and self._is_in_doubt(point):
            with suppress(UndecidedError):
                if self._nearest(np.clip(point, -_FAR, _FAR), pause) is None:
                    return None
        if len(self.violations(point)[0]):
            self.b = np.maximum(self.b, self.A @ point)
        return point

    def _is_in_doubt(self, x: Floats) -> bool:
        """Whether x meets some row by no more than the rounding of its own terms."""
        return bool((self.b - self.A @ x < FEASIBLE * (self._magnitudes @ np.abs(x))).any())

    def _nearest(self, x: Floats, pause: Callable[[], None]) -> Floats | None:
        lower, upper = self.lower, self.upper
        if ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
            return None
        if (self.b == -np.inf).any():
            return None
        point = self.clip(x)
        if not self.has_rows or not len(self.violations(point)[0]):
            return point
        b, leeway = self.b - self.margins, self.margins / 2
        return nearest(Polyhedron(lower, upper, self.A, self._magnitudes, b, leeway), x, pause)

    def lowest(self, z: Floats, x: Floats, units: Floats | float = 1.0) -> float:
        """A lower bound on zᵀ(y − x) over the region. `units` are the sizes of z's entries."""
        over_box = self.lowest_in_box(z, x)
        ends = np.abs(np.where(z > 0.0, self.lower, self.upper)[z != 0.0])
        if not self.has_rows or ends.max(initial=0.0) < _FREE:
            return over_box
        A = sparse.csr_array(self.A.multiply(1.0 / (units := np.ones(len(z)) * units)))
        lengths, scale = abs(A).sum(axis=1), np.abs(z / units).max()
        lengths[lengths == 0.0] = 1.0
        with np.errstate(over="ignore"):
            rooms = np.minimum(self.rooms(x) / lengths, _LARGEST)
            size = float(np.abs(units * x).max()) or float(np.median(rooms)) or 1.0
            box = np.column_stack([self.lower - x, self.upper - x])
            widest = max(
                rooms.max(where=self.rooms(x) < _FREE, initial=0.0),
                np.abs(box * units[:, None]).max(where=np.abs(box) < _FREE, initial=0.0),
            )
            size = max(size, widest / _WIDEST)
            rooms, box = np.minimum(rooms / size, _LARGEST), box * units[:, None] / size
        answer = linprog(z / units / scale, A.multiply(1.0 / lengths[:, None]), rooms, bounds=box)
        if not answer.success:
            return over_box
        # HiGHS meets optimality to 1e-7 only, so the proof is by its multipliers.
        weights = scale * np.maximum(-answer.ineqlin.marginals, 0.0) / lengths
        rest = z + self.A.T @ weights
        rest[np.abs(rest) <= FEASIBLE * (scale * units + self._magnitudes.T @ weights)] = 0.0
        with np.errstate(over="ignore"):
            return max(over_box, self.lowest_in_box(rest, x) - float(weights @ self.rooms(x)))

    def lowest_in_box(self, z: Floats, x: Floats) -> float:
        step = np.where(z > 0.0, self.lower, self.upper)
        step -= x
        step[z == 0.0] = 0.0  # which would make NaN of an infinite end
        with np.errstate(over="ignore"):
            return float(z @ step)
