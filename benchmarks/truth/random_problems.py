"""Seeded convex problems whose optimum is known by construction, from the KKT conditions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint


@dataclass
class Case:
    oracle: Callable[[np.ndarray], tuple[float, np.ndarray]]
    x0: np.ndarray
    optimum: float
    minimizer: np.ndarray
    options: dict[str, Any]
    size: float  # of f, for an optimum of zero


def random_case(seed: int) -> Case:
    """A max of affine or quadratic pieces: constrained or not, badly scaled or not, degenerate."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([1, 2, 3, 5, 10, 20, 40]))
    star = rng.normal(size=n) * rng.choice([0, 1, 1, 100])
    normal = np.zeros(n)
    options: dict[str, Any] = {}
    units = 10.0 ** (rng.uniform(-1, 1, n) * rng.choice([0, 0, 1.5]) + rng.choice([0, 0, -3, 3]))
    if rng.random() < 0.5:
        side = rng.choice([-1, 0, 0, 1], n)
        lower = np.where(side < 0, star, star - rng.choice([1, np.inf], n))
        upper = np.where(side > 0, star, star + rng.choice([1, np.inf], n))
        normal += side * rng.random(n) * rng.choice([0, 1, 1], n)
        options["bounds"] = Bounds(lower * units, upper * units)
    if rng.random() < 0.5:
        A = rng.normal(size=(int(rng.integers(1, n + 2)), n))
        A = np.vstack([A, A[:1]]) if rng.random() < 0.3 else A
        kind = rng.choice(["equal", "tight", "slack"], len(A))
        normal += ((kind != "slack") * rng.random(len(A))) @ A
        lower = np.where(kind == "equal", A @ star, -np.inf)
        options["constraints"] = LinearConstraint(A / units, lower, A @ star + (kind == "slack"))

    # The active slopes surround −normal, so that 0 is in the subdifferential plus the normal cone.
    active = rng.normal(size=(int(rng.integers(1, 2 * n + 2)), n))
    active -= rng.dirichlet(np.ones(len(active))) @ active + normal
    idle = rng.normal(size=(int(rng.integers(0, 3 * n)), n)) * 3
    slopes = np.vstack([active, idle, active[:1]])
    offsets = np.concatenate([np.zeros(len(active)), -rng.random(len(idle)), [0]])
    curvature = rng.random((len(slopes), n)) * rng.choice([0, 0, 1])
    size = 10.0 ** rng.choice([0, 0, -6, 6])
    optimum = rng.choice([0, 1, -1, 1000]) * size

    def oracle(x: np.ndarray) -> tuple[float, np.ndarray]:
        y = x / units - star
        values = offsets + slopes @ y + curvature @ y**2
        k = np.argmax(values)
        return optimum + size * values[k], size * (slopes[k] + 2 * curvature[k] * y) / units

    x0 = (star + rng.normal(size=n) * rng.choice([0.01, 1, 1, 1000])) * units
    # Near zero, accuracy follows the function's variation as seen from the start.
    scale = max(size, 1e-5 * np.linalg.norm(oracle(x0)[1]) * np.linalg.norm(x0 - star * units))
    return Case(oracle, x0, optimum, star * units, options, scale)
