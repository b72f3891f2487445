"""A round of a sum's sparse cuts, totalled without SciPy's cost for each call.

The cuts may come from a user's function, so each index is checked where it is used.
"""

cimport cython
cimport numpy as cnp
from arrays cimport floats, ints, is_floats, is_ints, is_vector, new_floats, new_ints, size_of
from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, fabs, isnan
from libc.stdint cimport int64_t
from libc.string cimport memcpy

import numpy as np

_MALFORMED = "a batch of cuts has a part or an index that is out of range"
# Rounding below this share of a value is in its last digits, and is not counted as an error.
cdef double LAST_DIGITS = 1e-10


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


@cython.final
cdef class Totals:
    """A round's cuts by group. `labels` has each part's group, and `parts` each cut's part.

    `best` is each part's highest cut, or −1, and `g` adds the slopes of those cuts to `slope`.
    `values` has each group's value, which is NaN if a part has no cut, and `limits` its upper
    limit. A part's bound is NaN if its best cut is exact. `constant` goes to a further component
    if it `is_apart`, and otherwise to the last group. `components` has each cut's group.
    """

    cdef readonly object best, values, limits, g, components
    cdef readonly Py_ssize_t groups
    cdef readonly bint is_one_to_one  # whether each group is one part with one cut
    cdef object labels

    def __cinit__(
        self, parts, values, slopes, bounds, labels, double constant, slope, bint is_apart
    ):
        parts, values, slopes = _as_ints(parts), _as_floats(values), _arrays_of(slopes)
        bounds, self.labels, slope = _as_floats(bounds), _as_ints(labels), _as_floats(slope)
        cdef Py_ssize_t part, cut, k, cuts = size_of(parts), count = size_of(self.labels)
        cdef Py_ssize_t dim = size_of(slope), groups = 1
        cdef Matrix matrix = _opened(slopes, cuts)
        cdef const double* value = floats(values, cuts)
        cdef const double* bound = floats(bounds, count)
        cdef const int64_t* label = ints(self.labels, count)
        for part in range(count):
            _require_index(label[part], count)
            groups = max(groups, label[part] + 1)
        cdef Py_ssize_t components = groups + is_apart
        self.groups, self.is_one_to_one = groups, cuts == count == groups
        self.best, self.components, self.g = new_ints(count), new_ints(cuts), new_floats(dim)
        self.values, self.limits = new_floats(components), new_floats(components)
        cdef int64_t* highest = ints(self.best, count)
        cdef double* value_sums = floats(self.values, components)
        cdef double* limit_sums = floats(self.limits, components)
        cdef double* slope_sums = floats(self.g, dim)
        cdef int64_t* component = ints(self.components, cuts)
        cdef const int64_t* owner = ints(parts, cuts)
        cdef double level
        memcpy(slope_sums, floats(slope, dim), dim * sizeof(double))
        for k in range(components):
            value_sums[k] = limit_sums[k] = constant if k == components - 1 else 0.0
        _find_highest(highest, count, owner, value, cuts)
        for cut in range(cuts):
            component[cut] = label[owner[cut]]
        for part in range(count):
            cut = highest[part]
            level = value[cut] if cut >= 0 else NAN
            self.is_one_to_one &= not isnan(level)
            value_sums[label[part]] += level
            limit_sums[label[part]] += bound[part] if cut < 0 or bound[part] > level else level
            if cut >= 0:
                for k in range(matrix.indptr[cut], matrix.indptr[cut + 1]):
                    _require_index(matrix.indices[k], dim)
                    slope_sums[matrix.indices[k]] += matrix.data[k]

    def allow_for_rounding(self, roundings, double constant, linear, x):
        """Raise the limits by the parts' roundings, and by that in constant + linearᵀx.

        Return their sum. Nothing is raised if that is within the last digits of the total.
        """
        roundings, linear, x = _as_floats(roundings), _as_floats(linear), _as_floats(x)
        cdef Py_ssize_t k, count = size_of(self.labels), dim = size_of(x)
        cdef Py_ssize_t components = size_of(self.limits)
        cdef const double* error = floats(roundings, count)
        cdef const double* slope = floats(linear, dim)
        cdef const double* point = floats(x, dim)
        cdef const int64_t* label = ints(self.labels, count)
        cdef double* limit = floats(self.limits, components)
        cdef double terms = fabs(constant), rounding = 0.0, total = 0.0
        for k in range(dim):
            terms += fabs(slope[k] * point[k])
        for k in range(count):
            rounding += error[k]
        for k in range(components):
            total += limit[k]
        rounding += 2.0 * DBL_EPSILON * terms
        if rounding > LAST_DIGITS * fabs(total):
            for k in range(count):
                _require_index(label[k], components)
                limit[label[k]] += error[k]
            limit[components - 1] += 2.0 * DBL_EPSILON * terms
        return rounding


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


