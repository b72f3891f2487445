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
    if not isinstance(problem, oracles.Decomposition):
        if name is not None:
            raise ValueError(f"--save-dec does not apply to this problem ({problem.description})")
        return
    rows = {"structure": problem.structure}
    if problem.origin is not None:
        rows["found"] = problem.origin
    say(format_rows(rows), sys.stderr if arguments.json else sys.stdout)
    for warning in problem.warnings:
        complain(f"warning: {warning}")
    if name is not None:
        try:
            problem.write_dec(name)
        except (OSError, ValueError) as error:
            raise paths.write_error("--save-dec", name, error) from None
