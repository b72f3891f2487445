"""Where a sum's parts are evaluated: here, on an executor, or on a Dask cluster.

The parts are split into shards once. After a shard has reached a worker, only the point and the
cuts travel.
"""

import importlib
import os
import pickle
import time
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np

import oracles.highs_threads  # noqa: F401 (a part may use HiGHS, and the executor may fork)
from bundle._types import Floats
from bundle.interrupts import OutOfTime
from oracles.batch import Batch, Decomposed, Shard
from oracles.deadline import call_until

# Several shards for each worker let the quick workers take over from the slow ones.
_SHARDS_PER_WORKER = 4
# The runs whose shards a worker process remembers.
_REMEMBERED_RUNS = 4
# How often a run that waits for a cluster looks at the clock, in seconds.
_POLL_SECONDS = 0.5

Suffices = Callable[[list[Batch]], bool]


class Request(NamedTuple):
    """What a round asks of each shard. `deadline` is by `time.time()`."""

    x: Floats
    accuracy: float
    deadline: float

    def put_to(self, shard: Shard) -> Batch:
        return call_until(self.deadline, shard, self.x, self.accuracy)


class Here:
    """All the parts, one after another."""

    def __init__(self, function: Decomposed, sign: float) -> None:
        self._shard = function.shard(range(len(function.unit_starts) - 1), sign)

    def ask(self, request: Request, suffices: Suffices | None) -> list[Batch]:
        return [request.put_to(self._shard)]

    def close(self) -> None:
        pass


class Threads:
    """Shards on an executor that shares this process's memory, and the base of the other kinds.

    A shard has at most one task at a time, so a block need not be safe to call twice at once.
    """

    _shares_memory = True

    def __init__(self, function: Decomposed, sign: float, executor: Any, size: int) -> None:
        units = len(function.unit_starts) - 1
        spans = np.array_split(np.arange(units), min(units, _SHARDS_PER_WORKER * size))
        self._shards = [function.shard(span.tolist(), sign) for span in spans]
        self._executor, self._sign = executor, sign
        self._running: dict[int, tuple[Any, Floats]] = {}
        self._finished: SimpleQueue[int] = SimpleQueue()

    def ask(self, request: Request, suffices: Suffices | None) -> list[Batch]:
        """Return the batches at x, in the parts' order.

        With `suffices`, stop waiting once half have come and it accepts them. The rest arrive in a
        later round, where they give cuts but no bounds.
        """
        x = request.x
        fresh: dict[int, Batch] = {}
        late: list[Batch] = []
        for shard in range(len(self._shards)):
            if shard not in self._running:
                self._start(shard, request, first_try=True)
        while len(fresh) < len(self._shards):
            shard = self._next_finished(request.deadline)
            future, point = self._running.pop(shard)
            batch = future.result()
            if batch is not None and point is x:
                fresh[shard] = batch
            else:
                if batch is not None and not batch.infinite:
                    late.append(self._as_late(batch, x - point))
                self._start(shard, request, first_try=batch is not None)
            half = len(self._shards) <= 2 * len(fresh) < 2 * len(self._shards)
            if suffices and half and self._finished.empty() and suffices([*fresh.values(), *late]):
                break
        return [fresh[shard] for shard in sorted(fresh)] + late

    def close(self) -> None:
        """Wait for tasks that have begun, since the caller may next use their blocks itself."""
        futures = [future for future, _ in self._running.values()]
        self._running.clear()
        self._finished = SimpleQueue()  # a run that goes on must not hear from these tasks
        begun = [future for future in futures if not future.cancel()]
        if self._shares_memory:
            wait(begun)

    def _next_finished(self, deadline: float) -> int:
        return self._finished.get()

    def _start(self, shard: int, request: Request, first_try: bool) -> None:
        future = self._submit(shard, request, first_try)
        self._running[shard] = future, request.x
        finished = self._finished
        future.add_done_callback(lambda _: finished.put(shard))

    def _submit(self, shard: int, request: Request, first_try: bool) -> Any:
        return self._executor.submit(request.put_to, self._shards[shard])

    def _as_late(self, batch: Batch, shift: Floats) -> Batch:
        """A cut holds everywhere, but a bound only where it was proven."""
        bounds = np.full(len(batch.bounds), self._sign * np.inf)
        values = batch.values + batch.slopes.matrix() @ shift
        return replace(batch, bounds=bounds, values=values, separations=[])


