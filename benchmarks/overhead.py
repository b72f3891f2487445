"""What the solver costs outside the oracle, each time as a ratio to a peer in the same run."""

import tracemalloc
from functools import partial

import numpy as np
from scipy.optimize import minimize

import bundle
from benchmarks.summary import Figure
from benchmarks.timing import best_time

CUTS = 50


def small_steps() -> list[Figure]:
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
    return [Figure("Time outside the oracle over L-BFGS-B's, n = 100", ours / theirs, 1)]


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


def large_steps() -> list[Figure]:
    previous, steps = None, 30
    growths: list[float] = []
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
        growths += [] if previous is None else [step / previous]
        previous = step
    return [
        Figure("An iteration over one product with its cuts, n = 1,000,000", step / product, 3),
        Figure("  peak memory over the cuts'", peak / (8 * CUTS * n), 1.5),
        Figure("An iteration at ten times n, from n = 10,000", growths[0], 12),
        Figure("  from n = 100,000", growths[1], 12),
    ]


def main() -> list[Figure]:
    return [*small_steps(), *large_steps()]
