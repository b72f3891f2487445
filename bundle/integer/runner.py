"""Runs HiGHS so that the time limit and Ctrl-C hold.

On a large model HiGHS can go for minutes without a look at the clock or a callback, so such a model
goes to a child process, which can be ended. The child lives from one run to the next.
"""

import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, NamedTuple

from bundle._types import Floats
from oracles.mip.highs import Highs
from oracles.mip.model import Mip

# Up to this many entries, no step of HiGHS takes long.
LARGE = 20_000
# A child that is this late is ended.
_GRACE_SECONDS = 1.0
_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"

# It sees each better point, and says whether to stop.
Listener = Callable[[Floats], bool]


class Job(NamedTuple):
    """A model to minimize. `deadline` is by `time.time()`."""

    model: Mip
    options: dict[str, Any]
    start: Floats | None
    deadline: float


class Ending(NamedTuple):
    """HiGHS's status, its best point, and what it has proven unless it found no point at all."""

    status: str
    point: Floats | None = None
    bound: float = -math.inf


def run_here(job: Job, listener: Listener) -> Ending:
    highs = Highs(job.model, {}, job.options)
    if job.start is not None and highs.is_mip:
        highs.start_from(job.start)
    highs.report_to(listener)
    status = highs.minimize(job.model.cost, max(job.deadline - time.time(), 0.0))
    point, bound = highs.point(), -math.inf
    if highs.is_mip and status in ("kOptimal", "kTimeLimit", "kInterrupt"):
        bound = highs.search_bound()
    elif status == "kOptimal" and point is not None:
        bound = float(job.model.cost @ point)
    return Ending(status, point, bound if bound < math.inf else -math.inf)


class Runner:
    """Call `close` when done."""

    def __init__(self) -> None:
        self._child: _Child | None = None
        self._has_children = bool(sys.executable) and not getattr(sys, "frozen", False)

    def prepare(self, model: Mip) -> None:
        """Start the child, if this model needs one. That takes it about a second."""
        if model.matrix.nnz >= LARGE and self._has_children:
            with suppress(OSError):
                self._child = self._child or _Child()

    def run(self, job: Job, listener: Listener) -> Ending:
        if job.model.matrix.nnz < LARGE or not self._has_children:
            return run_here(job, listener)
        self.prepare(job.model)
        if (child := self._child) and not child.has_started:
            child.has_started = child.receive(job.deadline) is not None
        if child is None or (child.has_died and not child.has_started):
            # This interpreter cannot start another, as when it is embedded.
            self.close()
            self._has_children = False
            return run_here(job, listener)
        if child.has_started:
            child.send(job)
            while (message := child.receive(job.deadline + _GRACE_SECONDS)) is not None:
                if isinstance(message, Ending):
                    return message
                if listener(message):
                    break
            self.close()
        return Ending("kInterrupt")

    def close(self) -> None:
        if self._child is not None:
            self._child.end()
            self._child = None


class _Child:
    def __init__(self) -> None:
        command, pipe = [sys.executable, "-c", _SERVE, *map(str, sys.path)], subprocess.PIPE
        self._process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
        )
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.has_started = self.has_died = False
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def send(self, job: Job) -> None:
        assert self._process.stdin
        with suppress(OSError):  # the reader will tell that it has died
            _write(job, self._process.stdin)

    def receive(self, deadline: float) -> Any:
        """The child's greeting, a point or an `Ending`. None if it is late or dead."""
        while (seconds := deadline - time.time()) > 0.0:
            with suppress(queue.Empty):
                # On Windows, Ctrl-C ends no wait.
                message = self._messages.get(timeout=min(seconds, 0.2))
                self.has_died = message is None
                return message
        return None

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        self._reader.join()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()

    def _read(self) -> None:
        assert self._process.stdout
        with suppress(Exception):  # whatever a message that was cut short raises
            while True:
                self._messages.put(pickle.load(self._process.stdout))
        self._messages.put(None)


def serve() -> None:
    """The child's life. It leaves Ctrl-C to its parent, and ends when that does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies, jobs = os.fdopen(os.dup(1), "wb"), queue.SimpleQueue[Job]()
    os.dup2(2, 1)  # so that nothing that HiGHS prints gets among the replies

    def read() -> None:
        try:
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    def report(point: Floats) -> bool:
        _write(point, replies)
        return False

    threading.Thread(target=read, daemon=True).start()
    _write(True, replies)
    while True:
        _write(run_here(jobs.get(), report), replies)


def _write(message: Any, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()
