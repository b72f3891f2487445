"""What the solver costs outside the oracle, each time as a ratio to a peer in the same run."""

import tracemalloc
from functools import partial
from statistics import fmean

import numpy as np
from scipy.optimize import minimize

import bundle
from benchmarks.report.summary import Figure
from benchmarks.report.timing import best_time, best_times

CUTS = 50
# Steps and products take turns. Ten steps hold one review of the metric.
STEPS, TURNS = 10, 6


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
    # Taking turns keeps a slow spell of the machine from falling on one side.
    alone, *times = best_times(lambda: [fit(x0) for _ in range(1000)], *runs.values(), repeats=15)
    calls = (run().nfev for run in runs.values())
    ours, theirs = (time / count - alone / 1000 for time, count in zip(times, calls, strict=True))
    print(
        f"outside the oracle at n = 100, 20 cuts: {1e6 * ours:.0f} µs a call, "
        f"L-BFGS-B {1e6 * theirs:.0f} µs, ratio {ours / theirs:.2f}"
    )
    return [Figure("Time outside the oracle over L-BFGS-B's, n = 100", ours / theirs, 0.4)]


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


def seconds_of_steps(solver: bundle.Solver, steps: int) -> float:
    """The mean time of the next steps, outside the oracle."""
    before = solver.result().timings
    for _ in range(steps):
        solver.step()
    after = solver.result().timings
    return float(after.total - before.total - after.oracle + before.oracle) / steps


def large_step(n: int) -> tuple[float, float, float]:
    """The seconds of a step and of one product, and the peak memory over the cuts'."""
    tracemalloc.start()
    solver = full_bundle(n)
    seconds_of_steps(solver, STEPS)
    peak = tracemalloc.get_traced_memory()[1] / (8 * CUTS * n)
    tracemalloc.stop()
    product = partial(np.dot, np.ones((CUTS, n)), np.ones(n))
    turns = [(seconds_of_steps(solver, STEPS), best_time(product)) for _ in range(TURNS)]
    step, multiplying = map(fmean, zip(*turns, strict=True))
    return step, multiplying, peak


def large_steps() -> list[Figure]:
    large_step(1000)
    print(f"\nwith {CUTS} dense cuts:")
    print(f"{'n':>10}{'step, ms':>10}{'product, ms':>13}{'ratio':>7}{'memory':>8}")
    steps = []
    for n in (10**4, 10**5, 10**6):
        step, product, peak = large_step(n)
        print(f"{n:10,}{1e3 * step:10.2f}{1e3 * product:13.2f}{step / product:7.1f}{peak:8.2f}")
        steps.append(step)
    return [
        Figure("An iteration over one product with its cuts, n = 1,000,000", step / product, 3),
        Figure("  peak memory over the cuts'", peak, 1.5),
        Figure("An iteration at ten times n, from n = 10,000", steps[1] / steps[0], 12),
        Figure("  from n = 100,000", steps[2] / steps[1], 12),
    ]


def main() -> list[Figure]:
    return [*small_steps(), *large_steps()]
