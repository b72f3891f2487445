"""How the time to project x0 grows with the number of sparse rows."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import bundle
from benchmarks.report.summary import Figure

SIZES = (1_000, 10_000, 100_000)
TIME_LIMIT = 300
Problem = tuple[Any, Bounds | None, LinearConstraint]


def chain(rows: int, rng: np.random.Generator) -> Problem:
    """x rises."""
    A = sparse.eye(rows, rows + 1) - sparse.eye(rows, rows + 1, 1)
    return rng.normal(size=rows + 1), None, LinearConstraint(A, ub=0)


def disjoint(rows: int, rng: np.random.Generator) -> Problem:
    """Three variables share each capacity."""
    A = sparse.hstack([sparse.eye(rows)] * 3)
    return rng.random(3 * rows), Bounds(0, 1), LinearConstraint(A, ub=rng.random(rows))


def flow(rows: int, rng: np.random.Generator) -> Problem:
    """Flow is conserved at each node of a grid that is ten nodes wide."""
    long, wide = (sparse.eye(k, k - 1) - sparse.eye(k, k - 1, -1) for k in (rows // 10, 10))
    A = sparse.hstack(
        [sparse.kron(long, sparse.eye(10)), sparse.kron(sparse.eye(rows // 10), wide)]
    )
    supply = A @ rng.integers(0, 3, A.shape[1])
    return np.zeros(A.shape[1]), Bounds(0, 2), LinearConstraint(A, supply, supply)


def seconds(family: Callable[[int, np.random.Generator], Problem], rows: int) -> float:
    x0, bounds, constraint = family(rows, np.random.default_rng(0))
    started = time.process_time()
    solver = bundle.Solver(None, x0, bounds, constraint, time_limit=TIME_LIMIT)
    return math.inf if solver.done else time.process_time() - started


def main() -> list[Figure]:
    figures = []
    print(f"{'seconds for rows':18}" + "".join(f"{size:10,}" for size in SIZES))
    for family in (chain, disjoint, flow):
        times = [seconds(family, size) for size in SIZES]
        print(f"{family.__name__:18}" + "".join(f"{each:10.2f}" for each in times), flush=True)
        power = math.log(times[-1] / times[0], SIZES[-1] / SIZES[0])
        figures.append(
            Figure(f"Power of the rows in a projection's time, {family.__name__}", power, 1.3)
        )
    return figures
