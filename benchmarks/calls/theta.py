"""Lovász's ϑ of a random graph on 100 nodes, with a cut for each leading eigenvector."""

import time

import numpy as np
from scipy.linalg import eigh

import bundle
import oracles

NODES, EDGES, GOAL = 100, 500, 1e-5


def graph() -> tuple[np.ndarray, np.ndarray]:
    tails, heads = np.triu_indices(NODES, 1)
    chosen = np.random.default_rng(0).choice(len(tails), EDGES, replace=False)
    return tails[chosen], heads[chosen]


def semidefinite_optimum(tails: np.ndarray, heads: np.ndarray) -> float:
    """max ⟨1, X⟩ with trace 1, zeros on the edges and X ⪰ 0, by an interior-point method."""
    identity = np.eye(NODES)

    def rows_of(X: np.ndarray) -> np.ndarray:
        return np.append(np.trace(X), X[tails, heads] + X[heads, tails])

    def matrix_of(y: np.ndarray) -> np.ndarray:
        matrix = y[0] * identity
        matrix[tails, heads] = matrix[heads, tails] = y[1:]
        return matrix

    def longest(matrix: np.ndarray, step: np.ndarray) -> float:
        return 1 / max(-eigh(step, matrix, eigvals_only=True)[0] / 0.9, 1.0)

    X, b = identity / NODES, np.eye(1, EDGES + 1)[0]
    y = 2.0 * NODES * b
    while y[0] - X.sum() > 1e-8 * y[0]:
        Z = matrix_of(y) - 1.0
        inverse, mu = np.linalg.inv(Z), 0.3 * np.vdot(X, Z) / NODES
        schur, ends = np.zeros((EDGES + 1, EDGES + 1)), [(tails, heads), (heads, tails)]
        schur[0] = schur[:, 0] = rows_of(inverse @ X)
        for i, j in ends:
            schur[1:, 1:] += sum(inverse[np.ix_(i, k)] * X[np.ix_(j, m)] for k, m in ends)
        dy = np.linalg.solve(schur, mu * rows_of(inverse) - b)
        dX = mu * inverse - X - inverse @ matrix_of(dy) @ X
        dX = (dX + dX.T) / 2
        X, y = X + longest(X, dX) * dX, y + longest(Z, matrix_of(dy)) * dy
    return float(y[0])


def run(vectors: int, optimum: float) -> None:
    tails, heads = graph()

    def largest_eigenvalue(x: np.ndarray) -> oracles.Reply:
        matrix = np.ones((NODES, NODES))
        matrix[tails, heads] = matrix[heads, tails] = x
        values, U = eigh(matrix, subset_by_index=[NODES - vectors, NODES - 1])
        *others, top = zip(values, (2 * U[tails] * U[heads]).T, strict=True)
        return oracles.Reply(*top, others=others[::-1])

    started = time.process_time()
    result = bundle.minimize(
        largest_eigenvalue, np.zeros(EDGES), target=optimum * (1 + GOAL), max_evals=10_000
    )
    seconds, error = time.process_time() - started, result.fun / optimum - 1
    print(
        f"{vectors:8}{result.nfev:7}{seconds:9.1f}{error:10.1e}  {result.status.name}", flush=True
    )


def main() -> None:
    optimum = semidefinite_optimum(*graph())
    print(f"{NODES} nodes and {EDGES} edges: theta is {optimum:.6f}")
    print(f"{'vectors':>8}{'calls':>7}{'seconds':>9}{'error':>10}")
    for vectors in (1, 5, 20):
        run(vectors, optimum)
