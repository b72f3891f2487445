"""Oracle calls and times on the covering, tour and assignment duals, with default options."""

import math
from collections.abc import Sequence
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

import numpy as np

import oracles
from benchmarks import instances
from benchmarks.peers.baselines import DUAL_CALLS, DUAL_PEERS, NDO_CALLS, THE_ELEVEN
from benchmarks.report.profiles import Profile
from benchmarks.report.summary import Figure

ACCURACY, TIME_LIMIT = 1e-6, 120.0
# A further start is this far from zero, as a share of the optimal multipliers' mean size.
PERTURBATION = 1e-3
MOST_CALLS = {"scp/scpnrg1.txt.gz": 1000, "scp/rail516.txt.gz": 2000}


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


def figures(runs: dict[str, Run]) -> list[Figure]:
    """The targets that these instances allow to judge."""
    found = [
        Figure(f"Calls to 1e-6, {instances.short_name(name)}", runs[name].reach, most)
        for name, most in MOST_CALLS.items()
        if name in runs
    ]
    if not (compared := {name: runs[name] for name in THE_ELEVEN if name in runs}):
        return found
    ratios = {name: run.reach / NDO_CALLS[name] for name, run in compared.items()}
    worst, duals = max(ratios, key=ratios.__getitem__), f"{len(compared)} duals"
    delay = geometric_mean(map(stopping_delay, compared.values()))
    return [
        Figure(f"Calls to 1e-6 over NDO's, {duals}", geometric_mean(ratios.values()), 0.55),
        Figure(f"  the worst of them, {instances.short_name(worst)}", ratios[worst], 1.1),
        *found,
        Figure(f"Calls to stop over calls to 1e-6, {duals}", delay, 1.15),
    ]


def stopping_delay(run: Run) -> float:
    """Calls to stop over calls to reach. A run that stops short, or at a limit, earns nothing."""
    is_fair = run.status == "OPTIMAL" and abs(run.error) <= 2 * ACCURACY and run.reach < math.inf
    return run.stop / run.reach if is_fair else math.inf


def main(starts: int = 1) -> list[Figure | Profile]:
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
    calls = {name: (runs[name].reach, *DUAL_CALLS[name]) for name in DUAL_CALLS if name in runs}
    profile = Profile("Lagrangian duals, to 1e-6", ("proxbundle", *DUAL_PEERS), [*calls.values()])
    return [*figures(runs), profile] if calls else []
