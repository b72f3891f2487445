"""Planted problems in bad units: false successes, the share of successes, and the calls."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from statistics import geometric_mean
from typing import NamedTuple

import bundle
from benchmarks.report.summary import Figure
from benchmarks.truth.planted_problems import KINDS, planted

# Each seed is solved as it is, in each of the four kinds, and in three of their mixtures.
SEEDS, MIXTURES_PER_SEED = 2500, 3
MIXTURES = [kinds for count in (2, 3, 4) for kinds in combinations(KINDS, count)]
MAX_EVALS = 20_000
# A success is false if it is off by more than this many tolerances.
FALSE = 3.0


class Run(NamedTuple):
    seed: int
    kinds: tuple[str, ...]
    label: str
    status: bundle.Status
    error: float  # in tolerances
    calls: int
    is_proven: bool  # whether `optimum_bound` closes the gap

    @property
    def is_false(self) -> bool:
        return self.status.success and not abs(self.error) <= FALSE


def solve(seed: int, kinds: tuple[str, ...]) -> Run:
    case = planted(seed, kinds)
    result = bundle.minimize(case.oracle, case.x0, max_evals=MAX_EVALS, **case.options)
    tolerance = case.options["tol"] * case.size
    error = (result.fun - case.optimum) / tolerance
    is_proven = result.fun - result.optimum_bound <= FALSE * tolerance
    return Run(seed, kinds, case.label, result.status, error, result.nfev, is_proven)


def kinds_of(seed: int) -> list[tuple[str, ...]]:
    turns = range(seed * MIXTURES_PER_SEED, (seed + 1) * MIXTURES_PER_SEED)
    return [(), *((kind,) for kind in KINDS), *(MIXTURES[turn % len(MIXTURES)] for turn in turns)]


def survey(seeds: Iterable[int]) -> list[Run]:
    return [solve(seed, kinds) for seed in seeds for kinds in kinds_of(seed)]


def call_ratios(runs: Sequence[Run]) -> dict[tuple[str, ...], float]:
    """For each kind, the geometric mean of its calls over those of the same seed, well scaled."""
    plain = {run.seed: run.calls for run in runs if not run.kinds}
    return {
        kinds: geometric_mean(run.calls / plain[run.seed] for run in runs if run.kinds == kinds)
        for kinds in sorted({run.kinds for run in runs}, key=lambda kinds: (len(kinds), kinds))
    }


def name(kinds: tuple[str, ...]) -> str:
    return "+".join(kinds) or "well scaled"


def main(seeds: int | None = None) -> list[Figure]:
    runs = survey(range(seeds or SEEDS))
    ratios = call_ratios(runs)
    print(f"A success is false if it is off by over {FALSE:g}·tol, and 'worst' is in units of tol.")
    print("It is proven if optimum_bound is as close. 'ratio' compares calls with the first row's.")
    print(f"{'kind':28}{'runs':>6}{'success':>9}{'proven':>8}{'false':>7}{'worst':>7}{'ratio':>7}")
    for kinds, ratio in ratios.items():
        own = [run for run in runs if run.kinds == kinds]
        won = [run for run in own if run.status.success]
        worst = max((abs(run.error) for run in won), default=0.0)
        print(
            f"{name(kinds):28}{len(own):6}{len(won):9}{sum(run.is_proven for run in won):8}"
            f"{sum(run.is_false for run in own):7}{worst:7.2f}{ratio:7.2f}"
        )
    for run in runs:
        if run.is_false or not run.status.success:
            print(
                f"seed {run.seed}, {name(run.kinds)}, {run.label}: {run.status.name} after "
                f"{run.calls} calls, off by {run.error:.3g}·tol"
            )
    share = 100 * sum(run.status.success for run in runs) / len(runs)
    return [
        Figure(
            f"False successes, {len(runs):,} planted problems", sum(r.is_false for r in runs), 0
        ),
        Figure("  successes, in percent", share, 98, at_least=True),
        Figure("  calls over the well-scaled kind's, at worst", max(ratios.values()), 4),
    ]
