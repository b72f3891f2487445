"""Run benchmarks: `python -m benchmarks [NAME ...]`.

A part is a module with a `main()` in one of the folders here, and a line in `PARTS`. The figures
and performance profiles that `main` returns, if any, are printed together at the end.
"""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from benchmarks.instances import MissingInstances
from benchmarks.report import profiles, summary


class Part(NamedTuple):
    folder: str
    summary: str
    default: bool = False
    options: tuple[str, ...] = ()  # the flags that its `main` takes as keywords


PARTS = {
    "duals": Part(
        "calls", "Lagrangian duals of the public instances, beside NDO", True, ("starts",)
    ),
    "functions": Part(
        "calls", "the ten scalable functions, beside the best peer", True, ("starts",)
    ),
    "learning": Part("calls", "a lasso and an SVM on scikit-learn's data, with exact terms"),
    "theta": Part("calls", "Lovász's theta of 100 nodes, with a cut for each leading eigenvector"),
    "total_time": Part("speed", "the time to 1e-6 on eleven duals, beside NDO's", True),
    "masters": Part("speed", "recorded masters on TT and BTT, beside general QP solvers", True),
    "overhead": Part(
        "speed", "the time and memory outside the oracle, beside L-BFGS-B and BLAS", True
    ),
    "whole_lp": Part(
        "speed", "a bound on the large covering problems, beside HiGHS on the LP", True
    ),
    "start_up": Part(
        "speed", "a fresh process's first solve, beside importing SciPy and pydantic", True
    ),
    "memory": Part("speed", "peak memory with 100,000 variables and 100 cuts", True),
    "models": Part("speed", "decomposed models, beside HiGHS and a subgradient method"),
    "integer": Part("speed", "solutions in 20 s, beside HiGHS's in 60 s"),
    "projection": Part("speed", "projecting x0 onto 1,000 to 100,000 sparse rows"),
    "total_variation": Part("speed", "denoising up to 128 × 128 pixels, beside Clarabel"),
    "exact_terms": Part("truth", "2,880 sums with l1 and quadratic terms", options=("seeds",)),
    "robustness": Part("truth", "1,000 random problems with known optima"),
    "planted": Part("truth", "20,000 problems in bad units: is OPTIMAL true?", options=("seeds",)),
    "nonconvex": Part("truth", "600 nonconvex problems, and the spectral abscissa beside BFGS"),
    "block_models": Part("truth", "5,000 random block models with exact bounds"),
    "structure": Part("truth", "models without their .dec files: is the bound as strong?"),
    "random_programs": Part(
        "truth", "random stochastic programs, by both methods", options=("seeds",)
    ),
    "stochastic": Part("speed", "the SMPS instances, and Benders beside HiGHS's extensive form"),
    "long_runs": Part(
        "speed", "a run killed 50 times, the checkpoints' cost, and 100,000 steps' memory"
    ),
    "decomposition": Part("speed", "sums, restarts, many components and workers"),
    "scale": Part("speed", "sums of 500 to 50,000 parts, and 100 joined scenarios"),
    "path_following": Part("solvers", "the problems of Hou's thesis, beside trust-constr"),
    "box_dual": Part("solvers", "BoxDual on the problems of Zhou's thesis"),
    "cylinder": Part("solvers", "enclosing cylinders, beside Ahipaşaoğlu and Todd's counts"),
    "nmf": Part("solvers", "the HALS methods, beside scikit-learn"),
}


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    table = [f"  {name:16}{'*' * part.default:2}{part.summary}" for name, part in PARTS.items()]
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        epilog="\n".join(["parts (* runs by default):", *table]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="a part, or all")
    parser.add_argument(
        "--starts", type=int, default=3, metavar="K", help="average calls over K starts (default 3)"
    )
    parser.add_argument(
        "--seeds", type=int, metavar="K", help="plant 8 problems for each of K seeds (default 2500)"
    )
    parser.add_argument(
        "--profile", type=Path, metavar="FILE", help="draw the performance profiles there, as SVG"
    )
    parsed = parser.parse_args(arguments)
    if unknown := [name for name in parsed.names if name not in (*PARTS, "all")]:
        parser.error(f"no part is named {unknown[0]!r}; the parts are {', '.join(PARTS)}")
    for flag in ("starts", "seeds"):
        if (count := getattr(parsed, flag)) is not None and count < 1:
            parser.error(f"--{flag} must be at least 1")
    if "all" in parsed.names:
        parsed.names = list(PARTS)
    parsed.names = parsed.names or [name for name, part in PARTS.items() if part.default]
    if parsed.profile is not None:
        if not {"duals", "functions"} & set(parsed.names):
            parser.error("--profile needs the part duals or functions")
        if parsed.profile.suffix != ".svg" or not parsed.profile.parent.is_dir():
            parser.error("--profile needs the name of an .svg file, in a folder that exists")
    return parsed


def conclude(findings: list[summary.Figure | profiles.Profile], drawing: Path | None) -> None:
    if drawn := [found for found in findings if isinstance(found, profiles.Profile)]:
        print("\n== profiles: the share of problems within a factor of the fewest oracle calls")
        for profile in drawn:
            print(f"\n{profiles.table(profile)}")
    if figures := [found for found in findings if isinstance(found, summary.Figure)]:
        print("\n== summary: a figure over several instances or starts is their geometric mean")
        print(f"\n{summary.table(figures)}\n\n{summary.machine()}", flush=True)
    if drawn and drawing is not None:
        drawing.write_text(profiles.svg(drawn), encoding="utf-8")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the parts. One that lacks its input is reported, and the others still run."""
    parsed, status = parse(arguments), 0
    findings: list[summary.Figure | profiles.Profile] = []
    for name in parsed.names:
        part = PARTS[name]
        print(f"\n== {name}: {part.summary}\n", flush=True)
        try:
            module = import_module(f"benchmarks.{part.folder}.{name}")
            # Only libraries that are already loaded can be limited, so this follows the import.
            with threadpool_limits(1):
                options = {option: getattr(parsed, option) for option in part.options}
                findings += module.main(**options) or []
        except (MissingInstances, ModuleNotFoundError) as error:
            print(f"{name} did not run: {error}", file=sys.stderr)
            status = 1
    conclude(findings, parsed.profile)
    return status


if __name__ == "__main__":
    sys.exit(main())
