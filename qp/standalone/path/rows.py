"""Redundant rows. Left in, they let the multipliers drift until rounding swamps the gradient."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from qp._arrays import Floats, Ints
from qp.linalg.tolerances import DOT_NOISE, INDEPENDENCE

# The Gram matrix squares a row's distance from the span of others, so it can only name suspects:
# the rows whose pivot is below this. The rows themselves then decide.
_SUSPECT = 1e-8

# One solve with the Gram matrix, and the refinement that wins back the digits of the squaring.
_SOLVES = 3


def independent(A: Any, b: Floats) -> tuple[Ints, Floats]:
    """Return rows that span the unit rows of A, and the y with Aᵀy = 0 that b suits least."""
    gram, worst = A @ A.T, np.zeros(len(b))
    kept = _sure(gram)
    basis, suspects = np.flatnonzero(kept), np.flatnonzero(~kept)
    if not suspects.size:
        return basis, worst
    rows, solve = A[basis], _solver(gram[basis][:, basis])
    for suspect in suspects:
        y = np.zeros(len(b))
        y[suspect] = 1.0
        for _ in range(_SOLVES):
            y[basis] -= solve(rows @ (y @ A))
        y[np.abs(y) < DOT_NOISE * np.abs(y).max()] = 0.0
        kept[suspect] = np.linalg.norm(y @ A) > INDEPENDENCE
        if not kept[suspect] and abs(b @ y) > b @ worst:
            worst = y * np.sign(b @ y)
    return np.flatnonzero(kept), worst


def _sure(gram: Any) -> Any:
    """Mark a set of rows that are independent beyond doubt."""
    m = gram.shape[0]
    if m == 0:
        return np.zeros(0, bool)
    if sparse.issparse(gram):
        factor = _symmetric_factor(gram + DOT_NOISE * sparse.eye_array(m))
        return factor.U.diagonal()[factor.perm_c] > _SUSPECT
    _, order, rank, _ = lapack.dpstrf(gram, tol=_SUSPECT)
    return np.isin(np.arange(m), order[:rank] - 1)


def _solver(gram: Any) -> Callable[[Floats], Floats]:
    if gram.shape[0] == 0:
        return lambda side: side
    if sparse.issparse(gram):
        return _symmetric_factor(gram).solve
    factor = linalg.lu_factor(gram)
    return lambda side: linalg.lu_solve(factor, side)


def _symmetric_factor(gram: Any) -> Any:
    return splu(sparse.csc_matrix(gram), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
