"""The parameterized path-following algorithm on the augmented problem (Hou, §2.1.2 and §2.3.1).

With a start x₀, multipliers s₀ = K / (n·x₀) and g₀ = ∇f(x₀), the augmented problem is

    min  f(x) + K·a    s.t.  Ax + (b − Ax₀)·a = b,   (s₀ − g₀)ᵀ(x − x₀) / K + w = 1,   x, a, w ≥ 0

The artificial a = 1 and the room w = 1, each with the multiplier K, put the start on the path

    (φ′(1) / φ′(x / x₀))^γ₁ · (s / s₀)^γ₂ = μ

at μ = 1. The barrier φ = −ln gives Chapter 2's paths, and γ₁ = γ₂ = 1 those of Chapter 3.

The thesis has x₀ = λe and s₀ = τe, and weighs a and w like any one variable. Here each weighs as
much as all n together. Otherwise w must grow n-fold, which takes dozens of short steps.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qp._arrays import Floats
from qp.linalg.tolerances import DOT_NOISE
from qp.standalone.path.hessian import Hessian
from qp.standalone.path.newton import newton_step
from qp.standalone.path.problem import Problem

Barrier = Callable[[Floats], tuple[Floats, Floats]]

# The thesis's θ < 1, the neighbourhood's width. A wide one lets μ fall fastest.
_WIDTH = 0.9

# The thesis's p < ½ and α: the share of the promised decrease to ask for, and the step's cutback.
_DECREASE = 1e-2
_CUTBACK = 0.7

# How far the dual residual may lag behind the path. Less slows the easy problems, and more lets μ
# run ahead on those that are far from quadratic.
_LEEWAY = 10.0

# The first trial stops short of the boundary, where the path's equation has no derivative.
_INSIDE = 0.95

# A step shorter than this means that rounding has spoilt the direction.
_SHORTEST = 1e-8

# Once w, or the multiplier of a, is this share of what a centred point leaves it, it is vanishing.
_VANISHING = 1e-3


def logarithm(x: Floats) -> tuple[Floats, Floats]:
    """Return φ′ and φ″ of the barrier −ln x."""
    return -1 / x, 1 / x**2


class Path(NamedTuple):
    """Which path to follow, and the norm of its neighbourhood."""

    gamma: tuple[float, float] = (0.5, 0.5)
    barrier: Barrier = logarithm
    norm: float = math.inf


class Point(NamedTuple):
    """An iterate of the augmented problem, its gradient, dual residual and path's left side."""

    x: Floats
    y: Floats
    s: Floats
    gradient: Floats
    residual: Floats
    products: Floats


class Iterate(NamedTuple):
    """An iterate in the terms of the original problem, and what it says of λ and τ."""

    x: Floats
    y: Floats
    gradient: Floats
    hessian: Hessian
    mu: float
    artificial: float
    needs_room: bool
    needs_penalty: bool


class NotConvex(Exception):
    """f curves downwards along `direction`."""

    def __init__(self, direction: Floats) -> None:
        self.direction = direction


