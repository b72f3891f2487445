"""Compute the Lagrangian bound of a problem file."""

import argparse
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import oracles
from bundle.checkpoint.file import CheckpointFile
from bundle.cli import executors, integer, output, paths, stochastic, structure
from bundle.cli.delivery import complain, deliver
from bundle.cli.outcome import Outcome, solve_blocks, solve_oracle
from bundle.cli.report import describe
from bundle.display import plotting
from bundle.link.backends import TraceWarning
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
_OUTPUTS = ("output", "record", "checkpoint", "plot", "save_dec")


class RunError(Exception):
    """A run that had begun has failed, so the input was not at fault."""


def declare_problem(parser: argparse.ArgumentParser) -> None:
    """The flags that choose the problem, which `export` has too."""
    add = (group := parser.add_argument_group("the problem")).add_argument
    add("file", metavar="FILE", help="the problem, plain or gzip; - is standard input")
    formats = list(oracles.FORMATS)
    add("--format", choices=formats, type=str.lower, help="if not recognized; mps reads LP too")
    add("--instance", type=int, metavar="K", help="which of a file's instances, from 1")
    add("--sense", choices=["min", "max"], help="for a gap or MPS file that does not say")
    add("--dec", metavar="FILE", help="a model's blocks (default: a .dec file beside it, or found)")
    add("--coupling", action="append", metavar="PATTERN", help="its coupling rows, as in 'demand*'")
    add("--relaxation", choices=["design", "flow"], help="of an mmcf file (default design)")
    stochastic.declare_sample(group)


def read_problem(arguments: argparse.Namespace) -> Any:
    choices = {name: getattr(arguments, name) for name in _READ_OPTIONS}
    return stochastic.sampled(oracles.read(arguments.file, arguments.format, **choices), arguments)


def declare(parser: argparse.ArgumentParser) -> None:
    declare_problem(parser)
    add = (group := parser.add_argument_group("the run")).add_argument
    stochastic.declare_method(group)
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
    integer.declare(parser)

    add = parser.add_argument_group("the results").add_argument
    add("--output", metavar="FILE", help="save the multipliers and the primal, as .json or .csv")
    add("--plot", metavar="FILE", help="draw the run, as .png, .svg or .pdf")
    add("--record", metavar="FILE", help="save the backend's events, to replay them")
    add("--save-dec", metavar="FILE", help="save a model's blocks, as a .dec file")
    add("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    options = {name: getattr(arguments, name) for name in _SOLVE_OPTIONS}
    options["progress"] = arguments.progress or sys.stderr.isatty()
    _check(arguments, options)
    dual = read_problem(arguments)
    structure.announce(dual, arguments)
    if arguments.record is not None:
        options["record"] = paths.target(arguments.record)
    problem = dual if isinstance(dual, oracles.StochasticProgram) else dual.lagrangian()
    where = (None, None) if problem is None else (arguments.workers, arguments.scheduler)
    # The outcome is delivered before the workers are stopped, since that may fail or take long.
    with executors.start(*where) as executor:
        with _warnings_as_lines() as unsaved:
            outcome = _solve(dual, problem, executor, arguments, options)
        failures = [*unsaved, *deliver(outcome, arguments)]
        _raise_for(outcome.failure, failures)
    return 1 if outcome.report["bound"] is None else 0


def _raise_for(ending: BaseException | None, failures: list[BaseException]) -> None:
    """Name all that went wrong. What ended the run, or else the last failure, sets the status."""
    if isinstance(ending, Exception):
        ending = RunError(describe(ending))
    failures = failures if ending is None else [*failures, ending]
    for failure in failures[:-1]:
        complain(describe(failure))
    if failures:
        raise failures[-1]


@contextmanager
def _warnings_as_lines() -> Iterator[list[BaseException]]:
    """Print warnings plainly. That of a lost trace is collected, to end the command as an error."""
    unsaved: list[BaseException] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if isinstance(message, TraceWarning):
            unsaved.append(OSError(str(message)))
        else:
            _warn(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", TraceWarning)
        warnings.showwarning = show
        yield unsaved


def _check(arguments: argparse.Namespace, options: dict[str, Any]) -> None:
    """Refuse now what would otherwise fail after a long read or a long run."""
    if arguments.resume and arguments.checkpoint is None:
        raise ValueError("--resume needs --checkpoint FILE")
    read_options((), options)
    if arguments.output is not None:
        output.check_format(arguments.output)
    if arguments.plot is not None:
        plotting.check_format(arguments.plot)
    outputs = {f"--{name.replace('_', '-')}": getattr(arguments, name) for name in _OUTPUTS}
    paths.check(arguments.file, arguments.dec, outputs)
    if arguments.checkpoint is not None:
        CheckpointFile(Path(arguments.checkpoint), arguments.resume)
    executors.check(arguments.workers, arguments.scheduler)
    integer.check(arguments)
    if arguments.combine:
        require_highspy()


def _solve(
    dual: Any, problem: Any, executor: Any, arguments: argparse.Namespace, options: dict[str, Any]
) -> Outcome:
    if isinstance(problem, oracles.StochasticProgram):
        return stochastic.solve(problem, arguments, executor=executor, **options)
    if arguments.integer:
        return integer.solve(dual, arguments.gap_tol, executor=executor, **options)
    if problem is None:
        for name in ("workers", "scheduler", "combine"):
            if getattr(arguments, name):
                _warn(f"--{name} has no effect, since this problem has no blocks")
        return solve_oracle(dual, **options)
    return solve_blocks(dual, problem, arguments.combine, executor=executor, **options)


def _warn(warning: str) -> None:
    complain(f"warning: {warning}")
