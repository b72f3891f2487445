"""`--workers` and `--scheduler`: where the blocks are solved."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

_CONNECT_SECONDS = 10


def check(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise ValueError("give either --workers or --scheduler, not both")
    if workers is not None and workers < 1:
        raise ValueError(f"--workers must be at least 1, not {workers}")
    if scheduler is not None:
        if not scheduler.strip():
            raise ValueError("--scheduler needs an address, such as tcp://host:8786")
        _require_distributed()


def start(workers: int | None, scheduler: str | None) -> AbstractContextManager[Any]:
    """A context that gives the executor, or None for this process alone."""
    if scheduler is not None:
        return _client(scheduler)
    return _pool(workers) if workers is not None and workers > 1 else nullcontext()


@contextmanager
def _pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    earlier = set(multiprocessing.active_children())
    # A fork would copy the locks of BLAS's and HiGHS's threads, but not the threads.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield pool
    except BaseException:
        # A block may run for hours, and nobody is waiting for its answer now.
        for process in set(multiprocessing.active_children()) - earlier:
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Have a worker leave Ctrl-C to its parent, and end if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _client(address: str) -> Iterator[Any]:
    distributed = _require_distributed()
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise OSError(f"--scheduler {address}: cannot connect: {error}") from None
    with client:
        if not client.nthreads():
            print(f"proxbundle: waiting for a worker to join {address}", file=sys.stderr)
        yield client


def _require_distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise ImportError(
            '--scheduler needs Dask. In proxbundle\'s folder, run: pip install ".[dask]"'
        ) from None
    return distributed
