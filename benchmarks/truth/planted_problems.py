"""Seeded convex problems with a planted optimum, in the disguises that users' problems have.

A seed draws a well-scaled function h(y) with a known subgradient at y = 0. Tilting h by that
subgradient, and by a normal of the feasible set, makes y = 0 the minimizer. The kinds then choose
the map from x to y, add a steep penalty, or loosen `tol`. One seed has the same h in every kind,
so that their calls can be compared.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint

from oracles import Sum

Floats = NDArray[np.float64]
Piece = Callable[[Floats], tuple[float, Floats]]

KINDS = ("units", "rotated", "penalty", "loose")
FAMILIES = ("l1", "max", "curved", "norms")


@dataclass
class Planted:
    oracle: Any
    x0: Floats
    optimum: float
    size: float  # what tol is relative to
    options: dict[str, Any]
    label: str


def planted(seed: int, kinds: Collection[str] = (), n: int | None = None) -> Planted:
    """With no `kinds` the problem is well scaled. Small sizes are drawn more often than large."""
    rng, disguise = (np.random.default_rng([seed, stream]) for stream in range(2))
    drawn = round(2 * 100 ** rng.random() ** 4)
    n, family = n or drawn, rng.choice(FAMILIES)
    has_bounds, has_rows, is_sum = rng.random(3) < (0.4, 0.25, 0.25)
    pieces = [_piece(rng, family, n) for _ in range(rng.integers(2, 5) if is_sum else 1)]
    level, size = rng.choice([1, 1, 10, -1, 100, 0]), 10.0 ** rng.choice([0, 0, 0, -6, 6])
    away = rng.normal(size=n)  # the start, in y

    B = np.eye(n)
    if "rotated" in kinds:
        stretch = 10.0 ** (disguise.uniform(3, 7) * np.r_[0, 1, disguise.random(n - 2)])
        B = _rotation(disguise, n) * stretch @ _rotation(disguise, n)
    units = np.ones(n)
    if "units" in kinds:
        units = 10.0 ** (disguise.choice([5, 8]) * disguise.uniform(-1, 1, n))
    if "penalty" in kinds:
        E = disguise.normal(size=(disguise.integers(1, n // 2 + 1), n))
        E -= np.outer(E @ away, away) / (away @ away)  # so that it is tight at the start
        E = 10.0 ** disguise.uniform(3, 7) * np.linalg.qr(E.T)[0].T
        # With all of a rotation's stretch on top, f would be lost in rounding.
        pieces.append(_l1(E * min(1.0, 1e8 / np.linalg.norm(E @ B, 2)), 0.0, 0.0))
    # In u = x / units, the minimizer is `star`, and the start is either zero or near zero.
    offset = np.linalg.solve(B, away)
    start = rng.normal(size=n) * rng.choice([0, 0, 1]) * np.abs(offset).max()
    star, reach = start - offset, np.abs(offset).max()

    options: dict[str, Any] = {"tol": 10 ** disguise.uniform(-3, -1) if "loose" in kinds else 1e-6}
    normal = np.zeros(n)
    if has_bounds:
        is_active = rng.random(n) < rng.choice([0, 0.3])
        widths = reach * rng.choice([2, 100, 1e20, np.inf], p=[0.4, 0.2, 0.1, 0.3])
        lower = np.where(is_active & (offset > 0), star, star - widths)
        upper = np.where(is_active & (offset < 0), star, star + widths)
        normal -= is_active * np.sign(offset) * rng.random(n) / reach
        options["bounds"] = Bounds(lower * units, upper * units)
    if has_rows:
        A = rng.normal(size=(rng.integers(1, n // 2 + 1), n))
        kind = rng.choice(["equal", "tight", "slack"], len(A))
        # The start meets them all.
        A -= np.outer((kind == "equal") * (A @ offset), offset) / (offset @ offset)
        A *= np.where(A @ offset > 0, -1, 1)[:, None]
        normal += (kind != "slack") * rng.random(len(A)) @ A / (reach * np.sqrt(n))
        sides = np.where(kind == "equal", A @ star, -np.inf), A @ star + reach * (kind == "slack")
        options["constraints"] = LinearConstraint(A / units, *sides)

    parts = [_Part(piece, B / units, B @ star, size) for piece in pieces]
    parts[0].tilt, parts[0].constant = -normal / units, level + normal @ star
    oracle = Sum(parts) if is_sum else _Total(parts)
    features = zip(("bounds", "rows", "sum"), (has_bounds, has_rows, is_sum), strict=True)
    label = " ".join([family, f"n={n}", *(name for name, has in features if has)])
    return Planted(oracle, start * units, level * size, abs(level or 1) * size, options, label)


@dataclass
class _Part:
    piece: Piece
    matrix: Floats
    shift: Floats
    size: float
    tilt: Any = 0.0
    constant: float = 0.0

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        value, slope = self.piece(self.matrix @ x - self.shift)
        value += self.constant + float(np.sum(self.tilt * x))
        return self.size * value, self.size * (slope @ self.matrix + self.tilt)


@dataclass
class _Total:
    parts: list[_Part]

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        replies = [part(x) for part in self.parts]
        return sum(value for value, _ in replies), np.sum([g for _, g in replies], axis=0)


def _piece(rng: np.random.Generator, family: str, n: int) -> Piece:
    """A convex function whose least value is 0, at y = 0."""
    A = rng.normal(size=(2 * n + 1, n)) / np.sqrt(n)
    if family == "l1":  # a regression, in which some residuals vanish
        residuals = rng.normal(size=len(A)) * (np.arange(len(A)) > n)
        return _l1(
            A, residuals, np.where(residuals, np.sign(residuals), rng.uniform(-0.5, 0.5, len(A)))
        )
    if family == "norms":  # a kink of many dimensions, and smooth sides
        kink, smooth = A[: max(n // 2, 1)], A[n:]

        def norms(y: Floats) -> tuple[float, Floats]:
            u, v = kink @ y, smooth @ y
            a, b = np.linalg.norm(u), np.sqrt(1 + v @ v)
            return a + b - 1, u @ kink / (a or 1) + v @ smooth / b

        return norms
    active = n + 1 if family == "max" else rng.integers(1, n // 2 + 2)
    A[:active] -= rng.dirichlet(np.full(active, 5)) @ A[:active]
    drops = rng.random(len(A)) * (np.arange(len(A)) >= active)
    curvature = rng.uniform(0.1, 1, A.shape) / n * (family == "curved")

    def highest(y: Floats) -> tuple[float, Floats]:
        values = A @ y + curvature @ y**2 - drops
        k = values.argmax()
        return values[k], A[k] + 2 * curvature[k] * y

    return highest


def _l1(A: Floats, residuals: Any, signs: Any) -> Piece:
    """‖Ay + residuals‖₁, less its tangent at 0 that has these signs."""

    def l1(y: Floats) -> tuple[float, Floats]:
        u = A @ y + residuals
        return float(np.sum(np.abs(u) - signs * u)), (np.where(u < 0, -1, 1) - signs) @ A

    return l1


def _rotation(rng: np.random.Generator, n: int) -> Floats:
    return np.linalg.qr(rng.normal(size=(n, n)))[0]
