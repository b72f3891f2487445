"""Random block models with exact bounds: invalid bounds, false statuses, exceptions and hangs."""

import math
import multiprocessing
from collections import defaultdict
from collections.abc import Iterable

import bundle
import oracles
from benchmarks.truth.exact_bound import exact_bound
from benchmarks.truth.random_models import random_case
from bundle import Status

MODELS, TOL, MAX_EVALS = 5000, 1e-6, 300
# How far a bound may pass the exact one, as a share of that or of the costs' unit.
SLIP = 1e-8
HANG_SECONDS = 60.0
FAULTS = ("invalid bound", "false status", "exception", "hang")
VERDICTS = ("OPTIMAL", "INFEASIBLE", "UNBOUNDED")


def faults_of(result: bundle.DualResult, exact: float, unit: float) -> list[str]:
    sign = 1 if result.problem.sense == "min" else -1
    bound, exact = sign * result.bound, sign * exact
    size = max(abs(exact), unit) if math.isfinite(exact) else 0.0
    is_true = {
        Status.OPTIMAL: math.isfinite(exact) and abs(bound - exact) <= 10 * TOL * size,
        Status.INFEASIBLE: exact == math.inf,
        Status.UNBOUNDED: math.isinf(exact),  # it says "unbounded if it is feasible"
        Status.NOT_CONVEX: False,
    }.get(result.status, True)
    return ["invalid bound"] * (not bound <= exact + SLIP * size) + ["false status"] * (not is_true)


def outcome(seed: int) -> list[str]:
    """The status of this model's run, and then its faults."""
    case = random_case(seed)
    try:
        problem = oracles.Decomposition(case.model, case.row_blocks).lagrangian()
        result = bundle.solve_dual(problem, tol=TOL, max_evals=MAX_EVALS)
    except Exception:
        return ["exception"]
    return [result.status.name, *faults_of(result, exact_bound(case), case.unit)]


def survey(seeds: Iterable[int]) -> dict[str, list[int]]:
    """The seeds with each status and each fault. Only from another process can a hang be ended."""
    found: dict[str, list[int]] = defaultdict(list)
    waiting = list(seeds)[::-1]
    while waiting:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            names = pool.apply(outcome, (0,))  # so that start-up cannot pass for a hang
            while waiting and names != ["hang"]:
                seed = waiting.pop()
                try:
                    names = pool.apply_async(outcome, (seed,)).get(HANG_SECONDS)
                except multiprocessing.TimeoutError:
                    names = ["hang"]
                for name in names:
                    found[name].append(seed)
    return found


def main() -> None:
    found = survey(range(MODELS))
    statuses = sorted(set(found) - set(FAULTS), key=lambda name: -len(found[name]))
    for name in (*statuses, *FAULTS):
        seeds = found[name]
        listed = f"   seeds {seeds[:10]}" if seeds and name not in VERDICTS else ""
        print(f"{name:20}{len(seeds):6} of {MODELS}{listed}")
