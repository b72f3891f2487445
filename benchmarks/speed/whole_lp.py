"""The time to a good bound on the large covering duals, beside HiGHS on the whole LP."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import linprog

import bundle
import oracles
from benchmarks import instances
from benchmarks.report.summary import Figure
from benchmarks.report.timing import best_times

INSTANCES = ("scp/scpnrg1.txt.gz", "scp/rail516.txt.gz")
ACCURACY = 1e-3


def compare(name: str, optimum: float) -> Figure:
    """Both sides start from the costs and the matrix, so building the oracle counts."""
    read: Any = oracles.read(instances.folder() / name)
    costs, matrix, target = read.costs, read.matrix, optimum * (1 - ACCURACY)

    def ascend() -> bundle.Result:
        dual = oracles.CoveringDual(costs, matrix)
        return bundle.maximize(dual, dual.x0, dual.bounds, target=target)

    lp = partial(linprog, costs, -matrix, -np.ones(read.dim), bounds=(0, 1))
    ours, simplex, interior = best_times(
        ascend, partial(lp, method="highs-ds"), partial(lp, method="highs-ipm")
    )
    result = ascend()
    if result.fun < target:
        ours = math.inf
    name, share = instances.short_name(name), result.timings.oracle / result.timings.total
    print(f"{name:10}{ours:9.3f}{result.nfev:7}{share:11.0%}{simplex:9.3f}{interior:10.3f}")
    measure = f"HiGHS's LP over our 1e-3 bound, {name}"
    return Figure(measure, min(simplex, interior) / ours, 5, at_least=True)


def main() -> list[Figure]:
    optima = instances.dual_optima()
    print(f"Seconds to a bound within {ACCURACY:g}, and for two methods of HiGHS to solve the LP.")
    print(
        f"{'instance':10}{'seconds':>9}{'calls':>7}{'in oracle':>11}{'simplex':>9}{'interior':>10}"
    )
    return [compare(name, optima[name]) for name in INSTANCES if name in optima]
