"""The problem that path following solves, the sizes that its data suggest, and tests of answers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qp._arrays import Floats, Ints
from qp.linalg.tolerances import DOT_NOISE, SUM_NOISE, TERM_CREDIT
from qp.standalone.path.hessian import Hessian
from qp.standalone.path.rows import independent

# A certificate must be exact for data within this share of the balanced A, whatever `tol` is:
# an error in it is a wrong verdict, and not a slightly wrong number.
PROOF = 1e-11

# A right-hand side this many times beyond the next smaller one is at first taken for a loose limit.
_FAR = 1e4

# A ray is followed over this many powers of ten, which passes any number that stands for infinity.
_DECADES = 30

# The sweeps converge linearly, and a start needs only the order of magnitude.
_SWEEPS = 20


@dataclass(frozen=True, eq=False)
class Problem:
    """min f(x) with Ax = b, and x_j ≥ 0 where `signed`. `units` balance the columns of A.

    Multipliers y have ∇f = Aᵀy + s with s ≥ 0. A is an array or a sparse CSR array.
    """

    fun: Callable[[Floats], float]
    grad: Callable[[Floats], Floats]
    hess: Callable[[Floats], Hessian]
    A: Any
    b: Floats
    signed: Any
    units: Floats

    @cached_property
    def abs_A(self) -> Any:
        return abs(self.A)

    @cached_property
    def row_sizes(self) -> Floats:
        norms = np.sqrt(self.abs_A**2 @ self.units**2)
        return np.where(norms > 0, norms, 1.0)

    @cached_property
    def _lengths(self) -> Floats:
        """The rows' distances from zero, less those that are only the rounding of a zero."""
        lengths = np.abs(self.b) / self.row_sizes
        lengths = lengths[lengths > DOT_NOISE * min(1.0, lengths.max(initial=0.0))]
        return lengths if lengths.size else np.ones(1)

    @cached_property
    def least(self) -> Floats:
        """The least size that the data give each variable, by which to judge one that vanishes."""
        return min(self._lengths.min(), 1.0) * self.units

    @cached_property
    def length(self) -> float:
        """A first guess at the size of x, in `units`."""
        lengths = np.sort(self._lengths)
        before_jump = np.append(lengths[1:] > _FAR * np.maximum(lengths[:-1], 1.0), True)
        return float(lengths[np.argmax(before_jump)])

    @cached_property
    def slacks(self) -> Floats:
        """For a variable in one row only, the value at which it meets that row alone."""
        alone = self.signed & (np.ones(len(self.b)) @ (self.abs_A > 0) == 1)
        squares = np.ones(len(self.b)) @ self.abs_A**2
        return np.maximum(self.b @ self.A, 0.0) * alone / np.where(alone, squares, 1.0)

    @cached_property
    def _dependence(self) -> tuple[Ints, Floats]:
        unit_rows = sparse.diags_array(1 / self.row_sizes) @ self.A @ sparse.diags_array(self.units)
        basis, y = independent(unit_rows, self.b / self.row_sizes)
        return basis, y / self.row_sizes

    @property
    def basis(self) -> Ints:
        """The rows of which the others are combinations."""
        return self._dependence[0]

    @property
    def contradiction(self) -> Floats:
        """A y with Aᵀy = 0, which has bᵀy > 0 if a redundant row contradicts the basis."""
        return self._dependence[1]

    def primal_error(self, x: Floats) -> float:
        """Return the largest relative violation. A huge x excuses only its own rounding."""
        excess = np.abs(self.A @ x - self.b) - DOT_NOISE * (self.abs_A @ np.abs(x))
        credited = np.clip(np.abs(x), self.least, TERM_CREDIT * self.least)
        return _largest_ratio(excess, np.abs(self.b) + self.abs_A @ credited)

    def optimality_error(self, x: Floats, y: Floats, gradient: Floats, H: Hessian) -> float:
        """Return the larger of the relative duality gap and the relative dual infeasibility.

        Sizes come from Hx and not from its terms, which a huge x along a flat ray would inflate.
        """
        s, bend = gradient - y @ self.A, H.times(x)
        terms = np.abs(gradient) + np.abs(bend) + np.abs(y) @ self.abs_A
        wrong = np.where(self.signed, -s, np.abs(s))
        noise = (terms * self.units).max() / self.units + H.terms(np.abs(x) + self.least)
        # A constant in f must not hide the gap, and an f near zero must not ask for too much.
        size = min(abs(self.fun(x)), terms @ np.abs(x))
        zero = SUM_NOISE * (np.abs(gradient) @ np.abs(x) + x @ bend)
        zero += DOT_NOISE * (np.abs(gradient) + np.abs(bend)) @ self.least
        gap = _largest_ratio(self.gap(x, y, s) - zero, size)
        return max(gap, _largest_ratio(wrong - DOT_NOISE * noise, terms))

    def gap(self, x: Floats, y: Floats, s: Floats) -> float:
        """Return the duality gap, in which no term may cancel another."""
        return float(np.abs(s) @ np.abs(x) + np.abs(y) @ np.abs(self.A @ x - self.b))

    def proves_infeasible(self, x: Floats, y: Floats) -> bool:
        """Say whether Aᵀy ≤ 0 < bᵀy, by more than the errors can explain at the size of x."""
        normal = y @ self.A
        wrong = np.where(self.signed, np.maximum(normal, 0.0), np.abs(normal))
        shares = np.abs(y * self.row_sizes)
        size = shares.max(initial=0.0)
        # A weight that may be rounding proves nothing, however large its row's side is.
        doubt = np.where(shares > PROOF * size, PROOF, 1.0) @ np.abs(self.b * y)
        doubt += (
            TERM_CREDIT * wrong @ np.abs(x) + DOT_NOISE * size * (self.least / self.units).max()
        )
        return bool((wrong * self.units).max() <= PROOF * size and self.b @ y > doubt)

    def is_ray(self, ray: Floats) -> bool:
        """Say whether a move with the right signs keeps Ax = b."""
        length = np.abs(ray / self.units).max()
        return bool(length and (np.abs(self.A @ ray) <= PROOF * length * self.row_sizes).all())

    def falls_for_ever(self, x: Floats, ray: Floats) -> bool:
        """Say whether this is a ray along which f falls at least like a logarithm."""
        if not self.is_ray(ray):
            return False
        ray = ray / np.abs(ray / self.units).max() * max(np.abs(x / self.units).max(), self.length)
        first = self.grad(x + ray) @ ray
        for step in np.logspace(0, _DECADES, _DECADES + 1):
            gradient = self.grad(far := x + step * ray)
            if not np.isfinite(gradient).all():
                return False
            noise = DOT_NOISE * np.abs(ray) @ (np.abs(gradient) + self.hess(far).terms(far))
            if not gradient @ ray < min(first / (2 * step), 0.0) + noise:
                return False
            if noise > -first:
                # From here on the slope is lost in rounding.
                return bool(step > 1)
        return True


