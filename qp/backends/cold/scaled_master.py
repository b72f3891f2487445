"""A master problem at rest, with t and the metric's diagonal scaled away, and its error measures.

    min  v + ½uᵀHu    s.t.  Au − e·v ≤ α,  lower ≤ u ≤ upper

e is 1 for a cut and 0 for a row, and the least α of a cut is 0. A length squared is a value.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qp._arrays import Floats
from qp.backends.cold.spectral import Spectral
from qp.linalg.tolerances import DOT_NOISE


class Point(NamedTuple):
    """A direction within the bounds, and multipliers ≥ 0 of which the cuts' sum to 1."""

    u: Floats
    weights: Floats


class Grade(NamedTuple):
    """How near a point is to the optimum.

    `gap` bounds its excess in the objective, and `error` is its relative error in the KKT
    conditions. A `sharp` point leaves nothing to gain from another try.
    """

    gap: float
    error: float
    sharp: bool


# A gap below this share of the optimal value cannot change a decision of the driver.
_SHARP = 1e-7


@dataclass(frozen=True, eq=False)
class ScaledMaster:
    A: Floats
    alphas: Floats
    is_cut: Any
    lower: Floats
    upper: Floats
    H: Spectral

    @cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @cached_property
    def whitened(self) -> Floats:
        """The vectors in coordinates where H is the identity."""
        return self.H.power(-0.5, self.A)

    @cached_property
    def norms(self) -> Floats:
        return np.linalg.norm(self.whitened, axis=1)

    @cached_property
    def least_length(self) -> float:
        """A length whose square is lost in the rounding of the longest cut's."""
        return math.sqrt(DOT_NOISE) * float(self.norms[self.is_cut].max()) or 1.0

    @cached_property
    def diameter(self) -> float:
        width = self.upper - self.lower
        return self.norm(width) if np.isfinite(width).all() else math.inf

    @cached_property
    def forced_length(self) -> float:
        """How far from zero the bounds, or one of the rows, keep u."""
        distances = -self.alphas / np.where(self.norms > 0, self.norms, math.inf)
        return max(float(distances.max()), self.norm(np.clip(0.0, self.lower, self.upper)))

    def norm(self, u: Floats) -> float:
        return float(np.linalg.norm(self.H.power(0.5, u)))

    def point(self, u: Floats, weights: Floats) -> Point | None:
        """Round an answer to a `Point`, if it is near enough to one."""
        weights = np.maximum(weights, 0.0)
        total = weights[self.is_cut].sum()
        if not (np.isfinite(u).all() and np.isfinite(weights).all() and total > 0):
            return None
        return Point(u.clip(self.lower, self.upper), weights / total)

    def level(self, u: Floats) -> float:
        """Return the least v that goes with u."""
        return float((self.A @ u - self.alphas)[self.is_cut].max())

    def slacks(self, u: Floats, v: float) -> Floats:
        return self.alphas + v * self.is_cut - self.A @ u

    def pull(self, u: Floats, weights: Floats) -> Floats:
        """Return the force on u that the bounds must hold. It is positive at an upper bound."""
        return -weights @ self.A - self.H.power(1, u)

    def units(self, point: Point) -> tuple[float, float]:
        """Estimate the optimum's length and value from a point, which may be far from it."""
        u, weights = point
        z = weights @ self.A
        reach = (-self.H.power(-1, z)).clip(self.lower, self.upper)
        length = max(self.norm(u), self.norm(reach), self.forced_length)
        climb = self.forced_length * float(np.linalg.norm(weights @ self.whitened))
        terms = self._terms(weights)
        noise = DOT_NOISE * terms * min(terms, self.diameter or terms)
        value = max(max(length**2, abs(z @ reach), climb) + weights @ np.abs(self.alphas), noise)
        return min(math.sqrt(value), self.diameter or math.inf), float(value)

    def vertex_units(self, point: Point) -> tuple[float, float]:
        """Estimate the same for so large a t that u stops at a vertex, as in an LP."""
        terms = self._terms(point.weights)
        constant = float(point.weights @ np.abs(self.alphas))
        length = max(self.norm(point.u), self.forced_length, constant / terms, DOT_NOISE * terms)
        return length, length * terms

    def grade(self, point: Point) -> Grade:
        u, weights = point
        slacks, pull = self.slacks(u, self.level(u)), self.pull(u, weights)
        room = np.where(pull > 0, self.upper - u, u - self.lower)
        held = room < np.abs(pull)
        residual = float(np.linalg.norm(self.H.power(-0.5, np.where(held, 0.0, pull))))
        complementarity = weights @ np.abs(slacks) + np.abs(pull[held]) @ room[held]
        length, constant = self.norm(u), weights @ np.abs(self.alphas)
        terms = self._terms(weights) + length
        extent = min(terms, self.diameter + length) or terms
        outside, row_error = self._violation(point, slacks)
        gap = complementarity + residual**2 / 2 + terms * outside
        error = max(residual / terms, complementarity / (terms * extent + constant), row_error)
        floor = DOT_NOISE * terms * (length + DOT_NOISE * terms)
        return Grade(gap, error, gap <= _SHARP * (length**2 + constant) + floor)

    def _violation(self, point: Point, slacks: Floats) -> tuple[float, float]:
        """Return the largest distance outside a row, and the largest relative violation."""
        broken = ~self.is_cut & (slacks < 0)
        if not broken.any():
            return 0.0, 0.0
        norms, sides = self.norms[broken], np.abs(self.alphas[broken])
        # On an infeasible master, u and the rows' weights may grow without end: they set no scale.
        terms = self._terms(point.weights * self.is_cut)
        length = min(self.norm(point.u), terms + self.forced_length) + DOT_NOISE * terms
        excess = np.maximum(-slacks[broken] - DOT_NOISE * terms * norms, 0.0)
        relative = excess / (norms * length + sides)
        return float((excess / np.where(norms > 0, norms, 1.0)).max()), float(relative.max())

    def _terms(self, weights: Floats) -> float:
        """Return the size of the terms that cancel in the weighted sum of the vectors."""
        return max(float(weights @ self.norms), self.least_length)