cdef object _negated(values):
    values = _as_floats(values)
    cdef Py_ssize_t k, size = size_of(values)
    result = new_floats(size)
    cdef const double* given = floats(values, size)
    cdef double* out = floats(result, size)
    for k in range(size):
        out[k] = -given[k]
    return result


def negated(values, slopes, bounds):
    """These three of a batch, for the function's negative."""
    indptr, indices, data, width = slopes
    slopes = tuple.__new__(type(slopes), (indptr, indices, _negated(data), width))
    return _negated(values), slopes, _negated(bounds)


def rise(slope, x, centre):
    """slopeᵀ(x − centre)."""
    slope, x, centre = _as_floats(slope), _as_floats(x), _as_floats(centre)
    cdef Py_ssize_t j, dim = size_of(x)
    cdef const double* g = floats(slope, dim)
    cdef const double* end = floats(x, dim)
    cdef const double* start = floats(centre, dim)
    cdef double product = 0.0
    for j in range(dim):
        product += g[j] * (end[j] - start[j])
    return product


def along(slopes, x, centre):
    """gᵀd and |g|ᵀ|d| for each row g, and then d = x − centre itself."""
    slopes, x, centre = _arrays_of(slopes), _as_floats(x), _as_floats(centre)
    cdef Py_ssize_t row, j, k, rows = max(size_of(slopes[0]) - 1, 0), dim = size_of(x)
    cdef Matrix matrix = _opened(slopes, rows)
    cdef const double* end = floats(x, dim)
    cdef const double* start = floats(centre, dim)
    products, sizes, d = new_floats(rows), new_floats(rows), new_floats(dim)
    cdef double* out_products = floats(products, rows)
    cdef double* out_sizes = floats(sizes, rows)
    cdef double* step = floats(d, dim)
    cdef double term, product, size
    for j in range(dim):
        step[j] = end[j] - start[j]
    for row in range(rows):
        product = size = 0.0
        for k in range(matrix.indptr[row], matrix.indptr[row + 1]):
            _require_index(matrix.indices[k], dim)
            term = matrix.data[k] * step[matrix.indices[k]]
            product += term
            size += fabs(term)
        out_products[row], out_sizes[row] = product, size
    return products, sizes, d


def sorted_out(slots, is_new):
    """Of the slots that are not negative, those that a mask calls old, and the new ones."""
    cdef Py_ssize_t k, count = size_of(slots), olds = 0, news = 0
    if not is_vector(is_new, cnp.NPY_BOOL) or size_of(is_new) != count:
        raise ValueError("a kernel needs a mask of the right length")
    cdef const int64_t* slot = ints(slots, count)
    cdef const cnp.npy_bool* mask = <cnp.npy_bool*>cnp.PyArray_DATA(is_new)
    for k in range(count):
        olds += slot[k] >= 0 and not mask[k]
        news += slot[k] >= 0 and mask[k] != 0
    old, new = new_ints(olds), new_ints(news)
    cdef int64_t* next_old = ints(old, olds)
    cdef int64_t* next_new = ints(new, news)
    for k in range(count):
        if slot[k] >= 0 and mask[k]:
            next_new[0], next_new = slot[k], next_new + 1
        elif slot[k] >= 0:
            next_old[0], next_old = slot[k], next_old + 1
    return old, new


def origin_of(answers, cut):
    """The origin of a cut that is one part's own."""
    answer = answers[cut]
    return None if answer is None else [(1.0, answer)]


def note_origins(dict origins not None, slots, origin):
    """Enter `origin(cut)` under each cut's slot, unless that is negative."""
    cdef Py_ssize_t cut
    cdef const int64_t* slot = ints(slots, size_of(slots))
    for cut in range(size_of(slots)):
        if slot[cut] >= 0:
            origins[slot[cut]] = origin(cut) or []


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
