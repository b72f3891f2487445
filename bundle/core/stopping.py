"""The stop test, and the certificate that it rests on.

The aggregate cut says f(y) ≥ f(x) + zᵀ(y − x) − σ, so that nothing within a distance D of x is
lower by more than σ + D‖z‖. The test is on that gap, with a wide D, and so does not depend on t.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bundle._types import EPSILON, SHORTEST, Floats, norm
from bundle.checkpoint.saved import Saved
from bundle.core.kernels import sizes
from bundle.domain.region import Region
from bundle.evaluate.evaluator import Evaluation
from bundle.model.pool import Linearization

# D is at least the distance in which the steepest slope at a centre changes f by this share.
_SHARE_OF_VALUE = 0.01
# An optimum counts as zero below tol times this share of f's variation, or below tol if less.
_NEAR_ZERO = 1e-5
# The least and the most that an oracle's rounding is taken to be, as shares of the terms in f.
_LEAST_ORACLE_ERROR, _MOST_ORACLE_ERROR = 2.0 * EPSILON, 64.0 * EPSILON
# An exact quadratic term proves a gap, which is then the test, if it acts within this many radii.
_REACH = 1e3


@dataclass(frozen=True)
class Certificate:
    """f(y) ≥ fun + subgradientᵀ(y − x) − error, for every feasible y of a convex minimization.

    In a maximization, f(y) ≤ fun + subgradientᵀ(y − x) + error. The error is infinite where the
    run proves nothing, as for a function that is not convex.
    """

    subgradient: Floats
    error: float


class StopTest(Saved):
    """Measures the function's own scales as the run goes, and judges gaps by them."""

    SAVED: ClassVar = {
        "start": "origin",
        "first_size": "_first_size",
        "first_slope": "_first_slope",
        "slope": "_slope",
        "travel": "_travel",
    }

    def __init__(self, start: Evaluation, region: Region, tol: float, quadratic: float) -> None:
        self.region, self.tol, self._quadratic = region, tol, quadratic
        self.origin = start.x
        self._first_size, self._first_slope = abs(start.value), norm(start.g)
        self._slope = self._noise = 0.0
        # A start that violates a nonlinear constraint has about this far to go.
        penalty = start.value - start.objective
        self._travel = penalty / self._first_slope if self._first_slope else 0.0
        self.radius = self.tolerance = self.rounding = 0.0
        self.is_blurred = False
        self.recentre(start)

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
        self._noise = 4.0 * EPSILON * slope
        variation = max(self._first_size, self._first_slope * self.radius)
        floor = self.tol * min(1.0, _NEAR_ZERO * variation)
        terms = 4.0 * size + products
        self.rounding = _MOST_ORACLE_ERROR * terms
        zero = max(floor, self.rounding)
        self.tolerance = zero if size <= zero else max(self.tol * size, _LEAST_ORACLE_ERROR * terms)
        # Rounding excuses a wider gap only for a value that is zero on the function's own scale.
        self.is_blurred = self.tolerance > max(zero if size <= zero else floor, self.tol * size)

    def certify(self, cut: Linearization, centre: Evaluation, best: Evaluation) -> Certificate:
        """Move the aggregate cut to the best point, and let nearby bounds absorb what they can."""
        z, error = cut.z.copy(), cut.error
        if best is not centre:
            shift = best.x - centre.x
            error += best.value - centre.value - float((z + 0.5 * self._quadratic * shift) @ shift)
            z += self._quadratic * shift
        if self.region.has_bounds:
            slopes = np.abs(z)
            room = np.where(z > 0.0, best.x - self.region.lower, self.region.upper - best.x)
            # A bound absorbs a slope if that costs less than the slope's share of D‖z‖.
            while (length := norm(slopes)) > 0.0:
                reach = self.radius * (slopes / length)
                if self._quadratic:
                    # The curvature takes a slope for less than a far bound does.
                    reach = np.minimum(reach, slopes / (2.0 * self._quadratic))
                near = np.flatnonzero(room < reach)
                if not len(near):
                    break
                error += float(slopes[near] @ room[near])
                z[near] = slopes[near] = 0.0
        return Certificate(z, error)

    def gap(self, certificate: Certificate) -> float:
        """How much lower f can be within the radius. A z that is only rounding counts as zero."""
        length = max(norm(certificate.subgradient) - self._noise, 0.0)
        if self._quadratic * _REACH * self.radius > length:
            return certificate.error + length**2 / (2.0 * self._quadratic)
        return certificate.error + self.radius * length

    def lowest(self, certificate: Certificate, x: Floats) -> float:
        """A proven lower bound on f(y) − f(x) over the feasible set."""
        z = certificate.subgradient
        by_curvature = -(norm(z) ** 2) / (2.0 * self._quadratic) if self._quadratic else -np.inf
        return max(by_curvature, self.region.lowest(z, x)) - certificate.error
