"""`path_following`: a smooth convex function over Ax = b and x ≥ 0, by Hou's interior method."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from qp import validation
from qp._arrays import Floats, as_positive
from qp.standalone.path import hessian
from qp.standalone.path.problem import Problem, balancing_units
from qp.standalone.path.search import Ending, Search
from qp.standalone.path.steps import Barrier, Iterate, Path, logarithm
from qp.standalone.result import MESSAGES, VALUES, Result, Status

# Enough for a run of some 50 steps with all its restarts and certificates.
_STEPS = 1000

# Where a barrier's signs are tested, from near the boundary to beyond the start at 1.
_PROBES = np.logspace(-6, 2, 9)

_MESSAGES = MESSAGES | {
    Status.NONCONVEX: (
        "The objective is not convex: at x it curves downwards along `ray`. If it should be, look "
        "for rounding in the data of hess."
    ),
    Status.INACCURATE: (
        "The answer misses tol. Check that grad and hess are the derivatives of fun, that a "
        "minimum exists and that rounding has not made hess indefinite; then raise tol, or lower "
        "epsilon if it is set."
    ),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class PathResult(Result):
    """The answer of `path_following`. Without `success`, `x` is only the best or last point.

    Attributes:
        status: How the run ended; `message` says it in words, and `nit` counts the Newton steps.
        x: The point.
        fun: The objective at x; +inf if infeasible, −inf if unbounded, NaN if nonconvex.
        y, s: The multipliers of Ax = b and x ≥ 0, with ∇f(x) = Aᵀy + s.
        gap: The duality gap of x and y, which estimates how far `fun` is from the optimum.
        farkas: If infeasible, a vector with Aᵀ·farkas ≤ 0 and bᵀ·farkas = 1.
        ray: If unbounded or nonconvex, a unit direction that shows it.
    """

    x: Floats
    fun: float
    y: Floats
    s: Floats
    gap: float
    farkas: Floats | None
    ray: Floats | None


def path_following(
    fun: Callable[[Floats], float],
    grad: Callable[[Floats], Any],
    hess: Callable[[Floats], Any],
    A: Any,
    b: Any,
    tol: float = 1e-9,
    *,
    gamma: tuple[float, float] = (0.5, 0.5),
    barrier: Barrier | None = None,
    norm: float = math.inf,
    stop: str = "kkt",
    epsilon: float | None = None,
    max_iter: int | None = None,
    callback: Callable[[Floats], object] | None = None,
) -> PathResult:
    """Minimize a function that is smooth and convex for x > 0, subject to Ax = b and x ≥ 0.

    Args:
        fun: Returns f(x). It is called only at x > 0, but also off Ax = b.
        grad: Returns its gradient.
        hess: Returns a dense or SciPy sparse matrix, a diagonal as a vector, or the tuple
            (diagonal, factors, core) for diag(diagonal) + factorsᵀ·core·factors.
        A: Dense or SciPy sparse. Its rows may be redundant, and there may be none.
        b: The right-hand side.
        tol: The relative error allowed in the objective and in the KKT conditions.
        gamma: γ₁ and γ₂ of the path x^γ₁·s^γ₂ = μ.
        barrier: Returns φ′ < 0 and φ″ > 0 at each entry of a vector. −1/φ′(x) then replaces x
            in the path's equation. The default is φ = −ln.
        norm: The norm of the path's neighbourhood: inf, or 2 for the narrow one.
        stop: "kkt" ends once `tol` is met. "mu" and "artificial" end once μ or the artificial
            variable, which both start at 1, is below `epsilon`; `tol` then judges the answer.
        epsilon: That threshold.
        max_iter: The limit on Newton steps, those of restarts included.
        callback: Called with each x, which meets Ax = b only in the limit. It may raise
            StopIteration.

    Returns:
        A `PathResult`, with the point and the evidence for its status.

    Raises:
        ValueError: For malformed input. An infeasible, unbounded or nonconvex problem is a status.
    """
    problem = _problem(fun, grad, hess, A, b)
    path = _path(gamma, barrier, norm)
    if max_iter is None:
        # In the narrow neighbourhood, a step lowers μ by a share of about 1/√n.
        max_iter = _STEPS * (1 if norm == math.inf else math.isqrt(len(problem.units)))
    search = Search(
        path,
        as_positive(tol, "tol"),
        validation.count(max_iter, "max_iter"),
        None if callback is None else validation.function(callback, "callback"),
        _criterion(stop, epsilon),
    )
    # Trial points may overflow f. The line search refuses them.
    with np.errstate(all="ignore"):
        return _result(problem, search.solve(problem), search.nit)


def _problem(fun: Any, grad: Any, hess: Any, A: Any, b: Any) -> Problem:
    for name, given in (("fun", fun), ("grad", grad), ("hess", hess)):
        validation.function(given, name)
    A = validation.matrix(A, "A", keep_sparse=True)
    m, n = A.shape
    if n == 0:
        raise ValueError("A needs a column for each variable; for no rows, give the shape (0, n)")

    def value(x: Floats) -> float:
        return float(validation.vector(fun(x.copy()), 1, "fun(x)")[0])

    def gradient(x: Floats) -> Floats:
        found = np.asarray(grad(x.copy()))
        if found.shape == (n,) and found.dtype == float:
            return found.copy()
        return validation.vector(found, n, "grad(x)")

    return Problem(
        value,
        gradient,
        lambda x: hessian.checked(hess(x.copy()), n),
        A,
        validation.finite(validation.vector(b, m, "b"), "b"),
        np.ones(n, bool),
        balancing_units(A),
    )


def _path(gamma: Any, barrier: Barrier | None, norm: float) -> Path:
    first, second = (as_positive(g, "gamma") for g in validation.vector(gamma, 2, "gamma"))
    if norm not in (2, math.inf):
        raise ValueError(f"norm must be 2 or inf, not {norm!r}")
    barrier = logarithm if barrier is None else validation.function(barrier, "barrier")
    found = validation.dense(barrier(_PROBES.copy()), "barrier(x)")
    if found.shape != (2, len(_PROBES)) or (found[0] >= 0).any() or (found[1] <= 0).any():
        raise ValueError("barrier(x) must return two vectors like x: φ′(x) < 0 and φ″(x) > 0")
    return Path((first, second), barrier, norm)


def _criterion(stop: str, epsilon: float | None) -> Callable[[Iterate], bool] | None:
    if stop not in ("kkt", "mu", "artificial"):
        raise ValueError(f"unknown stop {stop!r}; the criteria are kkt, mu, artificial")
    if (stop == "kkt") != (epsilon is None):
        raise ValueError('epsilon is needed for stop="mu" and stop="artificial", and only for them')
    if epsilon is None:
        return None
    limit, measure = as_positive(epsilon, "epsilon"), attrgetter(stop)
    return lambda point: measure(point) <= limit


def _result(problem: Problem, ending: Ending, nit: int) -> PathResult:
    status, x, y, direction = ending
    s = problem.grad(x) - y @ problem.A
    has_ray = direction is not None and status is not Status.INFEASIBLE
    return PathResult(
        status=status,
        message=_MESSAGES[status],
        nit=nit,
        x=x,
        fun=VALUES[status] if status in VALUES else problem.fun(x),
        y=y,
        s=np.maximum(s, 0.0),
        gap=math.nan if status in VALUES else problem.gap(x, y, s),
        farkas=None if has_ray else direction,
        ray=direction / np.linalg.norm(direction) if has_ray and direction is not None else None,
    )
