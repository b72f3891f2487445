"""Ctrl-C, held back during the moments in which the model is only half updated."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Ctrl-C, a batch system's end, a closed terminal, a CPU limit. Windows lacks the last two.
SIGNALS = [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGXCPU")]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `result` is the result so far, and `solver` can go on.

    `solver` is None if a second Ctrl-C broke into an update of the model.
    """

    result: Any = None
    solver: Any = None


class OutOfTime(BaseException):
    """Leaves a long master or wait at the time limit. It is no failure, so no `Exception`."""


class Guard:
    """While `is_held`, Ctrl-C waits for `release`. A second one does not wait."""

    def __init__(self) -> None:
        self.is_held = False
        self.was_broken = False  # whether an interrupt has struck while it was held
        self._pending = False

    @contextmanager
    def installed(self) -> Iterator[None]:
        """In the main thread, take over each signal whose handler is Python's own for Ctrl-C."""
        is_main = threading.current_thread() is threading.main_thread()
        ours = [s for s in SIGNALS if is_main and signal.getsignal(s) is signal.default_int_handler]
        try:
            for number in ours:
                signal.signal(number, self._handle)
            yield
        finally:
            for number in ours:
                signal.signal(number, signal.default_int_handler)
            self._pending = self.is_held = False

    @contextmanager
    def lifted(self) -> Iterator[None]:
        """Let Ctrl-C through, for a user's function that is called while the model is whole."""
        held = self.is_held
        self.release()
        yield
        self.is_held = held

    def release(self) -> None:
        self.is_held = False
        if self._pending:
            self._pending = False
            raise KeyboardInterrupt

    def _handle(self, *_: Any) -> None:
        if self.is_held and not self._pending:
            self._pending = True
        else:
            self._pending, self.was_broken = False, self.was_broken or self.is_held
            raise KeyboardInterrupt
