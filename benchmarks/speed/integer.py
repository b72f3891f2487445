"""`solve_integer` in 20 s, beside HiGHS on the whole model in 60 s.

`python -m benchmarks.speed.integer [--highs] [--seconds S] [NAME ...]` runs the files whose paths
hold a NAME. The limits are on the clock, so the machine should be idle.
"""

import argparse
import math
import tempfile
from collections.abc import Sequence
from pathlib import Path

import highspy
import numpy as np
from threadpoolctl import threadpool_limits

import bundle
import oracles
from benchmarks import instances
from benchmarks.peers.baselines import HIGHS_SOLUTIONS
from benchmarks.report.summary import Figure, table

SECONDS, HIGHS_SECONDS = 20.0, 60.0
# On these the solution is to be as good as HiGHS's, and on the others near it.
STRUCTURED = ("gap", "mmcf", "uc")
NEAR_SHARE, NEAR_UNITS = 0.02, 1.0


def run_highs(model: oracles.Mip) -> float | None:
    """The cost of HiGHS's best solution, at its defaults and on one thread."""
    highspy.Highs.resetGlobalScheduler(True)
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, "time_limit": HIGHS_SECONDS}.items():
        highs.setOptionValue(name, value)
    with tempfile.TemporaryDirectory() as folder:
        oracles.write_mps(model, path := Path(folder) / "model.mps")
        highs.readModel(str(path))
    highs.run()
    return cost if math.isfinite(cost := highs.getObjectiveValue()) else None


def checked_cost(model: oracles.Mip, values: dict[str, float]) -> float:
    """A solution's cost, by arithmetic that the search has no part in."""
    x = np.array([values[name] for name in model.column_names])
    activity = model.matrix @ x
    excesses = model.row_lb - activity, activity - model.row_ub, model.lb - x, x - model.ub
    if np.concatenate(excesses).max() > 1e-5 or (x[model.integrality] % 1).any():
        raise AssertionError("the solution does not meet the whole model")
    return float(model.cost @ x + model.offset)


def main(names: Sequence[str] = (), highs: bool = False, seconds: float = SECONDS) -> list[Figure]:
    chosen = [path for path in HIGHS_SOLUTIONS if not names or any(name in path for name in names)]
    if not chosen:
        raise SystemExit(f"no such file; there are {', '.join(HIGHS_SOLUTIONS)}")
    print(f"{'file':16}{'solution':>13}{'bound':>13}{'gap':>8}{'at':>6}{'ended':>7} |{'HiGHS':>13}")
    matched, near, solved = [], [], []
    for path in chosen:
        problem = oracles.read(instances.folder() / path)
        result, model = bundle.solve_integer(problem, seconds), oracles.whole_model(problem)
        theirs = run_highs(model) if highs else HIGHS_SOLUTIONS[path]
        sign = 1.0 if model.sense == "min" else -1.0
        ours = sign * math.inf if result.values is None else checked_cost(model, result.values)
        loss = -math.inf if theirs is None else sign * (ours - theirs) / abs(theirs)
        solved.append(result.values is not None)
        if path.startswith(STRUCTURED):
            matched.append(is_met := solved[-1] and loss <= 1e-9)
        else:
            allowed = max(NEAR_SHARE, NEAR_UNITS / abs(theirs or 1.0)) + 1e-9
            near.append(is_met := solved[-1] and loss <= allowed)
        found = result.history[-1].seconds if result.history else math.nan
        label = path.split("/")[1].partition(".")[0]
        print(
            f"{label:16}{ours:13.9g}{result.bound:13.8g}{result.gap:8.2%}{found:6.1f}"
            f"{result.seconds:7.1f} |{'none' if theirs is None else f'{theirs:.9g}':>13}"
            f"{'' if is_met else '  missed'}",
            flush=True,
        )
    return [
        Figure(
            "solutions as good as HiGHS's", sum(matched), math.ceil(len(matched) * 9 / 11), True
        ),
        Figure("covers and models within 2% or one unit of HiGHS's", sum(near), len(near), True),
        Figure("files with a solution", sum(solved), len(solved), True),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed.integer")
    parser.add_argument("names", nargs="*", metavar="NAME", help="part of a path, such as gap/")
    parser.add_argument("--highs", action="store_true", help="run HiGHS, in place of its record")
    parser.add_argument("--seconds", type=float, default=SECONDS, metavar="S", help="our limit")
    try:
        with threadpool_limits(1):
            print(f"\n{table(main(**vars(parser.parse_args())))}")
    except instances.MissingInstances as error:
        raise SystemExit(str(error)) from None
