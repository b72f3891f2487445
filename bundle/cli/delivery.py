"""Hands a run's outcome to each place that wants it, so that one that fails costs no other."""

import argparse
import json
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import IO

from bundle.cli import output, paths
from bundle.cli.outcome import Outcome
from bundle.cli.report import format_report, printable


def deliver(outcome: Outcome, arguments: argparse.Namespace) -> list[BaseException]:
    """Save, print and draw the outcome. Return what went wrong."""
    failures = _save("--output", arguments.output, output.write, outcome)
    report = json.dumps(outcome.report) if arguments.json else format_report(outcome.report)
    if (error := say(report, sys.stdout)) is not None:
        say(report, sys.stderr)
        failures.append(error)
    return failures + _save("--plot", arguments.plot, output.draw, outcome)


def say(text: str, stream: IO[str] | None) -> OSError | None:
    """Print a line. If its reader has gone, as `head` does, return the error and go on."""
    if stream is None:
        return BrokenPipeError()
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        return error
    return None


def complain(text: str) -> None:
    say(f"proxbundle: {printable(text)}", sys.stderr)


def release_streams() -> None:
    """Keep Python's last flush from complaining of a stream that is broken."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            with suppress(OSError, ValueError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _save(
    flag: str, name: str | None, write: Callable[[str, Outcome], None], outcome: Outcome
) -> list[BaseException]:
    try:
        if name is not None:
            write(name, outcome)
    except KeyboardInterrupt as interrupt:
        return [interrupt]
    except Exception as error:
        return [paths.write_error(flag, str(name), error)]
    return []
