"""The command line: `proxbundle solve`, `export`, `demo` and `backends`."""

import argparse
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from importlib import metadata

from bundle.cli import backends, demo, export, solve
from bundle.cli.delivery import complain, release_streams
from bundle.cli.report import describe
from bundle.interrupts import SIGNALS
from oracles.replies import OracleError

_COMMANDS = {"solve": solve, "export": export, "demo": demo, "backends": backends}
_BAD_INPUT, _INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 if it gave a bound, 1 if it failed, and 2 for bad input."""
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
        with _signals_as_ctrl_c():
            status = int(_COMMANDS[parsed.command].run(parsed))
        print(end="", flush=True)  # which also serves if there is no standard output
        return status
    except BrokenPipeError:
        return 1  # the reader has gone, as `head` does
    except (solve.RunError, OracleError, MemoryError, BrokenExecutor) as error:
        complain(describe(error))
        return 1
    except (ValueError, OSError, ImportError) as error:
        complain(describe(error))
        return _BAD_INPUT
    except KeyboardInterrupt as interrupt:
        complain(describe(interrupt))
        return _INTERRUPTED
    finally:
        release_streams()


@contextmanager
def _signals_as_ctrl_c() -> Iterator[None]:
    """A batch system or a closed terminal ends a job with a signal, which must not cost its result.

    A signal that is ignored, as under nohup, stays so.
    """
    is_main = threading.current_thread() is threading.main_thread()
    ours = [s for s in SIGNALS if is_main and signal.getsignal(s) == signal.SIG_DFL]
    try:
        for number in ours:
            signal.signal(number, signal.default_int_handler)
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.SIG_DFL)


def _version() -> str:
    try:
        return metadata.version("proxbundle")
    except metadata.PackageNotFoundError:
        return "(not installed)"
