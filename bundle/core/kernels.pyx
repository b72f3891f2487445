"""A step's passes over the variables, each in one call and without temporaries.

No loop both sums and writes. The order of its sum would depend on how close its arrays lie in
memory, and a run could not be repeated. An empty W stands for ones.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from arrays cimport floats, is_floats, new_floats, size_of
from lanes cimport wide_double

import numpy as np

# Below this, a norm may have lost terms to underflow, and a slope would pass for zero.
cdef double SHORTEST = 1e-140


cdef wide_double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef double total = 0.0
    cdef Py_ssize_t j
    for j in range(n):
        total += a[j] * b[j]
    return total


cdef wide_double rise_of(
    const double* g, const double* start, const double* end, Py_ssize_t n
) noexcept nogil:
    """gᵀ(end − start)."""
    cdef double total = 0.0
    cdef Py_ssize_t j
    for j in range(n):
        total += g[j] * (end[j] - start[j])
    return total


cdef double length_of(const double* v, Py_ssize_t n) noexcept nogil:
    cdef double squares = dot(v, v, n), largest = 0.0
    cdef Py_ssize_t j
    if not squares < SHORTEST * SHORTEST:
        return sqrt(squares)
    for j in range(n):
        largest = max(largest, fabs(v[j]))
    if largest == 0.0:
        return 0.0
    squares = 0.0
    for j in range(n):
        squares += (v[j] / largest) * (v[j] / largest)
    return largest * sqrt(squares)


cdef inline const double* weights_of(object W, Py_ssize_t n) except? NULL:
    return floats(W, n) if size_of(W) else NULL


cpdef double norm(vector) except? -1:
    """The Euclidean norm, also of a vector whose squares underflow."""
    if not is_floats(vector):
        vector = np.array(vector, np.float64).ravel()
    return length_of(floats(vector, size_of(vector)), size_of(vector))


cpdef let_others_in():
    """Give signal handlers and other threads their turn, as the interpreter would."""
    with nogil:
        pass
    PyErr_CheckSignals()


cpdef copied(vector):
    cdef Py_ssize_t n = size_of(vector)
    copy = new_floats(n)
    memcpy(floats(copy, n), floats(vector, n), n * sizeof(double))
    return copy


cpdef repeated(double value, Py_ssize_t n):
    """A vector of n equal entries."""
    vector = new_floats(n)
    cdef double* v = floats(vector, n)
    cdef Py_ssize_t j
    for j in range(n):
        v[j] = value
    return vector


cpdef difference(a, b):
    cdef Py_ssize_t j, n = size_of(a)
    result = new_floats(n)
    cdef const double* first = floats(a, n)
    cdef const double* second = floats(b, n)
    cdef double* d = floats(result, n)
    for j in range(n):
        d[j] = first[j] - second[j]
    return result


cpdef scaled(vector, double factor, double offset):
    """factor·vector + offset."""
    cdef Py_ssize_t j, n = size_of(vector)
    result = new_floats(n)
    cdef const double* v = floats(vector, n)
    cdef double* y = floats(result, n)
    for j in range(n):
        y[j] = v[j] * factor + offset
    return result


cpdef blend(target, double kept, other, double added):
    """Set `target` to kept·target + added·other."""
    cdef Py_ssize_t j, n = size_of(target)
    cdef const double* v = floats(other, n)
    cdef double* y = floats(target, n)
    for j in range(n):
        y[j] = y[j] * kept + v[j] * added


cpdef oriented(slope, Py_ssize_t n, double sign, double largest):
    """A copy of `slope` times `sign`, or None unless it is n floats within `largest`."""
    if not is_floats(slope) or size_of(slope) != n:
        return None
    copy = new_floats(n)
    cdef const double* given = floats(slope, n)
    cdef double* g = floats(copy, n)
    cdef double unusable = 0.0
    cdef Py_ssize_t j
    for j in range(n):
        g[j] = sign * given[j]
    for j in range(n):
        unusable += 0.0 if fabs(g[j]) <= largest else 1.0
    return None if unusable else copy


cpdef tuple advance(centre, direction, lower, upper):
    """Return centre + direction, within any bounds, and the direction's length."""
    cdef Py_ssize_t j, n = size_of(centre)
    trial = new_floats(n)
    cdef const double* x = floats(centre, n)
    cdef const double* d = floats(direction, n)
    cdef const double* low
    cdef const double* high
    cdef double* y = floats(trial, n)
    if lower is None:
        for j in range(n):
            y[j] = x[j] + d[j]
    else:
        low, high = floats(lower, n), floats(upper, n)
        for j in range(n):
            y[j] = min(max(x[j] + d[j], low[j]), high[j])
    return trial, sqrt(dot(d, d, n))


cpdef double overshoot(list points, values, point, double value, slope, double share) except? -1:
    """How far the cut from `point` passes the value at one of `points`.

    What is within this `share` of its terms does not count.
    """
    cdef Py_ssize_t j, k, n = size_of(point)
    cdef const double* x = floats(point, n)
    cdef const double* g = floats(slope, n)
    cdef const double* f = floats(values, len(points))
    cdef const double* y
    cdef double excess, terms, worst = 0.0
    for k in range(len(points)):
        if f[k] == INFINITY:
            continue
        y = floats(points[k], n)
        excess = value + rise_of(g, x, y, n) - f[k]
        if excess > worst:
            terms = fabs(value) + fabs(f[k])
            for j in range(n):
                terms += fabs(g[j] * (y[j] - x[j]))
            if excess > share * terms:
                worst = excess
    return worst


