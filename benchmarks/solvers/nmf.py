"""The HALS methods against scikit-learn's coordinate descent, from the same start.

scikit-learn takes its default 200 sweeps. Each method is then timed for as many sweeps as it needs
to reach that error. Times are CPU times on one thread, the best of a few runs. Last, each method
runs to a stationary point, which takes a minute or two in all.
"""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray
from sklearn.datasets import load_digits
from sklearn.decomposition import non_negative_factorization
from threadpoolctl import threadpool_limits

import qp

Floats = NDArray[np.float64]

METHODS = ("hals", "adjusted-hals", "fast-hals", "scaled-fast-hals")
SWEEPS = 200
PATIENCE = 3 * SWEEPS
REPEATS = 3
# Equal iterates differ by rounding, which must not count as a miss.
SAME_ERROR = 1 + 1e-9
NO_STOP = 1e-300
STATIONARY, MAX_SWEEPS = 1e-4, 20_000


def problems() -> Iterator[tuple[str, Floats, int]]:
    """Yield the test of §4.3 of Hou's thesis, with absolute values of its normals, and digits."""
    rng = np.random.default_rng(0)
    left, right = 100 * np.abs(rng.standard_normal((2, 600, 60)))
    yield "thesis, 600 × 600", left @ right.T + np.abs(rng.standard_normal((600, 600))), 60
    yield "digits, 1797 × 64", load_digits().data, 16


def random_start(Y: Floats, rank: int) -> tuple[Floats, Floats]:
    rng, size = np.random.default_rng(1), 2 * math.sqrt(Y.mean() / rank)
    return size * rng.random((len(Y), rank)), size * rng.random((rank, Y.shape[1]))


def coordinate_descent(Y: Floats, start: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    W, H = (factor.copy() for factor in start)
    options = {"init": "custom", "solver": "cd", "tol": 0.0, "max_iter": SWEEPS}
    return non_negative_factorization(Y, W, H, n_components=len(H), **options)[:2]


def seconds(run: Callable[[], object]) -> float:
    best = math.inf
    for _ in range(REPEATS):
        started = time.process_time()
        run()
        best = min(best, time.process_time() - started)
    return best


def compare(Y: Floats, rank: int) -> None:
    start, norm = random_start(Y, rank), np.linalg.norm(Y)
    W, H = coordinate_descent(Y, start)
    target = np.linalg.norm(Y - W @ H)
    reference = seconds(partial(coordinate_descent, Y, start))
    print(f"{'method':18}{'sweeps':>7}{'error/‖Y‖':>12}{'seconds':>9}{'ratio':>7}")
    print(f"{'scikit-learn':18}{SWEEPS:7}{target / norm:12.6f}{reference:9.3f}{1:7.2f}")
    for method in METHODS:
        run = partial(qp.nmf, Y, rank, method, init=start, tol=NO_STOP)
        history = run(PATIENCE).history
        reached = np.flatnonzero(history <= target * SAME_ERROR)
        if not len(reached):
            print(f"{method:18}{PATIENCE:7}{history[-1] / norm:12.6f}  not reached")
            continue
        sweeps = int(reached[0])
        error, taken = run(sweeps).error / norm, seconds(partial(run, sweeps))
        print(f"{method:18}{sweeps:7}{error:12.6f}{taken:9.3f}{taken / reference:7.2f}")


def converge(Y: Floats, rank: int) -> None:
    print(f"{f'to tol={STATIONARY:g}':18}{'sweeps':>7}{'error/‖Y‖':>12}  status, each sweep lower")
    for method in METHODS:
        result = qp.nmf(Y, rank, method, MAX_SWEEPS, random_start(Y, rank), tol=STATIONARY)
        error, falls = result.error / np.linalg.norm(Y), (np.diff(result.history) < 0).all()
        print(f"{method:18}{result.nit:7}{error:12.6f}  {result.status.name}, {falls}", flush=True)


def main() -> None:
    with threadpool_limits(1):
        for name, Y, rank in problems():
            print(f"\n{name}, rank {rank}")
            compare(Y, rank)
            converge(Y, rank)


if __name__ == "__main__":
    main()
