"""Denoising by total variation, with all edges in one family, beside Clarabel on the QP."""

import time

import numpy as np
from scipy import sparse

import bundle
import oracles
from benchmarks.peers.conic import solve_qp

WEIGHT, NOISE = 0.1, 0.1


def picture(side: int) -> np.ndarray:
    """A disc on a step, with noise."""
    u, v = np.meshgrid(*[np.linspace(-1, 1, side)] * 2)
    clean = 0.6 * (u**2 + v**2 < 0.4) + 0.4 * (u > 0.2)
    return (clean + NOISE * np.random.default_rng(0).normal(size=clean.shape)).ravel()


def edges_of(side: int) -> np.ndarray:
    grid = np.arange(side * side).reshape(side, side)
    return np.vstack([np.column_stack([g[:-1].ravel(), g[1:].ravel()]) for g in (grid, grid.T)])


def jumps(ends: np.ndarray) -> oracles.Reply:
    """Both planes of each |difference|."""
    differences = WEIGHT * (ends[:, 0] - ends[:, 1])
    slopes = np.outer(np.where(differences < 0, -WEIGHT, WEIGHT), [1, -1])
    return oracles.Reply(abs(differences), slopes, others=[(-abs(differences), -slopes)])


def by_clarabel(noisy: np.ndarray, edges: np.ndarray) -> float:
    count, identity = len(edges), sparse.identity(len(edges))
    layout = np.tile([1.0, -1.0], count), edges.ravel(), 2 * np.arange(count + 1)
    D = sparse.csr_array(layout, shape=(count, len(noisy)))
    P = sparse.diags(np.append(np.ones(len(noisy)), np.zeros(count)))
    A, c = sparse.bmat([[D, -identity], [-D, -identity]]), np.append(-noisy, [WEIGHT] * count)
    return solve_qp(P, c, A, np.zeros(2 * count), 1e-8).obj_val


def run(side: int) -> None:
    noisy, edges = picture(side), edges_of(side)
    started = time.process_time()
    optimum = by_clarabel(noisy, edges)
    between = time.process_time()
    function = oracles.Sum([oracles.PartFamily(jumps, edges)], linear=-noisy, quadratic=1.0)
    result = bundle.minimize(function, noisy, time_limit=120)
    ours, theirs = time.process_time() - between, between - started
    print(
        f"{side:5}  {result.status.name:11}{result.nfev:6}{ours:9.2f}{theirs:10.2f}"
        f"{ours / theirs:7.1f}{(result.fun - optimum) / abs(optimum):10.1e}",
        flush=True,
    )


def main() -> None:
    print(
        f"{'side':>5}  {'status':11}{'calls':>6}{'seconds':>9}{'Clarabel':>10}{'ratio':>7}", end=""
    )
    print(f"{'error':>10}")
    for side in (32, 64, 128):
        run(side)