cpdef bint pull_back(centre, trial, double fraction, last) except -1:
    """Move `trial` to this fraction of its way from the centre. Say if it is that, or `last`."""
    cdef Py_ssize_t j, n = size_of(trial)
    cdef const double* x = floats(centre, n)
    cdef double* y = floats(trial, n)
    if fraction < 1.0:
        for j in range(n):
            y[j] = min(max(x[j] + fraction * (y[j] - x[j]), min(x[j], y[j])), max(x[j], y[j]))
    return is_same(y, x, n) or is_same(y, floats(last, n), n)


cdef bint is_same(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        if a[j] != b[j]:
            return False
    return True


cpdef tuple measure(trial, centre, slope, W):
    """Return the move (trial − centre) / √W, its length, and the slope's rise over the step."""
    cdef Py_ssize_t j, n = size_of(trial)
    move = new_floats(n)
    cdef const double* y = floats(trial, n)
    cdef const double* x = floats(centre, n)
    cdef const double* w = weights_of(W, n)
    cdef double* s = floats(move, n)
    if w:
        for j in range(n):
            s[j] = (y[j] - x[j]) / sqrt(w[j])
    else:
        for j in range(n):
            s[j] = y[j] - x[j]
    return move, length_of(s, n), rise_of(floats(slope, n), x, y, n)


cpdef double follow(mean, double memory, move, double length) except? -1:
    """Add the unit move to a running mean. Return its product with the mean as it was."""
    cdef Py_ssize_t j, n = size_of(move)
    cdef const double* s = floats(move, n)
    cdef double* m = floats(mean, n)
    cdef double scale = 1.0 / (length or 1.0), alignment = scale * dot(m, s, n)
    for j in range(n):
        m[j] += memory * (scale * s[j] - m[j])
    return alignment


cpdef scatter(means, double memory, slope, aggregate, double factor, W):
    """Add each variable's share of ‖slope − factor·aggregate / W‖² to its running mean."""
    cdef Py_ssize_t j, n = size_of(means)
    work = new_floats(n)
    cdef const double* g = floats(slope, n)
    cdef const double* z = floats(aggregate, n)
    cdef const double* w = weights_of(W, n)
    cdef double* gap = floats(work, n)
    cdef double* mean = floats(means, n)
    if w:
        for j in range(n):
            gap[j] = g[j] - factor * z[j] / w[j]
    else:
        for j in range(n):
            gap[j] = g[j] - factor * z[j]
    cdef double total = dot(gap, gap, n)
    if 0.0 < total < INFINITY:
        for j in range(n):
            mean[j] += memory * (gap[j] * gap[j] / total - mean[j])


cpdef (double, double, double, double) sizes(point, slope, origin):
    """‖g‖, ‖x‖, ‖x − origin‖ and |g|ᵀ|x|."""
    cdef Py_ssize_t j, n = size_of(point)
    cdef const double* x = floats(point, n)
    cdef const double* g = floats(slope, n)
    cdef const double* start = floats(origin, n)
    cdef double squares = 0.0, terms = 0.0
    for j in range(n):
        squares += (x[j] - start[j]) * (x[j] - start[j])
        terms += fabs(g[j] * x[j])
    travel = sqrt(squares) if squares >= SHORTEST * SHORTEST else norm(point - origin)
    return length_of(g, n), length_of(x, n), travel, terms


cpdef double total(vector) except? -1:
    """The sum of the entries."""
    cdef Py_ssize_t j, n = size_of(vector)
    cdef const double* v = floats(vector, n)
    cdef double result = 0.0
    for j in range(n):
        result += v[j]
    return result


cpdef shares(vector):
    """The entries over their sum."""
    cdef Py_ssize_t j, n = size_of(vector)
    result = new_floats(n)
    cdef const double* v = floats(vector, n)
    cdef double* y = floats(result, n)
    cdef double whole = total(vector)
    for j in range(n):
        y[j] = v[j] / whole
    return result


cpdef double spread(vector) except? -1:
    """The largest entry over the least positive one, or 0 if none is positive."""
    cdef Py_ssize_t j, n = size_of(vector)
    cdef const double* v = floats(vector, n)
    cdef double largest = 0.0, least = INFINITY
    for j in range(n):
        largest, least = max(largest, v[j]), min(least, v[j] if v[j] > 0.0 else INFINITY)
    return largest / least


cpdef double deviation(a, b) except? -1:
    """The standard deviation of a − b, where an empty b stands for zeros."""
    cdef Py_ssize_t j, n = size_of(a)
    cdef const double* first = floats(a, n)
    cdef const double* second = weights_of(b, n)
    cdef double gap, gaps = 0.0, squares = 0.0
    for j in range(n):
        gap = first[j] - second[j] if second else first[j]
        gaps += gap
        squares += gap * gap
    return sqrt(max(squares / n - (gaps / n) ** 2, 0.0))
