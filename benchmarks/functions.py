"""The ten scalable functions of Haarala, Miettinen and Mäkelä, with no option but `convex`."""

import math
from statistics import geometric_mean

import bundle
from benchmarks.baselines import BEST_PEER
from oracles.problems import SCALABLE

N, ACCURACY = 1000, 1e-5
MAX_CALLS, TIME_LIMIT = 20_000, 80.0


def main() -> None:
    print(f"n = {N}. 'reach' is the calls until f − f* ≤ {ACCURACY:g}·max(1, |f*|), and 'stop' the")
    print(
        f"calls to the end, each with its seconds. A run gets {MAX_CALLS} calls, {TIME_LIMIT:g} s."
    )
    print(
        f"{'function':20}{'status':12}{'error':>9}{'reach':>7}{'seconds':>9}{'stop':>7}"
        f"{'seconds':>9}{'best peer':>19}{'reach/peer':>12}"
    )
    ratios = []
    for name, make in SCALABLE.items():
        problem = make(N)
        assert problem.optimum is not None
        bundle.minimize(problem, problem.x0, convex=problem.convex, max_evals=30)
        result = bundle.minimize(
            problem, problem.x0, convex=problem.convex, max_evals=MAX_CALLS, time_limit=TIME_LIMIT
        )
        size = max(1.0, abs(problem.optimum))
        near = (s for s in result.history if s.fun - problem.optimum <= ACCURACY * size)
        reach, seconds = next(((s.nfev, s.seconds) for s in near), (math.inf, math.inf))
        line = (
            f"{name:20}{result.status.name:12}{(result.fun - problem.optimum) / size:9.1e}"
            f"{reach:7}{seconds:9.2f}{result.nfev:7}{result.timings.total:9.2f}"
        )
        if name in BEST_PEER:
            peer, calls = BEST_PEER[name]
            ratios.append(reach / calls)
            line += f"{peer:>13}{calls:6}{ratios[-1]:12.2f}"
        print(line, flush=True)
    print(f"\ngeometric mean of reach/peer, over {len(ratios)}: {geometric_mean(ratios):.2f}")
