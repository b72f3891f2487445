"""Random stochastic programs by both methods, in whole runs and cut short, against HiGHS."""

from typing import Any

import bundle
from benchmarks.report.summary import Figure
from benchmarks.truth.stochastic_programs import fault, random_program

# The stages with integers, the arguments, and whether the run must end at the optimum.
RUNS: list[tuple[int, dict[str, Any], bool]] = [
    (0, {"method": "benders", "integer": True}, True),
    (0, {"method": "benders", "max_evals": 2}, False),
    (0, {"method": "dual"}, True),
    (1, {"method": "benders", "integer": True}, True),
    (2, {"method": "dual", "max_evals": 2}, False),
    (2, {"method": "dual", "integer": True, "gap_tol": 0.0, "time_limit": 20.0}, True),
]


def main(seeds: int | None = None) -> list[Figure]:
    faults, seeds = 0, seeds or 500
    for seed in range(seeds):
        for integers, options, is_exact in RUNS:
            program, optimum = random_program(seed, integers)
            try:
                found = fault(
                    program, optimum, bundle.solve_stochastic(program, **options), is_exact
                )
            except ValueError as error:
                found = repr(error)
            if found:
                faults += 1
                print(f"seed {seed}, {integers} integer stages, {options}: {found}", flush=True)
    print(f"{faults} faults in {seeds * len(RUNS)} runs")
    return [Figure("wrong results on random stochastic programs", faults, 0)]
