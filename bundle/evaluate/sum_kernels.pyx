"""A round of a sum's sparse cuts, totalled without SciPy's cost for each call.

The cuts may come from a user's function, so each index is checked where it is used.
"""

from arrays cimport floats, ints, is_floats, is_ints, size_of
from libc.math cimport NAN, fabs
from libc.stdint cimport int64_t

import numpy as np

_MALFORMED = "a batch of cuts has a part or an index that is out of range"


cdef struct Matrix:
    # The arrays of a CSR matrix.
    const int64_t* indptr
    const int64_t* indices
    const double* data


cdef object _as_ints(values):
    return values if is_ints(values) else np.array(values, np.int64)


cdef object _as_floats(values):
    return values if is_floats(values) else np.array(values, np.float64)


cdef tuple _arrays_of(slopes):
    return _as_ints(slopes[0]), _as_ints(slopes[1]), _as_floats(slopes[2])


cdef inline int _require_index(int64_t index, Py_ssize_t size) except -1:
    if not 0 <= index < size:
        raise ValueError(_MALFORMED)


cdef Matrix _opened(tuple arrays, Py_ssize_t rows) except *:
    """The matrix, whose rows are known to lie within its arrays. The caller keeps those alive."""
    indptr, indices, data = arrays
    cdef Py_ssize_t row, entries = min(size_of(indices), size_of(data))
    cdef const int64_t* ends = ints(indptr, rows + 1)
    for row in range(rows + 1):
        _require_index(ends[row], entries + 1)
    return Matrix(ends, ints(indices, size_of(indices)), floats(data, size_of(data)))


def total(parts, values, slopes, bounds, labels, best, totals, g):
    """Set `best` to each part's highest cut, or −1, and add the slopes of those cuts to g.

    The rows of `totals` gain each group's value, which is NaN if a part has no cut, and its upper
    limit. A part's bound is NaN if its best cut is exact.
    """
    parts, values, slopes = _as_ints(parts), _as_floats(values), _arrays_of(slopes)
    bounds, labels = _as_floats(bounds), _as_ints(labels)
    group_values, group_limits = totals[0], totals[1]
    cdef Py_ssize_t part, cut, k, cuts = size_of(parts), count = size_of(best)
    cdef Py_ssize_t dim = size_of(g), groups = size_of(group_values)
    cdef Matrix matrix = _opened(slopes, cuts)
    cdef const double* value = floats(values, cuts)
    cdef const double* bound = floats(bounds, count)
    cdef const int64_t* label = ints(labels, count)
    cdef int64_t* highest = ints(best, count)
    cdef double* value_sums = floats(group_values, groups)
    cdef double* limit_sums = floats(group_limits, groups)
    cdef double* slope_sums = floats(g, dim)
    cdef double level
    _find_highest(highest, count, ints(parts, cuts), value, cuts)
    for part in range(count):
        cut = highest[part]
        _require_index(label[part], groups)
        level = value[cut] if cut >= 0 else NAN
        value_sums[label[part]] += level
        limit_sums[label[part]] += bound[part] if cut < 0 or bound[part] > level else level
        if cut >= 0:
            for k in range(matrix.indptr[cut], matrix.indptr[cut + 1]):
                _require_index(matrix.indices[k], dim)
                slope_sums[matrix.indices[k]] += matrix.data[k]


cdef int _find_highest(
    int64_t* highest, Py_ssize_t count, const int64_t* parts, const double* values, Py_ssize_t cuts
) except -1:
    cdef Py_ssize_t part, cut
    for part in range(count):
        highest[part] = -1
    for cut in range(cuts):
        part = parts[cut]
        _require_index(part, count)
        if highest[part] < 0 or values[cut] >= values[highest[part]]:
            highest[part] = cut


def multiply(slopes, d, products, sizes):
    """Set gᵀd and |g|ᵀ|d| for each row."""
    slopes, d = _arrays_of(slopes), _as_floats(d)
    cdef Py_ssize_t row, k, rows = size_of(products), dim = size_of(d)
    cdef Matrix matrix = _opened(slopes, rows)
    cdef const double* step = floats(d, dim)
    cdef double* out_products = floats(products, rows)
    cdef double* out_sizes = floats(sizes, rows)
    cdef double term, product, size
    for row in range(rows):
        product = size = 0.0
        for k in range(matrix.indptr[row], matrix.indptr[row + 1]):
            _require_index(matrix.indices[k], dim)
            term = matrix.data[k] * step[matrix.indices[k]]
            product += term
            size += fabs(term)
        out_products[row], out_sizes[row] = product, size


def add_up(values, limits):
    """The sum of the components' values, and of their errors."""
    cdef Py_ssize_t k, count = size_of(values)
    cdef const double* value = floats(values, count)
    cdef const double* limit = floats(limits, count)
    cdef double value_sum = 0.0, error_sum = 0.0
    for k in range(count):
        value_sum += value[k]
        # No error is negative, but `fabs` keeps the compiler from reordering the subtraction.
        error_sum += fabs(limit[k] - value[k])
    return value_sum, error_sum