class Augmented:
    """The augmented problem whose start has these `sizes`, with K `penalty` times f's variation."""

    def __init__(self, problem: Problem, path: Path, sizes: Floats, penalty: float) -> None:
        self.problem, self.path = problem, path
        start = sizes * problem.signed
        gradient = problem.grad(start)
        self.K = penalty * (sizes @ (np.abs(gradient) + problem.hess(start).terms(sizes)) or 1.0)
        self.signed = np.append(problem.signed, [True, True])
        self.sizes = np.append(sizes, [1.0, 1.0])
        self.s0 = self.K / np.append(len(sizes) * sizes, [1.0, 1.0])
        bound = np.append((problem.signed * self.s0[:-2] - gradient) / self.K, [0.0, 1.0])
        A, b = problem.A[problem.basis], problem.b[problem.basis]
        self.A, self.b = _bordered(A, b - A @ start, bound), np.append(b, bound[:-2] @ start + 1)
        self.abs_A = abs(self.A)
        self.first_slope = path.barrier(np.ones(1))[0][0]

    def iterates(self) -> Iterator[Iterate]:
        """Follow the path for as long as rounding allows a step."""
        y = np.append(np.zeros(len(self.b) - 1), -self.K)
        point: Point | None = self._point(self.sizes * self.signed, y, self.s0 * self.signed)
        mu = 1.0
        while point is not None:
            hessian = self.problem.hess(point.x[:-2])
            H = hessian.padded(2)
            weigh = self._weigher(point, H, mu)
            mu = min(mu, self._least_mu(point, weigh))
            yield self._iterate(point, hessian, mu)
            point = self._line_search(point, self._direction(point, H, mu), mu, weigh)

    def _direction(self, point: Point, H: Hessian, mu: float) -> tuple[Floats, Floats, Floats]:
        """Return Newton's direction towards the path's point for μ."""
        x, _, s, _, residual, products = point
        (gamma_x, gamma_s), signed = self.path.gamma, self.signed
        slope, curvature = self.path.barrier(x[signed] / self.sizes[signed])
        D, shift = np.zeros((2, len(x)))
        D[signed] = gamma_x / gamma_s * s[signed] * curvature / (-slope * self.sizes[signed])
        shift[signed] = s[signed] * (mu / products - 1) / gamma_s
        least = ~signed * self._mean_gap(point) / self.sizes**2
        dx, dy = newton_step(H, D, least, self.A, residual + shift, self.b - self.A @ x)
        if H.curves_downwards(dx):
            raise NotConvex(dx[:-2])
        return dx, dy, shift - D * dx

    def _line_search(
        self,
        point: Point,
        direction: tuple[Floats, Floats, Floats],
        mu: float,
        weigh: Callable[[Point], Floats],
    ) -> Point | None:
        """Cut the step back until it brings the point nearer to the path."""
        (dx, dy, ds), signed = direction, self.signed
        if not np.isfinite(dx @ ds):
            return None
        fall = -min((dx[signed] / point.x[signed]).min(), (ds[signed] / point.s[signed]).min())
        step, distance = _INSIDE / max(fall, _INSIDE), self._distance(point, mu, weigh)
        while step > _SHORTEST:
            trial = self._point(point.x + step * dx, point.y + step * dy, point.s + step * ds)
            if self._distance(trial, mu, weigh) <= (1 - _DECREASE * step) * distance:
                return trial
            step *= _CUTBACK
        return None

    def _least_mu(self, point: Point, weigh: Callable[[Point], Floats]) -> float:
        """Return the least μ whose neighbourhood holds the point: the thesis's Step 3 for β → 1."""
        products, residual = point.products, weigh(point)
        if self.path.norm == math.inf:
            return float(max(products.max() / (1 + _WIDTH), residual.max() / _WIDTH))
        total, squares = products.sum(), products @ products + residual @ residual
        discriminant = total**2 - (len(products) - _WIDTH**2) * squares
        return float(squares / (total + math.sqrt(discriminant))) if discriminant > 0 else math.inf

    def _distance(self, point: Point, mu: float, weigh: Callable[[Point], Floats]) -> float:
        errors = np.concatenate([point.products - mu, weigh(point)])
        return float(np.linalg.norm(errors, self.path.norm))

    def _weigher(self, point: Point, H: Hessian, mu: float) -> Callable[[Point], Floats]:
        """Return the map from a point to its dual residuals beyond rounding, in the units of μ.

        The thesis compares the two as they are, which ties its neighbourhood to the units of f.
        Here a residual is weighed by the change in f that its removal brings, against x_j·s_j.
        """
        x, y, s, gradient, _, _ = point
        gaps = np.where(self.signed, x * s, self._mean_gap(point))
        lengths = np.where(self.signed, x, self.sizes)
        curvature = np.abs(H.base_diagonal()) + np.abs(H.signs) @ H.factors**2
        weights = mu / (_LEEWAY * np.sqrt(gaps) * np.sqrt(curvature + gaps / lengths**2))
        noise = DOT_NOISE * (np.abs(gradient) + H.terms(x) + np.abs(y) @ self.abs_A)
        return lambda trial: weights * np.maximum(np.abs(trial.residual) - noise, 0.0)

    def _point(self, x: Floats, y: Floats, s: Floats) -> Point:
        (gamma_x, gamma_s), signed = self.path.gamma, self.signed
        gradient = np.concatenate([self.problem.grad(x[:-2]), [self.K, 0.0]])
        slope, _ = self.path.barrier(x[signed] / self.sizes[signed])
        products = (self.first_slope / slope) ** gamma_x * (s / self.s0)[signed] ** gamma_s
        return Point(x, y, s, gradient, y @ self.A + s - gradient, products)

    def _mean_gap(self, point: Point) -> float:
        return float(point.x @ point.s) / len(point.products)

    def _iterate(self, point: Point, hessian: Hessian, mu: float) -> Iterate:
        (artificial, room), (price, room_price) = point.x[-2:], point.s[-2:] / self.K
        needs_penalty = price < _VANISHING * min(1.0, artificial)
        needs_room = room < _VANISHING * min(1.0, room_price)
        y = np.zeros(len(self.problem.b))
        y[self.problem.basis] = point.y[:-1]
        original = point.x[:-2], y, point.gradient[:-2], hessian
        return Iterate(*original, mu, artificial, needs_room, needs_penalty)


def _bordered(A: Any, column: Floats, row: Floats) -> Any:
    columns = np.column_stack([column, np.zeros(len(column))])
    if not sparse.issparse(A):
        return np.vstack([np.hstack([A, columns]), row])
    top = sparse.hstack([A, sparse.csr_array(columns)])
    return sparse.csr_array(sparse.vstack([top, sparse.csr_array(row[None])]))
