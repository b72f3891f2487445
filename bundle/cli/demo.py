"""Bound and solve a generated covering problem, or with --integer plan an assignment."""

import argparse
import sys
from typing import Any

import numpy as np
from scipy.optimize import linprog

import oracles
from bundle.cli import integer
from bundle.cli.outcome import Outcome, solve_blocks
from bundle.cli.reading import reading
from bundle.cli.report import figures, format_rows
from bundle.integer.solve import solve_integer

_AGENTS, _JOBS = 5, 50
_SECONDS, _GAP = 10.0, 0.005
_COVER_SECONDS, _COVER_GAP = 3.0, 0.02
_SHOWN = 8
_NEXT = "`proxbundle solve FILE --integer` does this for a problem of your own."


def declare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, help="which problem to generate")
    parser.add_argument("--integer", action="store_true", help="assign jobs to agents instead")


def run(arguments: argparse.Namespace) -> int:
    return _assign(arguments.seed) if arguments.integer else _cover(arguments.seed)


def _cover(seed: int) -> int:
    dual = oracles.random_covering(200, 2000, seed=seed)
    outcome = solve_blocks(dual, dual.lagrangian(), progress=sys.stderr.isatty())
    chosen = _add_cover(dual, outcome.report) if outcome.failure is None else None
    report = _print_figures(outcome)
    lp = linprog(dual.costs, A_ub=-dual.matrix, b_ub=-np.ones(dual.dim), bounds=(0, 1))
    print(format_rows({"LP value": f"{lp.fun:.10g} (SciPy's HiGHS, on the whole LP)"}))
    if report["bound"] is None:
        return 1
    print(format_rows({"difference": f"{abs(report['bound'] / lp.fun - 1):.1e}, relative"}))
    if chosen is not None:
        listed = " ".join(chosen[:_SHOWN])
        print(format_rows({"plan": f"{len(chosen)} columns cover every row: {listed} ..."}))
    _print_reading(report)
    return 0


def _add_cover(dual: oracles.CoveringDual, report: dict[str, Any]) -> list[str] | None:
    """Search for a cover, put its cost and gap in the report, and return its columns."""
    found = solve_integer(dual, time_limit=_COVER_SECONDS, gap_tol=_COVER_GAP)
    if report["bound"] is None or found.incumbent is None or found.values is None:
        return None
    gap = max(0.0, 1 - report["bound"] / found.incumbent)
    report |= {"feasible_cost": found.incumbent, "gap": gap}
    return [name for name, value in found.values.items() if value]


def _assign(seed: int) -> int:
    """Jobs that take less room cost more, as in the hardest class of Chu and Beasley (1997)."""
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 101, (_AGENTS, _JOBS))
    costs = 111 - weights + rng.integers(-10, 11, weights.shape)
    problem = oracles.AssignmentDual(costs, weights, 0.8 * weights.sum(axis=1) // _AGENTS)
    outcome = integer.solve(problem, _GAP, time_limit=_SECONDS)
    report = _print_figures(outcome)
    if (plan := outcome.named["solution"]) is None:
        return 1
    for agent, room in enumerate(problem.capacities):
        jobs = [job for job in range(_JOBS) if f"assign[{agent + 1},{job + 1}]" in plan]
        load, listed = weights[agent, jobs].sum(), " ".join(str(job + 1) for job in jobs)
        print(format_rows({f"agent {agent + 1}": f"load {load} of {room:g}, jobs: {listed}"}))
    _print_reading(report)
    return 0


def _print_figures(outcome: Outcome) -> dict[str, Any]:
    """Print the report and return it, or else raise what cut the run short."""
    print(format_rows(figures(outcome.report)))
    if outcome.failure is not None:
        raise outcome.failure
    return outcome.report


def _print_reading(report: dict[str, Any]) -> None:
    print(format_rows(reading(report) | {"next": _NEXT}))
