"""Products with W, for each of its forms. An operator keeps the arrays that it is given."""

import numpy as np

cimport cython
from libc.stdint cimport int64_t

from qp.linalg.vectors cimport Rows, axpy, clear, combine, copy, dot, dots, weigh

cdef int64_t[4] _FIRST_FOUR = [0, 1, 2, 3]


@cython.auto_pickle(False)
cdef class Operator:
    """A symmetric matrix W of order `dim`."""

    cdef void times(self, double* out, const double* x) noexcept nogil:
        """Set `out` to Wx."""

    cdef void column(self, double* out, Py_ssize_t j, double sign) noexcept nogil:
        """Set `out` to sign·We_j."""


@cython.final
cdef class LowRank(Operator):
    """W = diag(diagonal) + Fᵀ·core·F, for `rank` factors in the rows of F. O(rank·n) a product."""

    cdef const double[::1] diagonal
    cdef const double[:, ::1] factors, core
    cdef Py_ssize_t rank
    cdef const int64_t[::1] ids
    cdef double[::1] parts, amounts  # Fx, and core·Fx

    def __cinit__(self, diagonal not None, factors not None, core not None):
        self.diagonal, self.factors, self.core = diagonal, factors, core
        self.rank, self.dim = self.factors.shape[0], self.factors.shape[1]
        if self.diagonal.shape[0] != self.dim or np.shape(core) != (self.rank, self.rank):
            raise ValueError("the diagonal, the factors and the core do not fit together")
        self.ids = np.arange(self.rank, dtype=np.int64)
        self.parts, self.amounts = np.zeros((2, self.rank))

    def __reduce__(self):
        return LowRank, (self.diagonal.base, self.factors.base, self.core.base)

    cdef void times(self, double* out, const double* x) noexcept nogil:
        cdef Rows rows
        weigh(out, &self.diagonal[0], x, self.dim)
        if self.rank:
            rows = self._rows()
            clear(&self.parts[0], self.rank)
            dots(&self.parts[0], &rows, x, self.dim)
            self._add_low_rank(out)

    cdef void column(self, double* out, Py_ssize_t j, double sign) noexcept nogil:
        cdef Py_ssize_t k
        clear(out, self.dim)
        out[j] = sign * self.diagonal[j]
        if self.rank:
            for k in range(self.rank):
                self.parts[k] = sign * self.factors[k, j]
            self._add_low_rank(out)

    cdef inline Rows _rows(self) noexcept nogil:
        return Rows(&self.factors[0, 0], self.dim, &self.ids[0], self.rank)

    cdef void _add_low_rank(self, double* out) noexcept nogil:
        """Add Fᵀ·core·`parts` to `out`."""
        cdef Rows rows = self._rows()
        cdef Py_ssize_t k
        for k in range(self.rank):
            self.amounts[k] = dot(&self.core[k, 0], &self.parts[0], self.rank)
        combine(out, &rows, &self.amounts[0], self.dim)


@cython.final
cdef class Triangle(Operator):
    """W by its lower triangle L, above which all is zero. O(n²) a product."""

    cdef const double[:, ::1] lower

    def __cinit__(self, lower not None):
        self.lower = lower
        self.dim = _order(self.lower)

    def __reduce__(self):
        return Triangle, (self.lower.base,)

    cdef void times(self, double* out, const double* x) noexcept nogil:
        """Wx = Lx + Lᵀx − diag(L)x. Four rows stay in the cache for both, so L is read once."""
        cdef Py_ssize_t i, n = self.dim
        cdef Rows rows
        for i in range(n):
            out[i] = -self.lower[i, i] * x[i]
        for i in range(0, n, 4):
            rows = Rows(&self.lower[i, 0], n, &_FIRST_FOUR[0], min(4, n - i))
            dots(out + i, &rows, x, i + rows.count)
            combine(out, &rows, x + i, i + rows.count)

    cdef void column(self, double* out, Py_ssize_t j, double sign) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(j):
            out[i] = sign * self.lower[j, i]
        for i in range(j, self.dim):
            out[i] = sign * self.lower[i, j]


cdef Py_ssize_t _order(const double[:, ::1] matrix) except -1:
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError("the metric must be square")
    return matrix.shape[0]


def skew_product(const double[:, ::1] matrix not None, const double[::1] x not None):
    """Return (W − Wᵀ)x, reading W once and by rows. O(n²)."""
    cdef Py_ssize_t i, n = _order(matrix)
    if x.shape[0] != n:
        raise ValueError("the vector does not fit the metric")
    cdef double[::1] gap = np.zeros(n)
    with nogil:
        for i in range(n):
            axpy(&gap[0], -x[i], &matrix[i, 0], n)
            gap[i] += dot(&matrix[i, 0], &x[0], n)
    return gap.base


def copy_lower(const double[:, ::1] source not None, double[:, ::1] target not None):
    """Copy the lower triangle, with the diagonal. O(n²)."""
    cdef Py_ssize_t i, n = _order(source)
    if _order(target) != n:
        raise ValueError("the metrics differ in size")
    with nogil:
        for i in range(n):
            copy(&target[i, 0], &source[i, 0], i + 1)