class Processes(Threads):
    """Shards on any executor. A worker that lacks a shard says so, and is then sent it."""

    _shares_memory = False

    def __init__(self, function: Decomposed, sign: float, executor: Any, size: int) -> None:
        super().__init__(function, sign, executor, size)
        self._payloads = [_pickled(shard) for shard in self._shards]
        self._run = uuid.uuid4().hex
        self._sent: set[int] = set()

    def _submit(self, shard: int, request: Request, first_try: bool) -> Any:
        payload = None if first_try and shard in self._sent else self._payloads[shard]
        self._sent.add(shard)
        return self._executor.submit(_call_remembered, self._run, shard, payload, request)


class Cluster(Threads):
    """Shards on a `distributed.Client`.

    Each is the result of a task, so the scheduler keeps it on a worker, and builds it again
    elsewhere if that worker is lost.
    """

    _shares_memory = False

    def __init__(self, function: Decomposed, sign: float, client: Any) -> None:
        addresses = sorted(threads := client.nthreads())
        super().__init__(function, sign, client, max(sum(threads.values()), 1))
        self._homes = [
            {"workers": [addresses[k % len(addresses)]], "allow_other_workers": True}
            if addresses
            else {}
            for k in range(len(self._shards))
        ]
        self._send()

    def _send(self) -> None:
        self._remote = [
            self._executor.submit(_Resident, _pickled(shard), pure=False, **home)
            for shard, home in zip(self._shards, self._homes, strict=True)
        ]

    def close(self) -> None:
        super().close()
        self._remote = []

    def _next_finished(self, deadline: float) -> int:
        """Workers may yet join, so their lack ends the wait only at the deadline."""
        while True:
            try:
                return self._finished.get(timeout=_POLL_SECONDS)
            except Empty:
                if time.time() >= deadline and not self._executor.nthreads():
                    raise OutOfTime("The cluster has no workers.") from None

    def _submit(self, shard: int, request: Request, first_try: bool) -> Any:
        if not self._remote:
            self._send()  # the run goes on after an error
        resident = self._remote[shard]
        return self._executor.submit(_Resident.call, resident, request, pure=False)


class _Resident:
    """A shard on a Dask worker."""

    def __init__(self, payload: bytes) -> None:
        self.shard: Shard = pickle.loads(payload)

    def call(self, request: Request) -> Batch:
        return request.put_to(self.shard)

    def __sizeof__(self) -> int:
        # Dask would move a small object to an idle worker, and a block's warm state with it.
        return 2**24


def choose(function: Decomposed, sign: float, executor: Any) -> Here | Threads:
    if executor is None:
        return Here(function, sign)
    if hasattr(executor, "nthreads") and hasattr(executor, "scheduler"):
        return Cluster(function, sign, executor)
    size = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
    kind = Threads if isinstance(executor, ThreadPoolExecutor) else Processes
    return kind(function, sign, executor, size)


def _pickled(shard: Shard) -> bytes:
    """cloudpickle comes first: it sends a script's own functions, which a worker cannot import."""
    failure = None
    for module in ("cloudpickle", "pickle"):
        try:
            return bytes(importlib.import_module(module).dumps(shard))
        except Exception as error:
            failure = error
    raise ValueError(
        f"the blocks cannot be sent to other processes ({failure}); define their functions "
        "at a module's top level, install cloudpickle, or use a ThreadPoolExecutor"
    ) from failure


_remembered: dict[str, dict[int, Shard]] = {}


def _call_remembered(
    run: str, number: int, payload: bytes | None, request: Request
) -> Batch | None:
    """Runs on a worker. Return None if it needs the payload."""
    shards = _remembered.setdefault(run, {})
    for old in list(_remembered)[:-_REMEMBERED_RUNS]:
        _remembered.pop(old, None)
    if number not in shards:
        if payload is None:
            return None
        shards[number] = pickle.loads(payload)
    return request.put_to(shards[number])
