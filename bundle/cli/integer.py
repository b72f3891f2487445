"""`--integer`: a solution with a proven gap."""

import argparse
import sys
from typing import Any

from bundle.cli.delivery import say
from bundle.cli.outcome import Outcome, as_exported, attempt, finite, marked, of_blocks, status_word
from bundle.integer.result import IntegerResult
from bundle.integer.solve import GAP_TOL, TIME_LIMIT, solve_integer


def declare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a solution").add_argument
    about = f"search for one, within --time-limit (default {TIME_LIMIT:g})"
    add("--integer", action="store_true", help=about)
    add("--gap-tol", type=float, metavar="G", help=f"stop at this gap (default {GAP_TOL:g})")


def check(arguments: argparse.Namespace) -> None:
    if arguments.integer and arguments.combine:
        raise ValueError("give either --integer or --combine, not both")
    if arguments.gap_tol is not None and not arguments.integer:
        raise ValueError("--gap-tol needs --integer")
    if arguments.gap_tol is not None and not arguments.gap_tol >= 0.0:
        raise ValueError(f"--gap-tol must not be negative, but is {arguments.gap_tol}")


def solve(problem: Any, gap_tol: float | None = None, **options: Any) -> Outcome:
    """Search, and report the Lagrangian run with the search's bound, status and solution."""
    limits = {"time_limit": options.pop("time_limit", None), "gap_tol": gap_tol}
    options |= {name: limit for name, limit in limits.items() if limit is not None}
    result, failure = attempt(solve_integer, problem, on_solution=_announce, **options)
    outcome = of_blocks(problem, result.dual.problem, result.dual)
    outcome.report |= {
        "bound": finite(result.bound),
        "status": status_word(result.status),
        "message": result.message,
        "seconds": result.seconds,
        "feasible_cost": result.incumbent,
        "gap": finite(result.gap),
        "solutions": len(result.history),
    }
    outcome.named["solution"] = as_exported(result.values)
    return marked(outcome, result, failure)


def _announce(result: IntegerResult) -> None:
    seconds, cost, source = result.history[-1]
    say(f"{seconds:7.1f} s  solution {cost:.10g}  gap {result.gap:.3%}  ({source})", sys.stderr)
