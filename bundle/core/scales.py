"""The function's own scales, measured as the run goes: no length or size is known beforehand."""

from typing import ClassVar

from bundle._types import EPSILON, NOTHING, SHORTEST, norm
from bundle.checkpoint.saved import Saved
from bundle.core.kernels import sizes
from bundle.evaluate.evaluator import Evaluation

# The radius is at least the distance in which the steepest slope changes f by this share.
_SHARE_OF_VALUE = 0.01
# An optimum counts as zero below tol times this share of f's variation, or below tol if less.
_NEAR_ZERO = 1e-5
# The least and the most that an oracle's rounding is taken to be, as shares of the terms in f.
_LEAST_ORACLE_ERROR, _MOST_ORACLE_ERROR = 2.0 * EPSILON, 64.0 * EPSILON


class Scales(Saved):
    """The `tolerance` on f, the `radius` within which it must hold, and the `rounding` in f."""

    SAVED: ClassVar = {
        "start": "origin",
        "first_size": "_first_size",
        "first_slope": "_first_slope",
        "slope": "_slope",
        "travel": "_travel",
    }

    def __init__(self, tol: float) -> None:
        self.tol, self.origin, self.is_blurred = tol, NOTHING, False
        self._first_size = self._first_slope = self._slope = self._travel = 0.0
        self.radius = self.tolerance = self.rounding = self.slope_rounding = 0.0

    def start(self, first: Evaluation) -> None:
        self.origin, self._slope = first.x, 0.0
        self._first_size, self._first_slope = abs(first.value), norm(first.g)
        # A start that violates a nonlinear constraint has about this far to go.
        penalty = first.value - first.objective
        self._travel = penalty / self._first_slope if self._first_slope else 0.0
        self.recentre(first)

    def recentre(self, centre: Evaluation) -> None:
        x, g = centre.x, centre.g
        slope, length, travel, products = sizes(x, g, self.origin)
        if min(slope, length, travel) < SHORTEST:
            slope, length, travel = norm(g), norm(x), norm(x - self.origin)
        size = max(abs(centre.objective), centre.value - centre.objective)
        self._slope, self._travel = max(self._slope, slope), max(self._travel, travel)
        by_value = _SHARE_OF_VALUE * abs(centre.objective) / self._slope if self._slope else 0.0
        # At the origin with f = 0, the problem has shown no length yet.
        self.radius = max(self._travel, length, by_value) or 1.0
        self.slope_rounding = 4.0 * EPSILON * slope
        variation = max(self._first_size, self._first_slope * self.radius)
        floor = self.tol * min(1.0, _NEAR_ZERO * variation)
        terms = 4.0 * size + products
        self.rounding = _MOST_ORACLE_ERROR * terms
        zero = max(floor, self.rounding)
        self.tolerance = zero if size <= zero else max(self.tol * size, _LEAST_ORACLE_ERROR * terms)
        # Rounding excuses a wider gap only for a value that is zero on the function's own scale.
        self.is_blurred = self.tolerance > max(zero if size <= zero else floor, self.tol * size)
