"""The loops of HALS. A factor holds one component a row, so that each loop runs along memory.

With the other factor F fixed, X ≥ 0 minimizes ‖Y − FᵀX‖², and all that the loops need of the data
are `products` = FY and `gram` = FFᵀ.
"""

import math

import numpy as np

from qp._arrays import Floats
from qp._jit import kernel, routine


@routine
def _project_target(X: Floats, products: Floats, gram: Floats, j: int, out: Floats) -> float:
    """Put [products_j − Σ_{l≠j} gram_jl X_l]₊ in `out`, and return its squared norm. O(X.size)."""
    rank, own, diagonal = len(X), products[j], gram[j, j]
    gram[j, j] = 0.0
    for i in range(len(out)):
        out[i] = own[i]
    # Four rows at a time, or loading and storing `out` would be most of the work.
    for l in range(0, rank - 3, 4):
        x0, x1, x2, x3 = X[l], X[l + 1], X[l + 2], X[l + 3]
        g0, g1, g2, g3 = gram[j, l], gram[j, l + 1], gram[j, l + 2], gram[j, l + 3]
        for i in range(len(out)):
            out[i] -= g0 * x0[i] + g1 * x1[i] + g2 * x2[i] + g3 * x3[i]
    for l in range(rank - rank % 4, rank):
        x0, g0 = X[l], gram[j, l]
        for i in range(len(out)):
            out[i] -= g0 * x0[i]
    gram[j, j], squared = diagonal, 0.0
    for i in range(len(out)):
        entry = out[i] if out[i] > 0.0 else 0.0
        out[i] = entry
        squared += entry * entry
    return squared


@routine
def _assign(row: Floats, values: Floats, scale: float) -> None:
    for i in range(len(row)):
        row[i] = scale * values[i]


@kernel
def update_loadings(B: Floats, products: Floats, gram: Floats) -> None:
    """Minimize over each row of B in turn, where the other factor has unit rows. O(rank·B.size)."""
    target = np.empty(B.shape[1])
    for j in range(len(B)):
        _project_target(B, products, gram, j, target)
        _assign(B[j], target, 1.0)


@kernel
def update_atoms(A: Floats, B: Floats, products: Floats, gram: Floats, scaled: bool) -> None:
    """Minimize over each row of A in turn: freely if `scaled`, else on the unit sphere.

    No row of A becomes zero. Where one would, it stays and B's row is cleared, in `products` and
    `gram` too, which removes the same component. O(rank·A.size).
    """
    target = np.empty(A.shape[1])
    for j in range(len(A)):
        squared = _project_target(A, products, gram, j, target)
        if squared > 0.0 and gram[j, j] > 0.0:
            _assign(A[j], target, 1.0 / (gram[j, j] if scaled else math.sqrt(squared)))
        else:
            _assign(B[j], B[j], 0.0)
            _assign(products[j], products[j], 0.0)
            for l in range(len(A)):
                gram[j, l] = gram[l, j] = 0.0


@kernel
def projected_squares(X: Floats, fitted: Floats, products: Floats) -> Floats:
    """Return each row's squared length in the projected gradient, for `fitted` = gram @ X."""
    squares = np.empty(len(X))
    for j in range(len(X)):
        x, plus, minus, total = X[j], fitted[j], products[j], 0.0
        for i in range(len(x)):
            slope = plus[i] - minus[i]
            total += slope * slope if (x[i] > 0.0) | (slope < 0.0) else 0.0
        squares[j] = total
    return squares
