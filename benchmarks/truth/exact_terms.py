"""Random sums with l1 and quadratic terms, in good and bad units, against Clarabel."""

from collections import Counter
from itertools import product

from benchmarks.truth.regularized import Regularized

TERMS = {"l1": {}, "quadratic": {"curved": True, "l1": False}, "both": {"curved": True}}


def main(seeds: int | None = None) -> None:
    """Each seed has its own mix of bounds, rows, sense and number of parts."""
    print(f"{'terms':11}{'units':>6}{'mean calls':>12}  statuses and faults")
    for (name, terms), decades in product(TERMS.items(), (0, 4)):
        found, calls = Counter[str](), []
        for seed in range(seeds or 480):
            bounds, rows, is_max, many = (bool(seed >> bit & 1) for bit in range(1, 5))
            problem = Regularized.random(seed, bounds=bounds, rows=rows, decades=decades, **terms)
            sign = -1.0 if is_max else 1.0
            result = problem.solve(4 if many else 1, sign, max_evals=3000)
            faults = [f"{fault} at seed {seed}" for fault in problem.faults(result, sign)]
            found.update([result.status.name, *faults])
            calls.append(result.nfev)
        print(f"{name:11}{f'1e±{decades}':>6}{sum(calls) / len(calls):12.0f}  {dict(found)}")
