"""Solve the dual of a generated covering problem, and compare it with the LP."""

import argparse
import sys

import numpy as np
from scipy.optimize import linprog

import oracles
from bundle.cli.outcome import solve_blocks
from bundle.cli.report import format_report


def declare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, help="which problem to generate")


def run(arguments: argparse.Namespace) -> int:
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
