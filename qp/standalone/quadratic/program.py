"""A quadratic program in the one form that its solvers see, and the tests of an answer to it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qp._arrays import Floats
from qp.linalg.tolerances import DOT_NOISE, TERM_CREDIT
from qp.standalone.result import Status

# One huge entry of x, as on a bound of 1e20 that stands for infinity, must not excuse errors in
# the others. Beyond this multiple of the data's least length it excuses no more.
_WIDEST_RANGE = 1e6

# An equation cannot be checked once the rounding of its terms is this share of its data.
_BLUR = 1e-3


@dataclass(frozen=True, eq=False)
class Program:
    """min ½xᵀPx + qᵀx with Cx = c in the first `equalities` rows, and Cx ≤ c in the rest.

    Multipliers λ have Px + q + Cᵀλ = 0. The error measures suppose balanced data.
    """

    P: Floats
    q: Floats
    C: Floats
    c: Floats
    equalities: int

    @cached_property
    def abs_P(self) -> Floats:
        return np.abs(self.P)

    @cached_property
    def abs_C(self) -> Floats:
        return np.abs(self.C)

    @cached_property
    def curvature(self) -> float:
        """A bound on the largest eigenvalue of P."""
        return float(self.abs_P.sum(axis=1).max())

    @cached_property
    def length(self) -> float:
        """The least size that the data give x, by which to judge rounding where x is zero."""
        sides = np.abs(self.c[self.c != 0])
        lengths = [sides.min()] if sides.size else []
        if self.curvature and self.q.any():
            lengths.append(np.abs(self.q).max() / self.curvature)
        return float(min(lengths, default=1.0))

    def value(self, x: Floats) -> float:
        return float(x @ (0.5 * self.P @ x + self.q))

    def gradient(self, x: Floats) -> Floats:
        return self.P @ x + self.q

    def x_noise(self, x: Floats) -> float:
        """Return the rounding error to expect in an entry of x, or in a constraint's slack."""
        return DOT_NOISE * max(float(np.abs(x).max()), self.length)

    def gradient_noise(self, x: Floats) -> float:
        return self.curvature * self.x_noise(x) + DOT_NOISE * float(np.abs(self.q).max())

    def violations(self, x: Floats) -> Floats:
        excess = self.C @ x - self.c
        excess[: self.equalities] = np.abs(excess[: self.equalities])
        return np.maximum(excess, 0.0)

    def is_remote(self, x: Floats) -> bool:
        """Say whether x is so far out that its rounding blurs the data."""
        return bool(np.abs(x).max() > _WIDEST_RANGE * self._unit)

    def primal_error(self, x: Floats) -> float:
        """Return the largest violation, relative to the terms of its own constraint."""
        return float(self._row_errors(x, self.violations(x)).max(initial=0.0))

    def kkt_error(self, x: Floats, multipliers: Floats) -> float:
        """Return the largest relative error in the KKT conditions, given multipliers ≥ 0."""
        slack = np.abs(self.c - self.C @ x)
        rows = self._row_errors(x, np.where(multipliers != 0, slack, self.violations(x)))
        return float(np.max(np.append(rows, self._stationarity_errors(x, multipliers))))

    def proves_infeasible(self, x: Floats, farkas: Floats, tol: float) -> bool:
        """Say whether this combination of the constraints reads 0 ≤ a negative number.

        The number must outweigh what rounding can do at x, a point of least violation.
        """
        size = np.abs(farkas)
        normal = np.abs(farkas @ self.C)
        doubt = size @ (tol * np.abs(self.c) + self.x_noise(x)) + normal @ np.abs(x)
        return bool(normal.max() <= tol * size.max() and farkas @ self.c < -doubt)

    def proves_unbounded(self, x: Floats, ray: Floats, tol: float) -> bool:
        """Say whether the objective falls for ever along a feasible ray from x."""
        ray = ray / np.linalg.norm(ray)
        rates = self.C @ ray
        rates[: self.equalities] = np.abs(rates[: self.equalities])
        return bool(
            max(self.primal_error(x), rates.max(initial=0.0)) <= tol
            and ray @ self.P @ ray <= DOT_NOISE * self.curvature
            and self.gradient(x) @ ray < 0
            # Far out, the gradient's sign is rounding. Along a flat ray, q alone gives the slope.
            and self.q @ ray < -DOT_NOISE * np.abs(self.q) @ np.abs(ray)
        )

    @cached_property
    def _unit(self) -> float:
        return max(self.length, 1.0)

    def _excused(self, x: Floats) -> float:
        return min(self.x_noise(x), DOT_NOISE * _WIDEST_RANGE * self._unit)

    def _row_errors(self, x: Floats, errors: Floats) -> Floats:
        terms = self.abs_C @ np.abs(x) + np.abs(self.c)
        # A row that has room for all of its rounding holds, however large x is.
        sure = (errors == 0) & (self.c - self.C @ x >= DOT_NOISE * terms)
        data = np.abs(self.c) + self._unit
        return np.where(sure, 0.0, _relative(errors, self._excused(x), terms, data))

    def _stationarity_errors(self, x: Floats, multipliers: Floats) -> Floats:
        held = np.abs(multipliers) @ self.abs_C
        terms = self.abs_P @ np.abs(x) + np.abs(self.q) + held
        residual = np.abs(self.gradient(x) + multipliers @ self.C)
        force = np.abs(self.q).max() + self.curvature * self._unit
        shared = DOT_NOISE * min(terms.max(), _WIDEST_RANGE * force)
        noise = self.abs_P.sum(axis=1) * self._excused(x) + shared
        return _relative(residual, noise, terms, force + np.abs(multipliers @ self.C))


def _relative(errors: Floats, noise: Floats | float, terms: Floats, data: Floats) -> Floats:
    """Return the errors of equations with these terms, beyond rounding and relative to them.

    Where the terms dwarf the equation's data, a small error shows nothing, and counts as large.
    """
    excess = np.maximum(errors - np.maximum(noise, DOT_NOISE * terms), 0.0)
    sizes = np.maximum(np.minimum(terms, TERM_CREDIT * data), np.finfo(float).tiny + noise)
    return np.where(DOT_NOISE * terms > _BLUR * data, np.inf, excess / sizes)


class Start(NamedTuple):
    """What the caller knows of the answer: a point, the rows that hold with equality, or both."""

    x: Floats | None
    working_set: list[int] | None


@dataclass
class Claim:
    """A method's end, yet to be verified. `direction` is a ray in x, or Farkas's multipliers."""

    status: Status
    x: Floats
    nit: int = 0
    multipliers: Floats | None = None
    working_set: list[int] = field(default_factory=list)
    direction: Floats | None = None
