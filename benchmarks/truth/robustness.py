"""Random problems with known optima: exceptions, false successes and invalid certificates."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

import bundle
from benchmarks.truth.random_problems import Case, random_case

PROBLEMS, TOL, MAX_EVALS = 1000, 1e-6, 5000
FAULTS = ("exception", "false success", "invalid certificate")


def faults_of(case: Case, result: bundle.Result, points: list[np.ndarray]) -> list[str]:
    """Judge the certificate at the minimizer, at the run's own points, and between the two."""
    size, faults = abs(case.optimum) or case.size, []
    if result.success and abs(result.fun - case.optimum) > 10 * TOL * size:
        faults.append("false success")
    z, error = result.certificate.subgradient, result.certificate.error
    is_valid = error >= 0.0 and result.optimum_bound <= case.optimum + 1e-9 * size
    for y in [case.minimizer, *points, *((case.minimizer + point) / 2 for point in points)]:
        value, step = case.oracle(y)[0], y - result.x
        # Rows hold only to rounding at these points, which costs more than the oracle's own.
        rounding = 1e-9 * (size + abs(value)) + 1e-12 * np.abs(z) @ np.abs(step)
        is_valid &= value >= result.fun + z @ step - error - rounding
    return faults if is_valid else [*faults, "invalid certificate"]


def survey(seeds: Iterable[int]) -> dict[str, list[int]]:
    """The seeds with each status and each fault."""
    found: dict[str, list[int]] = defaultdict(list)
    for seed in seeds:
        case = random_case(seed)
        points: list[np.ndarray] = []

        def oracle(x: np.ndarray, case: Case = case, points: list = points) -> tuple:
            points.append(x)
            return case.oracle(x)

        try:
            result = bundle.minimize(oracle, case.x0, tol=TOL, max_evals=MAX_EVALS, **case.options)
        except Exception:
            found["exception"].append(seed)
            continue
        for name in (
            result.status.name,
            *faults_of(case, result, points[:: len(points) // 20 + 1]),
        ):
            found[name].append(seed)
    return found


def main() -> None:
    found = survey(range(PROBLEMS))
    statuses = Counter({name: len(seeds) for name, seeds in found.items() if name not in FAULTS})
    for name in (*(name for name, _ in statuses.most_common()), *FAULTS):
        seeds = found[name]
        listed = f"   seeds {seeds[:10]}" if seeds and name != "OPTIMAL" else ""
        print(f"{name:20}{len(seeds):6} of {PROBLEMS}{listed}")
