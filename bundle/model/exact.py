"""The terms of a sum that need no cuts."""

import math
from typing import Any

import numpy as np

from bundle._types import NOTHING, Floats, norm

# Once the curvature outweighs the proximal term by this, a larger t changes nothing.
_SATURATED = 1e6
# The curvature proves a gap, which is then the stop test, if it acts within this many radii.
_REACH = 1e3


class ExactTerms:
    """constant + linearᵀx + ½·quadratic·‖x‖².

    The master holds their tangent at the centre as a cut, and adds their curvature to the proximal
    term. So an aggregate is a lower model with that curvature too.
    """

    def __init__(self, constant: float, linear: Floats, quadratic: float) -> None:
        self.constant, self.linear, self.quadratic = constant, linear, quadratic

    def tangent(self, x: Floats) -> tuple[float, Floats]:
        """The value and the gradient."""
        if not self.quadratic:
            return self.constant + float(self.linear.dot(x)), self.linear
        slope = self.linear + self.quadratic * x
        return self.constant + 0.5 * float((self.linear + slope) @ x), slope

    def joined(self, t: Any) -> Any:
        """The parameter that stands for t and the curvature together, or one for each variable."""
        return t / (1.0 + t * self.quadratic)

    def outweighs(self, t: float) -> bool:
        return t * self.quadratic > _SATURATED

    def rise(self, length: float) -> float:
        """What the curvature adds to the tangent over a step of this length."""
        return 0.5 * self.quadratic * length * length

    def follow(self, z: Floats, shift: Floats) -> float:
        """Carry an aggregate's slope along a shift, in place. Return the change in its value."""
        change = float((z + 0.5 * self.quadratic * shift) @ shift)
        z += self.quadratic * shift
        return change

    def reach(self, slopes: Floats, distances: Floats) -> Floats:
        """The distances, less where the curvature takes a slope for less than a bound there."""
        return (
            np.minimum(distances, slopes / (2.0 * self.quadratic)) if self.quadratic else distances
        )

    def fall(self, slope: float, radius: float) -> float:
        """How far an aggregate with this slope can fall, or inf if it is far beyond the radius."""
        is_near = self.quadratic * _REACH * radius > slope
        return slope**2 / (2.0 * self.quadratic) if is_near else math.inf

    def lowest(self, z: Floats) -> float:
        return -(norm(z) ** 2) / (2.0 * self.quadratic) if self.quadratic else -math.inf


NO_TERMS = ExactTerms(0.0, NOTHING, 0.0)
