"""`--method`, `--sample` and `--seed`: a stochastic program."""

import argparse
from typing import Any

import numpy as np

from bundle.cli.outcome import Outcome, as_exported, attempt, finite, marked, of_blocks, status_word
from bundle.stochastic.result import StochasticResult
from bundle.stochastic.solve import METHODS, solve_stochastic
from oracles.stochastic.program import StochasticProgram


def declare_sample(group: Any) -> None:
    group.add_argument(
        "--sample", type=int, metavar="N", help="draw N scenarios of an SMPS program"
    )
    group.add_argument("--seed", type=int, metavar="S", help="for --sample (default 0)")


def declare_method(group: Any) -> None:
    about = "for an SMPS program (default: benders where it applies)"
    group.add_argument("--method", choices=METHODS, type=str.lower, help=about)


def sampled(problem: Any, arguments: argparse.Namespace) -> Any:
    """The problem as these flags choose it."""
    for name in ("sample", "seed", "method"):
        if getattr(arguments, name, None) is not None and not isinstance(
            problem, StochasticProgram
        ):
            raise ValueError(
                f"--{name} is for SMPS files, not this problem ({problem.description})"
            )
    if arguments.sample is None:
        if arguments.seed is not None:
            raise ValueError("--seed needs --sample N")
        return problem
    if arguments.sample < 1:
        raise ValueError(f"--sample must be at least 1, not {arguments.sample}")
    return problem.sample(arguments.sample, arguments.seed or 0)


def solve(program: StochasticProgram, arguments: argparse.Namespace, **options: Any) -> Outcome:
    if arguments.combine:
        raise ValueError("--combine is not for SMPS files; use --integer")
    options = {name: value for name, value in options.items() if value is not None}
    search = {"integer": arguments.integer, "gap_tol": arguments.gap_tol}
    result, failure = attempt(solve_stochastic, program, arguments.method, **search | options)
    if result.dual is None:
        outcome = Outcome({}, program, np.empty(0), result.history)
    else:
        outcome = of_blocks(program, result.dual.problem, result.dual)
        if result.cost is not None:
            outcome.report, outcome.primals = {}, {}  # the plan says more than a mean of answers
    outcome.report |= _report(program, result)
    outcome.named["first_stage"] = result.first_stage
    if arguments.integer or result.cost is not None:
        outcome.report |= {"feasible_cost": result.cost, "gap": finite(result.gap)}
    if arguments.integer:
        outcome.named["solution"] = as_exported(result.solution)
    return marked(outcome, result, failure)


def _report(program: StochasticProgram, result: StochasticResult) -> dict[str, Any]:
    report = {
        "problem": program.description,
        "sense": program.sense,
        "method": result.method,
        "scenarios": program.count,
        "bound": finite(result.bound),
        "status": status_word(result.status),
        "message": result.message,
        "evaluations": result.nfev,
        "seconds": result.timings.total,
        "oracle_seconds": result.timings.oracle,
        "master_seconds": result.timings.master,
        "first_stage": result.first_stage,
    }
    if program.population is not None:
        report |= {"sample": program.count, "seed": program.seed, "estimate": None}
    if result.estimate is not None:
        costs = {name: finite(getattr(result.estimate, name)) for name in ("mean", "low", "high")}
        report["estimate"] = result.estimate._asdict() | costs
    return report
