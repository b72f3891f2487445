"""Compute the Lagrangian bound of a problem file."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import oracles
from bundle.checkpoint.file import CheckpointFile
from bundle.cli import executors, output
from bundle.cli.outcome import CutShort, Outcome, solve_blocks, solve_oracle
from bundle.cli.report import format_report, format_rows, printable
from bundle.display import plotting
from bundle.options import read_options
from oracles.mip.highs import require_highspy

_READ_OPTIONS = ("instance", "sense", "dec", "coupling", "relaxation")
_SOLVE_OPTIONS = (
    "tol",
    "feas_tol",
    "backend",
    "time_limit",
    "max_evals",
    "record",
    "checkpoint",
    "resume",
)
_FILES = ("file", "dec", "output", "record", "checkpoint", "plot")


def declare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the problem").add_argument
    add("file", metavar="FILE", help="the problem, plain or gzip; - is standard input")
    formats = list(oracles.FORMATS)
    add("--format", choices=formats, type=str.lower, help="if not recognized; mps reads LP too")
    add("--instance", type=int, metavar="K", help="which of a file's instances, from 1")
    add("--sense", choices=["min", "max"], help="for a gap or MPS file that does not say")
    add("--dec", metavar="FILE", help="a model's blocks (default: the .dec file beside it)")
    add("--coupling", metavar="PATTERN", help="a model's coupling rows, such as 'demand*'")
    add("--relaxation", choices=["design", "flow"], help="of an mmcf file (default design)")

    add = parser.add_argument_group("the run").add_argument
    add("--tol", type=float, default=1e-6, metavar="T", help="relative accuracy (default 1e-6)")
    add("--feas-tol", type=float, default=1e-4, metavar="T", help="for the rows (default 1e-4)")
    add("--backend", default="auto", metavar="NAME", help="see `proxbundle backends`")
    add("--time-limit", type=float, metavar="S", help="stop after S seconds")
    add("--max-evals", type=int, metavar="N", help="stop after N evaluations")
    add("--workers", type=int, metavar="N", help="solve the blocks in N processes")
    add("--scheduler", metavar="ADDRESS", help="solve the blocks on this Dask cluster")
    add("--combine", action="store_true", help="seek a feasible solution in the blocks' answers")
    add("--checkpoint", metavar="FILE", help="save the run there as it goes")
    add("--resume", action="store_true", help="go on from the checkpoint, if it is there")
    add("--progress", action="store_true", help="show progress even if redirected")

    add = parser.add_argument_group("the results").add_argument
    add("--output", metavar="FILE", help="save the multipliers and the primal, as .json or .csv")
    add("--plot", metavar="FILE", help="draw the run, as .png, .svg or .pdf")
    add("--record", metavar="FILE", help="save the backend's events, to replay them")
    add("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    options = {name: getattr(arguments, name) for name in _SOLVE_OPTIONS}
    options["progress"] = arguments.progress or sys.stderr.isatty()
    _check(arguments, options)
    choices = {name: getattr(arguments, name) for name in _READ_OPTIONS}
    dual = oracles.read(arguments.file, arguments.format, **choices)
    if isinstance(dual, oracles.Decomposition):
        stream = sys.stderr if arguments.json else sys.stdout
        print(format_rows({"structure": dual.structure}), file=stream, flush=True)
        for warning in dual.warnings:
            _warn(warning)
    try:
        outcome = _solve(dual, arguments, options)
    except CutShort as interrupt:
        _deliver(interrupt.outcome, arguments)
        raise
    _deliver(outcome, arguments)
    return 1 if outcome.report["bound"] is None else 0


def _deliver(outcome: Outcome, arguments: argparse.Namespace) -> None:
    try:
        if arguments.output is not None:
            output.write(arguments.output, outcome)
    finally:
        # A full disk must not cost the bound.
        print(json.dumps(outcome.report) if arguments.json else format_report(outcome.report))
    if arguments.plot is not None:
        plotting.plot(outcome.history, arguments.plot)


def _check(arguments: argparse.Namespace, options: dict[str, Any]) -> None:
    """Refuse now what would otherwise fail after a long read or a long run."""
    if arguments.resume and arguments.checkpoint is None:
        raise ValueError("--resume needs --checkpoint FILE")
    read_options((), options)
    files = [getattr(arguments, name) for name in _FILES if getattr(arguments, name) is not None]
    paths = [Path(file).expanduser().resolve() for file in files]
    for name in ("checkpoint", "plot"):
        file = getattr(arguments, name)
        if file is not None and paths.count(Path(file).expanduser().resolve()) > 1:
            raise ValueError(f"--{name} {file}: this would overwrite another file of the run")
    if arguments.checkpoint is not None:
        CheckpointFile(Path(arguments.checkpoint), arguments.resume)
    if arguments.plot is not None:
        plotting.check_path(arguments.plot)
    executors.check(arguments.workers, arguments.scheduler)
    if arguments.output is not None:
        output.check(arguments.output, [arguments.file, arguments.dec, arguments.record])
    if arguments.combine:
        require_highspy()


def _solve(dual: Any, arguments: argparse.Namespace, options: dict[str, Any]) -> Outcome:
    problem = dual.lagrangian()
    if problem is None:
        for name in ("workers", "scheduler", "combine"):
            if getattr(arguments, name):
                _warn(f"--{name} has no effect, since this problem has no blocks")
        return solve_oracle(dual, **options)
    with executors.start(arguments.workers, arguments.scheduler) as executor:
        return solve_blocks(dual, problem, arguments.combine, executor=executor, **options)


def _warn(warning: str) -> None:
    print(f"proxbundle: warning: {printable(warning)}", file=sys.stderr)
