"""The function's own scales, measured as the run goes: no length or size is known beforehand."""

from typing import ClassVar

import numpy as np

from bundle._types import EPSILON, NOTHING, Floats, norm
from bundle.checkpoint.saved import Saved
from bundle.core import kernels
from bundle.evaluate.evaluator import Evaluation

# The radius is at least the distance in which the steepest slope changes f by this share.
_SHARE_OF_VALUE = 0.01
# An optimum counts as zero below tol times this share of the first value, or below tol if less.
# A looser tol than the second number does not make a larger value zero.
_NEAR_ZERO, _LOOSEST_ZERO = 1e-5, 1e-6
# What an oracle's rounding is taken to be, as shares of the terms in f.
_LEAST_ORACLE_ERROR, _USUAL_ORACLE_ERROR = 2.0 * EPSILON, 8.0 * EPSILON
_MOST_ORACLE_ERROR = 64.0 * EPSILON
# The rounding in an aggregate, as a share of the centre's slope.
_SLOPE_ERROR = 4.0 * EPSILON


class Scales(Saved):
    """The `tolerance` on f, the `radius` within which it must hold, and the `rounding` in f.

    An unscaled problem also has `units`: the size of each variable's slopes.
    """

    SAVED: ClassVar = {
        "start": "origin",
        "first_size": "_first_size",
        "first_slope": "_first_slope",
        "slope": "_slope",
        "travel": "_travel",
        "units": "units",
    }

    def __init__(self, tol: float) -> None:
        self.tol, self.origin, self.is_blurred = tol, NOTHING, False
        self.units = NOTHING
        self._first_size = self._first_slope = self._slope = self._travel = 0.0
        self.radius = self.tolerance = self.rounding = self.slope_rounding = 0.0

    def start(self, first: Evaluation) -> None:
        self.origin, self._slope = first.x, 0.0
        self._first_size, self._first_slope = abs(first.value), norm(first.g)
        # A start that violates a nonlinear constraint has about this far to go.
        penalty = first.value - first.objective
        self._travel = penalty / self._first_slope if self._first_slope else 0.0
        self.recentre(first)
        if self._first_size <= self.rounding:  # then only the slope can say what is small
            self._first_size = 0.0
            self.recentre(first)

    def recentre(self, centre: Evaluation) -> None:
        slope, length, travel, products = kernels.sizes(centre.x, centre.g, self.origin)
        size = max(abs(centre.objective), centre.value - centre.objective)
        self._slope, self._travel = max(self._slope, slope), max(self._travel, travel)
        by_value = _SHARE_OF_VALUE * abs(centre.objective) / self._slope if self._slope else 0.0
        # At the origin with f = 0, the problem has shown no length yet.
        self.radius = max(self._travel, length, by_value) or 1.0
        self.slope_rounding = _SLOPE_ERROR * slope
        variation = self._first_size or self._first_slope * self.radius
        floor = min(self.tol, _LOOSEST_ZERO) * min(1.0, _NEAR_ZERO * variation)
        terms = 4.0 * size + products
        self.rounding = _MOST_ORACLE_ERROR * terms
        zero = max(floor, min(_USUAL_ORACLE_ERROR * terms, _LOOSEST_ZERO * variation))
        share = self.tol / (1.0 + self.tol)  # so that the gap is within tol of the optimum's size
        self.tolerance = zero if size <= zero else max(share * size, _LEAST_ORACLE_ERROR * terms)
        # Rounding excuses a wider gap only for a value that is zero on the function's own scale.
        self.is_blurred = self.tolerance > max(zero if size <= zero else floor, self.tol * size)

    def frame(self, centre: Evaluation) -> tuple[Floats | float, float, float]:
        """The units, and in those the radius and the rounding in a slope."""
        if not len(units := self.units):
            return 1.0, self.radius, self.slope_rounding
        lengths = norm(units * centre.x), norm(units * (centre.x - self.origin))
        radius = max(*lengths, _SHARE_OF_VALUE * abs(centre.objective)) or 1.0
        return units, radius, _SLOPE_ERROR * norm(centre.g / units)

    def resize(self, dropped: list[int], added: int) -> None:
        """Follow a change of variables. The new ones start at zero."""
        self.origin = np.append(np.delete(self.origin, dropped), np.zeros(added))
        if len(units := self.units):
            self.units = np.append(np.delete(units, dropped), np.full(added, np.median(units)))
