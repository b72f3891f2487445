"""Loops over blocks. A block is a component's cuts, or one row.

Block k has the items from `starts[k]` to `starts[k + 1]`, and the first `components` blocks are
components. Its support is `columns[ends[k]:ends[k + 1]]`. Its vectors on that support are a dense
matrix, and these matrices follow each other in one array. `normal` builds all of these, so the
kernels take them on trust.
"""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint8_t

from qp.linalg.vectors cimport axpy

import numpy as np
from scipy.linalg import cython_blas

ctypedef void (*Syrk)(
    const char*, const char*, int*, int*, double*, double*, int*, double*, double*, int*
) noexcept nogil

# A cimport would do the same, but would need SciPy to build.
_capsule = cython_blas.__pyx_capi__["dsyrk"]
cdef Syrk dsyrk = <Syrk>PyCapsule_GetPointer(_capsule, PyCapsule_GetName(_capsule))

# A block with this many products is worth a call of BLAS.
cdef enum:
    BLAS_PRODUCTS = 400


cdef inline Py_ssize_t _heaviest(
    const double* theta, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    cdef Py_ssize_t i, best = first
    for i in range(first + 1, last):
        best = i if theta[i] > theta[best] else best
    return best


def balance(
    const int64_t[::1] starts, Py_ssize_t components, const double[::1] theta, const double[::1] u
):
    """Return θ(u − mean) and each item's mean: that of u in its component under θ, or 0 for a row.

    Differences are taken from the heaviest item, whose θ may dwarf the rest. O(items).
    """
    results = np.empty(u.shape[0]), np.empty(u.shape[0])
    cdef double[::1] pushes = results[0], means = results[1]
    cdef Py_ssize_t i, k
    cdef double level, total, mean
    with nogil:
        for k in range(components):
            level, total, mean = u[_heaviest(&theta[0], starts[k], starts[k + 1])], 0.0, 0.0
            for i in range(starts[k], starts[k + 1]):
                total += theta[i]
                mean += theta[i] * (u[i] - level)
                pushes[i] = u[i] - level
            mean /= total
            for i in range(starts[k], starts[k + 1]):
                pushes[i], means[i] = theta[i] * (pushes[i] - mean), level + mean
        for i in range(starts[components], u.shape[0]):
            pushes[i], means[i] = theta[i] * u[i], 0.0
    return results


def sums(const int64_t[::1] starts, Py_ssize_t components, const double[::1] u, double of_a_row):
    """For each cut, the sum of u over its component."""
    result = np.full(u.shape[0], of_a_row)
    cdef double[::1] out = result
    cdef Py_ssize_t i, k
    cdef double total
    for k in range(components):
        total = 0.0
        for i in range(starts[k], starts[k + 1]):
            total += u[i]
        for i in range(starts[k], starts[k + 1]):
            out[i] = total
    return result


def maxima(const int64_t[::1] starts, Py_ssize_t components, const double[::1] u, double of_a_row):
    """For each cut, the largest u in its component."""
    result = np.full(u.shape[0], of_a_row)
    cdef double[::1] out = result
    cdef Py_ssize_t i, k
    cdef double largest
    for k in range(components):
        largest = u[_heaviest(&u[0], starts[k], starts[k + 1])]
        for i in range(starts[k], starts[k + 1]):
            out[i] = largest
    return result


def scale_columns(G, const double[::1] factors):
    """Multiply each column of the CSR matrix G by its factor, in place."""
    cdef const int64_t[::1] indices = np.asarray(G.indices, np.int64)
    cdef double[::1] data = G.data
    cdef Py_ssize_t p
    for p in range(data.shape[0]):
        data[p] *= factors[indices[p]]


def norms(G):
    """The length of each row of the CSR matrix G."""
    cdef const int64_t[::1] indptr = G.indptr.astype(np.int64)
    cdef const double[::1] data = G.data
    result = np.empty(G.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t i, p
    cdef double total
    for i in range(out.shape[0]):
        total = 0.0
        for p in range(indptr[i], indptr[i + 1]):
            total += data[p] * data[p]
        out[i] = sqrt(total)
    return result


def spread(G, const int64_t[::1] starts, const int64_t[::1] ends, const int64_t[::1] columns):
    """Return the blocks' dense matrices, from the rows of the CSR matrix G."""
    cdef const int64_t[::1] indptr = G.indptr.astype(np.int64), indices = G.indices.astype(np.int64)
    cdef const double[::1] data = G.data
    cdef int64_t[::1] place = np.empty(G.shape[1], np.int64)
    result = np.zeros(np.diff(starts) @ np.diff(ends))
    cdef double[::1] blocks = result
    cdef Py_ssize_t i, k, p, at = 0
    with nogil:
        for k in range(starts.shape[0] - 1):
            for p in range(ends[k], ends[k + 1]):
                place[columns[p]] = p - ends[k]
            for i in range(starts[k], starts[k + 1]):
                for p in range(indptr[i], indptr[i + 1]):
                    blocks[at + place[indices[p]]] = data[p]
                at += ends[k + 1] - ends[k]
    return result


def centre(
    const int64_t[::1] starts,
    const int64_t[::1] ends,
    Py_ssize_t components,
    const double[::1] blocks,
    const double[::1] theta,
    double[::1] out,
):
    """Set `out` to √θ times each vector, less its component's mean under θ. O(the blocks' size)."""
    cdef double[::1] mean = np.empty(np.diff(ends).max() + 1)
    cdef Py_ssize_t i, j, k, first, count, size, top, at = 0
    cdef double total, weight
    with nogil:
        for k in range(starts.shape[0] - 1):
            first, count, size = starts[k], starts[k + 1] - starts[k], ends[k + 1] - ends[k]
            if k >= components:
                weight = sqrt(theta[first])
                for j in range(at, at + size):
                    out[j] = weight * blocks[j]
                at += size
                continue
            top, total = at + size * _heaviest(&theta[first], 0, count), 0.0
            for j in range(size):
                mean[j] = 0.0
            for i in range(count):
                weight = theta[first + i]
                total += weight
                for j in range(size):
                    out[at + i * size + j] = blocks[at + i * size + j] - blocks[top + j]
                    mean[j] += weight * out[at + i * size + j]
            total = 1.0 / total
            for i in range(count):
                weight = sqrt(theta[first + i])
                for j in range(size):
                    out[at + j] = weight * (out[at + j] - total * mean[j])
                at += size


def add_squares(
    const int64_t[::1] starts,
    const int64_t[::1] ends,
    const int64_t[::1] columns,
    const uint8_t[::1] is_skipped,
    double[::1] blocks,
    double[::1] out,
    Py_ssize_t stride,
):
    """Add each block's UᵀU to a lower triangle, whose entry (i, j) is `out[i + j * stride]`."""
    cdef Py_ssize_t a, b, i, k, row, column, at = 0
    cdef Py_ssize_t widest = np.diff(ends)[np.equal(is_skipped, 0)].max(initial=1)
    cdef double[::1] square = np.empty(widest * widest)
    cdef double total, one = 1.0, zero = 0.0
    cdef int count, size
    cdef bint is_large
    with nogil:
        for k in range(starts.shape[0] - 1):
            count, size = starts[k + 1] - starts[k], ends[k + 1] - ends[k]
            is_large = <double>count * size * size >= <double>BLAS_PRODUCTS
            if is_large and not is_skipped[k]:
                dsyrk("L", "N", &size, &count, &one, &blocks[at], &size, &zero, &square[0], &size)
            for a in range(0 if is_skipped[k] else size):
                column = columns[ends[k] + a]
                for b in range(a, size):
                    row, total = columns[ends[k] + b], square[b + a * size] if is_large else 0.0
                    for i in range(0 if is_large else count):
                        total += blocks[at + i * size + a] * blocks[at + i * size + b]
                    out[max(row, column) + min(row, column) * stride] += total
            at += <Py_ssize_t>count * size


def forward_band(const double[:, ::1] columns, double[:, ::1] B):
    """Overwrite B with L⁻¹B, where row j of `columns` is L's column j from its diagonal down.

    LAPACK would take B's columns one by one. O(the band's nonzeros × B's columns).
    """
    cdef Py_ssize_t i, j, n = B.shape[0], count = B.shape[1]
    cdef double inverse
    with nogil:
        for j in range(n):
            inverse = 1.0 / columns[j, 0]
            for i in range(count):
                B[j, i] *= inverse
            for i in range(1, min(columns.shape[1], n - j)):
                if columns[j, i] != 0.0:
                    axpy(&B[j + i, 0], -columns[j, i], &B[j, 0], count)


def column_counts(pattern, Py_ssize_t most):
    """The nonzeros in each column of a symmetric pattern's Cholesky factor, or None above `most`.

    Row i of the factor is the union of paths up the elimination tree. O(the factor's nonzeros).
    """
    cdef const int64_t[::1] indptr = pattern.indptr.astype(np.int64)
    cdef const int64_t[::1] indices = pattern.indices.astype(np.int64)
    cdef Py_ssize_t i, j, p, total = 0, n = pattern.shape[0]
    result = np.ones(n, np.int64)
    cdef int64_t[::1] counts = result, parent = np.full(n, -1, np.int64), seen = result.copy()
    with nogil:
        for i in range(n):
            seen[i] = i
            for p in range(indptr[i], indptr[i + 1]):
                j = indices[p]
                while j < i and seen[j] != i:
                    parent[j] = i if parent[j] < 0 else parent[j]
                    counts[j] += 1
                    total += 1
                    seen[j] = i
                    j = parent[j]
            if total > most:
                break
    return result if total <= most else None
