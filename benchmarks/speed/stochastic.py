"""The SMPS instances: their optima, Benders beside HiGHS on the extensive form, and its growth.

`python -m benchmarks.speed.stochastic CASE ...` runs some cases alone. A case is an instance's
name. Those that must be sampled are timed, and the others are solved.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import bundle
import oracles
from benchmarks.instances import folder, short_name
from benchmarks.report.summary import Figure
from benchmarks.speed.memory import peak_megabytes

SECONDS = 90.0
# The sample that is timed beside HiGHS, the lead that it must have, and the larger sample.
SAMPLES = {"20": (1000, 10, 10_000), "storm": (1000, 10, 10_000), "lands3": (100_000, 1, None)}


def read(name: str) -> Any:
    return oracles.read(folder() / "smps" / f"{name}.cor")


def solve(name: str, reference: dict[str, float]) -> list[Figure]:
    program = read(name)
    is_integer = bool(program.model.integrality.any())
    result = bundle.solve_stochastic(program, integer=is_integer, time_limit=SECONDS)
    optimum = reference.get("optimum", reference.get("best_feasible", 0.0))
    cost = float("inf") if result.cost is None else result.cost
    print(
        f"{name:15}{result.method:8} bound {result.bound:.8g}, plan {cost:.8g}, reference "
        f"{optimum:.8g}; {result.nfev} rounds, {result.timings.total:.1f} s",
        flush=True,
    )
    if "optimum" not in reference:
        return [Figure(f"{name}: the plan above the best known", round(cost - optimum, 6), 0)]
    error = max(abs(value - optimum) for value in (result.bound, cost)) / abs(optimum)
    if is_integer:
        return [Figure(f"{name}: bound and plan from the optimum, %", 100 * error, 1)]
    return [Figure(f"{name}: bound and plan from the optimum, in 1e-5", 1e5 * error, 1)]


def run_sample(name: str, size: int) -> None:
    """The time is that of reading, sampling, solving and the estimate."""
    began = time.process_time()
    result = bundle.solve_stochastic(read(name).sample(size))
    assert result.success, result.message
    print(json.dumps([time.process_time() - began, peak_megabytes(), result.bound, result.nfev]))


def time_sample(name: str, size: int) -> tuple[float, float, float]:
    program = f"from benchmarks.speed.stochastic import run_sample; run_sample({name!r}, {size})"
    line = subprocess.check_output([sys.executable, "-c", program], cwd=Path(__file__).parents[2])
    seconds, megabytes, bound, rounds = json.loads(line)
    print(
        f"{name:15}{size:,} scenarios: bound {bound:.9g}, {rounds} rounds, {seconds:.1f} s, "
        f"{megabytes:.0f} MB",
        flush=True,
    )
    return seconds, megabytes, bound


def time_highs(name: str, size: int, bound: float, limit: float) -> float:
    """The faster of its two methods on the exported model, or the limit if neither ends."""
    import highspy

    with tempfile.TemporaryDirectory() as scratch:
        oracles.write_mps(read(name).sample(size).model, path := f"{scratch}/whole.mps")
        for method in ("simplex", "ipm"):
            highs = highspy.Highs()
            for option, value in {"output_flag": False, "solver": method, "threads": 1}.items():
                highs.setOptionValue(option, value)
            highs.readModel(path)
            highs.setOptionValue("time_limit", limit + highs.getRunTime())
            began = time.process_time()
            highs.run()
            seconds, status = time.process_time() - began, highs.getModelStatus().name
            print(f"{'':15}HiGHS's {method}: {status[1:]} after {seconds:.1f} s", flush=True)
            if status == "kOptimal":
                assert abs(highs.getObjectiveValue() - bound) <= 1e-5 * abs(bound)
            limit = min(limit, seconds)
    return limit


def compare(name: str) -> list[Figure]:
    size, lead, larger = SAMPLES[name]
    seconds, megabytes, bound = time_sample(name, size)
    # HiGHS is stopped a little after it has shown the lead, so the ratio may be a lower bound.
    ratio = time_highs(name, size, bound, (1.2 * lead + 1.0) * seconds) / seconds
    figures = [Figure(f"{name}: HiGHS's time over ours, at least", ratio, lead, at_least=True)]
    if larger is None:
        return [*figures, Figure(f"{name}: peak memory, MB", megabytes, 1000)]
    more_seconds, more_megabytes, _ = time_sample(name, larger)
    return [
        *figures,
        Figure(f"{name}: time for ten times the scenarios", more_seconds / seconds, 12),
        Figure(f"{name}: memory for ten times the scenarios", more_megabytes / megabytes, 12),
    ]


def main(names: Sequence[str] = ()) -> list[Figure]:
    references = json.loads((folder() / "references.json").read_text())
    cases = {short_name(key): own for key, own in references.items() if key.startswith("smps/")}
    figures = []
    for name in names or cases:
        figures += compare(name) if name in SAMPLES else solve(name, cases[name])
    return figures


if __name__ == "__main__":
    from benchmarks.report.summary import table

    print(table(main(sys.argv[1:])))
