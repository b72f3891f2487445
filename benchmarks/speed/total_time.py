"""The total time to 1e-6 on the eleven duals, beside NDO's recorded costs.

NDO's cost is its time in calls of a plain oracle, which is slower than the built-in ones. So the
ratio is given twice: with both codes charged for that oracle, and with both charged for ours.
"""

from statistics import geometric_mean
from typing import Any

import oracles
from benchmarks import instances
from benchmarks.peers.baselines import NDO_CALLS, NDO_TIMES
from benchmarks.report.summary import Figure

ACCURACY, REPEATS = 1e-6, 5


def seconds_to_reach(dual: Any, optimum: float) -> tuple[int, float, float]:
    """The calls, and the least seconds in the oracle and outside it."""
    target = -optimum + ACCURACY * abs(optimum)
    runs = [instances.minimize_negated(dual, dual.x0, target=target) for _ in range(REPEATS)]
    inside = min(run.timings.oracle for run in runs)
    return runs[0].nfev, inside, min(run.timings.total - run.timings.oracle for run in runs)


def main() -> list[Figure]:
    optima, plain, built_in = instances.dual_optima(), {}, {}
    print(f"{'':10}{'':7}{'µs a call':^27}{'time over NDO, with':>22}")
    print(
        f"{'instance':10}{'calls':>7}{'oracle':>9}{'outside':>9}{'NDO':>9}{'plain':>11}{'ours':>11}"
    )
    for name, (cost, microseconds) in NDO_TIMES.items():
        dual, theirs = oracles.read(instances.folder() / name), NDO_CALLS[name]
        calls, inside, outside = seconds_to_reach(dual, optima[name])
        call, overhead = inside / calls, 1e-6 * microseconds
        plain_call = theirs * overhead / (cost - theirs)
        plain[name] = (calls + outside / plain_call) / cost
        built_in[name] = (inside + outside) / (theirs * (call + overhead))
        print(
            f"{instances.short_name(name):10}{calls:7}{1e6 * call:9.0f}{1e6 * outside / calls:9.0f}"
            f"{1e6 * overhead:9.0f}{plain[name]:11.2f}{built_in[name]:11.2f}",
            flush=True,
        )
    worst = max(plain, key=plain.__getitem__)
    return [
        Figure("Total time to 1e-6 over NDO's, 11 duals", geometric_mean(plain.values()), 0.55),
        Figure(f"  the worst of them, {instances.short_name(worst)}", plain[worst], 1),
        Figure("  with the built-in oracles", geometric_mean(built_in.values()), 0.55),
    ]
