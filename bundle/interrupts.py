"""Ctrl-C, held back during the moments in which the model is only half updated."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `result` is the result so far, and `solver` can go on."""

    result: Any = None
    solver: Any = None


class OutOfTime(BaseException):
    """Leaves a long master at the time limit. It is no failure, so it is no `Exception`."""


class Guard:
    """While `is_held`, Ctrl-C waits for `release`. A second one does not wait."""

    def __init__(self) -> None:
        self.is_held = False
        self._pending = self._installed = False

    @contextmanager
    def installed(self) -> Iterator[None]:
        """Handle SIGINT here, unless this is another thread or the program has its own handler."""
        ours = (
            not self._installed
            and threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if not ours:
            yield
            return
        signal.signal(signal.SIGINT, self._handle)
        self._installed = True
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            self._installed = self._pending = self.is_held = False

    def release(self) -> None:
        self.is_held = False
        if self._pending:
            self._pending = False
            raise KeyboardInterrupt

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Guard, ()

    def _handle(self, *_: Any) -> None:
        if self.is_held and not self._pending:
            self._pending = True
        else:
            self._pending = False
            raise KeyboardInterrupt
