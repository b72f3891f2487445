"""`progress=True`: a live line on a terminal or in a notebook, and plain lines elsewhere."""

import shutil
import sys
from typing import Any

from bundle.core.state import RunState
from bundle.result import State
from bundle.run.observer import Observer

_PLAIN_INTERVAL = 2.0
_LIVE_INTERVAL = 0.1


class Progress(Observer):
    """Shows the states on standard error."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._due = 0.0

    def after_step(self, state: RunState, record: State) -> None:
        self.show(record, state.verdict is not None)
        if state.verdict is not None:
            self.close()

    def after_error(self, is_whole: bool) -> None:
        self.close()

    def show(self, state: State, is_last: bool) -> None:
        if state.seconds < self._due and not is_last:
            return
        line = (
            f"call {state.nfev}  best {state.fun:.9g}  predicted {state.predicted:.1e}  "
            f"cuts {state.cuts}  {state.seconds:.1f} s"
        )
        if self._bar is None and _is_live():
            self._bar = _new_bar(line)
        if self._bar is None:
            print(line, file=sys.stderr, flush=True)
        else:
            self._bar.set_description_str(line)
        self._due = state.seconds + (_PLAIN_INTERVAL if self._bar is None else _LIVE_INTERVAL)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Progress, ()


def _is_notebook() -> bool:
    """A mere import of ipykernel, as by some libraries, makes no notebook."""
    return type(sys.stderr).__module__.startswith(("ipykernel", "google.colab"))


def _is_live() -> bool:
    return _is_notebook() or (sys.stderr is not None and sys.stderr.isatty())


def _new_bar(line: str) -> Any:
    # The plain bar rewrites its line in a notebook too, and needs no widgets there.
    from tqdm import tqdm

    # Left to itself, tqdm shows nothing on a terminal that reports no size.
    columns, rows = shutil.get_terminal_size()
    size: dict[str, Any] = {"ncols": (columns or 80) - 1, "nrows": rows or 24}
    # A terminal gets its line back, and a notebook keeps the last state.
    return tqdm(desc=line, bar_format="{desc}", file=sys.stderr, leave=_is_notebook(), **size)
