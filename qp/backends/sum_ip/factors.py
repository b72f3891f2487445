"""SciPy's factorizations of I + UᵀU, and the choice among them by counted cost.

U has a dense block for each row of a `supports` matrix, on that row's columns. Costs are in about
nanoseconds, for one factorization and the solves that go with it.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu, splu

from qp._arrays import Floats, Ints
from qp.backends.sum_ip import kernels

# No factor may have more entries than this.
_MOST_ENTRIES = 2**27
# A variable in more blocks than this many times √n is ordered last. It would slow the ordering.
_HUB = 10.0
_SYMMETRIC = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class Band:
    """LAPACK's Cholesky factor of a band, or of the full matrix if the band is most of it.

    Variable j has the place `ranks[j]`.
    """

    def __init__(self, supports: Any, ranks: Ints) -> None:
        self.ranks, n = ranks, len(ranks)
        places, firsts = ranks[supports.indices], supports.indptr[:-1][np.diff(supports.indptr) > 0]
        spans = np.maximum.reduceat(places, firsts) - np.minimum.reduceat(places, firsts)
        width = int(spans.max(initial=0))
        self._is_full = 2 * width > n
        self.height = n if self._is_full else width + 1
        self.stride = n if self._is_full else width
        self.solve_cost = n * (25.0 + 0.6 * self.height)
        self.cost = n * self.height**2 * (0.01 if self._is_full else 0.06) + 5.0 * self.solve_cost
        self.cost = self.cost if n * self.height <= _MOST_ENTRIES else math.inf

    def cleared(self) -> Floats:
        """Zeros, for the lower triangle of UᵀU. Entry (i, j) is at i + j·stride."""
        self._entries.fill(0.0)
        return self._entries

    @cached_property
    def _entries(self) -> Floats:
        return np.empty(self.height * len(self.ranks))

    def factor(self, shift: float) -> bool:
        """Factor I plus that triangle, with its diagonal raised by the share `shift`."""
        entries = self._entries
        diagonal = entries[:: self.stride + 1]
        diagonal += 1.0 + shift * diagonal
        matrix = entries.reshape(-1, self.height).T
        if self._is_full:
            self._L, failed = lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
        else:
            self._L, failed = lapack.dpbtrf(matrix, lower=1, overwrite_ab=1)
        return not failed

    def solve(self, b: Floats) -> Floats:
        return (lapack.dpotrs if self._is_full else lapack.dpbtrs)(self._L, b, lower=1)[0]

    def inverse_form(self, B: Floats) -> Floats:
        """BᵀN⁻¹B, for the factored N. B may be overwritten."""
        if self._is_full:
            half = lapack.dtrtrs(self._L, B, lower=1)[0]
        else:
            kernels.forward_band(self._L.T, half := np.ascontiguousarray(B))
        return half.T @ half


class General:
    """SuperLU without pivoting, in a minimum-degree order. Its cost is infinite above `most`."""

    def __init__(self, supports: Any, most: float) -> None:
        n, products = supports.shape[1], float((np.diff(supports.indptr) ** 2.0).sum())
        self.cost = self.solve_cost = math.inf
        if (
            most < 2000.0 * n + 500.0 * supports.shape[0] + 60.0 * products
            or products > _MOST_ENTRIES
        ):
            return
        pattern = sparse.csc_array(supports.T @ supports + sparse.identity(n))
        is_hub = np.diff(pattern.indptr) > _HUB * math.sqrt(n)
        rest = np.flatnonzero(~is_hub)
        order = np.append(rest[_minimum_degree(supports[:, rest])], np.flatnonzero(is_hub))
        self.ranks = order.argsort()
        limit = int(min(most / 60.0, _MOST_ENTRIES / 4))
        if (counts := kernels.column_counts(pattern[order][:, order], limit)) is not None:
            self.solve_cost = 40.0 * n + 3.0 * float(counts.sum())
            self.cost = 300.0 * n + 20.0 * (self.solve_cost + products) + (counts**2.0).sum() / 2

    def factor(self, U: Any, shift: float) -> bool:
        matrix = U.T @ U
        matrix = _for_superlu(matrix + sparse.diags(1.0 + shift * matrix.diagonal()))
        try:
            self._lu = splu(matrix, "NATURAL", panel_size=4, **_SYMMETRIC)
        except RuntimeError:
            return False
        return True

    def solve(self, b: Floats) -> Floats:
        return self._lu.solve(b)

    def inverse_form(self, B: Floats) -> Floats:
        return B.T @ self._lu.solve(B)


def narrowest(supports: Any, negligible: float) -> Band:
    """The band in the variables' own order, or in Cuthill and McKee's if that matters."""
    n = supports.shape[1]
    band = Band(supports, np.arange(n))
    if band.cost <= negligible or 2 * np.diff(supports.indptr).max(initial=0) > n:
        return band
    if np.bincount(supports.indices, minlength=n).max() > _HUB * math.sqrt(n):
        return band
    graph = sparse.bmat([[None, supports.T], [supports, None]], format="csr")
    order = reverse_cuthill_mckee(sparse.csr_matrix(graph), symmetric_mode=True)
    return min(band, Band(supports, order[order < n].argsort()), key=lambda found: found.cost)


def _minimum_degree(supports: Any) -> Ints:
    """COLAMD's order of the columns. Exact degrees would take minutes on a random graph.

    SciPy gives it only with a factor, so ask for one that drops everything, of a triangular matrix.
    """
    if not (n := supports.shape[1]):
        return np.empty(0, np.int64)
    top, bottom = (1e6 * sparse.identity(size) for size in supports.shape[::-1])
    matrix = _for_superlu(sparse.bmat([[top, None], [supports, bottom]]))
    return spilu(matrix, 1.0, 1.0, permc_spec="COLAMD", **_SYMMETRIC).perm_c[:n].argsort()


def _for_superlu(matrix: Any) -> Any:
    matrix = sparse.csc_matrix(matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    return matrix
