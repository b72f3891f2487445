"""Rows and bounds as one system Gd ≤ h, and the linear solve that a projection repeats.

For weights W > 0, one for each side, the solve is

    d + Gᵀz = a,    Gd − z/W = c.

A bound only adds to the diagonal, and rows that are equal up to sign, such as the halves of an
equality, share one unknown. What is left is quasidefinite, so any order of pivots will do
(Vanderbei, 1995), and one order that keeps the factor sparse serves all weights.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from bundle._types import Floats, Ints

# The share added to each row's pivot, so that dependent rows have one. It leaves three digits.
_REGULARIZATION = 1e-13
# LAPACK is quicker than a sparse factor from this share of nonzeros, or below this many entries.
_DENSE, _SMALL = 0.1, 10_000

Solve = Callable[[Floats, Floats], tuple[Floats, Floats]]


class Sides:
    """G: the rows of A, then yⱼ for each j in `capped`, then −yⱼ for each j in `floored`."""

    def __init__(self, A: sparse.csr_array, capped: Ints, floored: Ints) -> None:
        distinct, line, signs = _distinct_rows(A)
        self.rows, (self._m, self.dim) = A.shape[0], distinct.shape
        self.bounded = np.concatenate([capped, floored])
        # Each side is a sign times a line: a distinct row, or a variable.
        self._line = np.concatenate([line, self._m + self.bounded])
        self._sign = np.concatenate([signs, np.ones(len(capped)), -np.ones(len(floored))])
        is_dense = self._m * self.dim <= max(_SMALL, distinct.nnz / _DENSE)
        self._B = distinct.toarray() if is_dense else distinct
        self._transposed, self._squares = self._B.T, self._B * self._B
        self._factor = partial(_dense_factor, self._B) if is_dense else SparseFactors(distinct)

    def times(self, d: Floats) -> Floats:
        return self._sign * np.concatenate([self._B @ d, d])[self._line]

    def combine(self, z: Floats) -> Floats:
        """Gᵀz."""
        sums = self._by_line(self._sign * z)
        return self._transposed @ sums[: self._m] + sums[self._m :]

    def factor(self, weights: Floats) -> Solve:
        """Raise `LinAlgError` if rounding leaves a zero pivot."""
        m, line, sign = self._m, self._line, self._sign
        totals = self._by_line(weights)
        shares, p = sign * weights / totals[line], 1.0 + totals[m:]
        inner = self._factor(p, 1.0 / totals[:m] + _REGULARIZATION * (self._squares @ (1.0 / p)))

        def solve(a: Floats, c: Floats) -> tuple[Floats, Floats]:
            means = self._by_line(shares * c)
            d, sums = inner(a + totals[m:] * means[m:], means[:m])
            sums = np.concatenate([sums, totals[m:] * (d - means[m:])])
            # Sides of one line differ by their own c, and together give the line's multiplier.
            z = weights * (sign * means[line] - c)
            return d, z + shares * (sums - self._by_line(sign * z))[line]

        return solve

    def _by_line(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._line, values, self._m + self.dim), dtype=float)


def _distinct_rows(A: sparse.csr_array) -> tuple[sparse.csr_array, Ints, Floats]:
    """Return B, and for each row of A its row of B and its sign. No row of A may be zero."""
    A = A.sorted_indices()
    signs = np.sign(A.data[A.indptr[:-1]])
    A.data *= np.repeat(signs, np.diff(A.indptr))
    entries = np.column_stack([A.indices, A.data])
    text, ends = entries.tobytes(), (A.indptr.astype(np.int64) * 2 * entries.itemsize).tolist()
    seen: dict[bytes, int] = {}
    line = np.array([seen.setdefault(text[i:j], len(seen)) for i, j in pairwise(ends)])
    return A[np.unique(line, return_index=True)[1]], line, signs


def _dense_factor(B: Floats, p: Floats, q: Floats) -> Solve:
    """Factor [[diag p, Bᵀ], [B, −diag q]] by eliminating the larger block."""
    if B.shape[0] > B.shape[1]:
        swapped = _dense_factor(-B.T, q, p)
        return lambda a, c: swapped(-c, -a)[::-1]
    scaled = B / p
    normal = scaled @ B.T + np.diag(q)
    scales = normal.diagonal() ** -0.5
    factor, pivots, failure = lapack.dgetrf(scales[:, None] * normal * scales)
    if failure:
        raise np.linalg.LinAlgError

    def solve(a: Floats, c: Floats) -> tuple[Floats, Floats]:
        z = scales * lapack.dgetrs(factor, pivots, scales * (scaled @ a - c))[0]
        return (a - z @ B) / p, z

    return solve


class SparseFactors:
    """Factors [[diag p, Bᵀ], [B, −diag q]] for any p and q, in one minimum-degree order."""

    def __init__(self, B: sparse.csr_array) -> None:
        size = sum(B.shape)
        K = sparse.csc_array(sparse.bmat([[None, B.T], [B, None]]) + sparse.identity(size))
        K.indices, K.indptr = K.indices.astype(np.intc), K.indptr.astype(np.intc)
        self._order = _order(K)
        self._K = K = K[self._order][:, self._order].sorted_indices()
        self._diagonal = np.flatnonzero(K.indices == np.repeat(np.arange(size), np.diff(K.indptr)))

    def __call__(self, p: Floats, q: Floats) -> Solve:
        self._K.data[self._diagonal] = np.concatenate([p, -q])[self._order]
        try:
            factor = _factor_without_pivoting(self._K, permc_spec="NATURAL")
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error

        def solve(a: Floats, c: Floats) -> tuple[Floats, Floats]:
            both = np.concatenate([a, c])
            both[self._order] = factor.solve(both[self._order])
            return both[: len(p)], both[len(p) :]

        return solve


_factor_without_pivoting = partial(
    splu, diag_pivot_thresh=0.0, panel_size=4, relax=1, options={"SymmetricMode": True}
)


def _order(K: sparse.csc_array) -> Ints:
    """Long rows and columns go last, since minimum degree takes quadratic time on them."""
    degrees = np.diff(K.indptr)
    is_long = degrees > max(np.sqrt(K.shape[0]), 10 * degrees.mean())
    short = np.flatnonzero(~is_long)
    pattern = K[short][:, short]
    pattern.data[:] = 1.0
    pattern.setdiag(degrees[short] + 1.0)
    places = _factor_without_pivoting(pattern, permc_spec="MMD_AT_PLUS_A").perm_c
    return np.concatenate([short[np.argsort(places)], np.flatnonzero(is_long)])
