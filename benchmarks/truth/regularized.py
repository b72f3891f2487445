"""Random piecewise linear sums with exact terms, and their optima as Clarabel finds them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import bundle
import oracles


def _deviations(
    A: np.ndarray, b: np.ndarray, sign: float, x: np.ndarray
) -> tuple[float, np.ndarray]:
    return sign * np.abs(A @ x - b).sum(), sign * np.sign(A @ x - b) @ A


@dataclass
class Regularized:
    """‖Ax − b‖₁ + linearᵀx + ½ Σ quadratic·x² + Σ l1·|x|, in a box and with rows·x ≤ sides.

    The solver sees the variables x·units.
    """

    A: np.ndarray
    b: np.ndarray
    linear: np.ndarray
    quadratic: np.ndarray
    l1: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rows: np.ndarray
    sides: np.ndarray
    start: np.ndarray
    units: np.ndarray

    @classmethod
    def random(
        cls,
        seed: int,
        *,
        curved: bool = False,
        l1: bool = True,
        bounds: bool = False,
        rows: bool = False,
        decades: float = 0.0,
    ) -> "Regularized":
        rng = np.random.default_rng(seed)
        n = int(rng.integers(3, 13))
        A = rng.normal(size=(3 * n, n))
        b = A @ (rng.normal(size=n) * (rng.random(n) < 0.5)) + 0.3 * rng.normal(size=3 * n)
        some = rng.random((4, n)) < 0.7
        inside = rng.normal(size=n) * (rng.random(n) < 0.4)
        lower = np.where(some[2] & bounds, inside - rng.choice([0, 0.3, 2], n), -np.inf)
        upper = np.where(some[3] & bounds, inside + rng.choice([0.3, 2], n), np.inf)
        C = rng.normal(size=(2 * rows, n))
        C = np.vstack([C, -C[:1]])  # the first row is an equality
        sides = C @ inside + np.array([0.0, 0.2, 0.0])[: len(C)]
        quadratic = curved * some[0] * 10 ** rng.uniform(-2, 2, n)
        weights = l1 * some[1] * rng.uniform(0.2, 2.0, n) * n
        start, units = rng.normal(size=n) * (seed % 2), 10 ** rng.uniform(-decades, decades, n)
        linear = 0.1 * rng.normal(size=n)
        return cls(A, b, linear, quadratic, weights, lower, upper, C, sides, start, units)

    def value(self, x: np.ndarray) -> float:
        terms = self.linear @ x + 0.5 * self.quadratic @ x**2 + self.l1 @ np.abs(x)
        return np.abs(self.A @ x - self.b).sum() + terms

    def solve(
        self, parts: int = 1, sign: float = 1.0, constraints: Any = (), **options: Any
    ) -> bundle.Result:
        u, pieces = self.units, np.array_split(np.arange(len(self.b)), parts)
        function = oracles.Sum(
            [partial(_deviations, self.A[k] / u, self.b[k], sign) for k in pieces],
            *(sign * term for term in (self.linear / u, self.quadratic / u**2, self.l1 / u)),
        )
        if len(self.sides):
            constraints = [*constraints, LinearConstraint(self.rows / u, ub=self.sides)]
        box = Bounds(self.lower * u, self.upper * u)
        return bundle.minimize(
            function, self.start * u, box, constraints, maximize=sign < 0, **options
        )

    def minimizer(self) -> np.ndarray:
        (m, n), eye = self.A.shape, np.eye(len(self.l1))
        G = np.vstack([self.A, eye])
        limits = np.vstack([self.rows, eye, -eye])
        sides = np.concatenate([self.sides, self.upper, -self.lower])
        limits, sides = limits[sides < np.inf], sides[sides < np.inf]
        slacks, offsets = -np.eye(m + n), np.append(self.b, np.zeros(n))
        A = np.block([[G, slacks], [-G, slacks], [limits, np.zeros((len(sides), m + n))]])
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        solver = clarabel.DefaultSolver(
            sparse.diags(np.append(self.quadratic, np.zeros(m + n)), format="csc"),
            np.concatenate([self.linear, np.ones(m), self.l1]),
            sparse.csc_matrix(A),
            np.concatenate([offsets, -offsets, sides]),
            [clarabel.NonnegativeConeT(len(A))],
            settings,
        )
        return np.array(solver.solve().x[:n])

    def faults(self, result: bundle.Result, sign: float = 1.0) -> list[str]:
        """What is untrue in a result, and the optimum's zeros that it lacks."""
        best, x, fun = self.minimizer(), result.x / self.units, sign * result.fun
        optimum, certificate = self.value(best), result.certificate
        slack, slope = 1e-8 * abs(optimum), sign * certificate.subgradient * self.units
        found = {
            "value": abs(self.value(x) - fun) > slack,
            "feasibility": (self.rows @ x > self.sides + 1e-8).any(),
            "optimum": result.success and fun > optimum + 1e-6 * abs(optimum) + slack,
            "bound": sign * result.optimum_bound > optimum + slack,
            "certificate": fun + slope @ (best - x) - certificate.error > optimum + slack,
            "zeros": result.success and x[(np.abs(best) < 1e-9) & (self.l1 > 0)].any(),
        }
        return [name for name, is_found in found.items() if is_found]
