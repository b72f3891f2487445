"""Seeded nonconvex problems, and a judge of a returned point that shares nothing with the solver.

Each function is a smooth term plus Σ|r_i| for smooth r. The solver sees it in other units, with a
constant added. The judge sees the plain function, as a smooth program for SLSQP.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from scipy.optimize import Bounds, LinearConstraint, minimize, rosen, rosen_der

from benchmarks.peers.bfgs import Oracle

# The smooth term and its gradient, and the r_i and their Jacobian.
Terms = tuple[float, np.ndarray, np.ndarray, np.ndarray]
Function = Callable[[np.ndarray], Terms]
# The judge looks this far in each plain variable, which is well within any of the basins.
REACH = 0.02


def _smooth(value: float, gradient: np.ndarray) -> Terms:
    return value, gradient, np.zeros(0), np.zeros((0, len(gradient)))


def functions(n: int, rng: np.random.Generator) -> dict[str, Function]:
    A, b = rng.normal(size=(2 * n, n)), rng.normal(size=2 * n)
    eye, zero, squares = np.eye(n), np.zeros(n), (A @ rng.normal(size=n)) ** 2

    def log_sum(x: np.ndarray) -> Terms:
        r = A @ x - b
        return _smooth(np.log1p(r**2).sum(), (2 * r / (1 + r**2)) @ A)

    def bent_valley(x: np.ndarray) -> Terms:
        jacobian = 8 * (eye[1:] - 2 * x[:-1, None] * eye[:-1])
        return (x[0] - 1) ** 2, 2 * (x[0] - 1) * eye[0], 8 * (x[1:] - x[:-1] ** 2), jacobian

    def saturating(x: np.ndarray) -> Terms:
        return 0.0, zero, np.arcsinh(A @ x - b), A / np.hypot(1, A @ x - b)[:, None]

    every: dict[str, Function] = {
        "cosines": lambda x: _smooth(np.cos(x).sum(), -np.sin(x)),
        "waves": lambda x: _smooth(np.cos(A @ x + b).sum(), -np.sin(A @ x + b) @ A),
        "rastrigin": lambda x: _smooth(
            10 * n + x @ x - 10 * np.cos(2 * np.pi * x).sum(),
            2 * x + 20 * np.pi * np.sin(2 * np.pi * x),
        ),
        "double wells": lambda x: _smooth(((x**2 - 1) ** 2).sum(), 4 * x * (x**2 - 1)),
        "log-sum": log_sum,
        "kinked wells": lambda x: (0.0, zero, x**2 - 1, 2 * x * eye),
        "kinked sines": lambda x: (0.05 * float(x @ x), 0.1 * x, np.sin(x), np.cos(x) * eye),
        "phase retrieval": lambda x: (0.0, zero, (A @ x) ** 2 - squares, 2 * (A @ x)[:, None] * A),
        "saturating": saturating,
    }
    if n > 1:
        every["rosenbrock"] = lambda x: _smooth(rosen(x), rosen_der(x))
    if 1 < n <= 3:
        every["bent valley"] = bent_valley
    return every


@dataclass
class Case:
    """`function` of y = x / `units`, times `size`, plus `offset`. `box` and `rows` are in y."""

    name: str
    function: Function
    start: np.ndarray
    units: np.ndarray
    size: float
    offset: float
    tol: float
    box: Bounds
    rows: LinearConstraint | None

    @property
    def is_smooth(self) -> bool:
        return not len(self.function(self.start)[2])

    def oracle(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient, r, jacobian = self.function(x / self.units)
        value, gradient = value + np.abs(r).sum(), gradient + np.sign(r) @ jacobian
        return self.size * (value + self.offset), self.size * gradient / self.units

    def arguments(self) -> dict[str, Any]:
        units, rows = self.units, self.rows
        return {
            "x0": self.start * units,
            "bounds": Bounds(self.box.lb * units, self.box.ub * units),
            "constraints": LinearConstraint(rows.A / units, rows.lb, rows.ub) if rows else (),
            "tol": self.tol,
        }

    def missed(self, x: np.ndarray) -> float:
        """What SLSQP still gains close to x, in tolerances. Values below 0.01 count as that."""
        y, n, value = x / self.units, len(x), self.oracle(x)[0] / self.size
        slacks = np.abs(self.function(y)[2])
        eye = np.eye(len(slacks))

        def cost(v: np.ndarray) -> tuple[float, np.ndarray]:
            smooth, gradient = self.function(y + v[:n])[:2]
            return smooth + v[n:].sum(), np.append(gradient, np.ones(len(eye)))

        def room(v: np.ndarray) -> np.ndarray:
            r = self.function(y + v[:n])[2]
            return np.concatenate([v[n:] - r, v[n:] + r])

        def room_jacobian(v: np.ndarray) -> np.ndarray:
            jacobian = self.function(y + v[:n])[3]
            return np.block([[-jacobian, eye], [jacobian, eye]])

        limits: list[Any] = [{"type": "ineq", "fun": room, "jac": room_jacobian}] * bool(len(eye))
        if rows := self.rows:
            for a, lower, upper in zip(rows.A, rows.lb, rows.ub, strict=True):
                limits.append(
                    LinearConstraint(np.append(a, 0 * slacks), lower - a @ y, upper - a @ y)
                )
        near = zip(
            np.maximum(self.box.lb - y, -REACH), np.minimum(self.box.ub - y, REACH), strict=True
        )
        found = y + minimize(
            cost, np.append(0 * y, slacks), jac=True, method="SLSQP", tol=1e-13,
            bounds=[*near, *[(None, None)] * len(eye)], constraints=limits,
        ).x[:n]  # fmt: skip
        if rows and np.min(rows.residual(found)) < -1e-9:
            return 0.0
        gain = value - self.oracle(found * self.units)[0] / self.size
        return gain / (self.tol * max(abs(value), 0.01))


def random_case(seed: int) -> Case:
    """Starts near a maximum, plain or far; any units, constant and tol; bounds and rows or none."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([1, 2, 3, 5, 10, 20]))
    every = functions(n, rng)
    name = str(rng.choice(list(every)))
    start = rng.normal(size=n) * rng.choice([1e-5, 1e-2, 1, 3, 100])
    if name == "bent valley":  # whose floor is too long to follow from far away
        start = np.clip(start, -3, 3)
    units = 10.0 ** (rng.uniform(-6, 6, n) * rng.choice([0, 0.3, 1]))
    box, rows = Bounds(np.full(n, -np.inf), np.full(n, np.inf)), None
    if rng.random() < 0.4:
        widths = rng.choice([0, 0.3, 2, 80, np.inf], (2, n))
        box = Bounds(start - widths[0], start + widths[1])
    if n > 1 and rng.random() < 0.3:
        A = rng.normal(size=(int(rng.integers(1, n // 2 + 1)), n))
        is_equality = rng.random(len(A)) < 0.3
        lower = np.where(is_equality, A @ start, -np.inf)
        rows = LinearConstraint(A, lower, A @ start + ~is_equality * rng.random(len(A)))
    size, offset = rng.choice([1, 1, 1e-6, 1e6]), rng.choice([0, 0, 1, -1000])
    tol = rng.choice([1e-6, 1e-6, 1e-6, 1e-8, 1e-2])
    return Case(name, every[name], start, units, size, offset, tol, box, rows)


def spectral_abscissa(seed: int) -> tuple[Oracle, np.ndarray]:
    """max Re eig(A + BKC) over K, for a random plant with too few gains to place every pole."""
    rng = np.random.default_rng(seed)
    states, inputs, outputs = [(6, 2, 2), (10, 2, 3), (15, 3, 4)][seed % 3]
    A, B, C = (rng.normal(size=s) for s in [(states, states), (states, inputs), (outputs, states)])

    def oracle(x: np.ndarray) -> tuple[float, np.ndarray]:
        poles, left, right = scipy.linalg.eig(A + B @ x.reshape(inputs, outputs) @ C, left=True)
        k = np.argmax(poles.real)
        u, v = left[:, k].conj(), right[:, k]
        return poles[k].real, (np.outer(u @ B, C @ v) / (u @ v)).real.ravel()

    return oracle, np.zeros(inputs * outputs)
