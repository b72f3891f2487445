"""Repeated timings."""

import math
import time
from collections.abc import Callable
from typing import Any

REPEATS = 3


def best_times(*works: Callable[[], Any], repeats: int = REPEATS) -> list[float]:
    """Each one's least time after a warm-up. They take turns, so a slow spell hits them all."""
    for work in works:
        work()
    best = [math.inf] * len(works)
    for _ in range(repeats):
        for k, work in enumerate(works):
            started = time.perf_counter()
            work()
            best[k] = min(best[k], time.perf_counter() - started)
    return best


def best_time(work: Callable[[], Any]) -> float:
    """The least of a few timings, after a warm-up."""
    return best_times(work)[0]