def balancing_units(A: Any) -> Floats:
    """Return units for x that bring the logarithms of A's entries nearest to zero."""
    sizes = sparse.coo_array(A)
    (m, n), rows, columns, entries = A.shape, sizes.row, sizes.col, np.abs(sizes.data)
    # An entry lost in the rounding of its row says nothing about units.
    kept = entries > DOT_NOISE * np.bincount(rows, entries, m)[rows]
    rows, columns, logs = rows[kept], columns[kept], np.log(entries[kept])
    pattern = sparse.csr_array((np.ones(len(logs)), (rows, columns)), A.shape)
    per_row, per_column = (np.maximum(pattern.sum(axis=axis), 1) for axis in (1, 0))
    row_logs, column_logs = np.bincount(rows, logs, m), np.bincount(columns, logs, n)
    scales = np.zeros(n)
    for _ in range(_SWEEPS):
        scales = ((row_logs + pattern @ scales) / per_row @ pattern - column_logs) / per_column
    return np.exp2(np.round(scales / np.log(2)))


def _largest_ratio(excess: Any, sizes: Any) -> float:
    """Return max(excess / sizes), in which a size of zero allows no excess."""
    excess = np.maximum(excess, 0.0)
    return float(np.max(excess / (sizes + DOT_NOISE * excess + np.finfo(float).tiny), initial=0.0))
