"""The shortest d with Gd ≤ h, by a homogeneous interior-point method.

With slacks s, multipliers z and two more numbers τ and κ, all positive, it drives to zero

    d + Gᵀz,    Gd + s − hτ,    κ + hᵀz + dᵀd/τ,    sᵀz + τκ

by Mehrotra's predictor and corrector. If there is a solution, d/τ tends to it. If not, τ vanishes
and z tends to a proof of that. No interior is needed, and the number of steps hardly grows with
the size. The embedding is Andersen and Ye's (1999), for monotone complementarity problems.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bundle._types import Floats
from bundle.domain.sides import Sides, Solve

_MOST_STEPS = 100
# A step goes this share of the way to the boundary. One below `_STUCK` is ruled by rounding.
_REACH, _STUCK = 0.99, 1e-4


class Iterate(NamedTuple):
    """A point of the method, or a step. τ is the last entry of z, and κ the last of s."""

    d: Floats
    s: Floats
    z: Floats

    @property
    def tau(self) -> np.float64:
        return np.float64(self.z[-1])

    @property
    def gap(self) -> float:
        return float(self.s @ self.z) / len(self.s)

    def moved(self, step: "Iterate", length: float) -> "Iterate":
        return Iterate(*(old + length * new for old, new in zip(self, step, strict=True)))


def iterates(G: Sides, h: Floats) -> Iterator[Iterate]:
    """Yield each iterate, until rounding stops the method. The least h should be about −1."""
    s = np.append(np.maximum(h, 1.0), 1.0)
    point = Iterate(np.zeros(G.dim), s, 1.0 / s)
    for _ in range(_MOST_STEPS):
        try:
            newton = _Newton(G, h, point, G.factor(point.z[:-1] / point.s[:-1]))
        except np.linalg.LinAlgError:
            return
        products = point.s * point.z
        predictor = newton.step(1.0, products)
        centring = (1.0 - _longest(point, predictor)) ** 3
        step = newton.step(
            1.0 - centring, products + predictor.s * predictor.z - centring * point.gap
        )
        length = _REACH * _longest(point, step)
        point = point.moved(step, length)
        if not (length > _STUCK and np.isfinite(point.gap + point.d.sum())):
            return
        yield point


class _Newton:
    """The equations, linearized at one point."""

    def __init__(self, G: Sides, h: Floats, point: Iterate, solve: Solve) -> None:
        self._point, self._h, self._solve = point, h, solve
        d, s, z, tau = point.d, point.s[:-1], point.z[:-1], point.tau
        self._dual, self._primal = d + G.combine(z), G.times(d) + s - h * tau
        self._balance = point.s[-1] + h @ z + d @ d / tau
        # How d and z follow τ. Solving for the difference from the point keeps the digits.
        dd, dz = solve(-self._dual, 2.0 * s - self._primal)
        self._d_rate, self._z_rate = (d + dd) / tau, (z + dz) / tau
        self._pivot = point.s[-1] / tau + dd @ dd / tau**2 + self._z_rate**2 @ (s / z)

    def step(self, share: float, excess: Floats) -> Iterate:
        """The step that removes this share of the residuals, and `excess` from each sᵢzᵢ."""
        (d, s, z), tau = self._point, self._point.tau
        dd, dz = self._solve(-share * self._dual, excess[:-1] / z[:-1] - share * self._primal)
        rest = share * self._balance - excess[-1] / tau + self._h @ dz + 2.0 * (d @ dd) / tau
        dtau = rest / self._pivot
        dz = np.append(dz + dtau * self._z_rate, dtau)
        return Iterate(dd + dtau * self._d_rate, -(excess + s * dz) / z, dz)


def _longest(point: Iterate, step: Iterate) -> float:
    """The longest step, up to 1, that keeps s and z positive."""
    return 1.0 / max(1.0, float(-(step.s / point.s).min()), float(-(step.z / point.z).min()))
