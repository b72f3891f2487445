"""Tells a model's structure before the run, and saves it if asked."""

import argparse
import sys
from typing import Any

import oracles
from bundle.cli import paths
from bundle.cli.delivery import complain, say
from bundle.cli.report import format_rows


def announce(problem: Any, arguments: argparse.Namespace) -> None:
    name = arguments.save_dec
    if name is not None and not isinstance(problem, oracles.Decomposition):
        raise ValueError(f"--save-dec does not apply to this problem ({problem.description})")
    if not isinstance(problem, oracles.Decomposition | oracles.StochasticProgram):
        return
    rows = {"structure": problem.structure}
    if (origin := getattr(problem, "origin", None)) is not None:
        rows["found"] = origin
    say(format_rows(rows), sys.stderr if arguments.json else sys.stdout)
    for warning in problem.warnings:
        complain(f"warning: {warning}")
    if name is not None and isinstance(problem, oracles.Decomposition):
        try:
            problem.write_dec(name)
        except (OSError, ValueError) as error:
            raise paths.write_error("--save-dec", name, error) from None
