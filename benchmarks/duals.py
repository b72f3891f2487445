"""Oracle calls and times on the covering, tour and assignment duals, with default options."""

import math
from collections.abc import Sequence
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

import numpy as np

import oracles
from benchmarks import instances
from benchmarks.baselines import NDO_CALLS, THE_ELEVEN

ACCURACY, TIME_LIMIT = 1e-6, 120.0
# A further start is this far from zero, as a share of the optimal multipliers' mean size.
PERTURBATION = 1e-3


class Run(NamedTuple):
    status: str
    error: float  # relative, and negative for a bound beyond the reference
    reach: float  # infinite if the run never came within ACCURACY
    stop: float
    seconds: float
    outside_oracle: float


def measure(dual: Any, optimum: float, starts: int) -> list[Run]:
    instances.minimize_negated(dual, dual.x0, max_evals=30)
    results = [instances.minimize_negated(dual, dual.x0, time_limit=TIME_LIMIT)]
    size = PERTURBATION * np.abs(results[0].x).mean()
    for seed in range(1, starts):
        x0 = dual.x0 + size * np.random.default_rng(seed).random(dual.dim)
        results.append(instances.minimize_negated(dual, x0, time_limit=TIME_LIMIT))
    runs = []
    for result in results:
        near = (s.nfev for s in result.history if optimum + s.fun <= ACCURACY * abs(optimum))
        error, total = (optimum + result.fun) / abs(optimum), result.timings.total
        reach, outside = next(near, math.inf), total - result.timings.oracle
        runs.append(Run(result.status.name, error, reach, result.nfev, total, outside))
    return runs


def summarize(runs: Sequence[Run]) -> Run:
    """Every status, the worst error, geometric means of the calls, and means of the times."""
    status, error, reach, stop, seconds, outside = zip(*runs, strict=True)
    calls = geometric_mean(reach), geometric_mean(stop)
    statuses = "/".join(sorted(set(status)))
    return Run(statuses, max(error, key=abs), *calls, fmean(seconds), fmean(outside))


def main(starts: int = 1) -> None:
    optima, runs = instances.dual_optima(), {}
    print(f"'reach' is the calls to come within {ACCURACY:g} of the reference, and 'stop' to end.")
    print("'outside' is the seconds outside the oracle. NDO is Frangioni's NDOSolver 4.1.")
    if starts > 1:
        print(f"Means over {starts} starts, with the worst error. NDO's calls are from zero only.")
    print(
        f"{'instance':10}{'n':>6}  {'status':11}{'error':>9}{'reach':>7}{'stop':>7}"
        f"{'seconds':>9}{'outside':>9}{'NDO':>7}{'reach/NDO':>11}"
    )
    for name, optimum in optima.items():
        dual = oracles.read(instances.folder() / name)
        run = runs[name] = summarize(measure(dual, optimum, starts))
        peer = (
            f"{NDO_CALLS[name]:7}{run.reach / NDO_CALLS[name]:11.2f}" if name in NDO_CALLS else ""
        )
        print(
            f"{instances.short_name(name):10}{dual.dim:6}  {run.status:11}{run.error:9.1e}"
            f"{run.reach:7.0f}{run.stop:7.0f}{run.seconds:9.2f}{run.outside_oracle:9.2f}{peer}",
            flush=True,
        )
    if compared := [name for name in THE_ELEVEN if name in runs]:
        reach = geometric_mean(runs[name].reach / NDO_CALLS[name] for name in compared)
        stop = geometric_mean(runs[name].stop / NDO_CALLS[name] for name in compared)
        print(f"\nOver {', '.join(map(instances.short_name, compared))}:")
        print(f"geometric means of reach/NDO {reach:.2f}, and of stop/reach {stop / reach:.2f}")
