"""Path following against SciPy's trust-constr, on Problems 1 and 2 of Hou's thesis (§2.4.2).

Both get exact derivatives, and neither gets the optimum. Times are CPU times on one thread.
trust-constr is stopped once it is as accurate as the target, or has had `PATIENCE` times as long
as path following; its ratio is then a lower bound. The whole run takes a few minutes.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_limits

import qp

Floats = NDArray[np.float64]

SIZE = 2500
TARGET = 1e-11
PATIENCE = 10


class Instance(NamedTuple):
    fun: Callable[[Floats], float]
    grad: Callable[[Floats], Floats]
    hess: Callable[[Floats], Any]
    A: Floats
    b: Floats
    optimum: float

    def error(self, x: Floats) -> float:
        return abs(self.fun(x) - self.optimum) / (1 + abs(self.optimum))


def wavy() -> tuple[Any, Any, Any]:
    """Problem 1, which is separable and has no curvature at some points."""
    return (
        lambda x: np.sum((x - 1) ** 2 / 4 - np.cos(2 * (x - 1)) / 8),
        lambda x: (x - 1) / 2 + np.sin(2 * (x - 1)) / 4,
        lambda x: np.cos(x - 1) ** 2,
    )


def entropy() -> tuple[Any, Any, Any]:
    """Problem 2, whose Hessian is a diagonal less a term of rank one."""
    return (
        lambda x: (x + 0.5) @ np.log(2 * (x + 0.5) / np.sum(x + 0.5)),
        lambda x: np.log(2 * (x + 0.5) / np.sum(x + 0.5)),
        lambda x: (1 / (x + 0.5), np.ones((1, len(x))), [[-1 / np.sum(x + 0.5)]]),
    )


def instance(number: int, n: int, seed: int = 0) -> Instance:
    """Plant an optimum with 30% zeros, of which half have no multiplier, under 0.4·n rows."""
    fun, grad, hess = wavy() if number == 1 else entropy()
    rng, m, zeros = np.random.default_rng(seed), 2 * n // 5, 3 * n // 10
    A, y = rng.standard_normal((m, n)), rng.standard_normal(m)
    x, s = np.abs(rng.standard_normal((2, n)))
    x[:zeros], s[zeros // 2 :] = 0.0, 0.0
    c = y @ A + s - grad(x)
    return Instance(lambda z: fun(z) + c @ z, lambda z: grad(z) + c, hess, A, A @ x, fun(x) + c @ x)


def operator(hessian: Any) -> Any:
    """Return a Hessian in the cheapest form that trust-constr takes."""
    if not isinstance(hessian, tuple):
        return sparse.diags_array(hessian)
    product = qp.LowRankMetric(*hessian)
    return LinearOperator((len(hessian[0]),) * 2, product.__matmul__, dtype=float)


def trust_constr(problem: Instance, seconds: float) -> tuple[Floats, int]:
    deadline, n = time.process_time() + seconds, problem.A.shape[1]

    def enough(x: Floats, _: Any) -> bool:
        return problem.error(x) <= TARGET or time.process_time() > deadline

    found = optimize.minimize(
        problem.fun,
        np.ones(n),
        method="trust-constr",
        jac=problem.grad,
        hess=lambda x: operator(problem.hess(x)),
        bounds=optimize.Bounds(0, np.inf, keep_feasible=True),
        constraints=optimize.LinearConstraint(problem.A, problem.b, problem.b),
        callback=enough,
        options={"gtol": 0.0, "xtol": 0.0, "barrier_tol": 0.0, "maxiter": 10_000},
    )
    return found.x, found.nit


def report(name: str, problem: Instance, x: Floats, nit: int, seconds: float, unit: float) -> None:
    violation = np.abs(problem.A @ x - problem.b).max()
    figures = f"{nit:6}{problem.error(x):10.1e}{violation:11.1e}{seconds:9.1f}{seconds / unit:7.1f}"
    print(f"{name:16}{figures}", flush=True)


def compare(problem: Instance) -> None:
    print(f"{'':16}{'steps':>6}{'error':>10}{'‖Ax − b‖':>11}{'seconds':>9}{'ratio':>7}")
    started = time.process_time()
    result = qp.path_following(*problem[:5], tol=TARGET)
    ours = time.process_time() - started
    report("path following", problem, result.x, result.nit, ours, ours)
    started = time.process_time()
    x, nit = trust_constr(problem, PATIENCE * ours)
    report("trust-constr", problem, x, nit, time.process_time() - started, ours)


def main() -> None:
    with threadpool_limits(1):
        for number in (1, 2):
            problem = instance(number, SIZE)
            print(f"\nProblem {number}, n = {SIZE}, m = {len(problem.b)}")
            compare(problem)


if __name__ == "__main__":
    main()
