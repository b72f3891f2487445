"""The command line: `proxbundle solve`, `proxbundle demo` and `proxbundle backends`."""

import argparse
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata

from bundle.cli import backends, demo, solve
from bundle.cli.report import printable
from oracles.replies import OracleError

_COMMANDS = {"solve": solve, "demo": demo, "backends": backends}
_BAD_INPUT, _INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 if it gave a bound, 1 if it could not, and 2 for bad input."""
    parser = argparse.ArgumentParser(
        prog="proxbundle", description="Lagrangian bounds by a proximal bundle method."
    )
    parser.add_argument("--version", action="version", version=f"proxbundle {_version()}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        module.declare(commands.add_parser(name, help=module.__doc__, description=module.__doc__))
    parsed = parser.parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _sigterm_as_ctrl_c():
            status = int(_COMMANDS[parsed.command].run(parsed))
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader has gone, as `head` does. Keep Python's last flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print(f"proxbundle: {printable(str(error)) or 'out of memory'}", file=sys.stderr)
        return 1 if isinstance(error, MemoryError | OracleError) else _BAD_INPUT
    except KeyboardInterrupt:
        print("proxbundle: interrupted", file=sys.stderr)
        return _INTERRUPTED


@contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    """A batch system ends a job with SIGTERM, and that must not cost its result."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _version() -> str:
    try:
        return metadata.version("proxbundle")
    except metadata.PackageNotFoundError:
        return "(not installed)"
