"""The live line that a terminal shows during a run."""

import math
import shutil
import sys

from bundle.result import State

_REFRESH_SECONDS = 0.1


class ProgressLine:
    """A callback that rewrites one line on standard error, if that is a terminal."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._shown_at, self._width = -math.inf, 0

    def __call__(self, state: State) -> None:
        if self._live and state.seconds - self._shown_at >= _REFRESH_SECONDS:
            self._shown_at = state.seconds
            self._show(
                f"call {state.nfev}  bound {state.fun:.9g}  predicted {state.predicted:.1e}  "
                f"cuts {state.cuts}  {state.seconds:.1f} s"
            )

    def __enter__(self) -> "ProgressLine":
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            self._show("")

    def _show(self, line: str) -> None:
        # A line that wraps could not be overwritten.
        line = line[: shutil.get_terminal_size().columns - 1]
        print(f"\r{line:<{self._width}}", end="\r", file=sys.stderr, flush=True)
        self._width = len(line)
