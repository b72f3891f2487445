"""Where a sum's parts are evaluated: here, on an executor, or on a Dask cluster.

The parts are split into shards once. After a shard has reached a worker, only the point and the
cuts travel.
"""

import importlib
import os
import pickle
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from queue import SimpleQueue
from typing import Any

import numpy as np

from bundle._types import Floats
from oracles.batch import Batch, Decomposed, Shard

# Several shards for each worker let the quick workers take over from the slow ones.
_SHARDS_PER_WORKER = 4
# The runs whose shards a worker process remembers.
_REMEMBERED_RUNS = 4

Suffices = Callable[[list[Batch]], bool]


class Here:
    """All the parts, one after another."""

    def __init__(self, function: Decomposed, sign: float) -> None:
        self._shard = function.shard(range(len(function.unit_starts) - 1), sign)

    def ask(self, x: Floats, accuracy: float, suffices: Suffices | None) -> list[Batch]:
        return [self._shard(x, accuracy)]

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

    def ask(self, x: Floats, accuracy: float, suffices: Suffices | None) -> list[Batch]:
        """Return the batches at x, in the parts' order.

        With `suffices`, stop waiting once half have come and it accepts them. The rest arrive in a
        later round, where they give cuts but no bounds.
        """
        fresh: dict[int, Batch] = {}
        late: list[Batch] = []
        for shard in range(len(self._shards)):
            if shard not in self._running:
                self._start(shard, x, accuracy, first_try=True)
        while len(fresh) < len(self._shards):
            shard = self._finished.get()
            future, point = self._running.pop(shard)
            batch = future.result()
            if batch is not None and point is x:
                fresh[shard] = batch
            else:
                if batch is not None and not batch.infinite:
                    late.append(self._as_late(batch, x - point))
                self._start(shard, x, accuracy, first_try=batch is not None)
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

    def _start(self, shard: int, x: Floats, accuracy: float, first_try: bool) -> None:
        future = self._submit(shard, x, accuracy, first_try)
        self._running[shard] = future, x
        finished = self._finished
        future.add_done_callback(lambda _: finished.put(shard))

    def _submit(self, shard: int, x: Floats, accuracy: float, first_try: bool) -> Any:
        return self._executor.submit(self._shards[shard], x, accuracy)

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

    def _submit(self, shard: int, x: Floats, accuracy: float, first_try: bool) -> Any:
        payload = None if first_try and shard in self._sent else self._payloads[shard]
        self._sent.add(shard)
        return self._executor.submit(_call_remembered, self._run, shard, payload, x, accuracy)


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

    def _submit(self, shard: int, x: Floats, accuracy: float, first_try: bool) -> Any:
        if not self._remote:
            self._send()  # the run goes on after an error
        resident = self._remote[shard]
        return self._executor.submit(_Resident.call, resident, x, accuracy, pure=False)


class _Resident:
    """A shard on a Dask worker."""

    def __init__(self, payload: bytes) -> None:
        self.shard: Shard = pickle.loads(payload)

    def call(self, x: Floats, accuracy: float) -> Batch:
        return self.shard(x, accuracy)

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
    run: str, number: int, payload: bytes | None, x: Floats, accuracy: float
) -> Batch | None:
    """Runs on a worker. Return None if it needs the payload."""
    shards = _remembered.setdefault(run, {})
    for old in list(_remembered)[:-_REMEMBERED_RUNS]:
        _remembered.pop(old, None)
    if number not in shards:
        if payload is None:
            return None
        shards[number] = pickle.loads(payload)
    return shards[number](x, accuracy)
