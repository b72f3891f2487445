"""Solve the dual of a generated covering problem, or with --integer plan an assignment."""

import argparse
import sys

import numpy as np
from scipy.optimize import linprog

import oracles
from bundle.cli import integer
from bundle.cli.outcome import solve_blocks
from bundle.cli.report import format_report, format_rows

_AGENTS, _JOBS = 5, 50
_SECONDS, _GAP = 10.0, 0.005


def declare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, help="which problem to generate")
    parser.add_argument("--integer", action="store_true", help="show a plan and its gap instead")


def run(arguments: argparse.Namespace) -> int:
    if arguments.integer:
        return _plan(arguments.seed)
    dual = oracles.random_covering(200, 2000, seed=arguments.seed)
    outcome = solve_blocks(dual, dual.lagrangian(), progress=sys.stderr.isatty())
    report = outcome.report
    print(format_report(report))
    if outcome.failure is not None:
        raise outcome.failure
    lp = linprog(dual.costs, A_ub=-dual.matrix, b_ub=-np.ones(dual.dim), bounds=(0, 1))
    print(f"{'LP value':<13}{lp.fun:.10g} (SciPy's HiGHS, on the whole LP)")
    if report["bound"] is None:
        return 1
    print(f"{'difference':<13}{abs(report['bound'] / lp.fun - 1):.1e}, relative")
    return 0


def _plan(seed: int) -> int:
    """Jobs that take less room cost more, as in the hardest class of Chu and Beasley (1997)."""
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 101, (_AGENTS, _JOBS))
    costs = 111 - weights + rng.integers(-10, 11, weights.shape)
    problem = oracles.AssignmentDual(costs, weights, 0.8 * weights.sum(axis=1) // _AGENTS)
    outcome = integer.solve(problem, _GAP, time_limit=_SECONDS)
    print(format_report(outcome.report))
    if outcome.failure is not None:
        raise outcome.failure
    if (plan := outcome.named["solution"]) is None:
        return 1
    for agent, room in enumerate(problem.capacities):
        jobs = [job for job in range(_JOBS) if f"assign[{agent + 1},{job + 1}]" in plan]
        load, listed = weights[agent, jobs].sum(), " ".join(str(job + 1) for job in jobs)
        print(format_rows({f"agent {agent + 1}": f"load {load} of {room:g}, jobs: {listed}"}))
    return 0
