"""The terms of a sum that need no cuts, and all that the method must know of them."""

import math
from typing import Any

import numpy as np

from bundle._types import NOTHING, Floats

# Once the curvature outweighs the proximal term by this, a larger t changes nothing.
_SATURATED = 1e6
# The curvature proves a gap, which is then the stop test, if it acts within this many radii.
_REACH = 1e3
# A new metric costs the backend a new factor, so t is rounded to a power of this. It is less than
# the least widening of t.
_GRID = 1.25


class ExactTerms:
    """constant + linearᵀx + ½ Σ quadratic_j·x_j² + Σ l1_j·|x_j|. An absent term's vector is empty.

    The master holds the `tangent` of the smooth terms as a cut, and adds their curvature to the
    proximal term. So an aggregate is a lower model with that curvature too. The l1 term is in no
    cut and no aggregate: a `SplitLink` adds it to the master, and a certificate picks its slope.
    """

    def __init__(self, constant: float, linear: Floats, quadratic: Floats, l1: Floats) -> None:
        self.constant, self.linear, self.quadratic, self.l1 = constant, linear, quadratic, l1
        self.is_curved, self.has_l1 = len(quadratic) > 0, len(l1) > 0
        self.is_uniform = not self.is_curved or quadratic.min() == quadratic.max()

    @classmethod
    def of(cls, function: Any, dim: int, sign: float) -> "ExactTerms":
        """A sum's terms, in the sign of a minimization."""
        linear = np.zeros(dim) if function.linear is None else function.linear
        _require_length(linear, "linear", dim)
        weights = [_weights(function, name, dim, sign) for name in ("quadratic", "l1")]
        return cls(sign * function.constant, sign * linear, *weights)

    def held(self, curvature: bool, l1: bool) -> "ExactTerms":
        """The terms for a master that holds only these. The others are left to the cuts."""
        quadratic = self.quadratic if curvature else NOTHING
        return ExactTerms(self.constant, self.linear, quadratic, self.l1 if l1 else NOTHING)

    # Values and slopes

    def tangent(self, x: Floats) -> tuple[float, Floats]:
        """The value and the gradient of the smooth terms."""
        if not self.is_curved:
            return self.constant + float(self.linear.dot(x)), self.linear
        slope = self.linear + self.quadratic * x
        return self.constant + 0.5 * float((self.linear + slope) @ x), slope

    def l1_value(self, x: Floats) -> float:
        return float(self.l1 @ np.abs(x)) if self.has_l1 else 0.0

    def l1_slope(self, x: Floats) -> Floats | float:
        return self.l1 * np.sign(x) if self.has_l1 else 0.0

    def zeros(self, x: Floats) -> Any:
        """A mask of the variables that are at the kink of their l1 term."""
        return (x == 0.0) & (self.l1 > 0.0) if self.has_l1 else np.zeros(len(x), bool)

    def gains_zeros(self, start: Floats, end: Floats) -> bool:
        return self.has_l1 and bool(start[self.zeros(end)].any())

    # The master

    def joined(self, t: float, W: Floats) -> tuple[float, Floats]:
        """The t and the diagonal W that stand for the proximal term and the curvature together.

        An empty W is the identity.
        """
        if self.is_uniform and not len(W):
            return t / (1.0 + t * float(self.quadratic[0])), W
        t = _GRID ** round(math.log(t, _GRID))
        with np.errstate(over="ignore"):
            joint = 1.0 / (1.0 / (t * W if len(W) else t) + self.quadratic)
        longest = float(joint.max())
        return longest, joint / longest

    def outweighs(self, t: float, metric: Any) -> bool:
        """Whether a larger t would not lengthen the step in any variable."""
        if not self.is_curved:
            return False
        W = metric.diagonal
        return t * float((self.quadratic * W if len(W) else self.quadratic).min()) > _SATURATED

    def rise(self, d: Floats) -> float:
        """What the curvature adds to the tangent over this step."""
        return 0.5 * float((self.quadratic * d) @ d) if self.is_curved else 0.0

    # The certificate

    def follow(self, z: Floats, centre: Floats, x: Floats) -> float:
        """Make an aggregate's slope one of all of f at x, in place. Return the change in value."""
        shift = x - centre
        change = float(z @ shift) + self.rise(shift) + (self.l1_value(x) - self.l1_value(centre))
        if self.is_curved:
            z += self.quadratic * shift
        if self.has_l1:
            z += np.where(x == 0.0, np.clip(-z, -self.l1, self.l1), self.l1_slope(x))
        return change

    def kinks(self, z: Floats, x: Floats) -> Floats:
        """How far each variable is from a kink that lies down the slope z, or inf."""
        return np.where((self.l1 > 0.0) & (z * np.sign(x) > 0.0), np.abs(x), np.inf)

    def bend(self, z: Floats, x: Floats, variables: Any) -> float:
        """Let the kinks of these variables absorb their slopes, in place. Return the cost."""
        absorbed = np.minimum(np.abs(z[variables]), 2.0 * self.l1[variables])
        z[variables] -= np.sign(z[variables]) * absorbed
        return float(absorbed @ np.abs(x[variables]))

    def reach(self, slopes: Floats, distances: Floats) -> Floats:
        """The distances, less where the curvature takes a slope for less than a bound there."""
        if not self.is_curved:
            return distances
        twice = 2.0 * self.quadratic
        return np.divide(slopes, twice, out=distances, where=slopes < twice * distances)

    def uncurbed(self, z: Floats, radius: float) -> Floats:
        """The slope in those variables where no curvature ends its fall anywhere near."""
        if not self.is_curved:
            return z
        return np.where(self.quadratic * (_REACH * radius) > np.abs(z), 0.0, z)

    def straight(self, z: Floats) -> Floats:
        """The slope in those variables that have no curvature."""
        return np.where(self.quadratic > 0.0, 0.0, z)

    def fall(self, z: Floats) -> float:
        """How far an aggregate with this slope can fall in the variables that have a curvature."""
        is_curved = self.quadratic > 0.0
        with np.errstate(over="ignore"):
            return 0.5 * float(z[is_curved] @ (z[is_curved] / self.quadratic[is_curved]))


def _weights(function: Any, name: str, dim: int, sign: float) -> Floats:
    given = getattr(function, name)
    if isinstance(given, np.ndarray):
        _require_length(given, name, dim)
    elif not given:
        return NOTHING
    weights = sign * given * np.ones(dim)
    if (weights < 0.0).any():
        raise ValueError(f"{name} must not be negative, nor positive in a maximization")
    return weights if weights.any() else NOTHING


def _require_length(vector: Floats, name: str, dim: int) -> None:
    if len(vector) != dim:
        raise ValueError(f"{name} has {len(vector)} entries, but x0 has {dim}")


NO_TERMS = ExactTerms(0.0, NOTHING, NOTHING, NOTHING)
