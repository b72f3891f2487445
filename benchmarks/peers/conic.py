"""Clarabel on a quadratic program."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse


def solve_qp(P: Any, c: np.ndarray, A: Any, b: np.ndarray, tol: float = 1e-9) -> Any:
    """Clarabel's solution of min ½xᵀPx + cᵀx with Ax ≤ b."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    data = sparse.csc_matrix(sparse.triu(P)), c, sparse.csc_matrix(A), b
    return clarabel.DefaultSolver(*data, [clarabel.NonnegativeConeT(len(b))], settings).solve()
