"""`enclosing_cylinder` at the sizes of Table 2 of Ahipaşaoğlu and Todd (2009), with ε = 1e-4.

The paper averages ten sets of points from a generator that it only cites. Here each set is a
mixture of Gaussian clusters, so the sizes are the paper's but the instances are not.

An iteration's cost is the time of a run, less that of a run with no iterations, over its
iterations, so it includes the refreshes. It is given in products `points @ vector`. Times are CPU
times on one thread. The whole table takes several minutes.
"""

import math
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import qp

Floats = NDArray[np.float64]

# (n, k, m), and the paper's mean iterations for Algorithm 2 and Algorithm 2ALL, rounded.
TABLE = {
    (10, 2, 500): (1048, 880),
    (10, 5, 500): (624, 623),
    (10, 8, 500): (385, 372),
    (10, 2, 1000): (1009, 985),
    (10, 5, 1000): (979, 908),
    (10, 8, 1000): (685, 680),
    (20, 4, 5000): (3300, 3059),
    (20, 10, 5000): (2147, 2189),
    (20, 16, 5000): (1260, 1347),
    (20, 4, 10000): (3671, 3918),
    (20, 10, 10000): (1988, 2056),
    (20, 16, 10000): (1578, 1595),
    (30, 6, 30000): (5686, 5771),
    (30, 15, 30000): (3355, 3372),
    (30, 24, 30000): (2813, 2863),
    (50, 10, 50000): (9478, 9159),
    (50, 25, 50000): (6537, 6594),
    (50, 40, 50000): (4983, 4938),
    (100, 20, 100000): (16827, 17091),
    (100, 50, 100000): (13125, 13290),
}
CLUSTERS = 4
# Up to this many entries, a size gets several instances, and each time is the best of a few runs.
SMALL, INSTANCES, REPEATS = 200_000, 10, 3
ENTRIES_PER_TIMING = 20_000_000


def clusters(m: int, n: int, seed: int) -> Floats:
    rng = np.random.default_rng(seed)
    parts = np.array_split(rng.standard_normal((m, n)), CLUSTERS)
    return np.vstack([p @ rng.standard_normal((n, n)) + rng.standard_normal(n) for p in parts])


def timed(run: Callable[[], qp.CylinderResult], repeats: int) -> tuple[qp.CylinderResult, float]:
    best = math.inf
    for _ in range(repeats):
        started = time.process_time()
        result = run()
        best = min(best, time.process_time() - started)
    return result, best


def product_seconds(points: Floats) -> float:
    vector, out = np.ones(points.shape[1]), np.empty(len(points))
    count, best = max(ENTRIES_PER_TIMING // points.size, 10), math.inf
    for _ in range(REPEATS):
        started = time.process_time()
        for _ in range(count):
            np.dot(points, vector, out=out)
        best = min(best, time.process_time() - started)
    return best / count


def measure(points: Floats, k: int, pricing: str) -> tuple[int, float, float]:
    """Return the iterations, the seconds, and an iteration's cost in products."""
    run = partial(qp.enclosing_cylinder, points, k, pricing=pricing)
    repeats = REPEATS if points.size <= SMALL else 1
    result, seconds = timed(run, repeats)
    if not result.success:
        raise RuntimeError(result.message)
    _, setup = timed(partial(run, max_iter=0), repeats)
    return result.nit, seconds, (seconds - setup) / result.nit / product_seconds(points)


def main() -> None:
    columns = f"{'iter':>8}{'paper':>7}{'seconds':>9}{'products':>9}"
    print(f"{'':16}{'Algorithm 2':>33}{'Algorithm 2ALL':>33}")
    print(f"{'n':>4}{'k':>4}{'m':>8}{columns}{columns}")
    with threadpool_limits(1):
        qp.enclosing_cylinder(clusters(20, 2, 0), 1)  # compiles the kernels
        for (n, k, m), counts in TABLE.items():
            sets = [clusters(m, n, seed) for seed in range(INSTANCES if m * n <= SMALL else 1)]
            line = f"{n:4}{k:4}{m:8}"
            for pricing, paper in zip(("extremes", "all"), counts, strict=True):
                nit, seconds, cost = np.mean([measure(x, k, pricing) for x in sets], axis=0)
                line += f"{nit:8.0f}{paper:7}{seconds:9.3f}{cost:9.2f}"
            print(line, flush=True)


if __name__ == "__main__":
    main()
