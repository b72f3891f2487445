"""What the solver costs outside the oracle, each time as a ratio to a peer in the same run."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import linprog, minimize

import bundle
import oracles
from benchmarks import instances

REPEATS = 3
CUTS = 50


def best_time(work: Callable[[], Any]) -> float:
    """The least of a few timings, after a warm-up."""
    work()
    seconds = []
    for _ in range(REPEATS):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def small_steps() -> None:
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(300, 100)), rng.normal(size=300)

    def fit(x: np.ndarray) -> tuple[float, np.ndarray]:
        residual = A @ x - b
        return float(np.abs(residual).sum()), A.T @ np.sign(residual)

    x0, limits = np.zeros(100), {"ftol": 0.0, "gtol": 0.0, "maxfun": 1000}
    runs = {
        "proxbundle": partial(bundle.minimize, fit, x0, max_cuts=20, max_evals=1000),
        "L-BFGS-B": partial(minimize, fit, x0, jac=True, method="L-BFGS-B", options=limits),
    }
    oracle = best_time(lambda: [fit(x0) for _ in range(1000)]) / 1000
    ours, theirs = (best_time(run) / run().nfev - oracle for run in runs.values())
    print(
        f"outside the oracle at n = 100, 20 cuts: {1e6 * ours:.0f} µs a call, "
        f"L-BFGS-B {1e6 * theirs:.0f} µs, ratio {ours / theirs:.1f}"
    )


def full_bundle(n: int) -> bundle.Solver:
    """A solver for the L1 distance from a random point, stepped until its bundle is full."""
    centre = np.random.default_rng(0).normal(size=n)

    def distance(x: np.ndarray) -> tuple[float, np.ndarray]:
        x -= centre
        signs = np.sign(x)
        return float(signs @ x), signs

    solver = bundle.Solver(distance, np.zeros(n), max_cuts=CUTS)
    while solver.step().cuts < CUTS:
        pass
    return solver


def large_steps() -> None:
    previous, steps = None, 30
    for n in (10**4, 10**5, 10**6):
        full_bundle(1000)
        tracemalloc.start()
        solver = full_bundle(n)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        before = solver.result().timings
        for _ in range(steps):
            solver.step()
        after = solver.result().timings
        step = (after.total - before.total - after.oracle + before.oracle) / steps
        del solver
        product = best_time(partial(np.dot, np.ones((CUTS, n)), np.ones(n)))
        growth = "" if previous is None else f", {step / previous:.1f} times the last"
        print(
            f"n = {n:>9,}, {CUTS} cuts: {1e3 * step:7.2f} ms a step{growth}; "
            f"{step / product:.1f} matrix-vector products, in {peak / (8 * CUTS * n):.2f} times "
            "the cuts' memory"
        )
        previous = step


def against_the_lp() -> None:
    optima = instances.dual_optima()
    for name in ("scp/scpnrg1.txt.gz", "scp/rail516.txt.gz"):
        dual: Any = oracles.read(instances.folder() / name)
        lp = partial(linprog, dual.costs, -dual.matrix, -np.ones(dual.dim), bounds=(0, 1))
        target = optima[name] * (1 - 1e-3)
        ours = best_time(partial(bundle.maximize, dual, dual.x0, dual.bounds, target=target))
        theirs = min(best_time(partial(lp, method=method)) for method in ("highs-ds", "highs-ipm"))
        print(
            f"{instances.short_name(name)}: a 1e-3 bound in {ours:.2f} s, "
            f"HiGHS's LP in {theirs:.2f} s, ratio {theirs / ours:.1f}"
        )


def start_up() -> None:
    programs = (
        "import bundle; bundle.minimize(lambda x: (abs(x[0]), [1 - 2 * (x[0] < 0)]), [1.0])",
        "import numba, scipy.optimize",
    )
    ours, theirs = (
        best_time(partial(subprocess.run, [sys.executable, "-c", program], check=True))
        for program in programs
    )
    print(
        f"start-up and one solve: {ours:.2f} s, "
        f"the imports {theirs:.2f} s, ratio {ours / theirs:.1f}"
    )


def main() -> None:
    small_steps()
    large_steps()
    start_up()
    against_the_lp()
