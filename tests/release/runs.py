"""The runs whose checkpoints a release wrote, with optima that come from SciPy or from a formula.

The data are formulas, so that they never change, and only the first release's names are used.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog, minimize

import bundle
import oracles


def scattered(shift, *shape):
    return np.sin(np.arange(np.prod(shape), dtype=float) ** 2 + shift).reshape(shape)


# Three maxima of ten affine pieces each, in four variables.
SLOPES, OFFSETS = scattered(0, 3, 10, 4), 2 + scattered(1, 3, 10)
START, LINEAR, QUADRATIC = np.full(4, 3.0), scattered(2, 4) / 4, 0.5
BOX, ROW = Bounds(0.1, 3.0), LinearConstraint(np.ones(4), 1.5)
# The domain FENCE·x ≤ −0.5, and a ball around (1, 1, 1, 1). Both exclude the free minimizer.
FENCE, SQUARED_RADIUS = -np.eye(4)[:3] - 0.25, 1.5

# Four blocks, each the hull of eight points. The mean of those meets every row, late ones too.
POINTS, COSTS, COUPLING = scattered(1, 4, 8, 3), scattered(3, 4, 3), scattered(2, 4, 5, 3)
MEAN = POINTS.mean(axis=1).ravel()
SIDES, MEAN_COST = np.hstack(COUPLING) @ MEAN, COSTS.ravel() @ MEAN
LATE_ROWS = scattered(4, 6, 12)
LATE_SIDES = LATE_ROWS @ MEAN + 0.1


def highest(x, part=slice(None)):
    slopes = SLOPES[part].reshape(-1, 4)
    values = slopes @ x + OFFSETS[part].ravel()
    return values.max(), slopes[values.argmax()]


def negated(x):
    value, slope = highest(x)
    return -value, -slope


def fenced(x):
    k = np.argmax(FENCE @ x)
    return oracles.Infeasible(FENCE[k], -0.5) if FENCE[k] @ x > -0.5 + 1e-9 else highest(x)


def rosenbrock(x):
    """Nonsmooth and nonconvex, with its least value of 1 at (1, 1)."""
    a, b = x
    wall = 8 * np.sign(a * a - b)
    return 1 + wall * (a * a - b) + (1 - a) ** 2, [2 * a * wall - 2 * (1 - a), -wall]


def squared_distance(x):
    return (x - 1) @ (x - 1)


def plain(oracle=highest, start=START, **options):
    return bundle.minimize(oracle, start, **options)


def summed(quadratic, **options):
    parts = [partial(highest, part=k) for k in range(3)]
    return plain(oracles.Sum(parts, LINEAR, quadratic), **options)


def epigraph_optimum(is_sum=False, quadratic=0.0, bounds=None, constraint=None):
    """Minimize over x and a level for each maximum, by SLSQP. `constraint(x)` ≥ 0."""
    levels = np.repeat(np.eye(3), 10, axis=0) if is_sum else np.ones((30, 1))
    count = levels.shape[1]
    cost, curvature = np.r_[LINEAR * is_sum, np.ones(count)], np.r_[[quadratic] * 4, [0] * count]
    rows = [LinearConstraint(np.hstack([-SLOPES.reshape(30, 4), levels]), OFFSETS.ravel())]
    if constraint:
        rows.append({"type": "ineq", "fun": lambda z: constraint(z[:4])})
    found = minimize(
        lambda z: (cost @ z + curvature @ z**2 / 2, cost + curvature * z),
        np.r_[np.ones(4), np.full(count, 9.0)],
        jac=True,
        method="SLSQP",
        bounds=[bounds or (None, None)] * 4 + [(None, None)] * count,
        constraints=rows,
        tol=1e-11,
    )
    assert found.success
    return found.fun


def best_point(points, reduced_cost):
    return points[np.argmin(points @ reduced_cost)]


def good_point(points, reduced_cost, accuracy):
    """The worst answer that the accuracy allows, with the true bound."""
    values = points @ reduced_cost
    allowed = np.where(values <= values.min() + accuracy, values, -np.inf)
    return oracles.BlockReply(points[allowed.argmax()], bound=values.min())


def most_violated(primal, multipliers):
    excess = LATE_ROWS @ np.concatenate(primal) - LATE_SIDES
    k = [excess.argmax()]
    return oracles.Rows(LATE_ROWS[k], ub=LATE_SIDES[k]) if excess.max() > 1e-3 else None


def dual(solve=best_point, **options):
    data = zip(COSTS, COUPLING, POINTS, strict=True)
    blocks = [oracles.Block(cost, rows, partial(solve, points)) for cost, rows, points in data]
    return bundle.solve_dual(oracles.Lagrangian(blocks, SIDES, SIDES), **options)


def dual_optimum(late=0):
    """The LP in the points' weights, with this many of the late rows."""
    hull = block_diag(*POINTS).T
    equalities = np.vstack([np.hstack(COUPLING) @ hull, np.kron(np.eye(4), np.ones(8))])
    rows = LATE_ROWS[:late] @ hull, LATE_SIDES[:late]
    return linprog(COSTS.ravel() @ hull, *rows, equalities, np.r_[SIDES, np.ones(4)]).fun


class Run(NamedTuple):
    """`solve(**options)` was saved after `calls` calls. A negative number counts from the end."""

    solve: Callable
    optimum: Callable = epigraph_optimum
    calls: int | None = 6


RUNS = {
    "plain": Run(plain),
    "maximized": Run(partial(bundle.maximize, negated, START), lambda: -epigraph_optimum()),
    "bounds-and-rows": Run(
        partial(plain, bounds=BOX, constraints=ROW),
        partial(epigraph_optimum, bounds=(0.1, 3.0), constraint=lambda x: x.sum() - 1.5),
        4,
    ),
    "feasibility-cuts": Run(
        partial(plain, fenced), partial(epigraph_optimum, constraint=lambda x: -0.5 - FENCE @ x), -4
    ),
    "sum": Run(partial(summed, 0.0), partial(epigraph_optimum, True), 4),
    "quadratic-sum": Run(partial(summed, QUADRATIC), partial(epigraph_optimum, True, QUADRATIC), 3),
    "nonconvex": Run(partial(plain, rosenbrock, [-1.2, 1.0], convex=False), lambda: 1.0, 12),
    "nonlinear-constraint": Run(
        partial(
            plain,
            constraints=NonlinearConstraint(
                squared_distance, -np.inf, SQUARED_RADIUS, jac=lambda x: 2 * (x - 1)
            ),
        ),
        partial(epigraph_optimum, constraint=lambda x: SQUARED_RADIUS - squared_distance(x)),
        10,
    ),
    **{f"stabilizer-{name}": Run(partial(plain, stabilizer=name)) for name in ("box", "both")},
    **{
        f"metric-{name}": Run(partial(plain, metric=name))
        for name in ("identity", "diagonal", "bfgs", "lbfgs")
    },
    "metric-given": Run(partial(plain, metric=np.eye(4) + 0.5)),
    "last-check-pending": Run(plain, calls=-1),
    "finished": Run(plain, calls=None),
    "dual": Run(dual, dual_optimum),
    "dual-rows-and-incumbent": Run(
        partial(dual, separate=most_violated, heuristic=lambda *_: (MEAN_COST, MEAN)),
        partial(dual_optimum, len(LATE_ROWS)),
        -4,
    ),
    "dual-inexact": Run(partial(dual, good_point), dual_optimum),
}
