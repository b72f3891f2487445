"""The ten scalable functions of Haarala, Miettinen and Mäkelä, with no option but `convex`."""

import math
from statistics import geometric_mean
from typing import Any

import numpy as np

import bundle
from benchmarks.calls.duals import PERTURBATION, Run, summarize
from benchmarks.peers.baselines import BEST_PEER, FUNCTION_CALLS, FUNCTION_PEERS
from benchmarks.report.profiles import Profile
from benchmarks.report.summary import Figure
from oracles.problems import SCALABLE

N, ACCURACY = 1000, 1e-5
MAX_CALLS, TIME_LIMIT = 20_000, 30.0


def measure(problem: Any, seed: int) -> Run:
    """A run from the standard start or, for a positive seed, from a multiple of it.

    The standard starts repeat their entries, which makes several functions far easier. The peers
    had that help, so a further start keeps it.
    """
    factor = 1.0 + PERTURBATION * np.random.default_rng(seed).uniform(-1, 1) if seed else 1.0
    limits: dict[str, Any] = {"max_evals": MAX_CALLS, "time_limit": TIME_LIMIT}
    result = bundle.minimize(problem, factor * problem.x0, convex=problem.convex, **limits)
    size, total = max(1.0, abs(problem.optimum)), result.timings.total
    near = (s.nfev for s in result.history if s.fun - problem.optimum <= ACCURACY * size)
    error, outside = (result.fun - problem.optimum) / size, total - result.timings.oracle
    return Run(result.status.name, error, next(near, math.inf), result.nfev, total, outside)


def main(starts: int = 1) -> list[Figure | Profile]:
    print(f"n = {N}. 'reach' is the calls until f − f* ≤ {ACCURACY:g}·max(1, |f*|), and 'stop' the")
    print(f"calls to the end. A run gets {MAX_CALLS} calls and {TIME_LIMIT:g} s.")
    if starts > 1:
        print(
            f"Means over the standard start and {starts - 1} multiples of it, with the worst error."
        )
    print(
        f"{'function':20}{'status':12}{'error':>9}{'reach':>7}{'stop':>7}{'seconds':>9}"
        f"{'best peer':>19}{'reach/peer':>12}"
    )
    ratios, calls = [], []
    for name, make in SCALABLE.items():
        problem = make(N)
        bundle.minimize(problem, problem.x0, convex=problem.convex, max_evals=30)
        run = summarize([measure(problem, seed) for seed in range(starts)])
        calls.append((run.reach, *FUNCTION_CALLS[name]))
        line = (
            f"{name:20}{run.status:12}{run.error:9.1e}{run.reach:7.0f}{run.stop:7.0f}"
            f"{run.seconds:9.2f}"
        )
        if name in BEST_PEER:
            peer, fewest = BEST_PEER[name]
            ratios.append(run.reach / fewest)
            line += f"{peer:>13}{fewest:6}{ratios[-1]:12.2f}"
        print(line, flush=True)
    label = f"Calls to 1e-5 over the best peer's, {len(ratios)} functions"
    return [
        Figure(label, geometric_mean(ratios), 0.8),
        Profile("Test functions, to 1e-5", ("proxbundle", *FUNCTION_PEERS), calls),
    ]
