"""Runs with convex=False: false successes, stalls on a slope, and the spectral abscissa."""

from collections import Counter
from collections.abc import Iterable
from statistics import median

import bundle
from benchmarks.peers.bfgs import bfgs
from benchmarks.truth.nonconvex_problems import random_case, spectral_abscissa

PROBLEMS, PLANTS = 600, 18
MAX_CALLS, PLANT_CALLS = 20_000, 3000
# A point is on a slope if the judge gains this many tolerances close to it.
SLOPE = 3.0
# Two abscissas differ if they do by this much.
DRAW = 1e-3


def outcome(seed: int) -> tuple[str, int]:
    """How the run ends, and its calls."""
    case = random_case(seed)
    result = bundle.minimize(case.oracle, **case.arguments(), convex=False, max_evals=MAX_CALLS)
    where = " on a slope" if case.missed(result.x) > SLOPE else ""
    kind = "smooth" if case.is_smooth else "nonsmooth"
    return f"{kind}, {result.status.name}{where}", result.nfev


def abscissas(seeds: Iterable[int], calls: int) -> list[tuple[float, float]]:
    """For each plant, our value and the peer's, with the same limit on calls."""
    return [
        (bundle.minimize(*plant, convex=False, max_evals=calls).fun, bfgs(*plant, calls)[0])
        for plant in map(spectral_abscissa, seeds)
    ]


def main() -> None:
    outcomes, calls = zip(*map(outcome, range(PROBLEMS)), strict=True)
    print(
        f"{PROBLEMS} problems, with a median of {median(calls):g} calls and at most {max(calls)}:"
    )
    for name, count in sorted(Counter(outcomes).items()):
        print(f"{count:6}  {name}")
    print(f"\nThe spectral abscissa after at most {PLANT_CALLS} calls:\n{'ours':>10}{'BFGS':>10}")
    pairs = abscissas(range(PLANTS), PLANT_CALLS)
    for ours, peer in pairs:
        print(f"{ours:10.4f}{peer:10.4f}")
    lower, higher = (sum(sign * (b - a) > DRAW for a, b in pairs) for sign in (1, -1))
    print(f"Ours is lower on {lower} of {PLANTS} plants, and higher on {higher}.")
