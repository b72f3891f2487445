"""Loops over sparse vectors. Many have only a few entries, so all of these are inline.

A dense vector beside a sparse one must be long enough for its indices.
"""

from libc.math cimport fabs
from libc.stdint cimport UINT32_MAX, uint32_t

from qp.linalg.vectors cimport axpy, dot


cdef struct Sparse:
    # A vector by its nonzeros, whose indices rise.
    Py_ssize_t size
    const uint32_t* indices
    const double* values


cdef inline bint is_run(Sparse g) noexcept nogil:
    """Whether the indices have no gap, and are enough for a dense loop to pay."""
    return g.size >= 8 and g.indices[g.size - 1] - g.indices[0] == g.size - 1


cdef inline double product(Sparse g, const double* u) noexcept nogil:
    """gᵀu."""
    if is_run(g):
        return dot(g.values, u + g.indices[0], g.size)
    cdef Py_ssize_t p
    cdef double total = 0.0
    for p in range(g.size):
        total += g.values[p] * u[g.indices[p]]
    return total


cdef inline (double, double) sized_product(Sparse g, const double* u) noexcept nogil:
    """gᵀu, and |g|ᵀ|u|."""
    cdef Py_ssize_t p
    cdef double term, total = 0.0, size = 0.0
    for p in range(g.size):
        term = g.values[p] * u[g.indices[p]]
        total += term
        size += fabs(term)
    return total, size


cdef inline void scatter(Sparse g, double factor, double* y) noexcept nogil:
    """Add factor·g to y."""
    cdef Py_ssize_t p
    if is_run(g):
        axpy(y + g.indices[0], factor, g.values, g.size)
    else:
        for p in range(g.size):
            y[g.indices[p]] += factor * g.values[p]


cdef inline void scatter_sizes(Sparse g, double factor, double* y) noexcept nogil:
    """Add factor·|g| to y."""
    cdef Py_ssize_t p
    for p in range(g.size):
        y[g.indices[p]] += factor * fabs(g.values[p])


cdef inline double entry_of(Sparse g, Py_ssize_t j) noexcept nogil:
    """g[j], by bisection."""
    cdef Py_ssize_t middle, low = 0, high = g.size
    while low < high:
        middle = (low + high) // 2
        if g.indices[middle] < j:
            low = middle + 1
        else:
            high = middle
    return g.values[low] if low < g.size and g.indices[low] == j else 0.0


cdef inline double squared_norm(Sparse g, const double* W) noexcept nogil:
    """gᵀWg, for a diagonal W."""
    cdef Py_ssize_t p
    cdef double total = 0.0
    for p in range(g.size):
        total += W[g.indices[p]] * g.values[p] * g.values[p]
    return total


cdef inline double squared_distance(Sparse f, Sparse g, const double* W) noexcept nogil:
    """hᵀWh for h = f − g, by merging their indices."""
    cdef Py_ssize_t p = 0, q = 0
    cdef uint32_t i, j
    cdef double h, total = 0.0
    while p < f.size or q < g.size:
        i = f.indices[p] if p < f.size else UINT32_MAX
        j = g.indices[q] if q < g.size else UINT32_MAX
        h = (f.values[p] if i <= j else 0.0) - (g.values[q] if j <= i else 0.0)
        total += W[min(i, j)] * h * h
        p += i <= j
        q += j <= i
    return total
