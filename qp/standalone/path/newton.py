"""The Newton system of an interior point, (H + D)·dx − Aᵀdy = f and A·dx = g, for a diagonal D.

The factors of a low-rank term join A as further rows, so that every Hessian gives the shape

    [ M   Bᵀ ]     M = H.base + D,  B = [A; H.factors],  E = diag(0, H.signs)
    [ B  −E  ]

It is scaled to a unit diagonal in M and unit rows in B, and shifted so that redundant rows leave
it regular. Iterative refinement takes the shift out again.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from qp._arrays import Floats
from qp.standalone.path.hessian import Hessian

Solver = Callable[[Floats], Floats]

# A few roundings of a unit entry: the least shift that the factorization does not lose.
_SHIFT = 16 * float(np.finfo(float).eps)

# One solve, and two rounds of refinement.
_SOLVES = 3

# Below this order a dense factor of the whole system costs less than setting up any other.
SMALL = 200

# The sparse factor keeps its fill-reducing order unless a pivot is this much below its column.
_PIVOT_THRESHOLD = 1e-6


def newton_step(
    H: Hessian, D: Floats, least: Floats, A: Any, f: Floats, g: Floats
) -> tuple[Floats, Floats]:
    """Return dx and dy. `least` is a curvature by which to scale a variable that has no D."""
    n, m = len(f), len(g)
    columns = 1 / np.sqrt(np.abs(H.base_diagonal()) + D + least)
    M = _scaled_block(H.base, D, columns)
    B, rows = _scaled_rows(A, H.factors, columns)
    E = np.append(np.zeros(m), H.signs) * rows**2
    solve = _method(M, B)(M, B, E + _SHIFT)
    side = np.concatenate([f * columns, g * rows[:m], np.zeros(len(H.signs))])
    z = solve(side)
    for _ in range(_SOLVES - 1):
        u, v = z[:n], z[n:]
        z += solve(
            side - np.concatenate([(M * u if M.ndim == 1 else M @ u) + v @ B, B @ u - E * v])
        )
    return z[:n] * columns, -z[n : n + m] * rows[:m]


def _scaled_block(base: Any, D: Floats, columns: Floats) -> Any:
    if base.ndim == 1:
        return (base + D) * columns**2
    if sparse.issparse(base):
        scale = sparse.diags_array(columns)
        return scale @ (base + sparse.diags_array(D)) @ scale
    return (base + np.diag(D)) * columns * columns[:, None]


def _scaled_rows(A: Any, factors: Floats, columns: Floats) -> tuple[Any, Floats]:
    if sparse.issparse(A):
        B = sparse.vstack([A, sparse.csr_array(factors)], "csr") @ sparse.diags_array(columns)
        norms = np.sqrt(B.power(2) @ np.ones(len(columns)))
    else:
        B = np.vstack([A, factors])
        B *= columns
        norms = np.sqrt(np.einsum("ij,ij->i", B, B))
    # A factor's row is also as large as its sign.
    norms[A.shape[0] :] += 1.0
    rows = 1 / np.where(norms > 0, norms, 1.0)
    if sparse.issparse(B):
        return sparse.diags_array(rows) @ B, rows
    B *= rows[:, None]
    return B, rows


def _method(M: Any, B: Any) -> Callable[[Any, Any, Floats], Solver]:
    if sum(B.shape) <= SMALL or (M.ndim == 2 and not sparse.issparse(M)):
        return _whole
    if sparse.issparse(B):
        return _sparse
    return _eliminated if M.ndim == 1 else _sparse_eliminated


def _whole(M: Any, B: Any, E: Floats) -> Solver:
    m, n = B.shape
    K = np.zeros((n + m, n + m), order="F")
    K[:n, :n] = np.diag(M) if M.ndim == 1 else _dense(M)
    K[n:, :n] = _dense(B)
    K[:n, n:] = K[n:, :n].T
    K[np.diag_indices(n + m)] += np.append(np.full(n, _SHIFT), -E)
    return _dense_solver(K)


def _sparse(M: Any, B: Any, E: Floats) -> Solver:
    top = (sparse.diags_array(M) if M.ndim == 1 else M) + _SHIFT * sparse.eye_array(B.shape[1])
    return _sparse_solver(sparse.block_array([[top, B.T], [B, sparse.diags_array(-E)]]))


def _eliminated(M: Floats, B: Floats, E: Floats) -> Solver:
    """Factor the normal equations. The diagonal M has been scaled to the identity."""
    return _by_complement(lambda u: u, B, B @ B.T + np.diag(E))


def _sparse_eliminated(M: Any, B: Floats, E: Floats) -> Solver:
    inverse = _sparse_solver(M + _SHIFT * sparse.eye_array(B.shape[1]))
    complement = B @ inverse(B.T)
    return _by_complement(inverse, B, complement + np.diag(E * np.abs(np.diag(complement))))


def _by_complement(inverse: Solver, B: Floats, complement: Floats) -> Solver:
    n, solve_rows = B.shape[1], _dense_solver(complement)

    def solve(side: Floats) -> Floats:
        v = solve_rows(B @ inverse(side[:n]) - side[n:])
        return np.concatenate([inverse(side[:n] - v @ B), v])

    return solve


def _dense_solver(K: Floats) -> Solver:
    factor, pivots, _ = lapack.dgetrf(K, overwrite_a=True)
    return lambda side: lapack.dgetrs(factor, pivots, side)[0]


def _sparse_solver(K: Any) -> Solver:
    try:
        return splu(sparse.csc_matrix(K), "COLAMD", _PIVOT_THRESHOLD).solve
    except RuntimeError:
        # A singular dense factor gives NaN too, and the line search refuses that step.
        return lambda side: np.full_like(side, np.nan)


def _dense(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
